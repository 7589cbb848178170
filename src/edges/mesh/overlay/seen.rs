//! Which priority messages of one source have been here.

use std::collections::BTreeMap;

use super::limits::{MAX_CLOCK_SKEW, MAX_LIFETIME};
use super::slots::{Slot, Slots};
use crate::keys::Signature;
use crate::route::Timestamp;

/// At most so many are remembered in enough detail to prove a replay or an equivocation.
const MAX_RECENT: usize = 1_024;

/// The least number that a message sent at `time` may have.
pub(super) fn first_number_at(time: Timestamp) -> u64 {
    time.micros().unsigned_abs() / 1_000
}

/// All messages with a lower number have expired.
fn oldest_number_at(now: Timestamp) -> u64 {
    first_number_at(now - MAX_LIFETIME - MAX_CLOCK_SKEW)
}

/// A set of message numbers, at a bit for each.
#[derive(Default)]
pub(super) struct Numbers {
    blocks: BTreeMap<u64, u64>,
}

impl Numbers {
    pub fn has(&self, number: u64) -> bool {
        self.blocks.get(&(number / 64)).is_some_and(|bits| bits >> (number % 64) & 1 == 1)
    }

    /// Forgets the numbers whose messages have all expired.
    pub fn insert(&mut self, number: u64, now: Timestamp) {
        *self.blocks.entry(number / 64).or_default() |= 1 << (number % 64);
        let oldest = oldest_number_at(now) / 64;
        while let Some(block) = self.blocks.first_entry().filter(|block| *block.key() < oldest) {
            block.remove();
        }
    }
}

pub(super) struct Recent {
    pub signature: Signature,
    pub first_at: Timestamp,
    /// The neighbours that have sent it.
    pub senders: Slots,
}

#[derive(Default)]
pub(super) struct Seen {
    pub numbers: Numbers,
    pub recent: BTreeMap<u64, Recent>,
}

impl Seen {
    pub fn insert(&mut self, seq: u64, signature: Signature, from: Slot, now: Timestamp) {
        self.numbers.insert(seq, now);
        self.recent.insert(seq, Recent { signature, first_at: now, senders: Slots::only(from) });
        if self.recent.len() > MAX_RECENT {
            self.recent.pop_first();
        }
        self.recent.extract_if(..oldest_number_at(now), |_, _| true).for_each(drop);
    }
}
