//! Where the walk round the table stands, and which tasks it still has.

use crate::speaker::rib::{DestinationId, Rib};

/// Goes round the table. A new task goes one full turn from wherever the cursor is.
#[derive(Default)]
pub struct Sweep {
    cursor: DestinationId,
    /// How many prefixes there were when the latest task came. Later ones need no visit.
    bound: DestinationId,
    /// How many steps each task has left. They count apart: a flapping peer keeps restarting
    /// the pruning, and must not prolong the costlier tasks with it.
    prune: DestinationId,
    reevaluate: DestinationId,
    repeat: DestinationId,
}

/// A prefix, and what to do with its routes besides pruning them.
pub struct Visit {
    pub id: DestinationId,
    pub reevaluate: bool,
    pub repeat: bool,
}

impl Sweep {
    /// Removes retired routes, and prefixes that nothing needs.
    pub fn prune(&mut self, rib: &Rib) {
        let grown = rib.destinations.bound() - self.bound;
        self.bound += grown;
        self.prune = self.bound;
        // The way round has become longer.
        for left in [&mut self.reevaluate, &mut self.repeat].into_iter().filter(|left| **left > 0) {
            *left += grown;
        }
    }

    /// Also applies policy anew.
    pub fn reevaluate(&mut self, rib: &Rib) {
        self.prune(rib);
        self.reevaluate = self.bound;
    }

    /// Also tells detection of every watched route again.
    pub fn repeat(&mut self, rib: &Rib) {
        self.reevaluate(rib);
        self.repeat = self.bound;
    }

    pub fn is_active(&self) -> bool {
        self.prune > 0
    }

    pub fn is_repeating(&self) -> bool {
        self.repeat > 0
    }

    pub fn step(&mut self) -> Visit {
        let visit =
            Visit { id: self.cursor, reevaluate: self.reevaluate > 0, repeat: self.repeat > 0 };
        self.cursor = (self.cursor + 1) % self.bound;
        for left in [&mut self.prune, &mut self.reevaluate, &mut self.repeat] {
            *left = left.saturating_sub(1);
        }
        visit
    }
}
