//! Work on the whole table, a slice at a time, so that no keepalive ever waits for it.

use std::sync::Arc;

use super::{Now, Router};
use crate::config::Import;
use crate::route::{Change, Nlri, Prefix};
use crate::speaker::export::Queue;
use crate::speaker::rib::{DestinationId, Entry, Rib, SetBytes};

/// Prefixes and routes in one slice: about a millisecond.
const SLICE: usize = 8192;
/// Prefixes without routes are released once there may be this many, and an eighth of the table.
const LEAST_GARBAGE: usize = 1024;

/// Goes round the table. A new task goes one full turn from wherever the cursor is.
#[derive(Default)]
pub struct Sweep {
    cursor: DestinationId,
    /// The prefixes that there were when the latest task came. Later ones need no visit.
    bound: DestinationId,
    /// How many steps each task has left. They count apart, so that a peer that flaps, and keeps
    /// the sweep tidying, does not keep it at the dearer ones.
    tidy: DestinationId,
    rejudge: DestinationId,
    repeat: DestinationId,
}

impl Sweep {
    /// Removes retired routes, and prefixes that nothing needs.
    pub fn tidy(&mut self, rib: &Rib) {
        let grown = rib.destinations.bound() - self.bound;
        self.bound += grown;
        self.tidy = self.bound;
        // The way round has become longer.
        for left in [&mut self.rejudge, &mut self.repeat].into_iter().filter(|left| **left > 0) {
            *left += grown;
        }
    }

    /// Also applies policy anew.
    pub fn rejudge(&mut self, rib: &Rib) {
        self.tidy(rib);
        self.rejudge = self.bound;
    }

    /// Also tells detection of every watched route again.
    pub fn repeat(&mut self, rib: &Rib) {
        self.rejudge(rib);
        self.repeat = self.bound;
    }

    /// The next prefix, and whether to judge it anew and to repeat it.
    fn step(&mut self) -> (DestinationId, bool, bool) {
        let step = (self.cursor, self.rejudge > 0, self.repeat > 0);
        self.cursor = (self.cursor + 1) % self.bound;
        for left in [&mut self.tidy, &mut self.rejudge, &mut self.repeat] {
            *left = left.saturating_sub(1);
        }
        step
    }
}

impl Router {
    /// Does a slice, and says whether there was any to do.
    pub fn sweep(&mut self, now: Now) -> bool {
        let garbage = LEAST_GARBAGE.max(self.rib.destinations.len() / 8);
        if self.sweep.tidy == 0 && self.rib.emptied > garbage {
            self.rib.emptied = 0;
            self.sweep.tidy(&self.rib);
        }
        let mut effort = 0;
        while effort < SLICE
            && self.sweep.tidy > 0
            && !(self.sweep.repeat > 0 && self.outbox.is_congested())
        {
            let (id, rejudge, repeat) = self.sweep.step();
            effort += 1 + self.rib.destinations.routes(id).len();
            let Some(prefix) = self.rib.destinations.prefix(id) else { continue };
            self.revise(id, prefix, rejudge);
            if repeat && self.watchlist.find(prefix).is_some() {
                self.repeat_to_detection(id, prefix, now);
            }
            if self.rib.destinations.routes(id).is_empty() && !self.is_needed(id) {
                self.rib.destinations.release(id);
            }
        }
        self.spread(Queue::note);
        effort > 0
    }

    pub(super) fn revise(&mut self, id: DestinationId, prefix: Prefix, rejudge: bool) {
        let judge = |entry: Entry, set: SetBytes| {
            let from = &self.terms[usize::from(entry.slot)];
            let is_kept =
                from.neighbor.import == Import::All || self.watchlist.is_configured(prefix);
            is_kept.then(|| self.policy.refusal(from, prefix, set).is_none())
        };
        self.rib.revise(id, prefix, rejudge.then_some(judge));
    }

    fn repeat_to_detection(&mut self, id: DestinationId, prefix: Prefix, now: Now) {
        for &entry in self.rib.destinations.routes(id).iter() {
            if self.rib.source(entry.slot).is_fresh(prefix.family(), entry) {
                let set = self.rib.sets.get(entry.set).bytes();
                let nlri = Nlri { prefix, path_id: set.path_id() };
                let change = Change::Announce(nlri, Arc::new(set.route()));
                self.outbox.push(self.witness(entry.slot), now.time, change);
            }
        }
    }

    /// Whether we originate the prefix, or have yet to withdraw it from somebody.
    fn is_needed(&self, id: DestinationId) -> bool {
        let queues = self.peers.iter().filter_map(|peer| Some(&peer.live.as_ref()?.exporter.queue));
        self.locals.contains_key(&id)
            || queues.chain(&self.kernel).any(|queue| queue.told.contains(id))
    }
}
