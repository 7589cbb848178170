//! Every route that neighbours gave us, and the best to each prefix.
//!
//! A route is eight octets: its neighbour and the number of its attribute set. Refused routes are
//! kept too, so a change of policy needs no refresh. The best route of a prefix stands first.

mod decision;
mod destinations;
mod interned;
mod sets;
mod source;

pub use decision::{Candidate, Criterion, DEFAULT_LOCAL_PREFERENCE, decide};
pub use destinations::DestinationId;
pub use sets::{SetBytes, SetId};
use source::Source;

use super::session::Slot;
use crate::route::{Family, Nlri, Prefix};

/// ADD-PATH may not make one prefix arbitrarily slow to decide.
pub const MAX_PATHS_PER_PREFIX: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Entry {
    pub set: SetId,
    pub slot: Slot,
    /// The epoch, then one bit for whether policy accepts the route.
    mark: u16,
}

impl Entry {
    fn epoch(self) -> source::Epoch {
        self.mark >> 1
    }

    pub fn is_accepted(self) -> bool {
        self.mark & 1 == 1
    }
}

#[derive(Debug)]
pub struct TooManyPaths;

#[derive(Default)]
pub struct Rib {
    pub destinations: destinations::Destinations,
    pub sets: sets::Sets,
    /// By slot.
    pub sources: Vec<Source>,
    /// Prefixes whose best route changed. The caller drains it.
    pub changed: Vec<DestinationId>,
    /// How often a prefix lost its last route. The caller resets it when it releases them.
    pub emptied: usize,
    field: Vec<usize>,
}

impl Rib {
    #[inline]
    pub fn source(&self, slot: Slot) -> &Source {
        &self.sources[usize::from(slot)]
    }

    pub fn source_mut(&mut self, slot: Slot) -> &mut Source {
        let index = usize::from(slot);
        self.sources.resize_with(self.sources.len().max(index + 1), Source::default);
        &mut self.sources[index]
    }

    #[inline]
    pub fn candidate(&self, entry: Entry) -> Candidate<'_> {
        Candidate { set: self.sets.get(entry.set), from: &self.source(entry.slot).standing }
    }

    #[inline]
    pub fn is_eligible(&self, family: Family, entry: Entry) -> bool {
        entry.is_accepted() && self.source(entry.slot).is_live(family, entry)
    }

    #[inline]
    pub fn best(&self, id: DestinationId, family: Family) -> Option<Entry> {
        let position = match self.leader(id, family) {
            Leader::None => return None,
            Leader::Route(..) => 0,
            // Its successor is not yet in front, and the prefix must not be withdrawn meanwhile.
            Leader::Retired => self.choose(id, family, &mut Vec::new())?,
        };
        Some(self.destinations.routes(id)[position])
    }

    #[inline]
    fn position(&self, id: DestinationId, slot: Slot, path_id: u32) -> Option<usize> {
        let add_path = self.source(slot).add_path;
        self.destinations.routes(id).iter().position(|entry| {
            entry.slot == slot
                && (!add_path || self.sets.get(entry.set).bytes().path_id() == path_id)
        })
    }

    #[inline]
    fn count(&mut self, family: Family, entry: Entry, sign: isize) {
        let octets = self.sets.get(entry.set).bytes().0.len();
        self.sources[usize::from(entry.slot)].count(family, entry, octets, sign);
    }

    /// Adds a neighbour's route, or replaces its earlier one.
    #[inline]
    pub fn insert(
        &mut self,
        nlri: Nlri,
        slot: Slot,
        set: SetId,
        accepted: bool,
    ) -> Result<(), TooManyPaths> {
        let family = nlri.prefix.family();
        let id = self.destinations.find_or_add(nlri.prefix);
        let entry =
            Entry { set, slot, mark: self.source(slot).epoch(family) << 1 | u16::from(accepted) };
        let position = self.position(id, slot, nlri.path_id);
        let routes = self.destinations.routes(id);
        if position.is_none()
            && routes.len() >= MAX_PATHS_PER_PREFIX
            && routes.iter().filter(|e| e.slot == slot && e.epoch() == entry.epoch()).count()
                >= MAX_PATHS_PER_PREFIX
        {
            return Err(TooManyPaths);
        }
        let leader = self.leader(id, family);
        self.sets.hold(set);
        self.count(family, entry, 1);
        match position {
            None => self.add(id, family, entry, leader),
            Some(position) => {
                let old = std::mem::replace(&mut self.destinations.routes_mut(id)[position], entry);
                self.count(family, old, -1);
                let is_at_stake = self.may_lead(old, leader) || self.may_lead(entry, leader);
                self.sets.release(old.set);
                if is_at_stake {
                    self.select(id, family, leader);
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn add(&mut self, id: DestinationId, family: Family, entry: Entry, leader: Leader) {
        use std::cmp::Ordering::{Equal, Greater, Less};
        let against_best = match leader {
            Leader::Retired => Equal,
            _ if !entry.is_accepted() => Greater,
            Leader::None => Less,
            Leader::Route(set, slot) => {
                self.candidate(entry).against_best(self.candidate(Entry { set, slot, mark: 0 }))
            }
        };
        let routes = self.destinations.routes_mut(id);
        routes.push(entry);
        match against_best {
            Greater => {}
            Less => {
                let last = routes.len() - 1;
                routes.swap(0, last);
                self.changed.push(id);
            }
            Equal => self.select(id, family, leader),
        }
    }

    pub fn remove(&mut self, nlri: Nlri, slot: Slot) {
        let family = nlri.prefix.family();
        let Some(id) = self.destinations.find(nlri.prefix) else { return };
        let Some(position) = self.position(id, slot, nlri.path_id) else { return };
        let leader = self.leader(id, family);
        let is_at_stake = self.may_lead(self.destinations.routes(id)[position], leader);
        self.remove_at(id, family, position);
        if is_at_stake {
            self.select(id, family, leader);
        }
    }

    /// False for a route whose coming or going cannot change which is the best.
    #[inline]
    fn may_lead(&self, entry: Entry, leader: Leader) -> bool {
        let Leader::Route(set, slot) = leader else { return true };
        self.candidate(entry).merit() <= self.candidate(Entry { set, slot, mark: 0 }).merit()
    }

    fn remove_at(&mut self, id: DestinationId, family: Family, position: usize) {
        let routes = self.destinations.routes_mut(id);
        let entry = routes.remove(position);
        self.emptied += usize::from(routes.is_empty());
        self.count(family, entry, -1);
        self.sets.release(entry.set);
    }

    /// Drops a prefix's retired routes. If there is a `judge`, it says of each other route whether
    /// it is accepted, or `None` to drop that too.
    pub fn revise(
        &mut self,
        id: DestinationId,
        prefix: Prefix,
        mut judge: Option<impl FnMut(Entry, SetBytes) -> Option<bool>>,
    ) {
        let family = prefix.family();
        let leader = self.leader(id, family);
        let before = self.destinations.routes(id).len();
        for position in (0..before).rev() {
            let entry = self.destinations.routes(id)[position];
            let verdict = match &mut judge {
                _ if !self.source(entry.slot).is_live(family, entry) => None,
                Some(judge) => judge(entry, self.sets.get(entry.set).bytes()),
                None => Some(entry.is_accepted()),
            };
            match verdict {
                None => self.remove_at(id, family, position),
                Some(accepted) if accepted != entry.is_accepted() => {
                    let revised = Entry { mark: entry.mark ^ 1, ..entry };
                    self.destinations.routes_mut(id)[position] = revised;
                    self.count(family, entry, -1);
                    self.count(family, revised, 1);
                }
                Some(_) => {}
            }
        }
        if judge.is_some() || self.destinations.routes(id).len() < before {
            self.select(id, family, leader);
        }
    }

    #[inline]
    fn leader(&self, id: DestinationId, family: Family) -> Leader {
        match self.destinations.routes(id).first() {
            Some(&first) if self.is_eligible(family, first) => Leader::Route(first.set, first.slot),
            Some(first) if first.is_accepted() => Leader::Retired,
            _ => Leader::None,
        }
    }

    fn select(&mut self, id: DestinationId, family: Family, before: Leader) {
        let mut field = std::mem::take(&mut self.field);
        if let Some(best) = self.choose(id, family, &mut field) {
            self.destinations.routes_mut(id).swap(0, best);
        }
        self.field = field;
        if before == Leader::Retired || before != self.leader(id, family) {
            self.changed.push(id);
        }
    }

    /// The position of the best route. `field` is only room to work in.
    fn choose(&self, id: DestinationId, family: Family, field: &mut Vec<usize>) -> Option<usize> {
        let routes = self.destinations.routes(id);
        let mut best_merit = u64::MAX;
        field.clear();
        for (position, &entry) in routes.iter().enumerate() {
            if !self.is_eligible(family, entry) {
                continue;
            }
            let merit = self.candidate(entry).merit();
            if merit < best_merit {
                best_merit = merit;
                field.clear();
            }
            if merit == best_merit {
                field.push(position);
            }
        }
        decide(field, |position| self.candidate(routes[position]), |_, _| {});
        field.first().copied()
    }
}

/// What stands first among a prefix's routes.
#[derive(Clone, Copy, PartialEq)]
enum Leader {
    None,
    Route(SetId, Slot),
    /// The former best, not yet swept up. What we advertise for the prefix is then unknown.
    Retired,
}

#[cfg(test)]
mod tests;
