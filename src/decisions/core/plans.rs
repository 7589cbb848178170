//! What people learn of plans: timeline entries, alerts, alarms and figures.

use std::collections::BTreeMap;
use std::time::Duration;

use super::alarms::Alarm;
use super::batch::TimelineEntry;
use crate::alert::{Alert, PLAN_BLOCKED, PLAN_INEFFECTIVE, Queueing, STOPPED, Severity, TRIPPED};
use crate::detect::GroupId;
use crate::mitigate::{
    Context, Event, Halt, Mitigator, Plan, PlanRecord, PlanView, State, Step, Trip, Trips,
};
use crate::route::Timestamp;

/// Sessions need a moment after a start, during which plans wait and nothing is wrong.
const START_GRACE: Duration = Duration::from_secs(30);
/// Of the same step by the plans of one group, a receiver per group hears once in this time.
const REPEAT_WINDOW: Duration = Duration::from_secs(600);

fn step_name(event: &Event) -> String {
    format!("plan_{}", event.step)
}

pub(super) fn timeline_entry(event: &Event, now: Timestamp) -> TimelineEntry {
    let text = format!("Plan {}: {event}", event.plan);
    TimelineEntry { by: event.by.clone(), ..TimelineEntry::new(now, &step_name(event), text) }
}

pub(super) fn alert(event: &Event, plan: &PlanRecord, group: Option<&GroupId>) -> Alert {
    let severity = match event.step {
        Step::Entered(State::Failed) => Severity::Critical,
        Step::Entered(State::Proposed | State::Refused | State::Waiting)
        | Step::RoasNeeded
        | Step::Unconfirmed
        | Step::Ineffective
        | Step::Reminder => Severity::Warning,
        _ => Severity::Info,
    };
    let mut labels = BTreeMap::from([
        ("plan".into(), plan.id.to_string()),
        ("prefix".into(), plan.prefix.to_string()),
        ("step".into(), event.step.to_string()),
    ]);
    labels.extend(plan.incident.as_ref().map(|id| ("incident".into(), id.to_string())));
    labels.extend(group.map(|id| ("group".into(), id.to_string())));
    let summary = format!("Plan {} for {}'s {}: {event}", plan.id, plan.client, plan.prefix);
    let is_turning_point = match event.step {
        Step::Entered(State::Active | State::Stopped | State::Rejected) => true,
        Step::Entered(State::Ended) => plan.life.started_at.is_some(),
        _ => false,
    };
    // Its return after each probe is no news.
    let is_turning_point =
        is_turning_point && (plan.state != State::Active || plan.life.probes == 0);
    Alert {
        queueing: Queueing { is_turning_point, ..Queueing::default() },
        alert: format!("plan/{}/{}", plan.id, event.step),
        severity,
        client: Some(plan.client.clone()),
        labels,
        plan: Some(Box::new(PlanView::from(plan))),
        ..Alert::new("BgpMitigation", &step_name(event), summary, event.at)
    }
}

/// When each step was last told, by client and group. Plans that outlive their incidents have no
/// group, and count as one for each client.
#[derive(Debug, Default)]
pub(super) struct ToldSteps(BTreeMap<(String, Option<GroupId>, String), Timestamp>);

impl ToldSteps {
    /// Notes the step, unless it was told lately. A plan without an incident is always news.
    pub fn is_repetitive(
        &mut self,
        event: &Event,
        plan: &PlanRecord,
        group: Option<&GroupId>,
    ) -> bool {
        if plan.incident.is_none() {
            return false;
        }
        let key = (plan.client.clone(), group.cloned(), event.step.to_string());
        let is_known = self.0.contains_key(&key);
        self.0.entry(key).or_insert(event.at);
        is_known
    }

    pub fn expire(&mut self, now: Timestamp) {
        self.0.retain(|_, told_at| now.distance(*told_at) < REPEAT_WINDOW);
    }
}

/// All plans that have not ended, in figures.
#[derive(Debug, Clone, Default)]
pub struct PlanSummary {
    pub halt: Option<Halt>,
    pub trips: Trips,
    pub by_state: BTreeMap<State, usize>,
    /// How often each step was taken since the start.
    pub steps: BTreeMap<String, u64>,
    /// For each client, the share of vantage points that reach it under its worst plan.
    pub worst_effect: BTreeMap<String, f64>,
    pub kernel_routes: usize,
    pub announcements: usize,
    pub filters: usize,
    pub alarms: Vec<Alarm>,
}

impl PlanSummary {
    pub(super) fn update(
        &mut self,
        mitigator: &Mitigator,
        context: Context,
        started_at: Timestamp,
    ) {
        self.halt = mitigator.halt().cloned();
        self.trips.clone_from(mitigator.trips());
        self.by_state.clone_from(mitigator.count_by_state());

        self.worst_effect.clear();
        for plan in mitigator.busy_plans() {
            if let Some(share) = plan.effect.and_then(|effect| effect.share) {
                let worst = self.worst_effect.entry(plan.client.clone()).or_insert(share);
                *worst = worst.min(share);
            }
        }

        let desired = mitigator.desired();
        self.kernel_routes = desired.kernel_routes().len();
        self.announcements = desired.announcements().len();
        self.filters = desired.filters().len();

        let is_starting = context.now.since(started_at) < START_GRACE;
        let waits_for_sessions = |plan: &Plan| {
            let is_restored = plan.life.started_at.is_some_and(|since| since < started_at);
            is_starting && is_restored && plan.state == State::Waiting
        };
        let plans = mitigator.busy_plans().filter(|plan| !waits_for_sessions(plan));
        let is_unheard = |plan: &Plan| {
            !is_starting && plan.state == State::Active && desired.lacks_sessions_for(plan, context)
        };
        self.alarms = self
            .halt
            .iter()
            .map(halt_alarm)
            .chain(self.trips.iter().map(trip_alarm))
            .chain(plans.filter_map(|plan| plan_alarm(plan, is_unheard(plan))))
            .collect();
    }
}

fn halt_alarm(halt: &Halt) -> Alarm {
    let summary = format!(
        "{} stopped all mitigation at {}. No plan acts until `routeward plans resume`.",
        halt.by,
        halt.at.readable()
    );
    Alarm::new(STOPPED, Severity::Warning, summary)
}

fn trip_alarm((client, trip): (&String, &Trip)) -> Alarm {
    let summary = format!(
        "{}, at {}. We took our routes for {client} back, and `auto` announces no others. Find the \
         cause, such as a prefix limit that needs a `headroom`. Then run `routeward plans resume \
         --client NAME`.",
        trip.harm,
        trip.at.readable()
    );
    Alarm::new(TRIPPED, Severity::Critical, summary).for_client(client)
}

fn plan_alarm(plan: &Plan, is_unheard: bool) -> Option<Alarm> {
    let is_blocked = matches!(plan.state, State::Waiting | State::Failed) || plan.is_over_budget();
    let (name, severity, trouble) = match plan.state {
        _ if is_blocked => {
            (PLAN_BLOCKED, Severity::Critical, format!("cannot act. {}", plan.view().detail))
        }
        _ if is_unheard => {
            let trouble = "reaches no router: every session that would carry its routes is down. \
                           `routeward neighbors` says why.";
            (PLAN_BLOCKED, Severity::Critical, trouble.into())
        }
        State::Active if plan.is_ineffective() => {
            let trouble = "has rescued no vantage point that saw the attack.";
            (PLAN_INEFFECTIVE, Severity::Warning, trouble.into())
        }
        _ => return None,
    };
    let summary = format!("The plan for {}'s {} {trouble}", plan.client, plan.prefix);
    Some(Alarm::new(name, severity, summary).of(&plan.id).for_client(&plan.client))
}
