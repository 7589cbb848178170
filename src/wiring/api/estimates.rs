//! Gives waiting plans their estimated recovery as they are read, so that the core never simulates.

use super::exchange::{Failure, Request};
use crate::detect::Incident;
use crate::mitigate::{Plan, State};
use crate::route::Asn;
use crate::simulate::{Estimated, estimate};
use crate::store::incidents;

/// Each takes some milliseconds. In a longer list, the others have one when asked for by id.
const MAX_PER_ANSWER: usize = 25;

fn awaits_a_decision(plan: &Plan) -> bool {
    matches!(plan.state, State::Proposed | State::DryRun) && plan.incident.is_some()
}

pub fn estimated(request: &Request, plans: Vec<Plan>) -> Result<Vec<Estimated>, Failure> {
    let mut all = Vec::from_iter(plans.into_iter().map(|plan| Estimated { plan, estimate: None }));
    if !all.iter().any(|it| awaits_a_decision(&it.plan)) {
        return Ok(all);
    }
    let (graph, rules) = request.call(|core, _| {
        Ok((core.engine.relationships().cloned(), core.engine.rulebook().clone()))
    })?;
    let Some(graph) = graph else { return Ok(all) };
    for one in all.iter_mut().filter(|it| awaits_a_decision(&it.plan)).take(MAX_PER_ANSWER) {
        let Plan { client, prefix, measures, incident, .. } = &one.plan;
        let incident =
            request.read(|db| incidents::get(db, incident.as_deref().unwrap_or_default()))?;
        let path = incident.as_ref().map(offending_path).unwrap_or_default();
        one.estimate = Some(estimate(&graph, &rules, client, (*prefix, &path), measures));
    }
    Ok(all)
}

/// From the offender to the origin. Empty if nobody is blamed.
fn offending_path(incident: &Incident) -> Vec<Asn> {
    let seen = incident.evidence.sample_paths.iter().take(1).flat_map(|path| path.asns());
    seen.skip_while(|&asn| Some(asn) != incident.offence.offender).collect()
}
