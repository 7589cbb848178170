-- Times are microseconds since 1970. Once released, a schema file never changes: add the next one.

CREATE TABLE incident (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    client TEXT NOT NULL,
    state TEXT NOT NULL,
    kind TEXT NOT NULL,
    scope TEXT NOT NULL,
    offender INTEGER,
    -- The family, then the prefix's bits, as text: a range of it is all that a prefix covers.
    prefix_bits TEXT NOT NULL,
    summary TEXT NOT NULL,
    first_seen INTEGER NOT NULL,
    ended_at INTEGER,
    ignored_until INTEGER,
    json TEXT NOT NULL,
    witnesses TEXT NOT NULL
) STRICT;
CREATE INDEX incident_by_client ON incident (client, seq);
CREATE INDEX incident_by_state ON incident (state, seq);

CREATE TABLE timeline (
    seq INTEGER PRIMARY KEY,
    incident TEXT NOT NULL REFERENCES incident (id) ON DELETE CASCADE,
    json TEXT NOT NULL
) STRICT;
CREATE INDEX timeline_by_incident ON timeline (incident, seq);

-- Notifications that a receiver has not yet accepted.
CREATE TABLE outbox (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    receiver TEXT NOT NULL,
    json TEXT NOT NULL
) STRICT;
CREATE INDEX outbox_by_receiver ON outbox (receiver, seq);

-- The latest notification of each alert that has not been resolved.
CREATE TABLE firing (
    alert TEXT PRIMARY KEY,
    json TEXT NOT NULL
) STRICT;

-- Small things, such as how far each feed has come.
CREATE TABLE bookmark (
    name TEXT PRIMARY KEY,
    json TEXT NOT NULL
) STRICT;

CREATE TABLE plan (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    client TEXT NOT NULL,
    incident TEXT,
    state TEXT NOT NULL,
    ended_at INTEGER,
    json TEXT NOT NULL
) STRICT;
CREATE INDEX plan_by_incident ON plan (incident, seq);

-- What we announce or lately did, so that its echo is no incident after a restart either.
CREATE TABLE own_route (
    prefix TEXT NOT NULL,
    path TEXT NOT NULL,
    echo_until INTEGER,
    json TEXT NOT NULL,
    PRIMARY KEY (prefix, path)
) STRICT;

-- A row's `seq` is also the paging cursor. Numbered by the clock, it does not tell one client how
-- many rows the others have.
CREATE VIEW next_seq AS SELECT 1 + max(
    CAST(unixepoch('subsec') * 1e6 AS INTEGER),
    (SELECT ifnull(max(seq), 0) FROM incident),
    (SELECT ifnull(max(seq), 0) FROM plan)
);
