//! What happens to a plan, for its incident's timeline and for notifications.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::cause::Cause;
use super::measures::Measures;
use super::state::{PlanId, State};
use crate::route::Timestamp;
use crate::rpki::Vrp;

#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    pub plan: PlanId,
    pub at: Timestamp,
    pub step: Step,
    /// The person who caused it.
    pub by: Option<String>,
    pub(super) kind: EventKind,
    /// The plan's cause and measures at that moment.
    pub(super) cause: Cause,
    pub(super) measures: Arc<Measures>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum EventKind {
    Entered(State),
    Draining {
        remaining: Duration,
    },
    Approved {
        by: String,
    },
    Revised,
    /// `probe_in` is `None` if probes are off.
    Masked {
        probe_in: Option<Duration>,
    },
    /// The attack may have ended in a gap of the feeds.
    Unconfirmed {
        probe_in: Option<Duration>,
    },
    RoasNeeded(Vec<Vrp>),
    RoasRevocable(Vec<Vrp>),
    Ineffective {
        after: Duration,
    },
    Reminder {
        age: Duration,
        state: State,
    },
}

impl EventKind {
    pub fn step(&self) -> Step {
        match self {
            EventKind::Entered(state) => Step::Entered(*state),
            EventKind::Draining { .. } => Step::Entered(State::Draining),
            EventKind::Approved { .. } => Step::Approved,
            EventKind::Revised => Step::Revised,
            EventKind::Masked { .. } => Step::Masked,
            EventKind::Unconfirmed { .. } => Step::Unconfirmed,
            EventKind::RoasNeeded(_) => Step::RoasNeeded,
            EventKind::RoasRevocable(_) => Step::RoasRevocable,
            EventKind::Ineffective { .. } => Step::Ineffective,
            EventKind::Reminder { .. } => Step::Reminder,
        }
    }
}

/// An event's name in timelines, notifications and metrics.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Entered(State),
    Approved,
    Revised,
    Masked,
    Unconfirmed,
    RoasNeeded,
    RoasRevocable,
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
            Step::Unconfirmed => f.write_str("unconfirmed"),
            Step::RoasNeeded => f.write_str("roas_needed"),
            Step::RoasRevocable => f.write_str("roas_revocable"),
            Step::Ineffective => f.write_str("ineffective"),
            Step::Reminder => f.write_str("reminder"),
        }
    }
}
