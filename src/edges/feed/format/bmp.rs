//! BMP messages (RFC 7854, RFC 8671, RFC 9069), from a router or wrapped by OpenBMP.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use bgpkit_parser::bmp::messages::{
    BmpMsgType, BmpPeerType, BmpPerPeerHeader, PerPeerFlags, parse_bmp_common_header,
    parse_per_peer_header,
};
use bgpkit_parser::models::AsnLength;
use bytes::Bytes;

use super::fields::Fields;
use crate::feed::prefix_filter::{PrefixFilter, Provenance};
use crate::feed::skip::{Reason, Skip, malformed};
use crate::route::{AsPath, Asn, Change, Sighting, Source, Timestamp};
use crate::sync::lock;
use crate::wire::{self, CodecOptions, Families, MessageType, Open, Update};

const HEADER_LENGTH: usize = 6;
/// Room for the largest BGP message, many times over.
const MAX_MESSAGE_BYTES: usize = 1 << 20;
const MAX_PEERS: usize = 1 << 14;
/// A peer's routes before and after the router's policy are two paths of one vantage point, so
/// that neither view clears the other, and the peer still counts once.
const POST_POLICY_PATH: u32 = 1 << 31;

/// By then a router has named every peer that is up (RFC 7854, section 3.3).
const PEER_UP_TIMEOUT: Duration = Duration::from_secs(300);

/// The length of the message that `bytes` start with, once they hold its header. After an error
/// the next message cannot be found.
pub fn length(bytes: &[u8]) -> Result<Option<usize>, Skip> {
    let Some(&[version, length @ .., _kind]) = bytes.first_chunk::<HEADER_LENGTH>() else {
        return Ok(None);
    };
    match (version, u32::from_be_bytes(length) as usize) {
        (3, length @ HEADER_LENGTH..=MAX_MESSAGE_BYTES) => Ok(Some(length)),
        (3, length) if length > MAX_MESSAGE_BYTES => {
            Err(Reason::Oversized.because(format_args!("a BMP message claims {length} bytes")))
        }
        (1 | 2 | 4, _) => {
            Err(Reason::Unsupported.because(format_args!("BMP version {version}, not 3")))
        }
        _ => Err(malformed("this is not BMP")),
    }
}

fn time(seconds: f64) -> Option<Timestamp> {
    (seconds >= 1.0).then(|| Timestamp::from_fractional(seconds))
}

/// The time in an OpenBMP header, and the BMP message after it.
pub fn unwrap_openbmp(value: &Bytes) -> Result<(Option<Timestamp>, Bytes), Skip> {
    const RAW_BMP: u8 = 12;
    let mut fields = Fields(value);
    if fields.array()? != *b"OBMP\x01" {
        return Err(malformed("no OpenBMP header of version 1"));
    }
    let _minor_version = fields.u8()?;
    let start = usize::from(fields.u16()?);
    let length = fields.u32()?;
    let _flags = fields.u8()?;
    let kind = fields.u8()?;
    let (seconds, micros) = (fields.u32()?, fields.u32()?);
    if kind != RAW_BMP {
        return Err(Reason::Unsupported.because(format_args!("OpenBMP object type {kind}")));
    }
    let message = Fields(value.get(start..).unwrap_or_default()).take(length as usize)?;
    Ok((time(f64::from(seconds) + f64::from(micros) / 1e6), value.slice_ref(message)))
}

/// A message about a peer of the router's main table.
pub struct Message {
    kind: BmpMsgType,
    peer: BmpPerPeerHeader,
    body: Bytes,
}

impl Message {
    /// `None` for what is not ours to judge: statistics, VPNs and VRFs, and what the router sends.
    pub fn parse(mut bytes: Bytes) -> Result<Option<Message>, Skip> {
        use BmpMsgType::{PeerDownNotification, PeerUpNotification, RouteMonitoring};
        if length(&bytes)? != Some(bytes.len()) {
            return Err(malformed("a BMP message is not as long as it says"));
        }
        let unknown = |error| Reason::Unsupported.because(error);
        let kind = parse_bmp_common_header(&mut bytes).map_err(unknown)?.msg_type;
        if !matches!(kind, RouteMonitoring | PeerUpNotification | PeerDownNotification) {
            return Ok(None);
        }
        let peer = parse_per_peer_header(&mut bytes).map_err(malformed)?;
        let is_ours = match (peer.peer_type, peer.peer_flags) {
            (BmpPeerType::Global, PerPeerFlags::PeerFlags(flags)) => {
                kind != RouteMonitoring || !flags.is_adj_rib_out()
            }
            (BmpPeerType::LocalRib, _) => peer.peer_distinguisher == 0,
            _ => false,
        };
        Ok(is_ours.then_some(Message { kind, peer, body: bytes }))
    }

    pub fn time(&self) -> Option<Timestamp> {
        time(self.peer.timestamp)
    }

    fn is_post_policy(&self) -> bool {
        matches!(self.peer.peer_flags, PerPeerFlags::PeerFlags(flags) if flags.is_post_policy())
    }
}

/// Whose router it is.
#[derive(Debug, Clone, Copy)]
pub enum Router {
    /// The operator's, in this AS unless its Peer Up messages name another.
    Own(Option<Asn>),
    /// A collector of RouteViews.
    Public,
}

/// What a Peer Up message told.
struct Peer {
    codec: CodecOptions,
    local_asn: Asn,
    up_since: Timestamp,
    /// Before and after policy: the families whose first table is still arriving.
    unfinished: Option<[Families; 2]>,
}

/// The peers that a router has had up, remembered from one connection to the next.
#[derive(Clone, Default)]
pub struct KnownPeers(Arc<Mutex<HashMap<IpAddr, Asn>>>);

impl KnownPeers {
    fn peers(&self) -> MutexGuard<'_, HashMap<IpAddr, Asn>> {
        lock(&self.0)
    }
}

/// Reads the messages of one connection, in order.
pub struct Decoder {
    router: Router,
    peers: HashMap<IpAddr, Peer>,
    known_peers: KnownPeers,
    began: Option<Timestamp>,
    is_settled: bool,
}

impl Decoder {
    pub fn new(router: Router, known_peers: KnownPeers) -> Decoder {
        Decoder { router, peers: HashMap::new(), known_peers, began: None, is_settled: false }
    }

    /// Call with each message's time. Once the router has had time to name its peers, this ends
    /// the routes of those that went down between two connections.
    pub fn settle(&mut self, now: Timestamp, collector: &Arc<str>, filter: &mut PrefixFilter) {
        let time = *self.began.get_or_insert(now);
        if self.is_settled || now.since(time) < PEER_UP_TIMEOUT {
            return;
        }
        self.is_settled = true;
        let source = Source::Inside { local_asn: None };
        for (peer, peer_asn) in
            self.known_peers.peers().extract_if(|peer, _| !self.peers.contains_key(peer))
        {
            filter.push(&Provenance { time, collector, peer, peer_asn, source }, Change::TableEnd);
        }
    }

    pub fn decode(
        &mut self,
        message: &Message,
        time: Timestamp,
        collector: &Arc<str>,
        filter: &mut PrefixFilter,
    ) -> Result<(), Skip> {
        let (peer, peer_asn) = (message.peer.peer_ip, Asn(message.peer.peer_asn.to_u32()));
        let source = match self.router {
            Router::Public if message.peer.peer_type == BmpPeerType::LocalRib => return Ok(()),
            Router::Public => Source::Collector,
            Router::Own(_) if message.peer.peer_type == BmpPeerType::LocalRib => {
                Source::Inside { local_asn: Some(peer_asn) }
            }
            Router::Own(configured) => {
                let told = self.peers.get(&peer).map(|peer| peer.local_asn);
                Source::Inside { local_asn: told.or(configured) }
            }
        };
        let provenance = Provenance { time, collector, peer, peer_asn, source };
        match message.kind {
            BmpMsgType::PeerUpNotification => self.peer_up(message, &provenance),
            BmpMsgType::PeerDownNotification => {
                const NO_LONGER_MONITORED: u8 = 5;
                self.peers.remove(&peer);
                self.known_peers.peers().remove(&peer);
                if Fields(&message.body).u8()? != NO_LONGER_MONITORED {
                    filter.push(&provenance, Change::PeerDown);
                }
                Ok(())
            }
            _ => self.routes(message, &provenance, filter),
        }
    }

    fn peer_up(&mut self, message: &Message, provenance: &Provenance) -> Result<(), Skip> {
        let mut fields = Fields(&message.body);
        let _address_and_ports = fields.take(20)?;
        let mut open =
            || Open::parse(bgp_message(&mut fields, MessageType::Open)?).map_err(malformed);
        let (sent, received) = (open()?, open()?);
        let mut codec = received.codec_towards(&sent);
        // A Loc-RIB has no other end; naming ADD-PATH at all turns it on (RFC 9069, section 5.2).
        if message.peer.peer_type == BmpPeerType::LocalRib {
            let add_path = sent.capabilities.add_path;
            codec.add_path = add_path.sends.iter().chain(add_path.receives.iter()).collect();
        }
        if self.peers.len() >= MAX_PEERS && !self.peers.contains_key(&provenance.peer) {
            return Err(Reason::Refused.because(format_args!("over {MAX_PEERS} peers")));
        }
        let families = sent.capabilities.families().shared_with(received.capabilities.families());
        let unfinished = Some([families; 2]);
        let peer = Peer { codec, local_asn: sent.asn, up_since: provenance.time, unfinished };
        self.peers.insert(provenance.peer, peer);
        let mut known_peers = self.known_peers.peers();
        if known_peers.len() < MAX_PEERS {
            known_peers.insert(provenance.peer, provenance.peer_asn);
        }
        Ok(())
    }

    fn routes(
        &mut self,
        message: &Message,
        provenance: &Provenance,
        filter: &mut PrefixFilter,
    ) -> Result<(), Skip> {
        let body = bgp_message(&mut Fields(&message.body), MessageType::Update)?;
        let peer = self.peers.get_mut(&provenance.peer);
        let codec = CodecOptions {
            four_octet: message.peer.asn_length() == AsnLength::Bits32,
            ..peer.as_ref().map(|peer| peer.codec).unwrap_or_default()
        };
        let start = filter.sightings.len();
        filter.update(provenance, body, codec)?;
        let added = filter.sightings[start..].iter_mut();
        if matches!(self.router, Router::Public) {
            added.for_each(strip_collector);
            return Ok(());
        }
        for sighting in added.filter(|_| message.is_post_policy()) {
            if let Change::Announce(nlri, _) | Change::Withdraw(nlri) = &mut sighting.change {
                nlri.path_id ^= POST_POLICY_PATH;
            }
        }
        // Once the table is complete again, what was withdrawn while we were away can be let go.
        if let Some(peer) = peer
            && let Some(views) = &mut peer.unfinished
            && let Some(family) = Update::parse(body, codec).ok().and_then(|u| u.end_of_rib())
        {
            let unfinished = &mut views[usize::from(message.is_post_policy())];
            unfinished.set(family, false);
            if unfinished.is_empty() {
                peer.unfinished = None;
                filter.push(&Provenance { time: peer.up_since, ..*provenance }, Change::TableEnd);
            }
        }
        Ok(())
    }
}

fn bgp_message<'a>(fields: &mut Fields<'a>, expected: MessageType) -> Result<&'a [u8], Skip> {
    match wire::frame(fields.0, wire::EXTENDED_MAX_LENGTH) {
        Ok(Some((kind, body))) if kind == expected => {
            fields.take(wire::HEADER_LENGTH + body.len()).map(|_| body)
        }
        _ => Err(malformed(format_args!("a BMP message lacks its BGP {expected:?} message"))),
    }
}

/// RouteViews' stream shows paths with the collector's own AS in front; its archive does not.
fn strip_collector(sighting: &mut Sighting) {
    let peer_asn = Some(sighting.peer_asn);
    let stripped = |path: &AsPath| match path.hops() {
        [first, rest @ ..] if first.asn() != peer_asn && rest.first()?.asn() == peer_asn => {
            Some(rest.iter().cloned().collect::<AsPath>())
        }
        _ => None,
    };
    match &mut sighting.change {
        Change::Announce(_, route) => {
            if let Some(path) = stripped(&route.path) {
                Arc::make_mut(route).path = path;
            }
        }
        Change::Path(path) => *path = stripped(path).unwrap_or_else(|| path.clone()),
        _ => {}
    }
}

#[cfg(test)]
mod tests;
