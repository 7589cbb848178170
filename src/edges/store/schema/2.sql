-- Times are microseconds since 1970. Once released, a schema file never changes: add the next one.

-- With these, pruning reads only what it may remove.
CREATE INDEX incident_by_end ON incident (ended_at) WHERE ended_at IS NOT NULL;
CREATE INDEX ended_incident_by_client ON incident (client, seq) WHERE ended_at IS NOT NULL;
CREATE INDEX plan_by_end ON plan (ended_at) WHERE ended_at IS NOT NULL;
CREATE INDEX ended_plan_by_client ON plan (client, seq) WHERE ended_at IS NOT NULL;

-- Incidents get the severity that their alerts had.
UPDATE incident SET json = json_set(json, '$.severity',
    CASE WHEN kind = 'origin' OR kind = 'path' AND json ->> 'confidence' != 'low' THEN 'critical' ELSE 'warning' END)
WHERE json_valid(json);
UPDATE outbox SET json = json_set(json, '$.incident.severity', json ->> 'severity')
WHERE json_valid(json) AND json_type(json, '$.incident') = 'object';
UPDATE firing SET json = json_set(json, '$.incident.severity', json ->> 'severity')
WHERE json_valid(json) AND json_type(json, '$.incident') = 'object';
