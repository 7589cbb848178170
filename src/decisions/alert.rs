//! What people are told: of an incident, a group, a plan, or the appliance itself.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::{Per, Receiver};
use crate::detect::{Group, GroupStep, Incident};
use crate::mitigate::PlanView;
pub use crate::route::Severity;
use crate::route::Timestamp;

/// Whether the cause of an alert goes on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Standing {
    /// Until a later alert with the same key resolves it.
    Firing,
    Resolved,
    /// News that needs no end.
    Passing,
}

/// This is also the body of a webhook.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// The same on every attempt to deliver it.
    pub id: String,
    pub time: Timestamp,
    /// What happened: `opened`, `escalated`, `ended`, `raised`, `cleared`, `test`, …
    pub event: String,
    /// The key: the same for all alerts about one thing.
    pub alert: String,
    /// Alertmanager's `alertname`.
    pub name: String,
    pub standing: Standing,
    pub severity: Severity,
    pub summary: String,
    /// When the alert began.
    pub since: Timestamp,
    /// `None` if it is about the appliance.
    pub client: Option<String>,
    /// What else tells this alert from others of its name.
    pub labels: BTreeMap<String, String>,
    pub incident: Option<Incident>,
    pub plan: Option<Box<PlanView>>,
    #[serde(default)]
    pub group: Option<Box<Group>>,
    /// Another plan of the same group has just taken the same step. It matters only for queueing.
    #[serde(skip)]
    pub is_repetitive: bool,
}

fn name_for(severity: Severity) -> &'static str {
    if severity == Severity::Critical { "BgpHijack" } else { "BgpRouteWarning" }
}

impl Alert {
    /// Passing news about the appliance, to adjust field by field. It has no id yet.
    pub fn new(name: &str, event: &str, summary: String, time: Timestamp) -> Alert {
        Alert {
            id: String::new(),
            time,
            event: event.into(),
            alert: name.into(),
            name: name.into(),
            standing: Standing::Passing,
            severity: Severity::Info,
            summary,
            since: time,
            client: None,
            labels: BTreeMap::new(),
            incident: None,
            plan: None,
            group: None,
            is_repetitive: false,
        }
    }

    pub fn about(incident: &Incident, event: &str, standing: Standing, time: Timestamp) -> Self {
        let offence = incident.offence;
        let labels = [
            ("incident", Some(incident.id.to_string())),
            ("group", incident.group.as_deref().map(Into::into)),
            ("prefix", Some(incident.prefix.to_string())),
            ("kind", Some(offence.kind.to_string())),
            ("cause", offence.cause.map(|cause| cause.to_string())),
            ("scope", Some(incident.scope.to_string())),
            ("offender", offence.offender.map(|asn| asn.0.to_string())),
        ];
        Alert {
            alert: format!("incident/{}", incident.id),
            standing,
            severity: incident.severity,
            since: incident.first_seen,
            client: Some(incident.client.clone()),
            labels: labels
                .into_iter()
                .filter_map(|(name, value)| Some((name.into(), value?)))
                .collect(),
            incident: Some(incident.without_witnesses()),
            ..Alert::new(name_for(incident.severity), event, incident.summary.clone(), time)
        }
    }

    /// Its labels leave out whatever changes as the group grows, so that it stays one alert.
    pub fn about_group(
        group: &Group,
        step: GroupStep,
        severity: Severity,
        time: Timestamp,
    ) -> Self {
        let is_over = matches!(step, GroupStep::Ignored | GroupStep::Ended);
        Alert {
            alert: format!("group/{}", group.id),
            standing: if is_over { Standing::Resolved } else { Standing::Firing },
            severity,
            since: group.first_seen,
            client: Some(group.client.clone()),
            labels: BTreeMap::from([("group".into(), group.id.to_string())]),
            group: Some(Box::new(group.clone())),
            ..Alert::new(name_for(severity), &step.to_string(), group.summary.clone(), time)
        }
    }

    /// The end of this alert.
    pub fn resolved(&self, event: &str, time: Timestamp) -> Alert {
        Alert { event: event.into(), time, standing: Standing::Resolved, ..self.clone() }
    }

    /// Each alert that is sent needs an id of its own.
    pub fn with_id(self, random: u128) -> Alert {
        Alert { id: format!("{random:032x}"), ..self }
    }

    /// Every receiver gets a test.
    pub fn is_for(&self, receiver: &Receiver) -> bool {
        let is_its_unit = match receiver.per() {
            Per::Incident => self.group.is_none(),
            Per::Group => self.incident.is_none() && !self.is_repetitive,
        };
        let is_severe_enough = receiver.min_severity.is_none_or(|least| self.severity >= least);
        let is_wanted =
            is_its_unit && is_severe_enough && receiver.hears_of(self.client.as_deref());
        is_wanted || self.event == "test"
    }

    /// The log and the event stream tell of each incident, so a group's alert would say it twice.
    pub fn is_published(&self) -> bool {
        self.group.is_none()
    }

    /// Whether Alertmanager takes both for one alert.
    pub fn has_labels_of(&self, other: &Alert) -> bool {
        (&self.name, self.severity, &self.client, &self.labels)
            == (&other.name, other.severity, &other.client, &other.labels)
    }

    pub fn as_path(&self) -> Option<String> {
        let path = match &self.group {
            Some(group) => group.sample_path.as_ref(),
            None => self.incident.as_ref()?.evidence.sample_paths.first(),
        };
        path.map(ToString::to_string)
    }
}
