//! The one engine behind `replay` and `run`.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use super::explain::Explanation;
use super::incident::{Acknowledgement, EndReason, Incident, State};
use super::knowledge::Knowledge;
use super::own::{OwnRoute, OwnRoutes};
use super::rib::{AdjRibIn, PathEntry, VantageId};
use super::rulebook::Rulebook;
use super::tracker::{Changes, Flood, Tracker};
use super::verdict::{Finding, Kind};
use super::visibility::{self, Visibility};
use crate::route::{AsPath, Asn, Change, Nlri, Prefix, Route, Sighting, Source, Timestamp};

mod informed;
mod restore;

/// How long a withdrawal is remembered: well past the eight hours between two RIS tables.
pub const WITHDRAWAL_MEMORY: Duration = Duration::from_secs(24 * 3600);
/// Lets what we remember outdate the very message that it came from, should that be read again.
const AN_INSTANT: Duration = Duration::from_micros(1);
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);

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

pub struct Engine {
    rulebook: Arc<Rulebook>,
    rib: AdjRibIn,
    tracker: Tracker,
    own: OwnRoutes,
    knowledge: Knowledge,
    visibility: Visibility,
    report_from: Timestamp,
    pruned_at: Timestamp,
    disregarded: Disregarded,
}

impl Engine {
    pub fn new(rulebook: Arc<Rulebook>) -> Engine {
        Engine {
            rulebook,
            rib: AdjRibIn::default(),
            tracker: Tracker::default(),
            own: OwnRoutes::default(),
            knowledge: Knowledge::default(),
            visibility: Visibility::default(),
            report_from: Timestamp::EPOCH,
            pruned_at: Timestamp::EPOCH,
            disregarded: Disregarded::default(),
        }
    }

    /// Until then sightings only build up state. What is still carried then is reported.
    pub fn report_from(&mut self, time: Timestamp) {
        self.report_from = time;
        self.tracker.is_muted = true;
    }

    pub fn rulebook(&self) -> &Arc<Rulebook> {
        &self.rulebook
    }

    pub fn rib(&self) -> &AdjRibIn {
        &self.rib
    }

    pub fn disregarded(&self) -> Disregarded {
        self.disregarded
    }

    /// Those that have not ended, in no order.
    pub fn incidents(&self) -> impl Iterator<Item = &Incident> {
        self.tracker.incidents()
    }

    /// Those of [`Engine::incidents`] that nobody has chosen to ignore.
    pub fn alarming_incidents(&self) -> impl Iterator<Item = &Incident> {
        self.incidents().filter(|incident| incident.ignored_until.is_none())
    }

    pub fn incident(&self, id: &str) -> Option<&Incident> {
        self.tracker.incident(id)
    }

    pub fn floods(&self) -> impl Iterator<Item = &Flood> {
        self.tracker.floods.values()
    }

    /// Whether an incident opened, escalated or ended.
    pub fn has_events(&self) -> bool {
        self.tracker.has_events()
    }

    pub fn has_changes(&self) -> bool {
        self.tracker.has_changes()
    }

    pub fn take_changes(&mut self) -> Changes {
        self.tracker.take_changes()
    }

    /// Tells the time: the wall clock's when live, the data's in a replay.
    pub fn advance(&mut self, now: Timestamp) {
        if now == self.tracker.now {
            return;
        }
        self.tracker.now = now;
        if self.tracker.is_muted && now >= self.report_from {
            self.tracker.is_muted = false;
            self.knowledge.forgeries.end_history();
            self.tracker.review_all();
        }
        self.assess_readiness();
        let table = self.knowledge.table().map(|table| &**table);
        self.visibility.check(&self.rib, &self.rulebook, table, &mut self.tracker);
        self.tracker.expire_ignores();
        for prefix in self.own.expire(now) {
            self.rejudge([prefix]);
        }
        self.tracker.end_overdue();
        if !self.tracker.floods.is_empty() {
            self.readmit_flooded();
        }
        if now.distance(self.pruned_at) >= PRUNE_INTERVAL {
            self.pruned_at = now;
            let horizon = now - WITHDRAWAL_MEMORY;
            for prefix in self.rib.prefixes() {
                self.rib.retain(prefix, |held| held.route.is_some() || held.time >= horizon);
            }
            self.visibility.prune(&self.tracker);
            self.knowledge.forgeries.age(&self.rib, &self.rulebook.config().topology, now);
        }
    }

    pub fn observe(&mut self, sighting: &Sighting) {
        let Sighting { time, source, node, peer_asn, .. } = *sighting;
        if let Change::Path(path) = &sighting.change {
            return self.learn_from(path, sighting);
        }
        let Some(vantage) = self.rib.identify(&sighting.vantage, peer_asn) else {
            self.disregarded.over_limit += 1;
            return;
        };
        let held = |Nlri { path_id, .. }, route| PathEntry {
            vantage,
            path_id,
            time,
            source,
            node,
            route,
            offence: None,
            is_mitigation: false,
        };
        let state = self.rib.vantage_mut(vantage);
        if time >= state.void_before {
            state.is_down = sighting.change == Change::PeerDown;
        }
        match &sighting.change {
            Change::Announce(nlri, route) => {
                // A forger of a client's origin may add an unlisted prefix to the same UPDATE.
                let names_a_client = || {
                    let origin = route.path.origin().filter(|_| source != Source::Table);
                    origin.is_some_and(|asn| self.rulebook.missing_rule(nlri.prefix, asn).is_some())
                };
                if self.rulebook.rules_for(nlri.prefix).next().is_none() && !names_a_client() {
                    self.learn_from(&route.path, sighting);
                }
                self.hear(nlri.prefix, held(*nlri, Some(route.clone())));
            }
            Change::Withdraw(nlri) => self.hear(nlri.prefix, held(*nlri, None)),
            Change::PeerDown => self.void(vantage, time, EndReason::PeerDown),
            Change::TableEnd => self.void(vantage, time, EndReason::Withdrawn),
            Change::Path(_) => {}
        }
    }

    fn hear(&mut self, prefix: Prefix, new: PathEntry) {
        let paths = self.rib.held_by(prefix, new.vantage);
        let old = paths.iter().find(|held| held.path_id == new.path_id).cloned();
        if new.time < self.rib.vantage(new.vantage).void_before
            || old.as_ref().is_some_and(|old| old.outdates(&new))
        {
            self.disregarded.outdated += 1;
        } else if old.is_none() && !self.rib.make_room_for_path(prefix, new.vantage) {
            self.disregarded.over_limit += 1;
        } else {
            let why = if new.route.is_some() { EndReason::Replaced } else { EndReason::Withdrawn };
            let was_genuine = old.as_ref().is_some_and(visibility::is_genuine);
            let (offence, vantage) = (old.and_then(|old| old.offence), new.vantage);
            self.apply(prefix, PathEntry { offence, ..new }, why);
            let paths = self.rib.held_by(prefix, vantage);
            if !was_genuine && paths.iter().any(visibility::is_genuine) {
                self.visibility.regain(
                    prefix,
                    vantage,
                    &self.rib,
                    &self.rulebook,
                    &mut self.tracker,
                );
            } else if was_genuine && paths.iter().all(|held| held.route.is_none()) {
                self.visibility.lose(prefix, vantage, &self.rulebook, self.tracker.now);
            }
        }
    }

    /// Judges `held`, whose `offence` is what it counted towards so far, and files it.
    fn apply(&mut self, prefix: Prefix, mut held: PathEntry, why: EndReason) {
        let vantage = self.rib.vantage(held.vantage);
        let mut verdict = (held.route.as_ref())
            .and_then(|route| self.rulebook.judge(prefix, route, held.source, vantage.peer_asn));
        let mut has_accused = false;
        if let (Some(verdict), Some(route)) = (&mut verdict, &held.route) {
            let (config, is_news) = (self.rulebook.config(), why != EndReason::Allowed);
            if self.own.explain((verdict, &held), config, self.tracker.now, is_news) {
                verdict.finding = Finding::Mitigation;
            }
            let (settings, now) = (&config.topology, self.tracker.now);
            has_accused = is_news
                && settings.learn
                && verdict.has_clean_path()
                && self.knowledge.forgeries.study((verdict, &held), &self.rib, settings, now);
            self.knowledge.examine(verdict, route, held.source, settings);
        }
        held.is_mitigation = verdict.as_ref().is_some_and(|it| it.finding == Finding::Mitigation);
        let before = held.offence.take();
        if let Some(verdict) = &verdict {
            held.offence = verdict.offence().filter(|&offence| {
                self.tracker.carry((verdict, offence), &self.rulebook, vantage, &held)
            });
            let is_refused = held.offence != verdict.offence();
            self.disregarded.over_cap += u64::from(is_refused && why != EndReason::Allowed);
        }
        if let Some(before) = before.filter(|&before| Some(before) != held.offence) {
            let time = if why == EndReason::Allowed { self.tracker.now } else { held.time };
            let why = match why {
                EndReason::Allowed if held.offence.is_some_and(|it| it.kind.is_attack()) => {
                    EndReason::Reclassified
                }
                EndReason::Allowed if before.kind == Kind::Rpki => EndReason::Cleared,
                why => why,
            };
            self.tracker.release(
                (prefix, before),
                vantage,
                &PathEntry { time, ..held.clone() },
                why,
            );
        }
        let is_watched = verdict.is_some() || self.rulebook.rules_for(prefix).next().is_some();
        if is_watched && (held.offence.is_some() || self.has_room_for(prefix, &held)) {
            self.rib.put(prefix, held);
        } else {
            self.disregarded.not_remembered += u64::from(is_watched);
            let id = (held.vantage, held.path_id);
            self.rib.retain(prefix, |other| (other.vantage, other.path_id) != id);
        }
        if has_accused {
            self.rejudge([prefix]);
        }
    }

    /// Offending routes may take the rib over its limit. Then their withdrawals are forgotten.
    fn has_room_for(&self, prefix: Prefix, held: &PathEntry) -> bool {
        let room = self.rulebook.config().limits.remembered_prefixes;
        let room = room.saturating_add(self.rulebook.prefix_count());
        self.rib.prefix_count() < room
            || held.route.is_some() && self.rib.knows(prefix)
            || self.rulebook.is_configured(prefix)
    }

    /// Drops what a vantage point said up to a fall of its session, or before a whole table.
    fn void(&mut self, id: VantageId, time: Timestamp, why: EndReason) {
        let vantage = self.rib.vantage_mut(id);
        vantage.void_before = vantage.void_before.max(time);
        if !std::mem::take(&mut vantage.has_routes) {
            return;
        }
        let is_void =
            |held: &PathEntry| held.time < time || held.time == time && why == EndReason::PeerDown;
        for prefix in self.rib.prefixes_carried_by(id) {
            for held in self.rib.held_by(prefix, id).to_vec() {
                match held.route {
                    Some(_) if is_void(&held) => {
                        self.apply(prefix, PathEntry { route: None, time, ..held }, why);
                    }
                    Some(_) => self.rib.vantage_mut(id).has_routes = true,
                    None => {}
                }
            }
        }
    }

    /// Puts new rules in force, and judges all that is carried again.
    pub fn reload(&mut self, rulebook: Arc<Rulebook>) {
        self.rulebook = rulebook;
        self.tracker.floods.clear();
        self.assess_readiness();
        self.review_warnings(None);
        self.rejudge(self.rib.prefixes());
        self.end_masked_if_allowed();
    }

    /// Nobody shows us a masked incident's routes, so the last that were seen are judged.
    fn end_masked_if_allowed(&mut self) {
        let is_allowed = |incident: &&Incident| {
            incident.witnesses.iter().all(|seen| {
                let verdict =
                    self.rulebook.judge(incident.prefix, &seen.route, seen.source, seen.peer_asn);
                verdict.is_none_or(|verdict| verdict.offence().is_none())
            })
        };
        let masked = self.incidents().filter(|incident| incident.state == State::Masked);
        let allowed = masked.filter(|incident| incident.offence.rests_on_rules());
        for key in allowed.filter(is_allowed).map(Incident::key).collect::<Vec<_>>() {
            self.tracker.end(key, EndReason::Allowed);
        }
    }

    /// Judges the routes to these prefixes again, after something that verdicts rest on changed.
    pub fn rejudge(&mut self, prefixes: impl IntoIterator<Item = Prefix>) {
        for prefix in prefixes {
            for held in self.rib.all_held(prefix).to_vec() {
                self.apply(prefix, held, EndReason::Allowed);
            }
            // Each incident is described by the route that makes the best case for it.
            let mut verdicts: Vec<_> = (self.rib.routes(prefix))
                .filter_map(|(vantage, held, route)| {
                    let offence = held.offence?;
                    let mut verdict =
                        self.rulebook.judge(prefix, route, held.source, vantage.peer_asn)?;
                    let settings = &self.rulebook.config().topology;
                    self.knowledge.examine(&mut verdict, route, held.source, settings);
                    Some((offence, verdict))
                })
                .collect();
            verdicts.sort_by_key(|(offence, verdict)| (*offence, Reverse(verdict.confidence)));
            verdicts.dedup_by_key(|(offence, _)| *offence);
            for (offence, verdict) in verdicts {
                self.tracker.redescribe((prefix, offence), &verdict, &self.rulebook);
            }
        }
        self.tracker.end_overdue();
    }

    /// Once a flooded client has room again, what its cap refused gets its turn.
    fn readmit_flooded(&mut self) {
        let cap = self.rulebook.config().limits.incidents_per_client;
        for name in self.tracker.take_relieved(cap / 2) {
            let owned = self.rulebook.client(&name).into_iter().flat_map(|client| client.owned());
            let heard: Vec<Prefix> = owned.flat_map(|own| self.rib.prefixes_within(own)).collect();
            self.rejudge(heard);
        }
    }

    /// What this route would cause if a public collector heard it.
    pub fn explain(&self, prefix: Prefix, path: AsPath) -> Explanation {
        let peer_asn = path.asns().next().unwrap_or(Asn(0));
        let route = Route::from(path);
        match self.rulebook.judge(prefix, &route, Source::Collector, peer_asn) {
            Some(mut verdict) => {
                self.knowledge.suppose(&mut verdict, &route, &self.rulebook.config().topology);
                Explanation::of(&verdict, &self.rulebook)
            }
            None => Explanation::unwatched(prefix, route.path.cleaned()),
        }
    }

    pub fn acknowledge(&mut self, id: &str, acknowledgement: Acknowledgement) {
        if let Some(incident) = self.tracker.incident_mut(id) {
            incident.acknowledged = Some(acknowledgement);
        }
    }

    /// Ends an incident now. If the route is announced again, that is a new one.
    pub fn resolve(&mut self, id: &str) {
        let Some((prefix, offence)) = self.incident(id).map(Incident::key) else { return };
        self.tracker.end((prefix, offence), EndReason::Resolved);
        for held in self.rib.all_held(prefix).to_vec() {
            if held.offence == Some(offence) {
                let time = held.time + AN_INSTANT;
                self.rib.put(prefix, PathEntry { route: None, offence: None, time, ..held });
            }
        }
    }

    /// Marks the incident, and any return of it before `until`, as not worth an alarm.
    pub fn ignore(&mut self, id: &str, until: Timestamp) {
        self.tracker.ignore(id, until);
    }

    /// Tells of a route that we announce, or have withdrawn. While we announce a prefix, an attack
    /// on it that nobody shows us is masked, and does not end.
    pub fn record_own(&mut self, route: OwnRoute) {
        let prefix = route.prefix;
        self.own.record(route);
        self.tracker.set_announced(prefix, self.own.is_announced(prefix));
    }
}
