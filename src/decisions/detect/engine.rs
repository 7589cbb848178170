//! The one engine behind `replay` and `run`.
//!
//! Work that grows with the RIB goes to a backlog. A call that adds to the backlog also does one
//! slice of it, so a small change is complete when the call returns.

mod others;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::backlog::Backlog;
use super::budget::{Budget, Progress};
use super::caps::Flood;
use super::change::{RpkiChange, RulesChange};
use super::covering;
use super::explain::Explanation;
use super::group::Group;
use super::groups::Groups;
use super::incident::{Acknowledgement, EndReason, Incident, IncidentKey};
use super::learning::Learning;
use super::own::OwnRoute;
use super::path_filter::PathFilter;
use super::pipeline::{Disregarded, Pipeline};
use super::reach::Gauge;
use super::rib::{AdjRibIn, Flush, PathEntry, VantageId, prefetch_route};
use super::rulebook::Rulebook;
use super::silence::{Maintenance, Silence};
use super::touched::Touched;
use super::tracker::Changes;
use super::verdict::Verdict;
use crate::route::{
    AsPath, Asn, Change, Nlri, Prefix, Route, Sighting, Source, Timestamp, Watchlist,
};
use crate::rpki::{Snapshot, Table};
use crate::topology::{Aggregates, LearnedLinks, Link, Relationships};

const UPKEEP_INTERVAL: Duration = Duration::from_secs(3600);

pub struct Engine {
    pipeline: Pipeline,
    backlog: Backlog,
    groups: Groups,
    /// The prefixes on which other members of the mesh may hide an attack.
    masked_by_partners: BTreeSet<Prefix>,
    /// How much of the backlog one call works off.
    slice: Budget,
    report_from: Timestamp,
    upkeep_started_at: Timestamp,
}

/// Time and sightings.
impl Engine {
    pub fn new(rulebook: Arc<Rulebook>) -> Engine {
        Engine::with_slice(rulebook, Budget::SLICE)
    }

    pub(super) fn with_slice(rulebook: Arc<Rulebook>, slice: Budget) -> Engine {
        Engine {
            pipeline: Pipeline::new(rulebook),
            backlog: Backlog::default(),
            groups: Groups::default(),
            masked_by_partners: BTreeSet::new(),
            slice,
            report_from: Timestamp::EPOCH,
            upkeep_started_at: Timestamp::EPOCH,
        }
    }

    /// Until `time`, sightings only build up state. What is still carried then is reported.
    pub fn report_from(&mut self, time: Timestamp) {
        self.report_from = time;
        self.pipeline.tracker.is_muted = true;
    }

    /// Sets the time: the wall clock's when live, the data's in a replay.
    pub fn advance(&mut self, now: Timestamp) {
        let Pipeline { tracker, knowledge, .. } = &mut self.pipeline;
        if now == tracker.now {
            return;
        }
        tracker.now = now;
        if tracker.is_muted && now >= self.report_from {
            knowledge.forgeries.end_history();
            tracker.unmute();
        }
        self.assess_readiness();

        let had_backlog = self.has_backlog();
        let mut budget = self.slice;
        if self.pipeline.check_visibility(&mut budget) == Progress::Unfinished {
            self.backlog.check_visibility();
        }
        self.pipeline.tracker.expire_ignores();
        for prefix in [self.pipeline.own.expire(now), self.pipeline.twins.expire(now)].concat() {
            self.pipeline.rejudge(prefix);
        }
        self.pipeline.tracker.end_overdue();
        let cap = self.pipeline.rulebook.config().limits.incidents_per_client;
        for client in self.pipeline.tracker.caps.take_relieved(cap / 2) {
            self.backlog.readmit(client);
        }
        if now.distance(self.upkeep_started_at) >= UPKEEP_INTERVAL {
            self.upkeep_started_at = now;
            self.backlog.start_upkeep();
        }
        if !had_backlog && self.has_backlog() {
            self.backlog.work(&mut self.pipeline, budget);
        }
    }

    /// As [`Engine::observe`] for each, but it first fetches what they will read.
    pub fn observe_all(&mut self, sightings: &[Sighting]) {
        let rib = &self.pipeline.rib;
        let known = Vec::from_iter(sightings.iter().map(|sighting| {
            let (Change::Announce(nlri, _) | Change::Withdraw(nlri)) = sighting.change else {
                return None;
            };
            Some((nlri, rib.id_of(&sighting.vantage)?))
        }));
        rib.prefetch(known.iter().flatten().copied());
        for sighting in sightings {
            if let Change::Announce(_, route) = &sighting.change {
                prefetch_route(route);
            }
        }
        for (sighting, known) in sightings.iter().zip(known) {
            self.observe_from(known.map(|(_, vantage)| vantage), sighting);
        }
    }

    pub fn observe(&mut self, sighting: &Sighting) {
        self.observe_from(None, sighting);
    }

    fn observe_from(&mut self, known: Option<VantageId>, sighting: &Sighting) {
        let Sighting { time, source, peer_asn, .. } = *sighting;
        if let Change::Path(path) = &sighting.change {
            return self.learn_from(path, sighting);
        }
        let rib = &mut self.pipeline.rib;
        // A peer that has said nothing else is no vantage point yet.
        if matches!(sighting.change, Change::PeerUp) && rib.id_of(&sighting.vantage).is_none() {
            return;
        }
        let Some(vantage) = rib.identify(known, &sighting.vantage, peer_asn) else {
            self.pipeline.disregarded.over_limit += 1;
            return;
        };
        let state = rib.vantage_mut(vantage);
        if time >= state.flushed_before {
            state.is_down = sighting.change == Change::PeerDown;
        }
        // A pending flush tells old routes from new ones by their time, and could not tell this one.
        let is_as_old_as_flush = state.pending_flush == Some(Flush { time, is_peer_down: true });
        let entry = |Nlri { path_id, .. }, route| PathEntry {
            vantage,
            path_id,
            time,
            source,
            route,
            offence: None,
            is_mitigation: false,
            path_filter: PathFilter::ANY,
        };
        match &sighting.change {
            Change::Announce(nlri, route) => {
                if is_as_old_as_flush {
                    self.backlog.finish_flush(vantage, &mut self.pipeline);
                }
                if !route.malformed && self.is_about_a_stranger(nlri.prefix, route, source) {
                    self.learn_from(&route.path, sighting);
                }
                self.pipeline.receive(nlri.prefix, entry(*nlri, Some(route.clone())));
            }
            Change::Withdraw(nlri) => self.pipeline.receive(nlri.prefix, entry(*nlri, None)),
            Change::PeerDown => self.flush(vantage, Flush { time, is_peer_down: true }),
            Change::TableEnd => self.flush(vantage, Flush { time, is_peer_down: false }),
            Change::PeerUp | Change::Path(_) => {}
        }
    }

    /// Whether the route concerns no client, so that its links may be learned unchecked.
    fn is_about_a_stranger(&self, prefix: Prefix, route: &Route, source: Source) -> bool {
        let rulebook = self.rulebook();
        if rulebook.longest_configured(prefix).is_some() {
            return false;
        }
        // A forger of a client's origin may add an unlisted prefix to the same UPDATE.
        let origin = route.path.origin().filter(|_| source != Source::Table);
        origin.is_none_or(|origin| rulebook.missing_rules(prefix, origin).next().is_none())
    }

    fn learn_from(&mut self, path: &AsPath, sighting: &Sighting) {
        let Pipeline { rulebook, tracker, knowledge, .. } = &mut self.pipeline;
        if rulebook.config().topology.learn {
            knowledge.forgeries.learn_unwatched(path, sighting.source, sighting.time, tracker.now);
        }
    }

    fn flush(&mut self, id: VantageId, flush: Flush) {
        let vantage = self.pipeline.rib.vantage_mut(id);
        vantage.flushed_before = vantage.flushed_before.max(flush.time);
        if vantage.pending_flush >= Some(flush) {
            return;
        }
        // The flush sets this again if it leaves a route.
        let has_routes = std::mem::take(&mut vantage.has_routes);
        if !has_routes && vantage.pending_flush.is_none() {
            return;
        }
        if let Some(prefixes) = vantage.few_prefixes() {
            for prefix in prefixes {
                self.pipeline.flush(prefix, id, flush);
            }
            return;
        }
        vantage.pending_flush = Some(flush);
        // A collector's peers often fall together, and must not each take a slice.
        let had_backlog = self.has_backlog();
        self.backlog.flush(id);
        if !had_backlog {
            self.work_off_backlog();
        }
    }

    /// Tells of a route that we announce, or have withdrawn. While we announce a prefix, an attack
    /// on it that nobody shows us is masked, and does not end.
    pub fn record_own(&mut self, route: OwnRoute) {
        let prefix = route.prefix;
        self.pipeline.own.record(route);
        self.update_masking(prefix);
    }

    fn update_masking(&mut self, prefix: Prefix) {
        let Pipeline { own, tracker, .. } = &mut self.pipeline;
        let is_announced = own.is_announced(prefix) || self.masked_by_partners.contains(&prefix);
        tracker.set_announced(prefix, is_announced);
    }
}

/// The backlog.
impl Engine {
    pub fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    /// Works for about 2 ms, on the prefixes that have incidents first.
    pub fn work_off_backlog(&mut self) {
        self.backlog.work(&mut self.pipeline, self.slice);
    }

    /// Works off all of it, for a caller that has nothing more urgent to do.
    pub fn finish_backlog(&mut self) {
        while self.has_backlog() {
            self.work_off_backlog();
        }
    }
}

/// What verdicts rest on: the rules, the RPKI, relationships and learned links.
impl Engine {
    pub fn rulebook(&self) -> &Arc<Rulebook> {
        &self.pipeline.rulebook
    }

    /// Puts new rules in force at once, and judges again what the change touches.
    pub fn reload(&mut self, change: RulesChange) {
        let touched = change.touched().clone();
        self.pipeline.rulebook = change.rulebook;
        self.assess_readiness();
        self.backlog.warnings.set_expiries(change.expiries);
        self.backlog.review_warnings();
        // The change may have made room for what a cap refused, wherever that is.
        if !touched.is_empty() && self.floods().next().is_some() {
            self.backlog.rejudge_everything(true);
        } else {
            self.backlog.rejudge(touched);
        }
        self.work_off_backlog();
    }

    /// Compares, reloads and finishes the backlog, all on the caller's thread.
    #[cfg(test)]
    pub fn reload_at_once(&mut self, rulebook: Arc<Rulebook>) {
        let table = self.rpki().map(|table| &**table);
        self.reload(RulesChange::between(self.rulebook(), rulebook, table));
        self.finish_backlog();
    }

    /// `None` without a usable source.
    pub fn rpki(&self) -> Option<&Arc<Table>> {
        self.pipeline.knowledge.table()
    }

    /// The table of [`Engine::rpki`] with its series: the `before` of the next [`RpkiChange`].
    pub fn rpki_snapshot(&self) -> Option<&Snapshot> {
        self.pipeline.knowledge.snapshot()
    }

    /// Puts a new table in force at once, and adds what the change touches to the backlog.
    pub fn set_rpki(&mut self, change: RpkiChange) {
        self.backlog.review_warnings();
        self.backlog.rejudge(change.touched().clone());
        self.pipeline.knowledge.set_snapshot(change.snapshot);
        self.backlog.warnings.add(change.warnings, &mut self.pipeline);
        self.backlog.warnings.set_expiries(change.expiries);
    }

    /// Compares, sets the table and finishes the backlog, all on the caller's thread.
    pub fn set_rpki_at_once(&mut self, snapshot: Option<Snapshot>) {
        self.set_rpki(RpkiChange::between(self.rulebook(), self.rpki_snapshot(), snapshot));
        self.finish_backlog();
    }

    /// Until a source delivers, origins that this table authorises stay trusted.
    pub fn recall_trust(&mut self, table: Table) {
        self.pipeline.knowledge.lapsed_table = Some(Arc::new(table));
    }

    /// Whether an incident on this prefix may still bear a verdict from before a change of the
    /// rules or the RPKI.
    pub fn awaits_rejudging(&self, prefix: Prefix) -> bool {
        self.backlog.awaits_rejudging(prefix)
    }

    pub fn relationships(&self) -> Option<&Arc<Relationships>> {
        self.pipeline.knowledge.forgeries.relationships.as_ref()
    }

    /// Judges everything again, unless these are the relationships in use.
    pub fn set_relationships(&mut self, relationships: Option<Arc<Relationships>>) {
        if self.relationships().map(Arc::as_ptr) == relationships.as_ref().map(Arc::as_ptr) {
            return;
        }
        self.pipeline.knowledge.forgeries.relationships = relationships;
        self.assess_readiness();
        self.backlog.rejudge(Touched::everything());
        self.work_off_backlog();
    }

    pub fn learning(&self) -> Learning {
        self.pipeline.knowledge.forgeries.learning(&self.rulebook().config().topology)
    }

    /// In no order; `topology::saved` sorts them.
    pub fn learned_links(&self) -> impl ExactSizeIterator<Item = (Link, Timestamp)> {
        self.pipeline.knowledge.forgeries.learned.iter()
    }

    pub fn aggregates(&self) -> &Aggregates {
        &self.pipeline.knowledge.aggregates
    }

    fn assess_readiness(&mut self) {
        let Pipeline { rulebook, tracker, knowledge, .. } = &mut self.pipeline;
        let settings = &rulebook.config().topology;
        knowledge.forgeries.assess_readiness(settings, !tracker.is_muted, tracker.now);
    }
}

/// Going on after a restart.
impl Engine {
    /// To be called before [`Engine::restore`].
    pub fn restore_links(&mut self, links: LearnedLinks) {
        self.pipeline.knowledge.forgeries.learned = links;
        self.assess_readiness();
    }

    pub fn restore_aggregates(&mut self, aggregates: Aggregates) {
        self.pipeline.knowledge.aggregates = aggregates;
    }

    /// Takes back the groups that have not ended. To be called before [`Engine::restore`].
    pub fn restore_groups(&mut self, groups: Vec<Group>) {
        groups.into_iter().for_each(|group| self.groups.restore(group));
    }

    /// Takes back stored incidents, oldest first: those not ended, and those that ended within
    /// `WITHDRAWAL_MEMORY`, which an old table would otherwise bring
    /// back. It leaves no backlog.
    pub fn restore(&mut self, incidents: Vec<Incident>) {
        for mut incident in incidents {
            let Pipeline { rulebook, tracker, .. } = &self.pipeline;
            let has_changed = self.groups.restore_incident(&mut incident, rulebook, tracker.now);
            let id = incident.id.clone();
            // When its partners withdrew is not stored, so their echo begins anew.
            self.pipeline.release_partners(&incident, self.pipeline.tracker.now);
            self.pipeline.restore(incident);
            if has_changed {
                self.pipeline.tracker.incident_mut(&id);
            }
        }
        // The rules may have changed while we were away.
        self.backlog.warnings.restart();
        self.backlog.review_warnings();
        self.backlog.rejudge(Touched::everything());
        self.finish_backlog();
    }
}

/// What the engine has found.
impl Engine {
    pub fn rib(&self) -> &AdjRibIn {
        &self.pipeline.rib
    }

    pub fn disregarded(&self) -> Disregarded {
        self.pipeline.disregarded
    }

    /// Those that have not ended, sorted by prefix and offence.
    pub fn incidents(&self) -> impl Iterator<Item = &Incident> {
        self.pipeline.tracker.cases().incidents()
    }

    /// Those of [`Engine::incidents`] that nobody has chosen to ignore.
    pub fn alarming_incidents(&self) -> impl Iterator<Item = &Incident> {
        self.incidents().filter(|incident| incident.ignored_until.is_none())
    }

    pub fn incident(&self, id: &str) -> Option<&Incident> {
        self.pipeline.tracker.incident(id)
    }

    /// Those that have not ended, as of the last [`Engine::take_changes`].
    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter()
    }

    pub fn group(&self, id: &str) -> Option<&Group> {
        self.groups.get(id)
    }

    /// Those that have not ended.
    pub fn incidents_in(&self, group: &str) -> impl Iterator<Item = &Incident> {
        self.groups.members(group).filter_map(|id| self.incident(id))
    }

    pub fn floods(&self) -> impl Iterator<Item = &Flood> {
        self.pipeline.tracker.caps.floods()
    }

    /// The prefixes of the open `misconfiguration` incidents. No rule covers them, yet the sources
    /// must pass on their withdrawals.
    pub fn unlisted_prefixes(&self) -> BTreeSet<Prefix> {
        self.pipeline.tracker.cases().unlisted_prefixes().collect()
    }

    /// The configuration's watchlist with [`Engine::unlisted_prefixes`].
    pub fn watchlist(&self) -> Watchlist {
        self.rulebook().config().watchlist().with_unlisted(self.unlisted_prefixes())
    }

    /// Whether an incident opened, escalated or ended.
    pub fn has_events(&self) -> bool {
        self.pipeline.tracker.has_events()
    }

    pub fn has_changes(&self) -> bool {
        self.pipeline.tracker.has_changes() || self.groups.has_changes(self.pipeline.tracker.now)
    }

    /// Incidents get their groups here, so call it whenever [`Engine::has_events`].
    pub fn take_changes(&mut self) -> Changes {
        let Pipeline { rulebook, tracker, rib, census, .. } = &mut self.pipeline;
        let now = tracker.now;
        census.update(tracker, rib, rulebook);
        self.groups.expire(now);
        tracker.visit_changed(|incident| self.groups.place(incident, rulebook, now));
        let ignores = self.groups.take_ignores();
        if !ignores.is_empty() {
            ignores.iter().for_each(|(id, until)| tracker.ignore(id, *until));
            tracker.expire_ignores();
            tracker.visit_changed(|incident| self.groups.place(incident, rulebook, now));
        }
        let changes = Changes { groups: self.groups.take_changes(now), ..tracker.take_changes() };
        changes.incidents.iter().for_each(|it| self.pipeline.release_partners(it, now));
        changes
    }

    /// What this route would cause if a public collector received it.
    pub fn explain(&self, prefix: Prefix, path: AsPath) -> Explanation {
        let Pipeline { rulebook, knowledge, rib, tracker, .. } = &self.pipeline;
        let context = tracker.context(rulebook, rib);
        let peer_asn = path.asns().next().unwrap_or(Asn(0));
        let route = Route::from(path);
        let verdict = rulebook.judge(prefix, &route, Source::Collector, peer_asn);
        match verdict.and_then(|verdict| covering::examine(verdict, context, knowledge)) {
            Some(mut verdict) => {
                let settings = &rulebook.config().topology;
                knowledge.examine_as_if_widespread(&mut verdict, &route, settings);
                let gauge = Gauge { rib, rulebook, knowledge };
                let found = Explanation::of(&verdict, rulebook, &gauge.suppose(&verdict, peer_asn));
                if self.is_excepted(&verdict) { found.excepted() } else { found }
            }
            None => Explanation::unwatched(prefix, route.path.cleaned()),
        }
    }
}

/// What an operator can do to an incident.
impl Engine {
    pub fn acknowledge(&mut self, id: &str, acknowledgement: Acknowledgement) {
        if let Some(incident) = self.pipeline.tracker.incident_mut(id) {
            incident.acknowledged = Some(acknowledgement);
        }
    }

    /// Ends an incident now. If the route is announced again, that is a new one.
    pub fn resolve(&mut self, id: &str) {
        if let Some(key) = self.incident(id).map(Incident::key) {
            self.pipeline.resolve(key, EndReason::Resolved);
        }
    }

    /// Ends an incident whose routes may have been withdrawn unseen, and that a probe has not shown.
    pub fn end_unconfirmed(&mut self, id: &str) {
        if let Some(key) = self.incident(id).map(Incident::key) {
            self.pipeline.resolve(key, EndReason::Unconfirmed);
        }
    }

    /// The incident that these routes now count towards.
    pub fn incident_of(&self, key: IncidentKey) -> Option<&Incident> {
        self.pipeline.tracker.cases().opened(key)
    }

    /// Takes these routes as legitimate from now on, which ends their incident.
    pub fn allow(&mut self, client: &str, key: IncidentKey) {
        self.pipeline.exceptions.insert(client, key);
        self.pipeline.rejudge(key.0);
        // A masked or quiet incident has no route to be judged again.
        if self.incident_of(key).is_some_and(|incident| incident.client == client) {
            self.pipeline.tracker.end(key, EndReason::Allowed);
        }
    }

    pub fn revoke(&mut self, client: &str, key: IncidentKey) {
        self.pipeline.exceptions.remove(client, key);
        self.pipeline.rejudge(key.0);
    }

    /// Whether an exception allows a route that the rules forbid.
    pub fn is_excepted(&self, verdict: &Verdict) -> bool {
        self.pipeline.exceptions.apply(&mut verdict.clone(), self.rulebook())
    }

    /// Marks the incident, and any return of it, as not worth an alarm. Gives the earlier ignore.
    pub fn ignore(&mut self, key: IncidentKey, silence: Silence) -> Option<Silence> {
        self.pipeline.tracker.ignore_routes(key, silence)
    }

    pub fn ignore_of(&self, key: IncidentKey) -> Option<&Silence> {
        self.pipeline.tracker.silences.ignores.get(&key)
    }

    pub fn unignore(&mut self, key: IncidentKey) {
        self.pipeline.tracker.unignore_routes(key);
    }

    pub fn add_window(&mut self, client: &str, id: Arc<str>, window: Maintenance) {
        let windows = &mut self.pipeline.tracker.silences.windows;
        windows.entry(client.into()).or_default().insert(id, window);
    }

    pub fn remove_window(&mut self, client: &str, id: &str) {
        if let Some(windows) = self.pipeline.tracker.silences.windows.get_mut(client) {
            windows.remove(id);
        }
        self.pipeline.tracker.lift(id);
    }
}

/// What an operator can do to a group.
impl Engine {
    /// Its open incidents are the caller's to treat alike.
    pub fn acknowledge_group(&mut self, id: &str, acknowledgement: Acknowledgement) {
        self.groups.acknowledge(id, acknowledgement);
    }

    /// Also covers the incidents that join it before `until`, unless they are more severe.
    pub fn ignore_group(&mut self, id: &str, until: Timestamp) {
        self.groups.ignore(id, until);
        for member in self.groups.members(id) {
            self.pipeline.tracker.ignore(member, until);
        }
    }

    pub fn unignore_group(&mut self, id: &str) {
        self.groups.unignore(id);
        self.pipeline.tracker.lift(id);
    }
}
