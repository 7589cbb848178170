//! From an incident to a plan, and a plan's life. Nothing here holds a socket or reads a clock.
//!
//! The [`Planner`] says what to do about one threat, and needs no running appliance. The
//! [`Mitigator`] takes each plan from proposal to end. It gives no commands, only [`Orders`]: the
//! whole of what the kernel and the speaker should hold now, so that a lost message or a restart
//! cannot leave a route behind. Only `guard` makes orders.

mod commands;
mod context;
mod delivery;
mod effect;
mod evidence;
mod guard;
mod ledger;
mod life;
mod measures;
mod mitigator;
mod plan;
mod planner;
mod probe;
mod revision;

pub use commands::{Denial, Preview};
pub use context::Context;
pub use delivery::{DataPlaneState, forwarding_fix};
pub use guard::Orders;
pub use measures::Measures;
pub use mitigator::{Changes, Halt, Journal, Mitigator};
pub use plan::{Event, Plan, PlanId, State, Step};
pub use planner::{Planner, Threat};

#[cfg(test)]
mod tests;
