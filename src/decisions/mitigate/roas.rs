//! Asks people for the ROAs that a plan waits for, and tells them when those can go.

use super::event::EventKind;
use super::plan::Plan;
use super::table::PlanTable;
use crate::rpki::Vrp;

/// For an engaged plan: what to tell, if it needs a ROA that it has not asked for.
pub(super) fn request(plan: &mut Plan) -> Option<EventKind> {
    let mut new = Vec::from_iter(plan.measures.roas_needed());
    new.retain(|&roa| plan.history.roas_requested.insert(roa));
    (!new.is_empty()).then_some(EventKind::RoasNeeded(new))
}

/// A new plan may rely on the ROAs that another has asked for. Then the last to end releases them.
pub(super) fn share(plan: &mut Plan, plans: &PlanTable) {
    let others = plans.overlapping(plan.prefix).flat_map(|other| &other.history.roas_requested);
    let prefix = plan.prefix;
    let relied_on = others.filter(|roa| prefix.covers(roa.prefix));
    plan.history.roas_requested.extend(relied_on);
}

/// For a plan that is over: what to tell, if no other plan needs some of its ROAs.
pub(super) fn release(plan: &Plan, plans: &PlanTable) -> Option<EventKind> {
    let is_needed = |roa: &Vrp| {
        let mut others = plans.overlapping(roa.prefix).filter(|it| it.id != plan.id);
        others.any(|other| !other.state.is_over() && other.history.roas_requested.contains(roa))
    };
    let unneeded = plan.history.roas_requested.iter().copied().filter(|roa| !is_needed(roa));
    let unneeded = Vec::from_iter(unneeded);
    (!unneeded.is_empty()).then_some(EventKind::RoasRevocable(unneeded))
}
