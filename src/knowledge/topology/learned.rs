//! The AS links that paths have shown, with when each was last seen.

use foldhash::HashMap;

use crate::route::{Asn, Timestamp};

/// Several times the links of today's Internet, in about 100 MB.
const MAX_LINKS: usize = 3_000_000;

/// Two ASes next to each other in a path: `from` passed the route to `to`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Link {
    pub from: Asn,
    pub to: Asn,
}

impl Link {
    pub fn reversed(self) -> Link {
        Link { from: self.to, to: self.from }
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Degree {
    neighbors: u32,
    /// The neighbours whose routes it has passed on.
    senders: u32,
    /// The neighbours to which it has passed routes.
    receivers: u32,
}

#[derive(Debug, Default)]
pub struct LearnedLinks {
    last_seen: HashMap<Link, Timestamp>,
    degrees: HashMap<Asn, Degree>,
    /// Counting both directions as one.
    count: usize,
    refused: u64,
}

impl LearnedLinks {
    pub fn count(&self) -> usize {
        self.count
    }

    /// How often a link went unlearned for lack of room.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    /// In either direction: a session carries routes both ways.
    pub fn contains(&self, link: Link) -> bool {
        self.has_seen(link) || self.has_seen(link.reversed())
    }

    /// In this direction.
    pub fn has_seen(&self, link: Link) -> bool {
        self.last_seen.contains_key(&link)
    }

    pub fn neighbor_count(&self, asn: Asn) -> usize {
        self.degrees.get(&asn).map_or(0, |degree| degree.neighbors as usize)
    }

    /// Whether it has taken routes from one neighbour, and given routes to another. Showing them to a
    /// collector is no transit.
    pub fn has_given_transit(&self, asn: Asn) -> bool {
        let is_between = |it: &Degree| it.senders > 0 && it.receivers > 0 && it.neighbors > 1;
        self.degrees.get(&asn).is_some_and(is_between)
    }

    /// Notes that a known link was seen again. False if this direction of it is not known.
    #[inline]
    pub fn refresh(&mut self, link: Link, time: Timestamp) -> bool {
        let Some(seen) = self.last_seen.get_mut(&link) else { return false };
        *seen = time.max(*seen);
        true
    }

    pub fn learn(&mut self, link: Link, time: Timestamp) {
        if self.refresh(link, time) {
            return;
        }
        if self.last_seen.len() >= MAX_LINKS {
            self.refused += 1;
            return;
        }
        if !self.contains(link) {
            self.count += 1;
            for asn in [link.from, link.to] {
                self.degrees.entry(asn).or_default().neighbors += 1;
            }
        }
        self.degrees.entry(link.to).or_default().senders += 1;
        self.degrees.entry(link.from).or_default().receivers += 1;
        self.last_seen.insert(link, time);
    }

    pub fn forget_before(&mut self, horizon: Timestamp) {
        let unused = self.iter().filter(|&(_, seen)| seen < horizon);
        for (link, _) in unused.collect::<Vec<_>>() {
            self.forget(link);
        }
    }

    fn forget(&mut self, link: Link) {
        self.last_seen.remove(&link);
        self.degrees.entry(link.to).or_default().senders -= 1;
        self.degrees.entry(link.from).or_default().receivers -= 1;
        if self.contains(link) {
            return;
        }
        self.count -= 1;
        for asn in [link.from, link.to] {
            let degree = self.degrees.entry(asn).or_default();
            degree.neighbors -= 1;
            if degree.neighbors == 0 {
                self.degrees.remove(&asn);
            }
        }
    }

    /// In no order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Link, Timestamp)> {
        self.last_seen.iter().map(|(&link, &seen)| (link, seen))
    }
}

impl FromIterator<(Link, Timestamp)> for LearnedLinks {
    fn from_iter<I: IntoIterator<Item = (Link, Timestamp)>>(links: I) -> Self {
        let mut learned = LearnedLinks::default();
        for (link, seen) in links {
            learned.learn(link, seen);
        }
        learned
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::at;

    #[test]
    fn a_link_counts_once_and_is_forgotten_with_all_that_it_implied() {
        let link = |from, to| Link { from: Asn(from), to: Asn(to) };
        let seen = [(link(1, 2), 9), (link(1, 2), 0), (link(2, 1), 0), (link(2, 3), 0)];
        let mut links: LearnedLinks = seen.into_iter().map(|(it, time)| (it, at(time))).collect();
        assert_eq!((links.count(), links.neighbor_count(Asn(2))), (2, 2));
        assert_eq!([1, 2, 3].map(|asn| links.has_given_transit(Asn(asn))), [false, true, false]);
        links.forget_before(at(5));
        assert_eq!((links.count(), links.neighbor_count(Asn(2))), (1, 1));
        assert!(links.contains(link(2, 1)) && !links.contains(link(2, 3)));
        assert!(!links.has_given_transit(Asn(2)));
    }
}
