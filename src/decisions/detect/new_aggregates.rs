//! The covering routes that were reported of late. A table that was dumped while one was out may reach
//! us after its incident has ended, and must not make an old aggregate of it.

use std::time::Duration;

use foldhash::HashMap;

use crate::route::{Asn, Prefix, Timestamp};

/// No feed loads an older table.
const MEMORY: Duration = Duration::from_secs(2 * 24 * 3600);
const MAX_REMEMBERED: usize = 100_000;

/// Each with its offender, and when it was last seen.
#[derive(Debug, Default)]
pub(super) struct NewAggregates(HashMap<(Prefix, Asn), Timestamp>);

impl NewAggregates {
    pub fn note(&mut self, prefix: Prefix, offender: Asn, now: Timestamp) {
        if self.0.len() < MAX_REMEMBERED || self.contains(prefix, offender) {
            self.0.insert((prefix, offender), now);
        }
    }

    pub fn contains(&self, prefix: Prefix, offender: Asn) -> bool {
        self.0.contains_key(&(prefix, offender))
    }

    pub fn forget_old(&mut self, now: Timestamp) {
        self.0.retain(|_, seen| now.since(*seen) < MEMORY);
    }
}
