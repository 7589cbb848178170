//! The outcome of reading one record.

use crate::feed::skip::Skip;
use crate::route::Timestamp;

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// A record, with its time if it has one. Its sightings are in the prefix filter.
    Record(Option<Timestamp>),
    /// The message says where.
    Skipped(Skip),
    End,
}
