//! A plan as it is stored. Every row that a release wrote must stay readable, so a field is never
//! renamed, and a new one has a default.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::cause::Cause;
use super::effect::Effect;
use super::measures::Measures;
use super::reason::Refusal;
use super::state::{PlanId, State};
use crate::config::{Client, Mode};
use crate::detect::{Grounds, IncidentId};
use crate::route::{Prefix, Timestamp};
use crate::rpki::Vrp;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PlanRecord {
    pub id: PlanId,
    /// The node that made the plan. `None` on a lone appliance.
    #[serde(default)]
    pub node: Option<Arc<str>>,
    pub client: String,
    /// The hijacked prefix.
    pub prefix: Prefix,
    /// `None` if a person started the plan.
    pub incident: Option<IncidentId>,
    pub mode: Mode,
    pub state: State,
    #[serde(rename = "detail")]
    pub(super) cause: Cause,
    /// Shared, because each step copies a busy plan and compares it with what it was.
    #[serde(flatten)]
    pub measures: Arc<Measures>,
    pub approval: Option<Consent>,
    pub effect: Option<Effect>,
    #[serde(flatten)]
    pub life: Life,
    #[serde(default)]
    pub(super) history: History,
}

// A plan's times, probes and drain, which are both stored and shown. A doc comment here would describe
// the whole plan in the API's schema.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Life {
    pub created_at: Timestamp,
    pub started_at: Option<Timestamp>,
    /// To the minute.
    pub last_active_at: Option<Timestamp>,
    pub reminded_at: Option<Timestamp>,
    pub ended_at: Option<Timestamp>,

    pub masked_since: Option<Timestamp>,
    pub next_probe_at: Option<Timestamp>,
    pub probes: u32,

    /// Until when traffic may still arrive for what was withdrawn.
    pub drains_until: Option<Timestamp>,
    /// The kernel routes that stay until then, with their next hops.
    pub draining_routes: BTreeMap<Prefix, IpAddr>,
    pub after_drain: Option<State>,
}

/// Who approved a plan, and when.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "PlanApproval")]
pub struct Consent {
    /// Null for `approval = "auto"`.
    pub by: Option<String>,
    pub at: Timestamp,
}

/// What a cluster has decided on a plan.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    Run(Consent),
    Stop {
        by: String,
        is_rejection: bool,
    },
    /// A halt or a circuit breaker has voided the approval.
    Lapsed,
}

impl Decision {
    pub(super) fn is_stop(&self) -> bool {
        matches!(self, Decision::Stop { .. })
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Agreed {
    pub serial: u64,
    pub decision: Decision,
}

/// What a plan has met so far, as far as later decisions rest on it. It is stored but not shown.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct History {
    /// Why the planner had no measures when it was last asked.
    pub refusal: Option<Refusal>,
    /// The client's mode when the planner was last asked.
    pub client_mode: Option<Mode>,
    /// The client's timers. They are kept here in case a reload removes the client.
    pub timers: Timers,
    /// The plan was in force before a restart, and has not announced again yet.
    pub is_resuming: bool,
    /// The announced parts whose own route our routers may have stopped showing, in favour of ours.
    pub hidden_parts: BTreeSet<Prefix>,
    /// Those were our routers' only routes to the client.
    pub displaces_client: bool,
    /// The canaries within the prefix that have answered since we last announced or began a probe.
    pub canaries: BTreeSet<IpAddr>,
    /// What a person approved. The plan may shrink, and grow back as far as this.
    pub approved: Option<Arc<Measures>>,
    pub probing_since: Option<Timestamp>,
    /// The ROAs that people were asked to publish for this plan.
    pub roas_requested: BTreeSet<Vrp>,
    pub damping: Option<Damping>,
    /// Since when the plan has been active without a withdrawal. A restart does not reset it.
    pub steady_since: Option<Timestamp>,
    /// The plan's latest charges against `max_announcements_per_minute`.
    pub charges: Vec<Charge>,
    pub reported_ineffective: bool,
    /// The cluster's last decision that the plan has followed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agreed: Option<Agreed>,
    /// A halt or a circuit breaker has voided that decision here.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_lapsed: bool,
    /// The last word of other members of the mesh that the plan has acted on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grounds: Option<Grounds>,
}

/// A plan's recent withdrawals. Probes do not count.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Damping {
    pub withdrawals: u32,
    pub last_at: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Charge {
    pub at: Timestamp,
    pub announcements: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Timers {
    pub drain: Duration,
    pub echo_grace: Duration,
    pub probe_after: Option<Duration>,
}

impl Default for Timers {
    fn default() -> Timers {
        Timers {
            drain: Duration::from_secs(60),
            echo_grace: Duration::from_secs(600),
            probe_after: None,
        }
    }
}

impl From<&Client> for Timers {
    fn from(&Client { drain, echo_grace, probe_after, .. }: &Client) -> Timers {
        Timers { drain, echo_grace, probe_after }
    }
}
