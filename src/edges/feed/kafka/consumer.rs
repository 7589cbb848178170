//! Follows many partitions, with one connection and one request at a time for each broker.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context as _, anyhow, ensure};
use bytes::Bytes;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::batch::{self, Batch};
use super::connection::Connection;
use super::messages::{self, BrokerId, Edge, ErrorCode, Fetched, Metadata, Partition, Request};

/// A fetch names every partition, so it is too large to repeat as fast as records come.
const FETCH_INTERVAL: Duration = Duration::from_millis(200);
const MAX_PARTITIONS: usize = 16_384;
const MAX_BROKERS: usize = 32;

pub enum Event {
    Batches(Partition, Vec<Batch>),
    /// The broker no longer had the records that we were to read next.
    Gap(Partition),
    /// It cannot be read, for this reason. The next [`Consumer::discover`] has it tried again.
    Lost(Partition, String),
    Regained(Partition),
    /// The broker has stopped listing it, for good or for a while.
    Unlisted(Partition),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Position {
    /// The broker has yet to tell the offset.
    Edge(Edge),
    /// The broker has no record at this offset, and has yet to tell its earliest.
    OutOfRange(i64),
    Offset(i64),
}

impl Position {
    /// Once the broker has told the offset that we asked for.
    fn after_answer(self, offset: i64) -> Position {
        match self {
            // We were beyond the end, as after a change of leader. Going back to the start would
            // replay days of routes as if they were new.
            Position::OutOfRange(ours) if offset <= ours => Position::Edge(Edge::Latest),
            Position::OutOfRange(_) | Position::Edge(_) => Position::Offset(offset),
            Position::Offset(_) => self,
        }
    }
}

struct Followed {
    position: Position,
    /// `None` from a failure to the next discovery.
    leader: Option<BrokerId>,
    /// From a failure to the next successful fetch.
    is_lost: bool,
    /// When it last had all that it was due. Those that have waited longest are asked for first.
    served_in_round: u64,
}

#[derive(Clone, Copy)]
enum Question {
    Offsets,
    Records,
}

struct Broker {
    address: (String, u16),
    connection: Option<Connection>,
    next_request: Instant,
}

struct Call {
    broker: BrokerId,
    question: Question,
    began: Instant,
    outcome: anyhow::Result<(Connection, Bytes)>,
}

pub struct Consumer {
    bootstrap: Vec<String>,
    /// The connection over which we ask for the topics.
    directory: Option<Connection>,
    brokers: BTreeMap<BrokerId, Broker>,
    /// Kept through a reconnection, which so loses nothing that the broker still has.
    followed: BTreeMap<Partition, Followed>,
    /// Where to go on in those that the broker has stopped listing, should they come back.
    unlisted: BTreeMap<Partition, Position>,
    /// Those that were there at first, which hold days of history. Later ones hold only news.
    first_partitions: Option<BTreeSet<Partition>>,
    calls: JoinSet<Call>,
    /// The brokers that one of `calls` is to.
    busy: BTreeSet<BrokerId>,
    events: Vec<Event>,
    round: u64,
}

impl Consumer {
    pub fn new(bootstrap: Vec<String>) -> Consumer {
        Consumer {
            bootstrap,
            directory: None,
            brokers: BTreeMap::new(),
            followed: BTreeMap::new(),
            unlisted: BTreeMap::new(),
            first_partitions: None,
            calls: JoinSet::new(),
            busy: BTreeSet::new(),
            events: Vec::new(),
            round: 0,
        }
    }

    pub fn partitions(&self) -> impl Iterator<Item = &Partition> {
        self.followed.keys()
    }

    /// Whether some partition is being read, and all that can be read have their starting point.
    pub fn is_reading(&self) -> bool {
        let mut readable = self.followed.values().filter(|it| !it.is_lost).peekable();
        readable.peek().is_some() && readable.all(|it| matches!(it.position, Position::Offset(_)))
    }

    /// Whether no partition can be read before the next discovery.
    pub fn is_stalled(&self) -> bool {
        self.followed.values().all(|it| it.leader.is_none())
    }

    /// Whether some partition waits for the next discovery.
    pub fn has_failures(&self) -> bool {
        self.followed.values().any(|it| it.leader.is_none())
    }

    /// Closes every connection, and keeps the offsets.
    pub fn disconnect(&mut self) {
        (self.directory, self.calls) = (None, JoinSet::new());
        self.brokers.clear();
        self.busy.clear();
    }

    /// From now on, follows the partitions of the topics that are `wanted`.
    pub async fn discover(&mut self, wanted: impl Fn(&str) -> bool) -> anyhow::Result<()> {
        let metadata = self.metadata().await?;
        self.follow(metadata, wanted)
    }

    fn follow(&mut self, metadata: Metadata, wanted: impl Fn(&str) -> bool) -> anyhow::Result<()> {
        let Metadata { mut brokers, mut leaders } = metadata;
        // A broker that has just started may know no topic yet.
        let knows_topics = !leaders.is_empty();
        leaders.retain(|(partition, _)| wanted(&partition.topic));
        let leading = BTreeSet::from_iter(leaders.iter().map(|&(_, leader)| leader));
        brokers.retain(|id, _| leading.contains(id));
        ensure!(
            leaders.len() <= MAX_PARTITIONS && brokers.len() <= MAX_BROKERS,
            "the topics have over {MAX_PARTITIONS} partitions or {MAX_BROKERS} brokers; choose fewer"
        );
        self.brokers.retain(|id, broker| brokers.get(id) == Some(&broker.address));
        for (id, address) in brokers {
            let broker = Broker { address, connection: None, next_request: Instant::now() };
            self.brokers.entry(id).or_insert(broker);
        }

        if knows_topics && self.first_partitions.is_none() {
            self.first_partitions = Some(leaders.iter().map(|it| it.0.clone()).collect());
        }
        let mut before = std::mem::take(&mut self.followed);
        for (partition, leader) in leaders {
            let is_old = self.first_partitions.as_ref().is_some_and(|it| it.contains(&partition));
            let edge = if is_old { Edge::Latest } else { Edge::Earliest };
            let position = self.unlisted.remove(&partition).unwrap_or(Position::Edge(edge));
            let new = Followed { position, leader: None, is_lost: false, served_in_round: 0 };
            let known = before.remove(&partition).unwrap_or(new);
            self.followed.insert(partition.clone(), Followed { leader: Some(leader), ..known });
            if !self.brokers.contains_key(&leader) {
                self.lose(&partition, "it has no leader".into());
            }
        }
        for (partition, Followed { position, .. }) in before {
            if self.unlisted.len() >= MAX_PARTITIONS {
                self.unlisted.pop_first();
            }
            self.unlisted.insert(partition.clone(), position);
            self.events.push(Event::Unlisted(partition));
        }
        Ok(())
    }

    async fn metadata(&mut self) -> anyhow::Result<Metadata> {
        let ask = async |mut connection: Connection| {
            let metadata = messages::read_metadata(connection.call(&messages::metadata()).await?)?;
            anyhow::Ok((connection, metadata))
        };
        // A broker closes a connection that has been idle, so a failure on the old one means little.
        let mut outcome = match self.directory.take() {
            Some(connection) => ask(connection).await,
            None => Err(anyhow!("none is configured")),
        };
        for address in &self.bootstrap {
            if outcome.is_err() {
                outcome = match Connection::open(address.as_str()).await {
                    Ok(connection) => ask(connection).await,
                    Err(error) => Err(error),
                };
            }
        }
        let (connection, metadata) = outcome.context("cannot reach a broker")?;
        self.directory = Some(connection);
        Ok(metadata)
    }

    /// Waits for the next answer of any broker, which may bring no event. Safe to cancel.
    pub async fn next(&mut self) -> anyhow::Result<Vec<Event>> {
        if self.events.is_empty() {
            self.call_idle_brokers();
            let Some(call) = self.calls.join_next().await else {
                return std::future::pending().await;
            };
            self.take(call?);
        }
        Ok(std::mem::take(&mut self.events))
    }

    fn call_idle_brokers(&mut self) {
        for (&id, broker) in &mut self.brokers {
            if self.busy.contains(&id) {
                continue;
            }
            let Some((question, request)) = next_request(&self.followed, id) else { continue };
            let (connection, address) = (broker.connection.take(), broker.address.clone());
            let began = broker.next_request.max(Instant::now());
            self.busy.insert(id);
            self.calls.spawn(async move {
                sleep_until(began).await;
                Call {
                    broker: id,
                    question,
                    began,
                    outcome: call(connection, address, request).await,
                }
            });
        }
    }

    fn take(&mut self, Call { broker: id, question, began, outcome }: Call) {
        self.busy.remove(&id);
        self.round += 1;
        let outcome = outcome.and_then(|(connection, answer)| {
            let has_more = match question {
                Question::Offsets => self.take_offsets(answer)?,
                Question::Records => self.take_records(answer)?,
            };
            if let Some(broker) = self.brokers.get_mut(&id) {
                broker.connection = Some(connection);
                broker.next_request = if has_more { began } else { began + FETCH_INTERVAL };
            }
            Ok(())
        });
        if let Err(error) = outcome {
            let led = self.followed.iter().filter(|(_, it)| it.leader == Some(id));
            for partition in Vec::from_iter(led.map(|(partition, _)| partition.clone())) {
                self.lose(&partition, format!("{error:#}"));
            }
        }
    }

    /// Says whether we have got further, so that the next request need not wait.
    fn take_offsets(&mut self, answer: Bytes) -> anyhow::Result<bool> {
        let mut has_progressed = false;
        for (partition, answer) in messages::read_offsets(answer)? {
            match (self.followed.get_mut(&partition), answer) {
                (Some(Followed { position, .. }), Ok(offset)) => {
                    let before = std::mem::replace(position, position.after_answer(offset));
                    has_progressed |= before != *position;
                }
                (None, Ok(_)) => {}
                (_, Err(error)) => self.lose(&partition, error.to_string()),
            }
        }
        Ok(has_progressed)
    }

    /// Says whether we are catching up, so that the next request need not wait.
    fn take_records(&mut self, answer: Bytes) -> anyhow::Result<bool> {
        let (mut has_progressed, mut is_behind) = (false, false);
        for (partition, answer) in messages::read_fetch(answer)? {
            let Some(followed) = self.followed.get_mut(&partition) else { continue };
            let Position::Offset(offset) = followed.position else { continue };
            let Fetched { high_watermark, batches } = match answer {
                Ok(fetched) => fetched,
                Err(ErrorCode::OFFSET_OUT_OF_RANGE) => {
                    followed.position = Position::OutOfRange(offset);
                    self.events.push(Event::Gap(partition));
                    continue;
                }
                Err(error) => {
                    self.lose(&partition, error.to_string());
                    continue;
                }
            };
            if std::mem::take(&mut followed.is_lost) {
                self.events.push(Event::Regained(partition.clone()));
            }
            let batches = batch::split(batches, offset);
            // A damaged batch must not send us beyond the partition's end.
            let end = high_watermark.max(offset.saturating_add(1));
            let next_offset = batches.last().map_or(offset, |last| last.next_offset().min(end));
            followed.position = Position::Offset(next_offset);
            is_behind |= next_offset < high_watermark;
            let is_starved = batches.is_empty() && offset < high_watermark;
            if !is_starved {
                followed.served_in_round = self.round;
            }
            if !batches.is_empty() {
                has_progressed = true;
                self.events.push(Event::Batches(partition, batches));
            }
        }
        Ok(has_progressed && is_behind)
    }

    fn lose(&mut self, partition: &Partition, reason: String) {
        if let Some(followed) = self.followed.get_mut(partition) {
            (followed.leader, followed.is_lost) = (None, true);
            self.events.push(Event::Lost(partition.clone(), reason));
        }
    }
}

/// Offsets come first, since a partition cannot be fetched without one.
fn next_request(
    followed: &BTreeMap<Partition, Followed>,
    broker: BrokerId,
) -> Option<(Question, Request)> {
    let mut led = Vec::from_iter(followed.iter().filter(|(_, it)| it.leader == Some(broker)));
    led.sort_by_key(|(_, followed)| followed.served_in_round);
    let (mut edges, mut offsets) = (Vec::new(), Vec::new());
    for (partition, followed) in led {
        match followed.position {
            Position::Edge(edge) => edges.push((partition, edge)),
            Position::OutOfRange(_) => edges.push((partition, Edge::Earliest)),
            Position::Offset(offset) => offsets.push((partition, offset)),
        }
    }
    if !edges.is_empty() {
        // This request may name a topic only once.
        edges.sort_by_key(|&(partition, _)| partition);
        return Some((Question::Offsets, messages::list_offsets(&edges)));
    }
    (!offsets.is_empty()).then(|| (Question::Records, messages::fetch(&offsets)))
}

async fn call(
    connection: Option<Connection>,
    (host, port): (String, u16),
    request: Request,
) -> anyhow::Result<(Connection, Bytes)> {
    let mut connection = match connection {
        Some(connection) => connection,
        None => Connection::open((host.as_str(), port))
            .await
            .with_context(|| format!("cannot reach the broker {host}:{port}"))?,
    };
    let answer = connection.call(&request).await?;
    Ok((connection, answer))
}

#[cfg(test)]
mod tests {
    use bytes::BufMut;

    use super::super::wire::put_string;
    use super::*;

    /// About the only partition of the topic `t`.
    fn answer(head: &[u8], error: i16, tail: &[u8]) -> Bytes {
        let mut bytes = head.to_vec();
        bytes.put_i32(1);
        put_string(&mut bytes, "t");
        bytes.put_i32(1);
        bytes.put_i32(0);
        bytes.put_i16(error);
        bytes.put_slice(tail);
        bytes.into()
    }

    fn list(consumer: &mut Consumer, topics: &[&str]) -> Vec<Position> {
        let leaders = topics.iter().map(|&topic| (Partition { topic: topic.into(), number: 0 }, 1));
        let brokers = [(1, ("broker.test".into(), 9092))].into();
        consumer.follow(Metadata { brokers, leaders: leaders.collect() }, |_| true).unwrap();
        consumer.followed.values().map(|it| it.position).collect()
    }

    #[test]
    fn a_broker_that_forgets_its_topics_for_a_while_makes_us_neither_skip_nor_repeat() {
        let mut consumer = Consumer::new(Vec::new());
        list(&mut consumer, &[]);
        assert_eq!(list(&mut consumer, &["old"]), [Position::Edge(Edge::Latest)]);
        assert_eq!(list(&mut consumer, &["new", "old"])[0], Position::Edge(Edge::Earliest));
        consumer.followed.values_mut().for_each(|it| it.position = Position::Offset(500));

        list(&mut consumer, &[]);
        assert!(matches!(consumer.events[..], [Event::Unlisted(_), Event::Unlisted(_)]));
        assert_eq!(list(&mut consumer, &["new", "old"]), [Position::Offset(500); 2]);
    }

    #[test]
    fn an_offset_out_of_range_never_sends_us_back() {
        for ((earliest, latest), expected) in [((700, 900), 700), ((0, 400), 400)] {
            let partition = Partition { topic: "t".into(), number: 0 };
            let position = Position::Offset(500);
            let followed =
                Followed { position, leader: Some(1), is_lost: false, served_in_round: 0 };
            let mut consumer = Consumer::new(Vec::new());
            consumer.followed.insert(partition.clone(), followed);
            consumer.take_records(answer(&[0; 4], 1, &[0; 24])).unwrap();
            assert!(matches!(consumer.events[..], [Event::Gap(_)]));

            while let Some((Question::Offsets, request)) = next_request(&consumer.followed, 1) {
                let wants_latest = request.body.ends_with(&(Edge::Latest as i64).to_be_bytes());
                let offset: i64 = if wants_latest { latest } else { earliest };
                let tail = [[0; 8], offset.to_be_bytes()].concat();
                assert!(consumer.take_offsets(answer(&[], 0, &tail)).unwrap());
            }
            assert_eq!(consumer.followed[&partition].position, Position::Offset(expected));
        }
    }
}
