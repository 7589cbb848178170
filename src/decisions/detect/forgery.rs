//! Forged links that no rule speaks of (type N): which new links to learn, and which to
//! blame on the AS that claims them.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use super::budget::{Budget, Cursor, Progress, cost};
use super::learning::{Learning, LearningState};
use super::probation::{Confirmation, MAX_REMEMBERED, PROBATION, Probation};
use super::rib::{AdjRibIn, PathEntry};
use super::verdict::{Confidence, Offence, Verdict};
use crate::config::Topology;
use crate::route::{AsPath, Asn, Family, Hop, Prefix, Source, Timestamp};
use crate::text::count;
use crate::topology::{LearnedLinks, Link, Relationships, Role};

/// A table counts as read after this much silence. Halfway through one, `min_links` are known, yet
/// half the Internet would look new.
const TABLE_SETTLES: Duration = Duration::from_secs(10);
/// New links that appear within this time of each other came with one announcement.
const CONVERGENCE: Duration = Duration::from_secs(120);
/// A prefix whose routes changed elsewhere within this time is finding a way around a failure.
const FAILOVER: Duration = Duration::from_secs(60);
/// How long a link stays accused after the last route across it has gone.
const ACCUSATION_MEMORY: Duration = Duration::from_secs(24 * 3600);
const SWEEP_INTERVAL: Duration = Duration::from_secs(24 * 3600);

// A small network that gains a much larger provider is the commonest new link by far.
/// A network with up to this many neighbours is small.
const SMALL_NETWORK_NEIGHBORS: usize = 10;
/// The provider has at least this many times the small network's neighbours,
const PROVIDER_RATIO: usize = 8;
/// at least this many in all,
const PROVIDER_NEIGHBORS: usize = 20;
/// and at least one for each so many links that we know.
const LINKS_PER_PROVIDER_NEIGHBOR: usize = 1500;

/// An AS is a valley between two that have this many times its neighbours.
const VALLEY_RATIO: usize = 4;

/// A link that is taken to be forged in the routes to one prefix.
pub(super) type Accusation = (Link, Prefix);

#[derive(Debug, Default)]
pub(super) struct Forgeries {
    pub learned: LearnedLinks,
    pub relationships: Option<Arc<Relationships>>,
    ready_since: Option<Timestamp>,
    /// When a table's entry last arrived, by the engine's clock.
    table_seen_at: Timestamp,
    /// The latest path to an unwatched prefix. Links age by this clock, so that a feed filtered to
    /// the clients' prefixes does not make us forget the rest of the Internet.
    unwatched_seen_at: Timestamp,
    swept_at: Timestamp,
    probation: Probation,
    /// With the time at which a route across the link was last seen. These are never learned.
    accusations: BTreeMap<Accusation, Timestamp>,
}

/// From the origin outwards, each with the depth of its `to`. Hops that name no AS do not count.
fn links(path: &AsPath) -> impl Iterator<Item = (usize, Link)> {
    let mut previous = None;
    let links = path.named_ases().filter_map(move |to| {
        let from = previous.replace(to).filter(|&from| from != to)?;
        Some(Link { from, to })
    });
    (1..).zip(links)
}

/// Whether the rules have already judged this link.
fn is_ruled(verdict: &Verdict, depth: usize, link: Link) -> bool {
    let rule = &verdict.rule;
    depth == 1
        && (rule.neighbors.listed().contains(&link.to)
            || rule.via.iter().any(|hops| hops.last() == Some(&link.to)))
}

fn crosses(path: &AsPath, link: Link) -> bool {
    links(path).any(|(_, other)| other == link)
}

/// Who carries routes to one prefix across one link.
struct Support {
    link: Link,
    /// Other than the AS that claims the link.
    peer_ases: Vec<Asn>,
    /// When the oldest of their routes was announced.
    since: Timestamp,
}

impl Forgeries {
    pub fn learning(&self, settings: &Topology) -> Learning {
        let state = match (settings.learn, self.ready_since.is_some()) {
            (false, _) => LearningState::Off,
            (true, false) => LearningState::Learning,
            (true, true) => LearningState::Ready,
        };
        Learning {
            state,
            ready_since: self.ready_since,
            links: self.link_count(),
            links_needed: settings.min_links,
            links_refused: self.learned.refused(),
        }
    }

    fn link_count(&self) -> usize {
        let listed = self.relationships.as_ref().map_or(0, |graph| graph.link_count());
        self.learned.count().max(listed)
    }

    fn is_known(&self, link: Link) -> bool {
        self.learned.contains(link)
            || self.relationships.as_ref().is_some_and(|it| it.role(link.from, link.to).is_some())
    }

    fn listed_neighbors(&self, asn: Asn, roles: &[Role]) -> usize {
        let Some(graph) = &self.relationships else { return 0 };
        let of_node = |node| roles.iter().map(|&role| graph.neighbors(node, role).len()).sum();
        graph.node(asn).map_or(0, of_node)
    }

    fn neighbor_count(&self, asn: Asn) -> usize {
        self.learned.neighbor_count(asn).max(self.listed_neighbors(asn, &Role::ALL))
    }

    /// A replay has reached `--since`. No table is half read then, so none needs to settle.
    pub fn end_history(&mut self) {
        self.table_seen_at = Timestamp::EPOCH;
    }

    /// `may_judge` is false while a replay only builds up state.
    pub fn assess_readiness(&mut self, settings: &Topology, may_judge: bool, now: Timestamp) {
        let has_settled = self.table_seen_at == Timestamp::EPOCH
            || now.since(self.table_seen_at) >= TABLE_SETTLES;
        let is_ready = settings.learn
            && may_judge
            && self.link_count() >= settings.min_links
            && (self.ready_since.is_some() || has_settled);
        if !is_ready {
            self.ready_since = None;
        } else if self.ready_since.is_none_or(|since| since == Timestamp::EPOCH) {
            // Before the engine is first told the time, `now` is the epoch.
            self.ready_since = Some(now);
        }
    }

    fn learn(&mut self, link: Link, time: Timestamp) {
        if !self.learned.refresh(link, time) && !self.is_accused(link) {
            self.learned.learn(link, time);
        }
    }

    fn is_accused(&self, link: Link) -> bool {
        [link, link.reversed()].into_iter().any(|link| {
            let first =
                self.accusations.range((link, Prefix::default_route(Family::Ipv4))..).next();
            first.is_some_and(|(&(accused, _), _)| accused == link)
        })
    }

    /// Takes the path of a route outside the clients' space.
    pub fn learn_unwatched(
        &mut self,
        path: &AsPath,
        source: Source,
        time: Timestamp,
        now: Timestamp,
    ) {
        if source == Source::Table {
            self.table_seen_at = now;
        }
        self.unwatched_seen_at = self.unwatched_seen_at.max(time.min(now));
        // Nearly every path has only known links, and need not be cleaned.
        let is_old = |pair: &[Hop; 2]| match *pair {
            [Hop::As(to), Hop::As(from)] => {
                to == from || self.learned.refresh(Link { from, to }, time)
            }
            _ => false,
        };
        if !path.hops().array_windows().all(is_old) {
            for (_, link) in links(&path.cleaned()) {
                if self.probation.is_suspect(link, now) {
                    continue;
                }
                let is_trusted =
                    self.ready_since.is_none() || source == Source::Table || self.is_known(link);
                let by = Confirmation::AnotherPeerAndOrigin;
                if is_trusted || self.probation.confirm(link, path, by, now) {
                    self.learn(link, time);
                }
            }
        }
    }

    /// Takes a route whose path the rules allow, and learns its links up to the first suspect one.
    /// True if enough vantage points now show a suspect link. That link is then accused, and the
    /// prefix must be judged again.
    pub fn check_links(
        &mut self,
        verdict: &Verdict,
        entry: &PathEntry,
        rib: &AdjRibIn,
        settings: &Topology,
        now: Timestamp,
    ) -> bool {
        let peer_asn = rib.vantage(entry.vantage).peer_asn;
        if entry.source == Source::Table {
            self.table_seen_at = now;
        }
        // A table does not say which of its links are new to the world, only which are new to us.
        let is_history = self.ready_since.is_none() || entry.source == Source::Table;
        let mut suspects: Vec<Support> = Vec::new();
        // It is kept apart, since a forger may copy a real first hop that is new to us too.
        let mut first_hop: Option<Support> = None;
        let mut previous = None;
        for (depth, link) in links(&verdict.path) {
            let link_before = previous.replace(link);
            if self.learned.refresh(link, entry.time) {
                continue;
            }
            if self.accuses(verdict, link) && !is_ruled(verdict, depth, link) {
                if depth > 1 {
                    return false;
                }
                continue;
            }
            let path = &verdict.path;
            let is_own = link.to == peer_asn || Some(link.to) == path.asns().next();
            let is_trusted = is_history || is_ruled(verdict, depth, link) || self.is_known(link);
            let has_way_in = link_before.is_some_and(|it| self.is_only_a_way_in(it));
            // An AS's new first hop is one event, not one more for each of its customers.
            let is_explained = is_trusted
                || self.is_unremarkable(link, depth, has_way_in)
                || depth > 1 && self.probation.is_accused_as_first_hop(link)
                || depth > 1 && self.is_backup(link, verdict, entry, rib);
            if is_explained {
                let by = Confirmation::AnotherPeer;
                // Nothing beyond a suspect link is taken on trust.
                if suspects.is_empty()
                    && entry.has_sound_route()
                    && (is_trusted || depth == 1 || self.probation.confirm(link, path, by, now))
                {
                    self.learn(link, entry.time);
                }
            } else if is_own {
                self.probation.note_own_link(link, now);
            } else if verdict.rule.is_examined
                && !verdict.rule.client.vouches_for([link.from, link.to])
            {
                let support = support(link, verdict.prefix, entry, rib);
                let has_lasted = entry.time.since(support.since) >= PROBATION;
                if has_lasted && entry.has_sound_route() && !self.is_accused(link) {
                    self.learn(link, entry.time);
                    continue;
                }
                self.probation.suspect(link, path, now);
                if depth == 1 { first_hop = Some(support) } else { suspects.push(support) }
            }
        }
        // A forger may copy a real tail that is new to us too, so the latest link is blamed. Of
        // those that came together, the forger wrote the one nearest to the origin.
        let latest = suspects.iter().map(|support| support.since).max().unwrap_or_default();
        let blamed = suspects.iter().find(|support| latest.since(support.since) <= CONVERGENCE);
        let is_shown_enough =
            |support: &&Support| support.peer_ases.len() >= settings.min_peer_ases;
        if let Some(support) = blamed.filter(is_shown_enough) {
            return self.accuse(verdict.prefix, support.link, now);
        }
        let Some(support) = first_hop.as_ref().filter(is_shown_enough) else { return false };
        self.probation.accuse_as_first_hop(support.link);
        self.accuse(verdict.prefix, support.link, now)
    }

    /// Whether the link is known, and is not also how routes leave `to`, as a stub's uplink is.
    fn is_only_a_way_in(&self, link: Link) -> bool {
        let role = self.relationships.as_ref().and_then(|it| it.role(link.from, link.to));
        let is_way_out = role == Some(Role::Customer) || self.learned.has_seen(link.reversed());
        self.is_known(link) && !is_way_out
    }

    /// Whether a new link is of a kind that appears every day. `has_way_in` says that one known
    /// neighbour of its near end is the hop before, which only brings routes in.
    fn is_unremarkable(&self, link: Link, depth: usize, has_way_in: bool) -> bool {
        // No other neighbour is known, so there is no usual way out to compare with.
        let is_uncharted = self.neighbor_count(link.from) <= usize::from(has_way_in);
        if is_uncharted && !self.probation.has_another_way_out(link) {
            return true;
        }
        (is_uncharted || depth == 1) && self.leads_to_a_carrier(link)
    }

    /// Whether the link joins a small network to a much larger one.
    fn leads_to_a_carrier(&self, link: Link) -> bool {
        let near = self.neighbor_count(link.from);
        let large = (self.link_count() / LINKS_PER_PROVIDER_NEIGHBOR)
            .max(PROVIDER_NEIGHBORS)
            .max(PROVIDER_RATIO * near);
        near <= SMALL_NETWORK_NEIGHBORS && self.neighbor_count(link.to) >= large
    }

    /// Whether the link looks like a backup that a failure has brought to light. A failure stirs the
    /// prefix's other routes too, while a forgery leaves them as they were.
    fn is_backup(&self, link: Link, verdict: &Verdict, entry: &PathEntry, rib: &AdjRibIn) -> bool {
        let has_just_changed = |other: &PathEntry| {
            other.vantage != entry.vantage
                && other.source != Source::Table
                && other.offence.is_none()
                && entry.time.distance(other.time) <= FAILOVER
                && other.route.as_ref().is_none_or(|route| !crosses(&route.path, link))
        };
        let is_plausible = self.leads_to_a_carrier(link)
            || self.probation.carries_another_origin(link, &verdict.path);
        is_plausible && rib.entries(verdict.prefix).iter().any(has_just_changed)
    }

    /// Whether `asn` stands between two networks that each have far more neighbours, as a customer of
    /// both would. Such an AS does not give one of them transit to the other.
    pub fn is_valley(&self, path: &AsPath, asn: Asn) -> bool {
        let large = VALLEY_RATIO * self.neighbor_count(asn).max(1);
        let beside = links(path).filter_map(|(_, Link { from, to })| {
            (from == asn).then_some(to).or((to == asn).then_some(from))
        });
        let larger = beside.filter(|&other| self.neighbor_count(other) >= large);
        self.ready_since.is_some() && larger.count() == 2
    }

    /// False if the link was already accused for this prefix.
    fn accuse(&mut self, prefix: Prefix, link: Link, now: Timestamp) -> bool {
        if self.accusations.len() >= MAX_REMEMBERED {
            // Whatever is still carried is accused again when it is next announced.
            let mut room = MAX_REMEMBERED / 2;
            self.accusations.retain(|_, seen| {
                let is_kept = room > 0 && now.since(*seen) < CONVERGENCE;
                room -= usize::from(is_kept);
                is_kept
            });
        }
        self.accusations.insert((link, prefix), now).is_none()
    }

    /// Accuses the link in `path` that an incident rests on.
    pub fn accuse_link_of(
        &mut self,
        (prefix, offence): (Prefix, Offence),
        path: &AsPath,
        now: Timestamp,
    ) {
        let path = path.cleaned();
        let found = links(&path).find(|&(depth, link)| forged_at(depth, link) == offence);
        if let Some((_, link)) = found.filter(|&(_, link)| !self.is_known(link)) {
            self.accuse(prefix, link, now);
        }
    }

    fn accuses(&self, verdict: &Verdict, link: Link) -> bool {
        self.accusations.contains_key(&(link, verdict.prefix))
            && !self.is_known(link)
            && !verdict.rule.client.vouches_for([link.from, link.to])
    }

    /// The link in this path that enough vantage points have shown.
    pub fn accused_link(&self, verdict: &Verdict) -> Option<(Offence, Link)> {
        if self.accusations.is_empty() {
            return None;
        }
        let accused = links(&verdict.path).filter(|&(depth, link)| {
            !is_ruled(verdict, depth, link) && self.accuses(verdict, link)
        });
        // The first hop is blamed only if no other link is.
        let found = accused.min_by_key(|&(depth, _)| depth == 1);
        found.map(|(depth, link)| (forged_at(depth, link), link))
    }

    /// The link in this path that would be accused if enough vantage points showed it.
    pub fn suspect_link(&self, verdict: &Verdict) -> Option<(Offence, Link)> {
        self.suspect_links(verdict).next()
    }

    /// All that nothing explains, from the origin outwards.
    pub fn suspect_links(&self, verdict: &Verdict) -> impl Iterator<Item = (Offence, Link)> {
        let peer_asn = verdict.path.asns().next();
        let mut link_before = None;
        let found = links(&verdict.path).filter(move |&(depth, link)| {
            let has_way_in = link_before.replace(link).is_some_and(|it| self.is_only_a_way_in(it));
            self.ready_since.is_some()
                && Some(link.to) != peer_asn
                && !is_ruled(verdict, depth, link)
                && !self.is_known(link)
                && !self.is_unremarkable(link, depth, has_way_in)
                && !verdict.rule.client.vouches_for([link.from, link.to])
        });
        found.map(|(depth, link)| (forged_at(depth, link), link))
    }

    pub fn confidence_in(&self, link: Link, settings: &Topology) -> (Confidence, Vec<String>) {
        let Link { from, to } = link;
        let mut reasons = vec![
            format!(
                "No link between {from} and {to} is known, in either direction; {from} has {}.",
                count(self.neighbor_count(from), "known neighbour")
            ),
            format!(
                "It takes vantage points in {} other than {to} to report such a link.",
                count(settings.min_peer_ases, "AS")
            ),
        ];
        if self.learned.has_given_transit(to) || self.listed_neighbors(to, &[Role::Customer]) > 0 {
            reasons.push(format!("{to} does carry others' routes, so the link may just be new."));
            (Confidence::Low, reasons)
        } else {
            reasons.push(format!("{to} has never been seen to carry another network's route."));
            (Confidence::Medium, reasons)
        }
    }

    /// Renews the accusations whose link is still in use, and forgets those long out of use.
    pub fn age_accusations(
        &mut self,
        rib: &AdjRibIn,
        now: Timestamp,
        cursor: &mut Cursor<Accusation>,
        budget: &mut Budget,
    ) -> Progress {
        let rest = self.accusations.range_mut((*cursor, Bound::Unbounded));
        let rest = rest.map(|(&accusation, seen)| (accusation, seen));
        let mut forgotten = Vec::new();
        let progress = budget.scan(rest, cursor, |(link, prefix), seen| {
            if rib.routes(prefix).any(|(_, _, route)| crosses(&route.path, link)) {
                *seen = now;
            } else if now.since(*seen) >= ACCUSATION_MEMORY {
                forgotten.push((link, prefix));
            }
            3 * cost::SEEK + rib.entries(prefix).len() * cost::VISIT
        });
        for accusation in forgotten {
            self.accusations.remove(&accusation);
        }
        progress
    }

    /// Stops suspecting old links, and learns those that have stood for long enough.
    pub fn end_probations(&mut self, now: Timestamp) {
        for (link, since) in self.probation.expire(now) {
            self.learn(link, since);
        }
    }

    /// Whether it is time to refresh the links in use, and then to forget the unused ones.
    pub fn is_sweep_due(&self, now: Timestamp) -> bool {
        now.since(self.swept_at) >= SWEEP_INTERVAL
    }

    /// Marks the links of the routes in the RIB as seen: a stable route is never announced again.
    pub fn refresh_links(
        &mut self,
        rib: &AdjRibIn,
        now: Timestamp,
        cursor: &mut Cursor,
        budget: &mut Budget,
    ) -> Progress {
        budget.scan(rib.iter_from(*cursor), cursor, |_, entries| {
            for route in entries.iter().filter_map(|entry| entry.route.as_ref()) {
                for (_, link) in links(&route.path) {
                    self.learned.refresh(link, now);
                }
            }
            entries.len() * cost::SEEK
        })
    }

    pub fn forget_unused_links(&mut self, settings: &Topology, now: Timestamp) {
        self.swept_at = now;
        self.learned.forget_before(self.unwatched_seen_at - settings.forget_after);
    }
}

fn forged_at(depth: usize, link: Link) -> Offence {
    Offence::path(depth.try_into().unwrap_or(u8::MAX), link.to)
}

/// Counts `entry` too, which is not in the RIB yet.
fn support(link: Link, prefix: Prefix, entry: &PathEntry, rib: &AdjRibIn) -> Support {
    let mut peer_ases = vec![rib.vantage(entry.vantage).peer_asn];
    let mut since = entry.time;
    for (vantage, other, route) in rib.routes(prefix) {
        if other.source != Source::Table && !other.is_mitigation && crosses(&route.path, link) {
            peer_ases.push(vantage.peer_asn);
            since = since.min(other.time);
        }
    }
    peer_ases.retain(|&asn| asn != link.to);
    peer_ases.sort_unstable();
    peer_ases.dedup();
    Support { link, peer_ases, since }
}
