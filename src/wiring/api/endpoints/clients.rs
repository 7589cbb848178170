//! Clients, what is now seen for their prefixes, and what a route would cause.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::{Value, json};

use crate::access::Action::View;
use crate::access::Grant;
use crate::api::endpoint::Access::Scoped;
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{CURSOR, Failure, LIMIT, Outcome, Request, items, json};
use crate::config::Client;
use crate::detect::{Engine, Explanation};
use crate::route::{AsPath, Prefix, format_duration};

const SAMPLE_PATHS: usize = 3;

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

fn open_incidents(engine: &Engine) -> HashMap<&str, usize> {
    let mut counts = HashMap::new();
    for incident in engine.alarming_incidents() {
        *counts.entry(incident.client.as_str()).or_default() += 1;
    }
    counts
}

fn describe(client: &Client, open: &HashMap<&str, usize>) -> Value {
    let rules = client.rules.iter().map(|rule| {
        json!({"prefixes": rule.prefixes, "origins": rule.origins, "neighbors": rule.neighbors})
    });
    json!({
        "name": client.name,
        "origins": client.origins,
        "neighbors": client.neighbors,
        "prefixes": client.prefixes,
        "unannounced": client.unannounced,
        "rules": Value::from_iter(rules),
        "min_vantage_points": client.min_vantage_points,
        "hold_down": format_duration(client.hold_down),
        "mitigation": client.mitigation.mode,
        "filter": client.mitigation.filter,
        "approval": client.approval,
        "open_incidents": open.get(client.name.as_str()).unwrap_or(&0),
    })
}

/// Describes clients off the core's thread: one may have a million prefixes.
fn describe_where(
    request: &Request,
    keep: impl Fn(usize, &Client) -> bool,
) -> Result<Vec<Value>, Failure> {
    let (config, open) = request.call(|core, _| {
        let open = open_incidents(&core.engine).into_iter();
        Ok((core.config().clone(), Vec::from_iter(open.map(|(name, n)| (name.to_owned(), n)))))
    })?;
    let open = open.iter().map(|(name, count)| (name.as_str(), *count)).collect();
    let visible = config.clients.iter().filter(|client| request.grant.covers(&client.name));
    let kept = visible.enumerate().filter(|&(index, client)| keep(index, client));
    Ok(kept.map(|(_, client)| describe(client, &open)).collect())
}

fn list(request: &Request) -> Outcome {
    let (start, limit) =
        (request.optional::<usize>("cursor")?.unwrap_or(0), request.limit()? as usize);
    let end = start.saturating_add(limit);
    let mut clients = describe_where(request, |index, _| (start..=end).contains(&index))?;
    let next = (clients.len() > limit).then(|| end.to_string());
    clients.truncate(limit);
    json(&json!({"items": clients, "next": next}))
}

fn one(request: &Request) -> Outcome {
    let name: String = request.required("name")?;
    let client = describe_where(request, |_, client| client.name == name)?.pop();
    json(&client.ok_or(Failure::not_found("client"))?)
}

fn belongs_to(engine: &Engine, prefix: Prefix, grant: &Grant) -> bool {
    engine.rulebook().rules_for(prefix).any(|rule| grant.covers(&rule.client.name))
}

fn prefixes(request: &Request) -> Outcome {
    let (name, limit): (String, _) = (request.required("name")?, request.limit()? as usize);
    let after: Option<Prefix> = request.optional("cursor")?;
    let page = request.call(move |core, grant| {
        let engine = &core.engine;
        let client = engine.rulebook().client(&name).filter(|client| grant.covers(&client.name));
        let is_own =
            |prefix| engine.rulebook().rules_for(prefix).any(|rule| rule.client.name == name);
        let mut first = BTreeSet::new();
        for own in client.ok_or(Failure::not_found("client"))?.owned() {
            let is_past = after.is_some_and(|after| own < after && !own.covers(after));
            if is_past || first.len() > limit && first.last() < Some(&own) {
                continue;
            }
            let heard = engine.rib().prefixes_within(own).filter(|&prefix| {
                Some(prefix) > after
                    && engine.rib().routes(prefix).next().is_some()
                    && is_own(prefix)
            });
            first.extend(heard.take(limit + 1).chain((Some(own) > after).then_some(own)));
            while first.len() > limit + 1 {
                first.pop_last();
            }
        }
        let next = first.iter().nth(limit - 1).filter(|_| first.len() > limit);
        let items = first.iter().take(limit).map(|&prefix| summarise(engine, prefix));
        Ok(json!({"items": Value::from_iter(items), "next": next}))
    })?;
    json(&page)
}

/// What is seen for one prefix, grouped by origin and verdict.
fn summarise(engine: &Engine, prefix: Prefix) -> Value {
    let (mut groups, mut everybody) = (BTreeMap::new(), BTreeSet::new());
    for (vantage, held, route) in engine.rib().routes(prefix) {
        let path = route.path.cleaned();
        let kind = held.offence.map(|offence| offence.kind);
        let (points, paths): &mut (BTreeSet<_>, BTreeSet<AsPath>) =
            groups.entry((kind, path.hops().last().cloned())).or_default();
        points.insert(&vantage.point);
        everybody.insert(&vantage.point);
        if paths.len() < SAMPLE_PATHS {
            paths.insert(path);
        }
    }
    let routes = groups.into_iter().map(|((kind, origin), (points, paths))| {
        json!({"origin": origin, "kind": kind, "vantage_points": points.len(), "sample_paths": paths})
    });
    json!({
        "prefix": prefix,
        "configured": engine.rulebook().is_configured(prefix),
        "vantage_points": everybody.len(),
        "routes": Value::from_iter(routes),
    })
}

fn seen(request: &Request) -> Outcome {
    let prefix: Prefix = request.required("prefix")?;
    items(&request.call(move |core, grant| {
        if !belongs_to(&core.engine, prefix, grant) {
            return Err(Failure::not_found("prefix among the clients'"));
        }
        let routes = core.engine.rib().routes(prefix).map(|(vantage, held, route)| {
            json!({
                "collector": vantage.point.collector,
                "peer": vantage.point.peer,
                "peer_asn": vantage.peer_asn,
                "path": route.path,
                "time": held.time,
                "kind": held.offence.map(|offence| offence.kind),
            })
        });
        Ok(Value::from_iter(routes))
    })?)
}

fn explain(request: &Request) -> Outcome {
    let (prefix, path): (Prefix, AsPath) = (request.required("prefix")?, request.required("path")?);
    if path.asns().next().is_none() {
        return Err(Failure::bad_request("give a path of at least one AS"));
    }
    json(&request.call(move |core, grant| {
        let mut found = core.engine.explain(prefix, path.clone());
        if !found.client.as_ref().is_some_and(|client| grant.covers(client)) {
            return Ok(Explanation::unwatched(prefix, path.cleaned()));
        }
        // Where two clients share a prefix, the one's rules are not the other's to read.
        let rules = || core.engine.rulebook().rules_for(prefix);
        if !rules().all(|rule| grant.covers(&rule.client.name)) {
            let mut owners = rules().map(|rule| grant.covers(&rule.client.name));
            found.rules.retain(|_| owners.next() == Some(true));
            found.allow_with = None;
        }
        Ok(found)
    })?)
}
