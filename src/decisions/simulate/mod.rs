//! What-if routing on an AS graph.
//!
//! `routes` finds the stable state of BGP for one prefix, and `forwarding` follows packets through
//! the states of several. The [`Simulator`] uses both to run an attack and the real planner's
//! answer. Surveys, placement and estimates only repeat that.

mod estimate;
mod forwarding;
mod network;
mod placement;
mod routes;
mod scenario;
mod simulator;
mod survey;

pub use estimate::{Estimated, estimate};
pub use forwarding::{Fate, Trace};
pub use network::{Network, Policy, read_lab_topology};
pub use placement::{Placement, Search};
pub use scenario::{Forgery, Parties, Scenario};
pub use simulator::{Counts, Outcome, Simulator};
pub use survey::{draw_parties, survey};

#[cfg(test)]
mod tests;
