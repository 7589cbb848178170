//! The prefixes of the RIB, in 24 octets each while only one route leads there.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use super::entry::Entry;
use super::interned::{Interned, Keyed};
use crate::route::{Family, Prefix};

pub type DestinationId = u32;

/// The first 56 bits of the address, then an octet for family and length. The few IPv6 prefixes
/// that are longer stand in a table of their own, and the key holds their number there.
type Key = u64;
const HOLE: u8 = 0;
const IPV4: u8 = 1;
const IPV6: u8 = 64;
const LONG: u8 = 255;

pub enum Routes {
    One(Entry),
    Many(Box<[Entry]>),
}

impl Default for Routes {
    fn default() -> Routes {
        Routes::Many(Box::default())
    }
}

impl std::ops::Deref for Routes {
    type Target = [Entry];

    #[inline]
    fn deref(&self) -> &[Entry] {
        match self {
            Routes::One(entry) => std::slice::from_ref(entry),
            Routes::Many(entries) => entries,
        }
    }
}

impl std::ops::DerefMut for Routes {
    #[inline]
    fn deref_mut(&mut self) -> &mut [Entry] {
        match self {
            Routes::One(entry) => std::slice::from_mut(entry),
            Routes::Many(entries) => entries,
        }
    }
}

impl Routes {
    #[inline]
    pub fn push(&mut self, entry: Entry) {
        *self = match **self {
            [] => Routes::One(entry),
            _ => Routes::Many([self, &[entry][..]].concat().into()),
        };
    }

    pub fn remove(&mut self, position: usize) -> Entry {
        let removed = self[position];
        *self = match (&self[..position], &self[position + 1..]) {
            ([last], []) | ([], [last]) => Routes::One(*last),
            (before, after) => Routes::Many([before, after].concat().into()),
        };
        removed
    }
}

#[derive(Default)]
struct Destination {
    key: Key,
    routes: Routes,
}

impl Keyed for Destination {
    type Key = Key;

    fn key(&self) -> &Key {
        &self.key
    }

    /// Eight adjacent prefixes get adjacent buckets, and so share a cache line: they tend to come
    /// in one UPDATE. They differ in the highest bits too, by which a table tells them apart.
    #[inline]
    fn hash(&key: &Key, hasher: &RandomState) -> u64 {
        let length = (key as u8).wrapping_sub(if key as u8 >= IPV6 { IPV6 } else { IPV4 });
        let last_bit = 64 - length.clamp(3, 56);
        let place = key >> last_bit & 7;
        hasher.hash_one(key ^ place << last_bit).wrapping_add(place) ^ place << 57
    }
}

impl Keyed for Option<Prefix> {
    type Key = Self;

    fn key(&self) -> &Self {
        self
    }
}

#[derive(Default)]
pub struct Destinations {
    all: Interned<Destination>,
    long: Interned<Option<Prefix>>,
    /// The id after the one last looked up.
    likely_next: DestinationId,
}

#[inline]
fn short_key(prefix: Prefix) -> Option<Key> {
    let base = match prefix.family() {
        Family::Ipv4 => IPV4,
        Family::Ipv6 if prefix.length() <= 56 => IPV6,
        Family::Ipv6 => return None,
    };
    Some((prefix.bits() >> 64) as u64 | u64::from(base + prefix.length()))
}

fn long_key(number: u32) -> Key {
    u64::from(number) << 8 | u64::from(LONG)
}

impl Destinations {
    #[inline]
    pub fn find(&self, prefix: Prefix) -> Option<DestinationId> {
        let key = short_key(prefix).or_else(|| self.long.find(&Some(prefix)).map(long_key))?;
        self.all.find(&key)
    }

    #[inline]
    pub fn find_or_add(&mut self, prefix: Prefix) -> DestinationId {
        // Neighbours group prefixes much alike, so those of an UPDATE often stand side by side
        // here.
        let likely = self.all.items.get(self.likely_next as usize);
        let is_next = likely.is_some_and(|likely| Some(likely.key) == short_key(prefix));
        let found = if is_next { Some(self.likely_next) } else { self.find(prefix) };
        let id = found.unwrap_or_else(|| {
            let key = short_key(prefix).unwrap_or_else(|| long_key(self.long.insert(Some(prefix))));
            self.all.insert(Destination { key, routes: Routes::default() })
        });
        self.likely_next = id + 1;
        id
    }

    /// Lets the id be given to another prefix. It must have no routes.
    pub fn release(&mut self, id: DestinationId) {
        let key = self.all.items[id as usize].key;
        if key as u8 == LONG {
            self.long.remove((key >> 8) as u32);
        }
        self.all.remove(id);
    }

    /// `None` for an id that is not in use.
    #[inline]
    pub fn prefix(&self, id: DestinationId) -> Option<Prefix> {
        let key = self.all.items[id as usize].key;
        let bits = u128::from(key) << 64;
        match key as u8 {
            HOLE => None,
            LONG => self.long.items[(key >> 8) as usize],
            tag @ IPV6.. => Prefix::from_bits(Family::Ipv6, bits, tag - IPV6),
            tag => Prefix::from_bits(Family::Ipv4, bits, tag - IPV4),
        }
    }

    #[inline]
    pub fn routes(&self, id: DestinationId) -> &Routes {
        &self.all.items[id as usize].routes
    }

    #[inline]
    pub fn routes_mut(&mut self, id: DestinationId) -> &mut Routes {
        &mut self.all.items[id as usize].routes
    }

    /// Every id is below this, and it never shrinks.
    pub fn bound(&self) -> DestinationId {
        self.all.items.len() as DestinationId
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }
}
