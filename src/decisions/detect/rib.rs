//! What each vantage point now carries within the clients' space.

use std::sync::Arc;

use foldhash::HashMap;

use super::verdict::Offence;
use crate::route::{Asn, NodeId, Prefix, PrefixMap, Route, Source, Timestamp, VantagePoint};

/// RIS and RouteViews together have about 3,000.
const MAX_VANTAGE_POINTS: usize = 65_536;
/// ADD-PATH identifiers that one vantage point may use for one prefix.
const MAX_PATHS: usize = 256;

pub(super) type VantageId = u32;

#[derive(Debug)]
pub struct Vantage {
    pub point: VantagePoint,
    pub peer_asn: Asn,
    /// Whatever it said before this is void: its session fell, or its table was repeated.
    pub(super) void_before: Timestamp,
    /// Whether it has announced anything since its session last fell.
    pub(super) has_routes: bool,
    pub(super) is_down: bool,
}

/// The latest word of one vantage point on one path to one prefix.
#[derive(Debug, Clone)]
pub struct PathEntry {
    pub(super) vantage: VantageId,
    pub path_id: u32,
    pub time: Timestamp,
    pub source: Source,
    pub node: NodeId,
    /// `None` remembers a withdrawal, so that older data cannot bring the route back.
    pub route: Option<Arc<Route>>,
    /// The incident that the route counts towards.
    pub offence: Option<Offence>,
    /// Whether we, or another of the client's defenders, originated it.
    pub is_mitigation: bool,
}

impl PathEntry {
    /// A table only repeats what was so, so it loses a tie against an update.
    pub(super) fn outdates(&self, other: &PathEntry) -> bool {
        let rank = |held: &PathEntry| (held.time, held.source != Source::Table);
        rank(self) > rank(other)
    }
}

#[derive(Debug, Default)]
pub struct AdjRibIn {
    vantages: Vec<Vantage>,
    ids: HashMap<VantagePoint, VantageId>,
    /// Each list is sorted by vantage point and path id.
    held: PrefixMap<Vec<PathEntry>>,
}

fn position(list: &[PathEntry], vantage: VantageId, path_id: u32) -> Result<usize, usize> {
    list.binary_search_by_key(&(vantage, path_id), |held| (held.vantage, held.path_id))
}

fn paths_of(list: &[PathEntry], vantage: VantageId) -> &[PathEntry] {
    let (Ok(start) | Err(start)) = position(list, vantage, 0);
    let count = list[start..].iter().take_while(|held| held.vantage == vantage).count();
    &list[start..start + count]
}

impl AdjRibIn {
    /// The routes now carried to exactly this prefix.
    pub fn routes(&self, prefix: Prefix) -> impl Iterator<Item = (&Vantage, &PathEntry, &Route)> {
        let list = self.held.get(prefix).into_iter().flatten();
        list.filter_map(|held| Some((self.vantage(held.vantage), held, held.route.as_deref()?)))
    }

    /// Every prefix within `outer` of which something was heard.
    pub fn prefixes_within(&self, outer: Prefix) -> impl Iterator<Item = Prefix> {
        self.held.within(outer).map(|(prefix, _)| prefix)
    }

    /// Every prefix that covers `inner`, itself included, of which something was heard.
    pub fn prefixes_covering(&self, inner: Prefix) -> impl Iterator<Item = Prefix> {
        self.held.covering(inner).map(|(prefix, _)| prefix)
    }

    /// Whether its session fell, and it has said nothing since.
    pub fn is_down(&self, point: &VantagePoint) -> bool {
        self.ids.get(point).is_some_and(|&id| self.vantage(id).is_down)
    }

    pub fn prefix_count(&self) -> usize {
        self.held.len()
    }

    pub fn vantage_count(&self) -> usize {
        self.vantages.len()
    }

    pub(super) fn prefixes(&self) -> Vec<Prefix> {
        self.held.iter().map(|(prefix, _)| prefix).collect()
    }

    pub(super) fn prefixes_carried_by(&self, vantage: VantageId) -> Vec<Prefix> {
        let is_carried = |list| paths_of(list, vantage).iter().any(|held| held.route.is_some());
        self.held.iter().filter(|(_, list)| is_carried(list)).map(|(prefix, _)| prefix).collect()
    }

    pub(super) fn knows(&self, prefix: Prefix) -> bool {
        self.held.get(prefix).is_some()
    }

    /// `None` when there are too many.
    pub(super) fn identify(&mut self, point: &VantagePoint, peer_asn: Asn) -> Option<VantageId> {
        if let Some(&id) = self.ids.get(point) {
            self.vantage_mut(id).peer_asn = peer_asn;
            return Some(id);
        }
        if self.vantages.len() >= MAX_VANTAGE_POINTS {
            return None;
        }
        let id = self.vantages.len() as VantageId;
        self.ids.insert(point.clone(), id);
        let (point, void_before) = (point.clone(), Timestamp::EPOCH);
        self.vantages.push(Vantage {
            point,
            peer_asn,
            void_before,
            has_routes: false,
            is_down: false,
        });
        Some(id)
    }

    pub(super) fn vantage(&self, id: VantageId) -> &Vantage {
        &self.vantages[id as usize]
    }

    pub(super) fn vantage_mut(&mut self, id: VantageId) -> &mut Vantage {
        &mut self.vantages[id as usize]
    }

    pub(super) fn all_held(&self, prefix: Prefix) -> &[PathEntry] {
        self.held.get(prefix).map_or(&[], Vec::as_slice)
    }

    /// All that one vantage point holds for one prefix.
    pub(super) fn held_by(&self, prefix: Prefix, vantage: VantageId) -> &[PathEntry] {
        paths_of(self.all_held(prefix), vantage)
    }

    /// Makes room for one more path of a vantage point, forgetting a withdrawn one if need be.
    pub(super) fn make_room_for_path(&mut self, prefix: Prefix, vantage: VantageId) -> bool {
        let paths = self.held_by(prefix, vantage);
        if paths.len() < MAX_PATHS {
            return true;
        }
        let withdrawn = paths.iter().filter(|held| held.route.is_none());
        let Some(oldest) = withdrawn.min_by_key(|held| held.time).map(|held| held.path_id) else {
            return false;
        };
        self.retain(prefix, |held| (held.vantage, held.path_id) != (vantage, oldest));
        true
    }

    pub(super) fn put(&mut self, prefix: Prefix, held: PathEntry) {
        self.vantage_mut(held.vantage).has_routes |= held.route.is_some();
        let list = self.held.get_or_default(prefix);
        match position(list, held.vantage, held.path_id) {
            Ok(index) => list[index] = held,
            Err(index) => {
                // Most more-specifics of a flood are seen once.
                if list.is_empty() {
                    list.reserve_exact(1);
                }
                list.insert(index, held);
            }
        }
    }

    pub(super) fn retain(&mut self, prefix: Prefix, keep: impl FnMut(&PathEntry) -> bool) {
        if let Some(list) = self.held.get_mut(prefix) {
            list.retain(keep);
            if list.is_empty() {
                self.held.remove(prefix);
            }
        }
    }
}
