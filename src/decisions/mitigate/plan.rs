//! A plan as the state machine holds it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use super::cause::Cause;
use super::context::Context;
use super::effect::Effect;
use super::measures::Measures;
use super::reason::{Reason, Refusal};
use super::record::{Consent, History, PlanRecord};
use super::state::{PlanId, State};
use super::view::PlanView;
use crate::config::{Client, Mode};
use crate::detect::{Incident, IncidentId};
use crate::route::{Prefix, Timestamp};

#[derive(Debug, Clone, PartialEq)]
pub struct Plan {
    pub id: PlanId,
    /// The node that made the plan. `None` on a lone appliance.
    pub node: Option<Arc<str>>,
    pub client: String,
    /// The hijacked prefix.
    pub prefix: Prefix,
    /// `None` if a person started the plan.
    pub incident: Option<IncidentId>,
    pub mode: Mode,
    pub state: State,
    pub(super) cause: Cause,
    pub measures: Measures,
    pub approval: Option<Consent>,
    pub effect: Option<Effect>,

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
    /// The kernel routes that stay until then.
    pub draining_routes: BTreeMap<Prefix, IpAddr>,
    pub after_drain: Option<State>,

    pub(super) history: History,

    /// The measures that the journal holds for this plan while it is engaged. No others are carried
    /// out. It is not stored, since a restart reads it from the journal itself.
    pub(super) journalled: Option<Measures>,
    /// Since when our routes have been spreading. It is not stored, since a restart withdraws them
    /// and they have to spread again.
    pub(super) active_since: Option<Timestamp>,
    /// Set while the plan waits out our graceful restart. It is not stored.
    pub(super) retention: Option<Retention>,
    /// In a cluster: the prefixes that it may act on. None of these three is stored.
    pub(super) clearance: Option<BTreeSet<Prefix>>,
    /// Whether other nodes have attracted the traffic that it forwards.
    pub(super) serves_peers: bool,
    /// The cluster's last probe that it has taken part in.
    pub(super) joined_probe: Option<u64>,
    /// In a mesh: whether the prefix's owner sets the times of its probes. Neither is stored.
    pub(super) follows_owner: bool,
    /// The time of the last probe that it began at the owner's call.
    pub(super) joined_call: Option<Timestamp>,
}

/// Whether delivery has been proved again since a graceful restart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Retention {
    Unproved,
    Proved,
}

impl Plan {
    /// `serial` keeps apart the ids of plans that are made for one prefix at the same moment.
    pub(super) fn new(
        client: &Client,
        prefix: Prefix,
        incident: Option<IncidentId>,
        now: Timestamp,
        serial: u64,
    ) -> Plan {
        let seed = format!("{prefix} {incident:?} {now} {serial}");
        Plan {
            id: crate::text::id_from(&seed).into(),
            node: None,
            client: client.name.clone(),
            prefix,
            incident,
            mode: client.mitigation.mode,
            state: State::Proposed,
            cause: Cause::New,
            measures: Measures::default(),
            approval: None,
            effect: None,
            created_at: now,
            started_at: None,
            last_active_at: None,
            reminded_at: None,
            ended_at: None,
            masked_since: None,
            next_probe_at: None,
            probes: 0,
            drains_until: None,
            draining_routes: BTreeMap::new(),
            after_drain: None,
            history: History {
                timers: client.into(),
                client_mode: Some(client.mitigation.mode),
                ..History::default()
            },
            journalled: None,
            active_since: None,
            retention: None,
            clearance: None,
            serves_peers: false,
            joined_probe: None,
            follows_owner: false,
            joined_call: None,
        }
    }

    pub fn record(&self) -> PlanRecord {
        PlanRecord::from(self.clone())
    }

    pub fn view(&self) -> PlanView {
        PlanView::from(&self.record())
    }

    /// Its state, or the one that follows the drain.
    pub fn destination(&self) -> State {
        self.after_drain.unwrap_or(self.state)
    }

    /// Whether it holds anything in the kernel or the speaker, or is about to.
    pub(super) fn is_busy(&self) -> bool {
        self.state.is_engaged() || self.state == State::Draining
    }

    /// Whether routers may hold its routes from the last run, which we neither repeat nor withdraw.
    pub(super) fn is_retained(&self) -> bool {
        self.retention == Some(Retention::Unproved) && self.state.is_engaged()
    }

    pub(super) fn is_cleared(&self, prefix: Prefix) -> bool {
        self.clearance.as_ref().is_none_or(|cleared| cleared.contains(&prefix))
    }

    /// Whether it has run for `effect_after`, and still rescues nobody.
    pub fn is_ineffective(&self) -> bool {
        let helps = self.effect.and_then(|effect| effect.helps);
        self.history.reported_ineffective && helps == Some(false)
    }

    /// Whether the planner might answer otherwise once a route comes or goes.
    pub(super) fn rests_on_routes(&self) -> bool {
        let reasons = match &self.history.refusal {
            Some(Refusal::NoMeasures(reasons)) => reasons,
            _ => &self.measures.reasons,
        };
        reasons.iter().any(Reason::rests_on_routes)
    }

    /// Whether no neighbour has room for any of its routes.
    pub fn is_over_budget(&self) -> bool {
        self.state == State::Installing && self.cause.is_lack_of_room()
    }

    /// Whether `approval = "auto"` approved it.
    pub(super) fn is_automatic(&self) -> bool {
        self.approval.as_ref().is_some_and(|approval| approval.by.is_none())
    }

    /// Whether a person has rejected or stopped it.
    pub(super) fn is_vetoed(&self) -> bool {
        matches!(self.destination(), State::Rejected | State::Stopped)
    }

    /// Whether a person started it, without an incident.
    pub(super) fn is_by_hand(&self) -> bool {
        self.incident.is_none()
    }

    /// `None` if it never had an incident, or if that has ended.
    pub(super) fn open_incident<'a>(&self, context: Context<'a>) -> Option<&'a Incident> {
        context.engine.incident(self.incident.as_ref()?)
    }

    pub(super) fn kernel_routes(&self) -> impl Iterator<Item = (Prefix, IpAddr)> {
        let routes = self.measures.kernel_routes.iter();
        routes.filter_map(|&prefix| Some((prefix, self.measures.next_hop?)))
    }

    pub(super) fn note_canaries(&mut self, context: Context) {
        let canaries = context.data_plane.canaries_within(self.prefix);
        self.history.canaries.extend(canaries.filter(|&(_, answers)| answers).map(|(it, _)| it));
    }

    pub(super) fn restart_canary_watch(&mut self, context: Context) {
        self.history.canaries.clear();
        self.note_canaries(context);
    }

    /// Whether canaries within `part` have answered, and none does any more.
    pub(super) fn has_lost_canaries(&self, context: Context, part: Prefix) -> bool {
        let canaries = || context.data_plane.canaries_within(part);
        canaries().all(|(_, answers)| !answers)
            && canaries().any(|(canary, _)| self.history.canaries.contains(&canary))
    }

    /// Notes that its announcements are withdrawn now, and that traffic for them will still arrive.
    pub(super) fn start_draining(&mut self, now: Timestamp) {
        if !self.measures.announcements.is_empty() || self.serves_peers {
            self.drains_until = Some(now + self.history.timers.drain);
        }
    }

    /// Keeps its kernel routes until the drain is over.
    pub(super) fn keep_routes_for_drain(&mut self, now: Timestamp) {
        let is_draining = self.drains_until.is_some_and(|until| until > now);
        // Routes that were never journalled cannot be in the kernel.
        if is_draining && self.journalled.is_some() {
            let routes: Vec<_> = self.kernel_routes().collect();
            self.draining_routes.extend(routes);
        }
    }

    /// Call this before its present measures are given up.
    pub(super) fn drain_measures(&mut self, now: Timestamp) {
        if self.state == State::Active {
            self.start_draining(now);
        }
        if self.state.wants_kernel_routes() {
            self.keep_routes_for_drain(now);
        }
    }

    /// Forgets what holds only while its routes are announced.
    pub(super) fn clear_observations(&mut self) {
        self.masked_since = None;
        self.next_probe_at = None;
        self.effect = None;
        self.active_since = None;
    }
}

/// Converts both ways from one list of fields. A field that is missing from it does not compile.
macro_rules! stored_fields {
    ($($field:ident),*) => {
        impl From<Plan> for PlanRecord {
            fn from(plan: Plan) -> PlanRecord {
                let Plan {
                    $($field,)* journalled: _, active_since: _, retention: _,
                    clearance: _, serves_peers: _, joined_probe: _,
                    follows_owner: _, joined_call: _,
                } = plan;
                PlanRecord { $($field),* }
            }
        }

        impl From<PlanRecord> for Plan {
            fn from(record: PlanRecord) -> Plan {
                let PlanRecord { $($field),* } = record;
                Plan {
                    $($field,)* journalled: None, active_since: None, retention: None,
                    clearance: None, serves_peers: false, joined_probe: None,
                    follows_owner: false, joined_call: None,
                }
            }
        }
    };
}

stored_fields! {
    id, node, client, prefix, incident, mode, state, cause, measures, approval, effect,
    created_at, started_at, last_active_at, reminded_at, ended_at,
    masked_since, next_probe_at, probes, drains_until, draining_routes, after_drain, history
}
