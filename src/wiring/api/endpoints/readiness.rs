//! The readiness audit. `/api/v1/audit` is something else: the log of who did what.

use serde_json::json;

use crate::access::Action::View;
use crate::api::endpoint::Access::{Global, Scoped};
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{CURSOR, LIMIT, Outcome, Request, json};
use crate::audit::{Counts, Status};

#[rustfmt::skip]
pub const ENDPOINTS: &[Endpoint] = &[
    Endpoint::get("/api/v1/readiness", Scoped(View), list, "ReadinessPage",
        "Whether the defence of each prefix would work, the worst first").query(&[
        ("client", "A client's name"),
        ("status", "`ready`, `warning` or `failure`; several with commas"),
        LIMIT,
        CURSOR,
    ]),
    Endpoint::get("/api/v1/readiness/facts", Global(View), facts, "ReadinessFacts",
        "The interfaces and sessions that `routeward audit` holds a configuration against"),
];

fn list(request: &Request) -> Outcome {
    let (name, statuses) = (request.text("client"), request.variants::<Status>("status")?);
    let start = request.optional::<usize>("cursor")?.unwrap_or(0);
    let (limit, mut counts) = (request.limit()? as usize, Counts::default());
    let Some((audit, audited_at)) = request.service.daemon.readiness.latest() else {
        return json(&json!({
            "audited_at": null, "status": "pending", "counts": counts, "items": [], "next": null,
        }));
    };
    let auditor = audit.auditor();
    let clients = &auditor.rules.config().clients;
    let is_shown: Vec<bool> = (clients.iter())
        .map(|it| request.grant.covers(&it.name) && name.is_none_or(|name| name == it.name))
        .collect();
    for (of_client, _) in audit.counts.iter().zip(&is_shown).filter(|(_, is_shown)| **is_shown) {
        Status::ALL.into_iter().for_each(|status| counts.add(status, of_client.of(status)));
    }
    let mut rows = (audit.rows.iter())
        .filter(|row| {
            is_shown[row.client] && (statuses.is_empty() || statuses.contains(&row.status))
        })
        .skip(start);
    let page = rows.by_ref().take(limit);
    let items =
        Vec::from_iter(page.filter_map(|row| auditor.report(&clients[row.client], row.prefix)));
    json(&json!({
        "audited_at": audited_at,
        "status": counts.worst(),
        "counts": counts,
        "items": items,
        "next": rows.next().map(|_| (start + limit).to_string()),
    }))
}

fn facts(request: &Request) -> Outcome {
    json(&request.service.daemon.readiness.facts()?)
}
