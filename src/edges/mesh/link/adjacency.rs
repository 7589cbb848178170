//! A link with what its I/O needs: when to dial, how fast to read, and what went wrong last.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::connection::Quic;
use super::neighbor::{Neighbor, News, Peer};
use super::pacer::Pacer;
use super::path::{Connection, Failure, Pair};
use super::record::SessionId;
use super::status::{NeighborStatus, PathStatus};
use crate::route::Timestamp;

const REDIAL_INTERVAL: Duration = Duration::from_secs(1);
const PARTING_TIME: Duration = Duration::from_secs(2);
/// It takes a whole window, which a change of path repeats.
const READING_BURST: Duration = Duration::from_millis(40);
/// A neighbour that flaps at will must not fill the log.
const TIME_PER_LOG_LINE: Duration = Duration::from_secs(10);
const LOG_BURST: Duration = Duration::from_secs(100);

#[derive(Default)]
struct Dial {
    began_at: Option<Instant>,
    is_under_way: bool,
    failure: Option<Failure>,
}

/// What is left to do for a node that the manifest has dropped. It is no longer heard.
pub struct Parting {
    pub last_frames: VecDeque<Bytes>,
    pub until: Instant,
}

pub struct Adjacency {
    pub parting: Option<Parting>,
    pub neighbor: Neighbor<Quic>,
    pub reading: Arc<Mutex<Pacer>>,
    dials: BTreeMap<Pair, Dial>,
    since: Timestamp,
    logging: Pacer,
}

impl Adjacency {
    pub fn new(peer: Peer, epoch: u64, now: Instant) -> Adjacency {
        let attempt = Timestamp::now().micros().unsigned_abs();
        Adjacency {
            parting: None,
            neighbor: Neighbor::new(peer, SessionId { epoch, attempt }, now),
            reading: Arc::new(Mutex::new(Pacer::new(READING_BURST, now))),
            dials: BTreeMap::new(),
            since: Timestamp::now(),
            logging: Pacer::new(LOG_BURST, now),
        }
    }

    /// Sets the pairs to dial. A path goes if its socket or its listed address has gone.
    pub fn configure(&mut self, addresses: Vec<SocketAddr>, sockets: &[SocketAddr]) {
        let listed = std::mem::replace(&mut self.neighbor.peer.addresses, addresses.clone());
        let was_dropped = |remote| listed.contains(&remote) && !addresses.contains(&remote);
        let stays = |pair: Pair| sockets.contains(&pair.local) && !was_dropped(pair.remote);
        self.neighbor.paths.retain(|path| stays(path.pair));
        let pairs = sockets.iter().flat_map(|&local| {
            let reachable = addresses.iter().filter(move |it| it.is_ipv4() == local.is_ipv4());
            reachable.map(move |&remote| Pair { local, remote })
        });
        let pairs = BTreeSet::from_iter(pairs);
        self.dials.retain(|pair, _| pairs.contains(pair));
        for pair in pairs {
            self.dials.entry(pair).or_default();
        }
    }

    pub fn part(&mut self, last_frames: Vec<Bytes>, now: Instant) {
        self.parting = Some(Parting { last_frames: last_frames.into(), until: now + PARTING_TIME });
        self.neighbor.peer.addresses.clear();
        self.dials.clear();
    }

    /// The pairs to dial now. Each must be answered by [`Adjacency::end_dial`].
    pub fn begin_dials(&mut self, now: Instant) -> Vec<Pair> {
        let mut due = Vec::new();
        for (&pair, dial) in &mut self.dials {
            let has_rested = dial.began_at.is_none_or(|it| now - it >= REDIAL_INTERVAL);
            if has_rested && !dial.is_under_way && !self.neighbor.has_path(pair) {
                (dial.began_at, dial.is_under_way) = (Some(now), true);
                due.push(pair);
            }
        }
        due
    }

    pub fn end_dial(&mut self, pair: Pair, failure: Option<Failure>) {
        if let Some(dial) = self.dials.get_mut(&pair) {
            dial.is_under_way = false;
            // A caller learns of these only after its handshake.
            let is_told_late = |it: &Failure| matches!(it, Failure::Refused | Failure::Outranked);
            dial.failure = failure.or(dial.failure.filter(is_told_late));
        }
    }

    pub fn end_path(&mut self, id: u64, failure: Failure) {
        let pair = self.neighbor.remove(id, failure);
        if let Some(dial) = pair.and_then(|pair| self.dials.get_mut(&pair)) {
            dial.failure = Some(failure);
        }
    }

    pub fn take_news(&mut self, now: Instant) -> Vec<News> {
        let all = self.neighbor.take_news();
        if self.parting.is_some() {
            return Vec::new();
        }
        for news in all.iter().filter(|news| !matches!(news, News::Frame(_))) {
            self.since = Timestamp::now();
            if *news == News::Up {
                self.dials.values_mut().for_each(|dial| dial.failure = None);
            }
            let neighbor = &self.neighbor.peer.name;
            match news {
                _ if !self.logging.admits(TIME_PER_LOG_LINE, now) => {}
                News::Down(cause) => tracing::warn!(%neighbor, "A mesh link is down: {cause}."),
                _ => tracing::info!(%neighbor, "A mesh link is up."),
            }
        }
        all
    }

    pub fn status(&self, now: Instant) -> NeighborStatus {
        let Neighbor { peer, paths, counters, .. } = &self.neighbor;
        let pairs = self.dials.keys().copied().chain(paths.iter().map(|path| path.pair));
        let describe = |pair: Pair| {
            let path = paths.iter().find(|path| path.pair == pair && path.works(now));
            let failure = self.dials.get(&pair).and_then(|dial| dial.failure);
            PathStatus {
                local: pair.local,
                remote: pair.remote,
                up: path.is_some(),
                in_use: path.is_some_and(|path| self.neighbor.path_in_use() == Some(path.id)),
                round_trip_ms: path.map(|it| it.connection.round_trip().as_micros() as f64 / 1e3),
                problem: path.is_none().then(|| failure.unwrap_or(Failure::Silent).to_string()),
            }
        };
        NeighborStatus {
            name: peer.name.to_string(),
            up: self.neighbor.is_up(),
            since: self.since,
            paths: BTreeSet::from_iter(pairs).into_iter().map(describe).collect(),
            drops: counters.drops,
            path_changes: counters.path_changes,
            bytes_sent: counters.bytes_sent,
            bytes_received: counters.bytes_received,
        }
    }
}

impl Drop for Adjacency {
    fn drop(&mut self) {
        self.neighbor.paths.iter().for_each(|path| path.connection.close(Failure::Left));
    }
}
