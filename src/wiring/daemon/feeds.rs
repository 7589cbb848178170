//! Keeps the configured feeds running, and watches over them.

use std::time::Duration;

use super::alarms::Alarm;
use super::intake::Intake;
use crate::alert::Severity;
use crate::config::Feed;
use crate::feed::{self, State, Status};
use crate::metrics::Scrape;
use crate::route::Timestamp;
use crate::store::{self, Store, bookmarks};

/// A reconnection that takes no longer wakes nobody. The metrics show it all the same.
const PATIENCE: Duration = Duration::from_secs(15);
/// A broker in trouble can lose hundreds of partitions at once.
const MAX_LOSSES_NAMED: usize = 20;
/// What a feed has delivered may still have been in the engine's queue at a crash.
const OVERLAP: Duration = Duration::from_secs(60);

pub struct Feeds {
    context: feed::Context,
    running: Vec<(Feed, feed::Handle)>,
}

fn bookmark(feed: &str) -> String {
    format!("feed/{feed}")
}

/// A recording that has been played whole has missed nothing.
pub(super) fn works(status: &Status) -> bool {
    matches!(status.state, State::Up | State::Finished)
}

impl Feeds {
    pub(super) fn new(intake: &Intake) -> Feeds {
        let context = feed::Context::new(intake.bulk.clone(), intake.watchlist.subscribe());
        Feeds { context, running: Vec::new() }
    }

    /// Leaves unchanged feeds undisturbed.
    pub(super) fn configure(&mut self, feeds: &[Feed], store: &Store) {
        self.save_positions(store);
        let mut kept = std::mem::take(&mut self.running);
        kept.retain(|(feed, _)| feeds.contains(feed));
        for feed in feeds {
            self.running.push(match kept.iter().position(|(running, _)| running == feed) {
                Some(index) => kept.swap_remove(index),
                None => {
                    let reached = store.read(|db| bookmarks::get(db, &bookmark(feed.name())));
                    let resume_from =
                        reached.ok().flatten().map(|time| Timestamp::now().min(time) - OVERLAP);
                    (feed.clone(), feed::start(feed, &self.context, resume_from))
                }
            });
        }
    }

    pub fn statuses(&self) -> impl Iterator<Item = Status> {
        self.running.iter().map(|(_, handle)| handle.status())
    }

    pub(super) fn save_positions(&self, store: &Store) {
        let saved: store::Result<()> = store.write(|db| {
            let mut reached = self.statuses().filter_map(|feed| Some((feed.name, feed.reached?)));
            reached.try_for_each(|(name, time)| bookmarks::set(db, &bookmark(&name), &time))
        });
        if let Err(error) = saved {
            tracing::error!(%error, "How far the feeds have come could not be stored.");
        }
    }

    pub(super) fn alarms(&self) -> impl Iterator<Item = Alarm> {
        // A router that is lost is a blind spot, though others keep its feed up.
        let outages = self.statuses().flat_map(|feed| match feed.state {
            State::Down => vec![(feed.name, feed.since, feed.reason.unwrap_or_default())],
            _ => (feed.lost.into_iter())
                .map(|(source, loss)| (format!("{}/{source}", feed.name), loss.since, loss.reason))
                .take(MAX_LOSSES_NAMED)
                .collect(),
        });
        let lasting = outages.filter(|(_, since, _)| Timestamp::now().since(*since) >= PATIENCE);
        lasting.map(|(name, since, reason)| {
            let summary =
                format!("The feed {name} has been down since {}: {reason}", since.readable());
            Alarm::new("RoutewardFeedDown", Severity::Critical, summary).of(&name)
        })
    }

    pub(super) fn measure(&self, scrape: &Scrape) {
        let by_feed = &["feed"];
        let up = scrape.gauge(
            "feed_up",
            "0 while the feed is starting, down or silent.",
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
        for feed in self.statuses() {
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
