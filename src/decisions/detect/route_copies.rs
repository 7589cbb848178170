//! The RIB's own copies of routes.
//!
//! A source's thread allocates each route. If the RIB kept that block, it would free it long after, out of
//! order and from another core, which costs both threads more than a copy does.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::FixedState;

use crate::route::{AsPath, Route};

const SLOTS: usize = 1 << 14;
/// Longer paths are rare, and are not shared, which bounds the memory.
const MAX_ASES: usize = 12;

#[derive(Debug, Default)]
pub(super) struct RouteCopies {
    /// A peer reaches most of a client's prefixes by the same few paths. One that is forgotten
    /// costs only another copy.
    paths: Vec<Option<AsPath>>,
}

impl RouteCopies {
    /// What to keep in place of `old`. A route that several prefixes or an incident share is kept as it is.
    pub fn replace(&mut self, old: Option<Arc<Route>>, new: Arc<Route>) -> Arc<Route> {
        // One is its sighting's.
        let is_shared = Arc::strong_count(&new) > 2;
        if is_shared || old.as_ref().is_some_and(|old| Arc::ptr_eq(old, &new)) {
            return new;
        }
        let path = self.share(&new.path);
        if let Some(mut old) = old
            && let Some(place) = Arc::get_mut(&mut old)
        {
            let mut communities = std::mem::take(&mut place.communities);
            communities.clone_from(&new.communities);
            *place = Route { path, communities, ..*new };
            return old;
        }
        Arc::new(Route { path, communities: new.communities.clone(), ..*new })
    }

    fn share(&mut self, path: &AsPath) -> AsPath {
        if path.asns().nth(MAX_ASES).is_some() {
            return path.clone();
        }
        self.paths.resize(SLOTS, None);
        let slot = &mut self.paths[FixedState::default().hash_one(path) as usize % SLOTS];
        slot.take_if(|known| known != path);
        slot.get_or_insert_with(|| path.hops().iter().cloned().collect()).clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::route::{Asn, Community};

    fn route(origin: u32, communities: u32) -> Arc<Route> {
        let path = AsPath::from_iter([Asn(64_501), Asn(origin)]);
        let communities = (0..communities).map(Community).collect();
        Arc::new(Route { communities, otc: Some(Asn(origin)), ..Route::from(path) })
    }

    #[test]
    fn a_copy_equals_its_route_and_shares_its_path() {
        let (mut copies, mut kept) = (RouteCopies::default(), None);
        for origin in 0..2 * SLOTS as u32 {
            let new = route(origin, origin % 7 / 2);
            let copy = copies.replace(kept, new.clone());
            assert_eq!(copy, new);
            let other = copies.replace(None, route(origin, 0));
            assert!(std::ptr::eq(copy.path.hops(), other.path.hops()));
            kept = Some(copy);
        }
    }

    #[test]
    fn a_route_that_others_hold_is_neither_overwritten_nor_copied() {
        let mut copies = RouteCopies::default();
        let held = route(1, 1);
        assert_eq!(copies.replace(Some(held.clone()), route(2, 1)), route(2, 1));
        assert_eq!(held, route(1, 1));
        let sibling = held.clone();
        assert!(Arc::ptr_eq(&copies.replace(None, held.clone()), &sibling));
    }
}
