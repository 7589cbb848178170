//! The mesh's protocol: messaging that survives cuts and intruders. It has no I/O and no clock.
//!
//! Frames and the time go into an [`Overlay`]. After every call, its owner takes the events, and
//! pulls frames for each link that has room. A link must deliver them once and in order, or go
//! down. `docs/mesh-protocol.md` has the wire format and the rules.
//!
//! | Files | Job |
//! |---|---|
//! | `wire`, `fragment` | Frames to and from bytes |
//! | `link`, `lane` | What waits for one neighbour, with a fair share for each source |
//! | `state`, `member`, `roster`, `epochs`, `receive`, `tick` | What is known, and how input reaches it |
//! | `priority`, `reliable`, `statements` | Constrained flooding of three kinds of message |
//! | `routed`, `routes`, `paths`, `receipts`, `penalties` | Routes, racing, blame and quarantine |
//! | `manifests`, `replacement` | Who takes part |

mod budget;
mod epochs;
mod flow;
mod fragment;
mod interface;
mod lane;
mod limits;
mod link;
mod manifests;
mod member;
mod neighbors;
mod paths;
mod penalties;
mod priority;
mod receipts;
mod receive;
mod reliable;
mod replacement;
mod report;
mod roster;
mod routed;
mod routes;
mod seen;
mod slots;
mod state;
mod statements;
mod status;
mod tick;
mod timers;
mod wire;

pub use interface::{Dissemination, Event, Misdeed, Setup, To};
pub use limits::{MAX_CLOCK_SKEW, MAX_FRAME, TOP_PRIORITY};
pub use state::Overlay;
pub use status::*;

#[cfg(any(test, fuzzing))]
pub mod fuzzing;
#[cfg(any(test, fuzzing))]
pub(super) mod sim;
#[cfg(test)]
mod tests;
