//! Clients, what is now seen for their prefixes, and what a route would cause.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::access::Action::View;
use crate::api::endpoint::Access::Scoped;
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{CURSOR, Failure, LIMIT, Outcome, Request, items, json};
use crate::config::{Approval, AsFilter, Client, Mode};
use crate::core::Snapshot;
use crate::route::{AsPath, Prefix, PrefixRange, format_duration};
use crate::store::Page;

#[rustfmt::skip]
pub const ENDPOINTS: &[Endpoint] = &[
    Endpoint::get("/api/v1/clients", Scoped(View), list, "ClientPage", "Clients, in the file's order")
        .query(&[LIMIT, CURSOR]),
    Endpoint::get("/api/v1/clients/{name}", Scoped(View), one, "Client", "A client, with its rules"),
    Endpoint::get("/api/v1/clients/{name}/prefixes", Scoped(View), prefixes, "SeenPage",
        "The client's prefixes and their more-specifics, with what is now seen for each").query(&[LIMIT, CURSOR]),
    Endpoint::get("/api/v1/seen", Scoped(View), seen, "SeenRoutes", "Each vantage point's routes to one prefix")
        .query(&[("prefix", "Required. A prefix in the clients' space")]),
    Endpoint::get("/api/v1/explain", Scoped(View), explain, "Explanation", "What a route would cause, and why")
        .query(&[("prefix", "Required. The announced prefix"), ("path", "Required. The AS path, origin last")]),
];

#[derive(Serialize)]
struct ClientView<'a> {
    name: &'a str,
    origins: &'a AsFilter,
    neighbors: &'a AsFilter,
    prefixes: &'a [PrefixRange],
    unannounced: &'a [Prefix],
    rules: Vec<RuleView<'a>>,
    min_vantage_points: usize,
    hold_down: String,
    mitigation: Mode,
    filter: bool,
    approval: Approval,
    open_incidents: usize,
}

#[derive(Serialize)]
struct RuleView<'a> {
    prefixes: &'a [PrefixRange],
    origins: &'a AsFilter,
    neighbors: &'a AsFilter,
}

impl<'a> ClientView<'a> {
    fn of(client: &'a Client, snapshot: &Snapshot) -> ClientView<'a> {
        let rules = client.rules.iter().map(|rule| RuleView {
            prefixes: &rule.prefixes,
            origins: &rule.origins,
            neighbors: &rule.neighbors,
        });
        ClientView {
            name: &client.name,
            origins: &client.origins,
            neighbors: &client.neighbors,
            prefixes: &client.prefixes,
            unannounced: &client.unannounced,
            rules: rules.collect(),
            min_vantage_points: client.min_vantage_points,
            hold_down: format_duration(client.hold_down),
            mitigation: client.mitigation.mode,
            filter: client.mitigation.filter,
            approval: client.approval,
            open_incidents: snapshot.incidents.open_for(&client.name),
        }
    }
}

fn list(request: &Request) -> Outcome {
    let start = request.optional::<usize>("cursor")?.unwrap_or(0);
    let limit = request.limit()? as usize;
    let snapshot = request.service.daemon.core.settled_snapshot();
    let clients = snapshot.config().clients.iter();
    let mut rest = clients.filter(|client| request.grant.covers(&client.name)).skip(start);
    let items = rest.by_ref().take(limit).map(|client| ClientView::of(client, &snapshot)).collect();
    json(&Page { items, next: rest.next().map(|_| (start + limit).to_string()) })
}

/// The client that the path names, if the caller may know of it.
fn named<'a>(request: &Request, snapshot: &'a Snapshot) -> Result<&'a Client, Failure> {
    let client = snapshot.rules.client(&request.required::<String>("name")?);
    client.filter(|client| request.grant.covers(&client.name)).ok_or(Failure::not_found("client"))
}

fn one(request: &Request) -> Outcome {
    let snapshot = request.service.daemon.core.settled_snapshot();
    json(&ClientView::of(named(request, &snapshot)?, &snapshot))
}

fn prefixes(request: &Request) -> Outcome {
    let (after, limit) = (request.optional("cursor")?, request.limit()? as usize);
    let snapshot = request.snapshot();
    let client = named(request, &snapshot)?;
    // One more than asked for shows whether there is a next page.
    let configured = reaching_into_page(client, after, limit + 1);
    let core = &request.service.daemon.core;
    let mut items = core.prefixes(client.name.clone(), configured, after, limit + 1)?;
    let has_more = items.len() > limit;
    items.truncate(limit);
    let next = items.last().filter(|_| has_more).map(|last| last.prefix.to_string());
    json(&Page { items, next })
}

/// The client's prefixes that cover the cursor, and the first `limit` beyond it. A client may have
/// a million, so they are picked here and not on the core's thread.
fn reaching_into_page(client: &Client, after: Option<Prefix>, limit: usize) -> Vec<Prefix> {
    let (mut covering, mut beyond) = (BTreeSet::new(), BTreeSet::new());
    for prefix in client.owned() {
        if Some(prefix) > after {
            beyond.insert(prefix);
            if beyond.len() > limit {
                beyond.pop_last();
            }
        } else if after.is_some_and(|after| prefix.covers(after)) {
            covering.insert(prefix);
        }
    }
    covering.into_iter().chain(beyond).collect()
}

fn seen(request: &Request) -> Outcome {
    let prefix: Prefix = request.required("prefix")?;
    let snapshot = request.snapshot();
    if !snapshot.rules.rules_for(prefix).any(|rule| request.grant.covers(&rule.client.name)) {
        return Err(Failure::not_found("prefix among the clients'"));
    }
    items(&request.service.daemon.core.routes(prefix)?)
}

fn explain(request: &Request) -> Outcome {
    let (prefix, path): (Prefix, AsPath) = (request.required("prefix")?, request.required("path")?);
    if path.asns().next().is_none() {
        return Err(Failure::bad_request("give a path of at least one AS"));
    }
    json(&request.service.daemon.core.explain(request.grant.clone(), prefix, path)?)
}
