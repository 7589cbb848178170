-- Times are microseconds since 1970. Once released, a schema file never changes: add the next one.

-- With these, pruning reads only what it may remove.
CREATE INDEX incident_by_end ON incident (ended_at) WHERE ended_at IS NOT NULL;
CREATE INDEX ended_incident_by_client ON incident (client, seq) WHERE ended_at IS NOT NULL;
CREATE INDEX plan_by_end ON plan (ended_at) WHERE ended_at IS NOT NULL;
CREATE INDEX ended_plan_by_client ON plan (client, seq) WHERE ended_at IS NOT NULL;
