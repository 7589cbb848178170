//! Asks the planner on behalf of a plan, with the routes that we see now.

use super::context::{Context, is_attack};
use super::denial::Denial;
use super::measures::Measures;
use super::plan::Plan;
use super::planner::{Planner, Threat};
use super::reason::Refusal;
use super::steering::steer;
use super::table::PlanTable;
use crate::config::{Client, Deployment, Mitigation, Mode};
use crate::detect::Finding;
use crate::route::{Prefix, Source};

/// What the plan should do as things are now.
pub(super) fn measures_for(
    context: Context,
    plans: &PlanTable,
    plan: &Plan,
    client: &Client,
) -> Result<Measures, Refusal> {
    let incident = plan.open_incident(context);
    let by_hand = Mitigation { mode: plan.mode, filter: plan.mode == Mode::Filter };
    let measures = Planner { rules: context.rules(), rpki: context.rpki }.plan(Threat {
        prefix: plan.prefix,
        client,
        mitigation: if incident.is_some() { client.mitigation } else { by_hand },
        offence: incident.map(|incident| incident.key().1),
        client_announces: &|specific| client_announces(context, plan, client, specific),
    })?;
    match context.config().deployment() {
        Deployment::Injection => steer(context, plans, plan, client, measures),
        Deployment::Transit => Ok(measures),
    }
}

fn client_announces(context: Context, plan: &Plan, client: &Client, prefix: Prefix) -> bool {
    // Once we announce the prefix, we give way only to a route that is surely the client's.
    // Otherwise two defenders would give way to each other for ever.
    let must_be_sure = plan.state.is_engaged() && plan.measures.announces(prefix);
    // Our own AS has many routes inside that it does not announce. Where we inject, we follow those.
    let injects = context.config().deployment() == Deployment::Injection;
    let can_follow = injects && context.config().is_own_as(client);
    let counts = |finding| finding == Finding::Allowed || finding == Finding::Internal && !injects;
    context.engine.rib().sound_routes(prefix).any(|(vantage, entry, route)| {
        if can_follow && matches!(entry.source, Source::Inside { .. }) {
            return false;
        }
        let verdict = context.rules().judge(prefix, route, entry.source, vantage.peer_asn);
        let verdict = verdict.filter(|it| counts(it.finding) || context.engine.is_excepted(it));
        let Some(verdict) = verdict else {
            return false;
        };
        let has_one_origin = verdict.rule.origins.listed().len() == 1;
        let is_from_next_hop = Some(vantage.point.peer) == plan.measures.next_hop;
        let is_sure = entry.source.is_first_hand() && (has_one_origin || is_from_next_hop);
        (is_sure || !must_be_sure) && !entry.is_mitigation && !is_attack(entry.offence)
    })
}

/// A plan without an incident, as a person asks for it.
pub(super) fn draft(
    context: Context,
    plans: &PlanTable,
    prefix: Prefix,
    mode: Option<Mode>,
    serial: u64,
) -> Result<Plan, Denial> {
    let client = context.owner_of(prefix)?;
    let mut plan = Plan::new(client, prefix, None, context.now, serial);
    let default = if plan.mode == Mode::Redirect { Mode::Redirect } else { Mode::Announce };
    plan.mode = mode.unwrap_or(default);
    plan.measures = measures_for(context, plans, &plan, client)?.into();
    Ok(plan)
}
