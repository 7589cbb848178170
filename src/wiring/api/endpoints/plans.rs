//! Mitigation: reading plans from the store, what an operator can do to one, and the switch.

use serde::Deserialize;

use crate::access::Action::{Mitigate, View};
use crate::api::endpoint::Access::{Global, Scoped};
use crate::api::endpoint::Endpoint;
use crate::api::estimates::estimated;
use crate::api::exchange::{CURSOR, Failure, LIMIT, Outcome, Request, json};
use crate::config::Mode;
use crate::core::{Command, PlanAction};
use crate::daemon::Switch;
use crate::mitigate::{PlanId, PlanRecord};
use crate::route::Prefix;
use crate::store::{Page, PlanFilter};

#[rustfmt::skip]
pub const ENDPOINTS: &[Endpoint] = &[
    Endpoint::get("/api/v1/plans", Scoped(View), list, "PlanPage", "Plans, newest first").query(&[
        ("state", "Such as `proposed` or `active`; several with commas"),
        ("client", "A client's name"),
        ("incident", "An incident's id"),
        LIMIT,
        CURSOR,
    ]),
    Endpoint::post("/api/v1/plans", Scoped(Mitigate), start, "Plan",
        "Start a plan for a client's prefix; it runs until it is stopped").body("Start"),
    Endpoint::get("/api/v1/plans/preview", Scoped(View), preview, "Preview",
        "What a plan for a prefix would do").query(&[
        ("prefix", "Required. The prefix to treat as hijacked"),
        ("mode", "`redirect` or `announce`; by default the client's"),
    ]),
    Endpoint::get("/api/v1/plans/{id}", Scoped(View), one, "Plan", "A plan"),
    Endpoint::post("/api/v1/plans/{id}/approve", Scoped(Mitigate), approve, "Plan",
        "Carry it out, exactly as shown").body("Approve"),
    Endpoint::post("/api/v1/plans/{id}/reject", Scoped(Mitigate), reject, "Plan",
        "Keep it from starting, unless it is approved after all"),
    Endpoint::post("/api/v1/plans/{id}/stop", Scoped(Mitigate), stop, "Plan", "Undo it"),
    Endpoint::get("/api/v1/mitigation", Scoped(View), switch, "Switch", "Whether plans may act"),
    Endpoint::post("/api/v1/mitigation/stop", Global(Mitigate), stop_all, "Switch",
        "Undo every plan, and let none start"),
    Endpoint::post("/api/v1/mitigation/resume", Global(Mitigate), resume, "Switch",
        "Let plans start again"),
];

fn list(request: &Request) -> Outcome {
    let filter = PlanFilter {
        clients: request.visible_clients(),
        states: request.variants("state")?,
        incident: request.optional("incident")?,
        cursor: request.optional("cursor")?,
    };
    let limit = request.limit()?;
    let Page { items, next } = request.store().plans(filter, limit)?;
    json(&Page { items: estimated(request, items)?, next })
}

/// If the caller may know of it.
fn stored(request: &Request, id: &str) -> Result<PlanRecord, Failure> {
    let plan = request.store().plan(id)?;
    plan.filter(|plan| request.grant.covers(&plan.client)).ok_or(Failure::not_found("plan"))
}

fn id(request: &Request) -> Result<PlanId, Failure> {
    Ok(request.required::<String>("id")?.into())
}

fn one(request: &Request) -> Outcome {
    json(&estimated(request, vec![stored(request, &id(request)?)?])?.pop())
}

fn preview(request: &Request) -> Outcome {
    let (prefix, mode) = (request.required("prefix")?, request.variants("mode")?.pop());
    json(&request.service.daemon.core.preview(request.grant.clone(), prefix, mode)??)
}

/// Changes a plan, and returns it.
fn act(request: &Request, action: PlanAction) -> Outcome {
    let named: Vec<PlanId> = action.named_plans().cloned().collect();
    let outcome = request.command(Command::Plan { by: request.grant.clone(), action });
    // The store is asked only afterwards, so that it cannot hold up a withdrawal. It tells a plan
    // that has ended from one that the caller may not know of.
    if outcome.is_err() {
        named.iter().try_for_each(|id| stored(request, id).map(drop))?;
    }
    outcome
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Start {
    prefix: Prefix,
    mode: Option<Mode>,
    #[serde(default)]
    replace: Vec<PlanId>,
}

fn start(request: &Request) -> Outcome {
    let Start { prefix, mode, replace } = request.body()?;
    act(request, PlanAction::Start { prefix, mode, replace })
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Approve {
    #[serde(default)]
    replace: Vec<PlanId>,
}

fn approve(request: &Request) -> Outcome {
    let id = stored(request, &id(request)?)?.id;
    let Approve { replace } = request.body()?;
    act(request, PlanAction::Approve { id, replace })
}

fn reject(request: &Request) -> Outcome {
    act(request, PlanAction::Reject(id(request)?))
}

fn stop(request: &Request) -> Outcome {
    act(request, PlanAction::Stop(id(request)?))
}

fn switch(request: &Request) -> Outcome {
    json(&Switch::of(&request.snapshot(), &request.grant))
}

fn stop_all(request: &Request) -> Outcome {
    request.command(Command::StopAll { by: request.grant.clone() })
}

fn resume(request: &Request) -> Outcome {
    request.command(Command::Resume)
}
