-- Times are microseconds since 1970. Once released, a schema file never changes: add the next one.

CREATE TABLE token (
    seq INTEGER PRIMARY KEY,
    -- SHA-256 of the secret, which is random and so needs no salt.
    hash BLOB NOT NULL UNIQUE,
    json TEXT NOT NULL
) STRICT;

CREATE TABLE audit (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    identity TEXT NOT NULL,
    json TEXT NOT NULL
) STRICT;
CREATE INDEX audit_by_identity ON audit (identity, seq);
