//! The part of the address space that a change touches.

use std::sync::Arc;

use crate::route::{Family, Prefix};

/// Some prefixes, each with all its more-specifics. A clone shares them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Touched {
    /// Sorted, and none covers another.
    prefixes: Arc<[Prefix]>,
}

impl Touched {
    pub fn everything() -> Touched {
        Family::ALL.into_iter().map(Prefix::default_route).collect()
    }

    pub fn is_everything(&self) -> bool {
        *self.prefixes == Family::ALL.map(Prefix::default_route)
    }

    pub fn is_empty(&self) -> bool {
        self.prefixes.is_empty()
    }

    /// Sorted, and none covers another.
    pub fn prefixes(&self) -> &[Prefix] {
        &self.prefixes
    }

    /// Whether any address of `prefix` is touched.
    pub fn overlaps(&self, prefix: Prefix) -> bool {
        self.first_from(prefix).is_some_and(|first| prefix.covers(first))
    }

    /// The first touched prefix that does not sort before `prefix`: itself, if it is touched.
    pub(super) fn first_from(&self, prefix: Prefix) -> Option<Prefix> {
        let (before, after) =
            self.prefixes.split_at(self.prefixes.partition_point(|&other| other <= prefix));
        let is_covered = before.last().is_some_and(|outer| outer.covers(prefix));
        if is_covered { Some(prefix) } else { after.first().copied() }
    }
}

impl FromIterator<Prefix> for Touched {
    fn from_iter<I: IntoIterator<Item = Prefix>>(prefixes: I) -> Touched {
        let mut prefixes: Vec<Prefix> = prefixes.into_iter().collect();
        prefixes.sort_unstable();
        prefixes.dedup_by(|inner, outer| outer.covers(*inner));
        Touched { prefixes: prefixes.into() }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{clustered_prefix, seeded};

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn agrees_with_a_linear_search(
            changed in prop::collection::vec(clustered_prefix(), 0..12),
            wanted in clustered_prefix(),
        ) {
            let touched: Touched = changed.iter().copied().collect();
            let is_covered = changed.iter().any(|outer| outer.covers(wanted));
            let has_part = changed.iter().any(|&inner| wanted.covers(inner));
            prop_assert_eq!(touched.first_from(wanted) == Some(wanted), is_covered);
            prop_assert_eq!(touched.overlaps(wanted), is_covered || has_part);
            prop_assert!(Touched::everything().overlaps(wanted));
        }
    }
}
