//! Incidents: reading them from the store, and what an operator can do to one.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::marks;
use crate::access::Action::{Mitigate, Operate, View};
use crate::api::endpoint::Access::Scoped;
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{CURSOR, Failure, LIMIT, Outcome, Request, single_page};
use crate::api::handler::{Json, JsonWithBody};
use crate::config::duration;
use crate::core::mark::{self, Mark};
use crate::core::{Command, IncidentAction, MAX_NOTE_CHARS, MAX_SILENCE, Subject, TimelineEntry};
use crate::detect::Incident;
use crate::route::Timestamp;
use crate::store::{IncidentFilter, Page};

/// The parameters that [`filter`] reads, followed by the given ones.
macro_rules! filters_and {
    ($($more:expr),*) => {
        &[
            ("state", "`open`, `masked` or `ended`; several with commas"),
            ("client", "A client's name"),
            ("kind", "Such as `origin` or `path`; several with commas"),
            ("scope", "`exact`, `subprefix` or `squat`; several with commas"),
            ("severity", "`critical`, `warning` or `info`; several with commas"),
            ("group", "A group's id"),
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
    Endpoint::get("listIncidents", "/api/v1/incidents", Scoped(View),
        &Json::<IncidentPage>(list),
        "Incidents, newest first")
        .query(filters_and![LIMIT, CURSOR]),
    Endpoint::get("getIncident", "/api/v1/incidents/{id}", Scoped(View),
        &Json::<Incident>(stored),
        "An incident, with its witnesses"),
    Endpoint::get("getIncidentTimeline", "/api/v1/incidents/{id}/timeline", Scoped(View),
        &Json::<Timeline>(timeline),
        "What happened, oldest first"),
    Endpoint::post("acknowledgeIncident", "/api/v1/incidents/{id}/acknowledge", Scoped(Operate),
        &JsonWithBody::<Note, Incident>(acknowledge),
        "Say that somebody has taken it"),
    Endpoint::post("resolveIncident", "/api/v1/incidents/{id}/resolve", Scoped(Operate),
        &JsonWithBody::<Resolve, Incident>(resolve),
        "End it now. Its routes stay in sight, and their next announcement is a new incident").withdrawing(),
    Endpoint::post("addIncidentNote", "/api/v1/incidents/{id}/notes", Scoped(Operate),
        &JsonWithBody::<Note, TimelineEntry>(add_note),
        "Put a note on its timeline, also after it has ended"),
    Endpoint::post("ignoreIncident", "/api/v1/incidents/{id}/ignore", Scoped(Operate),
        &JsonWithBody::<Ignore, Incident>(ignore),
        "Raise no alarm for it, or for its return, until a time"),
    Endpoint::post("askPartners", "/api/v1/incidents/{id}/ask", Scoped(Mitigate),
        &JsonWithBody::<Note, Incident>(ask),
        "Ask the other members of the mesh for help with it"),
    Endpoint::post("cancelRequest", "/api/v1/incidents/{id}/cancel-request", Scoped(Mitigate),
        &JsonWithBody::<Note, Incident>(cancel_request),
        "End the request for help, and keep `auto` from making it again").withdrawing(),
];

#[derive(Serialize, JsonSchema)]
struct IncidentPage(Page<Incident>);

#[derive(Serialize, JsonSchema)]
struct Timeline(Page<TimelineEntry>);

pub fn filter(request: &Request) -> Outcome<IncidentFilter> {
    Ok(IncidentFilter {
        clients: request.visible_clients(),
        states: request.variants("state")?,
        kinds: request.variants("kind")?,
        scopes: request.variants("scope")?,
        severities: request.variants("severity")?,
        group: request.optional("group")?,
        offender: request.optional("offender")?,
        within: request.optional("prefix")?,
        since: request.optional("since")?,
        until: request.optional("until")?,
        text: request.optional("q")?,
        cursor: request.optional("cursor")?,
    })
}

fn list(request: &Request) -> Outcome<IncidentPage> {
    let (filter, limit) = (filter(request)?, request.limit()?);
    Ok(IncidentPage(request.store().incidents(filter, limit)?))
}

/// The incident that the path names, if the caller may know of it.
pub fn stored(request: &Request) -> Outcome<Incident> {
    let id: String = request.required("id")?;
    let incident = request.store().incident(&id)?;
    incident.filter(|one| request.grant.covers(&one.client)).ok_or(Failure::not_found("incident"))
}

fn timeline(request: &Request) -> Outcome<Timeline> {
    let id = stored(request)?.id;
    Ok(Timeline(single_page(request.store().timeline(&id)?)))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Note {
    pub note: Option<String>,
}

pub fn check_note(note: Option<&str>) -> Outcome<()> {
    if note.is_some_and(|note| note.chars().count() > MAX_NOTE_CHARS) {
        return Err(Failure::bad_request(format!("a note may have {MAX_NOTE_CHARS} characters")));
    }
    Ok(())
}

/// Changes an incident that has not ended, puts that on its timeline, and returns it.
fn act(request: &Request, action: IncidentAction, note: Option<String>) -> Outcome<Incident> {
    if let Err(failure) = check_note(note.as_deref()) {
        stored(request)?;
        return Err(failure);
    }
    let id = request.required::<String>("id")?.into();
    match request.command(Command::Incident { by: request.grant.clone(), id, action, note }) {
        Ok(Subject::Incident(incident)) => Ok(*incident),
        Ok(_) => Err(Failure::internal("the core did not answer with the incident")),
        Err(failure) => {
            // An incident that the caller may not know of must be a 404, whatever the core said.
            // The store is asked only now, so that it cannot hold up a withdrawal.
            stored(request)?;
            Err(failure)
        }
    }
}

fn acknowledge(request: &Request, body: Outcome<Note>) -> Outcome<Incident> {
    let Note { note } = body?;
    act(request, IncidentAction::Acknowledge, note)
}

fn ask(request: &Request, body: Outcome<Note>) -> Outcome<Incident> {
    act(request, IncidentAction::AskPartners, body?.note)
}

fn cancel_request(request: &Request, body: Outcome<Note>) -> Outcome<Incident> {
    act(request, IncidentAction::CancelRequest, body?.note)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Resolve {
    note: Option<String>,
    /// With false, it is refused while working sources carry the route. Left out, it counts as true.
    force: Option<bool>,
}

fn resolve(request: &Request, body: Outcome<Resolve>) -> Outcome<Incident> {
    let Resolve { note, force } = body?;
    // Programs that were written before there was `force` count on not being refused.
    let action = match force {
        Some(false) => IncidentAction::ResolveUnlessCarried,
        Some(true) | None => IncidentAction::Resolve,
    };
    act(request, action, note)
}

fn add_note(request: &Request, body: Outcome<Note>) -> Outcome<TimelineEntry> {
    let Incident { id: incident, client, .. } = stored(request)?;
    let author = request.author(body?.note);
    let entry = TimelineEntry::of_note(&author);
    let note = mark::Note { id: marks::new_id(), client, author, incident };
    marks::put(request, vec![Mark::Note(note)])?;
    Ok(entry)
}

/// Give either `for` or `until`. It may reach at most a year ahead.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Ignore {
    until: Option<Timestamp>,
    /// A duration, such as `4h`.
    #[serde(default, rename = "for", deserialize_with = "duration::or_never")]
    #[schemars(with = "String", skip_serializing_if = "Option::is_none")]
    duration: Option<Duration>,
    pub note: Option<String>,
}

impl Ignore {
    pub fn deadline(&self) -> Outcome<Timestamp> {
        let now = Timestamp::now();
        let after_duration = self.duration.map(|duration| now + duration);
        match self.until.xor(after_duration) {
            Some(until) if (now..=now + MAX_SILENCE).contains(&until) => Ok(until),
            _ => Err(Failure::bad_request(
                "give either `for`, such as \"4h\", or `until`, a time; at most a year from now",
            )),
        }
    }
}

fn ignore(request: &Request, body: Outcome<Ignore>) -> Outcome<Incident> {
    stored(request)?;
    let body = body?;
    act(request, IncidentAction::Ignore { until: body.deadline()? }, body.note)
}
