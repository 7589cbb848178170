//! What has happened since the last batch. It stays bounded, however long the store takes.

use std::collections::{BTreeMap, BTreeSet};

use super::batch::{Batch, TimelineEntry};
use super::mark::{Fate, Mark, MarkId};
use crate::alert::{ACKNOWLEDGED, Alert};
use crate::detect::{self, Group, GroupId, GroupState, Incident, IncidentId, OwnRoute};
use crate::mitigate::{self, DirectRoutes, Halt, PlanId, PlanRecord, Trips};
use crate::route::{Asn, Prefix, Timestamp};

/// Beyond this many items, history is given up and only the present is kept.
const MAX_PENDING: usize = 50_000;

/// Incidents, groups, plans and routes are kept in their latest version only.
#[derive(Debug, Default)]
pub(super) struct Pending {
    pub incidents: BTreeMap<IncidentId, Incident>,
    /// The incidents that the store does not know yet, in the order in which they opened.
    pub opened: Vec<IncidentId>,
    pub groups: BTreeMap<GroupId, Group>,
    pub timeline: Vec<(IncidentId, TimelineEntry)>,
    pub marks: BTreeMap<MarkId, (Mark, Fate)>,
    pub plans: BTreeMap<PlanId, PlanRecord>,
    pub own_routes: BTreeMap<(Prefix, Vec<Asn>), OwnRoute>,
    pub halt: Option<Option<Halt>>,
    pub trips: Option<Trips>,
    pub direct_routes: Option<DirectRoutes>,
    pub alerts: Vec<Alert>,
    pub still_firing: Vec<Alert>,
    pub sighted_at: Option<Timestamp>,
    /// How many items were left when history was last given up.
    irreducible: usize,
}

impl Pending {
    fn len(&self) -> usize {
        let records = self.incidents.len() + self.groups.len() + self.plans.len();
        records + self.timeline.len() + self.alerts.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
            && self.marks.is_empty()
            && self.own_routes.is_empty()
            && self.halt.is_none()
            && self.trips.is_none()
            && self.direct_routes.is_none()
            && self.still_firing.is_empty()
    }

    /// Whether an announcement, or the record of a stop, may be waiting for it.
    pub fn is_urgent(&self) -> bool {
        !self.plans.is_empty() || self.halt.is_some()
    }

    pub fn into_batch(mut self) -> Batch {
        let new = self.opened.iter().filter_map(|id| self.incidents.remove(id));
        let mut incidents: Vec<Incident> = new.collect();
        incidents.extend(self.incidents.into_values());
        let mut plans: Vec<PlanRecord> = self.plans.into_values().collect();
        plans.sort_by_key(|plan| plan.life.created_at);
        let mut groups: Vec<Group> = self.groups.into_values().collect();
        groups.sort_by_key(|group| group.opened_at);
        let mut marks: Vec<(Mark, Fate)> = self.marks.into_values().collect();
        marks.sort_by_key(|(mark, _)| mark.author().created_at);
        Batch {
            marks,
            incidents,
            groups,
            timeline: self.timeline,
            plans,
            own_routes: self.own_routes.into_values().collect(),
            halt: self.halt,
            trips: self.trips,
            direct_routes: self.direct_routes,
            alerts: self.alerts,
            still_firing: self.still_firing,
            sighted_at: self.sighted_at,
            ..Batch::default()
        }
    }

    /// When it is full, gives up what began and ended since the last batch was made, and all but
    /// the last word on everything else. Returns how many items that were.
    pub fn shed_history(&mut self, last_batch_at: Timestamp) -> usize {
        let before = self.len();
        if before <= MAX_PENDING.max(2 * self.irreducible) {
            return 0;
        }
        let has_ended = |id: &mut IncidentId| {
            self.incidents.get(id).is_some_and(|incident| incident.state == detect::State::Ended)
        };
        let gone: BTreeSet<IncidentId> = self.opened.extract_if(.., has_ended).collect();
        self.incidents.retain(|id, _| !gone.contains(id));
        self.groups.retain(|_, group| {
            group.state != GroupState::Ended || group.opened_at <= last_batch_at
        });
        self.plans.retain(|_, plan| {
            plan.state != mitigate::State::Ended || plan.life.created_at <= last_batch_at
        });

        self.timeline.retain(|(id, _)| !gone.contains(id));
        keep_last(&mut self.timeline, |(id, _)| id.clone());
        self.alerts.retain(|alert| {
            let is_incident_gone = alert.incident.as_ref().is_some_and(|it| gone.contains(&it.id));
            let is_plan_gone =
                alert.plan.as_ref().is_some_and(|plan| !self.plans.contains_key(&plan.id));
            let is_group_gone =
                alert.group.as_ref().is_some_and(|group| !self.groups.contains_key(&group.id));
            !is_incident_gone && !is_plan_gone && !is_group_gone
        });
        keep_last(&mut self.alerts, |alert| (alert.alert.clone(), alert.event == ACKNOWLEDGED));
        self.irreducible = self.len();
        before - self.irreducible
    }
}

/// Keeps the last item of each key, in their order.
fn keep_last<T, K: Ord>(items: &mut Vec<T>, key: impl Fn(&T) -> K) {
    let mut seen = BTreeSet::new();
    items.reverse();
    items.retain(|item| seen.insert(key(item)));
    items.reverse();
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::alert::Standing;
    use crate::testing::{at, incident};

    fn tell(pending: &mut Pending, incident: &Incident, event: &str) {
        pending.incidents.insert(incident.id.clone(), incident.clone());
        pending
            .timeline
            .push((incident.id.clone(), TimelineEntry::new(at(0), event, event.into())));
        pending.alerts.push(Alert::about(incident, event, Standing::Firing, at(0)));
    }

    #[test]
    fn when_it_is_full_history_goes_and_the_present_stays() {
        let ended = |target| Incident { state: detect::State::Ended, ..incident("acme", target) };
        let (open, stored, fleeting) =
            (incident("acme", "10.0.0.0/8"), ended("11.0.0.0/8"), ended("12.0.0.0/8"));
        let opened = vec![open.id.clone(), fleeting.id.clone()];
        let mut pending = Pending { opened, ..Pending::default() };
        tell(&mut pending, &open, "opened");
        tell(&mut pending, &fleeting, "ended");
        tell(&mut pending, &stored, "ended");
        assert_eq!(pending.shed_history(at(0)), 0);

        pending.timeline.extend(vec![(open.id.clone(), TimelineEntry::default()); MAX_PENDING]);
        tell(&mut pending, &open, "escalated");
        assert_eq!(pending.shed_history(at(0)), MAX_PENDING + 5);
        let batch = pending.into_batch();
        assert_eq!(batch.incidents, [open, stored]);
        assert_eq!(Vec::from_iter(batch.alerts.iter().map(|it| &it.event)), ["ended", "escalated"]);
    }
}
