//! Whether a plan would be let through, reach a neighbour, and deliver what it attracts.

use std::collections::BTreeSet;

use super::facts::{Facts, Running};
use super::forwarding::{self, BRING_UP};
use super::report::{Check, Finding};
use super::safeguards;
use super::subject::Subject;
use crate::config::{Deployment, Mode, Neighbor};
use crate::mitigate::Measures;
use crate::route::{Family, Prefix};
use crate::text::list;

fn exports(neighbor: &Neighbor, prefix: Prefix) -> bool {
    let ranges = neighbor.export_prefixes.as_ref();
    ranges.is_none_or(|ranges| ranges.iter().any(|range| range.matches(prefix)))
}

/// The neighbours that are sent our announcements for the client.
pub(super) fn recipients<'a>(subject: &Subject<'a>) -> impl Iterator<Item = &'a Neighbor> {
    subject.config.announces_to(subject.client, subject.prefix.family())
}

pub(super) fn is_exported(subject: &Subject, prefix: Prefix) -> bool {
    recipients(subject).any(|neighbor| exports(neighbor, prefix))
}

/// What stands in the way of the plan for an attack on `attacked`.
pub(super) fn obstacles(subject: &Subject, attacked: Prefix, plan: &Measures) -> Vec<Finding> {
    let mut findings = Vec::from_iter(disarmed(subject));
    findings.extend(over_cap(subject, plan));
    findings.extend(super::cluster::finding(subject));
    if subject.mode() >= Mode::Redirect && subject.config.deployment() == Deployment::Transit {
        findings.extend(unusable_next_hop(subject));
        findings.extend(super::switches::finding(subject));
        findings.extend(forwarding::kernel_faults(subject, plan));
    }
    if subject.mode() == Mode::Announce && attacked.length() <= subject.limit() {
        findings.extend(unsent(subject, plan));
        findings.extend(no_client_route(subject));
        findings.extend(unshown_next_hop(subject));
        findings.extend(safeguards::findings(subject, plan));
    }
    findings
}

pub(super) fn not_running(subject: &Subject) -> Option<Finding> {
    (subject.mode() != Mode::Alert && matches!(subject.facts, Facts::Stopped(_))).then(|| {
        Finding::warning(
            Check::NotRunning,
            "No appliance answers, so its sessions are unchecked, and nothing may be defending.",
            "Start it, or name it with --url. To audit only the files, give --offline.",
        )
    })
}

pub(super) fn disarmed(subject: &Subject) -> Option<Finding> {
    if subject.config.mitigation.dry_run {
        let summary = "With `dry_run`, plans are reported and never carried out.";
        let finding = Finding::failure(Check::Disarmed, summary, "Set this under [mitigation].");
        return Some(finding.with(["dry_run = false".into()]));
    }
    subject.facts.running().filter(|running| running.halted).map(|_| {
        let summary = "Somebody has stopped all mitigation.";
        Finding::failure(Check::Disarmed, summary, "Run `routeward plans resume`.")
    })
}

fn over_cap(subject: &Subject, plan: &Measures) -> Option<Finding> {
    let caps = &subject.config.mitigation;
    let needed = BTreeSet::from_iter(plan.prefixes()).len();
    let caps =
        [("max_routes", caps.max_routes), ("max_routes_per_client", caps.max_routes_per_client)];
    let exceeded = || caps.iter().filter(|&&(_, cap)| needed > cap);
    let (key, cap) = exceeded().next()?;
    let summary = format!("The plan needs {needed} routes, and `{key}` is {cap}.");
    let finding =
        Finding::failure(Check::OverCap, summary, "Set at least this under [mitigation].");
    Some(finding.with(exceeded().map(|(key, _)| format!("{key} = {needed}"))))
}

fn unusable_next_hop(subject: &Subject) -> Option<Finding> {
    let family = subject.prefix.family();
    let Some(next_hop) = subject.client.next_hop(family) else {
        let summary = format!("Rescued {family} traffic has nowhere to go.");
        let fix = format!("Add the {family} address of the client's router to `next_hops`.");
        return Some(Finding::failure(Check::NextHop, summary, fix));
    };
    forwarding::next_hop_fault(subject, next_hop)
}

fn no_client_route(subject: &Subject) -> Option<Finding> {
    let prefix = subject.prefix;
    let Running { routed, unrouted, .. } = subject.facts.running()?;
    let is_expected = subject.config.deployment() == Deployment::Injection
        && subject.rule.range.is_some_and(|range| range.matches(prefix));
    if is_expected && !routed.contains(&prefix) && !unrouted.contains(&prefix) {
        return Some(Finding::warning(
            Check::NoClientRoute,
            format!("The appliance does not defend {prefix} yet, so its iBGP route is unchecked."),
            "Reload the appliance with this file, and audit again.",
        ));
    }
    unrouted.contains(&prefix).then(|| {
        Finding::failure(
            Check::NoClientRoute,
            format!(
                "No iBGP session shows the client's route to {prefix}, so nothing is injected."
            ),
            format!("Have the routers export {prefix} to the appliance."),
        )
    })
}

fn unshown_next_hop(subject: &Subject) -> Option<Finding> {
    let prefix = subject.prefix;
    subject.facts.running().filter(|running| running.without_next_hop.contains(&prefix))?;
    const SHOW: &str =
        "have the routers send the appliance the client's route without next-hop-self";
    Some(match subject.client.next_hop(prefix.family()) {
        Some(next_hop) => Finding::failure(
            Check::NextHop,
            format!("Nothing shows that our routers can reach the next hop {next_hop}."),
            format!("Correct `next_hops` or leave it out, and {SHOW}."),
        ),
        None => Finding::failure(
            Check::NextHop,
            format!(
                "No iBGP session shows a direct route to {prefix} whose next hop we could name."
            ),
            format!("Give `next_hops`, or {SHOW}."),
        ),
    })
}

/// Why one of the announcements would reach no neighbour.
fn unsent(subject: &Subject, plan: &Measures) -> Option<Finding> {
    let family = subject.prefix.family();
    if recipients(subject).next().is_none() {
        return Some(Finding::failure(
            Check::NotExported,
            format!("No neighbour but the client itself takes our {family} announcements."),
            format!(
                "Give an upstream's [[neighbor]] `export = \"mitigations\"`, {family} among its \
                 `families` and no `shutdown`, and name it if the client has a `to`."
            ),
        ));
    }
    plan.announced().find_map(|ours| {
        let exported_to = Vec::from_iter(recipients(subject).filter(|it| exports(it, ours)));
        if exported_to.is_empty() {
            let summary = format!("The `export_prefixes` of every neighbour keep {ours} back.");
            let addresses = list(recipients(subject).map(|neighbor| neighbor.address));
            let fix = format!("Add this to the `export_prefixes` of {addresses}.");
            let range = subject.announceable().map(|range| format!("\"{range}\""));
            return Some(Finding::failure(Check::NotExported, summary, fix).with(range));
        }
        let running = subject.facts.running()?;
        let problems: Option<Vec<_>> =
            exported_to.iter().map(|it| session_problem(subject, running, it)).collect();
        let (causes, mut fixes): (Vec<_>, Vec<_>) = problems?.into_iter().unzip();
        fixes.sort_unstable();
        fixes.dedup();
        let summary = format!("No session would carry our announcements: {}.", causes.join("; "));
        Some(Finding::failure(Check::NoSession, summary, fixes.join(" ")))
    })
}

/// Why this neighbour would not get a route that it is meant to get, and the fix.
fn session_problem(
    subject: &Subject,
    running: &Running,
    neighbor: &Neighbor,
) -> Option<(String, &'static str)> {
    let (family, address) = (subject.prefix.family(), neighbor.address);
    let Some(session) = running.session(address) else {
        return Some((format!("that with {address} is down"), BRING_UP));
    };
    if !session.families.contains(&family) {
        let fix = "Enable the address family on the neighbour's side.";
        return Some((format!("{address} has not agreed to {family}"), fix));
    }
    let link = running.links.holding(session.local_address);
    let ours =
        [session.local_address].into_iter().chain(link.and_then(|it| it.global_address(family)));
    let mut next_hops = ours.chain(neighbor.next_hops.iter().copied());
    let has_next_hop = subject.config.deployment() == Deployment::Injection
        || next_hops.any(|next_hop| Family::of(next_hop) == family);
    (!has_next_hop).then(|| {
        let fix = "Give the interface such an address, or set the neighbour's `next_hops`.";
        (format!("we have no {family} address to give {address} as next hop"), fix)
    })
}
