//! Routes out: pulled when a socket has room, packed by attributes, our own ahead of all others.

mod local;
mod queue;
mod rewrite;

use std::time::Instant;

use foldhash::HashMap;

pub use local::{Announcement, Local};
pub use queue::Queue;
pub use rewrite::{NextHops, our_next_hops};

use super::policy::PeerPolicy;
use super::rib::{DEFAULT_LOCAL_PREFERENCE, DestinationId, Rib, SetId};
use super::session::{Negotiated, Slot};
use crate::config::Export;
use crate::route::{Asn, Family, Prefix};
use crate::wire::{Packer, write_end_of_rib, write_withdrawals};
use rewrite::{ExportSession, OutgoingRoute};

/// About as much as is written ahead of the next keepalive or urgent route.
const CHUNK: usize = 32 << 10;
/// Bounds the time of a pull that finds little to say.
const MAX_PER_PULL: usize = 8192;
/// So many routes are fetched from memory together.
const PREFETCHED: usize = 256;

/// Of several for one prefix, a neighbour gets the first that is meant for it.
pub type Locals = HashMap<DestinationId, Vec<Local>>;

/// The routes that we can advertise: the best learned ones, and our own.
#[derive(Clone, Copy)]
pub struct LocRib<'a> {
    pub asn: Asn,
    pub rib: &'a Rib,
    pub locals: &'a Locals,
    /// By slot.
    pub peer_policies: &'a [PeerPolicy],
}

/// What one neighbour has been sent, and has yet to be sent.
pub struct AdjRibOut {
    pub queue: Queue,
    pub next_hops: NextHops,
    /// Routes left out because their attributes fit no message, or we lack a next hop.
    pub unsendable: u64,
    negotiated: Negotiated,
    pub owes_end_of_rib: bool,
}

/// The prefixes that are being gathered for one set of attributes.
#[derive(Default)]
struct Batch {
    /// `None` for a route of our own, which shares with no other.
    key: Option<(SetId, Slot, Family)>,
    /// Set if policy allows the route, and it fits a message.
    family: Option<Family>,
    attributes: Vec<u8>,
    next_hop: Vec<u8>,
    announced: Vec<Prefix>,
    withdrawn: [Vec<Prefix>; 2],
}

impl Batch {
    fn packer(&self, family: Family, max_length: usize) -> Packer<'_> {
        Packer { family, attributes: &self.attributes, next_hop: &self.next_hop, max_length }
    }

    /// Large attributes leave room for few prefixes, and so are repeated in many messages.
    #[inline]
    fn is_full(&self, max_length: usize) -> bool {
        let room = self.family.and_then(|family| self.packer(family, max_length).room());
        room.is_some_and(|room| 4 * self.announced.len() * (max_length - room) > CHUNK * room)
    }

    fn flush(&mut self, out: &mut Vec<u8>, max_length: usize) {
        if let Some(family) = self.family.take() {
            self.packer(family, max_length).write(out, &self.announced);
        }
        self.announced.clear();
    }
}

impl AdjRibOut {
    pub fn new(negotiated: Negotiated, next_hops: NextHops) -> AdjRibOut {
        let mut queue = Queue::default();
        queue.repeat(negotiated.families);
        AdjRibOut { queue, next_hops, unsendable: 0, negotiated, owes_end_of_rib: true }
    }

    /// Appends the next UPDATEs. There may be none although work was done.
    pub fn pull(&mut self, loc_rib: LocRib, to: &PeerPolicy, out: &mut Vec<u8>, now: Instant) {
        let max_length = self.negotiated.max_length;
        let mut batch = Batch::default();
        let mut was_urgent = false;
        while out.len() < CHUNK
            && let Some(id) = self.queue.pop_urgent()
        {
            self.advertise(id, loc_rib, to, &mut batch, out);
            was_urgent = true;
        }
        if !was_urgent {
            self.queue.refill(loc_rib.rib, now);
            if self.owes_end_of_rib && self.queue.passes > 0 {
                self.owes_end_of_rib = false;
                self.negotiated.families.iter().for_each(|family| write_end_of_rib(out, family));
            }
            for count in 0..MAX_PER_PULL {
                if count % PREFETCHED == 0 && to.neighbor.export == Export::All {
                    loc_rib.rib.prefetch_attributes(self.queue.upcoming().take(PREFETCHED));
                }
                let Some(id) = self.queue.pop() else { break };
                self.advertise(id, loc_rib, to, &mut batch, out);
                if out.len() >= CHUNK || batch.is_full(max_length) {
                    break;
                }
            }
        }
        batch.flush(out, max_length);
        for family in Family::ALL {
            write_withdrawals(out, family, &batch.withdrawn[family as usize], max_length);
        }
    }

    #[inline]
    fn advertise(
        &mut self,
        id: DestinationId,
        loc_rib: LocRib,
        to: &PeerPolicy,
        batch: &mut Batch,
        out: &mut Vec<u8>,
    ) {
        let Some(prefix) = loc_rib.rib.destinations.prefix(id) else { return };
        let family = prefix.family();
        let is_announced = self.negotiated.families.contains(family)
            && to.exports.allows(prefix)
            && self.prepare(id, family, loc_rib, to, batch, out);
        let was_announced = self.queue.advertised.set(id, is_announced);
        if is_announced {
            batch.announced.push(prefix);
        } else if was_announced {
            batch.withdrawn[family as usize].push(prefix);
        }
    }

    /// Makes the batch fit this prefix's route, and says whether there is one to send.
    #[inline]
    fn prepare(
        &mut self,
        id: DestinationId,
        family: Family,
        loc_rib: LocRib,
        to: &PeerPolicy,
        batch: &mut Batch,
        out: &mut Vec<u8>,
    ) -> bool {
        let local =
            loc_rib.locals.get(&id).and_then(|all| all.iter().find(|l| l.is_for(&to.neighbor)));
        let (key, route) = if let Some(local) = local {
            let Announcement { local_preference, prepend, .. } = local.announcement;
            let local_preference = local_preference.unwrap_or(DEFAULT_LOCAL_PREFERENCE);
            (None, OutgoingRoute { set: local.set(), from: None, local_preference, prepend })
        } else if to.neighbor.export == Export::All
            && let Some(best) = loc_rib.rib.best(id, family)
        {
            let key = Some((best.set, best.slot, family));
            if batch.key == key {
                return batch.family.is_some();
            }
            let candidate = loc_rib.rib.candidate(best);
            let (set, local_preference) = (candidate.set.bytes(), candidate.local_preference());
            let from = Some(&loc_rib.peer_policies[usize::from(best.slot)]);
            (key, OutgoingRoute { set, from, local_preference, prepend: 0 })
        } else {
            return false;
        };
        let max_length = self.negotiated.max_length;
        batch.flush(out, max_length);
        batch.key = key;
        if route.may_go_to(to) {
            let four_octet = self.negotiated.codec.four_octet;
            let session = ExportSession { asn: loc_rib.asn, to, four_octet, ours: &self.next_hops };
            let rewritten =
                route.rewrite(&session, family, &mut batch.attributes, &mut batch.next_hop);
            if rewritten.is_some() && batch.packer(family, max_length).room().is_some() {
                batch.family = Some(family);
            } else {
                self.note_unsendable(family, to);
            }
        }
        batch.family.is_some()
    }

    #[cold]
    fn note_unsendable(&mut self, family: Family, to: &PeerPolicy) {
        self.unsendable += 1;
        if self.unsendable.is_power_of_two() {
            let why = match self.next_hops[family as usize].is_empty() {
                true => "the session's interface has no such address; set `next_hops`",
                false => "its attributes fit no message",
            };
            tracing::warn!(
                "neighbor {}: an {family} route is not sent: {why}",
                to.neighbor.address
            );
        }
    }
}
