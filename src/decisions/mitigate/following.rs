//! Keeps one plan in step with its cluster: it follows the decisions of other nodes, acts only within
//! what is agreed, and announces after the nodes that forward.

use std::time::Duration;

use super::accord::decision_of;
use super::cause::{Cause, Obstacle, Undeliverable};
use super::delivery::Delivery;
use super::event::EventKind;
use super::plan::Plan;
use super::record::{Agreed, Decision};
use super::state::State;
use super::transition::Transition;

/// A node that forwards needs less than this to install its routes, unless something is wrong.
const INSTALL_TIME: Duration = Duration::from_secs(2);

pub(super) fn follow(transition: &mut Transition, plan: &mut Plan) {
    let Some(accord) = transition.accord else { return };
    plan.serves_peers |= is_needed_by_peers(transition, plan);
    if let Some(objection) = accord.objection(plan).filter(|_| plan.state.is_engaged()) {
        transition.block(plan, Obstacle::Objection(objection));
    }
    let Some(agreement) = accord.agreement(plan) else { return };
    let (decision, serial) = (&agreement.decision, agreement.serial);
    if plan
        .history
        .agreed
        .as_ref()
        .is_some_and(|it| (it.serial, &it.decision) == (serial, decision))
    {
        return;
    }
    let own = decision_of(plan);
    let before = plan.history.agreed.replace(Agreed { serial, decision: decision.clone() });
    let is_unshared = match (&own, before.map(|before| before.decision)) {
        (None, _) | (Some(Decision::Stop { .. }), Some(Decision::Stop { .. })) => false,
        (own, before) => *own != before,
    };
    // A halt also voids the approval that was on its way.
    plan.history.has_lapsed = transition.is_halted && agreement.runs();
    match (decision, own) {
        _ if plan.destination() == State::Ended => {}
        (Decision::Stop { .. }, Some(Decision::Stop { .. })) => {}
        // Of two decisions at once, the stop wins, and then a person's word.
        (_, Some(Decision::Stop { .. })) if is_unshared => {}
        (Decision::Run(agreed), Some(Decision::Run(own))) => {
            if agreed.by.is_some() || own.by.is_none() {
                plan.approval = Some(agreed.clone());
            }
        }
        (Decision::Run(_) | Decision::Lapsed, Some(Decision::Stop { .. })) => {
            transition.disengage(plan, State::Proposed, Cause::ClusterDecided);
        }
        (Decision::Stop { by, is_rejection: true }, _) => {
            transition.disengage(plan, State::Rejected, Cause::Rejected { by: by.clone() });
        }
        (Decision::Stop { by, .. }, _) => {
            transition.disengage(plan, State::Stopped, Cause::Stopped { by: by.clone() });
        }
        (Decision::Lapsed, Some(Decision::Run(_))) if !is_unshared => {
            transition.disengage(plan, State::Proposed, Cause::ClusterDecided);
        }
        (Decision::Run(_) | Decision::Lapsed, _) => {}
    }
}

/// Gives a plan that waits the approval of another node, if that covers what it would announce here.
pub(super) fn take_approval(transition: &mut Transition, plan: &mut Plan) {
    let Some(mandate) = transition.accord.and_then(|accord| accord.mandate(plan)) else { return };
    let Decision::Run(consent) = &mandate.decision else { return };
    let Some(by) = consent.by.clone() else { return };
    let mut announced = plan.measures.announcements.iter().chain(&plan.measures.awaited);
    if announced.all(|ours| mandate.announced.iter().any(|(prefix, _)| *prefix == ours.prefix)) {
        plan.approval = Some(consent.clone());
        plan.history.damping = None;
        transition.emit(plan, EventKind::Approved { by });
    }
}

/// Widens what an engaged plan may do to what has been agreed.
pub(super) fn widen_clearance(transition: &Transition, plan: &mut Plan) {
    let Some(accord) = transition.accord else { return };
    let is_approved = |decision: &Decision| {
        plan.is_automatic()
            || matches!(decision, Decision::Run(it) if Some(it) == plan.approval.as_ref())
    };
    let mandate = accord.mandate(plan).filter(|mandate| is_approved(&mandate.decision));
    let is_alone = !accord.has_quorum && accord.starts_without_quorum;
    let is_agreed = |prefix: &_| is_alone || mandate.is_some_and(|it| it.routes.contains(prefix));
    plan.widen_clearance(is_agreed);
}

/// Adds what the cluster asks of a plan to what this node has proved.
pub(super) fn gate(transition: &Transition, plan: &Plan, delivery: Delivery) -> Delivery {
    let Some(accord) = transition.accord else { return delivery };
    if matches!(delivery, Delivery::Impossible(_) | Delivery::Failed(_)) {
        return delivery;
    }
    let is_cleared = plan.measures.prefixes().all(|prefix| plan.is_cleared(prefix));
    let mut delivery = if is_cleared { delivery } else { Delivery::Pending };
    if !accord.has_quorum || plan.measures.announcements.is_empty() {
        return delivery;
    }
    let subject = accord.subject(plan);
    // A forwarder that has only just come must not make us withdraw.
    let is_running = plan.state.is_in_force() || plan.history.is_resuming;
    let is_late =
        plan.life.started_at.is_some_and(|at| transition.context.now.since(at) >= INSTALL_TIME);
    for (node, peer) in accord.peers.iter().filter(|(_, it)| it.forwards_for.contains(&plan.client))
    {
        let is_awaited = !is_running && !peer.progress.installed.contains(subject);
        if peer.progress.undeliverable.contains(subject) || is_awaited && is_late && is_cleared {
            return Delivery::Impossible(Undeliverable::NotInstalledAt(node.to_string()));
        } else if is_awaited {
            delivery = Delivery::Pending;
        }
    }
    delivery
}

/// Whether the plan only forwards what another node still attracts. Its routes go last.
pub(super) fn is_needed_by_peers(transition: &Transition, plan: &Plan) -> bool {
    transition.accord.is_some_and(|accord| {
        accord.has_quorum
            && plan.measures.announcements.is_empty()
            && accord.announcers(accord.subject(plan)).any(|peer| !peer.is_absent)
    })
}
