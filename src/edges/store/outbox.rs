//! Alerts on their way to receivers, and those that are firing.

use rusqlite::{Connection, Result};

use super::bookmarks;
use super::rows::{Json, select_json, select_numbered};
use crate::alert::{
    ACKNOWLEDGED, Alert, Duty, FollowUp, SHARED_KEY_INFIX, SPREAD, SUPERSEDED, Standing,
};
use crate::config::{Receiver, ReceiverKind};
use crate::core::ALARM_KEY_PREFIX;
use crate::detect::GroupStep;
use crate::route::Timestamp;

/// The bookmark for [`Alert::appliance`].
const APPLIANCE: &str = "appliance";

/// A receiver's name, and an alert's place in its queue.
pub type Place = (String, i64);

/// Records whether the alert fires, and queues it for the receivers that want it.
pub fn enqueue(db: &Connection, alert: &Alert, receivers: &[Receiver]) -> Result<Vec<Place>> {
    let hears_every_node = |receiver: &&Receiver| receiver.kind == ReceiverKind::Alertmanager;
    match alert.queueing.duty {
        Duty::Ours => record(db, alert, receivers),
        Duty::Anothers => {
            record(db, alert, &Vec::from_iter(receivers.iter().filter(hears_every_node).cloned()))
        }
        Duty::TakenOver => {
            let others = || receivers.iter().filter(|receiver| !hears_every_node(receiver));
            for follow_up in &alert.queueing.follow_ups {
                if let FollowUp::Share(copy) = follow_up {
                    push(db, &with_new_id(Alert::clone(copy)), others())?;
                }
            }
            push(db, alert, others())
        }
    }
}

fn record(db: &Connection, alert: &Alert, receivers: &[Receiver]) -> Result<Vec<Place>> {
    let before = firing_one(db, &alert.alert)?;
    let appliance = match &before {
        Some(before) => before.appliance.clone(),
        None => appliance_for_new(db, alert)?,
    };
    let alert = &Alert { appliance, ..alert.clone() };
    if alert.event == ACKNOWLEDGED {
        // It is news only to those who were told of the alert.
        let Some(Alert { severity, .. }) = before else { return Ok(Vec::new()) };
        return push(db, &Alert { severity, ..alert.clone() }, receivers.iter());
    }
    if let Some(before) = before.filter(|before| !before.has_labels_of(alert)) {
        let end = before.resolved(SUPERSEDED, alert.time);
        let told = receivers.iter().filter(|receiver| before.must_end_before(alert, receiver));
        push(db, &with_new_id(end), told)?;
    }
    match alert.standing {
        Standing::Firing => set_firing(db, alert)?,
        Standing::Resolved | Standing::Passing => clear_firing(db, &alert.alert)?,
    }
    let places = push(db, alert, receivers.iter())?;
    if alert.standing == Standing::Resolved && alert.plan.is_none() {
        for copy in copies_of(db, &alert.alert)? {
            enqueue(db, &with_new_id(copy.resolved(&alert.event, alert.time)), receivers)?;
        }
    }
    for follow_up in &alert.queueing.follow_ups {
        follow(db, follow_up, alert.time, receivers)?;
    }
    Ok(places)
}

/// Alarms that a pager takes for one must agree, since the first opens what the last resolves.
fn appliance_for_new(db: &Connection, alert: &Alert) -> Result<Option<String>> {
    if alert.is_alarm_of_a_plan() {
        let sql = "SELECT json FROM firing
                   WHERE alert > ? AND alert < ? AND json_extract(json, '$.client') = ? LIMIT 1";
        let start = format!("{ALARM_KEY_PREFIX}{}/", alert.name);
        let end = format!("{start}{}", char::MAX);
        if let Some(kin) = select_json::<Alert>(db, sql, (start, end, &alert.client))?.pop() {
            return Ok(kin.appliance);
        }
    }
    own_id(db).map(Some)
}

/// It is drawn once, and does not depend on the host's name.
pub fn own_id(db: &Connection) -> Result<String> {
    bookmarks::get(db, APPLIANCE)?.map_or_else(|| draw_id(db), Ok)
}

/// For a database from a backup, which may be another appliance's. It takes the id of the one that
/// it replaces, or else draws its own. What fires keeps the id under which it was sent.
pub fn inherit_id(db: &Connection, replaced: Option<&Connection>) -> Result<()> {
    match replaced.and_then(|it| bookmarks::get::<String>(it, APPLIANCE).ok()?) {
        Some(id) => bookmarks::set(db, APPLIANCE, &id),
        None => draw_id(db).map(drop),
    }
}

fn draw_id(db: &Connection) -> Result<String> {
    let id = format!("{:016x}", fastrand::u64(..));
    bookmarks::set(db, APPLIANCE, &id)?;
    Ok(id)
}

fn with_new_id(alert: Alert) -> Alert {
    alert.with_id(fastrand::u128(..))
}

fn follow(db: &Connection, follow_up: &FollowUp, now: Timestamp, to: &[Receiver]) -> Result<()> {
    match follow_up {
        FollowUp::Share(copy) => {
            let mut copy = with_new_id(Alert::clone(copy));
            // Each of a group's incidents brings a copy of the group, and few of those are news.
            if copy.group.is_some() {
                match firing_one(db, &copy.alert)? {
                    Some(told) if told.severity >= copy.severity => return Ok(()),
                    Some(_) => copy.event = GroupStep::Escalated.to_string(),
                    None => {}
                }
            }
            enqueue(db, &copy, to).map(drop)
        }
        FollowUp::Refresh { key, reach, response } => {
            let Some(mut firing) = firing_one(db, key)? else { return Ok(()) };
            let has_spread = firing.refresh(*reach, response.as_ref());
            set_firing(db, &firing)?;
            if has_spread {
                let news = Alert { event: SPREAD.into(), time: now, ..firing };
                push(db, &with_new_id(news), to.iter())?;
            }
            Ok(())
        }
    }
}

fn push<'a>(
    db: &Connection,
    alert: &Alert,
    receivers: impl Iterator<Item = &'a Receiver>,
) -> Result<Vec<Place>> {
    let mut places = Vec::new();
    for receiver in receivers.filter(|receiver| alert.is_for(receiver)) {
        if has_firing_kin(db, alert, receiver)? {
            continue;
        }
        let mut copy = alert.clone();
        if alert.is_line_on_a_page(receiver) {
            let Some(cause) = cause_told(db, alert, receiver)? else { continue };
            copy.appliance = cause.appliance;
        }
        if receiver.clients.is_none() && !alert.queueing.sharers.is_empty() {
            copy.shared_with.clone_from(&alert.queueing.sharers);
        }
        let name = receiver.name();
        let place = append(db, &name, &copy)?;
        places.push((name, place));
    }
    Ok(places)
}

/// Returns its place.
pub fn append(db: &Connection, queue: &str, alert: &Alert) -> Result<i64> {
    let mut statement = db.prepare_cached("INSERT INTO outbox (receiver, json) VALUES (?, ?)")?;
    statement.insert((queue, Json(alert)))
}

/// The firing alert about what the plan answers, if the receiver holds it.
fn cause_told(db: &Connection, step: &Alert, receiver: &Receiver) -> Result<Option<Alert>> {
    let Some(key) = step.cause_key(receiver.per()) else { return Ok(None) };
    Ok(firing_one(db, &key)?.filter(|cause| cause.is_for(receiver)))
}

/// Of alarms that are one to the receiver, it hears the first begin and the last end.
fn has_firing_kin(db: &Connection, alert: &Alert, receiver: &Receiver) -> Result<bool> {
    let Some(start) = alert.kin(receiver) else { return Ok(false) };
    let sql = "SELECT 1 FROM firing
               WHERE alert > ? AND alert < ? AND alert != ? AND json_extract(json, '$.client') = ?";
    let end = format!("{start}{}", char::MAX);
    db.prepare_cached(sql)?.exists((start, end, &alert.alert, &alert.client))
}

/// The firing copies for clients that share the prefix.
fn copies_of(db: &Connection, key: &str) -> Result<Vec<Alert>> {
    let start = format!("{key}{SHARED_KEY_INFIX}");
    let end = format!("{start}{}", char::MAX);
    select_json(db, "SELECT json FROM firing WHERE alert > ? AND alert < ?", (start, end))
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
    let alert = &Alert { appliance: Some(own_id(db)?), ..alert.clone() };
    let mut statement = db.prepare_cached("INSERT OR IGNORE INTO firing VALUES (?, ?)")?;
    statement.execute((&alert.alert, Json(alert))).map(drop)
}

fn clear_firing(db: &Connection, alert: &str) -> Result<()> {
    db.prepare_cached("DELETE FROM firing WHERE alert = ?")?.execute([alert]).map(drop)
}
