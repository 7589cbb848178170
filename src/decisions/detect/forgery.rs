//! Forged links two or more hops from the origin (type N): which new links to learn, and which to
//! hold against the AS that claims them.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::rib::{AdjRibIn, PathEntry};
use super::verdict::{Confidence, Offence, Verdict};
use crate::config::Topology;
use crate::route::{AsPath, Asn, Hop, Prefix, Source, Timestamp};
use crate::text::count;
use crate::topology::{LearnedLinks, Link, Relationships, Role};

/// Halfway through a table, enough links are known and half the Internet is not.
const TABLE_SETTLES: Duration = Duration::from_secs(10);
/// A link that only its own vantage point has shown for this long is real.
const OWN_LINK_PROBATION: Duration = Duration::from_secs(3600);
/// So is one that too few have carried, unchanged, for this long.
const PROBATION: Duration = Duration::from_secs(24 * 3600);
/// New links that appear within this time of each other came with one announcement.
const CONVERGENCE: Duration = Duration::from_secs(120);
/// How long a link stays accused after the last route across it has gone.
const ACCUSATION_MEMORY: Duration = Duration::from_secs(24 * 3600);
const SWEEP_INTERVAL: Duration = Duration::from_secs(24 * 3600);
const MAX_REMEMBERED: usize = 500_000;

/// A small network that gains a much larger provider is the commonest new link by far. The provider
/// has so many times its neighbours, and at least a number that grows with what we know.
const SMALL_NETWORK_NEIGHBORS: usize = 10;
const PROVIDER_RATIO: usize = 8;
const PROVIDER_NEIGHBORS: usize = 20;
const LINKS_PER_PROVIDER_NEIGHBOR: usize = 1500;

/// Whether forged links are being looked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LearningState {
    Off,
    Learning,
    Ready,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Learning {
    pub state: LearningState,
    pub ready_since: Option<Timestamp>,
    /// Learned, or in the relationship file, whichever are more.
    pub links: usize,
    pub links_needed: usize,
    /// Sightings of new links for which there was no room.
    pub links_refused: u64,
}

impl std::fmt::Display for Learning {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let links = count(self.links, "AS link");
        match self.state {
            LearningState::Off => write!(f, "Forged links are not looked for, as `learn` is off."),
            LearningState::Ready => {
                let since = self.ready_since.unwrap_or_default().readable();
                write!(f, "Forged links have been looked for since {since}; {links} known.")
            }
            LearningState::Learning if self.links >= self.links_needed => {
                write!(f, "Still learning, with {links}: forged links are not looked for yet.")
            }
            LearningState::Learning => write!(
                f,
                "Still learning, with {links} of the {} needed: forged links beyond the first hop \
                 are not looked for yet. A table dump teaches enough.",
                self.links_needed
            ),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Forgeries {
    pub learned: LearnedLinks,
    pub relationships: Option<Arc<Relationships>>,
    ready_since: Option<Timestamp>,
    /// On the engine's clock.
    table_heard_at: Timestamp,
    /// The latest path to an unwatched prefix. Links age by this clock, so that a feed filtered to
    /// the clients' prefixes does not make us forget the rest of the Internet.
    world_heard_at: Timestamp,
    swept_at: Timestamp,
    own_links: HashMap<Link, Timestamp>,
    /// Suspect in a path to a client, since then, and not yet shown by enough vantage points.
    suspected: HashMap<Link, Timestamp>,
    /// For each prefix, when a route across the link was last seen. These are never learned.
    accused: HashMap<Link, HashMap<Prefix, Timestamp>>,
    accusations: usize,
}

/// From the origin outwards, each with the depth of its `to`. Sets and AS_TRANS hide who is meant.
fn links(path: &AsPath) -> impl Iterator<Item = (usize, Link)> {
    (1..).zip(path.hops().array_windows().rev()).filter_map(|(depth, pair)| match *pair {
        [Hop::As(to), Hop::As(from)] if to != from && to != Asn::TRANS && from != Asn::TRANS => {
            Some((depth, Link { from, to }))
        }
        _ => None,
    })
}

fn crosses(path: &AsPath, link: Link) -> bool {
    links(path).any(|(_, other)| other == link)
}

/// Who carries routes to one prefix across one link.
struct Support {
    link: Link,
    /// Other than the AS that claims the link.
    peer_ases: Vec<Asn>,
    since: Timestamp,
}

impl Forgeries {
    pub fn learning(&self, settings: &Topology) -> Learning {
        let state = match (settings.learn, self.ready_since.is_some()) {
            (false, _) => LearningState::Off,
            (true, false) => LearningState::Learning,
            (true, true) => LearningState::Ready,
        };
        let (links, links_refused) = (self.link_count(), self.learned.refused());
        let ready_since = self.ready_since;
        Learning { state, ready_since, links, links_needed: settings.min_links, links_refused }
    }

    fn link_count(&self) -> usize {
        self.learned.count().max(self.relationships.as_ref().map_or(0, |it| it.link_count()))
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

    /// The caller vouches that no table is half read.
    pub fn end_history(&mut self) {
        self.table_heard_at = Timestamp::EPOCH;
    }

    /// `may_judge` is false while a replay only builds up state.
    pub fn assess_readiness(&mut self, settings: &Topology, may_judge: bool, now: Timestamp) {
        let has_settled = self.table_heard_at == Timestamp::EPOCH
            || now.since(self.table_heard_at) >= TABLE_SETTLES;
        let is_ready = settings.learn
            && may_judge
            && self.link_count() >= settings.min_links
            && (self.ready_since.is_some() || has_settled);
        self.ready_since =
            is_ready.then(|| self.ready_since.filter(|&it| it > Timestamp::EPOCH).unwrap_or(now));
    }

    fn learn(&mut self, link: Link, time: Timestamp) {
        if !self.learned.refresh(link, time) && !self.is_accused(link) {
            self.learned.learn(link, time);
        }
    }

    fn is_accused(&self, link: Link) -> bool {
        self.accused.contains_key(&link) || self.accused.contains_key(&link.reversed())
    }

    /// Takes the path of a route outside the clients' space.
    pub fn hear_world(&mut self, path: &AsPath, source: Source, time: Timestamp, now: Timestamp) {
        if source == Source::Table {
            self.table_heard_at = now;
        }
        self.world_heard_at = self.world_heard_at.max(time.min(now));
        // Nearly every path has only known links, and need not be cleaned.
        let is_old = |pair: &[Hop; 2]| match *pair {
            [Hop::As(to), Hop::As(from)] => {
                to == from || self.learned.refresh(Link { from, to }, time)
            }
            _ => true,
        };
        if !path.hops().array_windows().all(is_old) {
            for (_, link) in links(&path.cleaned()) {
                if self.suspected.get(&link).is_none_or(|&since| now.since(since) >= PROBATION) {
                    self.learn(link, time);
                }
            }
        }
    }

    /// Learns from a route that the rules have nothing against, short of its suspect links.
    /// True if it completes the case against one, so that the prefix must be judged again.
    pub fn study(
        &mut self,
        (verdict, held): (&Verdict, &PathEntry),
        rib: &AdjRibIn,
        settings: &Topology,
        now: Timestamp,
    ) -> bool {
        let peer_asn = rib.vantage(held.vantage).peer_asn;
        if held.source == Source::Table {
            self.table_heard_at = now;
        }
        // A table does not say which of its links are new to the world, only which are new to us.
        let is_history = self.ready_since.is_none() || held.source == Source::Table;
        let mut suspects: Vec<Support> = Vec::new();
        for (depth, link) in links(&verdict.path) {
            if self.learned.refresh(link, held.time) {
                continue;
            }
            if self.accuses(verdict, link) {
                return false;
            }
            let is_own = link.to == peer_asn || depth + 1 == verdict.path.hops().len();
            if is_history || depth == 1 || self.is_known(link) || self.is_unremarkable(link) {
                // Nothing beyond a suspect link is taken on trust.
                if suspects.is_empty() {
                    self.learn(link, held.time);
                }
            } else if is_own {
                if self.own_links.len() < MAX_REMEMBERED {
                    self.own_links.entry(link).or_insert(now);
                }
            } else if verdict.rule.is_examined
                && !verdict.rule.client.vouches_for([link.from, link.to])
            {
                let support = support(link, (verdict.prefix, held), rib);
                if held.time.since(support.since) >= PROBATION && !self.is_accused(link) {
                    self.learn(link, held.time);
                } else {
                    if self.suspected.len() < MAX_REMEMBERED {
                        self.suspected.entry(link).or_insert(now);
                    }
                    suspects.push(support);
                }
            }
        }
        // A forger may copy a real tail that is new to us too, so the latest link is blamed. Of
        // those that came together, the forger wrote the one nearest to the origin.
        let Some(latest) = suspects.iter().map(|support| support.since).max() else { return false };
        let blamed = suspects.iter().find(|support| latest.since(support.since) <= CONVERGENCE);
        let proven = blamed.filter(|support| support.peer_ases.len() >= settings.min_peer_ases);
        proven.is_some_and(|support| self.accuse(verdict.prefix, support.link, now))
    }

    fn is_unremarkable(&self, link: Link) -> bool {
        let near = self.neighbor_count(link.from);
        // Its one neighbour is the hop before: we know of no way out of it to compare with.
        let is_uncharted = near <= 1;
        let large = (self.link_count() / LINKS_PER_PROVIDER_NEIGHBOR)
            .max(PROVIDER_NEIGHBORS)
            .max(PROVIDER_RATIO * near);
        is_uncharted || near <= SMALL_NETWORK_NEIGHBORS && self.neighbor_count(link.to) >= large
    }

    fn accuse(&mut self, prefix: Prefix, link: Link, now: Timestamp) -> bool {
        if self.accusations >= MAX_REMEMBERED {
            // Whatever is still carried is accused again when it is next announced.
            let mut room = MAX_REMEMBERED / 2;
            self.retain_accusations(|_, _, seen| {
                let is_kept = room > 0 && now.since(*seen) < CONVERGENCE;
                room -= usize::from(is_kept);
                is_kept
            });
        }
        let is_new = self.accused.entry(link).or_default().insert(prefix, now).is_none();
        self.accusations += usize::from(is_new);
        is_new
    }

    fn retain_accusations(&mut self, mut keep: impl FnMut(Link, Prefix, &mut Timestamp) -> bool) {
        self.accused.retain(|&link, prefixes| {
            prefixes.retain(|&prefix, seen| keep(link, prefix, seen));
            !prefixes.is_empty()
        });
        self.accusations = self.accused.values().map(|prefixes| prefixes.len()).sum();
    }

    /// Takes back what a stored incident rests on.
    pub fn recall(&mut self, prefix: Prefix, offence: Offence, path: &AsPath, now: Timestamp) {
        let path = path.cleaned();
        let mut inferred = links(&path).filter(|&(depth, _)| depth >= 2);
        let found = inferred.find(|&(depth, link)| forged_at(depth, link) == offence);
        if let Some((_, link)) = found.filter(|&(_, link)| !self.is_known(link)) {
            self.accuse(prefix, link, now);
        }
    }

    fn accuses(&self, verdict: &Verdict, link: Link) -> bool {
        self.accused.get(&link).is_some_and(|prefixes| prefixes.contains_key(&verdict.prefix))
            && !self.is_known(link)
            && !verdict.rule.client.vouches_for([link.from, link.to])
    }

    /// The link in this path that enough vantage points have shown.
    pub fn accused_link(&self, verdict: &Verdict) -> Option<(Offence, Link)> {
        if self.accused.is_empty() {
            return None;
        }
        let found =
            links(&verdict.path).find(|&(depth, link)| depth >= 2 && self.accuses(verdict, link));
        found.map(|(depth, link)| (forged_at(depth, link), link))
    }

    /// The link in this path that would be accused if enough vantage points showed it.
    pub fn suspect_link(&self, verdict: &Verdict) -> Option<(Offence, Link)> {
        let inner = 2..verdict.path.hops().len().saturating_sub(1);
        let found = links(&verdict.path).find(|&(depth, link)| {
            self.ready_since.is_some()
                && inner.contains(&depth)
                && !self.is_known(link)
                && !self.is_unremarkable(link)
                && !verdict.rule.client.vouches_for([link.from, link.to])
        });
        found.map(|(depth, link)| (forged_at(depth, link), link))
    }

    pub fn weigh(&self, link: Link, settings: &Topology) -> (Confidence, Vec<String>) {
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

    /// Ends probations and forgets. To be called about every hour.
    pub fn age(&mut self, rib: &AdjRibIn, settings: &Topology, now: Timestamp) {
        self.retain_accusations(|link, prefix, seen| {
            if rib.routes(prefix).any(|(_, _, route)| crosses(&route.path, link)) {
                *seen = now;
            }
            now.since(*seen) < ACCUSATION_MEMORY
        });
        self.suspected.retain(|_, since| now.since(*since) < PROBATION);
        let served = self.own_links.extract_if(|_, since| now.since(*since) >= OWN_LINK_PROBATION);
        for (link, since) in served.collect::<Vec<_>>() {
            self.learn(link, since);
        }
        if now.since(self.swept_at) >= SWEEP_INTERVAL {
            self.swept_at = now;
            // A stable route is never announced again.
            for prefix in rib.prefixes() {
                for (_, link) in rib.routes(prefix).flat_map(|(_, _, route)| links(&route.path)) {
                    self.learned.refresh(link, now);
                }
            }
            self.learned.forget_before(self.world_heard_at - settings.forget_after);
        }
    }
}

fn forged_at(depth: usize, link: Link) -> Offence {
    Offence::path(depth.try_into().unwrap_or(u8::MAX), link.to)
}

/// Counts `held` too, which is not in the rib yet.
fn support(link: Link, (prefix, held): (Prefix, &PathEntry), rib: &AdjRibIn) -> Support {
    let mut peer_ases = vec![rib.vantage(held.vantage).peer_asn];
    let mut since = held.time;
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
