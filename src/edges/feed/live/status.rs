//! How a feed is doing.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use schemars::JsonSchema;
use serde::Serialize;

use super::health::{Assessment, Health, WHOLE_FEED};
use crate::feed::guess::{Guess, Guessed};
use crate::feed::skip::{Reason, Skip};
use crate::route::{Defect, Timestamp};
use crate::sync::lock;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "FeedState")]
pub enum State {
    /// The first attempt has no outcome yet.
    Starting,
    Up,
    Down,
    /// A file has been played to its end.
    Finished,
}

#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "Feed")]
pub struct Status {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub state: State,
    pub since: Timestamp,
    /// Why it is down.
    pub reason: Option<String>,
    /// By our clock.
    pub last_message: Option<Timestamp>,
    /// By the data's clock. All earlier data has been handed to detection.
    pub reached: Option<Timestamp>,
    /// How old the latest data was when it arrived.
    pub lag_seconds: Option<f64>,
    /// Each with the time of its latest data.
    pub collectors: BTreeMap<Arc<str>, Timestamp>,
    /// The routers or topics that have failed, while others may keep the feed up.
    pub lost: BTreeMap<String, Loss>,
    /// The peers and collectors that yield no usable route. With no other left, the feed is down.
    pub unusable: BTreeMap<String, Defect>,
    /// Whether it is connected, and down only for what `unusable` says.
    #[serde(skip)]
    pub is_unusable: bool,
    /// It may have missed what happened before this.
    #[serde(skip)]
    pub last_gap_end: Timestamp,
    /// The same for single collectors: when the last loss of a part of each ended.
    #[serde(skip)]
    regained: BTreeMap<Arc<str>, Timestamp>,
    /// The questions that a `ripestat` feed has put off, because `requests_per_day` is used up.
    pub backlog: usize,
    pub messages: u64,
    /// Announcements and withdrawals within the clients' prefixes.
    pub routes: u64,
    pub reconnects: u64,
    /// Has every reason, if only with a zero.
    pub skipped: BTreeMap<&'static str, u64>,
    /// How messages were read whose declared encoding failed.
    pub guesses: BTreeMap<&'static str, Guessed>,
}

impl Status {
    /// One entry of `unusable`, for a sentence that has named the feed already.
    pub fn describe(subject: &str, defect: &Defect) -> String {
        match subject {
            WHOLE_FEED => defect.reason.clone(),
            _ => format!("{subject}: {}", defect.reason),
        }
    }

    /// Of a feed that works. It can lose data without going down.
    pub fn unbroken_since(&self) -> Timestamp {
        self.since.max(self.last_gap_end)
    }

    /// The same for one collector. While a part of it is lost, that is only `now`.
    pub fn hears_since(&self, collector: &str, now: Timestamp) -> Timestamp {
        if self.lost.values().any(|loss| loss.collector.as_deref() == Some(collector)) {
            return now;
        }
        self.unbroken_since().max(self.regained.get(collector).copied().unwrap_or_default())
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "FeedLoss")]
pub struct Loss {
    pub since: Timestamp,
    pub reason: String,
    /// The public collector that it is a part of.
    #[serde(skip)]
    collector: Option<Arc<str>>,
}

/// A collector that is not heard for this long may have been cut off from the stream.
const MAX_SILENCE: Duration = Duration::from_secs(120);
/// Of one reason for skipping. A flood of junk must not become a flood of logs.
const LOG_INTERVAL: Duration = Duration::from_secs(60);
const MAX_COLLECTORS: usize = 1024;

pub struct Monitor {
    record: Mutex<Record>,
    health: Mutex<Health>,
}

struct Record {
    status: Status,
    /// From when each collector has been heard without a break.
    unbroken_since: BTreeMap<Arc<str>, Timestamp>,
    logged: BTreeMap<Reason, Instant>,
}

impl Monitor {
    pub fn new(name: &str, kind: &'static str, reached: Option<Timestamp>) -> Monitor {
        let status = Status {
            name: name.into(),
            kind,
            state: State::Starting,
            since: Timestamp::now(),
            reason: None,
            last_message: None,
            reached,
            lag_seconds: None,
            collectors: BTreeMap::new(),
            lost: BTreeMap::new(),
            unusable: BTreeMap::new(),
            is_unusable: false,
            last_gap_end: Timestamp::now(),
            regained: BTreeMap::new(),
            backlog: 0,
            messages: 0,
            routes: 0,
            reconnects: 0,
            skipped: Reason::ALL.into_iter().map(|reason| (reason.name(), 0)).collect(),
            guesses: BTreeMap::new(),
        };
        let (unbroken_since, logged) = Default::default();
        Monitor {
            record: Mutex::new(Record { status, unbroken_since, logged }),
            health: Mutex::default(),
        }
    }

    pub fn status(&self) -> Status {
        let mut status = self.connection_status();
        let is_connected = status.state == State::Up;
        let Assessment { defects, is_unusable } =
            self.health().assess(is_connected, Timestamp::now());
        if is_connected
            && is_unusable
            && let Some((subject, defect)) = defects.iter().max_by_key(|(_, defect)| defect.since)
        {
            status.reason = Some(format!("no usable route; {}", Status::describe(subject, defect)));
            (status.state, status.since) = (State::Down, defect.since.max(status.since));
            status.is_unusable = true;
            // Only an assessment shows this spell, so no change of state will mark its end.
            self.note_lost_data();
        }
        Status { unusable: defects, ..status }
    }

    /// The status, without regard to whether the routes can be used.
    pub fn connection_status(&self) -> Status {
        lock(&self.record).status.clone()
    }

    pub fn health(&self) -> MutexGuard<'_, Health> {
        lock(&self.health)
    }

    pub fn set_up(&self) {
        self.set(State::Up, None);
    }

    pub fn set_down(&self, reason: &str) {
        self.set(State::Down, Some(crate::text::printable(reason).into()));
    }

    pub fn set_finished(&self) {
        self.set(State::Finished, None);
    }

    fn set(&self, state: State, reason: Option<String>) {
        let mut record = lock(&self.record);
        if (state, &reason) == (record.status.state, &record.status.reason) {
            return;
        }
        if state != record.status.state {
            record.status.since = Timestamp::now();
            if record.status.state == State::Down {
                record.status.last_gap_end = record.status.since;
            }
            record.unbroken_since.clear();
            self.health().restart_waits(record.status.since);
        }
        (record.status.state, record.status.reason) = (state, reason.clone());
        let feed = record.status.name.clone();
        drop(record);
        match state {
            State::Down => tracing::warn!(feed, reason, "feed is down"),
            State::Finished => tracing::info!(feed, "feed has played to its end"),
            State::Up | State::Starting => tracing::info!(feed, "feed is up"),
        }
    }

    /// `collector` is the public one that `source` is a part of.
    pub fn lose(&self, source: &str, collector: Option<&str>, reason: &str) {
        let (since, reason) = (Timestamp::now(), crate::text::printable(reason).into());
        let loss = Loss { since, reason, collector: collector.map(Into::into) };
        lock(&self.record).status.lost.entry(source.into()).or_insert(loss);
    }

    /// Forgets the losses that are over.
    pub fn regain(&self, is_over: impl Fn(&str) -> bool) {
        let Status { lost, regained, collectors, .. } = &mut lock(&self.record).status;
        let over = lost.extract_if(.., |source, _| is_over(source));
        let parts = over.filter_map(|(_, loss)| loss.collector);
        let heard = parts.filter(|collector| collectors.contains_key(collector));
        regained.extend(heard.map(|collector| (collector, Timestamp::now())));
    }

    pub fn count_reconnect(&self) {
        lock(&self.record).status.reconnects += 1;
    }

    pub fn count_skip(&self, reason: Reason) {
        *lock(&self.record).status.skipped.entry(reason.name()).or_default() += 1;
    }

    pub fn count_guess(&self, guess: Guess, guessed: Guessed) {
        lock(&self.record).status.guesses.entry(guess.name()).or_default().add(guessed);
    }

    /// Counts it, and logs it unless its like was logged a moment ago.
    #[cold]
    pub fn skip(&self, skip: &Skip) {
        self.count_skip(skip.reason);
        let mut record = lock(&self.record);
        if record.logged.get(&skip.reason).is_none_or(|then| then.elapsed() > LOG_INTERVAL) {
            record.logged.insert(skip.reason, Instant::now());
            let feed = record.status.name.clone();
            drop(record);
            tracing::warn!(feed, reason = skip.reason.name(), detail = &*skip.detail, "bad input");
        }
    }

    pub fn warn(&self, detail: &str) {
        let feed = lock(&self.record).status.name.clone();
        tracing::warn!(feed, detail, "bad input");
    }

    /// Notes what the engine has been given, and which collectors it came from.
    pub fn count_delivery<'a>(
        &self,
        messages: u64,
        routes: u64,
        heard: impl Iterator<Item = (&'a Arc<str>, Timestamp)>,
    ) {
        let Record { status, unbroken_since, .. } = &mut *lock(&self.record);
        status.messages += messages;
        status.routes += routes;
        if messages > 0 {
            status.last_message = Some(Timestamp::now());
        }
        for (collector, time) in heard {
            if status.collectors.len() >= MAX_COLLECTORS
                && !status.collectors.contains_key(collector)
            {
                continue;
            }
            let latest = status.collectors.entry(Arc::clone(collector)).or_insert(time);
            let since = unbroken_since.entry(Arc::clone(collector)).or_insert(time);
            if time.since(*latest) > MAX_SILENCE {
                *since = time;
            }
            *latest = time.max(*latest);
        }
    }

    pub fn reach(&self, time: Timestamp) {
        let status = &mut lock(&self.record).status;
        status.reached = Some(time);
        status.lag_seconds = Some(Timestamp::now().since(time).as_secs_f64());
    }

    pub fn set_backlog(&self, questions: usize) {
        lock(&self.record).status.backlog = questions;
    }

    /// Some messages will never be read, and a withdrawal may have been among them.
    pub fn note_lost_data(&self) {
        lock(&self.record).status.last_gap_end = Timestamp::now();
    }

    /// Some of what the collector said is lost or late.
    pub fn note_gap(&self, collector: &str) {
        lock(&self.record).unbroken_since.remove(collector);
    }

    /// Whether the collector was heard from `from` to `until` without a break.
    pub fn heard(&self, collector: &str, from: Timestamp, until: Timestamp) -> bool {
        let record = lock(&self.record);
        record.unbroken_since.get(collector).is_some_and(|&since| since <= from)
            && record.status.collectors.get(collector).is_some_and(|&latest| latest >= until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::at;

    #[test]
    fn a_lull_or_an_outage_breaks_what_a_stream_has_heard() {
        let (monitor, name) = (Monitor::new("a", "ris-live", None), Arc::from("rrc00"));
        let hear = |seconds: std::ops::RangeInclusive<i64>| {
            monitor.count_delivery(1, 0, seconds.step_by(60).map(|time| (&name, at(time))));
        };
        monitor.set_up();
        hear(0..=600);
        assert!(monitor.heard("rrc00", at(0), at(600)));
        assert!(!monitor.heard("rrc00", at(0), at(601)) && !monitor.heard("rrc01", at(0), at(1)));

        hear(900..=1200);
        assert!(!monitor.heard("rrc00", at(600), at(1200)));
        assert!(monitor.heard("rrc00", at(900), at(1200)));

        monitor.set_down("cut");
        monitor.set_up();
        hear(1210..=1600);
        assert!(!monitor.heard("rrc00", at(1200), at(1500)));
    }

    #[test]
    fn a_lost_partition_is_a_gap_in_its_collector_alone() {
        let monitor = Monitor::new("a", "routeviews", None);
        let names = ["linx", "sg"].map(Arc::from);
        monitor.set_up();
        monitor.count_delivery(2, 0, names.iter().map(|name| (name, at(0))));
        let began = monitor.status().unbroken_since();
        let later = began + Duration::from_secs(3600);
        let heard = || names.each_ref().map(|name| monitor.status().hears_since(name, later));

        monitor.lose("topic/0", Some("linx"), "it has no leader");
        assert_eq!(heard(), [later, began]);
        std::thread::sleep(Duration::from_millis(1));
        monitor.regain(|_| true);
        let [linx, sg] = heard();
        assert!(began < linx && linx < later && sg == began);
    }

    #[test]
    fn an_outage_that_nobody_saw_leaves_its_end() {
        let monitor = Monitor::new("a", "ris-live", None);
        let began = monitor.status().last_gap_end;
        monitor.set_up();
        assert_eq!(monitor.status().last_gap_end, began);
        monitor.set_down("cut");
        std::thread::sleep(Duration::from_millis(1));
        monitor.set_up();
        let status = monitor.status();
        assert!(status.last_gap_end == status.since && status.since > began);
    }
}
