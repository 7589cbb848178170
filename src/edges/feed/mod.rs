//! Where sightings come from: recordings, and the live feeds of the appliance.
//!
//! Once bytes are unpacked, a [`format`] decodes each record, and the [`prefix_filter`] keeps what
//! concerns the watchlist. What cannot be read is counted with a reason from [`skip`].

mod collector;
mod format;
mod guess;
mod kafka;
mod live;
mod outcomes;
mod prefix_filter;
mod recording;
pub mod ripestat;
mod skip;

pub use live::{Context, Detection, Handle, State, Status, read_latest_table, start};
pub use recording::{Merge, Observer, Totals};

#[cfg(any(test, fuzzing))]
pub mod fuzzing;
#[cfg(test)]
mod samples;
