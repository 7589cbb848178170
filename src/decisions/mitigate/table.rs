//! All plans that have not ended, with their indexes. Every iteration has a fixed order.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::plan::Plan;
use super::state::{PlanId, State};
use crate::detect::IncidentId;
use crate::route::{Prefix, PrefixMap};

#[derive(Debug, Default)]
pub(super) struct PlanTable {
    plans: BTreeMap<PlanId, Plan>,
    /// Leaves out a plan that only drains before it ends, since its incident may have a new one.
    by_incident: HashMap<IncidentId, PlanId>,
    by_prefix: PrefixMap<BTreeSet<PlanId>>,
    busy: BTreeSet<PlanId>,
    by_state: BTreeMap<State, usize>,
}

impl PlanTable {
    pub fn get(&self, id: &str) -> Option<&Plan> {
        self.plans.get(id)
    }

    /// For changes that no index depends on.
    pub fn get_mut(&mut self, id: &str) -> Option<&mut Plan> {
        self.plans.get_mut(id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Plan> {
        self.plans.values()
    }

    pub fn busy(&self) -> impl Iterator<Item = &Plan> + Clone {
        self.busy.iter().filter_map(|id| self.plans.get(id))
    }

    pub fn count_by_state(&self) -> &BTreeMap<State, usize> {
        &self.by_state
    }

    pub fn of_incident(&self, incident: &IncidentId) -> Option<&Plan> {
        self.plans.get(self.by_incident.get(incident)?)
    }

    pub fn has_incident(&self, incident: &IncidentId) -> bool {
        self.by_incident.contains_key(incident)
    }

    /// The plans whose prefix covers `prefix` or lies within it. A plan may come twice.
    pub fn overlapping(&self, prefix: Prefix) -> impl Iterator<Item = &Plan> {
        let entries = self.by_prefix.covering(prefix).chain(self.by_prefix.within(prefix));
        entries.flat_map(|(_, ids)| ids).filter_map(|id| self.plans.get(id))
    }

    /// Adds a plan, or replaces its earlier version. A plan that has ended is removed.
    pub fn put(&mut self, plan: Plan) {
        let id = plan.id.clone();
        if let Some(earlier) = self.plans.get(&id) {
            *self.by_state.entry(earlier.state).or_default() -= 1;
        }
        if plan.state != State::Ended {
            *self.by_state.entry(plan.state).or_default() += 1;
        }
        if plan.is_busy() {
            self.busy.insert(id.clone());
        } else {
            self.busy.remove(&id);
        }
        if let Some(incident) = &plan.incident {
            if plan.destination() != State::Ended {
                self.by_incident.insert(incident.clone(), id.clone());
            } else if self.by_incident.get(incident) == Some(&id) {
                self.by_incident.remove(incident);
            }
        }
        let same_prefix = self.by_prefix.get_or_default(plan.prefix);
        if plan.state == State::Ended {
            same_prefix.remove(&id);
            if same_prefix.is_empty() {
                self.by_prefix.remove(plan.prefix);
            }
            self.plans.remove(&id);
        } else {
            same_prefix.insert(id.clone());
            self.plans.insert(id, plan);
        }
    }
}
