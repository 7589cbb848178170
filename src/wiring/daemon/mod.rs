//! The running appliance: the core, its edges, and the threads between them. It decides nothing.
//!
//! | Thread | Job | May wait for |
//! |---|---|---|
//! | `driver` | Gives the core its inputs and the time, and carries out its outputs | Nothing |
//! | `monitor` | Tells the core how the edges are doing | The core |
//! | `knowledge` | Works out what a new RPKI table changes | The core |
//! | `readiness` | Keeps the audit current | The core |
//! | `log` | Logs the alerts that a stuck store holds up | The log |
//! | `tokens` | In a cluster: merges its tokens with those of `access.db` | The disk |
//! | `housekeeping` | Prunes the store; saves feed positions, learned links and trusted origins; releases free memory | The disk |
//!
//! A reload does its work on the thread of whoever asked for it.

mod allocator;
mod announce;
mod bfd;
mod bgp;
mod cluster;
mod core_link;
mod defects;
mod delivery;
mod detection;
mod driver;
mod edges;
mod exit;
mod feeds;
mod handle;
mod housekeeping;
mod intake;
mod knowledge;
mod links;
mod measure;
mod mesh;
mod openflow;
mod prepared;
mod publish;
mod readiness;
mod reload;
mod route_changes;
mod routing;
mod rpki;
mod status;
mod threads;

pub use allocator::tune_allocator;
pub use core_link::Stopped;
pub use exit::Exit;
pub use handle::Daemon;
pub use publish::{Published, log_alert};
pub use routing::wait_for;
pub use rpki::fetch_rpki;
pub use status::{Reloaded, Status, Switch};

#[cfg(test)]
mod tests;
