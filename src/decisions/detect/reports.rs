//! What the other nodes of a cluster see of an incident. Their witnesses join ours, so the incident
//! opens here too, and goes on for as long as any node sees it. Their routes stay out of our RIB.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::incident::{Incident, IncidentKey, State, Witness};
use super::names::topic_of;
use super::pipeline::Pipeline;
use crate::route::{AsPath, Community, Prefix, Route, Timestamp, VantagePoint};

const MAX_WITNESSES: usize = 32;
const MAX_COMMUNITIES: usize = 16;
const MAX_HOPS: usize = 128;
const MAX_POLLUTED_ASES: usize = 200;

pub struct Report<'a> {
    pub node: &'a Arc<str>,
    pub incident: &'a Incident,
    /// `None` if the node does not run. What it heard in an earlier run stands until we know better.
    pub running_since: Option<Timestamp>,
}

impl Incident {
    /// What we tell the other nodes: our own witnesses, cut to a bounded size. `None` if we have none.
    pub fn report(&self) -> Option<Incident> {
        let is_short = |path: &AsPath| path.hops().len().max(path.asns().count()) <= MAX_HOPS;
        let mut own = Vec::from_iter(self.own_witnesses().filter(|it| !it.is_relayed));
        own.sort_by_key(|it| (it.path_ids.is_empty(), !it.source.is_first_hand()));
        let mut witnesses = Vec::from_iter(own.into_iter().take(MAX_WITNESSES).map(|witness| {
            let tags = &witness.route.communities;
            let others = tags.iter().copied().filter(|&it| it != Community::BLACKHOLE);
            let blackhole = tags.contains(&Community::BLACKHOLE).then_some(Community::BLACKHOLE);
            let communities = blackhole.into_iter().chain(others).take(MAX_COMMUNITIES).collect();
            let path = Some(&witness.route.path).filter(|it| is_short(it)).cloned();
            // Without its path, the tag would pass for the client's own.
            let communities = if path.is_some() { communities } else { Box::default() };
            let route = Route {
                path: path.unwrap_or_default(),
                communities,
                next_hop: None,
                ..*witness.route
            };
            let dropped_at = witness
                .path_ids
                .is_empty()
                .then(|| witness.dropped_at.unwrap_or(witness.last_seen));
            Witness { route: Arc::new(route), heard_by: Vec::new(), dropped_at, ..witness.clone() }
        }));
        witnesses.first().filter(|_| !self.is_hearsay())?;
        witnesses.sort_by(|one, other| one.vantage.cmp(&other.vantage));
        let mut report =
            Incident { witnesses, acknowledged: None, mesh: None, ..self.without_witnesses() };
        let evidence = &mut report.evidence;
        evidence.sample_paths.retain(is_short);
        evidence.polluted_ases =
            evidence.polluted_ases.iter().copied().take(MAX_POLLUTED_ASES).collect();
        Some(report)
    }
}

impl Pipeline {
    /// Takes all reports on one incident, in place of the earlier ones.
    pub fn merge_reports(&mut self, key: IncidentKey, reports: &[Report]) {
        let ending = self.tracker.names.endings.get(&topic_of(key));
        let mut heard = BTreeMap::<&VantagePoint, Witness>::new();
        let mut worst: Option<&Incident> = None;
        for &Report { node, incident, running_since } in reports {
            let ended = ending.filter(|ending| ending.id == incident.id);
            let was_decided = ended.is_some_and(|it| {
                it.is_binding() || it.reason.is_some_and(|it| it.is_new_verdict())
            });
            if was_decided || !self.concerns_a_client(incident) {
                continue;
            }
            let is_current = |it: &&Witness| {
                running_since.is_some_and(|since| it.last_seen >= since)
                    || ended.is_none() && !self.knows_better(key.0, it)
            };
            let carriers = incident.witnesses.iter().filter(|it| !it.path_ids.is_empty());
            let mut goes_on =
                incident.state == State::Masked && running_since.is_some() && ended.is_none();
            for witness in carriers.filter(is_current).take(MAX_WITNESSES) {
                let blank = || Witness { heard_by: Vec::new(), ..witness.clone() };
                heard.entry(&witness.vantage).or_insert_with(blank).heard_by.push(node.clone());
                goes_on = true;
            }
            if goes_on && worst.is_none_or(|worst| worst.severity < incident.severity) {
                worst = Some(incident);
            }
        }
        self.tracker.merge(key, heard.into_values().collect(), worst, &self.rulebook);
    }

    /// Whatever etcd holds, an incident is only ever about a configured client.
    fn concerns_a_client(&self, incident: &Incident) -> bool {
        let mut rules = self.rulebook.rules_for(incident.configured_prefix);
        !incident.id.is_empty()
            && !incident.offence.is_standing()
            && rules.any(|rule| rule.client.name == incident.client)
    }

    /// Whether we hear this vantage point ourselves, and so would know if it still had the route.
    fn knows_better(&self, prefix: Prefix, witness: &Witness) -> bool {
        let Some(id) = self.rib.id_of(&witness.vantage) else { return false };
        let has_news = || self.rib.paths(prefix, id).iter().any(|it| it.time >= witness.last_seen);
        !self.rib.vantage(id).is_down && (witness.source.is_first_hand() || has_news())
    }
}
