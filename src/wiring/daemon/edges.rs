//! All that does I/O for the core, and how it is doing.

use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::feeds::{self, Feeds};
use super::intake::Intake;
use super::links::LinkKeeper;
use super::publish::Publisher;
use super::routing::Routing;
use super::rpki::RpkiSources;
use crate::alert::Severity::{Critical, Warning};
use crate::config::{Config, RipestatFeed};
use crate::core::{Alarm, Health};
use crate::etcd::Etcd;
use crate::feed::{State, Status};
use crate::mesh::Mesh;
use crate::notify::{Notifier, ReceiverStatus};
use crate::route::{Timestamp, format_duration};
use crate::store::Store;
use crate::sync::lock;

/// How long a receiver may fail before the others are told.
const RECEIVER_ALARM_DELAY: Duration = Duration::from_secs(60);
/// A smaller step is made up for within ten minutes, and feeds are allowed to be this far off.
const HARMLESS_STEP: Duration = Duration::from_secs(60);

/// Any thread may ask these for their status. None of them makes it wait for I/O.
pub struct Edges {
    pub store: Arc<Store>,
    pub notifier: Notifier,
    pub feeds: Feeds,
    pub routing: Routing,
    pub rpki: RpkiSources,
    pub mesh: Option<Mesh>,
    pub(super) etcd: Option<Etcd>,
    pub(super) publisher: Publisher,
    pub(super) intake: Intake,
    pub(super) links: LinkKeeper,
    /// Why the last reload was refused.
    pub(super) reload_error: Mutex<Option<String>>,
}

impl Edges {
    pub fn is_seeing(&self, config: &Config) -> bool {
        self.sources_up(config).contains(&true)
    }

    /// For each feed and BGP session, whether it works.
    pub(super) fn sources_up(&self, config: &Config) -> Vec<bool> {
        self.sources_up_without(config, &HashSet::new())
    }

    /// Leaves out the sessions with these neighbours.
    pub(super) fn sources_up_without(
        &self,
        config: &Config,
        hidden: &HashSet<IpAddr>,
    ) -> Vec<bool> {
        let sessions = self.routing.sources_up(config).filter(|(it, _)| !hidden.contains(it));
        self.feeds_up().chain(sessions.map(|(_, is_up)| is_up)).collect()
    }

    /// RIPEstat only answers questions. With it alone, we would not see a hijack begin.
    fn feeds_up(&self) -> impl Iterator<Item = bool> {
        let feeds = self.feeds.statuses().into_iter();
        feeds.filter(|feed| feed.kind != RipestatFeed::KIND).map(|feed| feeds::works(&feed))
    }

    /// Each with the start of the longest unbroken run of any feed that carries it.
    fn collectors_heard(&self) -> BTreeMap<Arc<str>, Timestamp> {
        let mut heard = BTreeMap::new();
        let is_live = |feed: &Status| feed.state == State::Up && feed.kind != RipestatFeed::KIND;
        for feed in self.feeds.statuses().into_iter().filter(is_live) {
            for collector in feed.collectors.keys() {
                let unbroken_since = feed.hears_since(collector, Timestamp::now());
                let since = heard.entry(Arc::clone(collector)).or_insert(unbroken_since);
                *since = unbroken_since.min(*since);
            }
        }
        heard
    }

    pub(super) fn health(&self, config: &Config) -> Health {
        let store = self.store.condition();
        Health {
            alarms: self.alarms(config),
            has_lost_a_feed: self.feeds_up().any(|is_up| !is_up),
            collectors: self.collectors_heard(),
            last_gap_end: self.feeds.last_stream_gap_end(),
            store_outage: store.outage,
            store_salvages: store.salvages,
            delivered_through: 0,
        }
    }

    /// All that is wrong with the edges now.
    pub(super) fn alarms(&self, config: &Config) -> Vec<Alarm> {
        let now = Timestamp::now();
        let mut alarms = self.feeds.alarms(now);
        alarms.extend(self.routing.alarms(config, now));
        alarms.extend(self.rpki.alarms());
        alarms.extend(self.links.alarm());
        alarms.extend(self.mesh.iter().flat_map(Mesh::alarms));
        alarms.extend(clock_alarm());
        if self.sources_up(config).is_empty() {
            let summary = match config.feeds.is_empty() {
                true => "No feed and no BGP neighbour is configured, so nothing can be seen.",
                false => "RIPEstat alone does not see a hijack begin; add a `ris-live` feed.",
            };
            alarms.push(Alarm::new("RoutewardNoSources", Critical, summary.into()));
        }
        if config.clients.is_empty() && config.automation.is_none() {
            let summary = "No included file defines a client, so nothing is watched.";
            alarms.push(Alarm::new("RoutewardNoClients", Critical, summary.into()));
        }
        if let Some(file) = self.store.damaged_file() {
            let summary = format!(
                "The store was damaged. What could be read of it was copied to a new one. The old \
                 one is {}; move it away to clear this alarm.",
                file.display()
            );
            alarms.push(Alarm::new("RoutewardStoreDamaged", Warning, summary));
        }
        if let Some(error) = &*lock(&self.reload_error) {
            let summary =
                format!("The old rules are still in force, as the reload failed: {error}");
            alarms.push(Alarm::new("RoutewardReloadFailed", Warning, summary));
        }
        alarms.extend(self.notifier.statuses().iter().filter_map(|it| receiver_alarm(it, now)));
        alarms
    }
}

fn receiver_alarm(status: &ReceiverStatus, now: Timestamp) -> Option<Alarm> {
    status.failing_since.filter(|&since| now.since(since) >= RECEIVER_ALARM_DELAY)?;
    let (name, error) = (&status.name, status.last_error.as_ref()?);
    let summary = format!("Notifications do not reach {name}: {error}");
    Some(Alarm::new("RoutewardNotificationsFailing", Critical, summary).of(name))
}

/// Raised while our clock and the system's are far apart. We cannot tell which is right.
pub(super) fn clock_alarm() -> Option<Alarm> {
    let (ours, system) = (Timestamp::now(), Timestamp::of_system());
    if ours.distance(system) <= HARMLESS_STEP {
        return None;
    }
    let summary = format!(
        "The system's clock was stepped, and is {} {} the one that routeward keeps. If the \
         system's is the right one, restart routeward.",
        format_duration(ours.distance(system)),
        if system > ours { "ahead of" } else { "behind" },
    );
    Some(Alarm::new("RoutewardClockStepped", Warning, summary))
}
