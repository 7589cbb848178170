//! Incidents: reading them from the store, and what an operator can do to one.

use std::time::Duration;

use serde::Deserialize;
use warp::http::StatusCode;

use crate::access::Action::{Mitigate, Operate, View};
use crate::alert::{Alert, Standing};
use crate::api::endpoint::Access::Scoped;
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{CURSOR, Failure, LIMIT, Outcome, Request, items, json};
use crate::config::duration;
use crate::daemon::Core;
use crate::detect::{Acknowledgement, Incident};
use crate::route::Timestamp;
use crate::store::incidents::{self, Filter};

const MAX_NOTE_CHARS: usize = 2000;
const LONGEST_IGNORE: Duration = Duration::from_secs(366 * 86_400);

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

pub fn filter(request: &Request) -> Result<Filter, Failure> {
    Ok(Filter {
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
    json(&request.read(|db| incidents::list(db, &filter, limit))?)
}

/// The incident that the path names, if the caller may know of it.
pub fn stored(request: &Request) -> Result<Incident, Failure> {
    let id: String = request.required("id")?;
    let incident = request.read(|db| incidents::get(db, &id))?;
    incident.filter(|one| request.grant.covers(&one.client)).ok_or(Failure::not_found("incident"))
}

fn one(request: &Request) -> Outcome {
    json(&stored(request)?)
}

fn timeline(request: &Request) -> Outcome {
    let id = stored(request)?.id;
    items(&request.read(|db| incidents::timeline(db, &id))?)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Note {
    note: Option<String>,
}

/// Changes an incident that has not ended, puts that on its timeline, and returns it.
fn act(
    request: &Request,
    step: &'static str,
    text: String,
    note: Option<String>,
    change: impl FnOnce(&mut Core, &Incident) -> Result<(), Failure> + Send + 'static,
) -> Outcome {
    let id = stored(request)?.id;
    let text = match note {
        Some(note) if note.chars().count() > MAX_NOTE_CHARS => {
            return Err(Failure::bad_request(format!(
                "a note may have {MAX_NOTE_CHARS} characters"
            )));
        }
        Some(note) => format!("{text}: {note}"),
        None => format!("{text}."),
    };
    request.call(move |core, grant| {
        let incident = core.engine.incident(&id).filter(|one| grant.covers(&one.client)).cloned();
        let incident = incident.ok_or(Failure::conflict("the incident has already ended"))?;
        change(core, &incident)?;
        core.journal.note(&id, step, text, Some(&grant.identity));
        Ok(())
    })?;
    one(request)
}

fn acknowledge(request: &Request) -> Outcome {
    let Note { note } = request.body()?;
    let by = request.grant.identity.clone();
    let taken = Acknowledgement { by, at: Timestamp::now(), note: note.clone() };
    act(request, "acknowledged", "Acknowledged".into(), note, |core, incident| {
        core.engine.acknowledge(&incident.id, taken);
        Ok(())
    })
}

fn resolve(request: &Request) -> Outcome {
    let Note { note } = request.body()?;
    let may_mitigate = request.grant.actions.contains(&Mitigate);
    act(request, "resolved", "Resolved".into(), note, move |core, incident| {
        if !may_mitigate && core.is_mitigating(&incident.id) {
            let why = "that would undo its plan, which needs a token with the action `mitigate`";
            return Err(Failure::new(StatusCode::FORBIDDEN, why));
        }
        core.engine.resolve(&incident.id);
        Ok(())
    })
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
        .filter(|until| (now..=now + LONGEST_IGNORE).contains(until))
        .ok_or(Failure::bad_request(
            "give either `for`, such as \"4h\", or `until`, a time; at most a year from now",
        ))?;
    let text = format!("Ignored until {}", until.readable());
    act(request, "ignored", text, note, move |core, incident| {
        core.engine.ignore(&incident.id, until);
        if incident.ignored_until.is_none() {
            let ignored = Incident { ignored_until: Some(until), ..incident.without_witnesses() };
            core.journal.notify(Alert::about(&ignored, "ignored", Standing::Resolved, now));
        }
        Ok(())
    })
}
