//! Which prefixes to look at next: those that have changed, and all others once a second.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::route::{Prefix, Timestamp};

/// Evidence ages and routes come and go without any event, so every prefix is looked at this often.
const ROUND_INTERVAL: Duration = Duration::from_secs(1);
/// In one poll: of the prefixes that have changed, and of the others.
const URGENT_PER_POLL: usize = 256;
const ROUTINE_PER_POLL: usize = 64;

/// Whether every prefix has been looked at since the start, or since we began to speak.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Coverage {
    #[default]
    None,
    Growing,
    Complete,
}

#[derive(Default)]
pub(super) struct Agenda {
    pub urgent: BTreeSet<Prefix>,
    round: Vec<Prefix>,
    round_began_at: Timestamp,
    is_next_round_urgent: bool,
    coverage: Coverage,
}

impl Agenda {
    pub fn has_covered_all(&self) -> bool {
        self.coverage == Coverage::Complete
    }

    pub fn start_over(&mut self) {
        self.coverage = Coverage::None;
    }

    /// The next round begins as soon as this one ends.
    pub fn skip_pause(&mut self) {
        self.round_began_at = Timestamp::EPOCH;
    }

    /// A round begins at once, and all its prefixes are urgent.
    pub fn hurry(&mut self) {
        self.is_next_round_urgent = true;
    }

    fn is_in_a_hurry(&self) -> bool {
        self.is_next_round_urgent || self.coverage == Coverage::None
    }

    pub fn is_round_due(&self, now: Timestamp) -> bool {
        let has_rested = now.distance(self.round_began_at) >= ROUND_INTERVAL;
        self.is_in_a_hurry() || self.round.is_empty() && has_rested
    }

    pub fn begin_round(&mut self, prefixes: BTreeSet<Prefix>, now: Timestamp) {
        self.round_began_at = now;
        self.round = prefixes.into_iter().collect();
        if self.is_in_a_hurry() {
            self.urgent.extend(self.round.drain(..));
            self.is_next_round_urgent = false;
            self.coverage = self.coverage.max(Coverage::Growing);
        }
    }

    /// The prefixes for one poll. The caller must look at all of them.
    pub fn take(&mut self) -> Vec<Prefix> {
        let urgent = std::iter::from_fn(|| self.urgent.pop_first()).take(URGENT_PER_POLL);
        let routine = std::iter::from_fn(|| self.round.pop()).take(ROUTINE_PER_POLL);
        let prefixes = urgent.chain(routine).collect();
        if self.urgent.is_empty() {
            self.coverage = Coverage::Complete;
        }
        prefixes
    }
}
