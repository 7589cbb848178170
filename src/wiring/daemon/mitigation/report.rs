//! What people learn of plans: timeline, notifications, alarms and metrics.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::access::Grant;
use crate::alert::{Alert, Severity};
use crate::config::Deployment;
use crate::daemon::Core;
use crate::daemon::alarms::Alarm;
use crate::metrics::Scrape;
use crate::mitigate::{Event, Plan, PlanRecord, State, Step};
use crate::route::Timestamp;

pub const STOPPED: &str = "MitigationStopped";
/// Sessions need a moment after a start, during which plans wait and nothing is wrong.
const START_PATIENCE: Duration = Duration::from_secs(30);

/// Whether plans may act.
#[derive(Debug, Serialize, Deserialize)]
pub struct Switch {
    pub stopped: bool,
    pub stopped_at: Option<Timestamp>,
    pub stopped_by: Option<String>,
    pub dry_run: bool,
    pub deployment: Deployment,
}

fn severity(step: Step) -> Severity {
    match step {
        Step::Entered(State::Failed) => Severity::Critical,
        Step::Entered(State::Proposed | State::Refused | State::Waiting)
        | Step::Ineffective
        | Step::Reminder => Severity::Warning,
        _ => Severity::Info,
    }
}

impl Core {
    pub fn is_mitigating(&self, incident: &str) -> bool {
        self.mitigation
            .mitigator
            .busy_plans()
            .any(|plan| plan.incident.as_deref() == Some(incident))
    }

    pub fn switch(&self, grant: &Grant) -> Switch {
        let halt = self.mitigation.mitigator.halt();
        Switch {
            stopped: halt.is_some(),
            stopped_at: halt.map(|halt| halt.at),
            stopped_by: halt.filter(|_| grant.covers_everything()).map(|halt| halt.by.clone()),
            dry_run: self.config().mitigation.dry_run,
            deployment: self.config().deployment(),
        }
    }

    pub(super) fn report(&mut self, event: &Event, plan: &PlanRecord) {
        *self.mitigation.steps_taken.entry(event.step.to_string()).or_default() += 1;
        let step = format!("plan_{}", event.step);
        if let Some(incident) = &plan.incident {
            let text = format!("Plan {}: {}", plan.id, event.text());
            self.journal.note(incident, &step, text, event.by.as_deref());
        }
        let incident = plan.incident.as_ref().and_then(|id| self.engine.incident(id));
        if plan.started_at.is_none() && incident.is_some_and(|it| it.ignored_until.is_some()) {
            return;
        }
        let labels = [
            ("plan", Some(plan.id.to_string())),
            ("incident", plan.incident.as_ref().map(ToString::to_string)),
            ("prefix", Some(plan.prefix.to_string())),
            ("step", Some(event.step.to_string())),
        ];
        let labels = labels.into_iter().filter_map(|(name, value)| Some((name.into(), value?)));
        let summary =
            format!("Plan {} for {}'s {}: {}", plan.id, plan.client, plan.prefix, event.text());
        self.journal.notify(Alert {
            alert: format!("plan/{}/{}", plan.id, event.step),
            severity: severity(event.step),
            client: Some(plan.client.clone()),
            labels: labels.collect(),
            plan: Some(Box::new(plan.into())),
            ..Alert::new("BgpMitigation", &step, summary, event.at)
        });
    }

    pub fn mitigation_alarms(&self) -> impl Iterator<Item = Alarm> {
        let mitigator = &self.mitigation.mitigator;
        let stopped = mitigator.halt().map(|halt| {
            let summary = format!(
                "{} stopped all mitigation at {}. No plan acts until `routeward plans resume`.",
                halt.by,
                halt.at.readable()
            );
            Alarm::new(STOPPED, Severity::Warning, summary)
        });
        let is_starting = |plan: &Plan| {
            plan.started_at.is_some_and(|since| since < self.started_at)
                && Timestamp::now().since(self.started_at) < START_PATIENCE
        };
        let troubled = mitigator.busy_plans().filter_map(move |plan| {
            let (name, severity, trouble) = match plan.state {
                State::Waiting if is_starting(plan) => return None,
                State::Waiting | State::Failed => (
                    "MitigationBlocked",
                    Severity::Critical,
                    format!("cannot act. {}", plan.view().detail),
                ),
                State::Active if plan.is_ineffective() => {
                    let trouble = "has rescued no vantage point that saw the attack.";
                    ("MitigationIneffective", Severity::Warning, trouble.into())
                }
                _ => return None,
            };
            let summary = format!("The plan for {}'s {} {trouble}", plan.client, plan.prefix);
            let alarm = Alarm::new(name, severity, summary).of(&plan.id);
            Some(Alarm { client: Some(plan.client.clone()), ..alarm })
        });
        stopped.into_iter().chain(troubled)
    }

    pub fn measure_mitigation(&self, scrape: &Scrape) {
        let mitigator = &self.mitigation.mitigator;
        let plans = scrape.gauge("plans", "Plans that have not ended.", &["state"]);
        for state in State::ALL.into_iter().filter(|&state| state != State::Ended) {
            let count = mitigator.plans().filter(|plan| plan.state == state).count();
            plans.add(&[&state.to_string()], count as f64);
        }
        let steps = scrape.counter("plan_steps_total", "Steps that plans took.", &["step"]);
        for (step, &count) in &self.mitigation.steps_taken {
            steps.add(&[step], count as f64);
        }

        let mut worst: BTreeMap<&str, f64> = BTreeMap::new();
        for plan in mitigator.busy_plans() {
            if let Some(share) = plan.effect.and_then(|effect| effect.share) {
                worst.entry(&plan.client).and_modify(|it| *it = it.min(share)).or_insert(share);
            }
        }
        let help = "Vantage points whose longest match leads to the client, under its worst plan.";
        let ratio = scrape.gauge("mitigation_effect_ratio", help, &["client"]);
        for (client, share) in worst {
            ratio.add(&[client], share);
        }

        let orders = mitigator.desired();
        let routes = scrape.gauge("mitigation_routes", "What all plans hold now.", &["type"]);
        routes.add(&["kernel"], orders.kernel_routes().len() as f64);
        routes.add(&["announced"], orders.announcements().len() as f64);
        routes.add(&["filtered"], orders.filters().len() as f64);
        let stopped = scrape.gauge("mitigation_stopped", "1 while all mitigation is stopped.", &[]);
        stopped.add(&[], mitigator.halt().is_some());
    }
}
