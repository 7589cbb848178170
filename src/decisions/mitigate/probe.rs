//! A plan that hides the attack from view withdraws now and then, to see whether it goes on.

use std::collections::BTreeSet;

use super::context::Context;
use super::life::Transition;
use super::plan::{Plan, State, Step};
use crate::detect::{self, Incident, Witness};
use crate::route::{Prefix, VantagePoint, format_duration};

/// Thirty minutes, doubled this often, are a year.
const MAX_DOUBLINGS: u32 = 14;

impl Context<'_> {
    /// Whether the attack would show if it went on. Of a public feed's many peers some are always
    /// away, so there a majority is enough.
    fn can_see(&self, incident: &Incident) -> bool {
        let is_session = |seen: &&Witness| &*seen.vantage.collector == VantagePoint::SPEAKER;
        let (sessions, remote): (Vec<&Witness>, Vec<&Witness>) =
            incident.witnesses.iter().partition(is_session);
        let neighbors = &self.engine.rulebook().config().neighbors;
        let is_missing = |seen: &&Witness| {
            !self.around.established.contains(&seen.vantage.peer)
                && neighbors.iter().any(|neighbor| neighbor.address == seen.vantage.peer)
        };
        let down = remote.iter().filter(|seen| self.engine.rib().is_down(&seen.vantage)).count();
        !sessions.iter().any(is_missing)
            && (remote.is_empty() || !self.around.has_lost_a_feed && 2 * down < remote.len())
    }

    fn is_due(&self, plan: &Plan) -> bool {
        plan.state == State::Active
            && plan.next_probe_at.is_some_and(|due| due <= self.now)
            && self.incident_of(plan).is_some_and(|incident| {
                incident.state == detect::State::Masked && self.can_see(incident)
            })
    }

    /// The prefixes to withdraw now. A probe shows nothing while another plan announces the same.
    pub(super) fn due_for_probe<'a>(
        &self,
        plans: impl Iterator<Item = &'a Plan>,
    ) -> BTreeSet<Prefix> {
        let active = plans.filter(|plan| plan.state == State::Active);
        let (due, others): (Vec<&Plan>, Vec<&Plan>) = active.partition(|plan| self.is_due(plan));
        let mut prefixes: BTreeSet<Prefix> = due.iter().map(|plan| plan.prefix).collect();
        for needed in others.iter().flat_map(|plan| plan.measures.announced()) {
            prefixes.remove(&needed);
        }
        prefixes
    }
}

impl Transition<'_> {
    pub(super) fn watch_masking(&mut self, plan: &mut Plan) {
        let incident = self.context.incident_of(plan);
        let is_masked = incident.is_some_and(|incident| incident.state == detect::State::Masked);
        if !is_masked || !plan.measures.announces(plan.prefix) {
            (plan.masked_since, plan.next_probe_at) = (None, None);
            return;
        }
        let doubling = 1 << plan.probes.min(MAX_DOUBLINGS);
        let interval = plan.notes.timers.probe_after.map(|first| first.saturating_mul(doubling));
        let since = plan.masked_since.unwrap_or(self.context.now);
        plan.next_probe_at = interval.map(|interval| since + interval);
        if plan.masked_since.replace(since).is_none() {
            let outlook = match interval {
                Some(interval) => format!("In {} we withdraw, to look.", format_duration(interval)),
                None => "Probes are off, so the plan runs until it is stopped.".into(),
            };
            let text = "No vantage point shows the attack, but our announcement may only hide it.";
            self.say(plan, Step::Masked, format!("{text} {outlook}"));
        } else if self.due_for_probe.contains(&plan.prefix) && self.context.is_due(plan) {
            plan.probes += 1;
            let detail = format!("We withdrew {}, to see whether the attack goes on.", plan.prefix);
            self.enter(plan, State::Probing, detail);
        }
    }

    /// If nothing shows, the incident ends after its hold-down, and the plan with it.
    pub(super) fn watch_probe(&mut self, plan: &mut Plan) {
        let Some(incident) = self.context.incident_of(plan) else { return };
        let cause = if incident.vantage_points_now > 0 {
            "The attack goes on"
        } else if incident.state == detect::State::Masked {
            "Another plan hides the attack"
        } else if !self.context.can_see(incident) {
            "We lost sight of the vantage points that saw the attack"
        } else {
            return;
        };
        self.enter(plan, State::Active, format!("{cause}, so we announce {} again.", plan.prefix));
    }
}
