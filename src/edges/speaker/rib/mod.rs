//! Every route that neighbours gave us, and the best to each prefix.
//!
//! A route is eight octets: its neighbour and the number of its attribute set. Refused routes are
//! kept too, so a change of policy needs no refresh. The best route of a prefix stands first.

mod adj_rib_in;
mod decision;
mod destinations;
mod entry;
mod interned;
mod sets;

use std::hint::black_box;

use adj_rib_in::AdjRibIn;
pub use decision::{Candidate, Criterion, DEFAULT_LOCAL_PREFERENCE, decide};
pub use destinations::DestinationId;
pub use entry::Entry;
use sets::Set;
pub use sets::{SetBytes, SetId};

use super::session::Slot;
use crate::route::{Family, Nlri, Prefix};

/// ADD-PATH may not make one prefix arbitrarily slow to decide.
pub const MAX_PATHS_PER_PREFIX: usize = 256;

#[derive(Debug)]
pub struct TooManyPaths;

#[derive(Default)]
pub struct Rib {
    pub destinations: destinations::Destinations,
    pub sets: sets::Sets,
    /// By slot.
    pub adj_ribs_in: Vec<AdjRibIn>,
    /// Prefixes whose best route changed. The caller drains it.
    pub changed: Vec<DestinationId>,
    /// How often a prefix lost its last route. The caller resets it when it releases them.
    pub emptied: usize,
    contenders: Vec<usize>,
}

impl Rib {
    #[inline]
    pub fn adj_rib_in(&self, slot: Slot) -> &AdjRibIn {
        &self.adj_ribs_in[usize::from(slot)]
    }

    pub fn adj_rib_in_mut(&mut self, slot: Slot) -> &mut AdjRibIn {
        let index = usize::from(slot);
        self.adj_ribs_in.resize_with(self.adj_ribs_in.len().max(index + 1), AdjRibIn::default);
        &mut self.adj_ribs_in[index]
    }

    #[inline]
    pub fn candidate(&self, entry: Entry) -> Candidate<'_> {
        Candidate { set: self.sets.get(entry.set), from: &self.adj_rib_in(entry.slot).peer_info }
    }

    #[inline]
    pub fn is_eligible(&self, family: Family, entry: Entry) -> bool {
        entry.is_accepted() && self.adj_rib_in(entry.slot).is_live(family, entry)
    }

    #[inline]
    pub fn best(&self, id: DestinationId, family: Family) -> Option<Entry> {
        let position = match self.incumbent(id, family) {
            Incumbent::None => return None,
            Incumbent::Route(..) => 0,
            // The sweep has yet to move the next best route to the front. Look for it now, or
            // the prefix would be withdrawn meanwhile.
            Incumbent::Retired => self.choose(id, family, &mut Vec::new())?,
        };
        Some(self.destinations.routes(id)[position])
    }

    /// Brings these prefixes and their best routes into the processor's cache. Each step is a short
    /// loop of its own, so that its reads wait for memory together and not one after another.
    pub fn prefetch(&self, prefixes: &[Prefix]) {
        // Adjacent prefixes share their cache lines, so a stride has more lines on their way at once.
        const STRIDE: usize = 8;
        let strided = (0..STRIDE).flat_map(|start| prefixes.iter().skip(start).step_by(STRIDE));
        let ids = Vec::from_iter(strided.filter_map(|&prefix| self.destinations.find(prefix)));
        black_box(self.first_sets(ids).map(|set| set.origin).max());
    }

    /// The same for the attributes of the best routes, ahead of their export.
    pub fn prefetch_attributes(&self, ids: impl Iterator<Item = DestinationId>) {
        let ends = self.first_sets(ids).map(Set::bytes).map(|it| (it.0.first(), it.0.last()));
        ends.for_each(|(first, last)| _ = black_box((first.copied(), last.copied())));
    }

    #[inline]
    fn first_sets(
        &self,
        ids: impl IntoIterator<Item = DestinationId>,
    ) -> impl Iterator<Item = &Set> {
        let entries = ids.into_iter().filter_map(|id| self.destinations.routes(id).first());
        entries.map(|entry| self.sets.get(entry.set))
    }

    #[inline]
    fn position(&self, id: DestinationId, slot: Slot, path_id: u32) -> Option<usize> {
        let add_path = self.adj_rib_in(slot).add_path;
        self.destinations.routes(id).iter().position(|entry| {
            entry.slot == slot
                && (!add_path || self.sets.get(entry.set).bytes().path_id() == path_id)
        })
    }

    #[inline]
    fn count(&mut self, family: Family, entry: Entry, sign: isize) {
        let octets = self.sets.get(entry.set).bytes().0.len();
        self.adj_ribs_in[usize::from(entry.slot)].count(family, entry, octets, sign);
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
        let entry = Entry {
            set,
            slot,
            mark: self.adj_rib_in(slot).epoch(family) << 1 | u16::from(accepted),
        };
        let position = self.position(id, slot, nlri.path_id);
        let routes = self.destinations.routes(id);
        let is_sibling = |other: &&Entry| other.slot == slot && other.epoch() == entry.epoch();
        let is_full = routes.len() >= MAX_PATHS_PER_PREFIX
            && routes.iter().filter(is_sibling).count() >= MAX_PATHS_PER_PREFIX;
        if position.is_none() && is_full {
            return Err(TooManyPaths);
        }
        let incumbent = self.incumbent(id, family);
        self.sets.hold(set);
        self.count(family, entry, 1);
        match position {
            None => self.add(id, family, entry, incumbent),
            Some(position) => {
                let old = std::mem::replace(&mut self.destinations.routes_mut(id)[position], entry);
                self.count(family, old, -1);
                let is_at_stake =
                    self.may_be_best(old, incumbent) || self.may_be_best(entry, incumbent);
                self.sets.release(old.set);
                if is_at_stake {
                    self.select(id, family, incumbent);
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn add(&mut self, id: DestinationId, family: Family, entry: Entry, incumbent: Incumbent) {
        use std::cmp::Ordering::{Equal, Greater, Less};
        let against_best = match incumbent {
            Incumbent::Retired => Equal,
            _ if !entry.is_accepted() => Greater,
            Incumbent::None => Less,
            Incumbent::Route(set, slot) => {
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
            Equal => self.select(id, family, incumbent),
        }
    }

    pub fn remove(&mut self, nlri: Nlri, slot: Slot) {
        let family = nlri.prefix.family();
        let Some(id) = self.destinations.find(nlri.prefix) else { return };
        let Some(position) = self.position(id, slot, nlri.path_id) else { return };
        let incumbent = self.incumbent(id, family);
        let is_at_stake = self.may_be_best(self.destinations.routes(id)[position], incumbent);
        self.remove_at(id, family, position);
        if is_at_stake {
            self.select(id, family, incumbent);
        }
    }

    /// False for a route whose coming or going cannot change which is the best.
    #[inline]
    fn may_be_best(&self, entry: Entry, incumbent: Incumbent) -> bool {
        let Incumbent::Route(set, slot) = incumbent else { return true };
        self.candidate(entry).rank() <= self.candidate(Entry { set, slot, mark: 0 }).rank()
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
        let incumbent = self.incumbent(id, family);
        let before = self.destinations.routes(id).len();
        for position in (0..before).rev() {
            let entry = self.destinations.routes(id)[position];
            let verdict = match &mut judge {
                _ if !self.adj_rib_in(entry.slot).is_live(family, entry) => None,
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
            self.select(id, family, incumbent);
        }
    }

    #[inline]
    fn incumbent(&self, id: DestinationId, family: Family) -> Incumbent {
        match self.destinations.routes(id).first() {
            Some(&first) if self.is_eligible(family, first) => {
                Incumbent::Route(first.set, first.slot)
            }
            Some(first) if first.is_accepted() => Incumbent::Retired,
            _ => Incumbent::None,
        }
    }

    fn select(&mut self, id: DestinationId, family: Family, before: Incumbent) {
        let mut contenders = std::mem::take(&mut self.contenders);
        if let Some(best) = self.choose(id, family, &mut contenders) {
            self.destinations.routes_mut(id).swap(0, best);
        }
        self.contenders = contenders;
        if before == Incumbent::Retired || before != self.incumbent(id, family) {
            self.changed.push(id);
        }
    }

    /// The position of the best route. `contenders` is only scratch space.
    fn choose(
        &self,
        id: DestinationId,
        family: Family,
        contenders: &mut Vec<usize>,
    ) -> Option<usize> {
        let routes = self.destinations.routes(id);
        let mut best_rank = u64::MAX;
        contenders.clear();
        for (position, &entry) in routes.iter().enumerate() {
            if !self.is_eligible(family, entry) {
                continue;
            }
            let rank = self.candidate(entry).rank();
            if rank < best_rank {
                best_rank = rank;
                contenders.clear();
            }
            if rank == best_rank {
                contenders.push(position);
            }
        }
        decide(contenders, |position| self.candidate(routes[position]), |_, _| {});
        contenders.first().copied()
    }
}

/// The route that stands first among a prefix's routes, and so has been the best until now.
#[derive(Clone, Copy, PartialEq)]
enum Incumbent {
    None,
    Route(SetId, Slot),
    /// The former best, not yet swept up. What we advertise for the prefix is then unknown.
    Retired,
}

#[cfg(test)]
mod tests;
