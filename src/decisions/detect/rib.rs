//! What each vantage point now carries within the clients' space.

use std::collections::BTreeSet;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::audience::{Audience, nearly_all};
use super::budget::{Budget, Cursor, Progress, cost};
use super::path_filter::PathFilter;
use super::route_copies::RouteCopies;
use super::verdict::Offence;
use crate::config::Client;
use crate::route::{
    AsPath, Asn, Hop, Nlri, Prefix, PrefixMap, Route, Source, Timestamp, VantagePoint,
};

/// How long a withdrawal is remembered: well past the eight hours between two RIS tables.
pub const WITHDRAWAL_MEMORY: Duration = Duration::from_secs(24 * 3600);
/// RIS and RouteViews together have about 3,000.
const MAX_VANTAGE_POINTS: usize = 65_536;
/// ADD-PATH identifiers that one vantage point may use for one prefix.
const MAX_PATHS: usize = 256;
/// Up to this many of a vantage point's prefixes are listed, so that a flush need not search.
const MAX_LISTED_PREFIXES: usize = 128;

/// So many of a client's other prefixes stand for all of them.
const SAMPLED_PREFIXES: usize = 16;

pub(super) type VantageId = u32;
/// With the path id.
type PathKey = (VantageId, u32);

/// Removes what a vantage point said before its session fell, or before it began to repeat its
/// whole table. A flush that compares greater removes all that a lesser one does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Flush {
    pub time: Timestamp,
    pub is_peer_down: bool,
}

impl Flush {
    pub fn removes(self, entry: &PathEntry) -> bool {
        entry.time < self.time || entry.time == self.time && self.is_peer_down
    }
}

#[derive(Debug)]
pub struct Vantage {
    pub point: VantagePoint,
    pub peer_asn: Asn,
    /// The time of its latest flush. Whatever it said before that is outdated.
    pub(super) flushed_before: Timestamp,
    /// A flush that the backlog has not carried out to the end.
    pub(super) pending_flush: Option<Flush>,
    /// False if it is known to carry nothing, so that a flush has nothing to do.
    pub(super) has_routes: bool,
    pub(super) is_down: bool,
    /// For each family, whether it is among the audience.
    is_in_audience: [bool; 2],
    /// The prefixes for which it has had an entry. `None` once there are too many to list.
    prefixes: Option<Vec<Prefix>>,
}

impl Vantage {
    pub(super) fn is_about_to_flush(&self, entry: &PathEntry) -> bool {
        self.pending_flush.is_some_and(|flush| flush.removes(entry))
    }

    /// All the prefixes to which it may have a route, in order, unless there are many.
    pub(super) fn few_prefixes(&self) -> Option<Vec<Prefix>> {
        let mut prefixes = self.prefixes.clone()?;
        prefixes.sort_unstable();
        Some(prefixes)
    }

    fn list_prefix(&mut self, prefix: Prefix) {
        match &mut self.prefixes {
            Some(listed) if listed.contains(&prefix) => {}
            Some(listed) if listed.len() < MAX_LISTED_PREFIXES => listed.push(prefix),
            _ => self.prefixes = None,
        }
    }
}

/// The latest that one vantage point said about one path to one prefix.
#[derive(Debug, Clone)]
pub struct PathEntry {
    pub(super) vantage: VantageId,
    pub path_id: u32,
    pub time: Timestamp,
    pub source: Source,
    /// `None` remembers a withdrawal, so that older data cannot bring the route back.
    pub route: Option<Arc<Route>>,
    /// The incident that the route counts towards.
    pub offence: Option<Offence>,
    /// Whether we, or another of the client's defenders, originated it.
    pub is_mitigation: bool,
    /// Narrowed to the route's path when the entry is put into the RIB.
    pub(super) path_filter: PathFilter,
}

impl PathEntry {
    fn key(&self) -> PathKey {
        (self.vantage, self.path_id)
    }

    pub(super) fn crosses(&self, asn: Asn) -> bool {
        let is_in_path = |route: &Arc<Route>| route.path.asns().any(|hop| hop == asn);
        self.path_filter.may_have(asn) && self.route.as_ref().is_some_and(is_in_path)
    }

    pub(super) fn has_sound_route(&self) -> bool {
        self.route.as_ref().is_some_and(|route| !route.malformed)
    }

    /// Whether it is a sound route that is neither an offence nor a mitigation.
    pub fn is_blameless(&self) -> bool {
        self.has_sound_route() && self.offence.is_none() && !self.is_mitigation
    }

    /// At equal times an update wins against a table, which only repeats what was already so.
    pub(super) fn outdates(&self, other: &PathEntry) -> bool {
        let rank = |entry: &PathEntry| (entry.time, entry.source != Source::Table);
        rank(self) > rank(other)
    }
}

#[derive(Debug, Default)]
pub struct AdjRibIn {
    vantages: Vec<Vantage>,
    ids: HashMap<VantagePoint, VantageId>,
    pub(super) audience: Audience,
    /// Each list is sorted by vantage point and path id.
    entries: PrefixMap<Vec<PathEntry>>,
    copies: RouteCopies,
}

/// Answers as a binary search would, but reads less of a list that is seldom in the processor's cache.
/// Most of the `vantage_count` carry most prefixes, so an id says roughly where its entry stands.
#[inline]
fn position(list: &[PathEntry], wanted: PathKey, vantage_count: usize) -> Result<usize, usize> {
    let guess = ((wanted.0 as usize + 1) * list.len() / (vantage_count + 1)).min(list.len());
    let mut radius = 1;
    loop {
        let (start, end) = (guess.saturating_sub(radius), list.len().min(guess + radius + 1));
        let is_within = (start == 0 || list[start].key() <= wanted)
            && (end == list.len() || wanted <= list[end - 1].key());
        if is_within {
            let found = list[start..end].binary_search_by_key(&wanted, PathEntry::key);
            return found.map(|index| start + index).map_err(|index| start + index);
        }
        radius *= 4;
    }
}

/// Reads each block of memory that belongs to the route.
#[inline]
pub(super) fn prefetch_route(route: &Arc<Route>) {
    let (first, last) = (route.path.hops().first().and_then(Hop::asn), route.path.origin());
    black_box((Arc::strong_count(route), route.malformed, route.communities.first().copied()));
    black_box((first, last));
}

impl AdjRibIn {
    /// The routes now carried to exactly this prefix. Those of a fallen session are left out at
    /// once, even while the backlog is still removing them.
    pub fn routes(&self, prefix: Prefix) -> impl Iterator<Item = (&Vantage, &PathEntry, &Route)> {
        self.entries(prefix).iter().filter_map(|entry| {
            let route = entry.route.as_deref()?;
            let vantage = self.vantage(entry.vantage);
            (!vantage.is_about_to_flush(entry)).then_some((vantage, entry, route))
        })
    }

    /// Those of [`AdjRibIn::routes`] that are not malformed. Only these may speak for the client.
    pub fn sound_routes(
        &self,
        prefix: Prefix,
    ) -> impl Iterator<Item = (&Vantage, &PathEntry, &Route)> {
        self.routes(prefix).filter(|(_, _, route)| !route.malformed)
    }

    /// The entries of those of [`AdjRibIn::routes`] whose path has this AS.
    pub(super) fn crossing(&self, prefix: Prefix, asn: Asn) -> impl Iterator<Item = &PathEntry> {
        let crossing = self.entries(prefix).iter().filter(move |entry| entry.crosses(asn));
        crossing.filter(|entry| !self.vantage(entry.vantage).is_about_to_flush(entry))
    }

    /// Every prefix within `outer` that has a route or a remembered withdrawal.
    pub fn prefixes_within(&self, outer: Prefix) -> impl Iterator<Item = Prefix> {
        self.entries.within(outer).map(|(prefix, _)| prefix)
    }

    /// Those of [`AdjRibIn::prefixes_within`] that sort after `after`, without walking the others.
    pub fn prefixes_within_after(
        &self,
        outer: Prefix,
        after: Option<Prefix>,
    ) -> impl Iterator<Item = Prefix> {
        let start =
            after.filter(|&after| after >= outer).map_or(Cursor::Included(outer), Cursor::Excluded);
        self.iter_from(start).map(|(prefix, _)| prefix).take_while(move |&it| outer.covers(it))
    }

    /// Every prefix that covers `inner`, itself included, and has a route or a remembered
    /// withdrawal.
    pub fn prefixes_covering(&self, inner: Prefix) -> impl Iterator<Item = Prefix> {
        self.entries.covering(inner).map(|(prefix, _)| prefix)
    }

    pub(super) fn id_of(&self, point: &VantagePoint) -> Option<VantageId> {
        self.ids.get(point).copied()
    }

    /// Whether its session fell, and it has said nothing since.
    pub fn is_down(&self, point: &VantagePoint) -> bool {
        self.ids.get(point).is_some_and(|&id| self.vantage(id).is_down)
    }

    /// Whether nearly all the vantage points that had the prefix have withdrawn it.
    pub(super) fn is_withdrawn(&self, prefix: Prefix) -> bool {
        let ever = self.entries(prefix).len();
        ever >= self.audience.widespread(prefix.family())
            && ever - self.sound_routes(prefix).count() >= nearly_all(ever)
    }

    /// The peer ASes with a route to the prefix, or to one that covers it.
    pub(super) fn peer_ases_reaching(&self, prefix: Prefix) -> usize {
        let routes = self.prefixes_covering(prefix).flat_map(|it| self.routes(it));
        BTreeSet::from_iter(routes.map(|(vantage, ..)| vantage.peer_asn)).len()
    }

    /// The other prefixes that show the client's usual paths: a sample of its own, and those
    /// that cover this one.
    pub(super) fn usual_prefixes(
        &self,
        client: &Client,
        prefix: Prefix,
    ) -> impl Iterator<Item = Prefix> {
        let sample = client.owned().take(SAMPLED_PREFIXES).filter(move |it| !it.covers(prefix));
        sample.chain(self.prefixes_covering(prefix).filter(move |&it| it != prefix))
    }

    /// The peer AS and the path of each blameless route to [`AdjRibIn::usual_prefixes`].
    pub(super) fn usual_paths(
        &self,
        client: &Client,
        prefix: Prefix,
    ) -> impl Iterator<Item = (Asn, &AsPath)> {
        let routes = self.usual_prefixes(client, prefix).flat_map(|it| self.routes(it));
        let blameless = routes.filter(|(_, entry, _)| entry.is_blameless());
        blameless.map(|(vantage, _, route)| (vantage.peer_asn, &route.path))
    }

    /// The route by which a vantage point reaches the prefix: its own, or the longest that covers it.
    pub(super) fn route_towards(&self, prefix: Prefix, vantage: VantageId) -> Option<&Arc<Route>> {
        let of = |prefix| self.paths(prefix, vantage).iter().find_map(|entry| entry.route.as_ref());
        of(prefix).or_else(|| self.prefixes_covering(prefix).filter_map(of).last())
    }

    pub fn prefix_count(&self) -> usize {
        self.entries.len()
    }

    pub fn vantage_count(&self) -> usize {
        self.vantages.len()
    }

    pub(super) fn contains(&self, prefix: Prefix) -> bool {
        self.entries.get(prefix).is_some()
    }

    pub(super) fn iter_from(&self, cursor: Cursor) -> impl Iterator<Item = (Prefix, &[PathEntry])> {
        self.entries.iter_from(cursor).map(|(prefix, list)| (prefix, list.as_slice()))
    }

    /// Registers a vantage point that is new. `None` when there are too many. `known` is its id, if
    /// that has been looked up.
    pub(super) fn identify(
        &mut self,
        known: Option<VantageId>,
        point: &VantagePoint,
        peer_asn: Asn,
    ) -> Option<VantageId> {
        if let Some(id) = known.or_else(|| self.id_of(point)) {
            self.vantage_mut(id).peer_asn = peer_asn;
            return Some(id);
        }
        if self.vantages.len() >= MAX_VANTAGE_POINTS {
            return None;
        }
        let id = self.vantages.len() as VantageId;
        self.ids.insert(point.clone(), id);
        self.vantages.push(Vantage {
            point: point.clone(),
            peer_asn,
            flushed_before: Timestamp::EPOCH,
            pending_flush: None,
            has_routes: false,
            is_down: false,
            is_in_audience: [false; 2],
            prefixes: Some(Vec::new()),
        });
        Some(id)
    }

    pub(super) fn vantage(&self, id: VantageId) -> &Vantage {
        &self.vantages[id as usize]
    }

    pub(super) fn vantage_mut(&mut self, id: VantageId) -> &mut Vantage {
        &mut self.vantages[id as usize]
    }

    /// The routes and remembered withdrawals of all vantage points for one prefix.
    pub(super) fn entries(&self, prefix: Prefix) -> &[PathEntry] {
        self.entries.get(prefix).map_or(&[], Vec::as_slice)
    }

    /// Those of [`AdjRibIn::entries`] that are one vantage point's.
    pub(super) fn paths(&self, prefix: Prefix, vantage: VantageId) -> &[PathEntry] {
        self.paths_in(self.entries(prefix), vantage)
    }

    fn paths_in<'a>(&self, list: &'a [PathEntry], vantage: VantageId) -> &'a [PathEntry] {
        let (Ok(start) | Err(start)) = position(list, (vantage, 0), self.vantages.len());
        let count = list[start..].iter().take_while(|entry| entry.vantage == vantage).count();
        &list[start..start + count]
    }

    /// Brings the entries and their routes into the processor's cache. Each step is a short loop of
    /// its own, so that its reads wait for memory together and not one after another.
    pub(super) fn prefetch(&self, paths: impl Iterator<Item = (Nlri, VantageId)>) {
        let lists =
            paths.map(|(nlri, vantage)| (self.entries(nlri.prefix), (vantage, nlri.path_id)));
        let entries = Vec::from_iter(lists).into_iter().filter_map(|(list, key)| {
            position(list, key, self.vantages.len()).ok().map(|index| &list[index])
        });
        let routes = Vec::from_iter(entries).into_iter().filter_map(|entry| entry.route.as_ref());
        routes.for_each(prefetch_route);
    }

    /// Makes room for one more path of a vantage point, forgetting a withdrawn one if need be.
    pub(super) fn make_room_for_path(&mut self, prefix: Prefix, vantage: VantageId) -> bool {
        let paths = self.paths(prefix, vantage);
        if paths.len() < MAX_PATHS {
            return true;
        }
        let withdrawn = paths.iter().filter(|entry| entry.route.is_none());
        let Some(oldest) = withdrawn.min_by_key(|entry| entry.time) else { return false };
        self.remove(prefix, vantage, oldest.path_id);
        true
    }

    pub(super) fn put(&mut self, prefix: Prefix, mut entry: PathEntry) {
        if let Some(route) = &entry.route {
            entry.path_filter = PathFilter::of(&route.path);
        }
        let vantage_count = self.vantages.len();
        let vantage = &mut self.vantages[entry.vantage as usize];
        vantage.has_routes |= entry.route.is_some();
        let family = prefix.family();
        if !vantage.is_in_audience[family as usize] && entry.is_blameless() {
            vantage.is_in_audience[family as usize] = true;
            self.audience.add(family, vantage.peer_asn);
        }
        let list = self.entries.get_or_default(prefix);
        let place = position(list, entry.key(), vantage_count);
        let old = place.ok().and_then(|index| list[index].route.take());
        entry.route = entry.route.map(|new| self.copies.replace(old, new));
        match place {
            Ok(index) => list[index] = entry,
            Err(index) => {
                vantage.list_prefix(prefix);
                // Most more-specifics of a flood are seen once.
                if list.is_empty() {
                    list.reserve_exact(1);
                }
                list.insert(index, entry);
            }
        }
    }

    pub(super) fn remove(&mut self, prefix: Prefix, vantage: VantageId, path_id: u32) {
        self.retain(prefix, |entry| entry.key() != (vantage, path_id));
    }

    fn retain(&mut self, prefix: Prefix, keep: impl FnMut(&PathEntry) -> bool) {
        if let Some(list) = self.entries.get_mut(prefix) {
            list.retain(keep);
            if list.is_empty() {
                self.entries.remove(prefix);
            }
        }
    }

    /// The next prefixes to which a vantage point has a route: as many as the budget can flush.
    pub(super) fn prefixes_carried_by(
        &self,
        vantage: VantageId,
        cursor: &mut Cursor,
        budget: &mut Budget,
    ) -> (Vec<Prefix>, Progress) {
        let mut prefixes = Vec::new();
        let progress = budget.scan(self.iter_from(*cursor), cursor, |prefix, list| {
            let routes =
                self.paths_in(list, vantage).iter().filter(|it| it.route.is_some()).count();
            if routes > 0 {
                prefixes.push(prefix);
            }
            cost::VISIT + routes * cost::JUDGE
        });
        (prefixes, progress)
    }

    pub(super) fn forget_withdrawals(
        &mut self,
        before: Timestamp,
        cursor: &mut Cursor,
        budget: &mut Budget,
    ) -> Progress {
        let is_kept = |entry: &PathEntry| entry.route.is_some() || entry.time >= before;
        let mut prefixes = Vec::new();
        let progress = budget.scan(self.iter_from(*cursor), cursor, |prefix, list| {
            if list.iter().all(is_kept) {
                return list.len() * cost::VISIT;
            }
            prefixes.push(prefix);
            list.len() * cost::VISIT + 2 * cost::SEEK
        });
        for prefix in prefixes {
            self.retain(prefix, is_kept);
        }
        progress
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_position_is_that_of_a_binary_search() {
        let key = |number: u32| (number / 3, number % 3);
        let entry = |(vantage, path_id)| PathEntry {
            vantage,
            path_id,
            time: Timestamp::EPOCH,
            source: Source::Collector,
            route: None,
            offence: None,
            is_mitigation: false,
            path_filter: PathFilter::ANY,
        };
        for length in 0..40 {
            let keys = Vec::from_iter((0..length).map(|index| key(2 * index + 1)));
            let list = Vec::from_iter(keys.iter().copied().map(entry));
            for wanted in (0..2 * length + 2).map(key) {
                for vantage_count in [0, 1, 10, 27, 1000] {
                    assert_eq!(position(&list, wanted, vantage_count), keys.binary_search(&wanted));
                }
            }
        }
    }
}
