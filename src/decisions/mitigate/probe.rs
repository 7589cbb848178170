//! A plan withdraws now and then to see whether the attack goes on, if its own routes hide the attack
//! or if the attack may have ended during a gap in the feeds.

use std::collections::BTreeSet;
use std::time::Duration;

use super::cause::{Cause, ProbeResult};
use super::context::Context;
use super::event::EventKind;
use super::evidence::may_have_ended_unseen;
use super::joint;
use super::plan::Plan;
use super::state::State;
use super::transition::Transition;
use crate::config::Feed;
use crate::detect::{self, Incident};
use crate::route::{Prefix, VantagePoint};

/// The default interval of thirty minutes, doubled this often, is about a year.
const MAX_DOUBLINGS: u32 = 14;

/// How long an attack stays masked before the next probe, after this many.
pub fn probe_interval(first: Duration, probes: u32) -> Duration {
    first.saturating_mul(1 << probes.min(MAX_DOUBLINGS))
}

/// Whether the attack would show if it went on. All of our own sessions that saw it must be up.
/// Some of a public feed's many peers are always down, so of those a majority is enough.
pub fn can_see(context: Context, incident: &Incident) -> bool {
    let (mut remote, mut remote_down) = (0, 0);
    for point in incident.own_witnesses().map(|witness| &witness.vantage) {
        if &*point.collector == VantagePoint::SPEAKER {
            let is_configured =
                context.config().neighbors.iter().any(|it| it.address == point.peer);
            if is_configured && !context.data_plane.established.contains(&point.peer) {
                return false;
            }
        } else {
            remote += 1;
            let is_lost = context.data_plane.may_have_lost(&point.collector)
                || Feed::only_polls(&context.config().feeds, &point.collector);
            remote_down += usize::from(is_lost || context.engine.rib().is_down(point));
        }
    }
    remote == 0 || 2 * remote_down < remote
}

fn is_masked(incident: &Incident) -> bool {
    incident.state == detect::State::Masked
}

fn is_out_of_sight(context: Context, plan: &Plan, incident: &Incident) -> bool {
    is_masked(incident) && plan.measures.announces(plan.prefix)
        || !plan.measures.announcements.is_empty() && may_have_ended_unseen(context, incident)
}

fn is_due(context: Context, plan: &Plan) -> bool {
    let Some(incident) = plan.open_incident(context) else { return false };
    if let Some(call) = joint::call(context, plan.prefix) {
        return call.is_for(plan, context.now) && !joint::is_carried_here(incident);
    }
    joint::agreed_time(plan, incident).is_some_and(|due| due <= context.now)
        && is_out_of_sight(context, plan, incident)
        && can_see(context, incident)
}

/// The prefixes to withdraw now. A probe would show nothing while another plan announces the same
/// prefix, so those are left out.
pub(super) fn due_prefixes<'a>(
    context: Context,
    plans: impl Iterator<Item = &'a Plan>,
) -> BTreeSet<Prefix> {
    let active = plans.filter(|plan| plan.state == State::Active);
    let (due, others): (Vec<&Plan>, Vec<&Plan>) = active.partition(|plan| is_due(context, plan));
    let mut prefixes: BTreeSet<Prefix> = due.iter().map(|plan| plan.prefix).collect();
    for needed in others.iter().flat_map(|plan| plan.measures.announced()) {
        prefixes.remove(&needed);
    }
    prefixes
}

/// Schedules and starts the probes of an active plan.
pub(super) fn watch_masking(
    transition: &mut Transition,
    plan: &mut Plan,
    due_for_probe: &BTreeSet<Prefix>,
) {
    let context = transition.context;
    let incident = plan.open_incident(context);
    if let Some(number) =
        clusters_probe(transition, plan).filter(|&it| Some(it) != plan.joined_probe)
        && incident.is_some()
        && !plan.measures.announcements.is_empty()
    {
        plan.joined_probe = Some(number);
        return start(transition, plan);
    }
    let must_start = |plan: &Plan| {
        transition.accord.is_none() && due_for_probe.contains(&plan.prefix) && is_due(context, plan)
    };
    if let Some(call) = joint::call(context, plan.prefix).filter(|_| incident.is_some()) {
        plan.follows_owner = true;
        plan.life.masked_since = None;
        plan.life.next_probe_at = call.probe_at.filter(|_| plan.measures.announces(plan.prefix));
        if must_start(plan) {
            start(transition, plan);
        }
        return;
    }
    let was_released = std::mem::take(&mut plan.follows_owner);
    let Some(incident) = incident.filter(|it| is_out_of_sight(context, plan, it)) else {
        plan.life.masked_since = None;
        plan.life.next_probe_at = None;
        return;
    };
    let interval =
        plan.history.timers.probe_after.map(|first| probe_interval(first, plan.life.probes));
    // The owner needs us no longer, but we have seen the attack ourselves. So we look at once.
    if was_released {
        plan.life.masked_since = interval.map(|interval| context.now - interval);
    }
    let is_newly_masked = plan.life.masked_since.is_none();
    let since = *plan.life.masked_since.get_or_insert(context.now);
    plan.life.next_probe_at = interval.map(|interval| since + interval);
    if is_newly_masked && is_masked(incident) {
        transition.emit(plan, EventKind::Masked { probe_in: interval });
    } else if is_newly_masked {
        transition.emit(plan, EventKind::Unconfirmed { probe_in: interval });
    } else if must_start(plan) {
        start(transition, plan);
    }
}

fn start(transition: &mut Transition, plan: &mut Plan) {
    plan.life.probes += 1;
    plan.joined_call = joint::call(transition.context, plan.prefix).and_then(|call| call.probe_at);
    plan.restart_canary_watch(transition.context);
    plan.history.probing_since = Some(transition.context.now);
    transition.enter(plan, State::Probing, Cause::Probing(plan.prefix));
}

/// A node that is cut off from etcd takes no part in a probe. Then our route outlasts its withdrawal.
fn is_masked_by_an_absent_node(transition: &Transition, plan: &Plan) -> bool {
    let context = transition.context;
    let silence = context.now.since(plan.history.probing_since.unwrap_or(context.now));
    transition
        .accord
        .is_some_and(|accord| accord.announcers(accord.subject(plan)).any(|peer| peer.is_absent))
        && context
            .rules()
            .client(&plan.client)
            .is_some_and(|client| silence >= client.hold_down / 2)
        && context.engine.rib().routes(plan.prefix).any(|(_, entry, _)| entry.is_mitigation)
}

/// In a cluster all nodes withdraw together, when the leader says so.
fn clusters_probe(transition: &Transition, plan: &Plan) -> Option<u64> {
    let accord = transition.accord.filter(|accord| accord.has_quorum)?;
    accord.probes.get(&plan.prefix).copied()
}

/// Ends a probe if the attack shows, or if it could not show. Otherwise the incident ends after its
/// hold-down, and the plan with it.
pub(super) fn watch_probe(transition: &mut Transition, plan: &mut Plan) {
    let context = transition.context;
    let Some(incident) = plan.open_incident(context) else { return };
    let is_unconfirmed = may_have_ended_unseen(context, incident);
    let call = joint::call(context, plan.prefix);
    let silence = context.now.since(plan.history.probing_since.unwrap_or(context.now));
    let hold_down = context.rules().client(&plan.client).map(|client| client.hold_down);
    // A steady hijack causes no update, but it takes the canaries' packets as soon as we let go.
    let has_shown = match is_unconfirmed {
        true => plan.has_lost_canaries(context, plan.prefix),
        false => joint::has_shown(plan, incident, call, silence, hold_down.unwrap_or_default()),
    };
    let result = if has_shown {
        ProbeResult::AttackContinues
    } else if transition.accord.is_some() && clusters_probe(transition, plan) != plan.joined_probe {
        ProbeResult::EndedByCluster
    } else if let Some(call) = call {
        // The owner judges the probe, and ends its request if the attack is over.
        if call.is_joined_by(plan) {
            return;
        }
        ProbeResult::EndedByOwner
    } else if hold_down.is_some_and(|hold_down| silence >= hold_down / 2)
        && context.engine.is_hidden_by_partners(incident)
    {
        ProbeResult::MaskedByPartner
    } else if is_masked(incident) || is_masked_by_an_absent_node(transition, plan) {
        ProbeResult::MaskedByAnotherPlan
    } else if !can_see(context, incident) {
        ProbeResult::VantagePointsLost
    } else {
        // Detection still holds the routes from before the gap, so it starts no hold-down itself.
        if is_unconfirmed && hold_down.is_some_and(|hold_down| silence >= hold_down) {
            transition.changes.unconfirmed.push(incident.id.clone());
        }
        return;
    };
    transition.enter(plan, State::Active, Cause::ProbeEnded { prefix: plan.prefix, result });
}
