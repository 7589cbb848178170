//! Takes one plan one step further.

use std::collections::BTreeSet;
use std::time::Duration;

use super::cause::{Cause, Obstacle};
use super::delivery::{self, Delivery};
use super::effect::Assessment;
use super::event::EventKind;
use super::evidence::is_blackholed;
use super::plan::Plan;
use super::state::State;
use super::transition::Transition;
use super::{damping, displacement, following, graceful, probe, revision, roas};
use crate::route::Prefix;

/// How often the journal is told that a plan is still active.
pub(super) const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(60);

/// How closely a plan is looked at.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Pass {
    /// Follows timers, the incident and the data plane.
    Quick,
    /// Also asks the planner again and measures the effect, which costs more.
    Review,
}

pub(super) fn advance(
    transition: &mut Transition,
    plan: &mut Plan,
    pass: Pass,
    due_for_probe: &BTreeSet<Prefix>,
) {
    let context = transition.context;
    following::follow(transition, plan);
    let is_drained = plan.life.drains_until.is_some_and(|until| until <= context.now);
    if is_drained && following::is_needed_by_peers(transition, plan) {
        plan.start_draining(context.now);
    } else if is_drained {
        plan.life.drains_until = None;
        plan.life.draining_routes.clear();
    }
    // A plan that was held has missed the review that follows a restart.
    let pass = if plan.retention.is_some() { Pass::Review } else { pass };
    if graceful::holds(transition, plan) {
        return;
    }
    if plan.destination() != State::Ended {
        if !plan.is_by_hand() && plan.open_incident(context).is_none() {
            transition.disengage(plan, State::Ended, Cause::IncidentEnded);
        } else if pass == Pass::Review {
            revision::replan(transition, plan);
        }
    }
    let help = plan.open_incident(context).and_then(|incident| incident.mesh.as_ref());
    if let Some(grounds) = help.and_then(|help| help.grounds.as_ref()) {
        plan.history.grounds = Some(grounds.clone());
    }
    if plan.destination().is_pending() {
        try_to_engage(transition, plan);
    }
    if plan.state.is_engaged() {
        operate(transition, plan, due_for_probe);
    }
    if plan.state == State::Active && pass == Pass::Review {
        assess(transition, plan);
    }
    if let Some(state) = plan.life.after_drain
        && plan.life.draining_routes.is_empty()
    {
        transition.enter(plan, state, plan.cause.clone());
    }
}

fn try_to_engage(transition: &mut Transition, plan: &mut Plan) {
    if plan.destination() == State::DryRun && !transition.context.safeguards().dry_run {
        // The approval was given in the knowledge that nothing would happen.
        plan.approval = None;
    }
    if let Some(obstacle) = transition.obstacle(plan) {
        return transition.block(plan, obstacle);
    }
    if plan.approval.is_none() {
        following::take_approval(transition, plan);
    }
    if plan.approval.is_none()
        && let Some(doubt) = transition.doubt(plan)
    {
        plan.approval = transition.standing_approval(plan);
        if plan.approval.is_none() {
            return transition.disengage(plan, State::Proposed, Cause::Doubt(doubt));
        }
    }
    transition.engage(plan);
}

/// Runs a plan that is engaged.
fn operate(transition: &mut Transition, plan: &mut Plan, due_for_probe: &BTreeSet<Prefix>) {
    let context = transition.context;
    if transition.is_halted {
        return transition.block(plan, Obstacle::Halted);
    }
    if context.safeguards().dry_run {
        return transition.disengage(plan, State::DryRun, Cause::DryRun);
    }
    if plan.is_automatic()
        && plan.open_incident(context).is_some_and(|it| is_blackholed(context, it))
    {
        return transition.disengage(plan, State::Proposed, Cause::Blackholed);
    }
    if let Some(news) = roas::request(plan) {
        transition.emit(plan, news);
    }
    displacement::watch(context, plan);
    if plan.state == State::Active {
        plan.note_canaries(context);
    }
    let is_heartbeat_due =
        plan.life.last_active_at.is_none_or(|at| context.now.since(at) >= HEARTBEAT_INTERVAL);
    if plan.state == State::Active && is_heartbeat_due {
        plan.life.last_active_at = Some(context.now);
    }
    following::widen_clearance(transition, plan);
    let delivery = delivery::check(context, transition.plans, plan);
    match (following::gate(transition, plan, delivery), plan.state) {
        (Delivery::Impossible(why), _) => {
            transition.enter(plan, State::Waiting, Cause::Undeliverable(why));
        }
        (Delivery::Failed(cause), _) => transition.enter(plan, State::Failed, cause),
        (Delivery::Pending, State::Waiting) => {
            transition.enter(plan, State::Installing, Cause::Deliverable);
        }
        // A blocked plan had no share when the room was given out, so that says nothing of it yet.
        (Delivery::Ready, State::Waiting | State::Failed)
            if transition.allotment.shortage(plan).is_some() =>
        {
            transition.enter(plan, State::Installing, Cause::Deliverable);
        }
        (_, State::Probing) => probe::watch_probe(transition, plan),
        (_, State::Active) => {
            watch_budget(transition, plan);
            if plan.state == State::Active {
                probe::watch_masking(transition, plan, due_for_probe);
            }
        }
        (Delivery::Pending, _) => {}
        (Delivery::Ready, _) => activate(transition, plan),
    }
    if plan.state.is_engaged() {
        remind(transition, plan);
    }
}

/// An active plan loses its room to one of a higher `priority`, and says when it has only some.
fn watch_budget(transition: &mut Transition, plan: &mut Plan) {
    if let Some(cause) = transition.allotment.exclusion(plan) {
        transition.enter(plan, State::Installing, cause);
    } else if let Some(cause) = transition.allotment.shortage(plan) {
        transition.enter(plan, State::Active, cause);
    } else if plan.cause.is_lack_of_room() {
        transition.enter(plan, State::Active, Cause::Running);
    }
}

/// Announces, unless old evidence, a budget, damping or the rate holds the plan back.
fn activate(transition: &mut Transition, plan: &mut Plan) {
    let context = transition.context;
    // New rules or ROAs may allow the route, and the engine is about to find that out.
    if plan.incident.is_some() && context.engine.awaits_rejudging(plan.prefix) {
        return;
    }
    let evidence_age = context.safeguards().evidence_age;
    let was_active_lately =
        plan.life.last_active_at.is_some_and(|at| context.now.since(at) <= evidence_age);
    let doubt = if was_active_lately { transition.trip(plan) } else { transition.doubt(plan) };
    if let Some(doubt) = doubt.filter(|_| plan.is_automatic()) {
        return transition.disengage(plan, State::Proposed, Cause::Doubt(doubt));
    }
    if let Some(cause) = transition.allotment.exclusion(plan) {
        return transition.enter(plan, State::Installing, cause);
    }
    // Routes that we announced before a restart have been charged already, and so have those that
    // another plan announces.
    let is_new = |prefix: &Prefix| !transition.desired.announcements().contains_key(prefix);
    let new_routes = plan.measures.announced().filter(is_new).count();
    if let Some(cause) = damping::hold(plan, context.now).filter(|_| new_routes > 0) {
        return transition.enter(plan, State::Installing, cause);
    }
    if new_routes > 0 {
        if !plan.history.is_resuming && !transition.try_charge(plan, new_routes) {
            return transition.enter(plan, State::Installing, Cause::RateLimited);
        }
        transition.breaker.arm(context, plan);
    }
    plan.history.is_resuming = false;
    displacement::note(context, transition.plans, plan, &[]);
    plan.restart_canary_watch(context);
    plan.life.last_active_at = Some(context.now);
    let shortage = transition.allotment.shortage(plan);
    transition.enter(plan, State::Active, shortage.unwrap_or(Cause::Running));
}

fn remind(transition: &mut Transition, plan: &mut Plan) {
    let now = transition.context.now;
    let Some(interval) = transition.context.safeguards().remind_after else { return };
    let Some(started_at) = plan.life.started_at else { return };
    if now.since(plan.life.reminded_at.unwrap_or(started_at)) >= interval {
        plan.life.reminded_at = Some(now);
        transition
            .emit(plan, EventKind::Reminder { age: now.since(started_at), state: plan.state });
    }
}

/// Measures the effect of an active plan, and reports once if it has none.
fn assess(transition: &mut Transition, plan: &mut Plan) {
    let context = transition.context;
    let incident = plan.open_incident(context);
    let assessment =
        Assessment { context, prefix: plan.prefix, measures: &plan.measures, incident };
    let effect = assessment.effect();
    plan.effect = Some(effect);
    plan.history.steady_since.get_or_insert(context.now);
    let active_since = *plan.active_since.get_or_insert(context.now);
    let age = context.now.since(active_since);
    let is_ineffective = effect.helps == Some(false) && age >= context.safeguards().effect_after;
    if is_ineffective && !plan.history.reported_ineffective {
        plan.history.reported_ineffective = true;
        transition.emit(plan, EventKind::Ineffective { after: age });
    }
}
