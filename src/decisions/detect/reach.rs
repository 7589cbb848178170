//! Measures how far an incident has come, from its witnesses and the RIB.

use std::collections::BTreeSet;

use super::audience::{WIDESPREAD, nearly_all};
use super::covering::is_dark;
use super::incident::{Incident, Witness};
use super::knowledge::Knowledge;
use super::rib::AdjRibIn;
use super::rulebook::Rulebook;
use super::severity::Reach;
use super::verdict::{Kind, Scope, Verdict};
use crate::route::{AsPath, Asn};

pub(super) struct Gauge<'a> {
    pub rib: &'a AdjRibIn,
    pub rulebook: &'a Rulebook,
    pub knowledge: &'a Knowledge,
}

fn carriers(incident: &Incident) -> impl Iterator<Item = &Witness> {
    incident.own_witnesses().filter(|witness| witness.dropped_at.is_none())
}

impl Gauge<'_> {
    /// Measures only what the incident's kind needs, since this runs for every offending route.
    pub fn measure(&self, verdict: &Verdict, incident: &Incident) -> Reach {
        let offence = incident.offence;
        if !offence.kind.is_attack() {
            return Reach::default();
        }
        let is_covering = verdict.scope() == Scope::Covering;
        // What one AS shows about its own links says little.
        let offender = offence.offender.filter(|_| offence.kind == Kind::Path);
        let mut peer_ases = BTreeSet::from_iter(carriers(incident).map(|it| it.peer_asn));
        peer_ases.retain(|&asn| Some(asn) != offender);
        // A few vantage points also all follow a client that fails over to a backup provider.
        let links = &self.knowledge.forgeries.learned;
        let needed = match offender {
            Some(offender) if links.has_given_transit(offender) => WIDESPREAD,
            _ => self.rib.audience.needed(verdict.prefix.family(), offender, &peer_ases),
        };
        let mut reach = Reach {
            peer_ases: peer_ases.len(),
            needed,
            is_first_hand: carriers(incident).any(|it| it.source.is_first_hand()),
            covers_dark_space: self.covers_dark_space(verdict),
            ..Reach::default()
        };
        let is_more_specific = !is_covering && !verdict.rule.allows_length_of(verdict.prefix);
        let may_have_third_party = match offence.kind {
            Kind::Origin => verdict.is_behind_client,
            Kind::Path => is_more_specific || offence.depth == Some(1),
            _ => is_more_specific,
        };
        if may_have_third_party && reach.peer_ases >= reach.needed {
            reach.third_party = self.third_party(verdict, incident);
        }
        if let (Kind::Leak, Some(leaker)) = (offence.kind, offence.offender) {
            reach.drawn = self.knowledge.moves.drawn(verdict.prefix, leaker);
            if reach.drawn >= reach.needed {
                reach.drawn_from = self.rib.peer_ases_reaching(verdict.prefix).max(reach.drawn);
            }
        }
        reach
    }

    /// The reach of a route that one vantage point of a public collector carries.
    pub fn suppose(&self, verdict: &Verdict, peer_asn: Asn) -> Reach {
        let offender = verdict.offence().and_then(|offence| offence.offender);
        let (audience, family) = (&self.rib.audience, verdict.prefix.family());
        Reach {
            peer_ases: usize::from(offender != Some(peer_asn)),
            needed: if audience.size(family) == 0 {
                WIDESPREAD
            } else {
                audience.widespread(family)
            },
            covers_dark_space: self.covers_dark_space(verdict),
            ..Reach::default()
        }
    }

    /// The AS nearest to the client, beyond its neighbour, that nearly all paths of the incident cross
    /// and the client's other routes do not.
    fn third_party(&self, verdict: &Verdict, incident: &Incident) -> Option<Asn> {
        let is_on_nearly_every_path = |&asn: &Asn| {
            let crosses = |it: &&Witness| it.peer_asn == asn || crosses(&it.route.path, asn);
            carriers(incident).filter(crosses).count() >= nearly_all(carriers(incident).count())
        };
        let usual = Vec::from_iter(self.rib.usual_paths(verdict.rule.client, verdict.prefix));
        let widespread = self.rib.audience.widespread(verdict.prefix.family());
        let has_baseline = usual.len() >= widespread;
        // An attacker can show itself on one path to the client's other routes beforehand.
        let is_usual = |asn: Asn| {
            let mut peers = usual.iter().filter(|(_, path)| crosses(path, asn)).map(|it| it.0);
            let Some(first) = peers.next() else { return false };
            !has_baseline || widespread < WIDESPREAD || peers.any(|peer| peer != first)
        };
        // No rule vouches for the neighbour, and no link is checked behind a foreign origin.
        let is_open = verdict.is_behind_client && verdict.has_open_first_hop() && has_baseline;
        let unlisted = verdict.neighbor().filter(|_| is_open);
        let strangers = unlisted.into_iter().chain(verdict.beyond_the_neighbor());
        let strangers = strangers.filter(|asn| !asn.is_reserved());
        let mut strangers = strangers.filter(is_on_nearly_every_path).filter(|&it| !is_usual(it));
        let nearest = strangers.next()?;
        // Where the neighbour's usual paths are not known, one such AS may just be its provider.
        let is_idle_backup = |neighbor: Asn| {
            verdict.rule.neighbors.listed().contains(&neighbor) && !is_usual(neighbor)
        };
        let is_comparable = has_baseline && !verdict.neighbor().is_some_and(is_idle_backup);
        (is_comparable || strangers.next().is_some()).then_some(nearest)
    }

    fn covers_dark_space(&self, verdict: &Verdict) -> bool {
        verdict.scope() == Scope::Covering
            && is_dark(verdict.rule.prefix, verdict.prefix, self.rulebook, self.rib)
    }
}

fn crosses(path: &AsPath, asn: Asn) -> bool {
    path.asns().any(|hop| hop == asn)
}
