//! Sightings in, incidents out. Nothing here holds a socket or reads a clock.
//!
//! The [`Rulebook`] judges one route. The [`AdjRibIn`] remembers what each vantage point now carries.
//! The tracker gathers offending routes into incidents, and the [`Engine`] keeps the three in step.
//! What the rules allow is then held against `knowledge`: learned links, relationships, the RPKI.

mod allow;
mod classify;
mod engine;
mod explain;
mod forgery;
mod incident;
mod knowledge;
mod leak;
mod own;
mod rib;
mod roas;
mod rulebook;
mod tracker;
mod verdict;
mod visibility;

pub use engine::{Engine, WITHDRAWAL_MEMORY};
pub use explain::{Explanation, Outcome};
pub use forgery::{Learning, LearningState};
pub use incident::{Acknowledgement, Incident, IncidentId, State, Witness};
pub use own::{Echo, OwnRoute};
pub use rulebook::{Rule, Rulebook};
pub use tracker::{Changes, Step};
pub use verdict::{Confidence, Finding, Kind, Offence, Scope};

#[cfg(test)]
mod tests;
