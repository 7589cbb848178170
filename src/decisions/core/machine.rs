//! The core's state machine.

mod commands;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::alarms::Alarms;
use super::briefing;
use super::cluster::Node;
use super::command::Subject;
use super::facts::Facts;
use super::forwarding::{DesiredRoutes, Forwarding, accept_probes};
use super::input::{Health, Input, Output, Restored, Setup};
use super::journal::Journal;
use super::lookup::Lookup;
use super::mark::Fate;
use super::marks::{Marks, Targets};
use super::membership::Membership;
use super::mesh::{Partnership, Parts, outdate_stored_words};
use super::plans::{self, PlanSummary, ToldSteps};
use super::replies::{Replies, Reply, Ticket, WITHDRAWAL_REPLY_TIMEOUT};
use super::snapshot::Snapshot;
use crate::alert::{Alert, STOPPED, Standing};
use crate::detect::{Engine, Group, GroupStep, RpkiChange};
use crate::mitigate::{self, DataPlaneState, DesiredState, Halt, Mitigator};
use crate::route::{Prefix, Timestamp};

/// How exactly timers such as `drain` are kept.
const STEP_INTERVAL: Duration = Duration::from_millis(100);
/// A change that is no event, such as one more vantage point, may wait this long to be recorded.
const RECORD_DELAY: Duration = Duration::from_millis(50);
/// A probe exposes traffic, so during one every change counts sooner.
const PROBE_RECORD_DELAY: Duration = Duration::from_millis(5);
/// A step that is this late shows that the process was frozen. No hold time is shorter than three seconds.
const STALL: Duration = Duration::from_secs(2);
/// How long after that the speaker may still report sessions that it has cost.
const AFTERMATH: Duration = Duration::from_secs(5);
const ALARM_INTERVAL: Duration = Duration::from_millis(500);

/// Give it inputs with [`Core::handle`], and then call [`Core::poll`]. Without inputs, call `poll`
/// at the [`Core::deadline`].
pub struct Core {
    facts: Facts,
    mitigator: Mitigator,
    marks: Marks,
    journal: Journal,
    replies: Replies,
    cluster: Option<Box<Membership>>,
    mesh: Option<Box<Partnership>>,
    alarms: Alarms,
    told_steps: ToldSteps,
    forwarding: Forwarding,
    /// What the speaker was last given. The first poll tells it even that nothing is wanted.
    announced: Option<DesiredState>,
    health: Health,

    plans: Arc<PlanSummary>,
    unlisted: Arc<BTreeSet<Prefix>>,
    sightings: u64,
    started_at: Timestamp,
    is_stopping: bool,

    /// When the oldest change was made that the engine has not handed over yet.
    changed_since: Option<Timestamp>,
    step_due: Timestamp,
    alarms_due: Timestamp,
}

impl Core {
    pub fn new(setup: Setup, mut restored: Restored, now: Timestamp) -> Core {
        let mut engine = Engine::new(setup.rules.clone());
        engine.advance(now);
        engine.set_relationships(setup.relationships);
        engine.restore_links(setup.links);
        engine.restore_aggregates(setup.aggregates);
        if setup.rules.config().rpki.is_some() {
            engine.recall_trust(restored.trusted.into_iter().collect());
        }
        engine.set_rpki(RpkiChange::between(&setup.rules, None, setup.rpki));

        let mut direct_routes = std::mem::take(&mut restored.mitigation.direct_routes);
        direct_routes.retain(&setup.rules);
        let (mut mitigator, own_routes) =
            Mitigator::restore(restored.mitigation, &setup.rules, now);
        mitigator.set_node(setup.node);
        // The alarm is a second record of a stop, which damage must not lift.
        let was_stopped = restored.alarms.iter().any(|alarm| alarm.name == STOPPED);
        if was_stopped && !restored.has_halt_record {
            mitigator.set_halt(Some(Halt { by: "Somebody".into(), at: now }));
        }
        // Our routes come before the incidents, since they mask some of them.
        own_routes.into_iter().for_each(|route| engine.record_own(route));
        restored.incidents.iter_mut().for_each(|incident| incident.pull_back_to(now));
        let (mut marks, replaced) = Marks::restore(restored.marks, &mut engine);
        engine.restore_groups(restored.groups);
        let mesh = Partnership::of(setup.rules.config(), &restored.incidents);
        engine.restore(restored.incidents);
        outdate_stored_words(&mut engine);
        if mesh.is_some() {
            engine.join_mesh();
        }

        let mut journal = Journal::new(engine.incidents(), setup.seed);
        replaced.into_iter().for_each(|mark| journal.record_mark(mark, Fate::Lapsed));
        journal.set_receivers(&setup.rules.config().receivers);
        let node = Node {
            engine: &mut engine,
            mitigator: &mut mitigator,
            marks: &mut marks,
            journal: &mut journal,
            now,
        };
        let cluster = Membership::of(setup.seed, node);
        let data_plane = DataPlaneState { unbroken_since: now, ..DataPlaneState::default() };
        let mut facts =
            Facts { engine, rpki: None, data_plane, direct_routes, has_new_direct_route: false };
        facts.adopt_rpki();
        let mut forwarding = Forwarding::default();
        forwarding.ask_for(mitigator.desired().kernel_routes(), &mut facts.data_plane);
        Core {
            facts,
            mitigator,
            marks,
            journal,
            replies: Replies::default(),
            cluster,
            mesh,
            alarms: Alarms::restore(restored.alarms, now),
            told_steps: ToldSteps::default(),
            forwarding,
            announced: None,
            health: Health::default(),
            plans: Arc::default(),
            unlisted: Arc::default(),
            sightings: 0,
            started_at: now,
            is_stopping: false,
            // So that the first poll records what the restart has changed.
            changed_since: Some(now - RECORD_DELAY),
            step_due: now,
            alarms_due: now,
        }
    }

    /// What the data plane is to start with: the routes that it keeps from the last run.
    pub fn desired_routes(&self) -> &DesiredRoutes {
        self.forwarding.desired()
    }

    /// What the neighbours may still hold from the last run.
    pub fn retained(&self) -> &mitigate::Retained {
        self.mitigator.desired().retained()
    }

    pub fn lookup(&self, now: Timestamp) -> Lookup<'_> {
        Lookup { context: self.facts.at(now), mitigator: &self.mitigator }
    }

    /// After [`Input::Stop`]: whether the store has all that it can be given.
    pub fn is_settled(&self) -> bool {
        !self.facts.engine.has_changes() && self.journal.is_settled()
    }

    pub fn handle(&mut self, input: Input, now: Timestamp) {
        self.advance(now);
        match input {
            Input::Sightings(sightings) => {
                // Partners' routes are excused by an incident, or by the echo that is recorded with
                // its end. No route may be judged between the two.
                if self.mesh.is_some() && self.facts.engine.has_events() {
                    self.decide(now);
                }
                self.facts.observe(&sightings);
                self.sightings += sightings.len() as u64;
            }
            Input::Command(ticket, command) => {
                let deadline = command.withdraws().then_some(now + WITHDRAWAL_REPLY_TIMEOUT);
                let starts_plans = command.starts_plans();
                let reply = self.obey(command, now);
                match &mut self.cluster {
                    Some(cluster) if reply.is_ok() => {
                        cluster.hold(ticket, reply, starts_plans, deadline, now)
                    }
                    _ => self.reply_when_stored(ticket, reply, deadline),
                }
            }
            Input::Rules(ticket, change, relationships) => {
                self.mitigator.review_all();
                self.facts.engine.reload(change);
                self.facts.engine.set_relationships(relationships);
                self.journal.set_receivers(&self.facts.engine.rulebook().config().receivers);
                self.in_cluster(now, |cluster, node| cluster.member.follow_rules(node));
                self.adopt_knowledge(ticket, now);
            }
            Input::Rpki(ticket, change) => {
                match change.touched() {
                    touched if touched.is_everything() => self.mitigator.review_all(),
                    touched => self.mitigator.review_prefixes(touched.prefixes()),
                }
                self.facts.engine.set_rpki(change);
                self.adopt_knowledge(ticket, now);
            }
            Input::Stored(receipt) => {
                for plan in self.journal.accept(receipt, now) {
                    self.mitigator.journalled(&plan);
                    self.step_due = now;
                }
            }
            Input::DataPlane(report) => {
                self.forwarding.accept(report, &mut self.facts.data_plane);
                self.step_due = now;
            }
            Input::Probes(probes) => {
                accept_probes(probes, &mut self.facts.data_plane);
                self.step_due = now;
            }
            Input::Bfd(verdicts) => {
                self.facts.data_plane.bfd = verdicts;
                self.step_due = now;
            }
            Input::Sessions(sessions) => {
                sessions.apply_to(&mut self.facts.data_plane);
                self.step_due = now;
            }
            Input::Health(health) => {
                if health.store_salvages > self.health.store_salvages {
                    self.record_everything_again(now);
                }
                let gap_end = if health.has_lost_a_feed { Some(now) } else { health.last_gap_end };
                if let Some(end) = gap_end.filter(|&it| it > self.facts.data_plane.unbroken_since) {
                    self.facts.data_plane.unbroken_since = end;
                    self.step_due = now;
                }
                self.facts.data_plane.has_lost_a_feed = health.has_lost_a_feed;
                self.facts.data_plane.collectors.clone_from(&health.collectors);
                self.in_cluster(now, |cluster, _| {
                    cluster.member.note_delivery(health.delivered_through)
                });
                self.health = health;
            }
            Input::Cluster(news) => {
                self.in_cluster(now, |cluster, node| cluster.member.hear(news, node));
                self.step_due = now;
            }
            Input::Mesh(hearing) => {
                if let Some(mesh) = self.mesh.as_mut().filter(|mesh| mesh.speaks()) {
                    mesh.hear(hearing);
                }
            }
            Input::Tokens(tokens) => {
                self.in_cluster(now, |cluster, _| cluster.member.note_tokens(tokens));
                self.step_due = now;
            }
            Input::Stop => self.is_stopping = true,
        }
        self.note_changes(now);
    }

    /// Takes the decisions that are due, and returns what follows from them.
    pub fn poll(&mut self, now: Timestamp) -> Vec<Output> {
        self.advance(now);
        self.facts.engine.work_off_backlog();
        let (engine, journal) = (&mut self.facts.engine, &mut self.journal);
        self.marks.expire(&mut Targets { engine, journal, now });
        if self.step_due <= now {
            self.in_cluster(now, |cluster, node| cluster.member.catch_up(node));
            self.mesh.iter_mut().for_each(|mesh| mesh.notice_probes(now));
        }
        self.review_mesh(now);
        self.note_changes(now);
        self.journal.watch_store(now);
        if self.record_due().is_some_and(|due| due <= now) {
            self.decide(now);
        } else if self.step_due <= now || self.has_backlog() {
            self.step_plans(now);
        }
        self.review_mesh(now);
        if self.alarms_due <= now && !self.is_stopping {
            self.review_alarms(now);
        }

        self.in_cluster(now, Membership::follow_step);
        self.note_changes(now);
        let fresh = self.journal.fresh_alerts();
        briefing::complete(fresh, &self.facts.engine, &self.mitigator);
        let fresh = fresh.len();
        let mut outputs = self.changes_of_desired_state();
        outputs.extend(self.mesh.as_mut().and_then(|mesh| mesh.take_speech()).map(Output::Mesh));
        if let Some(cluster) = &mut self.cluster {
            let (context, journal) = (self.facts.at(now), &mut self.journal);
            cluster.release(&self.mitigator, &mut self.replies, journal.covering_number(), now);
            let mesh = self.mesh.as_deref();
            let transaction =
                cluster.finish_poll(context, &mut self.mitigator, mesh, journal, fresh);
            outputs.extend(transaction.map(Output::Cluster));
        }
        let batch = self.journal.next_batch(self.is_stopping || !self.replies.is_empty(), now);
        outputs.push(Output::Snapshot(Arc::new(self.snapshot(now))));
        outputs.extend(batch.map(Output::Store));
        outputs.extend(self.journal.take_stuck_alerts().map(Output::Unstored));
        let replies = self.replies.release(self.journal.shown_number(), now);
        outputs.extend(replies.map(|(ticket, reply)| Output::Reply(ticket, reply)));
        outputs
    }

    /// When [`Core::poll`] is due, unless an input comes first.
    pub fn deadline(&self) -> Timestamp {
        if self.has_backlog() {
            return Timestamp::EPOCH;
        }
        let batch_due = self.journal.batch_due(!self.replies.is_empty());
        [self.record_due(), batch_due].into_iter().flatten().fold(self.step_due, Timestamp::min)
    }

    fn advance(&mut self, now: Timestamp) {
        if now.since(self.step_due) >= STALL {
            self.facts.data_plane.stalled_until = now + AFTERMATH;
        }
        self.facts.engine.advance(now);
    }

    fn has_backlog(&self) -> bool {
        let has_reviews =
            self.mitigator.has_backlog() || self.mesh.as_ref().is_some_and(|it| it.has_backlog());
        self.facts.engine.has_backlog() || has_reviews && !self.is_stopping
    }

    fn note_changes(&mut self, now: Timestamp) {
        if self.facts.engine.has_changes() {
            self.changed_since.get_or_insert(now);
        }
    }

    fn record_due(&self) -> Option<Timestamp> {
        let since = self.changed_since?;
        if self.facts.engine.has_events() || self.is_stopping {
            Some(since)
        } else if self.mitigator.is_probing() {
            Some(since + PROBE_RECORD_DELAY)
        } else {
            Some(since + RECORD_DELAY)
        }
    }

    /// Records what the engine has changed, and lets the plans follow.
    fn decide(&mut self, now: Timestamp) {
        let changes = self.facts.engine.take_changes();
        for incident in &changes.incidents {
            self.mitigator.notice(incident.id.clone());
        }
        self.in_cluster(now, |cluster, node| cluster.member.note_changes(&changes, node));
        self.in_mesh(now, |mesh, parts| {
            for incident in &changes.incidents {
                mesh.notice(incident.prefix);
                if incident.ended_at.is_some() {
                    mesh.note_end(incident, parts);
                }
            }
        });
        // A group's ignore ends with the group, or when something worse happens in it.
        let (engine, journal) = (&mut self.facts.engine, &mut self.journal);
        let mut targets = Targets { engine, journal, now };
        for group in changes.groups.iter().map(|change| &change.group) {
            if targets.engine.group(&group.id).is_none_or(|it| it.ignored_until.is_none()) {
                self.marks.remove(&group.id, None, &mut targets);
            }
        }
        let sighted_at = self.changed_since.take().unwrap_or(now);
        self.journal.record_incidents(changes, sighted_at, now);
        self.step_plans(now);
    }

    fn step_plans(&mut self, now: Timestamp) {
        self.step_due = now + STEP_INTERVAL;
        self.cluster.iter_mut().for_each(|cluster| cluster.has_stepped = true);
        if self.is_stopping {
            return;
        }
        self.facts.data_plane.journal_failure = self.store_trouble();
        for route in self.mitigator.step(self.facts.at(now)) {
            self.facts.engine.record_own(route);
        }
        let mut changes = self.mitigator.take_changes();
        changes.unconfirmed.iter().for_each(|id| self.facts.engine.end_unconfirmed(id));
        self.note_changes(now);
        if std::mem::take(&mut self.facts.has_new_direct_route) {
            changes.direct_routes = Some(self.facts.direct_routes.clone());
        }
        if let Some(mesh) = &mut self.mesh {
            changes.plans.values().for_each(|plan| mesh.notice(plan.prefix));
        }
        self.report_events(&changes, now);
        self.journal.record_plans(changes, now);
        Arc::make_mut(&mut self.plans).update(&self.mitigator, self.facts.at(now), self.started_at);
    }

    fn report_events(&mut self, changes: &mitigate::Changes, now: Timestamp) {
        for event in &changes.events {
            let Some(plan) = changes.plans.get(&event.plan) else { continue };
            *Arc::make_mut(&mut self.plans).steps.entry(event.step.to_string()).or_default() += 1;
            if let Some(id) = &plan.incident {
                self.journal.note(id, plans::timeline_entry(event, now));
            }
            let incident = plan.incident.as_ref().and_then(|id| self.facts.engine.incident(id));
            let is_ignored = incident.is_some_and(|incident| incident.ignored_until.is_some());
            if plan.life.started_at.is_some() || !is_ignored {
                let group = incident.and_then(|incident| incident.group.as_ref());
                let mut alert = plans::alert(event, plan, group);
                alert.queueing.is_repetitive = self.told_steps.is_repetitive(event, plan, group);
                self.journal.alert(alert);
            }
        }
    }

    fn changes_of_desired_state(&mut self) -> Vec<Output> {
        let mut outputs = Vec::new();
        let desired = self.mitigator.desired();
        let is_news = self.announced.as_ref().is_none_or(|before| {
            desired.announcements() != before.announcements()
                || desired.filters() != before.filters()
                || desired.retained() != before.retained()
        });
        if is_news {
            self.announced = Some(desired.clone());
            outputs.push(Output::Speaker(desired.clone()));
        }
        let routes = self.forwarding.ask_for(desired.kernel_routes(), &mut self.facts.data_plane);
        outputs.extend(routes.map(Output::DataPlane));
        outputs
    }

    fn in_cluster(&mut self, now: Timestamp, work: impl FnOnce(&mut Membership, &mut Node)) {
        let Core { facts, mitigator, marks, journal, cluster: Some(cluster), .. } = self else {
            return;
        };
        work(cluster, &mut Node { engine: &mut facts.engine, mitigator, marks, journal, now });
    }

    fn in_mesh(&mut self, now: Timestamp, work: impl FnOnce(&mut Partnership, &mut Parts)) {
        let Core { facts, mitigator, marks, journal, mesh: Some(mesh), .. } = self else { return };
        work(mesh, &mut Parts { facts, mitigator, marks, journal, now });
    }

    fn review_mesh(&mut self, now: Timestamp) {
        if self.is_stopping {
            return;
        }
        if let Some((cluster, mesh)) = self.cluster.as_mut().zip(self.mesh.as_mut()) {
            cluster.pass_on_hearing(mesh, now);
        }
        let mut must_step = false;
        self.in_mesh(now, |mesh, parts| must_step = mesh.review(parts));
        if must_step {
            self.step_due = now;
        }
    }

    /// After the rules or the RPKI have changed.
    fn adopt_knowledge(&mut self, ticket: Ticket, now: Timestamp) {
        self.facts.adopt_rpki();
        self.facts.engine.work_off_backlog();
        self.decide(now);
        // Such a change may withdraw, and the next one waits for this reply.
        self.reply_when_stored(
            ticket,
            Ok(Subject::Appliance),
            Some(now + WITHDRAWAL_REPLY_TIMEOUT),
        );
    }

    fn reply_when_stored(&mut self, ticket: Ticket, reply: Reply, deadline: Option<Timestamp>) {
        self.replies.hold(ticket, reply, self.journal.covering_number(), deadline);
    }

    fn review_alarms(&mut self, now: Timestamp) {
        self.alarms_due = now + ALARM_INTERVAL;
        let own = self.snapshot(now).alarms();
        for alert in self.alarms.update(self.health.alarms.iter().chain(&own), now) {
            self.journal.alert(alert);
        }
        self.told_steps.expire(now);
        self.unlisted = Arc::new(self.facts.engine.unlisted_prefixes());
    }

    fn record_everything_again(&mut self, now: Timestamp) {
        let engine = &self.facts.engine;
        let about = |incident| Alert::about(incident, "opened", Standing::Firing, now);
        let about_group = |group: &Group| {
            Some(Alert::about_group(group, GroupStep::Opened, group.notified?.severity, now))
        };
        let firing = (engine.alarming_incidents().map(about))
            .chain(engine.groups().filter_map(about_group))
            .chain(self.alarms.raised().cloned());
        self.journal.record_again(engine.incidents(), engine.groups(), firing);
        self.marks.iter().for_each(|mark| self.journal.record_mark(mark.clone(), Fate::InForce));

        let plans = self.mitigator.plans().map(|plan| (plan.id.clone(), plan.record())).collect();
        let halt = Some(self.mitigator.halt().cloned());
        let trips = Some(self.mitigator.trips().clone());
        self.facts.has_new_direct_route = true;
        self.journal
            .record_plans(mitigate::Changes { plans, halt, trips, ..Default::default() }, now);
    }

    fn store_trouble(&self) -> Option<String> {
        let own = self.journal.trouble().map(ToString::to_string);
        own.or_else(|| self.health.store_outage.clone())
    }

    pub fn snapshot(&self, now: Timestamp) -> Snapshot {
        let engine = &self.facts.engine;
        Snapshot {
            taken_at: now,
            started_at: self.started_at,
            rules: engine.rulebook().clone(),
            relationships: engine.relationships().cloned(),
            rpki: self.facts.rpki.clone(),
            last_batch: self.journal.last_number(),
            shown_batch: self.journal.shown_number(),
            incidents: self.journal.shown_tally(),
            plans: self.plans.clone(),
            cluster: self.cluster.as_ref().map(|cluster| cluster.status.clone()),
            api_clients: self.cluster.as_ref().map(|cluster| cluster.api_clients.clone()),
            tokens: self.cluster.as_ref().map(|cluster| cluster.member.tokens().clone()),
            mesh_alarms: self.mesh.as_ref().map(|mesh| mesh.alarms()).unwrap_or_default(),
            store_trouble: self.store_trouble(),
            is_halt_durable: self.journal.is_halt_durable(),
            shed: self.journal.shed,
            sightings: self.sightings,
            disregarded: engine.disregarded(),
            vantage_points: engine.rib().vantage_count(),
            prefixes_seen: engine.rib().prefix_count(),
            floods: engine.floods().cloned().collect(),
            learning: engine.learning(),
            learned: engine.learned_links().len() + engine.aggregates().iter().len(),
            unlisted: self.unlisted.clone(),
        }
    }
}
