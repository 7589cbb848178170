//! Which of a feed's collectors and peers yield no route that we can use. It holds no clock.
//!
//! Malformed routes are held against their peer. What is passed over is held only against a whole
//! router or collector, since most have some peers that we rightly do not watch.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use crate::feed::outcomes::{Outcome, Sender};
use crate::route::{Defect, DefectCause, Timestamp, Usability, format_duration};

/// The subject of a defect that no collector can be named for.
pub const WHOLE_FEED: &str = "the feed";
const MAX_COLLECTORS: usize = 1024;
const MAX_PEERS: usize = 65_536;
const MAX_PEERS_LISTED: usize = 100;
/// Among a public collector's peers, one odd message says little.
const PUBLIC_FAILURES: u32 = 3;
/// Junk that names no sender may not have been a route at all.
const ANONYMOUS_FAILURES: u32 = 20;
/// A public peer may vanish without a word. Its defect is forgotten after so much silence.
const PUBLIC_MEMORY: Duration = Duration::from_secs(86_400);

/// How soon a route must come.
#[derive(Debug, Clone, Copy)]
pub enum Expectation {
    /// One is enough: a router may have nothing new to say.
    Once(Duration),
    Every(Duration),
}

/// Of a whole feed or collector. Failures that name their peer are not counted here.
#[derive(Default)]
struct Tally {
    usability: Usability,
    /// With the time from which the wait counts.
    expected: Option<(Expectation, Timestamp)>,
}

impl Tally {
    fn note_usable(&mut self, now: Timestamp) {
        self.usability.note_usable();
        self.expected.take_if(|(expectation, _)| matches!(expectation, Expectation::Once(_)));
        self.wait_from(now);
    }

    fn wait_from(&mut self, now: Timestamp) {
        if let Some((_, since)) = &mut self.expected {
            *since = now;
        }
    }

    fn overdue(&self, now: Timestamp) -> Option<Defect> {
        let (Expectation::Once(limit) | Expectation::Every(limit), since) = self.expected?;
        (now.since(since) >= limit).then(|| Defect {
            cause: DefectCause::NoRoutes,
            since: since + limit,
            reason: format!("it has sent no route for {}", format_duration(limit)),
        })
    }
}

#[derive(Default)]
struct Collector {
    tally: Tally,
    /// Each with the time of its latest announcement.
    peers: HashMap<IpAddr, (Usability, Timestamp)>,
    /// It holds again whenever the last peer that had routes goes down.
    expectation: Option<Expectation>,
}

#[derive(Default)]
pub struct Assessment {
    pub defects: BTreeMap<String, Defect>,
    /// Whether nothing in the feed is left that works.
    pub is_unusable: bool,
}

#[derive(Default)]
pub struct Health {
    /// The operator's own routers, as against public collectors.
    is_first_hand: bool,
    whole: Tally,
    collectors: HashMap<Arc<str>, Collector>,
    peer_count: usize,
    /// What the feed has found out by other means, by subject.
    declared: BTreeMap<String, Defect>,
}

impl Health {
    pub fn new(is_first_hand: bool) -> Health {
        Health { is_first_hand, ..Health::default() }
    }

    fn collector(&mut self, name: &str) -> Option<&mut Collector> {
        if !self.collectors.contains_key(name) && self.collectors.len() < MAX_COLLECTORS {
            self.collectors.insert(name.into(), Collector::default());
        }
        self.collectors.get_mut(name)
    }

    /// Takes a collector to work until it shows otherwise. A wait that is under way goes on.
    pub fn add_collector(&mut self, name: &str, expectation: Option<Expectation>, now: Timestamp) {
        if let Some(collector) = self.collector(name) {
            collector.expectation = expectation;
            let tally = &mut collector.tally;
            tally.expected = tally.expected.or(expectation.map(|it| (it, now)));
        }
    }

    pub fn remove_collectors(&mut self, is_gone: impl Fn(&str) -> bool) {
        self.collectors.retain(|name, _| !is_gone(name));
        self.peer_count = self.collectors.values().map(|it| it.peers.len()).sum();
    }

    pub fn expect(&mut self, expectation: Expectation, now: Timestamp) {
        self.whole.expected = Some((expectation, now));
    }

    /// No route could come while the feed was down.
    pub fn restart_waits(&mut self, now: Timestamp) {
        self.whole.wait_from(now);
        self.collectors.values_mut().for_each(|it| it.tally.wait_from(now));
    }

    pub fn declare(&mut self, subject: &str, found: Option<(DefectCause, String)>, now: Timestamp) {
        let known = self.declared.remove(subject);
        if let Some((cause, reason)) = found {
            let since = known.filter(|it| it.cause == cause).map_or(now, |it| it.since);
            self.declared.insert(subject.into(), Defect { cause, since, reason });
        }
    }

    pub fn note(&mut self, sender: &Sender, outcome: &Outcome, now: Timestamp) {
        if matches!(outcome, Outcome::Usable) {
            self.whole.note_usable(now);
        }
        let has_room = self.peer_count < MAX_PEERS;
        let Some(collector) = sender.collector.as_ref().and_then(|name| self.collector(name))
        else {
            if let Outcome::Failed(cause, detail) = outcome {
                self.whole.usability.note_failure(*cause, detail, now);
            }
            return;
        };
        let peers_before = collector.peers.len();
        let peer = sender.peer.filter(|peer| has_room || collector.peers.contains_key(peer));
        match (outcome, peer) {
            (Outcome::Usable, _) => {
                collector.tally.note_usable(now);
                if let Some(peer) = peer {
                    collector.heard(peer, now).note_usable();
                }
            }
            (Outcome::Failed(cause @ DefectCause::Malformed, detail), Some(peer)) => {
                collector.heard(peer, now).note_failure(*cause, detail, now);
            }
            (Outcome::Failed(cause, detail), _) => {
                collector.tally.usability.note_failure(*cause, detail, now);
            }
            (Outcome::PeerDown, _) => collector.lose(peer, now),
        }
        let peers_after = collector.peers.len();
        self.peer_count = self.peer_count + peers_after - peers_before;
    }

    /// While the feed is not connected, it is no news that routes are overdue.
    pub fn assess(&self, is_connected: bool, now: Timestamp) -> Assessment {
        let needed = if self.is_first_hand { 1 } else { PUBLIC_FAILURES };
        let overdue = |tally: &Tally| tally.overdue(now).filter(|_| is_connected);
        let (mut defects, mut is_any_working) = (self.declared.clone(), false);
        for (name, Collector { tally, peers, .. }) in &self.collectors {
            let (mut has_faulty_peer, mut has_usable_peer) = (false, false);
            for (peer, (usability, heard)) in peers {
                let is_current = self.is_first_hand || now.since(*heard) < PUBLIC_MEMORY;
                let Some(defect) = usability.defect(needed).filter(|_| is_current) else {
                    has_usable_peer |= usability.has_been_usable;
                    continue;
                };
                has_faulty_peer = true;
                if defects.len() < MAX_PEERS_LISTED {
                    defects.insert(format!("{peer} at {name}"), defect.clone());
                }
            }
            let is_explained = has_faulty_peer && !has_usable_peer;
            let own = tally.usability.defect(needed).cloned();
            if let Some(defect) = own.or_else(|| overdue(tally).filter(|_| !is_explained)) {
                defects.insert(name.to_string(), defect);
            }
            is_any_working |= !is_explained && !defects.contains_key(&**name);
        }
        let own = self.whole.usability.defect(ANONYMOUS_FAILURES).cloned();
        let is_explained = !defects.is_empty() && !is_any_working;
        let has_other_cause =
            is_explained && defects.values().any(|it| it.cause != DefectCause::NoRoutes);
        if let Some(defect) = own.or_else(|| overdue(&self.whole).filter(|_| !has_other_cause)) {
            defects.insert(WHOLE_FEED.into(), defect);
        }
        Assessment { is_unusable: is_explained || defects.contains_key(WHOLE_FEED), defects }
    }
}

impl Collector {
    fn lose(&mut self, peer: Option<IpAddr>, now: Timestamp) {
        let lost = peer.and_then(|peer| self.peers.remove(&peer));
        let has_routes = |(usability, _): &(Usability, Timestamp)| usability.has_been_usable;
        if lost.as_ref().is_some_and(has_routes) && !self.peers.values().any(has_routes) {
            self.tally =
                Tally { expected: self.expectation.map(|it| (it, now)), ..Tally::default() };
        }
    }

    fn heard(&mut self, peer: IpAddr, now: Timestamp) -> &mut Usability {
        let (usability, heard) = self.peers.entry(peer).or_default();
        *heard = now;
        usability
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::at;

    const MINUTE: Duration = Duration::from_secs(60);

    fn note(health: &mut Health, collector: &str, peer: u8, outcome: Outcome) {
        let sender =
            Sender { collector: Some(collector.into()), peer: Some([192, 0, 2, peer].into()) };
        health.note(&sender, &outcome, at(0));
    }

    fn failed(cause: DefectCause) -> Outcome {
        Outcome::Failed(cause, "why".into())
    }

    /// Each defect's subject and cause, after `DOWN` if nothing works.
    fn verdict(health: &Health, second: i64) -> String {
        let Assessment { defects, is_unusable } = health.assess(true, at(second));
        let named = defects.iter().map(|(subject, it)| format!("{subject} {}", it.cause.name()));
        crate::text::list(is_unusable.then(|| "DOWN".to_owned()).into_iter().chain(named))
    }

    #[test]
    fn a_faulty_peer_is_named_beside_sound_ones_until_it_goes() {
        let health = &mut Health::new(true);
        health.add_collector("r1", Some(Expectation::Once(MINUTE)), at(0));
        note(health, "r1", 2, failed(DefectCause::Malformed));
        assert_eq!(verdict(health, 100), "DOWN, 192.0.2.2 at r1 malformed");
        note(health, "r1", 3, Outcome::Usable);
        assert_eq!(verdict(health, 1_000_000), "192.0.2.2 at r1 malformed");
        note(health, "r1", 2, Outcome::PeerDown);
        assert_eq!((&*verdict(health, 100), health.peer_count), ("", 1));
    }

    #[test]
    fn what_is_passed_over_counts_only_where_nothing_else_comes() {
        let health = &mut Health::new(true);
        note(health, "r1", 2, failed(DefectCause::PassedOver));
        note(health, "r2", 2, Outcome::Usable);
        note(health, "r2", 3, failed(DefectCause::PassedOver));
        assert_eq!(verdict(health, 0), "r1 passed_over");
        health.remove_collectors(|name| name == "r2");
        assert_eq!(verdict(health, 0), "DOWN, r1 passed_over");
    }

    #[test]
    fn a_public_peer_is_allowed_an_odd_message_and_is_forgotten_in_time() {
        let health = &mut Health::new(false);
        for expected in ["", "", "DOWN, 192.0.2.2 at rrc00 malformed"] {
            note(health, "rrc00", 2, failed(DefectCause::Malformed));
            assert_eq!(verdict(health, 0), expected);
        }
        assert_eq!(verdict(health, 86_400), "");
    }

    #[test]
    fn routes_are_overdue_only_where_they_are_expected() {
        let health = &mut Health::new(false);
        health.add_collector("quiet", None, at(0));
        health.add_collector("once", Some(Expectation::Once(MINUTE)), at(0));
        health.add_collector("every", Some(Expectation::Every(MINUTE)), at(0));
        assert_eq!(verdict(health, 59), "");
        assert_eq!(verdict(health, 60), "every no_routes, once no_routes");
        assert!(health.assess(false, at(60)).defects.is_empty());
        note(health, "once", 2, Outcome::Usable);
        note(health, "every", 2, Outcome::Usable);
        health.expect(Expectation::Every(2 * MINUTE), at(0));
        assert_eq!(verdict(health, 120), "DOWN, every no_routes, the feed no_routes");
        health.restart_waits(at(120));
        assert_eq!(verdict(health, 179), "");
    }

    #[test]
    fn a_router_that_has_lost_every_peer_must_show_a_route_again() {
        let health = &mut Health::new(true);
        health.add_collector("r1", Some(Expectation::Once(MINUTE)), at(0));
        note(health, "r1", 2, Outcome::Usable);
        note(health, "r1", 3, Outcome::Usable);
        note(health, "r1", 2, Outcome::PeerDown);
        assert_eq!(verdict(health, 60), "");
        note(health, "r1", 3, Outcome::PeerDown);
        assert_eq!([59, 60].map(|it| verdict(health, it)), ["", "DOWN, r1 no_routes"]);
        note(health, "r1", 2, Outcome::Usable);
        assert_eq!(verdict(health, 60), "");
    }
}
