//! A plan and its state. This is also its JSON, in the API and the journal.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::effect::Effect;
use super::measures::Measures;
use crate::config::{Client, Mode};
use crate::detect::IncidentId;
use crate::route::{Prefix, Timestamp};

pub type PlanId = Arc<str>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    /// Waits for a person, or for better evidence.
    Proposed,
    /// Cannot be carried out as things are. It is reconsidered when they change.
    Refused,
    Rejected,
    /// Would act, but for `dry_run`.
    DryRun,
    /// Approved, but we could not deliver the traffic.
    Waiting,
    /// Its kernel routes are asked for, and nothing is announced yet.
    Installing,
    /// The kernel or the journal refused. It is tried again, and nothing is announced.
    Failed,
    Active,
    /// Withdrawn for a moment, to see whether the attack goes on.
    Probing,
    /// Withdrawn; its kernel routes stay for traffic that is on its way.
    Draining,
    /// By a person, while the attack goes on.
    Stopped,
    Ended,
}

impl State {
    pub const ALL: [State; 12] = {
        use State::*;
        [
            Proposed, Refused, Rejected, DryRun, Waiting, Installing, Failed, Active, Probing,
            Draining, Stopped, Ended,
        ]
    };

    /// Approved, and acting or about to.
    pub fn is_engaged(self) -> bool {
        self == State::Waiting || self.wants_kernel_routes()
    }

    pub(super) fn wants_kernel_routes(self) -> bool {
        matches!(self, State::Installing | State::Failed | State::Active | State::Probing)
    }

    /// Whether the plan starts by itself once nothing stands in its way.
    pub(super) fn is_pending(self) -> bool {
        matches!(self, State::Proposed | State::Refused | State::DryRun)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub id: PlanId,
    pub client: String,
    /// The hijacked prefix.
    pub prefix: Prefix,
    /// `None` if a person started it.
    pub incident: Option<IncidentId>,
    pub mode: Mode,
    pub state: State,
    /// Why it is in that state, in whole sentences.
    pub detail: String,
    #[serde(flatten)]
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

    /// Until when traffic may still come for what was withdrawn.
    pub drains_until: Option<Timestamp>,
    /// Kernel routes that stay only until then.
    pub draining_routes: BTreeMap<Prefix, IpAddr>,
    pub after_drain: Option<State>,

    #[serde(skip)]
    pub(super) notes: Notes,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Consent {
    /// `None` for `approval = "auto"`.
    pub by: Option<String>,
    pub at: Timestamp,
}

/// What need not survive a restart.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Notes {
    /// Why the planner has no measures.
    pub refusal: Option<String>,
    /// The measures that the journal holds for it as an engaged plan. No others are carried out.
    pub journalled: Option<Measures>,
    /// Whether it was announcing before a restart, so that the rate has counted it already.
    pub is_resuming: bool,
    /// Whether our routers' only route to the client was for the hijacked prefix itself.
    pub displaces_client: bool,
    /// Whether our routers have shown a route that comes straight from the client.
    pub had_direct_route: bool,
    /// How often it has withdrawn of late, probes aside, and when last.
    pub withdrawals: Option<(u32, Timestamp)>,
    /// The client's mode at the last look.
    pub client_mode: Option<Mode>,
    pub active_since: Option<Timestamp>,
    pub said_ineffective: bool,
    /// The client's, kept in case a reload removes the client.
    pub timers: Timers,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Timers {
    pub drain: Duration,
    pub echo_grace: Duration,
    pub probe_after: Option<Duration>,
}

impl Default for Timers {
    fn default() -> Timers {
        let (drain, echo_grace) = (Duration::from_secs(60), Duration::from_secs(600));
        Timers { drain, echo_grace, probe_after: None }
    }
}

impl From<&Client> for Timers {
    fn from(&Client { drain, echo_grace, probe_after, .. }: &Client) -> Timers {
        Timers { drain, echo_grace, probe_after }
    }
}

impl Plan {
    pub(super) fn new(
        client: &Client,
        prefix: Prefix,
        incident: Option<IncidentId>,
        (now, serial): (Timestamp, u64),
    ) -> Plan {
        let seed = format!("{prefix} {incident:?} {now} {serial}");
        Plan {
            id: crate::text::id_from(&seed).into(),
            client: client.name.clone(),
            prefix,
            incident,
            mode: client.mitigation.mode,
            state: State::Proposed,
            detail: String::new(),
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
            notes: Notes {
                timers: client.into(),
                client_mode: Some(client.mitigation.mode),
                ..Notes::default()
            },
        }
    }

    /// For one that was journalled under a clock that ran ahead, so that its timers still run.
    pub(super) fn pull_back_to(&mut self, now: Timestamp) {
        for time in [&mut self.started_at, &mut self.last_active_at, &mut self.reminded_at] {
            *time = time.map(|time| time.min(now));
        }
        self.drains_until = self.drains_until.map(|until| until.min(now + self.notes.timers.drain));
    }

    /// Its state, or the one that follows the drain.
    pub fn destination(&self) -> State {
        self.after_drain.unwrap_or(self.state)
    }

    /// Whether it holds anything in the kernel or the speaker, or is about to.
    pub(super) fn is_busy(&self) -> bool {
        self.state.is_engaged() || self.state == State::Draining
    }

    /// Whether it has had its time, and still rescues nobody.
    pub fn is_ineffective(&self) -> bool {
        self.notes.said_ineffective && self.effect.is_some_and(|it| it.helps == Some(false))
    }

    pub(super) fn is_automatic(&self) -> bool {
        self.approval.as_ref().is_some_and(|approval| approval.by.is_none())
    }

    pub(super) fn kernel_routes(&self) -> impl Iterator<Item = (Prefix, IpAddr)> {
        let routes = self.measures.kernel_routes.iter();
        routes.filter_map(|&prefix| Some((prefix, self.measures.next_hop?)))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Entered(State),
    Approved,
    Revised,
    Masked,
    Ineffective,
    Reminder,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Step::Entered(state) => state.fmt(f),
            Step::Approved => f.write_str("approved"),
            Step::Revised => f.write_str("revised"),
            Step::Masked => f.write_str("masked"),
            Step::Ineffective => f.write_str("ineffective"),
            Step::Reminder => f.write_str("reminder"),
        }
    }
}

/// One step of a plan, for its incident's timeline and the notifications.
#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    pub plan: PlanId,
    pub at: Timestamp,
    pub step: Step,
    pub text: String,
    /// The person who caused it.
    pub by: Option<String>,
}
