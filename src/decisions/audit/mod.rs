//! Would the defence work, if the attack came now? Nothing here holds a socket or reads a clock.
//!
//! Four simulated attacks on a prefix pass through the real rules and the real planner (`drill`).
//! The plans are then held against the RPKI (`rpki`) and against this host and its sessions
//! (`delivery`, `forwarding`, `switches`). What cannot be seen from here goes on a `checklist`.

mod auditor;
mod checklist;
mod cluster;
mod delivery;
mod drill;
mod facts;
mod forwarding;
mod mesh;
mod report;
mod rpki;
mod safeguards;
mod subject;
mod switches;

pub use auditor::Auditor;
pub use facts::{ClusterFacts, Facts, MeshFacts, Proof, Running, Session};
pub use report::{Chore, Counts, Finding, Readiness, Status};

#[cfg(test)]
mod tests;
