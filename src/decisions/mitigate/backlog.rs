//! Work that is spread over several steps, so that it delays no new counter-announcement.

use std::collections::VecDeque;

use foldhash::HashSet;

use super::state::PlanId;
use crate::detect::IncidentId;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Task {
    Review(PlanId),
    /// Review a plan that the ledger refused, if the ledger now has room for it.
    Retry(PlanId),
    /// Give an incident a plan, if it needs one.
    Propose(IncidentId),
}

/// First in, first out. A task that is queued already keeps its place, so the queue is bounded by
/// the number of plans and incidents, and no task starves.
#[derive(Debug, Default)]
pub(super) struct Backlog {
    order: VecDeque<Task>,
    queued: HashSet<Task>,
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    pub fn push(&mut self, task: Task) {
        if self.queued.insert(task.clone()) {
            self.order.push_back(task);
        }
    }

    pub fn pop(&mut self) -> Option<Task> {
        let task = self.order.pop_front()?;
        self.queued.remove(&task);
        Some(task)
    }
}
