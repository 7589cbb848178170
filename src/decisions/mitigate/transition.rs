//! Changes a plan's state, and keeps the ledger, the drain and the events in step with it.

use std::time::Duration;

use super::cause::{Cause, Doubt, Obstacle};
use super::context::Context;
use super::event::{Event, EventKind};
use super::evidence;
use super::guard::DesiredState;
use super::ledger::Ledger;
use super::plan::Plan;
use super::rate::RateLimiter;
use super::record::{Consent, Damping};
use super::state::State;
use crate::route::Timestamp;

/// A plan that was active for this long has not been flapping.
const STEADY_TIME: Duration = Duration::from_secs(3600);

/// All that one plan's change of state reads and writes, besides the plan.
pub(super) struct Transition<'a> {
    pub context: Context<'a>,
    pub ledger: &'a mut Ledger,
    pub rate: &'a mut RateLimiter,
    /// As of the last step.
    pub desired: &'a DesiredState,
    pub events: &'a mut Vec<Event>,
    pub is_halted: bool,
    pub running_since: Timestamp,
    /// The person whose command this is.
    pub by: Option<&'a str>,
}

impl Transition<'_> {
    pub fn emit(&mut self, plan: &Plan, kind: EventKind) {
        self.events.push(Event {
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
            leave_active(plan, state, now);
        }
        if before.wants_kernel_routes() && !state.wants_kernel_routes() {
            plan.keep_routes_for_drain(now);
        }
        match (before.is_engaged(), state.is_engaged()) {
            (false, true) => self.ledger.add(plan),
            (true, false) => {
                self.ledger.remove(plan);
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
        plan.after_drain = None;
        plan.ended_at = (state == State::Ended).then_some(now);
        if state == State::Draining {
            let remaining = plan.drains_until.unwrap_or(now).since(now);
            self.emit(plan, EventKind::Draining { remaining });
        } else if !still_waits {
            self.emit(plan, EventKind::Entered(state));
        }
    }

    /// Approves the plan if nobody has, and starts it.
    pub fn engage(&mut self, plan: &mut Plan) {
        let now = self.context.now;
        plan.approval.get_or_insert(Consent { by: None, at: now });
        if self.context.safeguards().dry_run {
            return self.disengage(plan, State::DryRun, Cause::DryRun);
        }
        plan.started_at = Some(now);
        plan.reminded_at = None;
        self.enter(plan, State::Installing, Cause::Starting);
    }

    /// Withdraws whatever the plan announces, and goes to `state` once the traffic has drained.
    pub fn disengage(&mut self, plan: &mut Plan, state: State, cause: Cause) {
        // Without an incident, nothing would ever start the plan again.
        let state = if plan.is_by_hand() { State::Ended } else { state };
        if !matches!(state, State::Ended | State::DryRun) {
            plan.approval = None;
        }
        plan.drain_measures(self.context.now);
        if plan.draining_routes.is_empty() {
            return self.enter(plan, state, cause);
        }
        if plan.state != State::Draining {
            self.enter(plan, State::Draining, cause.clone());
        }
        plan.after_drain = Some(state);
        plan.cause = cause;
    }

    /// Disengages the plan for as long as the obstacle lasts.
    pub fn block(&mut self, plan: &mut Plan, obstacle: Obstacle) {
        self.disengage(plan, obstacle.state(), Cause::Obstacle(obstacle));
    }

    /// Ends the plan, so that its incident gets a new one.
    pub fn supersede(&mut self, plan: &mut Plan) {
        self.disengage(plan, State::Ended, Cause::Superseded);
    }

    /// Why no approval can start the plan now.
    pub fn obstacle(&self, plan: &Plan) -> Option<Obstacle> {
        if let Some(refusal) = &plan.history.refusal {
            return Some(Obstacle::Refusal(refusal.clone()));
        }
        if let Some(objection) = self.ledger.objection(plan, self.context.safeguards()) {
            return Some(Obstacle::Objection(objection));
        }
        self.is_halted.then_some(Obstacle::Halted)
    }

    /// Why the plan may not start without a person.
    pub fn doubt(&self, plan: &Plan) -> Option<Doubt> {
        evidence::doubt(self.context, plan, self.running_since)
    }

    /// Counts new announcements against the rate. Returns false if they have to wait.
    pub fn try_charge(&mut self, plan: &mut Plan, announcements: usize) -> bool {
        let limit = self.context.safeguards().max_announcements_per_minute;
        self.rate.try_charge(plan, announcements, self.context.now, limit)
    }
}

/// The plan's announcements are withdrawn. Unless that is for a probe, it counts towards damping.
fn leave_active(plan: &mut Plan, next: State, now: Timestamp) {
    plan.start_draining(now);
    plan.clear_observations();
    let steady_since = plan.history.steady_since.take();
    if next == State::Probing || plan.measures.announcements.is_empty() {
        return;
    }
    let was_steady = steady_since.is_some_and(|since| now.since(since) >= STEADY_TIME);
    let earlier = match plan.history.damping {
        Some(damping) if !was_steady => damping.withdrawals,
        _ => 0,
    };
    plan.history.damping = Some(Damping { withdrawals: earlier.saturating_add(1), last_at: now });
}
