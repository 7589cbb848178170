//! Detours: within minutes, many vantage points move to paths through an AS that carried none of the
//! client's routes. That shows a leak without any knowledge of who is whose customer.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::forgery::Forgeries;
use super::rib::{AdjRibIn, PathEntry};
use super::verdict::{Cause, Confidence, Offence, Verdict};
use super::withdrawn::Withdrawn;
use crate::route::{AsPath, Asn, Prefix, Timestamp};
use crate::text::{count, list};

/// Moves that lie further apart than this are not one event.
const WINDOW: Duration = Duration::from_secs(600);
/// An AS is new only beside routes that are at least this old. Else a table is still loading.
const BASELINE_AGE: Duration = Duration::from_secs(60);
/// A detour that lasts this long is the new way.
const MEMORY: Duration = Duration::from_secs(24 * 3600);
/// Ordinary changes of transit move a handful of peer ASes, so a detour takes this many times more.
const MANY: usize = 2;
const MAX_RECORDS: usize = 100_000;

/// The peer ASes that have moved to paths through one AS.
#[derive(Debug)]
struct Record {
    since: Timestamp,
    peer_ases: BTreeSet<Asn>,
    /// Whether the AS carried none of the client's routes before.
    is_newcomer: bool,
    is_accused: bool,
}

impl Record {
    fn new(since: Timestamp, is_newcomer: bool) -> Record {
        Record { since, peer_ases: BTreeSet::new(), is_newcomer, is_accused: false }
    }

    fn is_current(&self, now: Timestamp) -> bool {
        now.since(self.since) < if self.is_accused { MEMORY } else { WINDOW }
    }
}

/// One vantage point's change from one path to another.
pub(super) struct Move<'a> {
    pub verdict: &'a Verdict<'a>,
    pub from: &'a AsPath,
    pub peer_asn: Asn,
    pub time: Timestamp,
}

#[derive(Debug, Default)]
pub(super) struct Moves {
    records: BTreeMap<(Prefix, Asn), Record>,
    has_accused: bool,
}

impl Moves {
    pub fn drawn(&self, prefix: Prefix, asn: Asn) -> usize {
        self.records.get(&(prefix, asn)).map_or(0, |record| record.peer_ases.len())
    }

    /// A vantage point has moved to a path that is already known to be a leak by `leaker`.
    pub fn note_leak(&mut self, leaker: Asn, step: &Move) {
        if step.from.asns().any(|asn| asn == leaker) {
            return;
        }
        let key = (step.verdict.prefix, leaker);
        if !self.is_current(key, step.time) {
            self.begin(key, Record::new(step.time, false));
        }
        if let Some(record) = self.records.get_mut(&key) {
            record.peer_ases.insert(step.peer_asn);
            // A known leak is one event for as long as it keeps spreading.
            if !record.is_newcomer {
                record.since = step.time;
            }
        }
    }

    /// Takes a move to an allowed path that is not in the RIB yet. True if that makes a detour, so
    /// that the prefix must be judged again.
    pub fn note(&mut self, step: &Move, rib: &AdjRibIn, withdrawn: &Withdrawn) -> bool {
        let Verdict { prefix, rule, .. } = *step.verdict;
        // A reserved number is no network, and must not take the blame for the AS that wrote it.
        let is_on_the_way = |&asn: &Asn| {
            asn != step.peer_asn && !asn.is_reserved() && step.from.asns().all(|it| it != asn)
        };
        let is_used = |asn: Asn| {
            let just_left = || withdrawn.entries(prefix, step.time).filter(|it| it.crosses(asn));
            let is_usual = |other| rib.crossing(other, asn).any(PathEntry::is_blameless);
            // The usual prefixes come first: they are few, and so stay in the processor's cache.
            rib.usual_prefixes(rule.client, prefix).any(is_usual)
                || rib.crossing(prefix, asn).any(PathEntry::has_sound_route)
                || just_left().any(PathEntry::has_sound_route)
        };
        let has_baseline = || {
            let routes = rib.prefixes_covering(prefix).flat_map(|it| rib.routes(it));
            let carried = routes.map(|(_, entry, _)| entry);
            let mut entries = carried.chain(withdrawn.entries(prefix, step.time));
            entries.any(|entry| step.time.since(entry.time) >= BASELINE_AGE)
        };
        // A backup provider that comes to life brings new ASes too, and is the client's own doing.
        let has_usual_neighbor = || step.verdict.neighbor().is_some_and(is_used);

        let needed = rib.audience.widespread(prefix.family());
        let many = (MANY * needed).min(rib.audience.size(prefix.family())).max(needed);
        let mut has_accused = false;
        for asn in step.verdict.beyond_the_neighbor().filter(is_on_the_way) {
            let key = (prefix, asn);
            if !self.is_current(key, step.time) {
                if is_used(asn) || !has_baseline() || !has_usual_neighbor() {
                    continue;
                }
                self.begin(key, Record::new(step.time, true));
            }
            let Some(record) = self.records.get_mut(&key) else { continue };
            record.peer_ases.insert(step.peer_asn);
            if record.is_newcomer && !record.is_accused && record.peer_ases.len() >= many {
                record.is_accused = true;
                has_accused = true;
            }
        }
        self.has_accused |= has_accused;
        has_accused
    }

    fn is_current(&self, key: (Prefix, Asn), now: Timestamp) -> bool {
        self.records.get(&key).is_some_and(|record| record.is_current(now))
    }

    fn begin(&mut self, key: (Prefix, Asn), record: Record) {
        self.records.remove(&key);
        if self.records.len() < MAX_RECORDS {
            self.records.insert(key, record);
        }
    }

    /// Blames the accused AS that is nearest to the client, if the path has one.
    pub fn examine(&self, verdict: &mut Verdict, links: &Forgeries) {
        if !self.has_accused {
            return;
        }
        let record = |asn: Asn| self.records.get(&(verdict.prefix, asn));
        let mut ases = verdict.beyond_the_neighbor();
        let accused = ases.find(|&asn| record(asn).is_some_and(|record| record.is_accused));
        drop(ases);
        let Some(leaker) = accused.filter(|&asn| !verdict.rule.client.excuses(asn)) else { return };
        let is_suspect = |&asn: &Asn| asn != leaker && record(asn).is_some_and(|it| it.is_newcomer);
        let suspects: Vec<Asn> = verdict.beyond_the_neighbor().filter(is_suspect).collect();
        let mut reasons = vec![format!(
            "Within minutes, {} or more moved to paths through {leaker}, which had carried none of \
             the client's routes.",
            count(self.drawn(verdict.prefix, leaker).max(2), "peer AS")
        )];
        if !suspects.is_empty() {
            reasons.push(format!("The leaker may also be another new AS: {}.", list(&suspects)));
        }
        let offence = Offence { cause: Some(Cause::Detour), ..Offence::leak(leaker) };
        let mut confidence = Confidence::Low;
        if links.is_valley(&verdict.path, leaker) {
            reasons.push(format!("{leaker} stands between two much larger networks."));
            confidence = Confidence::Medium;
        }
        verdict.infer(offence, confidence, reasons);
        verdict.suspects = suspects;
    }

    /// Takes back what a stored incident rests on.
    pub fn restore(&mut self, prefix: Prefix, leaker: Asn, suspects: &[Asn], since: Timestamp) {
        for &asn in suspects {
            self.records.insert((prefix, asn), Record::new(since, true));
        }
        self.records
            .insert((prefix, leaker), Record { is_accused: true, ..Record::new(since, true) });
        self.has_accused = true;
    }

    /// Forgets old moves. Returns the prefixes whose detour has become the usual way.
    pub fn expire(&mut self, now: Timestamp) -> Vec<Prefix> {
        let expired = self.records.extract_if(.., |_, record| !record.is_current(now));
        let accused = expired.filter(|(_, record)| record.is_accused);
        let prefixes = accused.map(|((prefix, _), _)| prefix).collect();
        self.has_accused = self.records.values().any(|record| record.is_accused);
        prefixes
    }
}
