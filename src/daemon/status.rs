//! Are we under attack, and are we able to see?

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::alarms::Alarm;
use super::{Core, feeds};
use crate::access::Grant;
use crate::detect::{Kind, Learning};
use crate::notification::Severity;
use crate::route::{Timestamp, format_duration};
use crate::text::list;

/// How long a receiver may fail before the others are told.
const RECEIVER_PATIENCE: Duration = Duration::from_secs(60);
/// A smaller step is made up for within ten minutes, and feeds are allowed to be this far off.
const HARMLESS_STEP: Duration = Duration::from_secs(60);

/// Raised while our clock and the system's are far apart. We cannot tell which is right.
pub(super) fn clock_alarm() -> Option<Alarm> {
    let (ours, system) = (Timestamp::now(), Timestamp::of_system());
    (ours.distance(system) > HARMLESS_STEP).then(|| {
        let summary = format!(
            "The system's clock was stepped, and is {} {} the one that routeward keeps. If the \
             system's is the right one, restart routeward.",
            format_duration(ours.distance(system)),
            if system > ours { "ahead of" } else { "behind" },
        );
        Alarm::new("RoutewardClockStepped", Severity::Warning, summary)
    })
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub started_at: Timestamp,
    pub clients: usize,
    /// Not ended, and not ignored.
    pub open_incidents: usize,
    /// Those of them that are hijacks or leaks.
    pub open_attacks: usize,
    /// Whether any source works.
    pub seeing: bool,
    /// Feeds and BGP sessions.
    pub sources: usize,
    pub sources_up: usize,
    /// Whether what is shown would survive a restart.
    pub durable: bool,
    pub learning: Learning,
    pub alarms: Vec<Alarm>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Reloaded {
    pub clients: usize,
    pub warnings: Vec<String>,
}

impl Core {
    /// As far as `grant` may know.
    pub fn status(&self, grant: &Grant) -> Status {
        let sources = self.sources_up();
        let mut alarms = self.current_alarms();
        alarms.retain(|alarm| grant.may_know_of(alarm.client.as_deref()));
        let open = || self.engine.alarming_incidents().filter(|it| grant.covers(&it.client));
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            started_at: self.started_at,
            clients: self
                .config()
                .clients
                .iter()
                .filter(|client| grant.covers(&client.name))
                .count(),
            open_incidents: open().count(),
            open_attacks: open()
                .filter(|it| matches!(it.offence.kind, Kind::Origin | Kind::Path | Kind::Leak))
                .count(),
            seeing: sources.contains(&true),
            sources: sources.len(),
            sources_up: sources.iter().filter(|&&is_up| is_up).count(),
            durable: self.storage_trouble().is_none(),
            learning: self.engine.learning(),
            alarms,
        }
    }

    pub fn is_seeing(&self) -> bool {
        self.sources_up().contains(&true)
    }

    /// For each feed and BGP session, whether it works.
    fn sources_up(&self) -> Vec<bool> {
        let feeds = self.feeds.statuses().map(|feed| feeds::works(&feed));
        feeds.chain(self.routing.sources_up(self.config())).collect()
    }

    pub(super) fn storage_trouble(&self) -> Option<String> {
        self.store.outage().or_else(|| self.journal.failure.clone())
    }

    /// All that is wrong with the appliance now.
    pub(super) fn current_alarms(&self) -> Vec<Alarm> {
        use Severity::{Critical, Warning};
        let mut alarms: Vec<Alarm> = self.feeds.alarms().collect();
        alarms.extend(self.routing.alarms(self.config(), Timestamp::now()));
        alarms.extend(self.mitigation_alarms());
        alarms.extend(self.knowledge.alarms());
        alarms.extend(clock_alarm());
        if self.sources_up().is_empty() {
            let summary = "No feed and no BGP neighbour is configured, so nothing can be seen.";
            alarms.push(Alarm::new("RoutewardNoSources", Critical, summary.into()));
        }
        if let Some(cause) = self.storage_trouble() {
            let summary = format!(
                "The store cannot write to its disk ({cause}). Detection goes on, but a restart would \
                 lose what happens from now on."
            );
            alarms.push(Alarm::new("RoutewardStoreDegraded", Critical, summary));
        }
        if let Some(file) = self.store.damaged_file() {
            let summary = format!(
                "The store was damaged. What could be read of it was copied to a new one. The old \
                 one is {}; move it away to clear this alarm.",
                file.display()
            );
            alarms.push(Alarm::new("RoutewardStoreDamaged", Warning, summary));
        }
        if let Some(error) = &self.reload_error {
            let summary =
                format!("The old rules are still in force, as the reload failed: {error}");
            alarms.push(Alarm::new("RoutewardReloadFailed", Warning, summary));
        }
        for flood in self.engine.floods() {
            let summary = format!(
                "{} has reached its limit of incidents. Since {}, {} more announcements, from {} and \
                 perhaps others, have not been listed one by one.",
                flood.client,
                flood.since.readable(),
                flood.announcements,
                if flood.offenders.is_empty() { "itself".into() } else { list(&flood.offenders) },
            );
            let client = Some(flood.client.clone());
            alarms.push(Alarm { client, ..Alarm::new("BgpHijackFlood", Critical, summary) });
        }
        for (name, since, error) in self.journal.notifier.failing() {
            if Timestamp::now().since(since) >= RECEIVER_PATIENCE {
                let summary = format!("Notifications do not reach {name}: {error}");
                alarms
                    .push(Alarm::new("RoutewardNotificationsFailing", Critical, summary).of(&name));
            }
        }
        alarms
    }
}
