//! The journal of mitigation: plans, the routes that we originated, and the switch.

use serde_json::json;

use super::{Connection, Json, Page, Result, bookmarks, select_json, select_numbered};
use crate::config::Limits;
use crate::detect::{OwnRoute, WITHDRAWAL_MEMORY};
use crate::mitigate::{Changes, Halt, PlanRecord, RATE_WINDOW, Restored, State};
use crate::route::Timestamp;

const HALT: &str = "mitigation/stopped";

pub fn save(db: &Connection, changes: &Changes) -> Result<()> {
    let mut plans: Vec<&PlanRecord> = changes.plans.values().collect();
    plans.sort_by_key(|plan| plan.created_at);
    plans.into_iter().try_for_each(|plan| save_plan(db, plan))?;
    changes.own_routes.iter().try_for_each(|route| save_own_route(db, route))?;
    changes.halt.iter().try_for_each(|halt| bookmarks::set(db, HALT, halt))
}

fn save_plan(db: &Connection, plan: &PlanRecord) -> Result<()> {
    let mut statement = db.prepare_cached(
        "INSERT INTO plan (seq, id, client, incident, state, ended_at, json) VALUES ((SELECT * FROM next_seq), ?1, ?2, ?3, ?4, ?5, ?6)
         ON CONFLICT (id) DO UPDATE SET state = ?4, ended_at = ?5, json = ?6",
    )?;
    let (state, ended_at) = (plan.state.to_string(), plan.ended_at.map(Timestamp::micros));
    statement
        .execute((&plan.id, &plan.client, &plan.incident, state, ended_at, Json(plan)))
        .map(drop)
}

fn save_own_route(db: &Connection, route: &OwnRoute) -> Result<()> {
    let mut statement =
        db.prepare_cached("INSERT OR REPLACE INTO own_route VALUES (?, ?, ?, ?)")?;
    let echo_until = route.echo.map(|echo| echo.until.micros());
    let row = (route.prefix.to_string(), Json(&route.path), echo_until, Json(route));
    statement.execute(row).map(drop)
}

pub fn to_restore(db: &Connection) -> Result<Restored> {
    let plans = "SELECT json FROM plan
         WHERE ended_at IS NULL OR ended_at > (SELECT max(ended_at) FROM plan) - ? ORDER BY seq";
    Ok(Restored {
        plans: select_json(db, plans, [RATE_WINDOW.as_micros() as i64])?,
        own_routes: select_json(db, "SELECT json FROM own_route", [])?,
        halt: bookmarks::get::<Option<Halt>>(db, HALT)?.flatten(),
    })
}

/// False if it was never moved, or if damage has taken the record of that.
pub fn knows_the_switch(db: &Connection) -> Result<bool> {
    Ok(bookmarks::get::<Option<Halt>>(db, HALT)?.is_some())
}

pub fn get(db: &Connection, id: &str) -> Result<Option<PlanRecord>> {
    Ok(select_json(db, "SELECT json FROM plan WHERE id = ?", [id])?.pop())
}

#[derive(Debug, Clone, Default)]
pub struct Filter {
    /// `None` is every client.
    pub clients: Option<Vec<String>>,
    /// Empty is any.
    pub states: Vec<State>,
    pub incident: Option<String>,
    pub cursor: Option<i64>,
}

pub fn list(db: &Connection, filter: &Filter, limit: u32) -> Result<Page<PlanRecord>> {
    let clients = filter.clients.as_ref().map(|names| json!(names).to_string());
    let states = (!filter.states.is_empty()).then(|| json!(filter.states).to_string());
    // Spelt apart, so that the index is used.
    let incident = if filter.incident.is_some() { "incident = ?3" } else { "?3 IS NULL" };
    let sql = format!(
        "SELECT seq, json FROM plan
         WHERE (?1 IS NULL OR client IN (SELECT value FROM json_each(?1)))
         AND (?2 IS NULL OR state IN (SELECT value FROM json_each(?2)))
         AND {incident} AND seq < ?4 ORDER BY seq DESC LIMIT ?5"
    );
    let values = (clients, states, &filter.incident, filter.cursor.unwrap_or(i64::MAX), limit + 1);
    Ok(Page::of(select_numbered(db, &sql, values)?, limit))
}

/// Ended plans are kept by the same limits as incidents.
pub fn prune(db: &Connection, limits: &Limits, now: Timestamp) -> Result<usize> {
    db.execute("DELETE FROM own_route WHERE echo_until < ?", [(now - WITHDRAWAL_MEMORY).micros()])?;
    db.execute(
        "DELETE FROM plan WHERE seq IN (
             SELECT seq FROM (
                 SELECT seq, ended_at, row_number() OVER (PARTITION BY client ORDER BY seq DESC) AS age
                 FROM plan WHERE ended_at IS NOT NULL)
             WHERE ended_at < ? OR age > ?)",
        [(now - limits.retention).micros(), limits.history_per_client.try_into().unwrap_or(i64::MAX)],
    )
}
