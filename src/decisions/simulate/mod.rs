//! What-if routing on an AS graph.
//!
//! `routes` finds the stable state of BGP for one prefix, and `forwarding` follows packets through
//! the states of several. The [`Simulator`] stages an attack and the real planner's answer on top of
//! the two. Surveys, placement and estimates only repeat that.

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
pub use scenario::{Cast, Forgery, Scenario};
pub use simulator::{Counts, Outcome, Simulator};
pub use survey::{draw_casts, survey};

#[cfg(test)]
mod tests;
