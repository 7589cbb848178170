//! Trouble with the appliance itself, which lasts as long as its cause.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::alert::{Alert, Severity, Standing};
use crate::route::Timestamp;
use crate::store::{self, Store, outbox};

const PREFIX: &str = "alarm/";
/// After a restart, causes that wait before they count need time to show again.
const RESTART_GRACE: Duration = Duration::from_secs(90);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    /// Alertmanager's `alertname`.
    pub name: String,
    /// Which feed, receiver or the like.
    pub subject: Option<String>,
    pub client: Option<String>,
    pub severity: Severity,
    pub summary: String,
}

impl Alarm {
    pub fn new(name: &str, severity: Severity, summary: String) -> Alarm {
        Alarm { name: name.into(), subject: None, client: None, severity, summary }
    }

    pub fn of(self, subject: &str) -> Alarm {
        Alarm { subject: Some(subject.into()), ..self }
    }

    fn alert(&self) -> String {
        let about = self.subject.as_ref().or(self.client.as_ref());
        format!("{PREFIX}{}/{}", self.name, about.map_or("", String::as_str))
    }

    fn raised(&self, now: Timestamp) -> Alert {
        Alert {
            alert: self.alert(),
            standing: Standing::Firing,
            severity: self.severity,
            client: self.client.clone(),
            labels: self
                .subject
                .iter()
                .map(|subject| ("subject".into(), subject.clone()))
                .collect(),
            ..Alert::new(&self.name, "raised", self.summary.clone(), now)
        }
    }
}

/// Whether an alarm of this name was raised when the store was last written.
pub(super) fn was_raised(store: &Store, name: &str) -> store::Result<bool> {
    Ok(!store.read(|db| outbox::firing_under(db, &format!("{PREFIX}{name}/")))?.is_empty())
}

pub(super) struct Alarms {
    /// By alert, each with the earliest time at which it may be cleared.
    raised: BTreeMap<String, (Alert, Instant)>,
}

impl Alarms {
    pub fn restore(store: &Store) -> store::Result<Alarms> {
        let firing = store.read(|db| outbox::firing_under(db, PREFIX))?;
        let grace = Instant::now() + RESTART_GRACE;
        Ok(Alarms { raised: firing.into_iter().map(|n| (n.alert.clone(), (n, grace))).collect() })
    }

    pub fn raised(&self) -> impl Iterator<Item = Alert> {
        self.raised.values().map(|(notification, _)| notification.clone())
    }

    /// Takes all that is wrong now, and returns what has changed.
    pub fn update(&mut self, current: &[Alarm], now: Timestamp) -> Vec<Alert> {
        let (mut news, instant) = (Vec::new(), Instant::now());
        let mut before = std::mem::take(&mut self.raised);
        for alarm in current {
            let notification = before.remove(&alarm.alert()).map(|(known, _)| known);
            let notification = notification.unwrap_or_else(|| {
                let raised = alarm.raised(now);
                news.push(raised.clone());
                raised
            });
            self.raised.insert(alarm.alert(), (notification, instant));
        }
        for (alert, (notification, clear_from)) in before {
            if clear_from <= instant {
                news.push(notification.resolved("cleared", now));
            } else {
                self.raised.insert(alert, (notification, clear_from));
            }
        }
        news
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::at;

    #[test]
    fn an_alarm_is_raised_once_and_cleared_once() {
        let mut alarms = Alarms { raised: BTreeMap::new() };
        let down = |feed| Alarm::new("FeedDown", Severity::Critical, String::new()).of(feed);
        let mut news = |current: &[Alarm]| -> Vec<String> {
            let news = alarms.update(current, at(0));
            news.iter().map(|n| format!("{} {}", n.event, n.labels["subject"])).collect()
        };
        assert_eq!(news(&[down("a")]), ["raised a"]);
        assert_eq!(news(&[down("a"), down("b")]), ["raised b"]);
        assert_eq!(news(&[down("b")]), ["cleared a"]);
        assert_eq!(news(&[down("b")]), [""; 0]);
    }
}
