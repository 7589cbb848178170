//! Steps all plans, and adds them up to the desired state.
//!
//! A step looks at every busy plan, at every new incident, and at a bounded number of idle plans.
//! The other idle plans wait in a backlog. Nothing in a step depends on how many prefixes are
//! configured, or on the order of a hash table.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::accord::Accord;
use super::backlog::{Backlog, Task};
use super::breaker::{Breaker, Trip, Trips};
use super::budget::Allotment;
use super::cause::{Cause, Harm};
use super::context::Context;
use super::damping::Flaps;
use super::data_plane::DataPlaneState;
use super::guard::{DesiredState, owns};
use super::journal::{Changes, Halt, Restored};
use super::ledger::Ledger;
use super::lifecycle::{self, Pass};
use super::measures::Measures;
use super::own_routes::Announced;
use super::plan::Plan;
use super::rate::RateLimiter;
use super::record::PlanRecord;
use super::state::{PlanId, State};
use super::table::PlanTable;
use super::transition::{Handover, Handovers, Transition};
use super::{probe, restore, revision, roas};
use crate::config::{Client, Mode};
use crate::detect::{Incident, IncidentId, OwnRoute, Rulebook};
use crate::route::{Prefix, Timestamp};

/// How often busy plans are reviewed, and plans that the ledger refused are tried again.
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);
/// The attack may have shown while we were not running. So after a restart a masked incident stays
/// masked until its plan announces again, but no longer than this.
const RESUME_TIMEOUT: Duration = Duration::from_secs(600);
/// How many tasks one step takes from each of the two backlogs.
pub(super) const TASKS_PER_STEP: usize = 64;

#[derive(Debug, Default)]
pub struct Mitigator {
    node: Option<Arc<str>>,
    pub(super) plans: PlanTable,
    pub(super) ledger: Ledger,
    rate: RateLimiter,
    allotment: Allotment,
    flaps: Flaps,
    breaker: Breaker,
    handovers: Handovers,
    pub(super) accord: Option<Accord>,
    /// The cluster's plans that ended here just before a restart, until we join it again.
    pub(super) ended_by_hand: Vec<Plan>,
    /// In a cluster: each open incident's last plan that has ended, whose id is used up.
    last_plans: BTreeMap<IncidentId, PlanId>,
    /// Whether the cluster may have a plan that a person started at another node.
    pub(super) must_adopt: bool,
    /// The breakers that other nodes have tripped since the last step.
    foreign_trips: Vec<(String, Harm)>,
    halt: Option<Halt>,
    desired: DesiredState,
    announced: Announced,
    changes: Changes,

    /// Incidents that changed since the last step.
    noticed: BTreeSet<IncidentId>,
    /// Idle plans whose incident changed. New evidence may start them, so they have a queue apart.
    urgent: Backlog,
    routine: Backlog,
    /// Whether the next step reviews the busy plans, even before the interval is over.
    pub(super) must_review_busy: bool,
    must_review_all: bool,
    reviewed_at: Timestamp,

    pub running_since: Timestamp,
    serial: u64,
}

/// What one step does.
#[derive(Default)]
struct Agenda {
    plans: BTreeMap<PlanId, Pass>,
    /// Those of `plans` that are skipped if the ledger still has no room when their time comes.
    retries: BTreeSet<PlanId>,
    /// Incidents that may need a plan.
    incidents: BTreeSet<IncidentId>,
}

impl Agenda {
    fn add(&mut self, task: Task) {
        match task {
            Task::Review(id) => {
                self.retries.remove(&id);
                self.plans.insert(id, Pass::Review);
            }
            Task::Retry(id) if self.plans.contains_key(&id) => {}
            Task::Retry(id) => {
                self.retries.insert(id.clone());
                self.plans.insert(id, Pass::Review);
            }
            Task::Propose(incident) => {
                self.incidents.insert(incident);
            }
        }
    }
}

impl Mitigator {
    /// Also returns our routes, which the engine must know before it restores its incidents.
    pub fn restore(
        restored: Restored,
        rules: &Rulebook,
        now: Timestamp,
    ) -> (Mitigator, Vec<OwnRoute>) {
        let Restored { plans: records, mut own_routes, halt, trips, is_graceful, .. } = restored;
        let (plans, announced) =
            restore::resume(&records, &mut own_routes, rules, is_graceful, now);
        let mut mitigator = Mitigator {
            halt,
            announced,
            must_review_all: true,
            reviewed_at: now,
            running_since: now,
            ..Mitigator::default()
        };
        mitigator.breaker.trips = trips;
        for (plan, stored) in plans.into_iter().zip(&records) {
            mitigator.flaps.note(&plan);
            mitigator.rate.restore(&plan);
            if plan.state.is_engaged() {
                mitigator.ledger.add(&plan);
            }
            if plan.state == State::Ended {
                mitigator
                    .ended_by_hand
                    .extend((plan.is_by_hand() && plan.history.agreed.is_some()).then_some(plan));
                continue;
            }
            if *plan == *stored {
                mitigator.plans.put(plan);
            } else {
                mitigator.save(plan);
            }
        }
        let unanswered = DataPlaneState::default();
        mitigator.desired = DesiredState::of(mitigator.plans.busy(), rules, &unanswered);
        (mitigator, own_routes)
    }

    /// Names the node that makes plans from now on. Restored plans that have no node get this one.
    pub fn set_node(&mut self, node: Option<Arc<str>>) {
        let unnamed = self.plans().filter(|plan| plan.node.is_none());
        let unnamed: Vec<Plan> = unnamed.cloned().collect();
        for mut plan in unnamed {
            plan.node.clone_from(&node);
            self.save(plan);
        }
        self.node = node;
    }

    /// Those that have not ended.
    pub fn count_by_state(&self) -> &BTreeMap<State, usize> {
        self.plans.count_by_state()
    }

    pub fn plan(&self, id: &str) -> Option<&Plan> {
        self.plans.get(id)
    }

    pub fn plan_of_incident(&self, incident: &IncidentId) -> Option<&Plan> {
        self.plans.of_incident(incident)
    }

    pub fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.plans.iter()
    }

    /// Those that are engaged or draining.
    pub fn busy_plans(&self) -> impl Iterator<Item = &Plan> + Clone {
        self.plans.busy()
    }

    /// Whether a sighting may call for a step at once.
    pub fn is_probing(&self) -> bool {
        self.busy_plans().any(|plan| plan.state == State::Probing)
    }

    /// Whether reviews are outstanding, so that another step is wanted at once.
    pub fn has_backlog(&self) -> bool {
        let is_asked = self.must_review_all || self.must_review_busy;
        is_asked || !self.urgent.is_empty() || !self.routine.is_empty()
    }

    pub fn halt(&self) -> Option<&Halt> {
        self.halt.as_ref()
    }

    /// With `Some`, the next step undoes every plan, and none may start. With `None`, `auto` acts
    /// again, and plans that a person had approved need a new approval.
    pub fn set_halt(&mut self, halt: Option<Halt>) {
        // In a cluster, a second stop must outlast a resume that was meant for the first.
        if halt.is_some() != self.halt.is_some() || self.accord.is_some() {
            self.replace_halt(halt);
        }
    }

    pub fn replace_halt(&mut self, halt: Option<Halt>) {
        if halt != self.halt {
            self.changes.halt = Some(halt.clone());
            self.halt = halt;
            self.review_all();
        }
    }

    /// Follows another node's circuit breaker.
    pub fn replace_trip(&mut self, client: &str, trip: Option<Trip>) {
        let before = match trip {
            Some(trip) => self.breaker.trips.insert(client.into(), trip),
            None => self.breaker.trips.remove(client),
        };
        if before != trip {
            self.foreign_trips
                .extend(trip.filter(|_| before.is_none()).map(|it| (client.into(), it.harm)));
            self.changes.trips = Some(self.breaker.trips.clone());
            self.review_all();
        }
    }

    /// The clients for which the circuit breaker has stopped `auto`.
    pub fn trips(&self) -> &Trips {
        &self.breaker.trips
    }

    /// Lets `auto` act again for the chosen clients, and tries every neighbour again.
    pub fn reset_breaker(&mut self, is_chosen: impl Fn(&str) -> bool) {
        self.breaker.refusers.clear();
        self.clear_trips(is_chosen);
    }

    fn clear_trips(&mut self, is_chosen: impl Fn(&str) -> bool) {
        let before = self.breaker.trips.len();
        self.breaker.trips.retain(|client, _| !is_chosen(client));
        if self.breaker.trips.len() != before {
            self.changes.trips = Some(self.breaker.trips.clone());
            self.review_all();
        }
    }

    /// As of the last step. Announcements must be changed before kernel routes.
    pub fn desired(&self) -> &DesiredState {
        &self.desired
    }

    /// Tells of an incident that opened, changed or ended.
    pub fn notice(&mut self, incident: IncidentId) {
        self.noticed.insert(incident);
    }

    /// Has every incident and plan looked at again, such as after a reload. The next step reviews
    /// the busy plans, and the rest is spread over the following steps.
    pub fn review_all(&mut self) {
        self.must_review_all = true;
    }

    /// Has the plans that overlap these prefixes reviewed, after their ROAs changed. When RPKI data
    /// first arrives, or is no longer used, call [`Mitigator::review_all`] instead.
    pub fn review_prefixes(&mut self, prefixes: &[Prefix]) {
        let affected = prefixes.iter().flat_map(|&prefix| self.plans.overlapping(prefix));
        for plan in oldest_first(affected) {
            if plan.is_busy() {
                self.must_review_busy = true;
            } else {
                self.routine.push(Task::Review(plan.id.clone()));
            }
        }
    }

    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    /// Tells that the journal holds this version of a plan. Only then may the plan act.
    pub fn journalled(&mut self, stored: &PlanRecord) {
        if let Some(plan) = self.plans.get_mut(&stored.id)
            && plan.state.is_engaged()
        {
            plan.journalled = stored.state.is_engaged().then(|| stored.measures.clone());
        }
    }

    /// Brings the plans and the desired state up to date. Returns the changes of our routes, which
    /// the engine must be told before the speaker is.
    pub fn step(&mut self, context: Context) -> Vec<OwnRoute> {
        self.check_breaker(context);
        self.rate.begin_step();
        let (announced, refusers) = (self.desired.announcements(), &self.breaker.refusers);
        self.allotment = Allotment::of(context.config(), self.plans.busy(), announced, refusers);
        let Agenda { plans, retries, mut incidents } = self.agenda(context);
        let mut plans: Vec<(PlanId, Pass)> = plans.into_iter().collect();
        // Busy plans go first, since they may free room. Then `priority` decides, and then age.
        plans.sort_by_cached_key(|(id, _)| {
            let rank = |plan: &Plan| context.safeguards().rank(plan.prefix);
            self.plans.get(id).map(|plan| (!plan.is_busy(), rank(plan), plan.life.created_at))
        });
        let due_for_probe = probe::due_prefixes(context, self.busy_plans());
        for (id, pass) in plans {
            let Some(plan) = self.plans.get(&id) else { continue };
            if retries.contains(&id) && self.ledger.objection(plan, context.safeguards()).is_some()
            {
                continue;
            }
            let mut plan = plan.clone();
            lifecycle::advance(
                &mut self.transition(context, None),
                &mut plan,
                pass,
                &due_for_probe,
            );
            if plan.destination() == State::Ended {
                incidents.extend(plan.incident.clone());
            }
            self.save(plan);
        }
        for incident in incidents {
            self.propose(context, incident);
        }
        self.handovers.clear();
        if std::mem::take(&mut self.must_adopt) {
            self.adopt_plans_by_hand(context);
        }

        self.desired = DesiredState::of(self.busy_plans(), context.rules(), context.data_plane)
            .within(&self.allotment)
            .shielded(context);
        let counts_resuming = context.now.since(self.running_since) < RESUME_TIMEOUT;
        let peers_routes = self.accord.iter().flat_map(|accord| accord.peers_routes(context.now));
        let peers_routes = peers_routes.filter_map(|(client, route)| {
            let echo_grace = context.rules().client(client)?.echo_grace;
            owns(context.rules(), client, route.0).then_some((route, echo_grace))
        });
        let busy = self.plans.busy();
        let own_routes =
            self.announced.update(busy, &self.desired, peers_routes, counts_resuming, context.now);
        self.changes.own_routes.extend(own_routes.iter().cloned());
        own_routes
    }

    /// Takes back all that we announce for a client that has come to harm.
    fn check_breaker(&mut self, context: Context) {
        let tripped = self.breaker.check(context, self.plans.busy());
        for (client, harm) in [tripped, std::mem::take(&mut self.foreign_trips)].concat() {
            self.changes.trips = Some(self.breaker.trips.clone());
            let announces = |plan: &&Plan| {
                let Measures { announcements, awaited, .. } = &*plan.measures;
                plan.client == client
                    && plan.state.is_engaged()
                    && !(announcements.is_empty() && awaited.is_empty())
            };
            for mut plan in Vec::from_iter(self.busy_plans().filter(announces).cloned()) {
                let cause = Cause::Tripped(harm);
                self.transition(context, None).disengage(&mut plan, State::Proposed, cause);
                self.save(plan);
            }
        }
    }

    fn agenda(&mut self, context: Context) -> Agenda {
        if self.must_review_all {
            self.clear_trips(|client| context.rules().client(client).is_none());
            self.accord.iter_mut().for_each(|accord| accord.objections.clear());
            self.must_review_all = false;
            self.must_review_busy = true;
            self.queue_full_review(context);
        }
        if context.now.distance(self.reviewed_at) >= REVIEW_INTERVAL {
            self.reviewed_at = context.now;
            self.must_review_busy = true;
            self.must_adopt = self.accord.is_some();
            self.queue_retries();
            self.queue_those_resting_on_routes();
            self.flaps.expire(context.now);
        }
        let mut agenda = Agenda::default();
        let pass =
            if std::mem::take(&mut self.must_review_busy) { Pass::Review } else { Pass::Quick };
        agenda.plans.extend(self.busy_plans().map(|plan| (plan.id.clone(), pass)));

        let mut idle = Vec::new();
        for incident in std::mem::take(&mut self.noticed) {
            match self.plans.of_incident(&incident) {
                None => agenda.add(Task::Propose(incident)),
                Some(plan) if plan.is_busy() => agenda.add(Task::Review(plan.id.clone())),
                Some(plan) => idle.push(plan),
            }
        }
        for plan in oldest_first(idle) {
            self.urgent.push(Task::Review(plan.id.clone()));
        }
        for backlog in [&mut self.urgent, &mut self.routine] {
            for task in std::iter::from_fn(|| backlog.pop()).take(TASKS_PER_STEP) {
                agenda.add(task);
            }
        }
        agenda
    }

    fn queue_full_review(&mut self, context: Context) {
        for plan in oldest_first(self.plans.iter().filter(|plan| !plan.is_busy())) {
            self.routine.push(Task::Review(plan.id.clone()));
        }
        let incidents = context.engine.incidents();
        let unplanned = incidents.filter(|it| self.client_needing_plan(context, it).is_some());
        let mut unplanned: Vec<&Incident> = unplanned.collect();
        unplanned.sort_unstable_by_key(|incident| (incident.first_seen, &incident.id));
        for incident in unplanned {
            self.routine.push(Task::Propose(incident.id.clone()));
        }
    }

    /// If a plan has left the ledger, those that the ledger refused may fit now.
    fn queue_retries(&mut self) {
        if !std::mem::take(&mut self.ledger.has_shrunk) {
            return;
        }
        let lacked_room =
            |plan: &&Plan| plan.destination() == State::Refused && plan.history.refusal.is_none();
        for plan in oldest_first(self.plans.iter().filter(lacked_room)) {
            self.routine.push(Task::Retry(plan.id.clone()));
        }
    }

    /// Nothing tells us when one of the client's own routes changes, so these are looked at regularly.
    fn queue_those_resting_on_routes(&mut self) {
        let waiting = self.plans.iter().filter(|it| it.state.is_pending() && it.rests_on_routes());
        for plan in oldest_first(waiting) {
            self.routine.push(Task::Review(plan.id.clone()));
        }
    }

    /// The incident's client, if the incident should have a plan and has none.
    fn client_needing_plan<'a>(
        &self,
        context: Context<'a>,
        incident: &Incident,
    ) -> Option<&'a Client> {
        if !incident.can_be_fought()
            || incident.is_hearsay()
            || self.plans.has_incident(&incident.id)
        {
            return None;
        }
        let client = context.rules().client(&incident.client)?;
        (client.mitigation.mode != Mode::Alert).then_some(client)
    }

    fn propose(&mut self, context: Context, id: IncidentId) {
        let Some(incident) = context.engine.incident(&id) else {
            return drop(self.last_plans.remove(&id));
        };
        let Some(client) = self.client_needing_plan(context, incident) else { return };
        let predecessor = self.last_plans.remove(&id);
        let Handover { roas_requested, veto } = self.handovers.remove(&id).unwrap_or_default();
        let mut plan =
            Plan::new(client, incident.prefix, Some(id), context.now, self.next_serial());
        plan.history.roas_requested = roas_requested;
        self.name_as_the_cluster_does(&mut plan, predecessor);
        plan.node = self.node();
        roas::share(&mut plan, &self.plans);
        let mut transition = self.transition(context, None);
        if let Some((state, cause)) = veto {
            revision::replan(&mut transition, &mut plan);
            transition.disengage(&mut plan, state, cause);
        } else {
            lifecycle::advance(&mut transition, &mut plan, Pass::Review, &BTreeSet::new());
        }
        self.save(plan);
    }

    pub(super) fn node(&self) -> Option<Arc<str>> {
        self.node.clone()
    }

    pub(super) fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub(super) fn transition<'a>(
        &'a mut self,
        context: Context<'a>,
        by: Option<&'a str>,
    ) -> Transition<'a> {
        Transition {
            context,
            ledger: &mut self.ledger,
            rate: &mut self.rate,
            desired: &self.desired,
            allotment: &self.allotment,
            plans: &self.plans,
            flaps: &self.flaps,
            breaker: &mut self.breaker,
            accord: self.accord.as_ref(),
            handovers: &mut self.handovers,
            changes: &mut self.changes,
            is_halted: self.halt.is_some(),
            running_since: self.running_since,
            by,
        }
    }

    /// Puts a plan into the table and among the changes, if it is new or has changed.
    pub(super) fn save(&mut self, plan: Plan) {
        if let Some(accord) = &mut self.accord {
            accord.note(&plan);
            let has_just_ended = plan.destination() == State::Ended
                && self.plans.get(&plan.id).is_none_or(|it| it.destination() != State::Ended);
            self.last_plans.extend(
                plan.incident.clone().filter(|_| has_just_ended).map(|it| (it, plan.id.clone())),
            );
        }
        if self.plans.get(&plan.id) != Some(&plan) {
            self.flaps.note(&plan);
            self.changes.plans.insert(plan.id.clone(), plan.record());
            self.plans.put(plan);
        }
    }
}

/// Plans of the same age keep their order.
fn oldest_first<'a>(plans: impl IntoIterator<Item = &'a Plan>) -> Vec<&'a Plan> {
    let mut plans = Vec::from_iter(plans);
    plans.sort_by_key(|plan| plan.life.created_at);
    plans
}
