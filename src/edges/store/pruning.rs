//! Removes ended incidents and plans beyond the limits, a few at a time so that no batch waits long.
//! A trigger in the schema removes a group with its last incident.

use rusqlite::{Connection, Result};

use crate::detect::WITHDRAWAL_MEMORY;
use crate::route::Timestamp;

/// Each incident takes a timeline of up to a thousand lines with it.
const ROWS_AT_ONCE: u32 = 32;
const TABLES: [&str; 2] = ["incident", "plan"];

/// Some of those that ended before `horizon`. Returns how many.
pub fn remove_expired(db: &Connection, horizon: Timestamp) -> Result<usize> {
    let mut removed = 0;
    for table in TABLES {
        let sql = format!(
            "DELETE FROM {table} WHERE seq IN (SELECT seq FROM {table} WHERE ended_at < ? LIMIT ?)"
        );
        removed += db.prepare_cached(&sql)?.execute((horizon.micros(), ROWS_AT_ONCE))?;
    }
    Ok(removed)
}

/// Some of the client's beyond its newest `keep`. Each client has its own share, so that one
/// client's flood cannot push out another's history.
pub fn remove_surplus(db: &Connection, client: &str, keep: usize) -> Result<usize> {
    let keep = i64::try_from(keep).unwrap_or(i64::MAX);
    let mut removed = 0;
    for table in TABLES {
        let sql = format!(
            "DELETE FROM {table} WHERE seq IN (
                 SELECT seq FROM {table} WHERE client = ? AND ended_at IS NOT NULL
                 ORDER BY seq DESC LIMIT ? OFFSET ?)"
        );
        removed += db.prepare_cached(&sql)?.execute((client, ROWS_AT_ONCE, keep))?;
    }
    Ok(removed)
}

pub fn remove_old_echoes(db: &Connection, now: Timestamp) -> Result<usize> {
    db.execute("DELETE FROM own_route WHERE echo_until < ?", [(now - WITHDRAWAL_MEMORY).micros()])
}

pub fn clients_with_history(db: &Connection) -> Result<Vec<String>> {
    let mut statement = db.prepare(
        "SELECT DISTINCT client FROM incident WHERE ended_at IS NOT NULL
         UNION SELECT DISTINCT client FROM plan WHERE ended_at IS NOT NULL",
    )?;
    statement.query_map([], |row| row.get(0))?.collect()
}
