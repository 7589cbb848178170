//! One group with its members, from which its state and severity follow.

use std::collections::{BTreeMap, BTreeSet};

use super::clue::Signature;
use crate::detect::group::{Group, GroupId, GroupState, GroupStep};
use crate::detect::incident::{Incident, IncidentId, State};
use crate::route::{Severity, Timestamp};

/// A group as it is now.
#[derive(Debug, Clone, PartialEq)]
pub struct GroupChange {
    pub group: Group,
    /// What people must be told, and with what severity.
    pub news: Option<(GroupStep, Severity)>,
}

/// An incident that is open, or lingers.
#[derive(Debug)]
pub(super) struct Member {
    pub group: GroupId,
    pub signature: Signature,
    pub severity: Severity,
    pub is_ignored: bool,
    pub is_open: bool,
    pub changed_at: Timestamp,
}

impl Member {
    pub fn of(incident: &Incident, group: GroupId, now: Timestamp) -> Member {
        Member {
            group,
            signature: Signature::of(incident),
            severity: incident.severity,
            is_ignored: incident.ignored_until.is_some(),
            is_open: incident.state != State::Ended,
            changed_at: now,
        }
    }
}

/// A group that has not ended.
#[derive(Debug)]
pub(super) struct Entry {
    pub group: Group,
    pub members: BTreeSet<IncidentId>,
    /// How many members have each (is not ignored, severity), so the last is what counts.
    census: BTreeMap<(bool, Severity), usize>,
    pub is_new: bool,
}

impl Entry {
    pub fn new(group: Group, is_new: bool) -> Entry {
        let group = Group { open_incidents: 0, ..group };
        Entry { group, members: BTreeSet::new(), census: BTreeMap::new(), is_new }
    }

    pub fn add(&mut self, id: &IncidentId, member: &Member) {
        self.members.insert(id.clone());
        self.group.open_incidents += usize::from(member.is_open);
        *self.census.entry((!member.is_ignored, member.severity)).or_default() += 1;
    }

    pub fn remove(&mut self, id: &str, member: &Member) {
        self.members.remove(id);
        self.group.open_incidents -= usize::from(member.is_open);
        *self.census.entry((!member.is_ignored, member.severity)).or_default() -= 1;
        self.census.retain(|_, count| *count > 0);
    }

    /// Whether a critical incident in it is no news.
    pub fn has_paged(&self) -> bool {
        self.group.ignored_until.is_none() && self.census.contains_key(&(true, Severity::Critical))
    }

    /// Brings the group in line with its members.
    pub fn settle(&mut self, now: Timestamp) -> GroupChange {
        let group = &mut self.group;
        let worst = self.census.last_key_value().map(|(&class, _)| class);
        group.severity = worst.map_or(group.peak_severity, |(_, severity)| severity);
        if group.open_incidents > 0 {
            group.state = GroupState::Open;
            group.quiet_since = None;
        } else {
            group.state = if worst.is_some() { GroupState::Quiet } else { GroupState::Ended };
            group.quiet_since.get_or_insert(now);
            group.ended_at = worst.is_none().then_some(now);
        }
        if group.incidents > 1 {
            group.summarise();
        }
        let heeded = worst.and_then(|(is_heeded, severity)| is_heeded.then_some(severity));
        let news = group.take_news(heeded, std::mem::take(&mut self.is_new));
        GroupChange { group: group.clone(), news }
    }
}
