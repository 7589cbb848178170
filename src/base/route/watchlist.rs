use super::{Asn, Family, Prefix, PrefixMap};

/// The address space that detection cares about. Sources use it to skip the rest early.
#[derive(Debug, Clone)]
pub struct Watchlist {
    outermost: PrefixMap<()>,
    /// For each family and each value of an address's first 12 bits: whether it may be watched.
    /// That settles nearly every prefix without a walk through the trie.
    nearby: Box<[[bool; 1 << 12]; 2]>,
    /// Whether detection learns AS links, and so wants the paths of other routes too.
    pub wants_paths: bool,
    /// ASes whose routes matter wherever they lie. A withdrawal names no origin, so with any of
    /// these everything is covered; a source that subscribes asks for them beside the prefixes.
    pub origins: Vec<Asn>,
}

#[inline]
fn first_bits(prefix: Prefix) -> usize {
    (prefix.bits() >> (128 - 12)) as usize
}

impl Default for Watchlist {
    fn default() -> Watchlist {
        Watchlist::from_iter([])
    }
}

impl Watchlist {
    pub fn everything() -> Watchlist {
        Family::ALL.into_iter().filter_map(|family| Prefix::from_bits(family, 0, 0)).collect()
    }

    #[inline]
    pub fn covers(&self, prefix: Prefix) -> bool {
        !self.origins.is_empty() || self.lists(prefix)
    }

    /// Whether it lies within a watched prefix. Our own sessions go by this alone.
    #[inline]
    pub fn lists(&self, prefix: Prefix) -> bool {
        self.nearby[prefix.family() as usize][first_bits(prefix)]
            && self.outermost.longest_match(prefix).is_some()
    }

    /// The watched prefixes that no other one covers.
    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        self.outermost.iter().map(|(prefix, ())| prefix)
    }
}

impl FromIterator<Prefix> for Watchlist {
    fn from_iter<I: IntoIterator<Item = Prefix>>(prefixes: I) -> Self {
        let mut prefixes: Vec<Prefix> = prefixes.into_iter().collect();
        prefixes.sort_unstable();
        prefixes.dedup_by(|next, kept| kept.covers(*next));
        let mut nearby = Box::new([[false; 1 << 12]; 2]);
        for &prefix in &prefixes {
            let count = 1 << 12_u8.saturating_sub(prefix.length());
            nearby[prefix.family() as usize][first_bits(prefix)..][..count].fill(true);
        }
        let outermost = prefixes.into_iter().map(|prefix| (prefix, ())).collect();
        Watchlist { outermost, nearby, wants_paths: false, origins: Vec::new() }
    }
}
