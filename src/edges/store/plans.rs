//! The journal of mitigation: plans, the routes that we originated, and the halt.

use rusqlite::{Connection, Result};

use super::bookmarks;
use super::rows::{Json, Page, of_clients, select_json, select_page, unless_empty};
use crate::core::Batch;
use crate::detect::OwnRoute;
use crate::mitigate::{Halt, PlanRecord, Restored, STEADY_TIME, State, Trips};
use crate::route::Timestamp;

const HALT: &str = "mitigation/stopped";
const TRIPS: &str = "mitigation/trips";
const DIRECT_ROUTES: &str = "mitigation/direct-routes";

pub fn save(db: &Connection, batch: &Batch) -> Result<()> {
    batch.plans.iter().try_for_each(|plan| save_plan(db, plan))?;
    batch.own_routes.iter().try_for_each(|route| save_own_route(db, route))?;
    batch.trips.iter().try_for_each(|trips| bookmarks::set(db, TRIPS, trips))?;
    batch.direct_routes.iter().try_for_each(|routes| bookmarks::set(db, DIRECT_ROUTES, routes))?;
    batch.halt.iter().try_for_each(|halt| bookmarks::set(db, HALT, halt))
}

fn save_plan(db: &Connection, plan: &PlanRecord) -> Result<()> {
    let mut statement = db.prepare_cached(
        "INSERT INTO plan (seq, id, client, incident, state, ended_at, json) VALUES ((SELECT * FROM next_seq), ?1, ?2, ?3, ?4, ?5, ?6)
         ON CONFLICT (id) DO UPDATE SET state = ?4, ended_at = ?5, json = ?6",
    )?;
    let (state, ended_at) = (plan.state.to_string(), plan.life.ended_at.map(Timestamp::micros));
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

/// With the plans that ended last, which may still count towards the rate and damping.
pub fn to_restore(db: &Connection) -> Result<Restored> {
    let plans = "SELECT json FROM plan
         WHERE ended_at IS NULL OR ended_at > (SELECT max(ended_at) FROM plan) - ? ORDER BY seq";
    Ok(Restored {
        plans: select_json(db, plans, [STEADY_TIME.as_micros() as i64])?,
        own_routes: select_json(db, "SELECT json FROM own_route", [])?,
        halt: halt(db)?,
        trips: bookmarks::get(db, TRIPS)?.unwrap_or_default(),
        direct_routes: bookmarks::get(db, DIRECT_ROUTES)?.unwrap_or_default(),
        ..Restored::default()
    })
}

/// For a restore: the breakers that are tripped now stay so, and the routes that we have announced
/// lately stay ours, so that their echo is not taken for a hijack.
pub fn carry_over(present: &Restored, db: &Connection) -> Result<()> {
    let mut trips: Trips = bookmarks::get(db, TRIPS)?.unwrap_or_default();
    trips.extend(present.trips.clone());
    bookmarks::set(db, TRIPS, &trips)?;
    present.own_routes.iter().try_for_each(|route| save_own_route(db, route))
}

pub fn halt(db: &Connection) -> Result<Option<Halt>> {
    Ok(bookmarks::get::<Option<Halt>>(db, HALT)?.flatten())
}

pub fn set_halt(db: &Connection, halt: &Halt) -> Result<()> {
    bookmarks::set(db, HALT, halt)
}

/// False if mitigation was never stopped, or if damage has taken the record of that.
pub fn has_halt_record(db: &Connection) -> Result<bool> {
    Ok(bookmarks::get::<Option<Halt>>(db, HALT)?.is_some())
}

pub fn get(db: &Connection, id: &str) -> Result<Option<PlanRecord>> {
    Ok(select_json(db, "SELECT json FROM plan WHERE id = ?", [id])?.pop())
}

#[derive(Debug, Clone, Default)]
pub struct PlanFilter {
    /// `None` is every client.
    pub clients: Option<Vec<String>>,
    /// Empty is any.
    pub states: Vec<State>,
    pub incident: Option<String>,
    pub group: Option<String>,
    pub cursor: Option<i64>,
}

pub fn list(db: &Connection, filter: &PlanFilter, limit: u32) -> Result<Page<PlanRecord>> {
    let conditions = [
        of_clients(filter.clients.as_deref()),
        ("state IN (SELECT value FROM json_each(?))", unless_empty(&filter.states)),
        ("incident = ?", filter.incident.clone().map(Into::into)),
        (
            "incident IN (SELECT id FROM incident WHERE group_id = ?)",
            filter.group.clone().map(Into::into),
        ),
    ];
    select_page(db, "plan", conditions, filter.cursor, limit)
}
