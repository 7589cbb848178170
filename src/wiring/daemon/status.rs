//! Are we under attack, and are we able to see?

use serde::{Deserialize, Serialize};

use super::alarms::Alarm;
use super::{Core, feeds};
use crate::access::Grant;
use crate::detect::Learning;
use crate::route::Timestamp;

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
            open_attacks: open().filter(|it| it.offence.kind.is_hijack_or_leak()).count(),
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
    pub(super) fn sources_up(&self) -> Vec<bool> {
        let feeds = self.feeds.statuses().map(|feed| feeds::works(&feed));
        feeds.chain(self.routing.sources_up(self.config())).collect()
    }

    pub(super) fn storage_trouble(&self) -> Option<String> {
        self.store.outage().or_else(|| self.journal.failure.clone())
    }
}
