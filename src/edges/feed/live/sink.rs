//! Gathers a feed's sightings into batches, and delivers them to the engine.

use std::sync::Arc;
use std::time::Duration;

use super::context::Context;
use super::status::Monitor;
use crate::feed::collector::Collectors;
use crate::feed::outcomes::{Outcome, Outcomes, Sender};
use crate::feed::prefix_filter::PrefixFilter;
use crate::feed::skip::{Reason, Skip};
use crate::route::{Change, Sighting, Timestamp};

/// A clock may be this far ahead of ours before its time counts as wrong.
pub const CLOCK_SKEW: Duration = Duration::from_secs(60);
/// Of sightings and of messages in a batch, which bounds both the queue's memory and the wait.
const BATCH: usize = 256;

pub struct Sink {
    pub context: Context,
    pub monitor: Arc<Monitor>,
    pub filter: PrefixFilter,
    pub collectors: Collectors,
    /// Since the last delivery.
    messages: u64,
    /// Of the times that [`Sink::plausible_time`] gave.
    latest: Timestamp,
    /// A recent reading of the clock.
    now: Timestamp,
}

impl Sink {
    pub fn new(context: Context, monitor: Arc<Monitor>) -> Sink {
        let mut filter = PrefixFilter::new(context.watchlist.borrow().clone());
        filter.outcomes = Some(Outcomes::default());
        let collectors = Collectors::new(monitor.status().name.into());
        Sink {
            context,
            monitor,
            filter,
            collectors,
            messages: 0,
            latest: Timestamp::EPOCH,
            now: Timestamp::now(),
        }
    }

    /// Call before decoding what has just arrived. Returns whether the watchlist changed.
    pub fn refresh_watchlist(&mut self) -> bool {
        self.filter.watch(&self.context.watchlist.borrow())
    }

    /// The first of a message's times that is neither zero nor in the future, or else the present.
    /// A time in the future would make the engine ignore all that follows as older.
    #[inline]
    pub fn plausible_time<const N: usize>(&mut self, times: [Option<Timestamp>; N]) -> Timestamp {
        if times[0].is_none_or(|time| time > self.now) {
            self.now = Timestamp::now();
        }
        let is_plausible = |time: &Timestamp| time.micros() > 0 && *time <= self.now + CLOCK_SKEW;
        let chosen = times.into_iter().flatten().find(is_plausible);
        if chosen.is_none() || chosen != times[0] {
            let given = times[0].map_or("missing or zero".into(), |time| time.to_string());
            self.monitor.skip(&Reason::BadTime.because(format_args!("replaced a time: {given}")));
        }
        // Rounded down, so that it does not outrank a next message that is stamped in whole
        // seconds.
        let present = || Timestamp::from_seconds(self.now.micros() / 1_000_000).max(self.latest);
        let time = chosen.unwrap_or_else(present).min(self.now);
        self.latest = self.latest.max(time);
        time
    }

    /// Names the router or collector that the next messages come from, also if they cannot be read.
    pub fn read_from(&mut self, collector: Arc<str>) {
        self.filter.outcomes.get_or_insert_default().reading = Some(collector);
    }

    /// Counts one message, and what was wrong with it.
    #[inline]
    pub fn count(&mut self, outcome: Result<(), Skip>) {
        self.messages += 1;
        let outcomes = self.filter.outcomes.get_or_insert_default();
        let blamed = outcomes.blamed.take();
        let Err(skip) = outcome else { return };
        self.monitor.skip(&skip);
        if let Some(cause) = skip.reason.defect() {
            let sender = blamed
                .unwrap_or_else(|| Sender { collector: outcomes.reading.clone(), peer: None });
            outcomes.noted.push((sender, Outcome::Failed(cause, skip.detail)));
        }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.filter.sightings.len() >= BATCH || self.messages >= 4 * BATCH as u64
    }

    /// Waits for room in the queue. Once the engine is gone there is nobody to tell.
    pub async fn deliver(&mut self) {
        let (batch, routes) = self.take_batch();
        if !batch.is_empty() {
            self.context.sightings.send(batch).await.ok();
        }
        self.account(routes);
        if self.latest > Timestamp::EPOCH {
            self.monitor.reach(self.latest);
        }
    }

    /// For feeds on a thread of their own, which say for themselves how far they have come.
    pub fn deliver_blocking(&mut self) {
        let (batch, routes) = self.take_batch();
        if !batch.is_empty() {
            self.context.sightings.blocking_send(batch).ok();
        }
        self.account(routes);
    }

    fn take_batch(&mut self) -> (Vec<Sighting>, u64) {
        // The next batch is likely to be as long.
        let next = Vec::with_capacity(self.filter.sightings.len().min(BATCH));
        let batch = std::mem::replace(&mut self.filter.sightings, next);
        let is_route =
            |seen: &&Sighting| matches!(seen.change, Change::Announce(..) | Change::Withdraw(_));
        let routes = batch.iter().filter(is_route).count() as u64;
        (batch, routes)
    }

    fn account(&mut self, routes: u64) {
        while let Some((guess, guessed)) = self.filter.guesses.pop_first() {
            self.monitor.count_guess(guess, guessed);
        }
        if let Some(outcomes) = &mut self.filter.outcomes {
            let (mut health, now) = (self.monitor.health(), Timestamp::now());
            for (sender, outcome) in outcomes.noted.drain(..) {
                health.note(&sender, &outcome, now);
            }
        }
        let messages = std::mem::take(&mut self.messages);
        self.monitor.count_delivery(messages, routes, self.collectors.take_heard());
    }
}
