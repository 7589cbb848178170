//! The running appliance.
//!
//! One thread owns the [`Core`]: the engine and all that acts on it. Sources reach it through
//! bounded queues, and the API through [`Daemon::call`]. So no state is shared but the store.

mod alarms;
mod caller;
mod core;
mod feeds;
mod handle;
mod intake;
mod journal;
mod knowledge;
mod links;
mod measure;
mod mitigation;
mod readiness;
mod routing;
mod rpki;
mod status;
mod troubles;

pub use caller::Stopped;
pub use core::Core;
pub use handle::Daemon;
pub use journal::Published;
pub use mitigation::Switch;
pub use routing::wait_for;
pub use rpki::fetch_rpki;
pub use status::{Reloaded, Status};
