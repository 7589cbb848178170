//! Sightings in, incidents out. Nothing here holds a socket, takes a lock, logs or reads a clock,
//! and the same inputs always give the same results in the same order.
//!
//! - The [`Rulebook`] judges one route, and gives a `verdict`.
//! - What the rules allow is then checked against `knowledge`: learned links (`forgery`),
//!   relationships (`leak`) and the RPKI.
//! - `covering` says whether a less-specific around a client's space is news.
//! - The `tracker` gathers offending routes into incidents, and `groups` those into real events.
//! - `severity` says whether an incident should wake somebody, given its `reach`.
//! - The `rib` remembers what each vantage point now carries.
//! - The `pipeline` takes one route through all of these.
//! - The `backlog` holds whatever must go through many prefixes, such as a `change` of the rules.
//! - In a cluster, `reports` adds what the other nodes see, and `names` gives all nodes the same ids.
//! - In a mesh, `testimony` adds what other members say, `allies` recognises their routes, and `grace`
//!   gives their word time to come.
//! - The [`Engine`] is what the rest of routeward calls.

mod allies;
mod allow;
mod audience;
mod backlog;
mod budget;
mod caps;
mod cases;
mod census;
mod change;
mod classify;
mod covering;
mod detour;
mod engine;
mod exceptions;
mod explain;
mod forgery;
mod grace;
mod group;
mod groups;
mod incident;
mod knowledge;
mod leak;
mod learning;
mod names;
mod new_aggregates;
mod own;
mod partner;
mod path_filter;
mod pipeline;
mod probation;
mod prose;
mod reach;
mod reports;
mod rib;
mod roas;
mod route_copies;
mod rulebook;
mod severity;
mod silence;
mod testimony;
mod touched;
mod tracker;
mod twins;
mod upkeep;
mod verdict;
mod visibility;
mod walk;
mod warnings;
mod withdrawn;
mod witnesses;

pub use caps::Flood;
pub use change::{RpkiChange, RulesChange};
pub use covering::losers as losers_to_covering;
pub use engine::Engine;
pub use explain::{Explanation, Outcome};
pub use group::{Group, GroupId, GroupState, GroupStep};
pub use groups::GroupChange;
pub use incident::{
    Acknowledgement, EndReason, Evidence, Incident, IncidentId, IncidentKey, State, Witness,
};
pub use learning::{Learning, LearningState};
pub use names::{Ending, Topic, topic_of};
pub use own::{Echo, OwnRoute};
pub use partner::{Grounds, Help, HelpRequest, Partner, PartnerRoute, RequestState, Stance, Word};
pub use pipeline::Disregarded;
pub use reports::Report;
pub use rib::WITHDRAWAL_MEMORY;
pub use rulebook::{Rule, Rulebook};
pub use silence::{Maintenance, Silence};
pub use testimony::Testimony;
pub use touched::Touched;
pub use tracker::{Changes, Step};
pub use verdict::{Confidence, Finding, Kind, Offence, Scope};

#[cfg(test)]
mod tests;
