//! What the RPKI says of a route: origin validation (RFC 6811) and ASPA verification.

mod aspa;
pub mod export;
pub mod rtr;
mod selection;
mod table;

pub use aspa::{Aspas, Direction, PathValidity};
pub use selection::{Health, Limits, Report, Selection, Snapshot, SourceStatus};
pub use table::{Table, Validation, Validity, Vrp};
