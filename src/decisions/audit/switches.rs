//! Where switches forward: whether flows would bring the packets to the next hop, and what of that
//! cannot be proved.

use std::net::IpAddr;

use super::facts::{Proof, Running};
use super::forwarding::RELOAD;
use super::report::{Check, Finding, Severity};
use super::subject::Subject;
use crate::route::{Liveness, Mac};

/// The gravest, if there is any.
pub(super) fn finding(subject: &Subject) -> Option<Finding> {
    let next_hop = subject.client.next_hop(subject.prefix.family())?;
    let paths = subject.config.openflow.as_ref()?.paths.iter();
    let macs = Vec::from_iter(paths.filter(|it| it.next_hop == next_hop).map(|it| it.mac));
    if macs.is_empty() {
        return None;
    }
    let running = subject.facts.running()?;
    let proof = running.proof.as_ref()?;
    path_fault(proof, next_hop)
        .or_else(|| other_mac(proof, next_hop, &macs))
        .or_else(|| unprobed(subject, running, proof, next_hop))
}

fn path_fault(proof: &Proof, next_hop: IpAddr) -> Option<Finding> {
    let Some(problem) = proof.paths.get(&next_hop) else {
        let summary = format!("The appliance does not know the path to {next_hop} yet.");
        return Some(Finding::warning(Check::Switch, summary, RELOAD));
    };
    let summary = format!("We could not deliver the traffic: {}.", problem.as_ref()?);
    let fix =
        "See to that switch, or correct [[openflow.path]]. `routeward status` shows them all.";
    Some(Finding::failure(Check::Switch, summary, fix))
}

/// It is no failure, since the flows may lead to another port of the same router.
fn other_mac(proof: &Proof, next_hop: IpAddr, configured: &[Mac]) -> Option<Finding> {
    let found = proof.probes.macs.get(&next_hop)?;
    let other = configured.first().filter(|_| !configured.contains(found))?;
    let summary = format!(
        "The next hop {next_hop} answers from {found}, but our flows would send to {other}."
    );
    let fix = "Correct `mac` in [[openflow.path]], unless the flows lead to another of its ports.";
    Some(Finding::warning(Check::Switch, summary, fix))
}

/// With flows alone, a plan does not wait for an answer that may never be able to come.
fn unprobed(
    subject: &Subject,
    running: &Running,
    proof: &Proof,
    next_hop: IpAddr,
) -> Option<Finding> {
    let liveness = proof.probes.next_hops.get(&next_hop);
    if subject.config.uses_kernel() || liveness.is_some_and(|&it| it != Liveness::Unknown) {
        return None;
    }
    let is_watched = running.session(next_hop).is_some() || proof.bfd.contains_key(&next_hop);
    let unnoticed = if is_watched { "a wrong `mac`" } else { "its death, or a wrong `mac`," };
    let risk = format!("While its port is up, {unnoticed} would go unnoticed.");
    Some(match running.links.towards(next_hop) {
        Ok(link) => Finding::warning(
            Check::Switch,
            format!("The next hop {next_hop} has not answered a probe on {}. {risk}", link.name),
            "See that it is up, and that your own flows carry this host's ARP or NDP to it.",
        ),
        Err(unusable) => {
            let summary = format!("We cannot probe, as {unusable}. {risk}");
            let fix = "Give the appliance's host an address on the next hop's link.";
            Finding { severity: Severity::Note, ..Finding::warning(Check::Switch, summary, fix) }
        }
    })
}
