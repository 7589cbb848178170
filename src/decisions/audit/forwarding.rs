//! Whether packets would reach the client: its next hop, the kernel's way there, and its canaries.

use std::net::IpAddr;

use super::facts::{Proof, Running};
use super::report::{Check, Finding};
use super::subject::Subject;
use crate::mitigate::{Measures, forwarding_fix, is_harmful, swallowing_route};
use crate::route::{Diversion, Liveness, Precedence, Prefix, Way};
use crate::text::list;

pub(super) const BRING_UP: &str =
    "Bring the session up; `routeward neighbors` says why it is down.";
pub(super) const RELOAD: &str =
    "If it is new in this file, reload the appliance. Then audit again.";

/// Where we forward: why packets could not be handed to the next hop.
pub(super) fn next_hop_fault(subject: &Subject, next_hop: IpAddr) -> Option<Finding> {
    let uses_kernel = subject.config.uses_kernel();
    if uses_kernel && let Err(unusable) = subject.facts.interfaces()?.towards(next_hop) {
        let summary = format!("We could not deliver the traffic: {unusable}.");
        let mut fix = String::from(
            "Bring up a link or a tunnel to the client's router, and give the router's address \
             on it in `next_hops`.",
        );
        if subject.facts.running().is_none() {
            fix += " If the appliance is to run on another host, give --url or --offline.";
        }
        return Some(Finding::failure(Check::NextHop, summary, fix));
    }
    let (running, family) = (subject.facts.running()?, subject.prefix.family());
    if uses_kernel && running.not_forwarded.contains(&family) {
        let summary = format!("The appliance's host does not forward {family}.");
        let fix = format!("There, {}.", forwarding_fix(family));
        return Some(Finding::failure(Check::NextHop, summary, fix));
    }
    let is_neighbor = subject.config.neighbors.iter().any(|it| it.address == next_hop);
    if is_neighbor && running.session(next_hop).is_none() {
        let summary =
            format!("The session with the next hop {next_hop} is down, so we take it for dead.");
        return Some(Finding::failure(Check::NextHop, summary, BRING_UP));
    }
    let proof = running.proof.as_ref()?;
    let fix = "See to BFD on the client's router; `routeward neighbors` says why it is down.";
    match proof.bfd.get(&next_hop) {
        Some(true) => None,
        Some(false) => {
            let summary =
                format!("BFD with the next hop {next_hop} has failed, so we take it for dead.");
            Some(Finding::failure(Check::Bfd, summary, fix))
        }
        None => {
            let liveness = proof.probes.next_hops.get(&next_hop);
            let is_probed =
                uses_kernel || matches!(liveness, Some(Liveness::Answers | Liveness::Silent));
            silent_next_hop(proof, next_hop, is_neighbor).filter(|_| is_probed).or_else(|| {
                let rest =
                    if is_probed { "only probes watch it" } else { "only its port is watched" };
                let summary = format!("BFD with the next hop {next_hop} is not up, so {rest}.");
                subject.client.bfd.then(|| Finding::warning(Check::Bfd, summary, fix))
            })
        }
    }
}

fn silent_next_hop(proof: &Proof, next_hop: IpAddr, is_neighbor: bool) -> Option<Finding> {
    let silent = format!("The next hop {next_hop} does not answer");
    Some(match proof.probes.next_hops.get(&next_hop) {
        Some(Liveness::Answers) => return None,
        None | Some(Liveness::Unknown) => {
            let summary = format!("The next hop {next_hop} has not been probed yet.");
            Finding::warning(Check::NextHop, summary, RELOAD)
        }
        Some(Liveness::Silent) => Finding::failure(
            Check::NextHop,
            format!("{silent}, so we take it for dead."),
            "See to the client's router and the link or tunnel to it, or correct `next_hops`.",
        ),
        Some(Liveness::Mute) if is_neighbor => Finding::warning(
            Check::NextHop,
            format!("{silent} probes, so its death would show only when its BGP session ends."),
            how_to_be_answered(proof),
        ),
        Some(Liveness::Mute) => Finding::failure(
            Check::NextHop,
            format!("{silent}, and on its link we cannot ask by ARP or NDP."),
            how_to_be_answered(proof),
        ),
    })
}

fn how_to_be_answered(proof: &Proof) -> &'static str {
    match proof.may_ping {
        true => "See that it is up, and answers ping from the appliance.",
        false => {
            "The appliance may not ping, and tries TCP port 9 instead. Add its group to the sysctl \
             net.ipv4.ping_group_range, and see that the address is up and answers ping."
        }
    }
}

/// Where we forward: what the kernel would do to the routes of this plan.
pub(super) fn kernel_faults(subject: &Subject, plan: &Measures) -> Vec<Finding> {
    let mut findings = Vec::new();
    let running = subject.facts.running();
    let (Some(running), Some(next_hop)) = (running, plan.next_hop) else { return findings };
    let forwards = subject.config.uses_kernel();
    let Some(Proof { kernel, .. }) = running.proof.as_deref().filter(|_| forwards) else {
        return findings;
    };
    for endpoint in kernel.endpoints.get(&next_hop).into_iter().flatten() {
        findings.extend(swallowing_route(plan, endpoint).map(|ours| {
            let summary = format!(
                "The tunnel {} ends at {}, which our own route to {ours} would lead back into it.",
                endpoint.tunnel, endpoint.address
            );
            let fix = "End the tunnel at an address outside the client's prefixes, such as that \
                       on its link to an upstream.";
            Finding::failure(Check::TunnelEndpoint, summary, fix)
        }));
    }
    let harmful = plan.kernel_routes.iter().find_map(|&ours| {
        let applies = |it: &&Diversion| arrives_there(running, plan, it);
        let mut rivals = rivals_of(&kernel.diversions, ours, applies);
        let harms = |it: &&Diversion| is_harmful(subject.rules, plan, ours, it, |_| false);
        rivals.find(|it| it.way != Way::Via(next_hop) && harms(it))
    });
    findings.extend(harmful.map(|diversion| diverted(subject, diversion)));
    findings.extend(kernel.rival_metric.map(|metric| {
        let summary = format!(
            "A routing daemon on the appliance's host installs routes with metric {metric}. A \
             hijack that it installs would beat our route to the same prefix."
        );
        let fix = "Give that daemon a higher metric than the `metric` of [kernel].";
        Finding::warning(Check::Diverted, summary, fix)
    }));
    findings
}

/// Those within `ours`, and of those around it the longest in each table.
fn rivals_of(
    sorted: &[Diversion],
    ours: Prefix,
    applies: impl Fn(&&Diversion) -> bool + Copy,
) -> impl Iterator<Item = &Diversion> {
    let from = |prefix: Prefix| sorted[sorted.partition_point(|it| it.prefix < prefix)..].iter();
    let mut around: Vec<&Diversion> = Vec::new();
    let lengths = (0..=ours.length()).rev().filter(|_| !sorted.is_empty());
    for outer in lengths.filter_map(|length| Prefix::new(ours.address(), length)) {
        for rival in from(outer).take_while(|it| it.prefix == outer).filter(applies) {
            if around.iter().all(|longer| longer.precedence != rival.precedence) {
                around.push(rival);
            }
        }
    }
    let within = from(ours).take_while(move |it| ours.covers(it.prefix));
    around.into_iter().chain(within.filter(move |it| it.prefix != ours).filter(applies))
}

/// Whether the plan attracts traffic on the interface that the diversion is for.
fn arrives_there(running: &Running, plan: &Measures, diversion: &Diversion) -> bool {
    let Some(name) = &diversion.ingress else { return true };
    let mut senders = plan.announcements.iter().flat_map(|ours| &ours.to);
    senders.any(|&sender| running.links.towards(sender).is_ok_and(|link| link.name == *name))
}

fn diverted(subject: &Subject, diversion: &Diversion) -> Finding {
    let summary = format!("Packets would not follow our route: {diversion}.");
    let fix = match diversion.precedence {
        Precedence::Table(_) | Precedence::Rule => format!(
            "See `ip rule`: for forwarded packets, a rule must look up table {} first.",
            subject.config.kernel.table
        ),
        Precedence::Metric(_) => {
            "Remove that route, or give it a higher metric than the `metric` of [kernel].".into()
        }
        Precedence::Length => {
            "Remove that route. If it leads to the client, list its prefix under `prefixes`.".into()
        }
    };
    Finding::failure(Check::Diverted, summary, fix)
}

/// A silent canary may be at fault itself, so it is no failure of the defence.
pub(super) fn silent_canaries(subject: &Subject) -> Option<Finding> {
    let proof = subject.facts.running()?.proof.as_ref()?;
    let canaries = subject.client.canaries.iter().filter(|&&it| subject.prefix.contains(it));
    let liveness = |canary| proof.probes.canaries.get(canary).copied().unwrap_or(Liveness::Unknown);
    let those = |wanted| list(canaries.clone().filter(|&canary| liveness(canary) == wanted));
    let (silent, unknown) = (those(Liveness::Silent), those(Liveness::Unknown));
    if !silent.is_empty() {
        let summary = format!("No answer comes from the canary {silent}.");
        return Some(Finding::warning(Check::Canary, summary, how_to_be_answered(proof)));
    }
    (!unknown.is_empty()).then(|| {
        let summary = format!("The canary {unknown} has not been probed yet.");
        Finding::warning(Check::Canary, summary, RELOAD)
    })
}
