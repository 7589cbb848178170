//! RouteViews live: OpenBMP messages in Kafka, one topic for each collector and peer AS.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::time::Duration;

use anyhow::bail;
use tokio::time::{Instant, sleep_until};

use super::backoff::Backoff;
use super::health::Expectation;
use super::openbmp::Decoders;
use super::sink::Sink;
use crate::config::RouteviewsFeed;
use crate::feed::kafka::{Batch, Consumer, Event, Partition};
use crate::feed::skip::Reason;
use crate::route::{Asn, DefectCause, Timestamp, format_duration, short_name};

/// Before a partition that failed is tried again. It doubles, up to `discover_every`.
const RETRY_DELAY: Duration = Duration::from_secs(2);
/// One collector may be silent this many times as long as the whole stream.
const COLLECTOR_SILENCE_FACTOR: u32 = 5;

/// `routeviews.<collector>.<peer AS>.bmp_raw`, in which the collector may hold dots.
fn parse_topic(topic: &str) -> Option<(&str, Asn)> {
    let middle = topic.strip_prefix("routeviews.")?.strip_suffix(".bmp_raw")?;
    let (collector, asn) = middle.rsplit_once('.')?;
    Some((short_name(collector), Asn(asn.parse().ok()?)))
}

fn is_chosen(feed: &RouteviewsFeed, topic: &str) -> bool {
    let RouteviewsFeed { collectors, peer_asns, .. } = feed;
    parse_topic(topic).is_some_and(|(collector, asn)| {
        (collectors.is_empty() || collectors.iter().any(|it| short_name(it) == collector))
            && (peer_asns.is_empty() || peer_asns.contains(&asn))
    })
}

/// The state that is kept from one connection to the next.
struct Reader<'a> {
    feed: &'a RouteviewsFeed,
    sink: Sink,
    consumer: Consumer,
    decoders: Decoders,
    last_data: Instant,
}

pub async fn run(feed: &RouteviewsFeed, sink: Sink) {
    sink.monitor.health().expect(Expectation::Every(feed.silent_after), Timestamp::now());
    let consumer = Consumer::new(feed.brokers.clone());
    let mut reader =
        Reader { feed, sink, consumer, decoders: Decoders::default(), last_data: Instant::now() };
    let mut backoff = Backoff::new();
    loop {
        let Err(failure) = reader.session().await;
        reader.consumer.disconnect();
        backoff.after(failure, &reader.sink.monitor).await;
    }
}

impl Reader<'_> {
    async fn session(&mut self) -> anyhow::Result<Infallible> {
        let RouteviewsFeed { silent_after, discover_every, .. } = *self.feed;
        self.discover().await?;
        let began = Instant::now();
        let (mut discovered, mut retry_delay) = (began, RETRY_DELAY);
        loop {
            let has_failures = self.consumer.has_failures();
            let wait = if has_failures { retry_delay.min(discover_every) } else { discover_every };
            tokio::select! {
                biased;
                () = sleep_until(discovered + wait) => {
                    self.discover().await?;
                    discovered = Instant::now();
                    retry_delay = if has_failures { 2 * wait } else { RETRY_DELAY };
                }
                () = sleep_until(began.max(self.last_data) + silent_after) => {
                    bail!("connected, but no data for {}", format_duration(silent_after));
                }
                events = self.consumer.next() => self.take(events?).await?,
            }
        }
    }

    async fn discover(&mut self) -> anyhow::Result<()> {
        let feed = self.feed;
        self.consumer.discover(|topic| is_chosen(feed, topic)).await?;
        let topics = self.consumer.partitions().filter_map(|it| parse_topic(&it.topic));
        let (collectors, peers): (BTreeSet<_>, BTreeSet<_>) = topics.unzip();

        let (mut health, now) = (self.sink.monitor.health(), Timestamp::now());
        health.remove_collectors(|name| !collectors.contains(name));
        // Some collectors are always dead. That matters only if the operator chose them.
        let expectation = Expectation::Every(feed.silent_after * COLLECTOR_SILENCE_FACTOR);
        let expectation = (!feed.collectors.is_empty()).then_some(expectation);
        for collector in &collectors {
            health.add_collector(collector, expectation, now);
        }
        let mut require = |subject: &str, exists: bool| {
            let reason = "the broker has no topic that fits it and the feed's other choices";
            let defect = (!exists).then(|| (DefectCause::UnknownCollector, reason.to_owned()));
            health.declare(subject, defect, now);
        };
        for chosen in &feed.collectors {
            require(chosen, collectors.contains(short_name(chosen)));
        }
        for chosen in &feed.peer_asns {
            require(&chosen.to_string(), peers.contains(chosen));
        }
        if collectors.is_empty() {
            bail!("the broker has no topic of the chosen collectors and peers");
        }
        Ok(())
    }

    async fn take(&mut self, events: Vec<Event>) -> anyhow::Result<()> {
        // If the broker itself is gone, the feed is down, and no partition need be named.
        if self.consumer.is_stalled()
            && let Some(Event::Lost(_, reason)) = events.last()
            && events.iter().all(|event| matches!(event, Event::Lost(..)))
        {
            bail!("cannot read any topic: {reason}");
        }
        self.sink.refresh_watchlist();
        // Whether the records can be used is for the feed's health to say.
        let has_data = events.iter().any(|event| matches!(event, Event::Batches(..)));
        for event in events {
            match event {
                Event::Batches(partition, batches) => {
                    for batch in batches {
                        self.take_batch(&partition, batch).await;
                        // Unpacking may take a while, and other feeds share the thread.
                        tokio::task::yield_now().await;
                    }
                }
                Event::Gap(partition) => {
                    let detail =
                        format_args!("the broker has dropped unread records of {partition}");
                    self.sink.monitor.skip(&Reason::Truncated.because(detail));
                    self.sink.monitor.note_lost_data();
                    self.note_gap(&partition);
                }
                Event::Lost(partition, reason) => self.lose(&partition, &reason),
                Event::Regained(partition) => self.regain(&partition),
                // It is a gap, but no lasting fault: a topic may be deleted on purpose.
                Event::Unlisted(partition) => {
                    self.lose(&partition, "the broker no longer lists it");
                    self.regain(&partition);
                }
            }
        }
        // After a silence a new connection proves nothing; only data does.
        let is_alive = has_data || self.last_data.elapsed() < self.feed.silent_after;
        if is_alive && self.consumer.is_reading() {
            self.sink.monitor.set_up();
        }
        self.sink.deliver().await;
        if has_data {
            self.last_data = Instant::now();
        }
        Ok(())
    }

    fn lose(&self, partition: &Partition, reason: &str) {
        let detail = format_args!("cannot read {partition}: {reason}");
        self.sink.monitor.skip(&Reason::ServerError.because(detail));
        let collector = parse_topic(&partition.topic).map(|(collector, _)| collector);
        self.sink.monitor.lose(&partition.to_string(), collector, reason);
        self.note_gap(partition);
    }

    fn regain(&self, partition: &Partition) {
        let name = partition.to_string();
        self.sink.monitor.regain(|lost| lost == name);
    }

    /// Has the archive read what the stream has missed.
    fn note_gap(&self, partition: &Partition) {
        if let Some((collector, _)) = parse_topic(&partition.topic) {
            self.sink.monitor.note_gap(collector);
        }
    }

    async fn take_batch(&mut self, partition: &Partition, batch: Batch) {
        let Some((collector, _)) = parse_topic(&partition.topic) else { return };
        self.sink.read_from(collector.into());
        for value in batch.values() {
            if value.is_err() {
                self.sink.monitor.note_lost_data();
                self.note_gap(partition);
            }
            let outcome =
                value.and_then(|value| self.decoders.decode(collector, &value, &mut self.sink));
            self.sink.count(outcome);
            if self.sink.is_full() {
                self.sink.deliver().await;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn collectors_in_topics_may_hold_dots() {
        let topic = "routeviews.route-views.sg.64501.bmp_raw";
        assert_eq!(parse_topic(topic), Some(("route-views.sg", Asn(64501))));
        assert_eq!(parse_topic("routeviews.linx.bmp_raw"), None);
        assert_eq!(parse_topic("__consumer_offsets"), None);
    }
}
