//! What is known beyond the configuration, and how that changes a verdict.

use std::sync::Arc;

use super::detour::Moves;
use super::forgery::Forgeries;
use super::leak::LeakDetector;
use super::new_aggregates::NewAggregates;
use super::verdict::{Cause, Confidence, Finding, Kind, Offence, Scope, Verdict};
use crate::config::Topology;
use crate::route::{Asn, Route, Severity, Source};
use crate::rpki::{Snapshot, Table, Validity};
use crate::topology::{Aggregates, Link};

#[derive(Debug, Default)]
pub(super) struct Knowledge {
    pub forgeries: Forgeries,
    pub moves: Moves,
    pub aggregates: Aggregates,
    pub new_aggregates: NewAggregates,
    snapshot: Option<Snapshot>,
    /// The last table, once it has expired. Origins that it vouched for stay trusted, or the loss
    /// of a source would turn them all into hijackers.
    pub lapsed_table: Option<Arc<Table>>,
}

impl Knowledge {
    pub fn table(&self) -> Option<&Arc<Table>> {
        self.snapshot.as_ref().map(|snapshot| &snapshot.table)
    }

    /// The table, even if it has expired.
    pub fn latest_table(&self) -> Option<&Arc<Table>> {
        self.table().or(self.lapsed_table.as_ref())
    }

    pub fn snapshot(&self) -> Option<&Snapshot> {
        self.snapshot.as_ref()
    }

    pub fn set_snapshot(&mut self, snapshot: Option<Snapshot>) {
        let before = std::mem::replace(&mut self.snapshot, snapshot);
        if self.snapshot.is_some() {
            self.lapsed_table = None;
        } else if let Some(before) = before {
            self.lapsed_table = Some(before.table);
        }
    }

    /// Takes the rules' verdict further: forged links, then leaks and detours, then the RPKI.
    pub fn examine(
        &self,
        verdict: &mut Verdict,
        route: &Route,
        source: Source,
        settings: &Topology,
    ) {
        if verdict.has_clean_path() {
            let looks_for_forgery = settings.learn && verdict.rule.is_examined;
            let forged =
                if looks_for_forgery { self.forgeries.accused_link(verdict) } else { None };
            let unblamed = forged.map(|_| verdict.clone());
            if let Some(forged) = forged {
                self.blame_link(verdict, forged, settings);
            }
            match unblamed {
                None => self.look_for_leak(verdict, route),
                // A leak often brings a new link to light, and says more than that link does.
                Some(mut leaked) if verdict.confidence == Confidence::Low => {
                    self.look_for_leak(&mut leaked, route);
                    // An attacker can make its path look like a leak, which would page later.
                    let pages_at_once = verdict.first_severity() == Some(Severity::Critical);
                    if !leaked.has_clean_path() && (leaked.is_proved || !pages_at_once) {
                        *verdict = leaked;
                    }
                }
                Some(_) => {}
            }
        }
        if verdict.finding == Finding::Allowed {
            self.moves.examine(verdict, &self.forgeries);
        }
        if verdict.is_behind_client {
            // What stands behind the client may be new too, and must not shield the forger.
            let is_stranger = |&asn: &Asn| {
                let listed = [verdict.rule.origins, verdict.rule.neighbors];
                verdict.beyond_the_client().any(|it| it == asn)
                    && listed.iter().all(|it| !it.listed().contains(&asn))
            };
            let claimants = self.forgeries.suspect_links(verdict).map(|(_, link)| link.to);
            verdict.suspects = claimants.filter(is_stranger).take(1).collect();
        }
        if verdict.offence() == Some(Offence::MISCONFIGURATION)
            && let Some((_, link)) = self.forgeries.suspect_link(verdict)
        {
            let offence = Offence { offender: Some(link.to), ..Offence::MISCONFIGURATION };
            let reason = format!("No link between {} and {} is known.", link.from, link.to);
            verdict.infer(offence, Confidence::Medium, vec![reason]);
        }
        self.consult_roas(verdict, source);
    }

    /// As [`Knowledge::examine`], supposing that enough vantage points carry the route.
    pub fn examine_as_if_widespread(
        &self,
        verdict: &mut Verdict,
        route: &Route,
        settings: &Topology,
    ) {
        if verdict.has_clean_path()
            && verdict.rule.is_examined
            && let Some(forged) = self.forgeries.suspect_link(verdict)
        {
            self.blame_link(verdict, forged, settings);
        }
        self.examine(verdict, route, Source::Collector, settings);
        verdict.rpki = self.table().map(|it| it.validate(verdict.prefix, verdict.path.origin()));
    }

    pub fn blame_link(
        &self,
        verdict: &mut Verdict,
        (offence, link): (Offence, Link),
        settings: &Topology,
    ) {
        let (mut confidence, mut reasons) = self.forgeries.confidence_in(link, settings);
        let Link { from, to } = link;
        match self.table().and_then(|table| table.aspas.is_provider(from, to)) {
            Some(true) => return,
            Some(false) => {
                reasons.push(format!("The ASPA of {from} does not list {to} as a provider."));
                confidence = confidence.raised();
            }
            None => {}
        }
        // At depth 1, high confidence is kept for what a rule forbids.
        let most = if offence.depth == Some(1) { Confidence::Medium } else { Confidence::High };
        verdict.infer(offence, confidence.min(most), reasons);
    }

    fn look_for_leak(&self, verdict: &mut Verdict, route: &Route) {
        let detector = LeakDetector {
            aspas: self.table().map(|table| &table.aspas).filter(|aspas| !aspas.is_empty()),
            relationships: self.forgeries.relationships.as_deref(),
        };
        if (verdict.rule.is_examined || verdict.rule.no_export)
            && let Some(leak) = detector.find_leak(verdict, route.otc)
        {
            verdict.infer(Offence::leak(leak.leaker), leak.confidence, vec![leak.reason]);
            verdict.is_proved = leak.is_proved;
        }
    }

    fn consult_roas(&self, verdict: &mut Verdict, source: Source) {
        let Some(table) = self.latest_table() else { return };
        let (prefix, origin) = (verdict.prefix, verdict.path.origin());
        let is_foreign = verdict.offence().is_some_and(|offence| offence.kind == Kind::Origin)
            && !verdict.poses_as_us;
        match table.validity(prefix, origin) {
            Validity::Valid if is_foreign && verdict.scope() != Scope::Squat => {
                if verdict.rule.client.trust_rpki {
                    verdict.finding = Finding::Trusted;
                } else if self.snapshot.is_some() {
                    verdict.confidence = Confidence::Medium;
                }
            }
            // Inside a network, and towards its providers, more-specifics are used that no ROA
            // is meant to allow.
            Validity::Invalid
                if verdict.finding == Finding::Allowed
                    && verdict.rule.is_examined
                    && self.snapshot.is_some()
                    && (!source.is_first_hand() || prefix == verdict.rule.prefix) =>
            {
                verdict.finding = Finding::Offence(Offence::rpki(Cause::Invalid));
            }
            _ => {}
        }
        if verdict.offence().is_some() {
            verdict.rpki = self.table().map(|table| table.validate(prefix, origin));
        }
    }
}
