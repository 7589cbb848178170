//! Puts reasons into words. No decision reads what is written here.

use std::fmt::{self, Display, Formatter};

use super::cause::{Cause, Doubt, Harm, Objection, Obstacle, ProbeResult, Undeliverable};
use super::denial::{Command, Denial};
use super::event::{Event, EventKind};
use super::measures::Measures;
use super::reason::{InvalidOrigin, Reason, Refusal, Withholding};
use super::routes::Filter;
use super::state::State;
use crate::route::{Family, format_duration};
use crate::rpki::Vrp;
use crate::text::list;

pub fn forwarding_fix(family: Family) -> &'static str {
    match family {
        Family::Ipv4 => "set the sysctl net.ipv4.ip_forward=1",
        Family::Ipv6 => "set the sysctl net.ipv6.conf.all.forwarding=1",
    }
}

fn join(items: &[impl Display], separator: &str) -> String {
    let texts: Vec<String> = items.iter().map(ToString::to_string).collect();
    texts.join(separator)
}

fn roas(vrps: impl IntoIterator<Item = Vrp>) -> String {
    list(vrps.into_iter().map(|it| format!("{} maxLength {} {}", it.prefix, it.max_length, it.asn)))
}

/// Why a plan with these measures is in its state, in whole sentences.
pub(super) struct Detail<'a>(pub &'a Cause, pub &'a Measures);

impl Display for Detail<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Detail(cause, measures) = *self;
        match cause {
            Cause::New => Ok(()),
            Cause::Obstacle(obstacle) => obstacle.fmt(f),
            Cause::Doubt(doubt) => doubt.fmt(f),
            Cause::Blackholed => f.write_str("The route is tagged BLACKHOLE."),
            Cause::DryRun => write!(f, "But for `dry_run`, we would {measures}."),
            Cause::Starting => {
                write!(f, "We are about to {measures}. {}", join(&measures.reasons, " "))
            }
            Cause::Restarted => f.write_str("routeward has restarted."),
            Cause::Undeliverable(Undeliverable::NoRoas) => {
                write!(f, "It waits for these ROAs: {}.", roas(measures.roas_needed()))
            }
            Cause::Undeliverable(why) => write!(f, "We could not deliver the traffic: {why}."),
            Cause::Deliverable => f.write_str("The wait is over."),
            Cause::JournalFailed { error } => {
                write!(f, "The plan cannot be journalled, so it waits: {error}.")
            }
            Cause::KernelFailed { prefix, error } => {
                write!(f, "The kernel has no route to {prefix}, so nothing is announced: {error}.")
            }
            Cause::FlowFailed { prefix, error } => {
                write!(
                    f,
                    "The flows to {prefix} are not in place, so nothing is announced: {error}."
                )
            }
            Cause::Damped { withdrawals, wait } => {
                let wait = format_duration(*wait);
                write!(
                    f,
                    "Its routes were withdrawn {withdrawals} times or more, so it keeps still for \
                     {wait}."
                )
            }
            Cause::RateLimited => f.write_str(
                "Its announcements wait their turn under `max_announcements_per_minute`.",
            ),
            Cause::OverBudget(neighbor) => write!(
                f,
                "It is to {measures}, but the `headroom` of {neighbor} has no room for all of that."
            ),
            Cause::RefusedBy(neighbor) => write!(
                f,
                "It is to {measures}, but {neighbor} closed its session over our routes. It gets \
                 none until `routeward plans resume`."
            ),
            Cause::Tripped(harm) => write!(f, "{harm}, so we took our routes back."),
            Cause::Running => write!(f, "We {measures}."),
            Cause::Probing(prefix) => {
                write!(f, "We withdrew our routes for {prefix}, to see whether the attack goes on.")
            }
            Cause::ProbeEnded { prefix, result } => {
                write!(f, "{result}, so we defend {prefix} again.")
            }
            Cause::Rejected { by } => write!(f, "{by} rejected the plan."),
            Cause::Stopped { by } => write!(f, "{by} stopped the plan."),
            Cause::Replaced { by, with } => write!(f, "{by} replaced the plan with {with}."),
            Cause::Superseded => {
                f.write_str("Circumstances have changed, and a new plan takes its place.")
            }
            Cause::Outdated => f.write_str(
                "The plan would now need other routes or another next hop. Start it again if you \
                 still need it.",
            ),
            Cause::ClusterDecided => f.write_str("Another node has decided on the plan."),
            Cause::IncidentEnded => f.write_str("The incident has ended."),
            Cause::Unconfigured => f.write_str("The configuration no longer asks for this plan."),
            Cause::Text(text) => f.write_str(text),
        }
    }
}

impl Display for Obstacle {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Obstacle::Refusal(refusal) => refusal.fmt(f),
            Obstacle::Objection(objection) => objection.fmt(f),
            Obstacle::NoQuorum => f.write_str(
                "This node has no quorum, so it starts no plan. `routeward cluster` says why.",
            ),
            Obstacle::Halted => {
                f.write_str("All mitigation is stopped, until somebody resumes it.")
            }
        }
    }
}

impl Display for Objection {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        const EXCEEDS: &str = "With the plans that are running, it would exceed";
        match self {
            Objection::OtherNextHop => f.write_str(
                "Another client's plan sends an overlapping prefix to another next hop. \
                 Stop that plan, or name it as the one to replace.",
            ),
            Objection::MaxPlansPerRoute(limit) => {
                write!(f, "{limit} plans already run for the same route.")
            }
            Objection::MaxRoutes(limit) => write!(f, "{EXCEEDS} `max_routes`, which is {limit}."),
            Objection::MaxRoutesPerClient(limit) => {
                write!(f, "{EXCEEDS} `max_routes_per_client`, which is {limit}.")
            }
            Objection::ReservedForPriority => f.write_str(
                "A tenth of `max_routes` and of `max_routes_per_client` is kept for the prefixes \
                 in `priority`, and the rest is taken.",
            ),
            Objection::ReservedForIncidents => {
                f.write_str("Half of `max_routes` is kept for incidents, and the rest is taken.")
            }
        }
    }
}

impl Display for Doubt {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Doubt::ManualApproval => f.write_str("The client's plans need approval."),
            Doubt::Blackholed => {
                f.write_str("The route is tagged BLACKHOLE, and is never fought without approval.")
            }
            Doubt::Ignored => f.write_str("The incident is ignored, so the plan needs approval."),
            Doubt::Inferred => {
                f.write_str("The incident rests on inference, so the plan needs approval.")
            }
            Doubt::NotCritical => {
                f.write_str("The incident is not critical, so the plan needs approval.")
            }
            Doubt::Delegated => f.write_str(
                "A rule delegates the prefix to another origin, which the client's next hop may \
                 not reach, so the plan needs approval.",
            ),
            Doubt::BlamedOnUs => f.write_str(
                "The attack bears our own AS, so the mesh would take our routes for more of it. The \
                 plan needs approval.",
            ),
            Doubt::NoRpki => {
                f.write_str("No RPKI source has answered, so the plan needs approval.")
            }
            Doubt::Tripped(harm) => write!(
                f,
                "{harm}. So the client's plans need approval, until `routeward plans resume`."
            ),
            Doubt::WeakEvidence { peer_ases_needed, max_age } => write!(
                f,
                "The evidence is too weak to act without approval. That takes one of our own \
                 sessions, or {peer_ases_needed} peer ASes of a public feed, within {} or since the \
                 feeds' last gap.",
                format_duration(*max_age)
            ),
        }
    }
}

impl Display for Undeliverable {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Undeliverable::NextHop(unusable) => unusable.fmt(f),
            Undeliverable::NotForwarded(family) => {
                write!(f, "this host does not forward {family}; {}", forwarding_fix(*family))
            }
            Undeliverable::NextHopSessionDown(next_hop) => {
                write!(f, "the session with the next hop {next_hop} is down")
            }
            Undeliverable::NotInstalledAt(node) => {
                write!(f, "node {node} forwards it, and has not installed the plan's routes")
            }
            Undeliverable::NoRoas => f.write_str("its routes are RPKI-invalid"),
            Undeliverable::NextHopSilent(next_hop) => {
                write!(f, "the next hop {next_hop} does not answer")
            }
            Undeliverable::BfdFailed(next_hop) => {
                write!(f, "BFD with the next hop {next_hop} has failed")
            }
            Undeliverable::SwallowsTunnel { tunnel, endpoint, prefix } => write!(
                f,
                "the tunnel {tunnel} ends at {endpoint}, which our own route to {prefix} would \
                 lead back into it"
            ),
            Undeliverable::SwallowsNeighbor { neighbor, prefix } => {
                write!(
                    f,
                    "our own route to {prefix} would cut us off from the neighbour {neighbor}"
                )
            }
            Undeliverable::Diverted(diversion) => diversion.fmt(f),
            Undeliverable::PathLost(why) => f.write_str(why),
            Undeliverable::NoRouterSession => {
                f.write_str("no session with our routers is established")
            }
            Undeliverable::NoClientRoute(prefix) => {
                write!(f, "no iBGP session shows the client's own route that covers {prefix}")
            }
        }
    }
}

impl Display for Harm {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str("After our announcements, ")?;
        match self {
            Harm::RouteLost { prefix, lost, of } => {
                write!(f, "{lost} of {of} vantage points lost the client's route to {prefix}")
            }
            Harm::UpstreamLost { prefix, upstream } => {
                write!(f, "our upstream {upstream} stopped carrying the client's route to {prefix}")
            }
            Harm::SessionRefused(neighbor) => {
                write!(f, "{neighbor} closed its session over the routes that we sent")
            }
            Harm::SessionLost(neighbor) => write!(f, "the session with {neighbor} was lost"),
            Harm::CanaryLost(canary) => write!(f, "the canary {canary} stopped answering"),
        }
    }
}

impl Display for ProbeResult {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(match self {
            ProbeResult::AttackContinues => "The attack goes on",
            ProbeResult::EndedByCluster => "Not all nodes could keep their routes withdrawn",
            ProbeResult::EndedByOwner => {
                "The prefix's owner has ended the probe, or cannot be heard"
            }
            ProbeResult::MaskedByPartner => "A partner's route hides the attack",
            ProbeResult::MaskedByAnotherPlan => "Another plan hides the attack",
            ProbeResult::VantagePointsLost => {
                "We lost sight of the vantage points that saw the attack"
            }
        })
    }
}

impl Display for Reason {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Reason::AlertOnly => f.write_str("The mitigation is \"alert\", which does nothing."),
            Reason::NothingToFilter => {
                f.write_str("Without an incident there is no route to filter.")
            }
            Reason::Filtered(filter) => write!(f, "We neither select nor relay {filter}."),
            Reason::Squat(prefix) => write!(
                f,
                "{prefix} is unannounced space, which is only fought for with `mitigate_squats`."
            ),
            Reason::NoNextHop { client, family } => {
                write!(f, "{client} has no {family} address in `next_hops`.")
            }
            Reason::Redirected { prefix, next_hop } => {
                write!(f, "What reaches us for {prefix} is sent to {next_hop}.")
            }
            Reason::NoNeighbor(family) => {
                write!(f, "No neighbour takes our {family} announcements.")
            }
            Reason::TooLong { prefix, longest } => write!(
                f,
                "Networks filter what is longer than /{longest}, so {prefix} is not announced."
            ),
            Reason::Subprefixes(prefix) => {
                write!(f, "The client's `subprefixes` say what to announce within {prefix}.")
            }
            Reason::Halved(prefix) => write!(
                f,
                "The halves of {prefix} are longer than the hijack, so they win where accepted."
            ),
            Reason::Contested { prefix, longest } => write!(
                f,
                "Networks filter what is longer than /{longest}, so we announce {prefix} itself. \
                 It wins only where our path is preferred."
            ),
            Reason::Withheld { prefix, why } => write!(f, "{prefix} is withheld: {why}."),
            Reason::Followed(prefix) => {
                write!(f, "{prefix} follows the client's own route, as each router shows it.")
            }
            Reason::OriginKept { prefix, origin, invalid } => {
                write!(f, "{prefix} keeps {origin} as origin, since {invalid}.")
            }
            Reason::InvalidAllowed { prefix, invalid } => {
                write!(f, "{prefix} is announced by `allow_invalid`, though {invalid}.")
            }
            Reason::RpkiUnchecked => {
                f.write_str("No RPKI data is at hand, so validity is unchecked.")
            }
            Reason::Reduced => {
                f.write_str("It keeps to the part of what it did that is still called for.")
            }
            Reason::Refused(refusal) => refusal.fmt(f),
            Reason::Text(text) => f.write_str(text),
        }
    }
}

impl Display for Withholding {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Withholding::NotOwned => f.write_str("it is another client's, or must never appear"),
            Withholding::Delegated => f.write_str("a rule delegates it to another origin"),
            Withholding::ClientAnnounces(prefix) => {
                write!(f, "the client announces {prefix} itself, which already beats the hijack")
            }
            Withholding::NoClientRoute => f.write_str("no iBGP session shows the client's route to it"),
            Withholding::NoNextHop => f.write_str(
                "our routers show no next hop for it but themselves; turn next-hop-self off towards \
                 the appliance, or give `next_hops`",
            ),
            Withholding::NoNextHopAt(router) => write!(
                f,
                "ours would replace an internal route, and {router} does not show where that leads; \
                 make the appliance its route reflector client, without next-hop-self"
            ),
            Withholding::CanariesSilent => f.write_str(
                "its canaries have stopped answering, and no router shows the client's route to it",
            ),
            Withholding::RpkiInvalid(invalid) => write!(
                f,
                "in the RPKI, {}. A ROA for it with one of {} would allow it",
                join(invalid, "; "),
                list(invalid.iter().map(|it| it.origin))
            ),
        }
    }
}

impl Display for InvalidOrigin {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "from {} it is {}", self.origin, self.validation)
    }
}

impl Display for Refusal {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Refusal::NotTheClients { prefix, client } => {
                write!(f, "{prefix} is not within the prefixes of {client}.")
            }
            Refusal::Unsupported { mode, lack } => write!(f, "Mitigation \"{mode}\" {lack}."),
            Refusal::NoMeasures(reasons) => f.write_str(&join(reasons, " ")),
        }
    }
}

impl Display for Event {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        const MASKED: &str =
            "No vantage point shows the attack, but our announcement may only hide it.";
        const UNCONFIRMED: &str = "The attack may have ended unseen, during a gap in the feeds.";
        let measures = &self.measures;
        let detail = Detail(&self.cause, measures);
        match &self.kind {
            EventKind::Entered(State::Proposed) => write!(f, "We would {measures}. {detail}"),
            EventKind::Entered(_) => detail.fmt(f),
            EventKind::Draining { remaining } => {
                write!(f, "{detail} We go on forwarding for {}.", format_duration(*remaining))
            }
            EventKind::Approved { by } => write!(f, "{by} approved the plan to {measures}."),
            EventKind::Revised => {
                write!(f, "The plan is now to {measures}. {}", join(&measures.reasons, " "))
            }
            EventKind::Masked { probe_in: Some(wait) } => {
                write!(f, "{MASKED} In {} we withdraw, to look.", format_duration(*wait))
            }
            EventKind::Masked { probe_in: None } => {
                write!(f, "{MASKED} Probes are off, so the plan runs until it is stopped.")
            }
            EventKind::Unconfirmed { probe_in: Some(wait) } => {
                write!(f, "{UNCONFIRMED} In {} we withdraw, to look.", format_duration(*wait))
            }
            EventKind::Unconfirmed { probe_in: None } => {
                write!(f, "{UNCONFIRMED} Probes are off, so the plan runs until it is stopped.")
            }
            EventKind::RoasNeeded(vrps) => write!(
                f,
                "Publish these ROAs: {}. The plan goes on by itself once the validator shows them.",
                roas(vrps.iter().copied())
            ),
            EventKind::RoasRevocable(vrps) => {
                write!(f, "These ROAs can be revoked now: {}.", roas(vrps.iter().copied()))
            }
            EventKind::Ineffective { after } => write!(
                f,
                "The plan does not help: after {}, no vantage point that saw the attack reaches \
                 the client. Networks may be dropping our routes, or preferring the attacker's.",
                format_duration(*after)
            ),
            EventKind::Reminder { age, state } => {
                write!(
                    f,
                    "The plan has run for {}, and is {state}. {detail}",
                    format_duration(*age)
                )
            }
        }
    }
}

impl Display for Denial {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Denial::UnknownPlan(id) => write!(f, "no plan {id} is waiting or running"),
            Denial::NotOurs(prefix) => write!(f, "{prefix} is not within any client's prefixes"),
            Denial::WrongState { state, command } => {
                let participle = match command {
                    Command::Approve => "approved",
                    Command::Reject => "rejected",
                    Command::Stop => "stopped",
                };
                write!(f, "The plan is {state}, so it cannot be {participle}.")
            }
            Denial::IncidentEnded => f.write_str("Its incident has ended."),
            Denial::Superseded => f.write_str(
                "Circumstances have changed since it was proposed. Look at the new plan.",
            ),
            Denial::Revised => {
                f.write_str("Circumstances have changed, and the plan with them. Look at it again.")
            }
            Denial::AlreadyRunning { plan, prefix } => {
                write!(f, "Plan {plan} already runs for {prefix}.")
            }
            Denial::NoOverlap { plan, prefix } => {
                write!(f, "Plan {plan} does not overlap {prefix}.")
            }
            Denial::Obstacle(obstacle) => obstacle.fmt(f),
            Denial::BeyondClientMode(mode) => write!(
                f,
                "The client's mitigation is \"{mode}\"; more needs a token for all clients."
            ),
        }
    }
}

/// A clause: "announce 10.0.0.0/24, 10.0.1.0/24 and send 10.0.0.0/23 to 192.0.2.6".
impl Display for Measures {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        const MAX_SHOWN: usize = 4;
        let mut clauses = Vec::new();
        if !self.announcements.is_empty() {
            let shown = list(self.announced().take(MAX_SHOWN));
            let more = if self.announcements.len() > MAX_SHOWN { ", …" } else { "" };
            clauses.push(format!("announce {shown}{more}"));
        }
        if !self.awaited.is_empty() {
            let shown = list(self.awaited.iter().take(MAX_SHOWN).map(|ours| ours.prefix));
            let more = if self.awaited.len() > MAX_SHOWN { ", …" } else { "" };
            clauses.push(format!("announce {shown}{more} once ROAs allow it"));
        }
        match (self.kernel_routes.first(), self.next_hop) {
            _ if self.follows() => clauses.push("follow the client's own routes".into()),
            (Some(prefix), Some(next_hop)) => clauses.push(format!("send {prefix} to {next_hop}")),
            (None, Some(next_hop)) => clauses.push(format!("name {next_hop} as next hop")),
            (_, None) => {}
        }
        clauses.extend(self.filter.map(|filter| format!("filter {filter}")));
        f.write_str(&if clauses.is_empty() { "do nothing".into() } else { clauses.join(" and ") })
    }
}

impl Display for Filter {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.offender {
            Some(offender) => write!(f, "{offender}'s route to {}", self.prefix),
            None => write!(f, "every route to {}", self.prefix),
        }
    }
}
