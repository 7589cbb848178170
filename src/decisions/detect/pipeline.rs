//! The way of one route: judged by the rules and by what else is known, counted towards its
//! incident, and put into the RIB. Each call here deals with one prefix.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::allies::is_an_allys;
use super::budget::{Budget, Progress};
use super::census::Census;
use super::covering;
use super::detour::{Move, Moves};
use super::exceptions::Exceptions;
use super::incident::{EndReason, Incident, IncidentKey, State, Witness};
use super::knowledge::Knowledge;
use super::own::OwnRoutes;
use super::path_filter::PathFilter;
use super::reach::Gauge;
use super::rib::{AdjRibIn, Flush, PathEntry, VantageId};
use super::rulebook::Rulebook;
use super::tracker::Tracker;
use super::twins::{Candidate, Twins};
use super::verdict::{Cause, Finding, Kind, Offence, Scope, Verdict};
use super::visibility::{self, Visibility};
use super::withdrawn::Withdrawn;
use crate::route::{Prefix, Source};

/// Added to the time of a remembered withdrawal, so that it outdates the message that it came from,
/// should that be read again.
const AN_INSTANT: Duration = Duration::from_micros(1);

/// Sightings that changed nothing, by cause.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Disregarded {
    /// Something newer was already known.
    pub outdated: u64,
    /// Too many vantage points, or paths of one of them to one prefix. These went unjudged.
    pub over_limit: u64,
    /// Offending, but beyond `limits.incidents_per_client`.
    pub over_cap: u64,
    /// Judged and no incident, but beyond `limits.remembered_prefixes`.
    pub not_remembered: u64,
}

/// Why a path entry is being judged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Trigger {
    /// The vantage point changed it. If that ends an incident, this is the reason.
    Sighting(EndReason),
    /// It is as it was, and something that its verdict rests on has changed.
    Review,
}

#[derive(Debug)]
pub(super) struct Pipeline {
    pub rulebook: Arc<Rulebook>,
    pub rib: AdjRibIn,
    pub tracker: Tracker,
    pub own: OwnRoutes,
    pub twins: Twins,
    pub exceptions: Exceptions,
    pub knowledge: Knowledge,
    pub visibility: Visibility,
    withdrawn: Withdrawn,
    pub census: Census,
    pub disregarded: Disregarded,
}

impl Pipeline {
    pub fn new(rulebook: Arc<Rulebook>) -> Pipeline {
        Pipeline {
            rulebook,
            rib: AdjRibIn::default(),
            tracker: Tracker::default(),
            own: OwnRoutes::default(),
            twins: Twins::default(),
            exceptions: Exceptions::default(),
            knowledge: Knowledge::default(),
            visibility: Visibility::default(),
            withdrawn: Withdrawn::default(),
            census: Census::default(),
            disregarded: Disregarded::default(),
        }
    }

    /// Takes an announcement or a withdrawal.
    pub fn receive(&mut self, prefix: Prefix, new: PathEntry) {
        let vantage = new.vantage;
        if let Some(flush) = self.rib.vantage(vantage).pending_flush {
            self.flush(prefix, vantage, flush);
        }
        let old = self.rib.paths(prefix, vantage).iter().find(|old| old.path_id == new.path_id);
        let is_outdated = new.time < self.rib.vantage(vantage).flushed_before
            || old.is_some_and(|old| old.outdates(&new));
        if is_outdated {
            self.disregarded.outdated += 1;
            return;
        }
        let was_genuine = old.is_some_and(visibility::is_genuine);
        let offence = old.and_then(|old| old.offence);
        if let Some(old) = old.filter(|old| old.route.is_some() && new.route.is_none()) {
            self.withdrawn.add(prefix, old.clone(), new.time);
        }
        if old.is_none() {
            self.census.note_newcomer(prefix, &self.tracker);
        }
        if old.is_none() && !self.rib.make_room_for_path(prefix, vantage) {
            self.disregarded.over_limit += 1;
            return;
        }
        let reason = if new.route.is_some() { EndReason::Replaced } else { EndReason::Withdrawn };
        let stays_visible = was_genuine && new.has_sound_route();
        let is_kept = self.apply(prefix, PathEntry { offence, ..new }, Trigger::Sighting(reason));
        if stays_visible && is_kept {
            return;
        }

        let paths = self.rib.paths(prefix, vantage);
        if !was_genuine && paths.iter().any(visibility::is_genuine) {
            self.visibility.regain(prefix, vantage, &self.rib, &self.rulebook, &mut self.tracker);
        } else if was_genuine && !paths.iter().any(PathEntry::has_sound_route) {
            self.visibility.lose(prefix, vantage, &self.rib, &self.rulebook, &mut self.tracker);
            self.rejudge_covering(prefix);
        }
    }

    /// A covering announcement takes the traffic of a prefix that nobody carries any more.
    fn rejudge_covering(&mut self, prefix: Prefix) {
        let is_foreign = |&outer: &Prefix| self.rulebook.longest_configured(outer).is_none();
        let covering = Vec::from_iter(self.rib.prefixes_covering(prefix).filter(is_foreign));
        if !covering.is_empty() && self.rib.is_withdrawn(prefix) {
            covering.into_iter().for_each(|outer| self.rejudge(outer));
        }
    }

    /// Withdraws those of a vantage point's routes to one prefix that the flush removes.
    pub fn flush(&mut self, prefix: Prefix, vantage: VantageId, flush: Flush) {
        let reason = if flush.is_peer_down { EndReason::PeerDown } else { EndReason::Withdrawn };
        for entry in self.rib.paths(prefix, vantage).to_vec() {
            if entry.route.is_none() {
                continue;
            }
            if flush.removes(&entry) {
                let withdrawal = PathEntry { route: None, time: flush.time, ..entry };
                self.apply(prefix, withdrawal, Trigger::Sighting(reason));
            } else {
                self.rib.vantage_mut(vantage).has_routes = true;
            }
        }
    }

    /// Judges the routes to a prefix again, after something that verdicts rest on has changed.
    /// The incidents that this leaves without a route end at the next `Tracker::end_overdue`.
    pub fn rejudge(&mut self, prefix: Prefix) {
        for entry in self.rib.entries(prefix).to_vec() {
            if !self.rib.vantage(entry.vantage).is_about_to_flush(&entry) {
                self.apply(prefix, entry, Trigger::Review);
            }
        }
        let settings = &self.rulebook.config().topology;
        let context = self.tracker.context(&self.rulebook, &self.rib);
        let mut verdicts = Vec::new();
        for (vantage, entry, route) in self.rib.routes(prefix) {
            if let Some(offence) = entry.offence
                && let Some(verdict) =
                    self.rulebook.judge(prefix, route, entry.source, vantage.peer_asn)
                && let Some(mut verdict) = covering::examine(verdict, context, &self.knowledge)
            {
                self.knowledge.examine(&mut verdict, route, entry.source, settings);
                verdicts.push((offence, verdict));
            }
        }
        // Each incident is described by the route that gives the highest confidence.
        verdicts.sort_by_key(|(offence, verdict)| (*offence, Reverse(verdict.confidence)));
        verdicts.dedup_by_key(|(offence, _)| *offence);
        for (offence, verdict) in verdicts {
            self.tracker.redescribe((prefix, offence), &verdict, &self.rulebook);
        }
    }

    /// Judges `entry` and stores it. On the way in, its `offence` is what it has counted towards.
    /// False if the RIB does not keep it.
    fn apply(&mut self, prefix: Prefix, mut entry: PathEntry, trigger: Trigger) -> bool {
        let is_fresh = trigger != Trigger::Review;
        let now = self.tracker.now;
        let config = self.rulebook.config();
        let vantage = self.rib.vantage(entry.vantage);
        let cases = self.tracker.cases();

        let mut verdict = None;
        let (mut has_accused, mut is_twins_news) = (false, false);
        if let Some(route) = &entry.route {
            verdict = self.rulebook.judge(prefix, route, entry.source, vantage.peer_asn);
            if let Some(found) = verdict.take_if(|it| it.scope() == Scope::Covering) {
                let context = self.tracker.context(&self.rulebook, &self.rib);
                let is_history = entry.source == Source::Table || self.tracker.is_muted;
                verdict = covering::receive(found, is_history, context, &mut self.knowledge, now);
            }
            if let Some(verdict) = &mut verdict {
                if self.own.is_ours(verdict, &entry, config, now, is_fresh)
                    || is_an_allys(verdict, cases, config)
                {
                    verdict.finding = Finding::Mitigation;
                }
                let candidate =
                    Candidate { verdict, entry: &entry, route, peer_asn: vantage.peer_asn };
                if self.twins.recognises(&candidate, self.tracker.cases(), config, now) {
                    // Other vantage points may have shown it before there were grounds.
                    is_twins_news = is_fresh
                        && self
                            .rib
                            .entries(prefix)
                            .iter()
                            .any(|it| it.offence == verdict.offence());
                    verdict.finding = Finding::Mitigation;
                }
                let settings = &config.topology;
                if is_fresh && settings.learn && verdict.has_clean_path() {
                    let forgeries = &mut self.knowledge.forgeries;
                    has_accused = forgeries.check_links(verdict, &entry, &self.rib, settings, now);
                }
                self.knowledge.examine(verdict, route, entry.source, settings);
                if is_fresh && entry.source != Source::Table && !self.tracker.is_muted {
                    has_accused |= note_move(
                        verdict,
                        &entry,
                        &self.rib,
                        &self.withdrawn,
                        &mut self.knowledge.moves,
                    );
                }
            }
        }
        // Outside the clients' space, an allowed route is none of our business.
        verdict.take_if(|verdict| {
            self.exceptions.apply(verdict, &self.rulebook)
                && self.rulebook.longest_configured(prefix).is_none()
        });
        entry.is_mitigation = verdict.as_ref().is_some_and(|it| it.finding == Finding::Mitigation);

        let previous = entry.offence.take();
        if let Some(verdict) = &verdict
            && let Some(offence) = verdict.offence()
        {
            let gauge =
                Gauge { rib: &self.rib, rulebook: &self.rulebook, knowledge: &self.knowledge };
            let is_new = self.tracker.cases().get_own((prefix, offence)).is_none();
            let was_resolved = is_new && previous == Some(offence);
            if was_resolved && !is_fresh {
                entry.offence = Some(offence);
            } else if self.tracker.add_route(verdict, offence, vantage, &entry, &gauge) {
                entry.offence = Some(offence);
                // The routes that a resolve has left join the new incident.
                let mut others = self.rib.entries(prefix).iter();
                has_accused |= is_new && others.any(|other| other.offence == Some(offence));
            } else if is_fresh {
                self.disregarded.over_cap += 1;
            }
        }
        if let Some(previous) = previous
            && entry.offence != Some(previous)
        {
            let (time, reason) = match trigger {
                Trigger::Sighting(reason) => (entry.time, reason),
                Trigger::Review => (now, reason_after_review(previous, entry.offence)),
            };
            self.tracker.remove_route((prefix, previous), vantage, entry.path_id, time, reason);
        }

        let is_watched = verdict.is_some() || self.rulebook.longest_configured(prefix).is_some();
        let is_kept = is_watched && (entry.offence.is_some() || self.has_room_for(prefix, &entry));
        if is_kept {
            self.rib.put(prefix, entry);
        } else {
            self.disregarded.not_remembered += u64::from(is_watched);
            self.rib.remove(prefix, entry.vantage, entry.path_id);
        }
        if has_accused || is_twins_news {
            self.rejudge(prefix);
            self.tracker.end_overdue();
        }
        is_kept
    }

    /// Offending routes may take the RIB over its limit. Then their withdrawals are forgotten.
    fn has_room_for(&self, prefix: Prefix, entry: &PathEntry) -> bool {
        let room = self.rulebook.config().limits.remembered_prefixes;
        let room = room.saturating_add(self.rulebook.prefix_count());
        self.rib.prefix_count() < room
            || entry.route.is_some() && self.rib.contains(prefix)
            || self.rulebook.is_configured(prefix)
    }

    /// Completes [`Pipeline::rejudge`] for the cases of the prefix that have no route in the RIB.
    pub fn review_quiet_cases(&mut self, prefix: Prefix) {
        let carried: BTreeSet<Offence> =
            self.rib.routes(prefix).filter_map(|(_, entry, _)| entry.offence).collect();
        let mut quiet = Vec::new();
        for case in self.tracker.cases().of_prefix(prefix) {
            if !carried.contains(&case.incident.key().1) {
                quiet.push((case.incident.key(), self.is_masked_and_allowed(&case.incident)));
            }
        }
        for (key, must_end) in quiet {
            if must_end {
                self.tracker.end(key, EndReason::Allowed);
            } else {
                self.tracker.mark_description_stale(key);
            }
        }
    }

    /// Nobody shows us a masked incident's routes, so the last ones that were seen are judged.
    fn is_masked_and_allowed(&self, incident: &Incident) -> bool {
        let is_allowed = |witness: &Witness| {
            let Witness { route, source, peer_asn, .. } = witness;
            let verdict = self.rulebook.judge(incident.prefix, route, *source, *peer_asn);
            verdict.is_none_or(|verdict| verdict.offence().is_none())
        };
        incident.state == State::Masked
            && incident.rests_on_rules()
            && incident.own_witnesses().next().is_some()
            && incident.own_witnesses().all(is_allowed)
    }

    pub fn check_visibility(&mut self, budget: &mut Budget) -> Progress {
        let table = self.knowledge.table().map(|table| &**table);
        self.visibility.check(&self.rib, &self.rulebook, table, &mut self.tracker, budget)
    }

    /// Ends an incident. If a person does, its routes stay in sight with their offence, since a
    /// person's word withdraws nothing. Otherwise they are taken as withdrawn.
    pub fn resolve(&mut self, (prefix, offence): IncidentKey, reason: EndReason) {
        self.tracker.end((prefix, offence), reason);
        for mut entry in self.rib.entries(prefix).to_vec() {
            if entry.offence == Some(offence) {
                entry.time = entry.time + AN_INSTANT;
                if reason != EndReason::Resolved {
                    (entry.route, entry.offence) = (None, None);
                }
                self.rib.put(prefix, entry);
            }
        }
    }

    /// Takes back a stored incident, with what its witnesses last said.
    pub fn restore(&mut self, incident: Incident) {
        for witness in incident.own_witnesses().filter(|witness| !witness.is_relayed) {
            if !incident.rests_on_rules() {
                let forgeries = &mut self.knowledge.forgeries;
                forgeries.accuse_link_of(incident.key(), &witness.route.path, self.tracker.now);
            }
            self.restore_witness(&incident, witness);
        }
        if let Offence { cause: Some(Cause::Detour), offender: Some(leaker), .. } = incident.offence
            && incident.state != State::Ended
        {
            let suspects = &incident.evidence.suspects;
            self.knowledge.moves.restore(incident.prefix, leaker, suspects, incident.first_seen);
        }
        if let (Scope::Covering, Some(offender)) = (incident.scope, incident.offence.offender) {
            self.knowledge.new_aggregates.note(incident.prefix, offender, self.tracker.now);
        }
        self.tracker.restore(incident, &self.rulebook);
    }

    fn restore_witness(&mut self, incident: &Incident, witness: &Witness) {
        let Some(vantage) = self.rib.identify(None, &witness.vantage, witness.peer_asn) else {
            return;
        };
        let prefix = incident.prefix;
        let withdrawal = PathEntry {
            vantage,
            path_id: 0,
            time: witness.dropped_at.unwrap_or(witness.last_seen) + AN_INSTANT,
            source: witness.source,
            route: None,
            offence: None,
            is_mitigation: false,
            path_filter: PathFilter::ANY,
        };
        let is_carried = witness.dropped_at.is_none() && incident.state != State::Ended;
        if is_carried {
            for &path_id in &witness.path_ids {
                let route = Some(witness.route.clone());
                let offence = Some(incident.key().1);
                let time = witness.last_seen;
                self.rib.put(prefix, PathEntry { path_id, time, route, offence, ..withdrawal });
            }
        } else if self.rib.paths(prefix, vantage).iter().all(|entry| entry.route.is_none()) {
            self.rib.put(prefix, withdrawal);
        }
    }
}

/// Counts a vantage point that leaves another route for this one. True if that makes a detour.
fn note_move(
    verdict: &Verdict,
    entry: &PathEntry,
    rib: &AdjRibIn,
    withdrawn: &Withdrawn,
    moves: &mut Moves,
) -> bool {
    let leaker = match verdict.finding {
        Finding::Offence(Offence { kind: Kind::Leak, offender, .. }) => offender,
        Finding::Allowed if verdict.rule.is_examined => None,
        _ => return false,
    };
    let (prefix, vantage) = (verdict.prefix, entry.vantage);
    let carried = rib.paths(prefix, vantage).iter().find_map(|old| old.route.as_ref());
    let before = carried
        .or_else(|| withdrawn.get(prefix, vantage, entry.time)?.route.as_ref())
        .or_else(|| rib.route_towards(prefix, vantage));
    let Some(before) = before else { return false };
    let peer_asn = rib.vantage(vantage).peer_asn;
    let step = Move { verdict, from: &before.path, peer_asn, time: entry.time };
    match leaker {
        Some(leaker) => {
            moves.note_leak(leaker, &step);
            false
        }
        None => moves.note(&step, rib, withdrawn),
    }
}

/// Why a route that has not changed no longer counts towards the offence `previous`.
fn reason_after_review(previous: Offence, current: Option<Offence>) -> EndReason {
    if current.is_some_and(|offence| offence.kind.is_attack()) {
        EndReason::Reclassified
    } else if previous.kind == Kind::Rpki {
        EndReason::Cleared
    } else {
        EndReason::Allowed
    }
}
