//! Whether what is known of an incident is enough to act without a person.

use std::collections::BTreeSet;

use super::context::Context;
use super::plan::Plan;
use super::planner::is_delegated;
use crate::config::Approval;
use crate::detect::{Incident, Offence, Witness};
use crate::route::{Community, Source, Timestamp, format_duration};

const PEER_ASES_NEEDED: usize = 2;

/// A route that only raised a warning still leads to the client.
pub(super) fn is_attack(offence: Option<Offence>) -> bool {
    offence.is_some_and(|offence| offence.kind.is_attack())
}

/// Somebody is dropping this traffic on purpose, probably under a flood.
pub(super) fn is_blackholed(incident: &Incident) -> bool {
    let is_present =
        |seen: &&Witness| seen.dropped_at.is_none() || incident.vantage_points_now == 0;
    let mut present = incident.witnesses.iter().filter(is_present);
    present.any(|seen| seen.route.communities.contains(&Community::BLACKHOLE))
}

impl Context<'_> {
    /// Why a person must decide, if one must. What was heard before `running_since` was restored.
    pub(super) fn doubt(&self, plan: &Plan, running_since: Timestamp) -> Option<String> {
        let incident = self.incident_of(plan)?;
        let client = self.engine.rulebook().client(&plan.client)?;
        let most_age = self.engine.rulebook().config().mitigation.evidence_age;
        let is_recent = |seen: &&Witness| self.now.since(seen.last_seen) <= most_age;
        let carriers = incident.witnesses.iter().filter(|seen| seen.dropped_at.is_none());
        // A session that has not withdrawn the route still vouches for it, however long ago.
        let is_first_hand = carriers.clone().any(|seen| {
            seen.source.is_first_hand() && (is_recent(&seen) || seen.last_seen >= running_since)
        });
        let live = carriers.filter(|seen| seen.source == Source::Collector).filter(is_recent);
        let peer_ases: BTreeSet<_> = live.map(|seen| seen.peer_asn).collect();
        let is_inferred = incident.offence.depth.is_none_or(|depth| depth >= 2);

        Some(if client.approval == Approval::Manual {
            "The client's plans need approval.".into()
        } else if is_blackholed(incident) {
            "The route is tagged BLACKHOLE, and is never fought without approval.".into()
        } else if incident.ignored_until.is_some() {
            "The incident is ignored, so the plan needs approval.".into()
        } else if is_inferred && !client.mitigate_inferred {
            "The incident rests on inference, so the plan needs approval.".into()
        } else if plan.measures.next_hop.is_some()
            && is_delegated(self.engine.rulebook(), client, plan.prefix)
        {
            "A rule delegates the prefix to another origin, which the client's next hop may not \
             reach, so the plan needs approval."
                .into()
        } else if self.lacks_rpki() && !plan.measures.announcements.is_empty() {
            "No RPKI source has answered, so the plan needs approval.".into()
        } else if !is_first_hand && peer_ases.len() < PEER_ASES_NEEDED {
            format!(
                "The evidence is too weak to act without approval. That takes one of our own \
                 sessions, or {PEER_ASES_NEEDED} peer ASes of a public feed within {}.",
                format_duration(most_age)
            )
        } else {
            return None;
        })
    }
}
