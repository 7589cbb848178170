//! Gathers incidents into groups. An incident joins the group of the first of these that it has:
//! its own earlier self, its cause, a hijack of the same prefix, or hijacks through the same AS.
//! Otherwise it founds one.

mod clue;
mod entry;
mod restore;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldhash::HashMap;

pub use entry::GroupChange;

use self::clue::{Clue, Signature, upstream_of};
use self::entry::{Entry, Member};
use super::group::{Group, GroupId};
use super::incident::{Acknowledgement, EndReason, Incident, IncidentId};
use super::names::{Names, topic_of_group};
use super::rulebook::Rulebook;
use super::verdict::{Kind, Offence};
use crate::route::{Asn, Severity, Timestamp};
use crate::text::id_from;

/// An incident that has ended stays in its group for this many of its client's hold-downs.
const LINGER_HOLD_DOWNS: u32 = 6;
/// A critical group has paged already, so it would hide what joins it. Once it has not spread for
/// this long, whatever is new is another event.
const SPREAD_WINDOW: Duration = Duration::from_secs(3600);
/// How often an ended incident that an ignore keeps in its group is looked at again.
const IGNORED_RECHECK: Duration = Duration::from_secs(600);
const AN_INSTANT: Duration = Duration::from_micros(1);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Linger(IncidentId),
    Ignore(GroupId),
}

#[derive(Debug, Default)]
pub(super) struct Groups {
    pub names: Names,
    entries: BTreeMap<GroupId, Entry>,
    members: HashMap<IncidentId, Member>,
    /// The latest member with each signature.
    latest: HashMap<Signature, IncidentId>,
    /// The group to which each client's clue leads, and when that last spread by it.
    clues: HashMap<(String, Clue), (GroupId, Timestamp)>,
    /// How many clues were left when the useless ones were last removed.
    clues_kept: usize,
    timers: BTreeSet<(Timestamp, Timer)>,
    /// How many groups have opened. It makes ids unique.
    serial: u64,
    changed: BTreeSet<GroupId>,
    /// Incidents that the tracker is yet to ignore until a time, which is now to lift an ignore.
    ignores: Vec<(IncidentId, Timestamp)>,
}

/// Placing incidents.
impl Groups {
    /// Takes an incident that has changed, and sets its `group`.
    pub fn place(&mut self, incident: &mut Incident, rulebook: &Rulebook, now: Timestamp) {
        // In a recording, an incident placed a moment ago may have ended long before this one.
        self.expire(now - AN_INSTANT);
        let before = self.remove_member(&incident.id);
        let changed_at = before.as_ref().map_or(now, |member| member.changed_at);
        let signature = Signature::of(incident);
        let id = self.choose(incident, before.as_ref(), now);
        let has_joined = before.as_ref().is_none_or(|member| member.group != id);
        if let Some(member) = before.as_ref().filter(|_| has_joined) {
            self.leave(incident, &member.group, now);
        }
        let has_spread = match &before {
            Some(member) => member.signature != signature || member.severity < incident.severity,
            None => self.earlier_self(incident).is_none_or(|it| it.severity < incident.severity),
        };
        if has_spread {
            self.leave_clues(incident, &id, now);
        }
        if let Some(member) = before.filter(|member| member.signature != signature) {
            self.forget_signature(&incident.id, member.signature);
        }
        self.apply_ignore(incident, &id, has_joined, now);

        if let Some(Entry { group, .. }) = self.entries.get_mut(&id) {
            group.incidents += usize::from(has_joined);
            group.absorb(incident);
        }
        incident.group = Some(id.clone());
        let member = Member::of(incident, id, now);
        self.admit(&incident.id, member, lingers_until(incident, changed_at, rulebook, now));
    }

    /// The incident's group, which is opened if need be. `before` is its place so far.
    fn choose(&mut self, incident: &Incident, before: Option<&Member>, now: Timestamp) -> GroupId {
        // Another node has placed it already.
        if before.is_none()
            && let Some(id) = incident.group.clone().filter(|id| self.may_join(incident, id))
        {
            let open = || Entry::new(Group::new(id.clone(), incident, now), true);
            self.entries.entry(id.clone()).or_insert_with(open);
            return id;
        }
        let kept = before.filter(|member| self.still_belongs(incident, member));
        let mut id = kept.map(|it| it.group.clone()).or_else(|| self.find(incident, now));
        let turns_critical = incident.severity == Severity::Critical
            && incident.ignored_until.is_none()
            && before.is_none_or(|member| member.severity < Severity::Critical);
        if turns_critical && id.as_ref().is_none_or(|id| self.would_page(id)) {
            id = self.paged_for(incident, now).or(id);
        }
        id.unwrap_or_else(|| self.found(incident, now))
    }

    fn may_join(&self, incident: &Incident, id: &str) -> bool {
        match self.get(id) {
            Some(group) => group.client == incident.client,
            None => self.find(incident, incident.last_seen).is_none(),
        }
    }

    fn still_belongs(&self, incident: &Incident, member: &Member) -> bool {
        self.get(&member.group).is_some_and(|group| group.client == incident.client)
            && member.signature == Signature::of(incident)
    }

    fn earlier_self(&self, incident: &Incident) -> Option<&Member> {
        let member = self.members.get(self.latest.get(&Signature::of(incident))?)?;
        self.still_belongs(incident, member).then_some(member)
    }

    fn find(&self, incident: &Incident, now: Timestamp) -> Option<GroupId> {
        if let Some(member) = self.earlier_self(incident) {
            return Some(member.group.clone());
        }
        let follow = |clue| self.follow(clue, incident, now);
        // Nobody has chosen to ignore an offender that was not known then.
        let is_heeded = |group: &&Group| group.ignored_until.is_none();
        let group = follow(Clue::cause_of(incident))
            .or_else(|| self.group_awaiting_offender(incident).filter(is_heeded))
            .or_else(|| follow(Clue::target_of(incident)?).filter(is_heeded))
            .or_else(|| follow(Clue::Inventor(upstream_of(incident)?)).filter(is_heeded));
        group.map(|group| group.id.clone())
    }

    fn follow(&self, clue: Clue, incident: &Incident, now: Timestamp) -> Option<&Group> {
        let (id, spread_at) = self.clues.get(&(incident.client.clone(), clue))?;
        let group = &self.entries.get(id).filter(|entry| !entry.members.is_empty())?.group;
        let is_spreading = now.since(*spread_at) < SPREAD_WINDOW;
        (is_spreading || group.severity < Severity::Critical).then_some(group)
    }

    /// Whether a critical incident would make the group page.
    fn would_page(&self, id: &str) -> bool {
        self.entries.get(id).is_some_and(|it| it.group.ignored_until.is_none() && !it.has_paged())
    }

    /// A group whose page stands for this critical incident too.
    fn paged_for(&self, incident: &Incident, now: Timestamp) -> Option<GroupId> {
        let clues = [Clue::target_of(incident), upstream_of(incident).map(Clue::Inventor)];
        let mut ids =
            clues.into_iter().filter_map(|clue| Some(&self.follow(clue?, incident, now)?.id));
        ids.find(|&id| self.entries.get(id).is_some_and(Entry::has_paged)).cloned()
    }

    /// The incident's own group, if that has paged before anybody was known to be to blame.
    fn group_awaiting_offender(&self, incident: &Incident) -> Option<&Group> {
        let group = self.get(incident.group.as_ref()?)?;
        let has_paged = group.severity == Severity::Critical && group.client == incident.client;
        let is_first_named = group.offenders.is_empty() && incident.offence.offender.is_some();
        (has_paged && is_first_named).then_some(group)
    }

    /// The same recording gives the same ids.
    fn found(&mut self, founder: &Incident, now: Timestamp) -> GroupId {
        self.serial += 1;
        let Offence { offender, kind, .. } = founder.offence;
        let id = match self.names.id(|| topic_of_group(&founder.client, offender, kind)) {
            Some(id) if !self.entries.contains_key(&id) => id,
            Some(id) => id_from(&format!("group {id} {} {}", founder.id, founder.severity)).into(),
            None => id_from(&format!("group {} {now} {}", founder.id, self.serial)).into(),
        };
        self.entries.insert(id.clone(), Entry::new(Group::new(id.clone(), founder, now), true));
        id
    }

    /// The group's ignore stays behind.
    fn leave(&mut self, incident: &Incident, id: &str, now: Timestamp) {
        let Some(Entry { group, .. }) = self.entries.get_mut(id) else { return };
        group.release(incident);
        if group.ignored_until.is_some() && incident.ignored_until == group.ignored_until {
            self.ignores.push((incident.id.clone(), now));
        }
    }

    fn leave_clues(&mut self, incident: &Incident, id: &GroupId, time: Timestamp) {
        let cause = Clue::cause_of(incident);
        // An offender that came by a shared prefix brings no other prefixes into the group.
        let first_offender = self.get(id).and_then(|group| group.offenders.first().copied());
        let is_groups_cause = first_offender.is_none_or(|first| cause == Clue::Offender(first));
        let upstream = upstream_of(incident);
        let recent = |clue| {
            let (group, spread_at) = self.clues.get(&(incident.client.clone(), clue))?;
            (time.since(*spread_at) < SPREAD_WINDOW).then_some(group)
        };
        let invents = |&asn: &Asn| {
            let has_another_offender = |other: &GroupId| {
                let first = self.get(other).and_then(|group| group.offenders.first());
                other != id && first.is_some_and(|&first| cause != Clue::Offender(first))
            };
            recent(Clue::Inventor(asn)) == Some(id)
                || recent(Clue::Upstream(asn)).is_some_and(has_another_offender)
        };
        let clues = [
            is_groups_cause.then_some(cause),
            Clue::target_of(incident),
            upstream.map(Clue::Upstream),
            upstream.filter(invents).map(Clue::Inventor),
        ];
        for clue in clues.into_iter().flatten() {
            self.clues.insert((incident.client.clone(), clue), (id.clone(), time));
        }
    }

    /// An ignore covers what joins the group, but ends when something more severe happens in it.
    fn apply_ignore(
        &mut self,
        incident: &mut Incident,
        id: &str,
        has_joined: bool,
        now: Timestamp,
    ) {
        let Some(Entry { group, members, .. }) = self.entries.get_mut(id) else { return };
        let Some(until) = group.ignored_until else { return };
        if incident.severity > group.severity {
            group.ignored_until = None;
            let is_ignored =
                |id: &&IncidentId| self.members.get(*id).is_some_and(|it| it.is_ignored);
            let itself = incident.ignored_until.map(|_| &incident.id);
            let lifted = members.iter().filter(is_ignored).chain(itself);
            self.ignores.extend(lifted.map(|member| (member.clone(), now)));
        } else if has_joined {
            let until = incident.ignored_until.map_or(until, |own| own.max(until));
            incident.ignored_until = Some(until);
            self.ignores.push((incident.id.clone(), until));
        }
    }

    fn admit(&mut self, id: &IncidentId, member: Member, lingers_until: Timestamp) {
        if !member.is_open {
            self.timers.insert((lingers_until, Timer::Linger(id.clone())));
        }
        self.latest.insert(member.signature, id.clone());
        self.add_member(id.clone(), member);
    }

    fn add_member(&mut self, id: IncidentId, member: Member) {
        if let Some(entry) = self.entry_mut(&member.group) {
            entry.add(&id, &member);
            self.members.insert(id, member);
        }
    }

    fn remove_member(&mut self, id: &str) -> Option<Member> {
        let member = self.members.remove(id)?;
        self.entry_mut(&member.group)?.remove(id, &member);
        Some(member)
    }

    fn forget_signature(&mut self, id: &IncidentId, signature: Signature) {
        if self.latest.get(&signature) == Some(id) {
            self.latest.remove(&signature);
        }
    }

    /// Marks the group as changed.
    fn entry_mut(&mut self, id: &str) -> Option<&mut Entry> {
        let entry = self.entries.get_mut(id)?;
        self.changed.insert(entry.group.id.clone());
        Some(entry)
    }
}

/// Time, and what has changed.
impl Groups {
    /// Call it before placing what has changed by `now`.
    pub fn expire(&mut self, now: Timestamp) {
        while self.is_timer_due(now)
            && let Some((_, timer)) = self.timers.pop_first()
        {
            match timer {
                Timer::Linger(id) => self.stop_lingering(id, now),
                Timer::Ignore(id) => {
                    if let Some(Entry { group, .. }) = self.entry_mut(&id) {
                        group.ignored_until.take_if(|until| *until <= now);
                    }
                }
            }
        }
    }

    fn is_timer_due(&self, now: Timestamp) -> bool {
        self.timers.first().is_some_and(|(deadline, _)| *deadline <= now)
    }

    /// An ignored group waits for returns as long as it is ignored.
    fn stop_lingering(&mut self, id: IncidentId, now: Timestamp) {
        let Some(member) = self.members.get(&id) else { return };
        let signature = member.signature;
        let is_latest = self.latest.get(&signature) == Some(&id);
        match self.get(&member.group).and_then(|group| group.ignored_until) {
            Some(until) if until > now && is_latest => {
                self.timers.insert((until.min(now + IGNORED_RECHECK), Timer::Linger(id)));
            }
            _ => {
                self.remove_member(&id);
                self.forget_signature(&id, signature);
            }
        }
    }

    pub fn take_ignores(&mut self) -> Vec<(IncidentId, Timestamp)> {
        std::mem::take(&mut self.ignores)
    }

    pub fn has_changes(&self, now: Timestamp) -> bool {
        !self.changed.is_empty() || self.is_timer_due(now)
    }

    pub fn take_changes(&mut self, now: Timestamp) -> Vec<GroupChange> {
        let mut changes = Vec::new();
        for id in std::mem::take(&mut self.changed) {
            let Some(entry) = self.entries.get_mut(&id) else { continue };
            changes.push(entry.settle(now));
            if entry.members.is_empty() {
                // The founder may have been of another kind, and without an offender.
                let Group { client, offenders, kind, .. } = &entry.group;
                let founders =
                    [(offenders.first().copied(), *kind), (None, *kind), (None, Kind::Unexpected)];
                for (offender, kind) in founders {
                    self.names.end(|| topic_of_group(client, offender, kind), &id, None);
                }
                self.entries.remove(&id);
            }
        }
        // Only when they have doubled, so that this costs a constant for each clue.
        if self.clues.len() > 2 * self.clues_kept {
            self.clues.retain(|(_, clue), (id, spread_at)| {
                let is_cause = matches!(clue, Clue::Offender(_) | Clue::NoOffender { .. });
                let has_lapsed = !is_cause && now.since(*spread_at) >= SPREAD_WINDOW;
                !has_lapsed && self.entries.contains_key(id)
            });
            self.clues_kept = self.clues.len();
        }
        changes
    }
}

/// Reading groups, and what an operator can do to one.
impl Groups {
    pub fn get(&self, id: &str) -> Option<&Group> {
        self.entries.get(id).map(|entry| &entry.group)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Group> {
        self.entries.values().map(|entry| &entry.group)
    }

    /// With those that linger.
    pub fn members(&self, id: &str) -> impl Iterator<Item = &IncidentId> {
        self.entries.get(id).into_iter().flat_map(|entry| &entry.members)
    }

    pub fn acknowledge(&mut self, id: &str, acknowledgement: Acknowledgement) {
        if let Some(entry) = self.entry_mut(id) {
            entry.group.acknowledged = Some(acknowledgement);
        }
    }

    pub fn ignore(&mut self, id: &str, until: Timestamp) {
        let Some(entry) = self.entry_mut(id) else { return };
        entry.group.ignored_until = Some(until);
        let members = entry.members.clone();
        self.timers.insert((until, Timer::Ignore(id.into())));
        for id in members {
            if let Some(member) = self.remove_member(&id) {
                self.add_member(id, Member { is_ignored: true, ..member });
            }
        }
    }

    /// Its open incidents are the tracker's to treat. The ended ones raise no alarm by this.
    pub fn unignore(&mut self, id: &str) {
        if let Some(entry) = self.entry_mut(id) {
            entry.group.ignored_until = None;
        }
    }
}

/// When an incident that has ended leaves its group. `changed_at` is its last change before that,
/// by our clock, which is ahead of the times in a backfill.
fn lingers_until(
    incident: &Incident,
    changed_at: Timestamp,
    rulebook: &Rulebook,
    now: Timestamp,
) -> Timestamp {
    // What a person or a new verdict has ended is not expected back, so its return is news.
    let may_return = |reason: EndReason| reason != EndReason::Resolved && !reason.is_new_verdict();
    let Some(quiet_since) =
        incident.ended_at.filter(|_| incident.end_reason.is_some_and(may_return))
    else {
        return now;
    };
    let hold_down = rulebook.client(&incident.client).map_or(Duration::ZERO, |it| it.hold_down);
    let ended = now.min(quiet_since.max(changed_at) + hold_down);
    ended + hold_down.saturating_mul(LINGER_HOLD_DOWNS)
}
