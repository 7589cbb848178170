//! Values stored once each, and named by small numbers.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// Growing one small table at a time keeps both the pause and the peak of memory small.
const SHARDS: usize = 64;

/// Items in a vector whose holes are reused, with an index by hash.
pub struct Interned<T> {
    pub items: Vec<T>,
    holes: Vec<u32>,
    shards: Box<[HashTable<u32>; SHARDS]>,
    hasher: RandomState,
}

/// What an item is found by. The default item marks a hole.
pub trait Keyed: Default {
    type Key: Hash + PartialEq + ?Sized;
    fn key(&self) -> &Self::Key;

    #[inline]
    fn hash(key: &Self::Key, hasher: &RandomState) -> u64 {
        hasher.hash_one(key)
    }

    /// An item with a long key may remember it.
    #[inline]
    fn own_hash(&self, hasher: &RandomState) -> u64 {
        Self::hash(self.key(), hasher)
    }
}

impl<T> Default for Interned<T> {
    fn default() -> Self {
        Interned {
            items: Vec::new(),
            holes: Vec::new(),
            shards: Box::new(std::array::from_fn(|_| HashTable::new())),
            hasher: RandomState::default(),
        }
    }
}

/// From bits that a table uses neither for its buckets nor for its tags.
fn shard_of(hash: u64) -> usize {
    (hash >> 48) as usize % SHARDS
}

impl<T: Keyed> Interned<T> {
    #[inline]
    pub fn find(&self, key: &T::Key) -> Option<u32> {
        self.find_hashed(key, self.hash(key))
    }

    #[inline]
    pub fn hash(&self, key: &T::Key) -> u64 {
        T::hash(key, &self.hasher)
    }

    #[inline]
    pub fn find_hashed(&self, key: &T::Key, hash: u64) -> Option<u32> {
        self.shards[shard_of(hash)].find(hash, |&id| self.items[id as usize].key() == key).copied()
    }

    /// The item must be absent.
    #[inline]
    pub fn insert(&mut self, item: T) -> u32 {
        let hash = item.own_hash(&self.hasher);
        let id = match self.holes.pop() {
            Some(hole) => {
                self.items[hole as usize] = item;
                hole
            }
            None => {
                self.items.push(item);
                self.items.len() as u32 - 1
            }
        };
        let rehash = |&id: &u32| self.items[id as usize].own_hash(&self.hasher);
        self.shards[shard_of(hash)].insert_unique(hash, id, rehash);
        id
    }

    /// Does nothing for a hole.
    pub fn remove(&mut self, id: u32) {
        let hash = self.items[id as usize].own_hash(&self.hasher);
        if let Ok(entry) = self.shards[shard_of(hash)].find_entry(hash, |&other| other == id) {
            entry.remove();
            self.items[id as usize] = T::default();
            self.holes.push(id);
        }
    }

    pub fn len(&self) -> usize {
        self.items.len() - self.holes.len()
    }
}
