//! The Linux data plane: makes the kernel's routes equal a desired set.
//!
//! Our routes carry our own protocol number and metric, and no other route is ever changed. One
//! thread owns the table. It serves mitigations between small batches of BGP routes, and audits the
//! table whenever a link changes or somebody else touches a route of ours.

mod forwarding;
mod handle;
mod interfaces;
mod message;
mod netlink;
mod table;
mod worker;

pub use forwarding::families_not_forwarded;
pub use handle::{Kernel, count_routes};
pub use interfaces::watch_interfaces;
pub use message::Settings;

#[cfg(test)]
mod tests;
