//! All of a member's links: it dials, answers, and hands frames in and out.

use std::collections::BTreeMap;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use quinn::Incoming;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::adjacency::Adjacency;
use super::connection::{self, Quic, Reader, Report, handshake};
use super::gate::Gate;
use super::neighbor::{News, Peer};
use super::path::{Failure, KEEPALIVE_INTERVAL, Pair, Path};
use super::sockets::Sockets;
use super::status::{Handshakes, Listener, NeighborStatus};
use super::tls::{self, Identity};
use crate::keys::{PublicKey, SecretKey};
use crate::route::{Prefix, PrefixMap};

/// An urgent frame waits for no more records than this, and one from each other connection.
const MAX_QUEUED_REPORTS: usize = 8;
/// How long a stopping member waits for its neighbours to hear of it.
const LINGER: Duration = Duration::from_millis(50);

struct Handshake {
    pair: Pair,
    /// Whom we dialled. `None` if the other end did.
    dialled: Option<PublicKey>,
    outcome: Result<quinn::Connection, Failure>,
}

pub struct Links {
    identity: Identity,
    epoch: u64,
    sockets: Sockets,
    links: BTreeMap<PublicKey, Adjacency>,
    gate: Gate,
    handshakes: JoinSet<Handshake>,
    counts: Handshakes,
    report_sender: mpsc::Sender<Report>,
    reports: mpsc::Receiver<Report>,
    last_path: u64,
    keepalive_at: Instant,
    /// When a pacer has room again.
    resume_at: Option<Instant>,
}

impl Links {
    /// Call it within the runtime that is to carry the links.
    pub fn new(secret: &SecretKey, bound: Vec<(SocketAddr, UdpSocket)>) -> Links {
        let (report_sender, reports) = mpsc::channel(MAX_QUEUED_REPORTS);
        Links {
            identity: Identity::new(secret),
            epoch: 0,
            sockets: Sockets::new(bound),
            links: BTreeMap::new(),
            gate: Gate::default(),
            handshakes: JoinSet::new(),
            counts: Handshakes::default(),
            report_sender,
            reports,
            last_path: 0,
            keepalive_at: Instant::now(),
            resume_at: None,
        }
    }

    /// Ends all links, without news. Later ones greet with this epoch.
    pub fn reset(&mut self, epoch: u64) {
        self.links.clear();
        self.epoch = epoch;
    }

    /// A link whose neighbour keeps its name and key is not disturbed. Any other gets the frames that
    /// `last_frames` gives for its name, and ends without news.
    pub fn configure(
        &mut self,
        listen: &[SocketAddr],
        peers: Vec<Peer>,
        mut last_frames: impl FnMut(&str) -> Vec<Bytes>,
    ) {
        let now = Instant::now();
        let keys = Vec::from_iter(peers.iter().map(|peer| peer.key));
        self.sockets.configure(listen, (!keys.is_empty()).then(|| self.identity.server(keys)));
        self.gate = Gate::default();
        for (&key, link) in self.links.iter_mut().filter(|(_, link)| link.parting.is_none()) {
            let name = &link.neighbor.peer.name;
            if !peers.iter().any(|peer| peer.key == key && peer.name == *name) {
                link.part(last_frames(name), now);
            }
        }
        let addresses = self.addresses();
        for peer in peers {
            let kept = self.links.remove(&peer.key).filter(|link| link.parting.is_none());
            let mut link = kept.unwrap_or_else(|| Adjacency::new(peer.clone(), self.epoch, now));
            link.configure(peer.addresses, &addresses);
            self.links.insert(peer.key, link);
        }
        self.keepalive_at = now;
    }

    fn addresses(&self) -> Vec<SocketAddr> {
        self.sockets.open().map(|(address, _)| address).collect()
    }

    /// Returns when something has happened; call [`Links::take_news`] and [`Links::send`] then.
    /// Safe to cancel.
    pub async fn wait(&mut self) {
        let wake_at = self.resume_at.map_or(self.keepalive_at, |it| it.min(self.keepalive_at));
        tokio::select! {
            Some(report) = self.reports.recv() => self.take_report(report),
            Some(Ok(handshake)) = self.handshakes.join_next() => self.adopt(handshake),
            (local, incoming) = self.sockets.accept() => self.answer(local, incoming),
            () = tokio::time::sleep_until(wake_at.into()) => {}
        }
        for _ in 0..self.reports.len() {
            if let Ok(report) = self.reports.try_recv() {
                self.take_report(report);
            }
        }
        let now = Instant::now();
        if self.keepalive_at <= now {
            self.keepalive_at = now + KEEPALIVE_INTERVAL;
            self.keep_alive(now);
        }
    }

    fn take_report(&mut self, Report { neighbor, path, outcome }: Report) {
        let Some(link) = self.links.get_mut(&neighbor) else { return };
        match outcome {
            Ok(record) => link.neighbor.receive(path, record, Instant::now()),
            Err(failure) => link.end_path(path, failure),
        }
    }

    fn keep_alive(&mut self, now: Instant) {
        self.links.retain(|_, link| link.parting.as_ref().is_none_or(|it| now < it.until));
        let before = self.addresses();
        self.sockets.bind_missing();
        let addresses = self.addresses();
        for (&key, link) in &mut self.links {
            if addresses != before {
                link.configure(link.neighbor.peer.addresses.clone(), &addresses);
            }
            link.neighbor.keep_alive(now);
            for pair in link.begin_dials(now) {
                let socket = self.sockets.open().find(|&(address, _)| address == pair.local);
                // The name is never sent or checked.
                let dial = |(_, endpoint): (_, &quinn::Endpoint)| {
                    endpoint.connect_with(self.identity.client(key), pair.remote, "mesh").ok()
                };
                let Some(connecting) = socket.and_then(dial) else {
                    link.end_dial(pair, Some(Failure::Silent));
                    continue;
                };
                self.handshakes.spawn(async move {
                    Handshake { pair, dialled: Some(key), outcome: handshake(connecting).await }
                });
            }
        }
    }

    fn answer(&mut self, local: SocketAddr, incoming: Incoming) {
        if !incoming.remote_address_validated() {
            // Until the caller has shown that it hears us at its address, we keep nothing of it.
            return incoming.retry().unwrap_or_else(|error| error.into_incoming().ignore());
        }
        let remote = incoming.remote_address();
        let is_listed = self.links.values().any(|it| it.neighbor.peer.addresses.contains(&remote));
        if !self.gate.admits(is_listed.then_some(remote), Instant::now()) {
            self.counts.ignored += 1;
            return incoming.ignore();
        }
        let accepted = incoming.accept().map_err(|error| connection::failure(&error));
        self.handshakes.spawn(async move {
            let outcome = async { handshake(accepted?).await }.await;
            Handshake { pair: Pair { local, remote }, dialled: None, outcome }
        });
    }

    fn adopt(&mut self, Handshake { pair, dialled, outcome }: Handshake) {
        match (dialled.and_then(|key| self.links.get_mut(&key)), &outcome) {
            (Some(link), _) => link.end_dial(pair, outcome.as_ref().err().copied()),
            (None, _) if dialled.is_some() => {}
            (None, Ok(_)) => self.counts.accepted += 1,
            (None, Err(Failure::WrongKey)) => self.counts.refused += 1,
            (None, Err(_)) => self.counts.failed += 1,
        }
        let Ok(connection) = outcome else { return };
        // The manifest may have changed during the handshake.
        let Some(neighbor) = tls::key_of(&connection) else { return };
        let Some(link) = self.links.get_mut(&neighbor) else { return };
        self.last_path += 1;
        let (path, pacer, reports) =
            (self.last_path, link.reading.clone(), self.report_sender.clone());
        let quic = Quic::start(connection, Reader { neighbor, path, pacer, reports });
        let is_preferred = dialled.is_some() == (self.identity.key < neighbor);
        link.neighbor.add(Path::new(path, pair, is_preferred, quic, Instant::now()));
    }

    /// Each with the neighbour's name.
    pub fn take_news(&mut self) -> Vec<(Arc<str>, News)> {
        let (mut all, now) = (Vec::new(), Instant::now());
        for link in self.links.values_mut() {
            let news = link.take_news(now).into_iter();
            all.extend(news.map(|news| (link.neighbor.peer.name.clone(), news)));
        }
        all
    }

    /// Pulls each neighbour's frames while its link has room. Paths avoid the `attacked` prefixes.
    pub fn send(&mut self, attacked: &PrefixMap<()>, mut pull: impl FnMut(&str) -> Option<Bytes>) {
        let now = Instant::now();
        let is_suspect = |address| attacked.longest_match(Prefix::from(address)).is_some();
        let delays = self.links.values_mut().filter_map(|link| {
            let name = link.neighbor.peer.name.clone();
            let next = || match &mut link.parting {
                Some(parting) => parting.last_frames.pop_front(),
                None => pull(&name),
            };
            link.neighbor.send(is_suspect, next, now)
        });
        self.resume_at = delays.min().map(|delay| now + delay);
    }

    pub fn statuses(&self) -> Vec<NeighborStatus> {
        let listed = self.links.values().filter(|link| link.neighbor.peer.is_listed());
        let mut all = Vec::from_iter(listed.map(|link| link.status(Instant::now())));
        all.sort_by(|a, b| a.name.cmp(&b.name));
        all
    }

    pub fn listeners(&self) -> Vec<Listener> {
        self.sockets.status()
    }

    pub fn handshakes(&self) -> Handshakes {
        self.counts
    }

    /// Tells the neighbours, so that they need not wait for keepalives to fail.
    pub async fn leave(mut self) {
        self.links.clear();
        tokio::time::sleep(LINGER).await;
    }
}
