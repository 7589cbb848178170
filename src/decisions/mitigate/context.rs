//! All that a plan depends on, at one moment.

use super::delivery::DataPlaneState;
use super::evidence::is_attack;
use super::measures::Measures;
use super::plan::Plan;
use super::planner::{Planner, Refusal, Threat};
use crate::config::{Client, Mitigation, Mode, Safeguards};
use crate::detect::{Engine, Finding, Incident};
use crate::route::{Prefix, Timestamp};
use crate::rpki::Table;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub now: Timestamp,
    pub engine: &'a Engine,
    pub rpki: Option<&'a Table>,
    pub around: &'a DataPlaneState,
}

impl<'a> Context<'a> {
    pub(super) fn incident_of(&self, plan: &Plan) -> Option<&'a Incident> {
        self.engine.incident(plan.incident.as_ref()?)
    }

    pub(super) fn safeguards(&self) -> &'a Safeguards {
        &self.engine.rulebook().config().mitigation
    }

    /// Whether a source is configured, and none has ever answered.
    pub(super) fn lacks_rpki(&self) -> bool {
        self.rpki.is_none() && self.engine.rulebook().config().rpki.is_some()
    }

    /// What the plan should do as things are now.
    pub(super) fn measures_for(&self, plan: &Plan, client: &Client) -> Result<Measures, Refusal> {
        let incident = self.incident_of(plan);
        let by_hand = Mitigation { mode: plan.mode, filter: plan.mode == Mode::Filter };
        Planner { rules: self.engine.rulebook(), rpki: self.rpki }.plan(Threat {
            prefix: plan.prefix,
            client,
            mitigation: if incident.is_some() { client.mitigation } else { by_hand },
            offence: incident.map(|incident| incident.offence),
            client_announces: &|specific| self.client_announces(plan, specific),
        })
    }

    fn client_announces(&self, plan: &Plan, prefix: Prefix) -> bool {
        // Once we announce it, only a route that is surely the client's makes us stand back. Two
        // defenders that each gave way to the other's route would do so for ever.
        let is_ours = plan.state.is_engaged() && plan.measures.announces(prefix);
        self.engine.rib().routes(prefix).any(|(vantage, held, route)| {
            let verdict =
                self.engine.rulebook().judge(prefix, route, held.source, vantage.peer_asn);
            let Some(verdict) = verdict.filter(|it| it.finding == Finding::Allowed) else {
                return false;
            };
            let is_sure = held.source.is_first_hand()
                && (verdict.rule.origins.listed().len() == 1
                    || Some(vantage.point.peer) == plan.measures.next_hop);
            (is_sure || !is_ours) && !held.is_mitigation && !is_attack(held.offence)
        })
    }
}
