//! Whether this host, where it forwards, can hand a plan's traffic to the client.

use std::net::IpAddr;

use super::cause::Undeliverable;
use super::context::{Context, is_attack};
use super::measures::Measures;
use super::plan::Plan;
use crate::detect::Rulebook;
use crate::route::{Diversion, Endpoint, Liveness, Precedence, Prefix, Way};

pub(super) fn check_next_hop(
    context: Context,
    plan: &Plan,
    next_hop: IpAddr,
) -> Result<(), Undeliverable> {
    let data_plane = context.data_plane;
    if context.config().uses_kernel() {
        data_plane.interfaces.towards(next_hop).map_err(Undeliverable::NextHop)?;
        check_neighbors(context, plan, next_hop)?;
    }
    // While a new path is not usable, flows that are in place keep to the old one.
    let is_in_place = || plan.kernel_routes().all(|(it, _)| data_plane.is_installed(it, next_hop));
    if let Some(why) = data_plane.switches.lost_paths.get(&next_hop).filter(|_| !is_in_place()) {
        return Err(Undeliverable::PathLost(why.clone()));
    }
    let family = plan.prefix.family();
    if data_plane.not_forwarded.contains(&family) && !plan.measures.announcements.is_empty() {
        return Err(Undeliverable::NotForwarded(family));
    }
    for endpoint in data_plane.endpoints.get(&next_hop).into_iter().flatten() {
        if let Some(prefix) = swallowing_route(&plan.measures, endpoint) {
            let (tunnel, endpoint) = (endpoint.tunnel.clone(), endpoint.address);
            return Err(Undeliverable::SwallowsTunnel { tunnel, endpoint, prefix });
        }
    }
    // Behind a switch or a tunnel, the interface stays up when the client's router dies.
    let bfd = data_plane.bfd.get(&next_hop).copied();
    if bfd == Some(false) {
        return Err(Undeliverable::BfdFailed(next_hop));
    }
    let is_neighbor = context.config().neighbors.iter().any(|it| it.address == next_hop);
    if is_neighbor && !data_plane.has_session(next_hop) {
        return Err(Undeliverable::NextHopSessionDown(next_hop));
    }
    match data_plane.next_hops.get(&next_hop) {
        _ if bfd == Some(true) => Ok(()),
        Some(Liveness::Mute) if is_neighbor => Ok(()),
        Some(Liveness::Silent | Liveness::Mute) => Err(Undeliverable::NextHopSilent(next_hop)),
        // Until the first probe has told, the data plane acknowledges no route.
        Some(Liveness::Answers | Liveness::Unknown) | None => Ok(()),
    }
}

/// A kernel route beats the subnet of a link if it is longer. A hijack of a few addresses on that
/// link must not make us end our own session with a neighbour there.
fn check_neighbors(context: Context, plan: &Plan, next_hop: IpAddr) -> Result<(), Undeliverable> {
    let is_within_a_subnet = |ours: &Prefix| {
        let around = ours.length().checked_sub(1).and_then(|it| Prefix::new(ours.address(), it));
        around.is_some_and(|around| context.data_plane.interfaces.attaches(around))
    };
    for prefix in plan.measures.kernel_routes.iter().copied().filter(is_within_a_subnet) {
        let mut neighbors = context.config().neighbors.iter().map(|it| it.address);
        if let Some(neighbor) = neighbors.find(|&it| it != next_hop && prefix.contains(it)) {
            return Err(Undeliverable::SwallowsNeighbor { neighbor, prefix });
        }
    }
    Ok(())
}

/// The route among these measures that would send a tunnel's own packets back into it.
pub fn swallowing_route(measures: &Measures, endpoint: &Endpoint) -> Option<Prefix> {
    // A longer kernel route keeps them out of ours. But the neighbour that it leads to would follow
    // our announcement, and hand them back.
    let is_outdone = |ours: &Prefix| endpoint.route.is_some_and(|it| it.length() > ours.length());
    let routed = measures.kernel_routes.iter().copied().filter(|ours| !is_outdone(ours));
    measures.announced().chain(routed).find(|ours| ours.contains(endpoint.address))
}

/// Whether the kernel really sends the plan's packets along the routes that it holds for it.
pub(super) fn check_diversions(context: Context, plan: &Plan) -> Result<(), Undeliverable> {
    let is_attacked =
        |prefix| context.engine.rib().routes(prefix).any(|(_, entry, _)| is_attack(entry.offence));
    for &ours in &plan.measures.kernel_routes {
        let mut diversions = context.data_plane.diversions.get(&ours).into_iter().flatten();
        let harms =
            |it: &&Diversion| is_harmful(context.rules(), &plan.measures, ours, it, is_attacked);
        if let Some(diversion) = diversions.find(harms) {
            return Err(Undeliverable::Diverted(diversion.clone()));
        }
    }
    Ok(())
}

/// Whether a diversion from the kernel route to `ours` loses traffic that the measures attract, or
/// leaves a redirect with nothing to do.
pub fn is_harmful(
    rules: &Rulebook,
    measures: &Measures,
    ours: Prefix,
    diversion: &Diversion,
    is_attacked: impl Fn(Prefix) -> bool,
) -> bool {
    let Diversion { prefix, way, precedence, .. } = *diversion;
    if !diversion.beats(ours) {
        return false;
    }
    if prefix.covers(ours) {
        return measures.announces(ours) || measures.announcements.is_empty();
    }
    // The client's own more-specifics keep their path.
    let is_allowed = rules.rules_for(prefix).filter_map(|it| it.range).any(|it| it.matches(prefix));
    let is_route = matches!(precedence, Precedence::Length | Precedence::Metric(_));
    let is_the_clients = is_allowed && is_route && way != Way::Nowhere && !is_attacked(prefix);
    measures.announces(ours) && !is_the_clients
}
