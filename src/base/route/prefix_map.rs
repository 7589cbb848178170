use std::ops::Bound;

use super::{Family, Prefix};

type Key = (u128, u8);

/// A longest-match table for both address families.
#[derive(Debug, Clone)]
pub struct PrefixMap<T> {
    tries: [prefix_trie::PrefixMap<Key, T>; 2],
}

fn key(prefix: Prefix) -> Key {
    (prefix.bits(), prefix.length())
}

fn unkey<T>(family: Family, ((bits, length), value): (Key, T)) -> (Prefix, T) {
    (Prefix::from_bits(family, bits, length).expect("keys come from prefixes"), value)
}

impl<T> Default for PrefixMap<T> {
    fn default() -> Self {
        PrefixMap { tries: Default::default() }
    }
}

impl<T> PrefixMap<T> {
    fn trie(&self, family: Family) -> &prefix_trie::PrefixMap<Key, T> {
        &self.tries[family as usize]
    }

    fn trie_mut(&mut self, family: Family) -> &mut prefix_trie::PrefixMap<Key, T> {
        &mut self.tries[family as usize]
    }

    pub fn len(&self) -> usize {
        self.tries.iter().map(|trie| trie.len()).sum()
    }

    pub fn insert(&mut self, prefix: Prefix, value: T) -> Option<T> {
        self.trie_mut(prefix.family()).insert(key(prefix), value)
    }

    pub fn remove(&mut self, prefix: Prefix) -> Option<T> {
        self.trie_mut(prefix.family()).remove(&key(prefix))
    }

    pub fn get(&self, prefix: Prefix) -> Option<&T> {
        self.trie(prefix.family()).get(&key(prefix))
    }

    pub fn get_mut(&mut self, prefix: Prefix) -> Option<&mut T> {
        self.trie_mut(prefix.family()).get_mut(&key(prefix))
    }

    pub fn get_or_default(&mut self, prefix: Prefix) -> &mut T
    where
        T: Default,
    {
        self.trie_mut(prefix.family()).entry(key(prefix)).or_default()
    }

    /// The longest entry that covers `prefix`.
    #[inline]
    pub fn longest_match(&self, prefix: Prefix) -> Option<(Prefix, &T)> {
        let found = self.trie(prefix.family()).get_lpm(&key(prefix))?;
        Some(unkey(prefix.family(), found))
    }

    /// Every entry that covers `prefix`, shortest first.
    pub fn covering(&self, prefix: Prefix) -> impl Iterator<Item = (Prefix, &T)> {
        let family = prefix.family();
        self.trie(family).cover(&key(prefix)).map(move |entry| unkey(family, entry))
    }

    /// Every entry that `prefix` covers, itself included, in order.
    pub fn within(&self, prefix: Prefix) -> impl Iterator<Item = (Prefix, &T)> {
        let family = prefix.family();
        self.trie(family).children(&key(prefix)).map(move |entry| unkey(family, entry))
    }

    /// The entries from `start` on, in order. A walk can so be resumed after the map has changed.
    pub fn iter_from(&self, start: Bound<Prefix>) -> impl Iterator<Item = (Prefix, &T)> {
        let (start, is_included) = match start {
            Bound::Unbounded => (Prefix::default_route(Family::Ipv4), true),
            Bound::Included(prefix) => (prefix, true),
            Bound::Excluded(prefix) => (prefix, false),
        };
        let family = start.family();
        let rest_of_family = self.trie(family).iter_from(&key(start), is_included);
        let later_families = Family::ALL.into_iter().filter(move |&later| later > family);
        rest_of_family
            .map(move |entry| unkey(family, entry))
            .chain(later_families.flat_map(|later| self.iter_family(later)))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Prefix, &T)> {
        Family::ALL.into_iter().flat_map(|family| self.iter_family(family))
    }

    fn iter_family(&self, family: Family) -> impl Iterator<Item = (Prefix, &T)> {
        self.trie(family).iter().map(move |entry| unkey(family, entry))
    }
}

impl<T> FromIterator<(Prefix, T)> for PrefixMap<T> {
    fn from_iter<I: IntoIterator<Item = (Prefix, T)>>(entries: I) -> Self {
        let mut map = PrefixMap::default();
        for (prefix, value) in entries {
            map.insert(prefix, value);
        }
        map
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::route::Watchlist;
    use crate::testing::{clustered_prefix, seeded};

    /// Compares address bits one by one, sharing no arithmetic with `Prefix::covers`.
    fn naive_covers(outer: Prefix, inner: Prefix) -> bool {
        let digits = |p: Prefix| format!("{:0128b}", p.bits())[..p.length().into()].to_owned();
        outer.family() == inner.family() && digits(inner).starts_with(&digits(outer))
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn agrees_with_a_linear_search(
            stored in prop::collection::btree_set(clustered_prefix(), 0..40),
            wanted in clustered_prefix(),
        ) {
            let map: PrefixMap<()> = stored.iter().map(|&prefix| (prefix, ())).collect();
            let naive = |keep: &dyn Fn(Prefix) -> bool| -> Vec<Prefix> {
                stored.iter().copied().filter(|&prefix| keep(prefix)).collect()
            };
            let covering = naive(&|prefix| naive_covers(prefix, wanted));
            let within = naive(&|prefix| naive_covers(wanted, prefix));

            prop_assert_eq!(map.longest_match(wanted).map(|e| e.0), covering.last().copied());
            prop_assert_eq!(&map.covering(wanted).map(|e| e.0).collect::<Vec<_>>(), &covering);
            prop_assert_eq!(map.within(wanted).map(|e| e.0).collect::<Vec<_>>(), within);
            for start in stored.iter().copied().chain([wanted]) {
                for bound in [Bound::Included(start), Bound::Excluded(start), Bound::Unbounded] {
                    let rest: Vec<Prefix> = stored.range((bound, Bound::Unbounded)).copied().collect();
                    prop_assert_eq!(map.iter_from(bound).map(|e| e.0).collect::<Vec<_>>(), rest);
                }
            }
            let watchlist: Watchlist = stored.iter().copied().collect();
            prop_assert_eq!(watchlist.covers(wanted), !covering.is_empty());
        }
    }
}
