//! Records what happened: first in the store, and only then in the log, the event stream and the
//! couriers' hands. So nothing is ever shown that a crash could take back.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::Serialize;
use tokio::sync::broadcast;

use crate::alert::{Alert, Standing};
use crate::detect::{Changes, Incident, IncidentId, Kind, State, Step};
use crate::mitigate;
use crate::notify::Notifier;
use crate::route::Timestamp;
use crate::store::incidents::{self, Entry};
use crate::store::{self, Store, plans};
use crate::text::count;

/// How far a reader of the event stream may fall behind before it is told to start over.
const STREAM_BACKLOG: usize = 1024;

/// One item of the live event stream.
#[derive(Debug)]
pub struct Published {
    pub event: String,
    /// `None` if it is about the appliance.
    pub client: Option<String>,
    pub json: String,
}

/// What an incident's timeline says last.
#[derive(Default)]
struct Shown {
    /// Its state, and how many vantage points carry it.
    spread: Option<(State, usize)>,
    rescued: usize,
}

pub struct Journal {
    store: Arc<Store>,
    pub notifier: Notifier,
    pub(super) stream: broadcast::Sender<Arc<Published>>,
    /// By client and kind, since the start.
    pub(super) opened: BTreeMap<(String, Kind), u64>,
    shown: HashMap<IncidentId, Shown>,
    incidents: BTreeMap<IncidentId, Incident>,
    /// The order in which they first came, which becomes the order of the list.
    order: Vec<IncidentId>,
    entries: Vec<(IncidentId, Entry)>,
    notifications: Vec<Alert>,
    pub(super) plans: Vec<mitigate::Changes>,
    /// Why the last commit failed, for a cause that memory could not stand in for.
    pub(super) failure: Option<String>,
}

impl Journal {
    pub(super) fn new(store: Arc<Store>) -> Journal {
        Journal {
            notifier: Notifier::new(store.clone()),
            store,
            stream: broadcast::Sender::new(STREAM_BACKLOG),
            opened: BTreeMap::new(),
            shown: HashMap::new(),
            incidents: BTreeMap::new(),
            order: Vec::new(),
            entries: Vec::new(),
            notifications: Vec::new(),
            plans: Vec::new(),
            failure: None,
        }
    }

    /// Adds a line to an incident's timeline, at the next commit.
    pub fn note(&mut self, id: &IncidentId, step: &str, text: String, by: Option<&str>) {
        let entry = Entry {
            time: Timestamp::now(),
            step: step.into(),
            text,
            by: by.map(Into::into),
            ..Entry::default()
        };
        self.entries.push((id.clone(), entry));
    }

    /// Puts a plan's measured effect on the timeline, if it is news.
    pub fn note_rescued(&mut self, id: &IncidentId, rescued: usize) {
        let Some(shown) = self.shown.get_mut(id).filter(|shown| shown.rescued != rescued) else {
            return;
        };
        shown.rescued = rescued;
        let text = format!("Traffic is won back at {}.", count(rescued, "vantage point"));
        self.note(id, "progress", text, None);
        if let Some((_, entry)) = self.entries.last_mut() {
            entry.vantage_points_rescued = Some(rescued);
        }
    }

    /// Sends a notification, at the next commit.
    pub fn notify(&mut self, notification: Alert) {
        self.notifications.push(notification);
    }

    /// Tells the event stream, at once.
    pub fn publish(&self, event: &str, client: Option<&str>, data: &impl Serialize) {
        if self.stream.receiver_count() > 0 {
            let (event, client) = (event.into(), client.map(Into::into));
            let json = serde_json::to_string(data).unwrap_or_default();
            // Fails only if the last reader has just left.
            let _ = self.stream.send(Arc::new(Published { event, client, json }));
        }
    }

    fn note_spread(&mut self, incident: &Incident, step: &str, text: String) {
        self.note(&incident.id, step, text, None);
        if let Some((_, entry)) = self.entries.last_mut() {
            entry.vantage_points = Some(incident.vantage_points);
            entry.vantage_points_now = Some(incident.vantage_points_now);
        }
        let shown = self.shown.entry(incident.id.clone()).or_default();
        shown.spread = Some((incident.state, incident.vantage_points_now));
    }

    /// Turns the engine's changes into timeline entries and notifications.
    pub(super) fn take_in(&mut self, changes: &Changes, now: Timestamp) {
        let by_id: HashMap<_, _> = changes.incidents.iter().map(|one| (&one.id, one)).collect();
        for event in &changes.events {
            let Some(&incident) = by_id.get(&event.id) else { continue };
            let spread = count(incident.vantage_points, "vantage point");
            let (step, text) = match event.step {
                Step::Opened => ("opened", incident.summary.clone()),
                Step::Escalated => (
                    "escalated",
                    format!("It has reached {spread}, with {} confidence.", incident.confidence),
                ),
                Step::Unignored => ("unignored", "It is no longer ignored.".into()),
                Step::Ended => {
                    let why = incident.end_reason.map(|why| format!(": {why}"));
                    ("ended", format!("It ended{}.", why.unwrap_or_default()))
                }
            };
            if event.step == Step::Opened {
                *self
                    .opened
                    .entry((incident.client.clone(), incident.offence.kind))
                    .or_default() += 1;
                self.order.push(incident.id.clone());
            }
            self.note_spread(incident, step, text);
            if incident.ignored_until.is_none() {
                let is_over = event.step == Step::Ended;
                let standing = if is_over { Standing::Resolved } else { Standing::Firing };
                self.notify(Alert::about(incident, step, standing, now));
            }
        }
        for incident in &changes.incidents {
            let now_carried = incident.vantage_points_now;
            let spread = (incident.state, now_carried);
            // One that is new here without having opened comes from the store, timeline and all.
            let shown =
                *self.shown.entry(incident.id.clone()).or_default().spread.get_or_insert(spread);
            if incident.state == State::Ended {
                self.shown.remove(&incident.id);
            } else if shown != spread {
                let text =
                    format!("Now {}, at {}.", incident.state, count(now_carried, "vantage point"));
                self.note_spread(incident, "progress", text);
            }
            self.incidents.insert(incident.id.clone(), incident.clone());
        }
    }

    pub(super) fn store_again<'a>(&mut self, incidents: impl Iterator<Item = &'a Incident>) {
        self.incidents.extend(incidents.map(|incident| (incident.id.clone(), incident.clone())));
    }

    pub(super) fn has_pending(&self) -> bool {
        !(self.incidents.is_empty()
            && self.entries.is_empty()
            && self.notifications.is_empty()
            && self.plans.is_empty())
    }

    pub(super) fn commit(&mut self) {
        if !self.has_pending() {
            return;
        }
        let mut pending = std::mem::take(&mut self.incidents);
        let mut incidents: Vec<Incident> =
            self.order.drain(..).filter_map(|id| pending.remove(&id)).collect();
        incidents.extend(pending.into_values());
        let entries = std::mem::take(&mut self.entries);
        let notifications = std::mem::take(&mut self.notifications);
        let plans = std::mem::take(&mut self.plans);

        let written: store::Result<()> = self.store.write(|db| {
            incidents.iter().try_for_each(|incident| incidents::save(db, incident))?;
            plans.iter().try_for_each(|changes| plans::save(db, changes))?;
            entries.iter().try_for_each(|(id, entry)| incidents::append(db, id, entry))?;
            notifications.iter().try_for_each(|new| self.notifier.file(db, new).map(drop))
        });
        self.failure = written.err().map(|error| error.to_string());
        if let Some(error) = &self.failure {
            tracing::error!(error, incidents = incidents.len(), "Changes could not be stored.");
        }
        self.notifier.wake();
        for incident in incidents {
            let client = Some(incident.client.as_str());
            self.publish("incident", client, &incident.without_witnesses());
        }
        for plan in plans.iter().flat_map(|changes| changes.plans.values()) {
            self.publish("plan", Some(&plan.client), plan);
        }
        for notification in &notifications {
            notification.log();
            self.publish("notification", notification.client.as_deref(), notification);
        }
    }
}
