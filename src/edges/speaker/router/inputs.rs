//! What the rest of the appliance tells the router: routes to originate or filter, RPKI, the
//! host's interfaces, and what detection wants to hear.

use std::sync::Arc;

use super::state::{Peer, Router, SocketCommand};
use crate::config::Import;
use crate::route::{Family, Interfaces, Prefix, Watchlist, WatchlistDiff};
use crate::speaker::export::{Announcement, Local, Locals, Queue, our_next_hops};
use crate::speaker::policy::{Filter, Validator};
use crate::wire::{Families, write_route_refresh};

impl Router {
    pub fn set_announcements(&mut self, announcements: &[Announcement]) {
        if self.announcements != announcements {
            self.announcements = announcements.to_vec();
            self.originate();
        }
    }

    pub(super) fn originate(&mut self) {
        let mitigations = self.announcements.iter().map(|a| Local::new(a.clone(), true));
        let networks = self.networks.iter().map(|&prefix| Local::new(prefix.into(), false));
        let mut locals = Locals::default();
        for local in mitigations.chain(networks) {
            let id = self.rib.destinations.find_or_add(local.announcement.prefix);
            locals.entry(id).or_default().push(local);
        }
        let earlier = std::mem::replace(&mut self.locals, locals);
        self.rib.emptied += earlier.keys().filter(|id| !self.locals.contains_key(id)).count();
        let ids = earlier.keys().chain(self.locals.keys());
        for &id in ids.filter(|id| earlier.get(id) != self.locals.get(id)) {
            let queues = self.peers.iter_mut().filter_map(Peer::queue_mut).chain(&mut self.kernel);
            queues.for_each(|queue| queue.note_urgent(id));
        }
    }

    pub fn set_filters(&mut self, filters: &[Filter]) {
        let earlier = std::mem::take(&mut self.policy.filters);
        for filter in filters {
            self.policy.filters.entry(filter.prefix).or_default().push(filter.clone());
        }
        let affected: Vec<Prefix> = (earlier.keys().chain(self.policy.filters.keys()).copied())
            .filter(|prefix| earlier.get(prefix) != self.policy.filters.get(prefix))
            .collect();
        for prefix in affected {
            if let Some(id) = self.rib.destinations.find(prefix) {
                self.revise(id, prefix, true);
            }
        }
        self.queue_changes(Queue::note_urgent);
    }

    /// The RIB keeps refused routes too, so no neighbour is asked for them again.
    pub fn set_validator(&mut self, validator: Option<Validator>) {
        self.policy.validator = validator;
        if self.peer_policies.iter().any(|peer_policy| peer_policy.neighbor.reject_invalid) {
            self.sweep.reevaluate(&self.rib);
        }
    }

    pub fn set_interfaces(&mut self, interfaces: Arc<Interfaces>) {
        // A container's new interface is no reason to go through the whole table.
        let matters = !interfaces.reaches_the_same_as(&self.policy.interfaces);
        if let Some(queue) = self.kernel.as_mut().filter(|_| matters) {
            queue.repeat(Families::BOTH);
            self.sweep.reevaluate(&self.rib);
        }
        self.policy.interfaces = interfaces;
        self.update_next_hops();
    }

    pub(super) fn update_next_hops(&mut self) {
        for (peer, peer_policy) in self.peers.iter_mut().zip(&self.peer_policies) {
            let Some(established) = &mut peer.established else { continue };
            let next_hops =
                our_next_hops(peer_policy, &established.negotiated, &self.policy.interfaces);
            let differs = |&family: &Family| {
                next_hops[family as usize] != established.adj_rib_out.next_hops[family as usize]
            };
            established.adj_rib_out.queue.repeat(Family::ALL.into_iter().filter(differs).collect());
            established.adj_rib_out.next_hops = next_hops;
        }
    }

    /// Applies to the routes that come from now on, and returns the earlier watchlist.
    /// After a reload, [`Router::follow_reload`] deals with the routes that came before.
    pub fn set_watchlist(&mut self, watchlist: Arc<Watchlist>) -> Arc<Watchlist> {
        std::mem::replace(&mut self.watchlist, watchlist)
    }

    /// Lets detection hear the present routes to newly configured space. The RIB has those of a
    /// neighbour that we import from; one that is only monitored must send its table again.
    /// Nothing else makes us send a ROUTE-REFRESH.
    pub fn follow_reload(&mut self, diff: &WatchlistDiff) {
        let grown: Families = diff.grown.iter().copied().collect();
        if !grown.is_empty() {
            self.sweep.repeat(&self.rib);
        } else if diff.has_shrunk {
            self.sweep.reevaluate(&self.rib);
        }
        for (peer, peer_policy) in self.peers.iter().zip(&self.peer_policies) {
            let Some(established) = &peer.established else { continue };
            let missing = match peer_policy.neighbor.import {
                Import::Monitor | Import::All if diff.now_wants_paths => Families::BOTH,
                Import::Monitor => grown,
                _ => Families::NONE,
            };
            for family in missing.shared_with(established.negotiated.families).iter() {
                if established.negotiated.route_refresh {
                    let mut message = Vec::new();
                    write_route_refresh(&mut message, family);
                    self.socket_commands
                        .push_back(SocketCommand::Send(established.connection, message));
                } else {
                    tracing::warn!(
                        "neighbor {} cannot refresh, so its present {family} routes to newly \
                         watched prefixes stay unseen until its session restarts",
                        peer_policy.neighbor.address
                    );
                }
            }
        }
    }
}
