//! Keeps a plan's measures current when the configuration, the RPKI or the client's routes change.

use super::cause::{Cause, Doubt, Objection, Obstacle};
use super::context::Context;
use super::event::EventKind;
use super::measures::Measures;
use super::plan::Plan;
use super::planning::measures_for;
use super::reason::Reason;
use super::routes::Announcement;
use super::state::State;
use super::transition::Transition;
use super::{damping, displacement, evidence};
use crate::config::{Client, Mode};
use crate::route::Prefix;

/// Asks the planner again, and applies its answer as far as the plan may change.
pub(super) fn replan(transition: &mut Transition, plan: &mut Plan) {
    let context = transition.context;
    // A person's veto lasts as long as the incident, whatever becomes of its client.
    if let Some(incident) = plan.open_incident(context).filter(|_| plan.is_vetoed()) {
        let client = context.rules().client(&incident.client);
        match client.filter(|client| client.mitigation.mode != Mode::Alert) {
            None => return,
            Some(client) if client.name != plan.client => return transition.supersede(plan),
            Some(_) => {}
        }
    }
    let client = context.rules().client(&plan.client);
    let Some(client) = client.filter(|client| is_configured(context, plan, client)) else {
        return transition.disengage(plan, State::Ended, Cause::Unconfigured);
    };
    plan.history.timers = client.into();
    plan.history.client_mode = Some(client.mitigation.mode);
    let planned = measures_for(context, transition.plans, plan, client);
    plan.history.refusal = planned.as_ref().err().cloned();
    if !plan.state.is_engaged() {
        return update_idle(transition, plan, client, planned.unwrap_or_default());
    }
    match planned {
        Ok(wanted) => update_engaged(transition, plan, client, wanted),
        Err(refusal) => {
            transition.block(plan, Obstacle::Refusal(refusal));
            if !plan.is_by_hand() {
                plan.set_measures(Measures::default());
            }
        }
    }
}

/// Whether the client's configuration still asks for the plan.
fn is_configured(context: Context, plan: &Plan, client: &Client) -> bool {
    let mode = client.mitigation.mode;
    if let Some(incident) = plan.open_incident(context) {
        return incident.client == client.name && mode != Mode::Alert;
    }
    // A person may start a plan beyond the client's mode. It ends only if that mode is lowered.
    let was_lowered = plan.history.client_mode.is_some_and(|before| mode < before);
    !client.is_watch_only && (mode >= plan.mode || !was_lowered)
}

/// An approval names a plan by its id. So a plan that a person may have seen is never changed to do
/// something else; a new plan takes its place.
fn update_idle(transition: &mut Transition, plan: &mut Plan, client: &Client, wanted: Measures) {
    if plan.cause == Cause::New || wanted.acts_like(&plan.measures) {
        plan.mode = client.mitigation.mode;
        plan.set_measures(wanted);
    } else if plan.destination().is_pending() {
        transition.supersede(plan);
    }
}

/// An automatic plan grows only with RPKI data, and only into what `auto` may start. Any other plan
/// keeps within what was approved.
fn update_engaged(transition: &mut Transition, plan: &mut Plan, client: &Client, wanted: Measures) {
    if wanted.acts_like(&plan.measures) {
        plan.set_measures(wanted);
        return;
    }
    let lacks_rpki = transition.context.lacks_rpki();
    // Ignoring an incident only silences it, so a plan that runs for it still follows changes.
    let doubt = evidence::doubt_about(transition.context, plan, &wanted);
    let is_free = plan.is_automatic() && doubt.is_none_or(|doubt| doubt == Doubt::Ignored);
    if is_free && !lacks_rpki && may_grow(transition, plan, &wanted) {
        plan.mode = client.mitigation.mode;
        return revise(transition, plan, wanted);
    }
    let approved = plan.history.approved.as_deref().unwrap_or(&plan.measures);
    let regrown =
        (!is_free && !lacks_rpki).then(|| intersection(approved, &wanted, Leeway::Fulfil));
    let common = match regrown {
        Some(regrown) if may_grow(transition, plan, &regrown) => regrown,
        _ if lacks_rpki => intersection(&plan.measures, &wanted, Leeway::AnyPath),
        _ => intersection(&plan.measures, &wanted, Leeway::None),
    };
    // With only its kernel route left, an approved plan would look active and never announce again.
    let is_silenced = !is_free
        && common.announcements.is_empty()
        && common.awaited.is_empty()
        && !plan.measures.announcements.is_empty()
        && !wanted.announcements.is_empty();
    if common.is_empty() || is_silenced {
        transition.supersede(plan);
    } else if common.acts_like(&wanted) {
        revise(transition, plan, wanted);
    } else if !common.acts_like(&plan.measures) {
        revise(transition, plan, Measures { reasons: vec![Reason::Reduced], ..common });
    }
}

/// Whether the breaker, damping and the rate let the new routes among `measures` go out. If so, they
/// are charged. A plan that is not in force meets all three when it becomes active.
fn may_grow(transition: &mut Transition, plan: &mut Plan, measures: &Measures) -> bool {
    // A route that only follows the client's to another next hop must not wait.
    let is_new = |ours: &&Announcement| {
        let current = plan.measures.announcement(ours.prefix);
        current.is_none_or(|it| {
            it != *ours && !(it.path == ours.path && (it.follows() || ours.follows()))
        })
    };
    let new_routes = measures.announcements.iter().filter(is_new).count();
    if new_routes == 0 || !plan.state.is_in_force() {
        return true;
    }
    let is_tripped = plan.is_automatic() && transition.breaker.trips.contains_key(&plan.client);
    let is_damped = damping::hold(plan, transition.context.now).is_some();
    !is_tripped && !is_damped && transition.try_charge(plan, new_routes)
}

/// How far a wanted route may differ from a current one, and still count as the same.
#[derive(Clone, Copy, PartialEq)]
enum Leeway {
    None,
    /// Without RPKI data the planner cannot choose an origin, so paths are not compared.
    AnyPath,
    /// An awaited route whose ROA has come is announced.
    Fulfil,
}

/// The part of `current` that `wanted` still asks for.
fn intersection(current: &Measures, wanted: &Measures, leeway: Leeway) -> Measures {
    let lacks_rpki = leeway == Leeway::AnyPath;
    let mut common = current.clone();
    if current.filter != wanted.filter {
        common.filter = None;
    }
    let follows = current.follows() || wanted.follows();
    if current.next_hop != wanted.next_hop && !follows {
        return Measures { filter: common.filter, reasons: common.reasons, ..Measures::default() };
    }
    let still_wanted = |ours: &Announcement, same: &Announcement| {
        let mut ours = ours.clone();
        if ours.follows() || same.follows() {
            (ours.next_hop, ours.next_hops, ours.to) =
                (same.next_hop, same.next_hops.clone(), same.to.clone());
        }
        ours.to.retain(|neighbor| same.to.contains(neighbor));
        (!ours.to.is_empty()).then_some(ours)
    };
    let among = |wanted: &[Announcement], includes_awaited: bool| {
        let kept = wanted.iter().filter_map(|same| {
            let awaited = current.awaited.iter().filter(|_| includes_awaited);
            let mut known = current.announcements.iter().chain(awaited);
            let ours = known
                .find(|it| it.prefix == same.prefix && (lacks_rpki || it.path == same.path))?;
            still_wanted(ours, same)
        });
        Vec::from_iter(kept)
    };
    common.announcements = among(&wanted.announcements, leeway == Leeway::Fulfil);
    if !lacks_rpki {
        common.awaited = among(&wanted.awaited, true);
    }
    let is_kept =
        |prefix: &Prefix| current.kernel_routes.contains(prefix) || common.announces(*prefix);
    common.kernel_routes = wanted.kernel_routes.iter().copied().filter(is_kept).collect();
    common.replacing.clone_from(&wanted.replacing);
    let delivers = !common.kernel_routes.is_empty()
        || !common.announcements.is_empty()
        || !common.awaited.is_empty();
    common.next_hop = wanted.next_hop.filter(|_| delivers);
    common
}

/// Gives an engaged plan new measures, if the ledger has room for them.
fn revise(transition: &mut Transition, plan: &mut Plan, measures: Measures) {
    let context = transition.context;
    let is_new = |prefix| !plan.measures.prefixes().any(|current| current == prefix);
    let grows = measures.prefixes().any(is_new) || measures.next_hop != plan.measures.next_hop;
    let mut revised = plan.clone();
    revised.set_measures(measures);
    transition.ledger.remove(&*plan);
    let objection = transition.ledger.objection(&revised, context.safeguards());
    if let Some(objection) = objection.filter(|&it| grows && it != Objection::ReservedForPriority) {
        transition.ledger.add(&*plan);
        return transition.block(plan, Obstacle::Objection(objection));
    }
    let announced = Vec::from_iter(plan.measures.announced());
    plan.drain_measures(context.now);
    plan.measures = revised.measures.clone();
    if plan.state == State::Active && announced.iter().any(|&part| !plan.measures.announces(part)) {
        let steady_since = plan.history.steady_since.take();
        damping::count_withdrawal(plan, &Cause::Superseded, steady_since, context.now);
    }
    if plan.state.is_in_force() && plan.measures.announced().any(|it| !announced.contains(&it)) {
        transition.breaker.arm(context, plan);
        displacement::note(context, transition.plans, plan, &announced);
        plan.restart_canary_watch(context);
        plan.active_since = None;
    }
    transition.ledger.add(&*plan);
    transition.emit(plan, EventKind::Revised);
    if plan.state.is_in_force() {
        plan.state = State::Active;
        plan.cause = Cause::Running;
    }
}
