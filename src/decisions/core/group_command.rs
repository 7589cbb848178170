//! What people can do to a whole group, and the approval of all its plans.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::access::Grant;
use crate::detect::{Engine, Group};
use crate::mitigate::{Context, Mitigator, Plan, PlanId, State};
use crate::route::Timestamp;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum GroupAction {
    Acknowledge,
    Ignore { until: Timestamp },
}

/// What became of the plans of a group.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Approvals {
    pub approved: Vec<PlanId>,
    pub denied: Vec<DeniedPlan>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct DeniedPlan {
    pub plan: PlanId,
    pub error: String,
}

/// Another client's group is answered as one that has ended.
pub(super) fn group_for<'a>(engine: &'a Engine, by: &Grant, id: &str) -> Option<&'a Group> {
    engine.group(id).filter(|group| by.covers(&group.client))
}

/// Approves the group's proposed plans, or those of them in `only`. What a person has rejected or
/// stopped stays so.
pub(super) fn approve(
    group: &str,
    only: Option<Vec<PlanId>>,
    by: &Grant,
    mitigator: &mut Mitigator,
    context: Context,
) -> Approvals {
    let awaits_approval = |plan: &Plan| {
        let incident = plan.incident.as_ref().and_then(|id| context.engine.incident(id));
        let is_in_group = incident.is_some_and(|it| it.group.as_deref() == Some(group));
        plan.state == State::Proposed && is_in_group && by.covers(&plan.client)
    };
    let chosen = only.unwrap_or_else(|| {
        mitigator.plans().filter(|plan| awaits_approval(plan)).map(|it| it.id.clone()).collect()
    });
    let mut approvals = Approvals::default();
    for plan in chosen {
        let outcome = if mitigator.plan(&plan).is_some_and(awaits_approval) {
            mitigator.approve(context, &plan, &[], &by.identity).map_err(|it| it.to_string())
        } else {
            Err("it is not a plan of this group that awaits approval".into())
        };
        match outcome {
            Ok(()) => approvals.approved.push(plan),
            Err(error) => approvals.denied.push(DeniedPlan { plan, error }),
        }
    }
    approvals
}
