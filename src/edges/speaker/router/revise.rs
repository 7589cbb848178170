//! Work on the whole table, a slice at a time, so that no keepalive ever waits for it.

use std::sync::Arc;

use super::state::{Now, Peer, Router};
use super::sweep::Visit;
use crate::config::Import;
use crate::route::{Change, Nlri, Prefix};
use crate::speaker::export::Queue;
use crate::speaker::rib::{DestinationId, Entry, SetBytes};

/// Prefixes and routes in one slice: about a millisecond.
const SLICE: usize = 8192;
/// Prefixes without routes are released once there may be this many, and an eighth of the table.
const MIN_GARBAGE: usize = 1024;

impl Router {
    /// Does a slice, and says whether there was any to do.
    pub fn sweep(&mut self, now: Now) -> bool {
        let garbage = MIN_GARBAGE.max(self.rib.destinations.len() / 8);
        if !self.sweep.is_active() && self.rib.emptied > garbage {
            self.rib.emptied = 0;
            self.sweep.prune(&self.rib);
        }
        let mut effort = 0;
        while effort < SLICE && self.sweep.is_active() {
            if self.sweep.is_repeating() && self.outbox.is_congested() {
                break;
            }
            let Visit { id, reevaluate, repeat } = self.sweep.step();
            effort += 1 + self.rib.destinations.routes(id).len();
            let Some(prefix) = self.rib.destinations.prefix(id) else { continue };
            self.revise(id, prefix, reevaluate);
            if repeat && self.watchlist.find(prefix).is_some() {
                self.repeat_to_detection(id, prefix, now);
            }
            if self.rib.destinations.routes(id).is_empty() && !self.is_needed(id) {
                self.rib.destinations.release(id);
            }
        }
        self.queue_changes(Queue::note);
        effort > 0
    }

    pub(super) fn revise(&mut self, id: DestinationId, prefix: Prefix, reevaluate: bool) {
        let judge = |entry: Entry, set: SetBytes| {
            let from = &self.peer_policies[usize::from(entry.slot)];
            let is_kept =
                from.neighbor.import == Import::All || self.watchlist.is_configured(prefix);
            is_kept.then(|| self.policy.refusal(from, prefix, set).is_none())
        };
        self.rib.revise(id, prefix, reevaluate.then_some(judge));
    }

    fn repeat_to_detection(&mut self, id: DestinationId, prefix: Prefix, now: Now) {
        for &entry in self.rib.destinations.routes(id).iter() {
            let set = self.rib.sets.get(entry.set).bytes();
            let is_fresh = self.rib.adj_rib_in(entry.slot).is_fresh(prefix.family(), entry);
            if is_fresh && !self.policy.is_reflected_back(set) {
                let nlri = Nlri { prefix, path_id: set.path_id() };
                let change = Change::Announce(nlri, Arc::new(set.route()));
                self.outbox.push(self.sender(entry.slot), now.time, change);
            }
        }
    }

    /// Whether we originate the prefix, or have yet to withdraw it from somebody.
    fn is_needed(&self, id: DestinationId) -> bool {
        let queues = self.peers.iter().filter_map(Peer::queue);
        self.locals.contains_key(&id)
            || queues.chain(&self.kernel).any(|queue| queue.advertised.contains(id))
    }
}
