//! Keeps the configured feeds running, and watches over them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::defects;
use super::intake::Intake;
use crate::alert::Severity;
use crate::config::{Feed, RipestatFeed};
use crate::core::Alarm;
use crate::feed::{self, State, Status};
use crate::metrics::Scrape;
use crate::route::{DefectCause, Timestamp};
use crate::store::Store;
use crate::sync::lock;

/// A reconnection that takes no longer wakes nobody. The metrics show it all the same.
const ALARM_DELAY: Duration = Duration::from_secs(15);
/// A broker in trouble can lose hundreds of partitions at once.
const MAX_LOSSES_NAMED: usize = 20;
const MAX_DEFECTS_NAMED: usize = 3;
/// What a feed has delivered may still have been in the engine's queue at a crash.
const OVERLAP: Duration = Duration::from_secs(60);

pub struct Feeds {
    pub(super) context: feed::Context,
    store: Arc<Store>,
    running: Mutex<Vec<(Feed, feed::Handle)>>,
    /// How far each feed has come in this run, by name, also if it has been stopped since.
    positions: Mutex<BTreeMap<String, Timestamp>>,
}

/// A recording that has been played whole has missed nothing.
pub(super) fn works(status: &Status) -> bool {
    matches!(status.state, State::Up | State::Finished)
}

/// RIPEstat never shows a hijack begin, so its outage blinds us to none, and need wake nobody.
fn outage_severity(feed: &Status) -> Severity {
    if feed.kind == RipestatFeed::KIND { Severity::Warning } else { Severity::Critical }
}

/// One for each cause, so that a fault that many peers share does not become a flood.
fn defect_alarms(feed: &Status, now: Timestamp) -> impl Iterator<Item = Alarm> {
    DefectCause::ALL.into_iter().filter_map(move |cause| {
        let mut due = (feed.unusable.iter())
            .filter(|(_, defect)| defect.cause == cause && defects::is_due(defect, now))
            .map(|(subject, defect)| Status::describe(subject, defect));
        let mut named = Vec::from_iter(due.by_ref().take(MAX_DEFECTS_NAMED));
        named.first()?;
        if let more @ 1.. = due.count() {
            named.push(format!("and {more} more"));
        }
        let (severity, extent) = match feed.is_unusable {
            true => (outage_severity(feed), "yields no usable route"),
            false => (Severity::Warning, "has a blind spot"),
        };
        let summary = format!("The feed {} {extent}: {}.", feed.name, named.join("; "));
        Some(defects::alarm(cause, severity, summary).of(&feed.name))
    })
}

fn backlog_alarm(feed: &Status) -> Option<Alarm> {
    (feed.backlog > 0).then(|| {
        let summary = format!(
            "The feed {} has used up `requests_per_day`, and has put off {}. Until they are asked, \
             a hijack from before the start may be unseen. Register with stat@ripe.net and raise \
             the number.",
            feed.name,
            crate::text::count(feed.backlog, "question"),
        );
        Alarm::new("RoutewardFeedBacklog", Severity::Warning, summary).of(&feed.name)
    })
}

impl Feeds {
    pub(super) fn new(intake: &Intake, store: Arc<Store>) -> Feeds {
        let context = feed::Context::new(intake.bulk.clone(), intake.watchlist.subscribe());
        Feeds { context, store, running: Mutex::default(), positions: Mutex::default() }
    }

    /// Leaves unchanged feeds undisturbed.
    pub(super) fn configure(&self, feeds: &[Feed]) {
        let positions = self.positions();
        let resume_points =
            Vec::from_iter(feeds.iter().map(|it| self.resume_point(it, &positions)));
        let mut running = lock(&self.running);
        let mut kept = std::mem::take(&mut *running);
        kept.retain(|(feed, _)| feeds.contains(feed));
        for (feed, resume_from) in feeds.iter().zip(resume_points) {
            running.push(match kept.iter().position(|(other, _)| other == feed) {
                Some(index) => kept.swap_remove(index),
                None => (feed.clone(), feed::start(feed, &self.context, resume_from)),
            });
        }
    }

    pub(super) fn stop(&self) {
        self.configure(&[]);
    }

    fn resume_point(&self, feed: &Feed, known: &BTreeMap<String, Timestamp>) -> Option<Timestamp> {
        let stored = || self.store.feed_position(feed.name()).ok().flatten();
        let reached = known.get(feed.name()).copied().or_else(stored)?;
        // It may have been stored under a clock that ran ahead.
        Some(reached.min(Timestamp::now()) - OVERLAP)
    }

    pub fn statuses(&self) -> Vec<Status> {
        lock(&self.running).iter().map(|(_, handle)| handle.status()).collect()
    }

    /// Of the streams that work. The other feeds miss no withdrawal of a public collector's peer.
    pub(super) fn last_stream_gap_end(&self) -> Option<Timestamp> {
        let running = lock(&self.running);
        let streams = running.iter().filter(|(feed, _)| feed.is_stream());
        streams.map(|(_, handle)| handle.status()).filter(works).map(|it| it.last_gap_end).max()
    }

    fn positions(&self) -> BTreeMap<String, Timestamp> {
        let reached = self.statuses().into_iter().filter_map(|it| Some((it.name, it.reached?)));
        let mut positions = lock(&self.positions);
        positions.extend(reached);
        positions.clone()
    }

    /// Waits for the disk.
    pub(super) fn save_positions(&self) {
        let positions = Vec::from_iter(self.positions());
        if !positions.is_empty()
            && let Err(error) = self.store.save_feed_positions(positions)
        {
            tracing::error!(%error, "How far the feeds have come could not be stored.");
        }
    }

    pub(super) fn alarms(&self, now: Timestamp) -> Vec<Alarm> {
        let statuses = self.statuses();
        let mut alarms = Vec::from_iter(statuses.iter().flat_map(|feed| defect_alarms(feed, now)));
        alarms.extend(statuses.iter().filter_map(backlog_alarm));
        let mut raise = |name: &str, severity, since: Timestamp, reason: &str| {
            if now.since(since) >= ALARM_DELAY {
                let since = since.readable();
                let summary = format!("The feed {name} has been down since {since}: {reason}");
                alarms.push(Alarm::new("RoutewardFeedDown", severity, summary).of(name));
            }
        };
        for feed in statuses {
            let severity = outage_severity(&feed);
            if feed.state == State::Down && !feed.is_unusable {
                raise(&feed.name, severity, feed.since, &feed.reason.unwrap_or_default());
                continue;
            }
            // A router that is lost is a blind spot, though others keep its feed up.
            for (source, loss) in feed.lost.iter().take(MAX_LOSSES_NAMED) {
                raise(&format!("{}/{source}", feed.name), severity, loss.since, &loss.reason);
            }
        }
        alarms
    }

    pub(super) fn measure(&self, scrape: &Scrape) {
        let by_feed = &["feed"];
        let up = scrape.gauge(
            "feed_up",
            "0 while the feed is starting, down, silent or without a usable route.",
            &["feed", "type"],
        );
        let help = "When the feed last gave a message.";
        let last = scrape.gauge("feed_last_message_timestamp_seconds", help, by_feed);
        let lag =
            scrape.gauge("feed_lag_seconds", "The age of its latest data on arrival.", by_feed);
        let messages = scrape.counter("feed_messages_total", "Messages read.", by_feed);
        let routes = scrape.counter("feed_routes_total", "Routes to clients' prefixes.", by_feed);
        let reconnects =
            scrape.counter("feed_reconnects_total", "New attempts to connect.", by_feed);
        let help = "Records that were skipped or corrected.";
        let skipped = scrape.counter("feed_skipped_total", help, &["feed", "reason"]);
        let help = "Peers and collectors that yield no usable route.";
        let unusable = scrape.gauge("feed_unusable", help, &["feed", "cause"]);
        let help = "Questions that wait, because the day's requests are used up.";
        let backlog = scrape.gauge("feed_backlog", help, by_feed);
        for feed in self.statuses() {
            backlog.add(&[&feed.name], feed.backlog as f64);
            defects::measure(&unusable, &feed.name, feed.unusable.values());
            let name = &[feed.name.as_str()];
            up.add(&[&feed.name, feed.kind], works(&feed));
            feed.last_message.inspect(|time| last.add(name, time.seconds()));
            feed.lag_seconds.inspect(|&seconds| lag.add(name, seconds));
            messages.add(name, feed.messages as f64);
            routes.add(name, feed.routes as f64);
            reconnects.add(name, feed.reconnects as f64);
            for (reason, &count) in &feed.skipped {
                skipped.add(&[&feed.name, reason], count as f64);
            }
        }
    }
}
