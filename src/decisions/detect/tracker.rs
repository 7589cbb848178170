//! The life of incidents: opened, spreading, quiet, ended.

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;

use super::caps::Caps;
use super::cases::{Case, Cases};
use super::covering::Context;
use super::grace::Grace;
use super::groups::GroupChange;
use super::incident::{EndReason, Incident, IncidentId, IncidentKey, State, Witness};
use super::names::{Names, topic_of};
use super::partner::Grounds;
use super::reach::Gauge;
use super::rib::{AdjRibIn, PathEntry, Vantage};
use super::rulebook::Rulebook;
use super::silence::{Silence, Silences};
use super::verdict::{Kind, Offence, Scope, Verdict};
use crate::route::{Prefix, Timestamp};

/// An incident escalates when a second vantage point confirms it, and at each fivefold spread.
const ESCALATION_LEVELS: [usize; 5] = [2, 10, 50, 250, 1250];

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

/// All that happened since the last call of `take_changes`.
#[derive(Debug, Default)]
pub struct Changes {
    pub events: Vec<Event>,
    /// Each incident that changed in any way, once, as it is now.
    pub incidents: Vec<Incident>,
    /// Likewise each group. The engine fills it in.
    pub groups: Vec<GroupChange>,
}

#[derive(Debug, Default)]
pub(super) struct Tracker {
    pub now: Timestamp,
    /// Nothing opens while this is set.
    pub is_muted: bool,
    pub caps: Caps,
    pub names: Names,
    pub grace: Grace,
    cases: Cases,
    key_by_id: HashMap<IncidentId, IncidentKey>,
    endings: BTreeSet<(Timestamp, IncidentKey)>,
    pub silences: Silences,
    /// The ignored incidents, by the time until which they are.
    ignore_deadlines: BTreeSet<(Timestamp, IncidentKey)>,
    /// The prefixes that we announce. An attack on one of them is masked instead of ending.
    announced: BTreeSet<Prefix>,
    /// How many incidents have opened. It makes ids unique.
    serial: u64,
    changed: BTreeSet<IncidentKey>,
    changes: Changes,
}

impl Tracker {
    pub fn cases(&self) -> &Cases {
        &self.cases
    }

    pub fn incident(&self, id: &str) -> Option<&Incident> {
        let key = *self.key_by_id.get(id)?;
        Some(&self.cases.get(key)?.incident)
    }

    /// Marks the incident as changed.
    pub fn incident_mut(&mut self, id: &str) -> Option<&mut Incident> {
        let key = *self.key_by_id.get(id)?;
        self.changed.insert(key);
        Some(&mut self.cases.get_mut(key)?.incident)
    }

    /// Counts an offending route towards its incident. False if the client's cap refuses it.
    pub fn add_route(
        &mut self,
        verdict: &Verdict,
        offence: Offence,
        vantage: &Vantage,
        entry: &PathEntry,
        gauge: &Gauge,
    ) -> bool {
        let (key, rulebook) = ((verdict.prefix, offence), gauge.rulebook);
        let client = verdict.rule.client;
        let known = self.cases.get(key);
        // Which client a covering announcement concerns depends on whose routes are still there.
        let has_new_victim =
            |case: &Case| verdict.scope() == Scope::Covering && case.incident.client != client.name;
        if known.is_some_and(|case| case.is_description_stale || has_new_victim(case)) {
            self.describe(key, verdict, rulebook);
        } else if known.is_none() {
            // A flood of more-specifics must not hide a hijack of the configured prefix itself.
            let factor = if rulebook.is_configured(verdict.prefix) { 2 } else { 1 };
            let cap = rulebook.config().limits.incidents_per_client.saturating_mul(factor);
            if !self.caps.admit(&client.name, offence, cap, self.now) {
                return false;
            }
            let incident = Incident::new(verdict, offence, rulebook, entry.time);
            self.insert(Case::new(incident, client.min_vantage_points, client.hold_down));
            self.grace.note(key, self.now);
        }
        if let Some(case) = self.cases.get_mut(key) {
            if verdict.confidence > case.incident.confidence {
                case.describe(verdict, rulebook);
            }
            case.incident.add_witness(vantage, entry, &verdict.path);
            case.incident.state = State::Open;
            // A member's word must not stand in for the vantage points that the client asks for.
            let incident = &mut case.incident;
            if incident.is_hearsay()
                && incident.own_witnesses().count() >= client.min_vantage_points
            {
                incident.confirm(self.now);
                incident.describe(verdict, rulebook);
            }
            if case.incident.may_grow_worse() && !case.incident.is_hearsay() {
                let reach = gauge.measure(verdict, &case.incident);
                case.must_escalate |= case.incident.assess(verdict, &reach);
            }
        }
        self.cancel_ending(key);
        self.open_or_escalate(key);
        true
    }

    /// One path of a vantage point no longer counts towards the incident.
    pub fn remove_route(
        &mut self,
        key: IncidentKey,
        vantage: &Vantage,
        path_id: u32,
        time: Timestamp,
        reason: EndReason,
    ) {
        let Some(case) = self.cases.get_mut(key) else { return };
        case.incident.drop_path(&vantage.point, path_id, time);
        if case.is_opened() {
            self.changed.insert(key);
        }
        self.schedule_ending(key, reason);
    }

    /// Takes the vantage points that other nodes hear, and the gravest of their incidents that go on.
    pub fn merge(
        &mut self,
        key: IncidentKey,
        heard: Vec<Witness>,
        theirs: Option<&Incident>,
        rulebook: &Rulebook,
    ) {
        if let Some(theirs) = theirs.filter(|_| !self.cases.contains(key)) {
            let Some(client) = rulebook.client(&theirs.client) else { return };
            let cap = rulebook.config().limits.incidents_per_client.saturating_mul(2);
            if !self.caps.admit(&client.name, key.1, cap, self.now) {
                return;
            }
            let incident =
                Incident { id: IncidentId::default(), ..Incident::adopted(theirs, self.now) };
            self.insert(Case::new(incident, 0, client.hold_down));
        }
        let Some(case) = self.cases.get_mut(key).filter(|_| !key.1.is_standing()) else { return };
        let mut has_changed = case.incident.set_heard_elsewhere(heard, self.now);
        if let Some(theirs) = theirs {
            if !case.is_opened() {
                (case.reported_id, case.min_vantage_points) = (Some(theirs.id.clone()), 0);
                case.incident.group.clone_from(&theirs.group);
                self.grace.release(key);
                has_changed = true;
            }
            case.incident.confirm(self.now);
            case.must_escalate |= case.incident.escalate_to(theirs);
            has_changed |= case.must_escalate;
        }
        if has_changed {
            self.follow_witnesses(key);
        }
    }

    /// Takes the members of the mesh that carry the incident. `verdict` is ours on their route.
    pub fn testify(
        &mut self,
        key: IncidentKey,
        witnesses: Vec<Witness>,
        verdict: Option<&Verdict>,
        grounds: Option<&Grounds>,
        rulebook: &Rulebook,
    ) {
        // It would open as hearsay, though we have seen it ourselves.
        if self.grace.holds(key) {
            return;
        }
        if let Some(verdict) = verdict {
            let client = verdict.rule.client;
            match self.cases.get(key) {
                Some(case) if case.incident.client == client.name => {}
                Some(_) => self.describe(key, verdict, rulebook),
                None => {
                    let cap = rulebook.config().limits.incidents_per_client;
                    if !self.caps.admit(&client.name, key.1, cap, self.now) {
                        return;
                    }
                    let incident = Incident::new(verdict, key.1, rulebook, self.now);
                    self.insert(Case::new(incident, 0, client.hold_down));
                }
            }
        }
        let Some(case) = self.cases.get_mut(key) else { return };
        if !case.is_opened() && verdict.is_some() {
            case.min_vantage_points = 0;
            case.incident.mark_as_hearsay();
        }
        let has_changed = case.incident.set_partner_witnesses(witnesses, self.now);
        case.must_escalate |=
            grounds.is_some_and(|grounds| case.incident.rest_on(grounds, self.now));
        if has_changed || case.must_escalate {
            self.follow_witnesses(key);
        }
    }

    /// After witnesses have come or gone that are not in our RIB.
    fn follow_witnesses(&mut self, key: IncidentKey) {
        let Some(case) = self.cases.get_mut(key) else { return };
        if case.incident.vantage_points_now > 0 {
            case.incident.state = State::Open;
            self.cancel_ending(key);
        }
        self.open_or_escalate(key);
        self.schedule_ending(key, EndReason::Withdrawn);
    }

    fn insert(&mut self, case: Case) {
        self.caps.add_case(&case.incident.client, case.incident.offence);
        self.cases.insert(case);
    }

    /// Opens a warning that no route carries, or brings it up to date.
    pub fn raise_warning(&mut self, warning: Incident, hold_down: Duration) {
        let key = warning.key();
        match self.cases.get_mut(key).map(|case| &mut case.incident) {
            Some(known) if known.evidence == warning.evidence => return,
            Some(known) => {
                known.evidence = warning.evidence;
                known.rpki = warning.rpki;
                known.vantage_points = known.vantage_points.max(warning.vantage_points);
                known.last_seen = warning.last_seen;
            }
            None => self.insert(Case::new(warning, 0, hold_down)),
        }
        self.cancel_ending(key);
        self.open_or_escalate(key);
        self.schedule_ending(key, EndReason::Cleared);
    }

    pub fn clear_warning(&mut self, key: IncidentKey) {
        self.end(key, EndReason::Cleared);
    }

    /// Does neither unless the case has earned it.
    fn open_or_escalate(&mut self, key: IncidentKey) {
        let Some(case) = self.cases.get_mut(key) else { return };
        let spread = case.incident.vantage_points;
        let step = if case.is_opened() {
            let crossed = case.reported_spread + 1..=spread;
            let has_spread = ESCALATION_LEVELS.iter().any(|level| crossed.contains(level));
            (has_spread || case.must_escalate).then_some(Step::Escalated)
        } else if case.incident.vantage_points_now >= case.min_vantage_points
            && !self.is_muted
            && !self.grace.holds(key)
        {
            self.serial += 1;
            match case.reported_id.take().or_else(|| self.names.id(|| topic_of(key))) {
                Some(id) if !self.key_by_id.contains_key(&id) => case.incident.id = id,
                _ => case.incident.assign_id(self.now, self.serial),
            }
            self.key_by_id.insert(case.incident.id.clone(), key);
            Some(Step::Opened)
        } else {
            return;
        };
        if let Some(step) = step {
            case.reported_spread = spread;
            case.must_escalate = false;
            self.changes.events.push(Event { id: case.incident.id.clone(), step });
        }
        if step == Some(Step::Opened) {
            let silence = self.silences.covering(&case.incident, self.now, self.now);
            self.set_silence(key, silence);
        }
        self.changed.insert(key);
    }

    /// Opens the cases that no member's word has excused in time.
    pub fn end_grace(&mut self) {
        for key in self.grace.take_due(self.now) {
            self.open_or_escalate(key);
        }
    }

    /// Opens the cases that were held back.
    pub fn unmute(&mut self) {
        self.is_muted = false;
        for key in self.cases.keys().collect::<Vec<_>>() {
            self.open_or_escalate(key);
        }
    }

    /// Starts the hold-down if nobody carries the route. It runs on our clock, not the data's, so
    /// that a backfill cannot end an incident between two of its records.
    fn schedule_ending(&mut self, key: IncidentKey, reason: EndReason) {
        let (prefix, offence) = key;
        let Some(case) = self.cases.get_mut(key) else { return };
        if case.incident.vantage_points_now > 0 || case.ending.is_some() || offence.is_standing() {
            return;
        }
        let may_be_hidden =
            case.is_opened() && offence.kind.is_attack() && !reason.is_new_verdict();
        if may_be_hidden && self.announced.contains(&prefix) {
            case.incident.state = State::Masked;
            return;
        }
        case.incident.state = State::Open;
        let deadline = if reason.is_new_verdict() { self.now } else { self.now + case.hold_down };
        case.ending = Some((deadline, reason));
        self.endings.insert((deadline, key));
    }

    fn cancel_ending(&mut self, key: IncidentKey) {
        if let Some(case) = self.cases.get_mut(key)
            && let Some((deadline, _)) = case.ending.take()
        {
            self.endings.remove(&(deadline, key));
        }
    }

    /// Ends what has been quiet for long enough.
    pub fn end_overdue(&mut self) {
        while let Some(&(deadline, key)) = self.endings.first()
            && deadline <= self.now
        {
            self.endings.pop_first();
            let ending = self.cases.get(key).and_then(|case| case.ending);
            self.end(key, ending.map_or(EndReason::Withdrawn, |(_, reason)| reason));
        }
    }

    pub fn end(&mut self, key: IncidentKey, reason: EndReason) {
        self.cancel_ending(key);
        self.grace.release(key);
        let Some(case) = self.cases.remove(key) else { return };
        self.caps.remove_case(&case.incident.client, case.incident.offence);
        if !case.is_opened() {
            return;
        }
        let mut incident = case.incident;
        if let Some(until) = incident.ignored_until {
            self.ignore_deadlines.remove(&(until, key));
        }
        incident.ended_at = Some(incident.quiet_since().unwrap_or(self.now));
        incident.state = State::Ended;
        incident.end_reason = Some(reason);
        self.key_by_id.remove(&incident.id);
        self.names.end(|| topic_of(key), &incident.id, Some(reason));
        self.changed.remove(&key);
        self.changes.events.push(Event { id: incident.id.clone(), step: Step::Ended });
        self.changes.incidents.push(incident);
    }

    /// Brings a case that goes on in line with a new verdict, which may be for another client.
    pub fn redescribe(&mut self, key: IncidentKey, verdict: &Verdict, rulebook: &Rulebook) {
        self.describe(key, verdict, rulebook);
        self.open_or_escalate(key);
    }

    pub fn mark_description_stale(&mut self, key: IncidentKey) {
        if let Some(case) = self.cases.get_mut(key) {
            case.is_description_stale = true;
        }
    }

    fn describe(&mut self, key: IncidentKey, verdict: &Verdict, rulebook: &Rulebook) {
        let Some(case) = self.cases.get_mut(key) else { return };
        let client = verdict.rule.client;
        case.min_vantage_points = client.min_vantage_points;
        case.hold_down = client.hold_down;
        let has_new_client = case.incident.client != client.name;
        if has_new_client {
            self.caps.remove_case(&case.incident.client, case.incident.offence);
            self.caps.add_case(&client.name, case.incident.offence);
        }
        case.describe(verdict, rulebook);
        // The windows and groups of the client that it leaves do not silence the new one.
        if has_new_client && case.incident.ignored_until.is_some() {
            self.end_silence(key);
        }
    }

    /// Masks the attacks on the prefix that were about to end, or lets the masked ones end.
    pub fn set_announced(&mut self, prefix: Prefix, is_announced: bool) {
        if is_announced {
            self.announced.insert(prefix);
        } else if !self.announced.remove(&prefix) {
            return;
        }
        let mut affected = Vec::new();
        for case in self.cases.of_prefix(prefix).filter(|case| case.is_opened()) {
            match case.ending {
                Some((_, reason)) if is_announced => affected.push((case.incident.key(), reason)),
                None if !is_announced && case.incident.state == State::Masked => {
                    affected.push((case.incident.key(), EndReason::Withdrawn));
                }
                _ => {}
            }
        }
        for (key, reason) in affected {
            self.changed.insert(key);
            self.cancel_ending(key);
            self.schedule_ending(key, reason);
        }
    }

    /// For the sake of its group. An `until` of now lifts that.
    pub fn ignore(&mut self, id: &str, until: Timestamp) {
        let Some(incident) = self.incident(id) else { return };
        let of_group = incident.group.clone().map(|id| Silence { id, until });
        let own = self.own_silence(incident).filter(|own| own.until >= until);
        self.set_silence(incident.key(), own.or(of_group));
    }

    /// Ignores the incident with this key, and its returns. Gives the ignore that this replaces.
    pub fn ignore_routes(&mut self, key: IncidentKey, silence: Silence) -> Option<Silence> {
        self.set_silence(key, Some(silence.clone()));
        self.silences.ignores.insert(key, silence)
    }

    pub fn unignore_routes(&mut self, key: IncidentKey) {
        let Some(Silence { id, .. }) = self.silences.ignores.remove(&key) else { return };
        if self.cases.opened(key).is_some_and(|incident| incident.ignored_by == Some(id)) {
            self.end_silence(key);
        }
    }

    /// Ends what this group's ignore or this window does to open incidents.
    pub fn lift(&mut self, id: &str) {
        let is_lifted = |key: &IncidentKey| {
            self.cases.get(*key).is_some_and(|case| case.incident.ignored_by.as_deref() == Some(id))
        };
        let keys = self.ignore_deadlines.iter().map(|&(_, key)| key).filter(is_lifted);
        for key in Vec::from_iter(keys) {
            self.end_silence(key);
        }
    }

    pub fn expire_ignores(&mut self) {
        while let Some(&(deadline, key)) = self.ignore_deadlines.first()
            && deadline <= self.now
        {
            self.ignore_deadlines.pop_first();
            self.end_silence(key);
        }
    }

    /// What a covering route is judged by.
    pub fn context<'a, 'b>(&'b self, rulebook: &'a Rulebook, rib: &'b AdjRibIn) -> Context<'a, 'b> {
        Context { rulebook, rib, cases: &self.cases, silences: &self.silences, now: self.now }
    }

    fn own_silence(&self, incident: &Incident) -> Option<Silence> {
        self.silences.covering(incident, incident.first_seen.min(self.now), self.now)
    }

    /// The incident alarms again, unless another ignore or window covers it.
    fn end_silence(&mut self, key: IncidentKey) {
        let Some(Case { incident, .. }) = self.cases.get(key) else { return };
        let next = self.own_silence(incident);
        if next.is_none() && incident.ignored_until.is_some() {
            self.changes.events.push(Event { id: incident.id.clone(), step: Step::Unignored });
        }
        self.set_silence(key, next);
    }

    fn set_silence(&mut self, key: IncidentKey, silence: Option<Silence>) {
        let Some(case) = self.cases.get_mut(key).filter(|case| case.is_opened()) else { return };
        if let Some(until) = case.incident.ignored_until {
            self.ignore_deadlines.remove(&(until, key));
        }
        self.ignore_deadlines.extend(silence.as_ref().map(|silence| (silence.until, key)));
        case.incident.ignored_until = silence.as_ref().map(|silence| silence.until);
        case.incident.ignored_by = silence.map(|silence| silence.id);
        self.changed.insert(key);
    }

    /// Takes back a stored incident, unless it has ended.
    pub fn restore(&mut self, incident: Incident, rulebook: &Rulebook) {
        let key = incident.key();
        if incident.state == State::Ended {
            return;
        }
        let hold_down = rulebook.client(&incident.client).map(|client| client.hold_down);
        let is_about_the_rpki = incident.offence.kind == Kind::Rpki;
        let reason = if is_about_the_rpki { EndReason::Cleared } else { EndReason::Withdrawn };
        self.ignore_deadlines.extend(incident.ignored_until.map(|until| (until, key)));
        self.key_by_id.insert(incident.id.clone(), key);
        self.insert(Case::new(incident, 1, hold_down.unwrap_or_default()));
        self.schedule_ending(key, reason);
    }

    pub fn has_events(&self) -> bool {
        !self.changes.events.is_empty()
    }

    pub fn has_changes(&self) -> bool {
        self.has_events() || !self.changed.is_empty()
    }

    /// Visits the incidents that [`Tracker::take_changes`] will give, the ended ones first.
    pub fn visit_changed(&mut self, mut visit: impl FnMut(&mut Incident)) {
        self.changes.incidents.iter_mut().for_each(&mut visit);
        for &key in &self.changed {
            if let Some(case) = self.cases.get_mut(key) {
                visit(&mut case.incident);
            }
        }
    }

    pub fn take_changes(&mut self) -> Changes {
        let mut changes = std::mem::take(&mut self.changes);
        for key in std::mem::take(&mut self.changed) {
            changes.incidents.extend(self.cases.get(key).map(|case| case.incident.clone()));
        }
        changes
    }
}
