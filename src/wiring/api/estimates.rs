//! Gives waiting plans their estimated recovery as they are read, so that the core never simulates.

use super::exchange::{Failure, Request};
use crate::detect::Incident;
use crate::mitigate::{PlanRecord, State};
use crate::route::Asn;
use crate::simulate::{Estimated, estimate};

/// An estimate takes some milliseconds. Plans beyond this many get theirs when asked for by id.
const MAX_PER_ANSWER: usize = 25;

fn awaits_a_decision(plan: &PlanRecord) -> bool {
    matches!(plan.state, State::Proposed | State::DryRun) && plan.incident.is_some()
}

pub fn estimated(request: &Request, plans: Vec<PlanRecord>) -> Result<Vec<Estimated>, Failure> {
    let mut all =
        Vec::from_iter(plans.iter().map(|plan| Estimated { plan: plan.into(), estimate: None }));
    if !plans.iter().any(awaits_a_decision) {
        return Ok(all);
    }
    let snapshot = request.snapshot();
    let Some(graph) = &snapshot.relationships else { return Ok(all) };
    let waiting = all.iter_mut().zip(&plans).filter(|(_, plan)| awaits_a_decision(plan));
    for (one, plan) in waiting.take(MAX_PER_ANSWER) {
        let PlanRecord { client, prefix, measures, incident, .. } = plan;
        let incident = request.store().incident(incident.as_deref().unwrap_or_default())?;
        let path = incident.as_ref().map(offending_path).unwrap_or_default();
        one.estimate = Some(estimate(graph, &snapshot.rules, client, (*prefix, &path), measures));
    }
    Ok(all)
}

/// From the offender to the origin. Empty if nobody is blamed.
fn offending_path(incident: &Incident) -> Vec<Asn> {
    let Some(path) = incident.evidence.sample_paths.first() else { return Vec::new() };
    path.asns().skip_while(|&asn| Some(asn) != incident.offence.offender).collect()
}
