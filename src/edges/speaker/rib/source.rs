//! What the RIB knows of a neighbour: how its routes rank, and which of them still count.

use std::net::{IpAddr, Ipv4Addr};

use super::Entry;
use crate::route::Family;

/// Each route bears the epoch in which it came, so a million can be retired in one step, and
/// swept up at leisure. It has 15 bits.
pub type Epoch = u16;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    pub received: usize,
    pub accepted: usize,
    /// Of attributes, as if no two routes shared them.
    pub octets: usize,
}

#[derive(Default)]
struct Generations {
    epoch: Epoch,
    fresh: Tally,
    /// What is kept through a graceful restart.
    stale: Option<(Epoch, Tally)>,
}

/// What the decision process reads of a neighbour.
#[derive(Debug, Clone, Copy)]
pub struct Standing {
    pub address: IpAddr,
    pub router_id: Ipv4Addr,
    pub internal: bool,
    pub local_preference: Option<u32>,
}

pub struct Source {
    pub standing: Standing,
    pub add_path: bool,
    families: [Generations; 2],
}

impl Default for Source {
    fn default() -> Source {
        let nowhere = Ipv4Addr::UNSPECIFIED;
        Source {
            standing: Standing {
                address: nowhere.into(),
                router_id: nowhere,
                internal: false,
                local_preference: None,
            },
            add_path: false,
            families: Default::default(),
        }
    }
}

impl Source {
    #[inline]
    pub(super) fn epoch(&self, family: Family) -> Epoch {
        self.families[family as usize].epoch
    }

    #[inline]
    pub fn is_fresh(&self, family: Family, entry: Entry) -> bool {
        entry.epoch() == self.epoch(family)
    }

    #[inline]
    pub fn is_live(&self, family: Family, entry: Entry) -> bool {
        self.is_fresh(family, entry)
            || self.families[family as usize].stale.is_some_and(|(epoch, _)| epoch == entry.epoch())
    }

    /// Counts a route in (`sign` is 1) or out (-1). Retired routes are in no tally.
    #[inline]
    pub(super) fn count(&mut self, family: Family, entry: Entry, octets: usize, sign: isize) {
        let generations = &mut self.families[family as usize];
        let tally = match &mut generations.stale {
            _ if entry.epoch() == generations.epoch => &mut generations.fresh,
            Some((epoch, tally)) if *epoch == entry.epoch() => tally,
            _ => return,
        };
        tally.received = tally.received.wrapping_add_signed(sign);
        tally.accepted =
            tally.accepted.wrapping_add_signed(sign * isize::from(entry.is_accepted()));
        tally.octets = tally.octets.wrapping_add_signed(sign * octets as isize);
    }

    /// Ends the epoch. Its routes become stale if `keep`, and older ones go in any case.
    pub fn retire(&mut self, family: Family, keep: bool) {
        let Generations { epoch, fresh, .. } = self.families[family as usize];
        self.families[family as usize] = Generations {
            epoch: (epoch + 1) % (1 << 15),
            fresh: Tally::default(),
            stale: keep.then_some((epoch, fresh)),
        };
    }

    /// Says whether there were any.
    pub fn drop_stale(&mut self, family: Family) -> bool {
        self.families[family as usize].stale.take().is_some_and(|(_, tally)| tally.received > 0)
    }

    #[inline]
    pub fn fresh(&self, family: Family) -> Tally {
        self.families[family as usize].fresh
    }

    pub fn stale(&self, family: Family) -> Tally {
        self.families[family as usize].stale.map(|(_, tally)| tally).unwrap_or_default()
    }
}
