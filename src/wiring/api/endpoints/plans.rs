//! Mitigation: reading plans from the store, what an operator can do to one, and the switch.

use serde::Deserialize;

use crate::access::Action::{Mitigate, View};
use crate::access::Grant;
use crate::api::endpoint::Access::{Global, Scoped};
use crate::api::endpoint::Endpoint;
use crate::api::estimates::estimated;
use crate::api::exchange::{CURSOR, Failure, LIMIT, Outcome, Request, json};
use crate::config::Mode;
use crate::mitigate::{self, Context, Denial, Halt, Mitigator, PlanId, PlanRecord};
use crate::route::Prefix;
use crate::store::Page;
use crate::store::plans::{self, Filter};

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

impl From<Denial> for Failure {
    fn from(denial: Denial) -> Failure {
        match denial {
            Denial::NotOurs(_) => Failure::bad_request(denial),
            _ => Failure::conflict(denial),
        }
    }
}

fn list(request: &Request) -> Outcome {
    let filter = Filter {
        clients: request.visible_clients(),
        states: request.variants("state")?,
        incident: request.optional("incident")?,
        cursor: request.optional("cursor")?,
    };
    let limit = request.limit()?;
    let Page { items, next } = request.read(|db| plans::list(db, &filter, limit))?;
    json(&Page { items: estimated(request, items)?, next })
}

/// If the caller may know of it.
fn stored(request: &Request, id: &str) -> Result<PlanRecord, Failure> {
    let plan = request.read(|db| plans::get(db, id))?;
    plan.filter(|plan| request.grant.covers(&plan.client)).ok_or(Failure::not_found("plan"))
}

fn named(request: &Request) -> Result<PlanRecord, Failure> {
    stored(request, &request.required::<String>("id")?)
}

fn one(request: &Request) -> Outcome {
    json(&estimated(request, vec![named(request)?])?.pop())
}

/// Another client's prefix is answered as nobody's.
fn check_owner(world: Context, grant: &Grant, prefix: Prefix) -> Result<(), Denial> {
    if grant.covers(&world.owner_of(prefix)?.name) { Ok(()) } else { Err(Denial::NotOurs(prefix)) }
}

fn preview(request: &Request) -> Outcome {
    let (prefix, mode) = (request.required("prefix")?, request.variants("mode")?.pop());
    json(&request.call(move |core, grant| {
        let preview = core.with_plans(|_, world| {
            check_owner(world, grant, prefix).and_then(|()| mitigate::preview(world, prefix, mode))
        });
        Ok(preview?)
    })?)
}

fn start(request: &Request) -> Outcome {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Start {
        prefix: Prefix,
        mode: Option<Mode>,
        #[serde(default)]
        replace: Vec<PlanId>,
    }
    let Start { prefix, mode, replace } = request.body()?;
    replace.iter().try_for_each(|id| stored(request, id).map(drop))?;
    let id = request.call(move |core, grant| {
        let started = core.with_plans(|mitigator, world| {
            check_owner(world, grant, prefix)?;
            let granted = world.owner_of(prefix)?.mitigation.mode;
            if !grant.covers_everything() && mitigate::preview(world, prefix, mode)?.mode > granted
            {
                return Err(Denial::BeyondClientMode(granted));
            }
            mitigator.start(world, (prefix, mode), &replace, &grant.identity)
        });
        Ok(started?)
    })?;
    json(&stored(request, &id)?)
}

/// Changes the plan that the path names, and returns it.
fn act(
    request: &Request,
    change: impl FnOnce(&mut Mitigator, Context, &str, &str) -> Result<(), Denial> + Send + 'static,
) -> Outcome {
    let id = named(request)?.id;
    request.call(move |core, grant| {
        Ok(core.with_plans(|mitigator, world| change(mitigator, world, &id, &grant.identity))?)
    })?;
    one(request)
}

fn approve(request: &Request) -> Outcome {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Approve {
        #[serde(default)]
        replace: Vec<PlanId>,
    }
    named(request)?;
    let Approve { replace } = request.body()?;
    replace.iter().try_for_each(|id| stored(request, id).map(drop))?;
    act(request, move |mitigator, world, id, by| mitigator.approve(world, id, &replace, by))
}

fn reject(request: &Request) -> Outcome {
    act(request, Mitigator::reject)
}

fn stop(request: &Request) -> Outcome {
    act(request, Mitigator::stop)
}

fn switch(request: &Request) -> Outcome {
    json(&request.call(|core, grant| Ok(core.switch(grant)))?)
}

fn set_switch(request: &Request, is_stopped: bool) -> Outcome {
    json(&request.call(move |core, grant| {
        core.with_plans(|mitigator, world| {
            mitigator
                .set_halt(is_stopped.then(|| Halt { by: grant.identity.clone(), at: world.now }));
        });
        Ok(core.switch(grant))
    })?)
}

fn stop_all(request: &Request) -> Outcome {
    set_switch(request, true)
}

fn resume(request: &Request) -> Outcome {
    set_switch(request, false)
}
