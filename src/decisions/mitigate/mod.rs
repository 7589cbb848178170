//! From an incident to a plan, and the plan's life cycle. Nothing here holds a socket or reads a
//! clock.
//!
//! The [`Planner`] says what to do about one threat, and needs no running appliance. The
//! [`Mitigator`] takes each plan from proposal to end. It gives no commands, only a
//! [`DesiredState`]: all that the data plane and the speaker should hold now. So a lost message or
//! a restart cannot leave a route behind. Only `guard` makes a desired state.
//!
//! A plan has three forms: [`Plan`] is the state machine, [`PlanRecord`] is what is stored, and
//! [`PlanView`] is the JSON that people see. Reasons are data, which only `prose` puts into words.
//!
//! Each group of files imports only from itself and from the groups above it:
//!
//! | Job | Files |
//! |---|---|
//! | Data | `state`, `routes`, `reason`, `measures`, `cause`, `event`, `denial`, `prose` |
//! | Inputs | `data_plane`, `direct_routes`, `context`, `routers`, `effect` |
//! | A plan's forms | `record`, `view`, `plan`, `table`, `agreement` |
//! | What to do | `budget`, `guard`, `planner`, `displacement`, `steering`, `planning` |
//! | Whether to do it | `evidence`, `forwarding`, `delivery`, `ledger`, `rate`, `damping`, `roas`, `breaker`, `journal`, `accord` |
//! | One plan's step | `transition`, `revision`, `joint`, `probe`, `graceful`, `following`, `lifecycle` |
//! | All plans | `backlog`, `own_routes`, `restore`, `mitigator`, `commands`, `clustering`, `stance` |

mod accord;
mod agreement;
mod backlog;
mod breaker;
mod budget;
mod cause;
mod clustering;
mod commands;
mod context;
mod damping;
mod data_plane;
mod delivery;
mod denial;
mod direct_routes;
mod displacement;
mod effect;
mod event;
mod evidence;
mod following;
mod forwarding;
mod graceful;
mod guard;
mod joint;
mod journal;
mod ledger;
mod lifecycle;
mod measures;
mod mitigator;
mod own_routes;
mod plan;
mod planner;
mod planning;
mod probe;
mod prose;
mod rate;
mod reason;
mod record;
mod remedy;
mod restore;
mod revision;
mod roas;
mod routers;
mod routes;
mod stance;
mod state;
mod steering;
mod table;
mod transition;
mod view;

pub use agreement::{Agreement, Peer, Progress};
pub use breaker::{Trip, Trips};
pub use context::Context;
pub use damping::STEADY_TIME;
pub use data_plane::{DataPlaneState, LossCause, SessionLoss};
pub use denial::Denial;
pub use direct_routes::DirectRoutes;
pub use event::{Event, Step};
pub use evidence::{
    first_hand_witness, has_current_evidence, is_beyond_doubt, is_blackholed, may_have_ended_unseen,
};
pub use forwarding::{is_harmful, swallowing_route};
pub use guard::{DesiredState, Retained, may_forward};
pub use journal::{Changes, Halt, Restored};
pub use measures::Measures;
pub use mitigator::Mitigator;
pub use plan::Plan;
pub use planner::{Planner, Threat, is_delegated};
pub use probe::{can_see, probe_interval};
pub use prose::forwarding_fix;
pub use reason::{Reason, Refusal};
pub use record::PlanRecord;
pub use routers::{Way, way_to};
pub use routes::Announcement;
pub use stance::Answer;
pub use state::{PlanId, State};
pub use view::{MeasuresView, PlanView, Preview};

#[cfg(test)]
mod tests;
