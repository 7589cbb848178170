//! Turns stored plans and routes into those that a restart goes on with.

use super::cause::Cause;
use super::graceful::restart_time;
use super::lifecycle::HEARTBEAT_INTERVAL;
use super::own_routes::Announced;
use super::plan::{Plan, Retention};
use super::record::{PlanRecord, Timers};
use super::state::State;
use crate::detect::{OwnRoute, Rulebook};
use crate::route::Timestamp;

/// Returns the plans, and the routes that detection must take for ours. Adds the routes that may
/// have been announced when we stopped to `own_routes`.
pub(super) fn resume(
    records: &[PlanRecord],
    own_routes: &mut Vec<OwnRoute>,
    rules: &Rulebook,
    is_graceful: bool,
    now: Timestamp,
) -> (Vec<Plan>, Announced) {
    let mut plans: Vec<Plan> = records.iter().cloned().map(Plan::from).collect();
    for plan in &mut plans {
        if let Some(client) = rules.client(&plan.client) {
            plan.history.timers = client.into();
        }
    }
    pull_back_times(&mut plans, own_routes, now);

    let mut announced = Announced::default();
    for route in own_routes.iter().filter(|route| route.echo.is_none()) {
        let rule = rules.rules_for(route.prefix).next();
        let timers = rule.map(|rule| Timers::from(rule.client)).unwrap_or_default();
        announced.insert(route.prefix, &route.path, timers.echo_grace);
    }
    for plan in plans.iter_mut().filter(|plan| plan.state.is_engaged()) {
        // The journal may be a step behind, so any of the plan's routes may have been announced.
        for ours in &plan.measures.announcements {
            announced.insert(ours.prefix, &ours.path, plan.history.timers.echo_grace);
            own_routes.push(OwnRoute { prefix: ours.prefix, path: ours.path.clone(), echo: None });
        }
        // For the same reason, a plan that was about to announce may have done so.
        if is_graceful && matches!(plan.state, State::Active | State::Installing) {
            plan.retention = Some(Retention::Unproved);
        }
        if is_graceful && is_still_in_force(plan, rules, now) {
            plan.journalled = Some(plan.measures.clone());
        } else {
            reinstall(plan, now);
        }
    }
    (plans, announced)
}

/// Whether the plan was active so lately that the routers may have kept its routes throughout.
fn is_still_in_force(plan: &Plan, rules: &Rulebook, now: Timestamp) -> bool {
    let longest = restart_time(rules.config()) + HEARTBEAT_INTERVAL;
    plan.state == State::Active
        && plan.life.last_active_at.is_some_and(|at| now.since(at) <= longest)
}

/// The restart has withdrawn the plan's routes, so it proves delivery again before it announces.
fn reinstall(plan: &mut Plan, now: Timestamp) {
    plan.start_draining(now);
    plan.clear_observations();
    plan.history.is_resuming |= plan.state.is_in_force();
    plan.journalled = Some(plan.measures.clone());
    plan.state = State::Installing;
    plan.cause = Cause::Restarted;
}

/// The journal may have been written under a clock that ran ahead. A timer that starts in the
/// future would not run until then, so each such start is moved back to `now`.
fn pull_back_times(plans: &mut [Plan], own_routes: &mut [OwnRoute], now: Timestamp) {
    for plan in plans {
        let PlanRecord { life, history, .. } = &mut **plan;
        let starts = [
            life.started_at.as_mut(),
            life.last_active_at.as_mut(),
            life.reminded_at.as_mut(),
            life.masked_since.as_mut(),
            history.steady_since.as_mut(),
            history.damping.as_mut().map(|damping| &mut damping.last_at),
        ];
        let charged = history.charges.iter_mut().map(|charge| &mut charge.at);
        for start in starts.into_iter().flatten().chain(charged) {
            *start = now.min(*start);
        }
        life.drains_until = life.drains_until.map(|until| until.min(now + history.timers.drain));
    }
    for echo in own_routes.iter_mut().filter_map(|route| route.echo.as_mut()) {
        let ahead = echo.withdrawn_at.since(now);
        echo.withdrawn_at = echo.withdrawn_at - ahead;
        echo.until = echo.until - ahead;
    }
}
