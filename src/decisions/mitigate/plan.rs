//! A plan as the state machine holds it.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::cause::Cause;
use super::context::Context;
use super::measures::Measures;
use super::reason::{Reason, Refusal};
use super::record::{History, Life, PlanRecord};
use super::state::State;
use super::view::PlanView;
use crate::config::Client;
use crate::detect::{Incident, IncidentId};
use crate::route::{Prefix, Timestamp};

/// Its record, whose fields it lends out as its own, and what only this run knows.
#[derive(Debug, Clone, PartialEq)]
pub struct Plan {
    record: PlanRecord,
    /// The measures that the journal holds for this plan while it is engaged. No others are carried
    /// out.
    pub(super) journalled: Option<Arc<Measures>>,
    /// Since when our routes have been spreading. After a restart they have to spread again.
    pub(super) active_since: Option<Timestamp>,
    /// Set while the plan waits out our graceful restart.
    pub(super) retention: Option<Retention>,
    /// In a cluster: the prefixes that it may act on.
    pub(super) clearance: Option<BTreeSet<Prefix>>,
    /// Whether other nodes have attracted the traffic that it forwards.
    pub(super) serves_peers: bool,
    /// The cluster's last probe that it has taken part in.
    pub(super) joined_probe: Option<u64>,
    /// In a mesh: whether the prefix's owner sets the times of its probes.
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

impl From<PlanRecord> for Plan {
    fn from(record: PlanRecord) -> Plan {
        Plan {
            record,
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
}

impl Deref for Plan {
    type Target = PlanRecord;

    fn deref(&self) -> &PlanRecord {
        &self.record
    }
}

impl DerefMut for Plan {
    fn deref_mut(&mut self) -> &mut PlanRecord {
        &mut self.record
    }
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
        Plan::from(PlanRecord {
            id: crate::text::id_from(&seed).into(),
            node: None,
            client: client.name.clone(),
            prefix,
            incident,
            mode: client.mitigation.mode,
            state: State::Proposed,
            cause: Cause::New,
            measures: Arc::default(),
            approval: None,
            effect: None,
            life: Life { created_at: now, ..Life::default() },
            history: History {
                timers: client.into(),
                client_mode: Some(client.mitigation.mode),
                ..History::default()
            },
        })
    }

    pub fn record(&self) -> PlanRecord {
        self.record.clone()
    }

    pub fn view(&self) -> PlanView {
        PlanView::from(&self.record)
    }

    /// Keeps the shared ones if they are equal, which makes later comparisons cheap.
    pub(super) fn set_measures(&mut self, measures: Measures) {
        if *self.measures != measures {
            self.measures = Arc::new(measures);
        }
    }

    /// In a cluster: lets it act on those of its prefixes that are agreed.
    pub(super) fn widen_clearance(&mut self, is_agreed: impl FnMut(&Prefix) -> bool) {
        let agreed = self.record.measures.prefixes().filter(is_agreed);
        self.clearance.get_or_insert_default().extend(agreed);
    }

    /// Its state, or the one that follows the drain.
    pub fn destination(&self) -> State {
        self.life.after_drain.unwrap_or(self.state)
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
            self.life.drains_until = Some(now + self.history.timers.drain);
        }
    }

    /// Keeps its kernel routes until the drain is over.
    pub(super) fn keep_routes_for_drain(&mut self, now: Timestamp) {
        let is_draining = self.life.drains_until.is_some_and(|until| until > now);
        // Routes that were never journalled cannot be in the kernel.
        if is_draining && self.journalled.is_some() {
            let routes: Vec<_> = self.kernel_routes().collect();
            self.life.draining_routes.extend(routes);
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
        self.life.masked_since = None;
        self.life.next_probe_at = None;
        self.effect = None;
        self.active_since = None;
    }
}
