//! What happens on the sockets, and the messages that come from them.

use std::net::IpAddr;

use super::state::{Established, Now, Router};
use crate::config::Import;
use crate::speaker::export::Queue;
use crate::speaker::session::{ConnectionId, Slot};
use crate::wire::{self, MessageType, Update};

impl Router {
    /// `None` refuses the connection.
    pub fn accept(&mut self, remote: IpAddr, local: IpAddr, now: Now) -> Option<ConnectionId> {
        if self.neighbor(remote)?.local_address.is_some_and(|wanted| wanted != local) {
            return None;
        }
        self.drive(self.slots[&remote], now, |session| session.accept(local, now.instant))
    }

    pub fn connected(&mut self, id: ConnectionId, local: IpAddr, now: Now) {
        self.drive(id.slot, now, |session| session.connected(id, local, now.instant));
    }

    pub fn lost(&mut self, id: ConnectionId, why: &str, now: Now) {
        self.drive(id.slot, now, |session| session.lost(id, why, now.instant));
    }

    /// `taken` is false if the socket was full.
    pub fn wrote(&mut self, id: ConnectionId, taken: bool, now: Now) {
        self.peer(id.slot).session.wrote(id, taken, now.instant);
    }

    /// False while detection is behind with this neighbour's routes. We then read no keepalives
    /// either, so its hold timer is restarted.
    pub fn may_read(&mut self, id: ConnectionId, now: Now) -> bool {
        let has_backlog =
            |established: &Established| self.outbox.holds_any_of_first(established.last_sighting);
        let must_wait =
            self.outbox.is_congested() && self.established_on(id).is_some_and(has_backlog);
        if must_wait {
            self.peer(id.slot).session.heard(now.instant);
        }
        !must_wait
    }

    /// Takes the whole messages that `bytes` start with, and returns the rest.
    pub fn receive<'a>(&mut self, id: ConnectionId, mut bytes: &'a [u8], now: Now) -> &'a [u8] {
        self.prefetch(id, bytes);
        let (mut heard, pushed_before) = (false, self.outbox.pushed);
        while self.peer(id.slot).session.has(id) {
            let negotiated = self.established_on(id).map(|it| it.negotiated);
            let max_length =
                if negotiated.is_some() { wire::EXTENDED_MAX_LENGTH } else { wire::MAX_LENGTH };
            let outcome = match wire::frame(bytes, max_length) {
                Ok(None) => break,
                Err(notification) => Err(notification.into()),
                Ok(Some((kind, body))) => {
                    bytes = &bytes[wire::HEADER_LENGTH + body.len()..];
                    heard |= negotiated.is_some();
                    match (kind, &negotiated) {
                        (MessageType::Update, Some(negotiated)) => {
                            self.import(id.slot, negotiated, body, now)
                        }
                        (MessageType::RouteRefresh, Some(_)) => {
                            self.refresh_requested(id.slot, body);
                            Ok(())
                        }
                        _ => {
                            self.drive(id.slot, now, |s| s.receive(id, kind, body, now.instant));
                            Ok(())
                        }
                    }
                }
            };
            if let Err(outgoing) = outcome {
                self.reset(id, outgoing, now);
            }
        }
        if heard {
            self.peer(id.slot).session.heard(now.instant);
        }
        let pushed = self.outbox.pushed;
        if pushed > pushed_before
            && let Some(established) = &mut self.peer(id.slot).established
        {
            established.last_sighting = pushed;
        }
        self.queue_changes(Queue::note);
        bytes
    }

    /// Has the RIB fetch what the UPDATEs among these messages will read.
    fn prefetch(&self, id: ConnectionId, mut bytes: &[u8]) {
        let keeps_all = self.peer_policies[usize::from(id.slot)].neighbor.import == Import::All;
        let Some(established) = self.established_on(id).filter(|_| keeps_all) else { return };
        let mut prefixes = Vec::new();
        while let Ok(Some((MessageType::Update, body))) =
            wire::frame(bytes, wire::EXTENDED_MAX_LENGTH)
            && let Ok(update) = Update::parse(body, established.negotiated.codec)
        {
            update.withdrawn().chain(update.announced()).for_each(|it| prefixes.push(it.prefix));
            bytes = &bytes[wire::HEADER_LENGTH + body.len()..];
        }
        self.rib.prefetch(&prefixes);
    }

    /// Other subtypes and families are ignored (RFC 2918, RFC 7313).
    fn refresh_requested(&mut self, slot: Slot, body: &[u8]) {
        if let (&[high, low, 0, safi, ..], Some(established)) =
            (body, &mut self.peer(slot).established)
        {
            let family = wire::unicast_family(u16::from_be_bytes([high, low]), safi);
            established.adj_rib_out.queue.repeat(family.into_iter().collect());
        }
    }
}
