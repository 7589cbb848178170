//! Incidents: reading them from the store, and what an operator can do to one.

use std::time::Duration;

use serde::Deserialize;

use crate::access::Action::{Operate, View};
use crate::api::endpoint::Access::Scoped;
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{CURSOR, Failure, LIMIT, Outcome, Request, items, json};
use crate::config::duration;
use crate::core::{Command, IncidentAction};
use crate::detect::Incident;
use crate::route::Timestamp;
use crate::store::IncidentFilter;

const MAX_NOTE_CHARS: usize = 2000;
const MAX_IGNORE: Duration = Duration::from_secs(366 * 86_400);

/// The parameters that [`filter`] reads, and more.
macro_rules! filters_and {
    ($($more:expr),*) => {
        &[
            ("state", "`open`, `masked` or `ended`; several with commas"),
            ("client", "A client's name"),
            ("kind", "Such as `origin` or `path`; several with commas"),
            ("scope", "`exact`, `subprefix` or `squat`; several with commas"),
            ("offender", "An AS number"),
            ("prefix", "The incident's prefix is this one, or lies within it"),
            ("since", "It had not ended before this time"),
            ("until", "It had begun by this time"),
            ("q", "Part of its summary or id"),
            $($more),*
        ]
    };
}
pub(super) use filters_and;

#[rustfmt::skip]
pub const ENDPOINTS: &[Endpoint] = &[
    Endpoint::get("/api/v1/incidents", Scoped(View), list, "IncidentPage", "Incidents, newest first")
        .query(filters_and![LIMIT, CURSOR]),
    Endpoint::get("/api/v1/incidents/{id}", Scoped(View), one, "Incident", "An incident, with its witnesses"),
    Endpoint::get("/api/v1/incidents/{id}/timeline", Scoped(View), timeline, "Timeline", "What happened, oldest first"),
    Endpoint::post("/api/v1/incidents/{id}/acknowledge", Scoped(Operate), acknowledge, "Incident",
        "Say that somebody has taken it").body("Note"),
    Endpoint::post("/api/v1/incidents/{id}/resolve", Scoped(Operate), resolve, "Incident",
        "End it now; if the route is announced again, that is a new incident").body("Note"),
    Endpoint::post("/api/v1/incidents/{id}/ignore", Scoped(Operate), ignore, "Incident",
        "Raise no alarm for it, or for its return, until a time").body("Ignore"),
];

pub fn filter(request: &Request) -> Result<IncidentFilter, Failure> {
    Ok(IncidentFilter {
        clients: request.visible_clients(),
        states: request.variants("state")?,
        kinds: request.variants("kind")?,
        scopes: request.variants("scope")?,
        offender: request.optional("offender")?,
        within: request.optional("prefix")?,
        since: request.optional("since")?,
        until: request.optional("until")?,
        text: request.optional("q")?,
        cursor: request.optional("cursor")?,
    })
}

fn list(request: &Request) -> Outcome {
    let (filter, limit) = (filter(request)?, request.limit()?);
    json(&request.store().incidents(filter, limit)?)
}

/// The incident that the path names, if the caller may know of it.
fn stored(request: &Request) -> Result<Incident, Failure> {
    let id: String = request.required("id")?;
    let incident = request.store().incident(&id)?;
    incident.filter(|one| request.grant.covers(&one.client)).ok_or(Failure::not_found("incident"))
}

fn one(request: &Request) -> Outcome {
    json(&stored(request)?)
}

fn timeline(request: &Request) -> Outcome {
    let id = stored(request)?.id;
    items(&request.store().timeline(&id)?)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Note {
    note: Option<String>,
}

/// Changes an incident that has not ended, puts that on its timeline, and returns it.
fn act(request: &Request, action: IncidentAction, note: Option<String>) -> Outcome {
    if note.as_ref().is_some_and(|note| note.chars().count() > MAX_NOTE_CHARS) {
        stored(request)?;
        return Err(Failure::bad_request(format!("a note may have {MAX_NOTE_CHARS} characters")));
    }
    let id = request.required::<String>("id")?.into();
    let outcome =
        request.command(Command::Incident { by: request.grant.clone(), id, action, note });
    // The store is asked only afterwards, so that it cannot hold up a withdrawal. It tells an
    // incident that has ended from one that the caller may not know of.
    outcome.or_else(|failure| stored(request).and(Err(failure)))
}

fn acknowledge(request: &Request) -> Outcome {
    let Note { note } = request.body()?;
    act(request, IncidentAction::Acknowledge, note)
}

fn resolve(request: &Request) -> Outcome {
    let Note { note } = request.body()?;
    act(request, IncidentAction::Resolve, note)
}

fn ignore(request: &Request) -> Outcome {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Ignore {
        until: Option<Timestamp>,
        #[serde(default, rename = "for", deserialize_with = "duration::or_never")]
        duration: Option<Duration>,
        note: Option<String>,
    }
    stored(request)?;
    let (Ignore { until, duration, note }, now) = (request.body()?, Timestamp::now());
    let until = (until.xor(duration.map(|duration| now + duration)))
        .filter(|until| (now..=now + MAX_IGNORE).contains(until))
        .ok_or(Failure::bad_request(
            "give either `for`, such as \"4h\", or `until`, a time; at most a year from now",
        ))?;
    act(request, IncidentAction::Ignore { until }, note)
}
