//! Going on after a restart.

use super::entry::{Entry, Member};
use super::{Groups, Timer, lingers_until};
use crate::detect::group::Group;
use crate::detect::incident::{Incident, State};
use crate::detect::rulebook::Rulebook;
use crate::route::Timestamp;

impl Groups {
    /// To be called before [`Groups::restore_incident`].
    pub fn restore(&mut self, group: Group) {
        let id = group.id.clone();
        self.timers.extend(group.ignored_until.map(|until| (until, Timer::Ignore(id.clone()))));
        self.changed.insert(id.clone());
        self.entries.insert(id, Entry::new(group, false));
    }

    /// Takes stored incidents, oldest first. True if this one had no group, and has one now.
    pub fn restore_incident(
        &mut self,
        incident: &mut Incident,
        rulebook: &Rulebook,
        now: Timestamp,
    ) -> bool {
        let is_open = incident.state != State::Ended;
        let Some(id) = incident.group.clone() else {
            if is_open {
                self.place(incident, rulebook, incident.first_seen);
            }
            return is_open;
        };
        if is_open {
            // Damage may have taken the group. Under its old id, its alert can still be resolved.
            let rebuild = || Entry::new(Group::new(id.clone(), incident, now), true);
            let entry = self.entries.entry(id.clone()).or_insert_with(rebuild);
            if entry.is_new {
                entry.group.incidents += 1;
                entry.group.absorb(incident);
            }
        }
        let Some(group) = self.get(&id) else { return false };
        // One that had ended when its group was ignored does not say so itself.
        let is_ignored = incident.ignored_until.or(group.ignored_until).is_some();
        if self.earlier_self(incident).is_none() {
            self.leave_clues(incident, &id, incident.first_seen);
        }
        let member = Member { is_ignored, ..Member::of(incident, id, now) };
        self.admit(
            &incident.id,
            member,
            lingers_until(incident, incident.last_seen, rulebook, now),
        );
        false
    }
}
