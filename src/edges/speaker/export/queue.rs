//! What one receiver has yet to be told, in two bits per prefix.
//!
//! Only the fact of a change is queued. What to say is looked up when the receiver has room, so
//! the newest state replaces all before it, and a slow receiver costs no more memory than a quick
//! one.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use crate::speaker::rib::{DestinationId, Rib};
use crate::wire::Families;

/// How many prefixes are sorted by their attributes at a time, to be packed together.
const ROUND: usize = 16_384;

#[derive(Default)]
pub struct Bits {
    words: Vec<u64>,
    pub count: usize,
}

impl Bits {
    #[inline]
    pub fn contains(&self, id: DestinationId) -> bool {
        self.words.get(id as usize / 64).is_some_and(|word| word >> (id % 64) & 1 == 1)
    }

    /// Returns the earlier value.
    #[inline]
    pub fn set(&mut self, id: DestinationId, value: bool) -> bool {
        let earlier = self.contains(id);
        if earlier != value {
            let index = id as usize / 64;
            self.words.resize(self.words.len().max(index + 1), 0);
            self.words[index] ^= 1 << (id % 64);
            self.count = if value { self.count + 1 } else { self.count - 1 };
        }
        earlier
    }

    #[inline]
    fn first_from(&self, id: DestinationId) -> Option<DestinationId> {
        let mut index = id as usize / 64;
        let mut word = self.words.get(index)? & u64::MAX << (id % 64);
        while word == 0 {
            index += 1;
            word = *self.words.get(index)?;
        }
        Some(index as u32 * 64 + word.trailing_zeros())
    }
}

/// One walk over the table.
struct Pass {
    next: DestinationId,
    /// Prefixes that come later wait for the next pass, so that this one ends.
    end: DestinationId,
    /// The families to tell in full, changed or not.
    repeat: Families,
}

#[derive(Default)]
pub struct Queue {
    /// What the receiver holds from us.
    pub advertised: Bits,
    changed: Bits,
    urgent: BTreeSet<DestinationId>,
    repeat: Families,
    pass: Option<Pass>,
    /// Attribute set and prefix in one number, the next to send last.
    round: Vec<u64>,
    /// Between the starts of two passes.
    pub interval: Duration,
    next_pass: Option<Instant>,
    /// While set, no pass begins: only urgent prefixes are told, and no End-of-RIB.
    pub is_deferred: bool,
    /// How many passes have been sent to their end.
    pub passes: u64,
}

impl Queue {
    #[inline]
    pub fn note(&mut self, id: DestinationId) {
        self.changed.set(id, true);
    }

    /// Goes ahead of all bulk, and heeds no interval.
    pub fn note_urgent(&mut self, id: DestinationId) {
        self.urgent.insert(id);
    }

    pub fn repeat(&mut self, families: Families) {
        self.repeat = self.repeat.iter().chain(families.iter()).collect();
    }

    fn wants_pass(&self) -> bool {
        !self.is_deferred && (self.changed.count > 0 || !self.repeat.is_empty())
    }

    fn is_pass_due(&self, now: Instant) -> bool {
        self.wants_pass() && self.next_pass.is_none_or(|start| start <= now)
    }

    pub fn has_work(&self, now: Instant) -> bool {
        !self.urgent.is_empty() || self.pass.is_some() || self.is_pass_due(now)
    }

    /// When the interval ends, if something waits for that.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        self.next_pass.filter(|&start| start > now && self.wants_pass())
    }

    /// Whether an urgent prefix has had its turn, and was not announced.
    pub fn has_passed_over(&self, id: DestinationId) -> bool {
        !self.advertised.contains(id) && !self.urgent.contains(&id)
    }

    pub fn pop_urgent(&mut self) -> Option<DestinationId> {
        self.urgent.pop_first()
    }

    /// The next prefix of this round. Those with equal attributes follow each other.
    #[inline]
    pub fn pop(&mut self) -> Option<DestinationId> {
        let id = self.round.pop()? as DestinationId;
        self.changed.set(id, false);
        Some(id)
    }

    /// What [`Queue::pop`] will give next.
    pub fn upcoming(&self) -> impl Iterator<Item = DestinationId> {
        self.round.iter().rev().map(|&number| number as DestinationId)
    }

    /// Prepares another round, if this one is over and one is due.
    pub fn refill(&mut self, rib: &Rib, now: Instant) {
        if !self.round.is_empty() {
            return;
        }
        if self.pass.take_if(|pass| pass.next >= pass.end).is_some() {
            self.passes += 1;
        }
        if self.pass.is_none() && self.is_pass_due(now) {
            let repeat = std::mem::take(&mut self.repeat);
            self.pass = Some(Pass { next: 0, end: rib.destinations.bound(), repeat });
            self.next_pass = Some(now + self.interval);
        }
        let Some(pass) = &mut self.pass else {
            self.round = Vec::new();
            return;
        };
        for _ in 0..ROUND {
            if pass.repeat.is_empty() {
                pass.next = self.changed.first_from(pass.next).unwrap_or(pass.end);
            }
            let id = pass.next;
            if id >= pass.end {
                break;
            }
            pass.next += 1;
            let is_repeated =
                || rib.destinations.prefix(id).is_some_and(|p| pass.repeat.contains(p.family()));
            if self.changed.contains(id) || is_repeated() {
                let set = rib.destinations.routes(id).first().map_or(u32::MAX, |best| best.set);
                self.round.push(u64::from(set) << 32 | u64::from(id));
            }
        }
        self.round.sort_unstable_by(|a, b| b.cmp(a));
    }
}
