//! Neighbours that come, go and change, each with the least disturbance.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::{History, Now, Peer, Router};
use crate::config::{self, Neighbor};
use crate::route::Family;
use crate::speaker::policy::Terms;
use crate::speaker::session::{Identity, Session, Slot};
use crate::wire::{Families, Notification, Reason};

/// What only a new session can change.
fn session_settings(n: &Neighbor) -> impl PartialEq {
    let transport = (n.port, n.passive, n.local_address, n.multihop, n.ttl_security, &n.password);
    let families: Families = n.families.iter().copied().collect();
    (transport, n.asn, families, n.role, n.require_role, n.graceful_restart, n.hold_time, n.import)
}

fn import_settings(n: &Neighbor) -> impl PartialEq {
    (&n.import_prefixes, n.checks_first_as(), n.reject_invalid, n.local_preference)
}

fn export_settings(n: &Neighbor) -> impl PartialEq {
    (n.export, &n.export_prefixes, n.prepend, &n.communities, &n.large_communities, n.next_hop_self)
}

impl Router {
    pub fn configure(&mut self, speaker: &config::Speaker, neighbors: &[Neighbor], now: Now) {
        let identity = Identity { asn: speaker.asn, router_id: speaker.router_id };
        let is_another = std::mem::replace(&mut self.policy.identity, identity) != identity;
        let listed: HashSet<_> = neighbors.iter().map(|neighbor| neighbor.address).collect();
        let removed: Vec<_> =
            self.slots.extract_if(|address, _| !listed.contains(address)).collect();
        for (_, slot) in removed {
            self.take_down(slot, Reason::DECONFIGURED.into(), now);
            self.peer(slot).is_gone = true;
        }
        for neighbor in neighbors {
            match self.slots.get(&neighbor.address) {
                Some(&slot) => self.change(slot, neighbor, is_another, now),
                None => self.add(neighbor, now),
            }
        }
        self.networks.clone_from(&speaker.originate);
        self.originate();
        self.update_next_hops();
    }

    fn add(&mut self, neighbor: &Neighbor, now: Now) {
        let index = self.peers.iter().position(|peer| peer.is_gone).unwrap_or(self.peers.len());
        let (slot, identity, neighbor) =
            (index as Slot, self.policy.identity, Arc::new(neighbor.clone()));
        self.slots.insert(neighbor.address, slot);
        let session = Session::new(slot, identity, neighbor.clone(), now.instant);
        let peer = Peer {
            session,
            live: None,
            since: now.time,
            restart_ends: None,
            is_gone: false,
            history: History::default(),
        };
        let terms = Terms::new(neighbor, identity);
        if index == self.peers.len() {
            self.peers.push(peer);
            self.terms.push(terms);
        } else {
            (self.peers[index], self.terms[index]) = (peer, terms);
        }
        self.update_standing(slot);
    }

    fn change(&mut self, slot: Slot, new: &Neighbor, we_are_another: bool, now: Now) {
        let index = usize::from(slot);
        let old = self.terms[index].neighbor.clone();
        if *old == *new && !we_are_another {
            return;
        }
        if let Some(words) = &new.shutdown {
            self.take_down(slot, Reason::SHUTDOWN.saying(words), now);
        } else if we_are_another || session_settings(&old) != session_settings(new) {
            self.take_down(slot, Reason::RECONFIGURED.into(), now);
        }
        let (identity, neighbor) = (self.policy.identity, Arc::new(new.clone()));
        self.peer(slot).session.configure(identity, neighbor.clone(), now.instant);
        let local_address = self.terms[index].local_address;
        self.terms[index] = Terms { local_address, ..Terms::new(neighbor, identity) };
        self.update_standing(slot);
        if import_settings(&old) != import_settings(new) {
            self.sweep.rejudge(&self.rib);
        }
        for (other, (peer, terms)) in self.peers.iter_mut().zip(&self.terms).enumerate() {
            let Some(live) = &mut peer.live else { continue };
            live.exporter.queue.interval = terms.neighbor.advertisement_interval;
            if other == index && export_settings(&old) != export_settings(new)
                || terms.internal && old.local_preference != new.local_preference
            {
                live.exporter.queue.repeat(Families::BOTH);
            }
        }
        let exceeded =
            Family::ALL.into_iter().find_map(|family| self.check_limits(slot, family).err());
        if let (Some(complaint), Some(live)) = (exceeded, &self.peers[index].live) {
            self.reset(live.connection, complaint, now);
        }
    }

    fn update_standing(&mut self, slot: Slot) {
        let terms = &self.terms[usize::from(slot)];
        let standing = &mut self.rib.source_mut(slot).standing;
        standing.address = terms.neighbor.address;
        standing.internal = terms.internal;
        standing.local_preference = terms.neighbor.local_preference;
    }

    fn take_down(&mut self, slot: Slot, notification: Notification, now: Now) {
        self.drive(slot, now, |session| {
            session.stop(notification.into(), Duration::ZERO, now.instant)
        });
        if self.peer(slot).restart_ends.is_some() {
            self.forget_routes(slot, now);
        }
    }

    /// Says goodbye to all. Detection is not told, since no route has gone from the Internet.
    pub fn shut_down(&mut self, words: &str, now: Now) {
        let outbox = std::mem::take(&mut self.outbox);
        for slot in 0..self.peers.len() as Slot {
            self.take_down(slot, Reason::SHUTDOWN.saying(words), now);
        }
        self.outbox = outbox;
    }
}
