//! A group: one real event. This is also its JSON, whose size does not grow with its incidents.

use std::fmt;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::incident::{Acknowledgement, Incident, IncidentId};
use super::prose::name_some;
use super::verdict::Kind;
use crate::route::{AsPath, Asn, Prefix, Severity, Timestamp};
use crate::text::count;

const MAX_LISTED: usize = 20;
/// A group has grown markedly when it has this many times the open incidents that people know of.
const GROWTH_FACTOR: usize = 10;
/// It has also grown markedly when its offenders reach one of these numbers.
const OFFENDER_LEVELS: [usize; 2] = [2, 10];

pub type GroupId = Arc<str>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum GroupState {
    Open,
    /// Its incidents have ended, and it waits a while for their return.
    Quiet,
    Ended,
}

impl fmt::Display for GroupState {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// What people are told of a group.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum GroupStep {
    Opened,
    /// Its severity rose.
    Escalated,
    Grown,
    /// Its worst incidents are over, and lesser ones go on.
    Eased,
    Ignored,
    Unignored,
    Ended,
}

impl fmt::Display for GroupStep {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// One real event: a client, a cause and its incidents.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Group {
    pub id: GroupId,
    pub summary: String,
    pub client: String,
    pub state: GroupState,
    /// The highest among its current incidents. Once it has ended, the highest that it ever had.
    pub severity: Severity,
    pub peak_severity: Severity,
    /// The first incident that had the peak severity. Null if that has moved to another group.
    pub lead_incident: Option<IncidentId>,
    /// Of the lead incident.
    pub kind: Kind,
    /// Of the lead incident.
    pub sample_path: Option<AsPath>,
    /// The first 20.
    pub offenders: Vec<Asn>,
    /// Up to 20.
    pub prefixes: Vec<Prefix>,
    /// How many it ever had.
    pub incidents: usize,
    pub open_incidents: usize,
    /// The most that one of its incidents has reached.
    pub vantage_points: usize,
    /// The most that could show one of its incidents.
    #[serde(default)]
    pub vantage_points_total: usize,
    /// By the appliance's clock.
    pub opened_at: Timestamp,
    pub first_seen: Timestamp,
    /// The latest announcement.
    pub last_seen: Timestamp,
    /// When its last incident ended. Null while one is open.
    pub quiet_since: Option<Timestamp>,
    pub ended_at: Option<Timestamp>,
    pub acknowledged: Option<Acknowledgement>,
    pub ignored_until: Option<Timestamp>,
    /// What its last notification said. Null if it has ended, or all its incidents are ignored.
    pub notified: Option<Notified>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Notified {
    pub severity: Severity,
    pub open_incidents: usize,
    pub offenders: usize,
}

impl Group {
    /// The founder is not counted yet.
    pub(super) fn new(id: GroupId, founder: &Incident, now: Timestamp) -> Group {
        Group {
            id,
            summary: String::new(),
            client: founder.client.clone(),
            state: GroupState::Open,
            severity: founder.severity,
            peak_severity: founder.severity,
            lead_incident: None,
            kind: founder.offence.kind,
            sample_path: None,
            offenders: Vec::new(),
            prefixes: Vec::new(),
            incidents: 0,
            open_incidents: 0,
            vantage_points: 0,
            vantage_points_total: 0,
            opened_at: now,
            first_seen: founder.first_seen,
            last_seen: founder.last_seen,
            quiet_since: None,
            ended_at: None,
            acknowledged: None,
            ignored_until: None,
            notified: None,
        }
    }

    /// A group of this one incident, under the id of the group that it is in.
    pub fn of_one(incident: &Incident, now: Timestamp) -> Option<Group> {
        let founded = Group::new(incident.group.clone()?, incident, now);
        let mut group = Group { incidents: 1, open_incidents: 1, ..founded };
        group.absorb(incident);
        Some(group)
    }

    /// Takes in what one of its incidents now says.
    pub(super) fn absorb(&mut self, incident: &Incident) {
        if self.lead_incident.is_none() || incident.severity > self.peak_severity {
            self.peak_severity = self.peak_severity.max(incident.severity);
            self.lead_incident = Some(incident.id.clone());
            self.kind = incident.offence.kind;
            self.sample_path = incident.evidence.sample_paths.first().cloned();
        }
        if let Some(offender) = incident.offence.offender {
            add_if_room(&mut self.offenders, offender);
        }
        add_if_room(&mut self.prefixes, incident.prefix);
        self.vantage_points = self.vantage_points.max(incident.vantage_points);
        self.vantage_points_total = self.vantage_points_total.max(incident.vantage_points_total);
        self.first_seen = self.first_seen.min(incident.first_seen);
        self.last_seen = self.last_seen.max(incident.last_seen);
        self.quiet_since = self.quiet_since.max(incident.ended_at);
        if self.incidents == 1 {
            self.summary.clone_from(&incident.summary);
        }
    }

    /// The incident has moved to another group.
    pub(super) fn release(&mut self, incident: &Incident) {
        self.incidents = self.incidents.saturating_sub(1);
        self.lead_incident.take_if(|lead| *lead == incident.id);
        if self.prefixes.len() > 1 {
            self.prefixes.retain(|&prefix| prefix != incident.prefix);
        }
        if self.incidents > 0 {
            self.summarise();
        }
    }

    pub(super) fn summarise(&mut self) {
        let (client, who) = (&self.client, name_some(&self.offenders, "others"));
        let what = match self.kind {
            Kind::Origin => format!("{who} posed as the origin of {client}'s space"),
            Kind::Path => format!("{who} posed as a neighbour on the way to {client}"),
            Kind::Leak => format!("{who} leaked {client}'s routes"),
            Kind::Unexpected if who.is_empty() => format!("{client} has unexpected routes"),
            Kind::Unexpected => format!("{who} spread unexpected routes to {client}'s space"),
            Kind::Visibility => format!("{client}'s routes dropped out of sight"),
            Kind::Rpki => format!("{client}'s routes have trouble with the RPKI"),
            Kind::Misconfiguration if who.is_empty() => {
                format!("{client} originated space that is not listed")
            }
            Kind::Misconfiguration => format!("{who} announced other space in {client}'s name"),
        };
        let prefixes = name_some(&self.prefixes, "other prefixes");
        self.summary = format!("{what}: {} on {prefixes}.", count(self.incidents, "incident"));
    }

    /// Decides what people must hear, and with what severity, and notes that they have.
    /// `heeded` is the highest severity among the incidents that are not ignored.
    pub(super) fn take_news(
        &mut self,
        heeded: Option<Severity>,
        is_new: bool,
    ) -> Option<(GroupStep, Severity)> {
        let Some(severity) = heeded else {
            let has_ended = self.state == GroupState::Ended;
            let step = if has_ended { GroupStep::Ended } else { GroupStep::Ignored };
            return Some((step, self.notified.take()?.severity));
        };
        let step = match self.notified {
            None if is_new => GroupStep::Opened,
            None => GroupStep::Unignored,
            Some(told) if severity > told.severity => GroupStep::Escalated,
            Some(_) if self.state != GroupState::Open => return None,
            Some(told) if severity < told.severity => GroupStep::Eased,
            Some(told) if self.has_outgrown(told) => GroupStep::Grown,
            Some(_) => return None,
        };
        if step == GroupStep::Escalated {
            self.acknowledged = None;
        }
        let (open_incidents, offenders) = (self.open_incidents, self.offenders.len());
        self.notified = Some(Notified { severity, open_incidents, offenders });
        Some((step, severity))
    }

    fn has_outgrown(&self, told: Notified) -> bool {
        let crossed = told.offenders + 1..=self.offenders.len();
        self.open_incidents >= told.open_incidents.max(1) * GROWTH_FACTOR
            || OFFENDER_LEVELS.iter().any(|level| crossed.contains(level))
    }
}

fn add_if_room<T: PartialEq>(listed: &mut Vec<T>, item: T) {
    if listed.len() < MAX_LISTED && !listed.contains(&item) {
        listed.push(item);
    }
}
