//! The life of incidents: opened, spreading, quiet, ended.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldhash::HashMap;
use serde::Serialize;

use super::incident::{EndReason, Incident, IncidentId, IncidentKey, State};
use super::rib::{PathEntry, Vantage};
use super::rulebook::Rulebook;
use super::verdict::{Offence, Scope, Verdict};
use crate::route::{Asn, Prefix, Timestamp};

/// An incident escalates when a second vantage point confirms it, and at each fivefold spread.
const ESCALATION_LEVELS: [usize; 5] = [2, 10, 50, 250, 1250];
const MAX_FLOOD_OFFENDERS: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Opened,
    Escalated,
    /// The time for which an operator ignored it is over.
    Unignored,
    Ended,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    pub id: IncidentId,
    pub step: Step,
}

/// The summary of what a client's cap kept from becoming incidents.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Flood {
    pub client: String,
    pub since: Timestamp,
    pub announcements: u64,
    /// The first few.
    pub offenders: BTreeSet<Asn>,
    /// Which of the client's two loads reached the cap.
    #[serde(skip)]
    is_full: [bool; 2],
}

/// The load that a case adds to. The configuration bounds standing warnings, so no cap does.
fn load_index(offence: Offence) -> Option<usize> {
    (!offence.is_standing()).then_some(offence.kind.is_attack().into())
}

/// All that happened since the last call of `take_changes`.
#[derive(Debug, Default)]
pub struct Changes {
    pub events: Vec<Event>,
    /// Each incident that changed in any way, once, as it is now.
    pub incidents: Vec<Incident>,
}

/// An incident, or routes that would be one with more vantage points.
#[derive(Debug)]
struct Case {
    incident: Incident,
    threshold: usize,
    hold_down: Duration,
    /// Set while nobody carries the route.
    ending: Option<(Timestamp, EndReason)>,
    /// How many vantage points it had at the last event.
    reported_spread: usize,
    /// It has become more certain, or another client's, since the last event.
    is_news: bool,
}

impl Case {
    fn describe(&mut self, verdict: &Verdict, rulebook: &Rulebook) {
        self.is_news |= verdict.confidence > self.incident.confidence
            || verdict.rule.client.name != self.incident.client;
        self.incident.describe(verdict, rulebook);
    }

    fn is_opened(&self) -> bool {
        !self.incident.id.is_empty()
    }
}

#[derive(Debug, Default)]
pub(super) struct Tracker {
    pub now: Timestamp,
    /// Nothing opens while this is set.
    pub is_muted: bool,
    cases: HashMap<IncidentKey, Box<Case>>,
    keys: HashMap<IncidentId, IncidentKey>,
    /// Attacks and warnings count apart, so that a client's own mistakes cannot hide a hijack.
    loads: HashMap<String, [usize; 2]>,
    endings: BTreeSet<(Timestamp, IncidentKey)>,
    /// Outlives the incident, so that a flapping route stays ignored.
    ignored: HashMap<IncidentKey, Timestamp>,
    /// The prefixes that we announce, each with the attacks on it that this has masked.
    announced: HashMap<Prefix, BTreeSet<Offence>>,
    pub floods: BTreeMap<String, Flood>,
    opened: u64,
    changed: BTreeSet<IncidentKey>,
    changes: Changes,
}

impl Tracker {
    pub fn incidents(&self) -> impl Iterator<Item = &Incident> {
        self.cases.values().filter(|case| case.is_opened()).map(|case| &case.incident)
    }

    pub fn incident(&self, id: &str) -> Option<&Incident> {
        Some(&self.cases.get(self.keys.get(id)?)?.incident)
    }

    /// Marks the incident as changed.
    pub fn incident_mut(&mut self, id: &str) -> Option<&mut Incident> {
        let key = *self.keys.get(id)?;
        self.changed.insert(key);
        Some(&mut self.cases.get_mut(&key)?.incident)
    }

    fn load_of(&self, client: &str, index: usize) -> usize {
        self.loads.get(client).map_or(0, |loads| loads[index])
    }

    /// Ends the floods whose load has come down to `room`, and names their clients.
    pub fn take_relieved(&mut self, room: usize) -> Vec<String> {
        let is_relieved = |flood: &&Flood| {
            (0..2).any(|index| flood.is_full[index] && self.load_of(&flood.client, index) <= room)
        };
        let relieved = self.floods.values().filter(is_relieved);
        let clients: Vec<String> = relieved.map(|flood| flood.client.clone()).collect();
        for client in &clients {
            self.floods.remove(client);
        }
        clients
    }

    /// Counts a case in (`sign` is 1) or out (-1).
    fn count(&mut self, client: &str, offence: Offence, sign: isize) {
        let Some(index) = load_index(offence) else { return };
        let loads = self.loads.entry(client.to_owned()).or_default();
        loads[index] = loads[index].saturating_add_signed(sign);
        if *loads == [0, 0] {
            self.loads.remove(client);
        }
    }

    /// Counts an offending route towards its incident. False if the client's cap refuses it.
    pub fn carry(
        &mut self,
        (verdict, offence): (&Verdict, Offence),
        rulebook: &Rulebook,
        vantage: &Vantage,
        held: &PathEntry,
    ) -> bool {
        let key = (verdict.prefix, offence);
        let client = verdict.rule.client;
        if !self.cases.contains_key(&key) {
            // A flood of more-specifics must not hide a hijack of the configured prefix itself.
            let reserve = if verdict.scope() == Scope::Exact { 2 } else { 1 };
            let cap = rulebook.config().limits.incidents_per_client.saturating_mul(reserve);
            if let Some(index) = load_index(offence)
                && self.load_of(&client.name, index) >= cap
            {
                self.note_flood(&client.name, offence, index);
                return false;
            }
            let mut incident = Incident::new(verdict, offence, rulebook, held.time);
            incident.ignored_until = self.ignored.get(&key).copied();
            self.insert(incident, client.min_vantage_points, client.hold_down);
        }
        if let Some(case) = self.cases.get_mut(&key) {
            if verdict.confidence > case.incident.confidence {
                case.describe(verdict, rulebook);
            }
            case.incident.add_carrier(vantage, held, &verdict.path);
            case.incident.state = State::Open;
        }
        self.cancel_ending(key);
        self.review(key);
        true
    }

    fn insert(&mut self, incident: Incident, threshold: usize, hold_down: Duration) {
        self.count(&incident.client, incident.offence, 1);
        let reported_spread = incident.vantage_points;
        let case =
            Case { incident, threshold, hold_down, ending: None, reported_spread, is_news: false };
        self.cases.insert(case.incident.key(), Box::new(case));
    }

    /// Opens a warning that no route carries, or brings it up to date.
    pub fn raise_warning(&mut self, warning: Incident, hold_down: Duration) {
        let key = warning.key();
        match self.cases.get_mut(&key).map(|case| &mut case.incident) {
            Some(known) if known.evidence == warning.evidence => return,
            Some(known) => {
                (known.evidence, known.rpki) = (warning.evidence, warning.rpki);
                known.vantage_points = known.vantage_points.max(warning.vantage_points);
                known.last_seen = warning.last_seen;
            }
            None => {
                let ignored_until = self.ignored.get(&key).copied();
                self.insert(Incident { ignored_until, ..warning }, 0, hold_down);
            }
        }
        self.cancel_ending(key);
        self.review(key);
        self.schedule_ending(key, EndReason::Cleared);
    }

    pub fn clear_warning(&mut self, key: IncidentKey) {
        self.end(key, EndReason::Cleared);
    }

    pub fn has_case(&self, key: IncidentKey) -> bool {
        self.cases.contains_key(&key)
    }

    pub fn standing_warnings(&self) -> Vec<IncidentKey> {
        self.cases.keys().copied().filter(|(_, offence)| offence.is_standing()).collect()
    }

    fn note_flood(&mut self, client: &str, offence: Offence, index: usize) {
        let flood = self.floods.entry(client.to_owned()).or_insert_with(|| Flood {
            client: client.to_owned(),
            since: self.now,
            announcements: 0,
            offenders: BTreeSet::new(),
            is_full: [false; 2],
        });
        flood.is_full[index] = true;
        flood.announcements += 1;
        if flood.offenders.len() < MAX_FLOOD_OFFENDERS {
            flood.offenders.extend(offence.offender);
        }
    }

    /// Opens or escalates a case that has earned it.
    fn review(&mut self, key: IncidentKey) {
        let Some(case) = self.cases.get_mut(&key) else { return };
        let spread = case.incident.vantage_points;
        let step = if case.is_opened() {
            let crossed = case.reported_spread + 1..=spread;
            let has_spread = ESCALATION_LEVELS.iter().any(|level| crossed.contains(level));
            (has_spread || case.is_news).then_some(Step::Escalated)
        } else if case.incident.vantage_points_now >= case.threshold && !self.is_muted {
            self.opened += 1;
            case.incident.name(self.now, self.opened);
            self.keys.insert(case.incident.id.clone(), key);
            Some(Step::Opened)
        } else {
            return;
        };
        if let Some(step) = step {
            (case.reported_spread, case.is_news) = (spread, false);
            self.changes.events.push(Event { id: case.incident.id.clone(), step });
        }
        self.changed.insert(key);
    }

    pub fn review_all(&mut self) {
        let mut keys: Vec<IncidentKey> = self.cases.keys().copied().collect();
        keys.sort_unstable();
        for key in keys {
            self.review(key);
        }
    }

    pub fn release(
        &mut self,
        key: IncidentKey,
        vantage: &Vantage,
        held: &PathEntry,
        why: EndReason,
    ) {
        let Some(case) = self.cases.get_mut(&key) else { return };
        case.incident.remove_carrier(&vantage.point, held.path_id, held.time);
        if case.is_opened() {
            self.changed.insert(key);
        }
        self.schedule_ending(key, why);
    }

    /// Starts the hold-down if nobody carries the route. It runs on our clock, not the data's, so
    /// that a backfill cannot end an incident between two of its records.
    fn schedule_ending(&mut self, key: IncidentKey, why: EndReason) {
        let Some(case) = self.cases.get_mut(&key) else { return };
        if case.incident.vantage_points_now > 0 || case.ending.is_some() || key.1.is_standing() {
            return;
        }
        let can_hide = case.is_opened() && key.1.kind.is_attack() && !why.is_our_own();
        let masked = self.announced.get_mut(&key.0);
        if let Some(masked) = masked.filter(|_| can_hide) {
            masked.insert(key.1);
            case.incident.state = State::Masked;
        } else {
            case.incident.state = State::Open;
            let wait = if why.is_our_own() { Duration::ZERO } else { case.hold_down };
            case.ending = Some((self.now + wait, why));
            self.endings.insert((self.now + wait, key));
        }
    }

    fn cancel_ending(&mut self, key: IncidentKey) {
        if let Some((deadline, _)) = self.cases.get_mut(&key).and_then(|case| case.ending.take()) {
            self.endings.remove(&(deadline, key));
        }
    }

    /// Ends what has been quiet for long enough.
    pub fn end_overdue(&mut self) {
        while let Some(&(_, key)) = self.endings.first().filter(|(due, _)| *due <= self.now) {
            let ending = self.cases.get(&key).and_then(|case| case.ending);
            self.endings.pop_first();
            self.end(key, ending.map_or(EndReason::Withdrawn, |(_, why)| why));
        }
    }

    pub fn end(&mut self, key: IncidentKey, why: EndReason) {
        self.cancel_ending(key);
        let Some(case) = self.cases.remove(&key) else { return };
        self.count(&case.incident.client, key.1, -1);
        if case.is_opened() {
            let mut incident = case.incident;
            incident.ended_at = Some(incident.quiet_since().unwrap_or(self.now));
            (incident.state, incident.end_reason) = (State::Ended, Some(why));
            self.keys.remove(&incident.id);
            self.changed.remove(&key);
            self.changes.events.push(Event { id: incident.id.clone(), step: Step::Ended });
            self.changes.incidents.push(incident);
        }
    }

    /// Brings a case that goes on in line with new rules.
    pub fn redescribe(&mut self, key: IncidentKey, verdict: &Verdict, rulebook: &Rulebook) {
        let Some(case) = self.cases.get_mut(&key) else { return };
        let client = verdict.rule.client;
        (case.threshold, case.hold_down) = (client.min_vantage_points, client.hold_down);
        let before = case.incident.client.clone();
        case.describe(verdict, rulebook);
        self.count(&before, key.1, -1);
        self.count(&client.name, key.1, 1);
        self.review(key);
    }

    pub fn set_announced(&mut self, prefix: Prefix, is_announced: bool) {
        let keys: Vec<IncidentKey> = if is_announced {
            self.announced.entry(prefix).or_default();
            self.endings.iter().map(|&(_, key)| key).filter(|key| key.0 == prefix).collect()
        } else {
            let masked = self.announced.remove(&prefix).into_iter().flatten();
            masked.map(|offence| (prefix, offence)).collect()
        };
        for key in keys {
            let Some(case) = self.cases.get_mut(&key) else { continue };
            let why = case.ending.map_or(EndReason::Withdrawn, |(_, why)| why);
            if case.is_opened() {
                self.changed.insert(key);
                self.cancel_ending(key);
                self.schedule_ending(key, why);
            }
        }
    }

    pub fn ignore(&mut self, id: &str, until: Timestamp) {
        let Some(incident) = self.incident_mut(id) else { return };
        incident.ignored_until = Some(until);
        let key = incident.key();
        self.ignored.insert(key, until);
    }

    pub fn expire_ignores(&mut self) {
        let now = self.now;
        for (key, _) in self.ignored.extract_if(|_, until| *until <= now) {
            let Some(case) = self.cases.get_mut(&key) else { continue };
            case.incident.ignored_until = None;
            if case.is_opened() {
                self.changed.insert(key);
                self.changes
                    .events
                    .push(Event { id: case.incident.id.clone(), step: Step::Unignored });
            }
        }
    }

    /// Takes back a stored incident. An ended one only leaves its `ignored_until`.
    pub fn restore(&mut self, incident: Incident, rulebook: &Rulebook) {
        let key = incident.key();
        self.ignored.extend(incident.ignored_until.map(|until| (key, until)));
        if incident.state != State::Ended {
            let hold_down = rulebook.client(&incident.client).map(|client| client.hold_down);
            self.keys.insert(incident.id.clone(), key);
            self.insert(incident, 1, hold_down.unwrap_or_default());
            let why = if key.1.cause.is_some() { EndReason::Cleared } else { EndReason::Withdrawn };
            self.schedule_ending(key, why);
        }
    }

    pub fn has_events(&self) -> bool {
        !self.changes.events.is_empty()
    }

    pub fn has_changes(&self) -> bool {
        self.has_events() || !self.changed.is_empty()
    }

    pub fn take_changes(&mut self) -> Changes {
        let mut changes = std::mem::take(&mut self.changes);
        let changed = std::mem::take(&mut self.changed).into_iter();
        let cases = changed.filter_map(|key| self.cases.get(&key));
        changes.incidents.extend(cases.map(|case| case.incident.clone()));
        changes
    }
}
