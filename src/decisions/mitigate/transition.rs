//! Changes a plan's state, and keeps the ledger, the drain and the events in step with it.

use std::collections::{BTreeMap, BTreeSet};

use super::accord::Accord;
use super::breaker::Breaker;
use super::budget::Allotment;
use super::cause::{Cause, Doubt, Obstacle};
use super::context::Context;
use super::damping::{self, Flaps};
use super::event::{Event, EventKind};
use super::guard::DesiredState;
use super::journal::Changes;
use super::ledger::{Claim, Ledger};
use super::plan::Plan;
use super::rate::RateLimiter;
use super::record::Consent;
use super::state::State;
use super::table::PlanTable;
use super::{evidence, roas};
use crate::detect::IncidentId;
use crate::route::{Severity, Timestamp};
use crate::rpki::Vrp;

/// What a superseded plan leaves to its incident's next one.
#[derive(Debug, Default)]
pub(super) struct Handover {
    pub roas_requested: BTreeSet<Vrp>,
    /// The state and its cause, if a person has rejected or stopped the plan.
    pub veto: Option<(State, Cause)>,
}

pub(super) type Handovers = BTreeMap<IncidentId, Handover>;

/// All that one plan's change of state reads and writes, besides the plan.
pub(super) struct Transition<'a> {
    pub context: Context<'a>,
    pub ledger: &'a mut Ledger,
    pub rate: &'a mut RateLimiter,
    /// As of the last step.
    pub desired: &'a DesiredState,
    pub allotment: &'a Allotment,
    /// The other plans, and this one as it was last saved.
    pub plans: &'a PlanTable,
    pub flaps: &'a Flaps,
    pub breaker: &'a mut Breaker,
    /// `None` without a cluster.
    pub accord: Option<&'a Accord>,
    pub handovers: &'a mut Handovers,
    pub changes: &'a mut Changes,
    pub is_halted: bool,
    pub running_since: Timestamp,
    /// The person whose command this is.
    pub by: Option<&'a str>,
}

impl Transition<'_> {
    pub fn emit(&mut self, plan: &Plan, kind: EventKind) {
        self.changes.events.push(Event {
            plan: plan.id.clone(),
            at: self.context.now,
            step: kind.step(),
            by: self.by.map(str::to_owned),
            kind,
            cause: plan.cause.clone(),
            measures: plan.measures.clone(),
        });
    }

    pub fn enter(&mut self, plan: &mut Plan, state: State, cause: Cause) {
        let (before, now) = (plan.state, self.context.now);
        if before == state && plan.cause == cause {
            return;
        }
        if before == State::Active && state != State::Active {
            self.leave_active(plan, state, &cause);
        }
        if before.wants_kernel_routes() && !state.wants_kernel_routes() {
            plan.keep_routes_for_drain(now);
        }
        match (before.is_engaged(), state.is_engaged()) {
            (false, true) => self.ledger.add(&*plan),
            (true, false) => {
                self.ledger.remove(&*plan);
                plan.journalled = None;
                plan.history.is_resuming = false;
                plan.history.steady_since = None;
            }
            _ => {}
        }
        // Nobody is told when a plan that waits merely waits for something else.
        let still_waits = before == state && state.is_pending() && plan.cause != Cause::New;
        plan.state = state;
        plan.cause = cause;
        plan.life.after_drain = None;
        plan.life.ended_at = (state == State::Ended).then_some(now);
        if state == State::Draining {
            let remaining = plan.life.drains_until.unwrap_or(now).since(now);
            self.emit(plan, EventKind::Draining { remaining });
        } else if !still_waits {
            self.emit(plan, EventKind::Entered(state));
        }
        if state.is_over()
            && !before.is_over()
            && let Some(news) = roas::release(plan, self.plans)
        {
            self.emit(plan, news);
        }
    }

    /// The plan stops announcing. That counts towards damping, unless it is for a probe, or another
    /// plan keeps the routes up.
    fn leave_active(&self, plan: &mut Plan, next: State, cause: &Cause) {
        plan.start_draining(self.context.now);
        plan.clear_observations();
        let steady_since = plan.history.steady_since.take();
        let is_kept_up = |part| {
            let mut others = self.plans.overlapping(part).filter(|other| other.id != plan.id);
            others.any(|other| other.state == State::Active && other.measures.announces(part))
        };
        if next != State::Probing && !plan.measures.announced().all(is_kept_up) {
            damping::count_withdrawal(plan, cause, steady_since, self.context.now);
        }
    }

    /// Approves the plan if nobody has, and starts it.
    pub fn engage(&mut self, plan: &mut Plan) {
        let now = self.context.now;
        plan.approval.get_or_insert(Consent { by: None, at: now });
        if self.context.safeguards().dry_run {
            return self.disengage(plan, State::DryRun, Cause::DryRun);
        }
        if plan.is_automatic() {
            plan.history.damping = self.flaps.of(plan.prefix, now);
        }
        plan.history.approved = (!plan.is_automatic()).then(|| plan.measures.clone());
        // They may have been revoked since the plan last ran.
        for roa in plan.measures.clone().roas_needed() {
            plan.history.roas_requested.remove(&roa);
        }
        plan.clearance = self.accord.map(|_| BTreeSet::new());
        plan.history.has_lapsed = false;
        plan.life.started_at = Some(now);
        plan.life.reminded_at = None;
        self.enter(plan, State::Installing, Cause::Starting);
    }

    /// Withdraws whatever the plan announces, and goes to `state` once the traffic has drained.
    pub fn disengage(&mut self, plan: &mut Plan, state: State, cause: Cause) {
        let voids_approval = matches!(cause, Cause::Obstacle(Obstacle::Halted) | Cause::Tripped(_));
        plan.history.has_lapsed |= voids_approval && self.accord.is_some();
        // Without an incident, nothing would ever start the plan again.
        let state = if plan.is_by_hand() { State::Ended } else { state };
        if !matches!(state, State::Ended | State::DryRun) {
            plan.approval = None;
        }
        plan.drain_measures(self.context.now);
        if plan.life.draining_routes.is_empty() {
            return self.enter(plan, state, cause);
        }
        if plan.state != State::Draining {
            self.enter(plan, State::Draining, cause.clone());
        }
        plan.life.after_drain = Some(state);
        plan.cause = cause;
    }

    /// Disengages the plan for as long as the obstacle lasts.
    pub fn block(&mut self, plan: &mut Plan, obstacle: Obstacle) {
        self.disengage(plan, obstacle.state(), Cause::Obstacle(obstacle));
    }

    /// Ends the plan, so that its incident gets a new one.
    pub fn supersede(&mut self, plan: &mut Plan) {
        if let Some(incident) = plan.incident.clone() {
            let mut handover = Handover::default();
            if plan.is_vetoed() {
                handover.veto = Some((plan.destination(), plan.cause.clone()));
            } else {
                handover.roas_requested = std::mem::take(&mut plan.history.roas_requested);
            }
            self.handovers.insert(incident, handover);
        }
        // A node of a cluster takes up a plan by hand again, since its agreement still runs.
        let has_successor = !plan.is_by_hand() || self.accord.is_some();
        let cause = if has_successor { Cause::Superseded } else { Cause::Outdated };
        self.disengage(plan, State::Ended, cause);
    }

    /// Why no approval can start the plan now.
    pub fn obstacle(&self, plan: &Plan) -> Option<Obstacle> {
        if let Some(refusal) = &plan.history.refusal {
            return Some(Obstacle::Refusal(refusal.clone()));
        }
        // Room that is kept for other plans was free when the cluster agreed.
        let is_agreed = self.accord.is_some_and(|accord| accord.mandate(plan).is_some());
        let mut claim = Claim::from(plan);
        // So was the space of a plan by hand. An incident's plan may have come around it since.
        claim.next_hop.take_if(|_| is_agreed && plan.is_by_hand());
        let objection = self.ledger.objection(claim, self.context.safeguards());
        if let Some(objection) = objection.filter(|&it| !it.is_reservation() || !is_agreed) {
            return Some(Obstacle::Objection(objection));
        }
        self.is_halted.then_some(Obstacle::Halted).or_else(|| self.accord?.obstacle(plan))
    }

    /// Why the plan may not start without a person.
    pub fn doubt(&self, plan: &Plan) -> Option<Doubt> {
        // The evidence may be another node's, which has had an unbroken source for longer.
        let is_agreed = || self.accord.is_some_and(|accord| accord.mandate(plan).is_some());
        let doubt = evidence::doubt(self.context, plan, self.running_since);
        doubt
            .filter(|it| !matches!(it, Doubt::WeakEvidence { .. }) || !is_agreed())
            .or(self.trip(plan))
    }

    /// The doubt of a tripped circuit breaker, if the plan announces.
    pub fn trip(&self, plan: &Plan) -> Option<Doubt> {
        let trip = self.breaker.trips.get(&plan.client)?;
        (!plan.measures.announcements.is_empty()).then_some(Doubt::Tripped(trip.harm))
    }

    /// A person's approval of a running plan that does the same against another attack on the prefix.
    /// Without it, an attacker would end the defence by changing its origin.
    pub fn standing_approval(&self, plan: &Plan) -> Option<Consent> {
        plan.open_incident(self.context).filter(|it| it.severity == Severity::Critical)?;
        let is_alike = |other: &&Plan| {
            let is_approved =
                other.state.is_engaged() && !other.is_automatic() && !other.is_by_hand();
            (other.prefix, &other.client) == (plan.prefix, &plan.client)
                && other.id != plan.id
                && is_approved
                && other.measures.routes_like(&plan.measures)
                && other.measures.filter.is_some() == plan.measures.filter.is_some()
        };
        self.plans.overlapping(plan.prefix).find(is_alike)?.approval.clone()
    }

    /// Counts new announcements against the rate. Returns false if they have to wait.
    pub fn try_charge(&mut self, plan: &mut Plan, announcements: usize) -> bool {
        let limit = self.context.safeguards().max_announcements_per_minute;
        self.rate.try_charge(plan, announcements, self.context.now, limit)
    }
}
