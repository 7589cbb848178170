//! The causes of alarms.

use std::time::Duration;

use super::Core;
use super::alarms::Alarm;
use crate::alert::Severity;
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

impl Core {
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
