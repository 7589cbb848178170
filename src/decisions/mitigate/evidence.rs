//! Whether what is known of an incident is enough to act without a person.

use std::collections::BTreeSet;

use super::cause::Doubt;
use super::context::Context;
use super::measures::Measures;
use super::plan::Plan;
use super::planner::is_delegated;
use crate::config::{Approval, Client, Feed};
use crate::detect::{Incident, Offence, Rule, Witness};
use crate::route::{Asn, Community, Severity, Source, Timestamp};

const PEER_ASES_NEEDED: usize = 2;

/// Whether the client, or a neighbour for it, is dropping this traffic on purpose, probably under a
/// flood. Anybody can write the community, so it counts only on a path without a stranger.
pub fn is_blackholed(context: Context, incident: &Incident) -> bool {
    let Some(client) = context.rules().client(&incident.client) else { return false };
    let is_authorised = |asn: Asn| {
        let lists =
            |rule: Rule| [rule.origins, rule.neighbors].iter().any(|it| it.listed().contains(&asn));
        context.rules().rules_for(incident.prefix).any(lists)
            || client.defenders.contains(&asn)
            || context.config().is_our_asn(asn)
    };
    // Once nobody carries the route, its last known form counts.
    let counts =
        |witness: &&Witness| witness.dropped_at.is_none() || incident.vantage_points_now == 0;
    let is_tagged = |witness: &&Witness| witness.route.communities.contains(&Community::BLACKHOLE);
    let mut relays = BTreeSet::new();
    for witness in incident.witnesses.iter().filter(counts).filter(is_tagged) {
        // Nothing makes a collector's peer put its own AS on the path.
        let peer = (!witness.source.is_first_hand()).then_some(witness.peer_asn);
        let handlers = peer.into_iter().chain(witness.route.path.asns());
        let mut strangers = handlers.filter(|&asn| !is_authorised(asn)).peekable();
        if strangers.peek().is_none() {
            return true;
        }
        // A vantage point's own AS may only pass the client's route on. But one alone may have forged it.
        if incident.offence == Offence::UNEXPECTED && strangers.all(|asn| asn == witness.peer_asn) {
            relays.insert(witness.peer_asn);
        }
    }
    relays.len() >= PEER_ASES_NEEDED
}

/// Whether we would have heard of it, had this vantage point of a public collector dropped the route.
fn is_unbroken(context: Context, witness: &Witness) -> bool {
    witness.last_seen >= context.data_plane.hears_since(&witness.vantage.collector)
        && !Feed::only_polls(&context.config().feeds, &witness.vantage.collector)
}

/// Whether all that is known of the attack dates from before a gap that no source will fill.
pub fn may_have_ended_unseen(context: Context, incident: &Incident) -> bool {
    let is_in_doubt = |witness: &Witness| {
        // Our routers and partners repeat what they hold, and an archive has all that a collector heard.
        !witness.source.is_first_hand()
            && witness.source != Source::Partner
            && !is_unbroken(context, witness)
            && !context.config().feeds.iter().any(|feed| feed.backfills(&witness.vantage.collector))
    };
    let mut carriers = incident.witnesses.iter().filter(|witness| witness.dropped_at.is_none());
    incident.vantage_points_now > 0 && carriers.all(is_in_doubt)
}

/// Why a person must decide, if one must. `running_since` is when this process started.
pub(super) fn doubt(context: Context, plan: &Plan, running_since: Timestamp) -> Option<Doubt> {
    let incident = plan.open_incident(context)?;
    if let Some(doubt) = doubt_about(context, plan, &plan.measures) {
        Some(doubt)
    } else if context.lacks_rpki() && !plan.measures.announcements.is_empty() {
        Some(Doubt::NoRpki)
    } else if !has_current_evidence(context, incident, running_since) {
        let max_age = context.safeguards().evidence_age;
        Some(Doubt::WeakEvidence { peer_ases_needed: PEER_ASES_NEEDED, max_age })
    } else {
        None
    }
}

/// Why `auto` may not take these measures for the plan, however good our sources are.
pub(super) fn doubt_about(context: Context, plan: &Plan, measures: &Measures) -> Option<Doubt> {
    let incident = plan.open_incident(context)?;
    let client = context.rules().client(&plan.client)?;
    // The other members could not tell our answer from the forgery, so their word would never end.
    let is_blamed_on_us = incident.mesh.as_ref().is_some_and(|help| help.grounds.is_some())
        && incident.offence.offender.is_some_and(|offender| context.config().is_our_asn(offender));
    if client.approval == Approval::Manual {
        Some(Doubt::ManualApproval)
    } else if let Some(doubt) = doubt_about_the_attack(context, incident, client) {
        Some(doubt)
    } else if is_blamed_on_us && !measures.announcements.is_empty() {
        Some(Doubt::BlamedOnUs)
    } else if measures.next_hop.is_some() && is_delegated(context.rules(), client, plan.prefix) {
        Some(Doubt::Delegated)
    } else {
        None
    }
}

/// Whether `auto` would fight this kind of incident, given current evidence.
pub fn is_beyond_doubt(context: Context, incident: &Incident, client: &Client) -> bool {
    doubt_about_the_attack(context, incident, client).is_none()
}

fn doubt_about_the_attack(context: Context, incident: &Incident, client: &Client) -> Option<Doubt> {
    let Offence { depth, cause, .. } = incident.offence;
    let is_beyond_the_neighbor = depth.is_none_or(|depth| depth >= 2);
    // An origin behind the client pages only because a third party is suspected.
    let is_behind_client = depth == Some(0) && !incident.evidence.suspects.is_empty();
    let is_inferred =
        is_beyond_the_neighbor || is_behind_client || incident.has_inferred_neighbor();
    // `mitigate_inferred` opts in to acting on these even as warnings. Most detours are harmless.
    let may_be_a_warning = is_beyond_the_neighbor && cause.is_none() && !incident.is_hearsay();
    let least_severity = if may_be_a_warning { Severity::Warning } else { Severity::Critical };

    if is_blackholed(context, incident) {
        Some(Doubt::Blackholed)
    } else if incident.ignored_until.is_some() {
        Some(Doubt::Ignored)
    } else if is_inferred && !client.mitigate_inferred {
        Some(Doubt::Inferred)
    } else if incident.severity < least_severity {
        Some(Doubt::NotCritical)
    } else {
        None
    }
}

fn is_recent(context: Context, witness: &Witness) -> bool {
    context.now.since(witness.last_seen) <= context.safeguards().evidence_age
}

/// One of our own sessions that carries the route now.
pub fn first_hand_witness<'a>(
    context: Context,
    incident: &'a Incident,
    running_since: Timestamp,
) -> Option<&'a Witness> {
    // A session vouches for a route until it withdraws it, however long that takes. But a
    // withdrawal may have been missed while we were not running.
    incident.witnesses.iter().find(|witness| {
        let is_current = is_recent(context, witness) || witness.last_seen >= running_since;
        witness.dropped_at.is_none() && witness.source.is_first_hand() && is_current
    })
}

pub fn has_current_evidence(
    context: Context,
    incident: &Incident,
    running_since: Timestamp,
) -> bool {
    let is_current = |witness: &&Witness| {
        let is_public = witness.dropped_at.is_none() && witness.source == Source::Collector;
        is_public && (is_recent(context, witness) || is_unbroken(context, witness))
    };
    let peer_ases = incident.witnesses.iter().filter(is_current).map(|witness| witness.peer_asn);
    incident.mesh.as_ref().is_some_and(|help| help.grounds.is_some())
        || first_hand_witness(context, incident, running_since).is_some()
        || BTreeSet::from_iter(peer_ases).len() >= PEER_ASES_NEEDED
}
