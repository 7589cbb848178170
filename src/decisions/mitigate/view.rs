//! A plan as the API, the CLI and notifications show it. These JSON names are public.

use std::net::IpAddr;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::effect::Effect;
use super::measures::Measures;
use super::prose::Detail;
use super::record::{Consent, Life, PlanRecord};
use super::remedy::remedy;
use super::routes::{Announcement, Filter};
use super::state::{PlanId, State};
use crate::config::Mode;
use crate::detect::{Grounds, IncidentId};
use crate::route::Prefix;
use crate::rpki::Vrp;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PlanView {
    pub id: PlanId,
    /// The node that made the plan. Null on a lone appliance.
    #[serde(default)]
    pub node: Option<Arc<str>>,
    pub client: String,
    /// The hijacked prefix.
    pub prefix: Prefix,
    /// Null if a person started the plan.
    pub incident: Option<IncidentId>,
    pub mode: Mode,
    pub state: State,
    /// Why it is in that state, in whole sentences.
    pub detail: String,
    /// What a person can do, if the plan is refused or blocked, in whole or in part.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub remedy: Option<String>,
    #[serde(flatten)]
    pub measures: MeasuresView,
    pub approval: Option<Consent>,
    /// The members of the mesh on whose word it acts. Left out if it rests on our own sources alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub on_word_of: Option<Grounds>,
    /// Measured while the plan is active.
    pub effect: Option<Effect>,

    #[serde(flatten)]
    pub life: Life,
    /// The ROAs that it has asked for. They can be revoked once it says `roas_revocable`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roas_requested: Vec<Vrp>,
}

/// The routes and the filter that a plan consists of.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "DrillPlan")]
pub struct MeasuresView {
    /// Where rescued traffic goes. Null for a plan that only filters.
    pub next_hop: Option<IpAddr>,
    pub kernel_routes: Vec<Prefix>,
    pub announcements: Vec<Announcement>,
    /// The ROAs that further announcements wait for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roas_needed: Vec<Vrp>,
    pub filter: Option<Filter>,
    /// Why these measures were chosen, a sentence each.
    pub reasons: Vec<String>,
}

/// What a plan for a prefix would do.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Preview {
    pub client: String,
    /// The hijacked prefix.
    pub prefix: Prefix,
    pub mode: Mode,
    #[serde(flatten)]
    pub measures: MeasuresView,
}

impl From<&Measures> for MeasuresView {
    fn from(measures: &Measures) -> MeasuresView {
        MeasuresView {
            next_hop: measures.next_hop,
            kernel_routes: measures.kernel_routes.clone(),
            announcements: measures.announcements.clone(),
            roas_needed: measures.roas_needed().collect(),
            filter: measures.filter,
            reasons: measures.reasons.iter().map(ToString::to_string).collect(),
        }
    }
}

impl From<&PlanRecord> for PlanView {
    fn from(record: &PlanRecord) -> PlanView {
        PlanView {
            id: record.id.clone(),
            node: record.node.clone(),
            client: record.client.clone(),
            prefix: record.prefix,
            incident: record.incident.clone(),
            mode: record.mode,
            state: record.state,
            detail: Detail(&record.cause, &record.measures).to_string(),
            remedy: remedy(record).map(String::from),
            measures: MeasuresView::from(&*record.measures),
            approval: record.approval.clone(),
            on_word_of: record.history.grounds.clone(),
            effect: record.effect,
            life: record.life.clone(),
            roas_requested: record.history.roas_requested.iter().copied().collect(),
        }
    }
}
