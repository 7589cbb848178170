//! Routes out, to the neighbours and to the kernel.

use std::net::IpAddr;

use super::state::{Now, Router};
use crate::route::Prefix;
use crate::speaker::export::LocRib;
use crate::speaker::session::ConnectionId;

/// Next hops that the kernel is given at once.
const KERNEL_BATCH: usize = 1024;

impl Router {
    pub fn has_output(&self, id: ConnectionId, now: Now) -> bool {
        self.established_on(id).is_some_and(|it| it.adj_rib_out.queue.has_work(now.instant))
    }

    /// Appends the next UPDATEs for a connection that [`Router::has_output`].
    pub fn pull(&mut self, id: ConnectionId, out: &mut Vec<u8>, now: Now) {
        let index = usize::from(id.slot);
        let asn = self.policy.identity.asn;
        let loc_rib = LocRib {
            asn,
            rib: &self.rib,
            locals: &self.locals,
            peer_policies: &self.peer_policies,
        };
        if let Some(established) = &mut self.peers[index].established {
            established.adj_rib_out.pull(loc_rib, &self.peer_policies[index], out, now.instant);
        }
    }

    pub fn has_kernel_output(&self, now: Now) -> bool {
        self.kernel.as_ref().is_some_and(|queue| queue.has_work(now.instant))
    }

    /// The next changes of next hops. Our own networks and subnets are never routed to a neighbour.
    pub fn pull_for_kernel(&mut self, now: Now) -> Vec<(Prefix, Option<IpAddr>)> {
        let Some(queue) = &mut self.kernel else { return Vec::new() };
        queue.refill(&self.rib, now.instant);
        let mut changes = Vec::new();
        while changes.len() < KERNEL_BATCH
            && let Some(id) = queue.pop_urgent().or_else(|| queue.pop())
        {
            let Some(prefix) = self.rib.destinations.prefix(id) else { continue };
            let is_ours =
                self.locals.get(&id).is_some_and(|all| all.iter().any(|l| !l.is_mitigation));
            let is_remote = |_: &_| !is_ours && !self.policy.interfaces.attaches(prefix);
            let best = self.rib.best(id, prefix.family()).filter(is_remote);
            let next_hop = best.and_then(|best| self.rib.sets.get(best.set).bytes().next_hop());
            let was_installed = queue.advertised.set(id, next_hop.is_some());
            if was_installed || next_hop.is_some() {
                changes.push((prefix, next_hop));
            }
        }
        changes
    }
}
