//! Recordings: files of MRT, RIS Live frames or bgpdump's text, streamed and merged by time.

mod inputs;
mod lines;
mod merge;
mod records;
mod sniff;
mod spill;

use std::sync::Arc;
use std::time::Duration;

pub use merge::{Merge, Observer, Totals};

use super::sieve::Sieve;
use super::skip::{Reason, Skip};
use crate::route::Timestamp;
use crate::unpack::{self, Appetite, Window};
use lines::Lines;
use records::Records;

/// A time this far beyond both the previous record and the present is wrong, unless the next record
/// bears it out: made-up recordings may lie in the near future.
const LEAP: Duration = Duration::from_secs(3600);
/// A time this far beyond the present is wrong in any case.
const NEAR_FUTURE: Duration = Duration::from_secs(3650 * 86_400);

/// What came of reading a little further.
#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// A record, with its time if it has one. Its sightings are in the sieve.
    Record(Option<Timestamp>),
    /// The message says where.
    Skipped(Skip),
    End,
}

enum Reader {
    Mrt(Box<Records>),
    Text(Lines),
}

/// One stream of records.
pub struct Recording {
    window: Window,
    reader: Reader,
    /// Damage before the first readable byte, yet to be reported.
    early_damage: Option<Skip>,
    /// A recent reading of the clock.
    now: Timestamp,
    /// The time of the previous record, as it was written and as it was taken.
    previous: Option<(Timestamp, Timestamp)>,
}

impl Recording {
    /// Takes what [`unpack::start`] gave. Fails, saying what it is instead, if that is no recording.
    pub fn open(window: Window, appetite: Appetite, collector: Arc<str>) -> anyhow::Result<Self> {
        let mut window = unpack::unpack(window, appetite);
        let mut early_damage = None;
        // A damaged first block says nothing about the rest.
        while window.peek(1).is_empty()
            && let Some(error) = window.take_error()
        {
            early_damage.get_or_insert(Reason::Truncated.because(error));
        }
        let reader = match sniff::format(&mut window)? {
            sniff::Format::Mrt => {
                Reader::Mrt(Box::new(Records::new(collector, early_damage.is_some())))
            }
            sniff::Format::Text => Reader::Text(Lines::new(collector, early_damage.is_some())),
        };
        Ok(Recording { window, reader, early_damage, now: Timestamp::now(), previous: None })
    }

    #[inline]
    pub fn step(&mut self, sieve: &mut Sieve) -> Step {
        if let Some(skip) = self.early_damage.take() {
            return Step::Skipped(skip);
        }
        let start = sieve.sightings.len();
        let step = match &mut self.reader {
            Reader::Mrt(records) => records.step(&mut self.window, sieve),
            Reader::Text(lines) => lines.step(&mut self.window, sieve),
        };
        let is_junk = matches!(&step, Step::Skipped(skip) if skip.reason != Reason::Unsupported);
        if !is_junk || sieve.sightings.len() > start {
            self.window.note_progress();
        }
        match step {
            Step::Record(Some(time)) if time > self.now => self.doubt(time, start, sieve),
            Step::Record(Some(time)) => {
                self.previous = Some((time, time));
                step
            }
            _ => step,
        }
    }

    /// A wrong time in the future would make all that follows look stale.
    fn doubt(&mut self, time: Timestamp, start: usize, sieve: &mut Sieve) -> Step {
        // A pipe may stay open for long.
        self.now = Timestamp::now();
        let leaps = |(written, _)| time > self.now.max(written) + LEAP;
        if time < self.now + NEAR_FUTURE && !self.previous.is_some_and(leaps) {
            self.previous = Some((time, time));
            return Step::Record(Some(time));
        }
        let fault = format!("the record before byte {} is dated {time}", self.window.offset());
        let Some((written, taken)) = &mut self.previous else {
            sieve.sightings.truncate(start);
            return Step::Skipped(Reason::Malformed.because(fault));
        };
        if time < self.now + NEAR_FUTURE {
            *written = time;
        }
        sieve.sightings[start..].iter_mut().for_each(|seen| seen.time = seen.time.min(*taken));
        Step::Skipped(Reason::BadTime.because(fault + "; took the previous one's time"))
    }
}

#[cfg(test)]
mod tests;
