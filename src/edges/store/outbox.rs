//! Alerts on their way to receivers, and those that are firing.

use rusqlite::{Connection, Result};

use super::rows::{Json, select_json, select_numbered};
use crate::alert::{Alert, Standing};
use crate::config::{Receiver, ReceiverKind};

/// A receiver's name, and an alert's place in its queue.
pub type Place = (String, i64);

/// Records whether the alert fires, and queues it for the receivers that want it.
pub fn enqueue(db: &Connection, alert: &Alert, receivers: &[Receiver]) -> Result<Vec<Place>> {
    let before = firing_one(db, &alert.alert)?;
    if let Some(before) = before.filter(|before| !before.has_labels_of(alert)) {
        // To Alertmanager other labels are another alert, and the old one would fire on.
        let end = before.resolved("superseded", alert.time).with_id(fastrand::u128(..));
        // To a webhook a group is one alert throughout, which is not over while it hears more of it.
        let needs_end = |receiver: &&Receiver| {
            let goes_by_labels = receiver.kind == ReceiverKind::Alertmanager;
            goes_by_labels || alert.group.is_none() || !alert.is_for(receiver)
        };
        push(db, &end, receivers.iter().filter(needs_end))?;
    }
    match alert.standing {
        Standing::Firing => set_firing(db, alert)?,
        Standing::Resolved | Standing::Passing => clear_firing(db, &alert.alert)?,
    }
    push(db, alert, receivers.iter())
}

fn push<'a>(
    db: &Connection,
    alert: &Alert,
    receivers: impl Iterator<Item = &'a Receiver>,
) -> Result<Vec<Place>> {
    let mut statement = db.prepare_cached("INSERT INTO outbox (receiver, json) VALUES (?, ?)")?;
    let mut places = Vec::new();
    for receiver in receivers.filter(|receiver| alert.is_for(receiver)) {
        let name = receiver.name();
        let place = statement.insert((&name, Json(alert)))?;
        places.push((name, place));
    }
    Ok(places)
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

fn firing_one(db: &Connection, alert: &str) -> Result<Option<Alert>> {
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

fn set_firing(db: &Connection, alert: &Alert) -> Result<()> {
    let mut statement = db.prepare_cached("INSERT OR REPLACE INTO firing VALUES (?, ?)")?;
    statement.execute((&alert.alert, Json(alert))).map(drop)
}

/// As [`set_firing`], unless the alert is known to fire.
pub fn keep_firing(db: &Connection, alert: &Alert) -> Result<()> {
    let mut statement = db.prepare_cached("INSERT OR IGNORE INTO firing VALUES (?, ?)")?;
    statement.execute((&alert.alert, Json(alert))).map(drop)
}

fn clear_firing(db: &Connection, alert: &str) -> Result<()> {
    db.prepare_cached("DELETE FROM firing WHERE alert = ?")?.execute([alert]).map(drop)
}
