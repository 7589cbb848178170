//! The whole speaker but its sockets: sessions, RIB and export, given bytes and the time.

mod configure;
mod import;
mod inputs;
mod lifecycle;
mod report;
mod sweep;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;

use super::export::{Announcement, Exporter, Locals, Queue, Stock};
use super::outbox::Outbox;
use super::policy::{Policy, Terms};
use super::rib::{DestinationId, Rib};
use super::session::{Action, Agreement, ConnectionId, Identity, Session, Slot};
use super::status::Occurrence;
use crate::config::{Export, Neighbor};
use crate::route::{Prefix, Timestamp, Watchlist};
use crate::wire::{self, Families, Kind};

/// Timers run on one clock, and sightings bear the other.
#[derive(Debug, Clone, Copy)]
pub struct Now {
    pub instant: Instant,
    pub time: Timestamp,
}

/// What the sockets must do.
#[derive(Debug)]
pub enum Order {
    Connect(ConnectionId, Arc<Neighbor>),
    Send(ConnectionId, Vec<u8>),
    Close(ConnectionId),
}

struct Peer {
    session: Session,
    live: Option<Live>,
    /// When `live` last changed.
    since: Timestamp,
    /// When the routes kept for its restart go, unless it is back.
    restart_ends: Option<Instant>,
    /// Whether the neighbour was removed, and the slot is free.
    is_gone: bool,
    history: History,
}

/// An established session.
struct Live {
    connection: ConnectionId,
    agreement: Agreement,
    /// The families whose End-of-RIB has not come, and when we stop waiting for it.
    loading: Option<(Families, Instant)>,
    exporter: Exporter,
    /// The outbox's count when this session last added to it.
    last_sighting: u64,
}

#[derive(Default)]
struct History {
    established: u64,
    updates: u64,
    malformed_updates: u64,
    last_down: Option<Occurrence>,
    last_failure: Option<Occurrence>,
    last_malformed: Option<Occurrence>,
}

pub struct Router {
    /// By slot, as are `terms`.
    peers: Vec<Peer>,
    terms: Vec<Terms>,
    slots: HashMap<IpAddr, Slot>,
    rib: Rib,
    policy: Policy,
    watchlist: Arc<Watchlist>,
    networks: Vec<Prefix>,
    announcements: Vec<Announcement>,
    locals: Locals,
    /// What the kernel has yet to be told, if we forward.
    kernel: Option<Queue>,
    sweep: sweep::Sweep,
    /// Holds the attribute set of the UPDATE in hand.
    scratch: Vec<u8>,
    pub outbox: Outbox,
    pub orders: VecDeque<Order>,
    /// Set when a session comes up or goes down. The caller resets it.
    pub sessions_changed: bool,
}

impl Router {
    pub fn new(identity: Identity, forwards: bool) -> Router {
        let (filters, interfaces) = Default::default();
        Router {
            peers: Vec::new(),
            terms: Vec::new(),
            slots: HashMap::default(),
            rib: Rib::default(),
            policy: Policy { identity, filters, validator: None, interfaces, forwards },
            watchlist: Arc::default(),
            networks: Vec::new(),
            announcements: Vec::new(),
            locals: Locals::default(),
            kernel: forwards.then(Queue::default),
            sweep: sweep::Sweep::default(),
            scratch: Vec::new(),
            outbox: Outbox::default(),
            orders: VecDeque::new(),
            sessions_changed: false,
        }
    }

    fn peer(&mut self, slot: Slot) -> &mut Peer {
        &mut self.peers[usize::from(slot)]
    }

    fn live(&self, id: ConnectionId) -> Option<&Live> {
        self.peers[usize::from(id.slot)].live.as_ref().filter(|live| live.connection == id)
    }

    /// Gives a session an event, and carries out what follows.
    fn drive<T>(&mut self, slot: Slot, now: Now, event: impl FnOnce(&mut Session) -> T) -> T {
        let session = &mut self.peer(slot).session;
        let outcome = event(session);
        for action in std::mem::take(&mut session.actions) {
            match action {
                Action::Connect(id) => {
                    let neighbor = self.terms[usize::from(slot)].neighbor.clone();
                    self.orders.push_back(Order::Connect(id, neighbor));
                }
                Action::Send(id, bytes) => self.orders.push_back(Order::Send(id, bytes)),
                Action::Close(id) => self.orders.push_back(Order::Close(id)),
                Action::Up(id, agreement) => self.session_up(id, agreement, now),
                Action::Down { why, silently } => self.session_down(slot, why, silently, now),
                Action::Failed(why) => self.attempt_failed(slot, why, now),
            }
        }
        outcome
    }

    pub fn neighbor(&self, address: IpAddr) -> Option<&Arc<Neighbor>> {
        Some(&self.terms[usize::from(*self.slots.get(&address)?)].neighbor)
    }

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

    /// Says whether a write was taken, or found the socket full.
    pub fn wrote(&mut self, id: ConnectionId, taken: bool, now: Now) {
        self.peer(id.slot).session.wrote(id, taken, now.instant);
    }

    /// False while detection is behind with this neighbour, whose silence is then forgiven.
    pub fn may_read(&mut self, id: ConnectionId, now: Now) -> bool {
        let has_backlog = |live: &Live| self.outbox.holds_any_of_first(live.last_sighting);
        let must_wait = self.outbox.is_congested() && self.live(id).is_some_and(has_backlog);
        if must_wait {
            self.peer(id.slot).session.heard(now.instant);
        }
        !must_wait
    }

    /// Takes the whole messages that `bytes` start with, and returns the rest.
    pub fn receive<'a>(&mut self, id: ConnectionId, mut bytes: &'a [u8], now: Now) -> &'a [u8] {
        let (mut heard, pushed_before) = (false, self.outbox.pushed);
        while self.peer(id.slot).session.has(id) {
            let agreement = self.live(id).map(|live| live.agreement);
            let max_length =
                if agreement.is_some() { wire::EXTENDED_MAX_LENGTH } else { wire::MAX_LENGTH };
            let outcome = match wire::frame(bytes, max_length) {
                Ok(None) => break,
                Err(notification) => Err(notification.into()),
                Ok(Some((kind, body))) => {
                    bytes = &bytes[wire::HEADER_LENGTH + body.len()..];
                    heard |= agreement.is_some();
                    match (kind, &agreement) {
                        (Kind::Update, Some(agreement)) => {
                            self.import(id.slot, agreement, body, now)
                        }
                        (Kind::RouteRefresh, Some(_)) => {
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
            if let Err(complaint) = outcome {
                self.reset(id, complaint, now);
            }
        }
        if heard {
            self.peer(id.slot).session.heard(now.instant);
        }
        let pushed = self.outbox.pushed;
        if let Some(live) = self.peer(id.slot).live.as_mut().filter(|_| pushed > pushed_before) {
            live.last_sighting = pushed;
        }
        self.spread(Queue::note);
        bytes
    }

    /// Other subtypes and families are ignored (RFC 2918, RFC 7313).
    fn refresh_requested(&mut self, slot: Slot, body: &[u8]) {
        if let (&[high, low, 0, safi, ..], Some(live)) = (body, &mut self.peer(slot).live) {
            let family = wire::unicast_family(u16::from_be_bytes([high, low]), safi);
            live.exporter.queue.repeat(family.into_iter().collect());
        }
    }

    /// Tells all who get our best routes where those have changed.
    #[inline]
    fn spread(&mut self, note: impl Fn(&mut Queue, DestinationId)) {
        if self.rib.changed.is_empty() {
            return;
        }
        let relayed_to = (self.peers.iter_mut().zip(&self.terms))
            .filter(|(_, terms)| terms.neighbor.export == Export::All)
            .filter_map(|(peer, _)| Some(&mut peer.live.as_mut()?.exporter.queue));
        for queue in relayed_to.chain(&mut self.kernel) {
            self.rib.changed.iter().for_each(|&id| note(queue, id));
        }
        self.rib.changed.clear();
    }

    pub fn has_output(&self, id: ConnectionId, now: Now) -> bool {
        self.live(id).is_some_and(|live| live.exporter.queue.has_work(now.instant))
    }

    /// Appends the next UPDATEs for a connection that [`Router::has_output`].
    pub fn pull(&mut self, id: ConnectionId, out: &mut Vec<u8>, now: Now) {
        let index = usize::from(id.slot);
        let asn = self.policy.identity.asn;
        let stock = Stock { asn, rib: &self.rib, locals: &self.locals, terms: &self.terms };
        if let Some(live) = &mut self.peers[index].live {
            live.exporter.pull(stock, &self.terms[index], out, now.instant);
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
        while changes.len() < 1024
            && let Some(id) = queue.pop_urgent().or_else(|| queue.pop())
        {
            let Some(prefix) = self.rib.destinations.prefix(id) else { continue };
            let is_ours =
                self.locals.get(&id).is_some_and(|all| all.iter().any(|l| !l.is_mitigation));
            let best = self
                .rib
                .best(id, prefix.family())
                .filter(|_| !is_ours && !self.policy.interfaces.attaches(prefix));
            let next_hop = best.and_then(|best| self.rib.sets.get(best.set).bytes().next_hop());
            if queue.told.set(id, next_hop.is_some()) || next_hop.is_some() {
                changes.push((prefix, next_hop));
            }
        }
        changes
    }

    /// When [`Router::tick`] or output is next due.
    pub fn deadline(&self, now: Now) -> Option<Instant> {
        let timers = self.peers.iter().filter(|peer| !peer.is_gone).flat_map(|peer| {
            let live = peer.live.as_ref();
            [
                peer.session.deadline(),
                peer.restart_ends,
                live.and_then(|live| live.loading).map(|(_, ends)| ends),
                live.and_then(|live| live.exporter.queue.deadline(now.instant)),
            ]
        });
        timers.flatten().min()
    }

    pub fn tick(&mut self, now: Now) {
        for slot in 0..self.peers.len() as Slot {
            if !self.peer(slot).is_gone {
                self.drive(slot, now, |session| session.tick(now.instant));
                self.expire(slot, now);
            }
        }
    }
}

#[cfg(test)]
mod tests;
