//! BMP messages (RFC 7854, RFC 8671, RFC 9069), from a router or wrapped by OpenBMP.

mod message;
mod own_as;
mod peer;
mod tables;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

pub use self::message::{Kind, Message, length, unwrap_openbmp};
use self::message::{PeerId, Software};
use self::peer::{Peer, Reading};
use self::tables::Tables;
use crate::feed::guess::Guess;
use crate::feed::prefix_filter::{PrefixFilter, Provenance};
use crate::feed::skip::{Reason, Skip};
use crate::route::{AsPath, Asn, Change, Nlri, Route, Sighting, Source, Timestamp};
use crate::sync::lock;

const MAX_PEERS: usize = 1 << 14;
const MAX_OWN_ASNS: usize = 64;
/// A peer's routes before and after the router's policy are two paths of one vantage point, so
/// that neither view clears the other, and the peer still counts once.
const POST_POLICY_PATH: u32 = 1 << 31;
/// Stands for a path id that the router left out. Zero may be a real one.
const UNKNOWN_PATH: u32 = POST_POLICY_PATH - 1;

/// By then a router has named every peer that is up (RFC 7854, section 3.3).
const PEER_UP_TIMEOUT: Duration = Duration::from_secs(300);

/// Whose router it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Router {
    /// The operator's, in this AS unless its Peer Up messages name another.
    Own(Option<Asn>),
    /// A collector of RouteViews.
    Public,
}

/// The peers that a router has had up, remembered from one connection to the next. Each has its
/// collector and its AS.
#[derive(Clone, Default)]
pub struct KnownPeers(Arc<Mutex<PeerNames>>);

type PeerNames = HashMap<PeerId, (Arc<str>, Asn)>;

impl KnownPeers {
    fn peers(&self) -> MutexGuard<'_, PeerNames> {
        lock(&self.0)
    }
}

/// Reads the messages of one connection, in order.
pub struct Decoder {
    router: Router,
    software: Option<Software>,
    /// The configured one, then those of its Peer Up messages.
    own_asns: Vec<Asn>,
    /// Whether it has shown any eBGP peer's path without its own AS in front.
    has_bare_path: bool,
    tables: Tables,
    peers: HashMap<PeerId, Peer>,
    known_peers: KnownPeers,
    began: Option<Timestamp>,
    is_settled: bool,
}

impl Decoder {
    pub fn new(router: Router, known_peers: KnownPeers) -> Decoder {
        Decoder {
            router,
            software: None,
            own_asns: if let Router::Own(Some(asn)) = router { vec![asn] } else { Vec::new() },
            has_bare_path: false,
            tables: Tables::default(),
            peers: HashMap::new(),
            known_peers,
            began: None,
            is_settled: false,
        }
    }

    /// Watches these VRFs beside the main table.
    pub fn with_vrfs(self, vrfs: &[String]) -> Decoder {
        Decoder { tables: Tables::new(vrfs), ..self }
    }

    /// Those of the VRFs to watch that the router has spoken of for the first time.
    pub fn take_found_vrfs(&mut self) -> Vec<String> {
        std::mem::take(&mut self.tables.found)
    }

    /// Call with each message's time. Once the router has had time to name its peers, this ends
    /// the routes of those that went down between two connections.
    pub fn settle(&mut self, now: Timestamp, filter: &mut PrefixFilter) {
        let time = *self.began.get_or_insert(now);
        if self.is_settled || now.since(time) < PEER_UP_TIMEOUT {
            return;
        }
        self.is_settled = true;
        let source = Source::Inside { local_asn: None };
        for (PeerId { address: peer, .. }, (collector, peer_asn)) in
            self.known_peers.peers().extract_if(|peer, _| !self.peers.contains_key(peer))
        {
            let provenance = Provenance { time, collector: &collector, peer, peer_asn, source };
            filter.push(&provenance, Change::TableEnd);
        }
    }

    pub fn decode(
        &mut self,
        message: &Message,
        time: Timestamp,
        router: &Arc<str>,
        filter: &mut PrefixFilter,
    ) -> Result<(), Skip> {
        if message.kind == Kind::Initiation {
            self.software = message.software();
            return Ok(());
        }
        let collector = match self.collector_of(message, router) {
            Ok(collector) => collector,
            Err(skip) if message.kind == Kind::RouteMonitoring => return Err(skip),
            Err(_) => return Ok(()),
        };
        let id = message.peer();
        if self.peers.len() >= MAX_PEERS && !self.peers.contains_key(&id) {
            return Err(Reason::Refused.because(format_args!("over {MAX_PEERS} peers")));
        }
        let peer = self.peers.entry(id).or_default();
        // The later message wins, and FRR's stamps can go backwards.
        peer.latest = peer.latest.max(time);
        let (time, peer, peer_asn) = (peer.latest, id.address, message.peer_asn());
        let source = self.source_of(message);
        let provenance = Provenance { time, collector: &collector, peer, peer_asn, source };
        match message.kind {
            Kind::PeerUp => self.peer_up(message, &provenance, filter),
            Kind::PeerDown => self.peer_down(message, &provenance, filter),
            _ => (self.routes(message, &provenance, filter))
                .map_err(|skip| filter.blame(&provenance, skip)),
        }
    }

    fn source_of(&self, message: &Message) -> Source {
        let local_asn = match self.router {
            Router::Public => return Source::Collector,
            _ if message.is_loc_rib() => Some(message.peer_asn()),
            _ => self.peers.get(&message.peer()).and_then(|peer| peer.local_asn),
        };
        Source::Inside { local_asn: local_asn.or(self.own_asns.first().copied()) }
    }

    /// Fails for a message about a table that is not watched.
    fn collector_of(&mut self, message: &Message, router: &Arc<str>) -> Result<Arc<str>, Skip> {
        let passed_over = |what: &str| Reason::PassedOver.because(format_args!("{router} {what}"));
        if message.kind == Kind::RouteMonitoring && message.is_adj_rib_out() {
            return Err(passed_over("shows the routes that it sends (Adj-RIB-Out)"));
        }
        if self.router == Router::Public && (message.is_loc_rib() || message.peer().vrf.is_some()) {
            return Err(passed_over("shows its Loc-RIB or a VRF"));
        }
        self.tables.collector_of(message, router).ok_or_else(|| {
            let vrf = message.peer().vrf.map(|vrf| vrf.to_string()).unwrap_or_default();
            passed_over(&format!("shows a VRF; if it holds the Internet, set vrfs = [\"{vrf}\"]"))
        })
    }

    fn peer_up(
        &mut self,
        message: &Message,
        provenance: &Provenance,
        filter: &mut PrefixFilter,
    ) -> Result<(), Skip> {
        let up = message.peer_up()?;
        let peer = Peer::came_up(&up, message.is_loc_rib(), provenance.time);
        if self.own_asns.len() < MAX_OWN_ASNS {
            self.own_asns.extend(peer.local_asn.filter(|asn| !self.own_asns.contains(asn)));
        }
        self.peers.insert(message.peer(), peer);
        filter.push(provenance, Change::PeerUp);
        let mut known_peers = self.known_peers.peers();
        if known_peers.len() < MAX_PEERS {
            let names = (Arc::clone(provenance.collector), provenance.peer_asn);
            known_peers.insert(message.peer(), names);
        }
        Ok(())
    }

    fn peer_down(
        &mut self,
        message: &Message,
        provenance: &Provenance,
        filter: &mut PrefixFilter,
    ) -> Result<(), Skip> {
        let id = message.peer();
        match self.router {
            // The peer's next session must not start before this one ended.
            Router::Public => {
                self.peers.insert(id, Peer { latest: provenance.time, ..Peer::default() })
            }
            Router::Own(_) => self.peers.remove(&id),
        };
        self.known_peers.peers().remove(&id);
        if message.has_session_ended()? {
            filter.push(provenance, Change::PeerDown);
        }
        Ok(())
    }

    fn routes(
        &mut self,
        message: &Message,
        provenance: &Provenance,
        filter: &mut PrefixFilter,
    ) -> Result<(), Skip> {
        let peer = self.peers.entry(message.peer()).or_default();
        let reading = peer.read(message)?;
        if self.software == Some(Software::Frr { prepends: true }) && !message.is_loc_rib() {
            peer.infer_local_asn(&reading, provenance.peer_asn);
        }
        let Reading { update, path_ids, as_width, nearest } = reading;
        for guess in path_ids.into_iter().chain(as_width) {
            filter.note_guess(guess, provenance);
        }
        if update.is_of_other_family() {
            let detail = format_args!("{provenance} has routes that are not unicast, as in a VPN");
            return Err(Reason::PassedOver.because(detail));
        }
        // A collector's two views share their paths, as the archive has only one. And without soft
        // reconfiguration, FRR follows each announcement with a withdrawal before policy.
        let [before, after] = peer.views;
        let is_empty_view = !message.is_post_policy() && !before.has_announced;
        if self.router == Router::Public && is_empty_view && after.has_announced {
            let detail = format_args!("{provenance} has no routes before policy to withdraw");
            return Err(Reason::PassedOver.because(detail));
        }

        let provenance = &Provenance { source: self.source_of(message), ..*provenance };
        let start = filter.sightings.len();
        filter.update(provenance, &update)?;
        self.restore_paths(message, provenance, nearest, &mut filter.sightings[start..]);
        if self.router == Router::Public {
            return Ok(());
        }
        self.assign_path_ids(message, path_ids, provenance, start, filter);

        // Once the table is complete again, what was withdrawn while we were away can be let go.
        if let Some(family) = update.end_of_rib()
            && let Some(session) = &mut self.peers.entry(message.peer()).or_default().session
            && session.finish_family(message.view(), family)
        {
            filter.push(&Provenance { time: session.up_since, ..*provenance }, Change::TableEnd);
        }
        Ok(())
    }

    /// Gives the sightings of one UPDATE the path that the router received. `nearest` is the first
    /// AS of the path as shown, even if no sighting has passed the filter.
    fn restore_paths(
        &mut self,
        message: &Message,
        provenance: &Provenance,
        nearest: Option<Asn>,
        sightings: &mut [Sighting],
    ) {
        let (peer, peer_asn) = (self.peers.entry(message.peer()).or_default(), provenance.peer_asn);
        match provenance.source {
            Source::Collector => {
                let told = peer.local_asn;
                replace_path(sightings, |path| own_as::from_collector(path, told, peer_asn));
            }
            _ if message.is_loc_rib() => {
                replace_path(sightings, |path| own_as::from_loc_rib(path, peer_asn));
            }
            Source::Inside { local_asn: Some(local_asn) }
                if peer_asn != local_asn && peer_asn != Asn(0) =>
            {
                if nearest.is_some_and(|asn| asn != local_asn && asn != Asn::TRANS) {
                    (peer.has_bare_path, self.has_bare_path) = (true, true);
                }
                // FRR leaves some peers' paths alone, such as those of its route server clients.
                let is_frr = matches!(self.software, Some(Software::Frr { .. }));
                let may_prepend = if is_frr { !peer.has_bare_path } else { !self.has_bare_path };
                let own_asns = &self.own_asns;
                let session = own_as::External { local_asn, peer_asn, own_asns, may_prepend };
                replace_path(sightings, |path| own_as::from_external_peer(path, &session));
            }
            _ => {}
        }
    }

    /// Keeps the two views apart in the sightings from `start` on, and adds the withdrawals that
    /// the router will never send.
    fn assign_path_ids(
        &mut self,
        message: &Message,
        guess: Option<Guess>,
        provenance: &Provenance,
        start: usize,
        filter: &mut PrefixFilter,
    ) {
        let views = self.peers.entry(message.peer()).or_default().views;
        let view_mark = if message.is_post_policy() { POST_POLICY_PATH } else { 0 };
        // After policy, GoBGP withdraws no route of the table with which a connection starts.
        let speaks_for_both_views = self.software == Some(Software::Gobgp)
            && !message.is_post_policy()
            && views[1].has_announced;
        let mut implied = Vec::new();
        for sighting in &mut filter.sightings[start..] {
            let is_withdrawal = matches!(sighting.change, Change::Withdraw(_));
            let (Change::Announce(nlri, _) | Change::Withdraw(nlri)) = &mut sighting.change else {
                continue;
            };
            let lacked_ids = views.map(|view| view.lacked_ids.contains(nlri.prefix.family()));
            if lacked_ids[message.view()] && guess == Some(Guess::NoPathIds) {
                nlri.path_id = UNKNOWN_PATH;
            } else if lacked_ids[message.view()] && nlri.path_id != UNKNOWN_PATH {
                // GoBGP leaves the ids out of that first table, and writes them in what follows.
                implied.push(Nlri { path_id: UNKNOWN_PATH ^ view_mark, ..*nlri });
            }
            nlri.path_id ^= view_mark;
            if is_withdrawal && speaks_for_both_views {
                let path_id = if lacked_ids[1] { UNKNOWN_PATH } else { 0 };
                implied.push(Nlri { path_id: path_id ^ POST_POLICY_PATH, ..*nlri });
            }
        }
        implied.into_iter().for_each(|nlri| filter.push(provenance, Change::Withdraw(nlri)));
    }
}

/// The sightings are of one UPDATE, so they have one route.
fn replace_path(sightings: &mut [Sighting], replacement: impl Fn(&AsPath) -> Option<AsPath>) {
    let mut shared: Option<Arc<Route>> = None;
    for sighting in sightings {
        match &mut sighting.change {
            Change::Announce(_, route) => match &shared {
                Some(replaced) => *route = Arc::clone(replaced),
                None => {
                    let Some(path) = replacement(&route.path) else { return };
                    Arc::make_mut(route).path = path;
                    shared = Some(Arc::clone(route));
                }
            },
            Change::Path(path) => *path = replacement(path).unwrap_or_else(|| path.clone()),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests;
