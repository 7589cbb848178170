//! Measures work without a clock, so that a long job can be cut into slices of about equal length.

use std::ops::Bound;

use crate::route::Prefix;

/// What each kind of step costs. The unit is about 100 ns in a release build.
pub(super) mod cost {
    /// Looking at the next entry of a table.
    pub const VISIT: usize = 1;
    /// Finding an entry in a table.
    pub const SEEK: usize = 6;
    /// Judging a route that counts towards no incident.
    pub const JUDGE: usize = 16;
    /// Updating an incident, which writes its evidence anew.
    pub const DESCRIBE: usize = 128;
}

/// How much work may still be done in this slice.
#[derive(Debug, Clone, Copy)]
pub(super) struct Budget(pub usize);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub(super) enum Progress {
    Done,
    Unfinished,
}

/// Where a walk through a sorted table goes on. It stays valid however the table changes.
pub(super) type Cursor<K = Prefix> = Bound<K>;

impl Budget {
    /// About 2 ms.
    pub const SLICE: Budget = Budget(16_000);
    pub const UNLIMITED: Budget = Budget(usize::MAX);

    pub fn is_spent(self) -> bool {
        self.0 == 0
    }

    pub fn spend(&mut self, cost: usize) {
        self.0 = self.0.saturating_sub(cost);
    }

    /// Visits `entries` while the budget lasts, and moves `cursor` past those that were visited.
    /// `visit` returns what the entry costs.
    pub fn scan<K: Copy, V>(
        &mut self,
        entries: impl Iterator<Item = (K, V)>,
        cursor: &mut Cursor<K>,
        mut visit: impl FnMut(K, V) -> usize,
    ) -> Progress {
        for (key, value) in entries {
            if self.is_spent() {
                return Progress::Unfinished;
            }
            self.spend(cost::VISIT + visit(key, value));
            *cursor = Bound::Excluded(key);
        }
        Progress::Done
    }
}
