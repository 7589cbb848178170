//! Why a person's command is not carried out.

use super::cause::Obstacle;
use super::reason::Refusal;
use super::state::{PlanId, State};
use crate::config::Mode;
use crate::route::Prefix;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Denial {
    UnknownPlan(String),
    NotOurs(Prefix),
    /// The command does not apply to a plan in this state.
    WrongState {
        state: State,
        command: Command,
    },
    IncidentEnded,
    /// The plan would now do something else, so a new plan has taken its place.
    Superseded,
    /// The plan would now do something else, and has been changed to show that.
    Revised,
    AlreadyRunning {
        plan: PlanId,
        prefix: Prefix,
    },
    /// A plan that was to be replaced does not overlap the new one.
    NoOverlap {
        plan: PlanId,
        prefix: Prefix,
    },
    Obstacle(Obstacle),
    /// The caller may not start a plan that does more than this mode, which is the client's.
    BeyondClientMode(Mode),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Command {
    Approve,
    Reject,
    Stop,
}

impl From<Refusal> for Denial {
    fn from(refusal: Refusal) -> Denial {
        Denial::Obstacle(Obstacle::Refusal(refusal))
    }
}

impl std::error::Error for Denial {}
