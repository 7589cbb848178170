//! Notifications on their way, and the alerts that are firing.

use super::{Connection, Json, Result, select_json, select_numbered};
use crate::alert::Alert;

/// Returns the notification's place in the queue.
pub fn push(db: &Connection, receiver: &str, notification: &Alert) -> Result<i64> {
    let mut statement = db.prepare_cached("INSERT INTO outbox (receiver, json) VALUES (?, ?)")?;
    statement.insert((receiver, Json(notification)))
}

pub fn oldest(db: &Connection, receiver: &str, limit: u32) -> Result<Vec<(i64, Alert)>> {
    let sql = "SELECT seq, json FROM outbox WHERE receiver = ? ORDER BY seq LIMIT ?";
    select_numbered(db, sql, (receiver, limit))
}

pub fn remove_through(db: &Connection, receiver: &str, seq: i64) -> Result<()> {
    let mut statement = db.prepare_cached("DELETE FROM outbox WHERE receiver = ? AND seq <= ?")?;
    statement.execute((receiver, seq)).map(drop)
}

/// Removes all but the newest `keep`, and says how many that were.
pub fn trim(db: &Connection, receiver: &str, keep: u32) -> Result<usize> {
    db.prepare_cached(
        "DELETE FROM outbox WHERE receiver = ?1 AND seq <=
             (SELECT seq FROM outbox WHERE receiver = ?1 ORDER BY seq DESC LIMIT 1 OFFSET ?2)",
    )?
    .execute((receiver, keep))
}

/// How many wait for each receiver.
pub fn backlog(db: &Connection) -> Result<Vec<(String, u32)>> {
    let mut statement =
        db.prepare_cached("SELECT receiver, count(*) FROM outbox GROUP BY receiver")?;
    statement.query_map([], |row| row.try_into())?.collect()
}

pub fn firing_one(db: &Connection, alert: &str) -> Result<Option<Alert>> {
    Ok(select_json(db, "SELECT json FROM firing WHERE alert = ?", [alert])?.pop())
}

/// The firing alerts that sort after `after`.
pub fn firing(db: &Connection, after: &str, limit: u32) -> Result<Vec<Alert>> {
    select_json(
        db,
        "SELECT json FROM firing WHERE alert > ? ORDER BY alert LIMIT ?",
        (after, limit),
    )
}

pub fn firing_under(db: &Connection, prefix: &str) -> Result<Vec<Alert>> {
    select_json(db, "SELECT json FROM firing WHERE instr(alert, ?) = 1", [prefix])
}

pub fn set_firing(db: &Connection, notification: &Alert) -> Result<()> {
    let mut statement = db.prepare_cached("INSERT OR REPLACE INTO firing VALUES (?, ?)")?;
    statement.execute((&notification.alert, Json(notification))).map(drop)
}

/// As [`set_firing`], unless the alert is known to fire.
pub fn keep_firing(db: &Connection, notification: &Alert) -> Result<()> {
    let mut statement = db.prepare_cached("INSERT OR IGNORE INTO firing VALUES (?, ?)")?;
    statement.execute((&notification.alert, Json(notification))).map(drop)
}

pub fn clear_firing(db: &Connection, alert: &str) -> Result<()> {
    db.prepare_cached("DELETE FROM firing WHERE alert = ?")?.execute([alert]).map(drop)
}
