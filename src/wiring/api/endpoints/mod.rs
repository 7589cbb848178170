//! The routes, one file per topic, each beside the JSON schemas of what it takes and returns.

mod appliance;
mod clients;
mod console;
mod events;
mod export;
mod incidents;
mod openapi;
mod plans;
mod readiness;
mod routing;
mod rpki;

use super::endpoint::Endpoint;

/// The first that matches is taken.
const GROUPS: &[&[Endpoint]] = &[
    appliance::ENDPOINTS,
    clients::ENDPOINTS,
    console::ENDPOINTS,
    events::ENDPOINTS,
    export::ENDPOINTS,
    incidents::ENDPOINTS,
    openapi::ENDPOINTS,
    rpki::ENDPOINTS,
    plans::ENDPOINTS,
    readiness::ENDPOINTS,
    routing::ENDPOINTS,
];

const SCHEMAS: &[&str] = &[
    include_str!("appliance.json"),
    include_str!("clients.json"),
    include_str!("incidents.json"),
    include_str!("rpki.json"),
    include_str!("plans.json"),
    include_str!("readiness.json"),
    include_str!("routing.json"),
];

pub fn all() -> impl Iterator<Item = &'static Endpoint> {
    GROUPS.iter().copied().flatten()
}
