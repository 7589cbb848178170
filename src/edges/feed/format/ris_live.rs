//! The JSON frames of RIS Live, in the spellings of 2019 and of today.

mod scan;
mod schema;

use std::sync::Arc;

use serde::Deserialize;

use crate::feed::collector::Collectors;
use crate::feed::prefix_filter::{PrefixFilter, Provenance};
use crate::feed::skip::{Reason, Skip, malformed};
use crate::route::{AsPath, Asn, Change, Community, Nlri, Prefix, Route, Source, Timestamp};
use crate::wire::{self, CodecOptions, MessageType, Update};
use schema::{Announcement, Data, Envelope, Json, Text};

#[expect(
    clippy::large_enum_variant,
    reason = "nearly every frame is a message; a box would cost each one an allocation"
)]
pub enum Frame<'a> {
    Message(Message<'a>),
    Subscribed,
    Pong,
}

/// What a peer said to a collector.
pub struct Message<'a>(Data<'a>);

/// Whether the line is a frame of RIS Live, if perhaps a faulty one.
pub fn recognises(line: &str) -> bool {
    #[derive(Deserialize)]
    struct Tagged {
        r#type: String,
    }
    serde_json::from_str(line)
        .is_ok_and(|Tagged { r#type: kind }| kind.starts_with("ris_") || kind == "pong")
}

#[inline]
pub fn parse(text: &str) -> Result<Frame<'_>, Skip> {
    if let Some(data) = scan::message(text) {
        return Ok(Frame::Message(Message(data)));
    }
    let Envelope { kind, data } = serde_json::from_str(text).map_err(|error| {
        let reason = if error.is_eof() { Reason::Truncated } else { Reason::Malformed };
        reason.because(error.to_string().replace(" at line 1 column", " at column"))
    })?;
    match &*kind.0 {
        "ris_message" => Ok(Frame::Message(Message(data.unwrap_or_default()))),
        "ris_subscribe_ok" => Ok(Frame::Subscribed),
        "pong" => Ok(Frame::Pong),
        "ris_error" => {
            let message = data.and_then(|data| data.message).unwrap_or_default().0;
            Err(Reason::ServerError.because(format_args!("RIS Live said: {message}")))
        }
        other => Err(Reason::Unsupported.because(format_args!("a frame of type {other:?}"))),
    }
}

impl Message<'_> {
    /// `None` if it is missing, zero, or no number of seconds.
    pub fn time(&self) -> Option<Timestamp> {
        let seconds = self.0.timestamp.filter(|time| (1.0..=u32::MAX.into()).contains(time))?;
        Some(Timestamp::from_fractional(seconds))
    }

    /// An unreadable prefix or path is an error that leaves the frame's other routes in the filter.
    pub fn decode(
        &self,
        time: Timestamp,
        collectors: &mut Collectors,
        filter: &mut PrefixFilter,
    ) -> Result<(), Skip> {
        let data = &self.0;
        let peer = &data.peer.as_ref().ok_or_else(|| malformed("the frame names no peer"))?.0;
        let peer = (scan::ipv4_address(peer).or_else(|| peer.parse().ok()))
            .ok_or_else(|| malformed(format_args!("{peer:?} is no peer address")))?;
        let provenance = Provenance {
            time,
            collector: collectors.named(data.host.as_ref().map(|host| &*host.0), time)?,
            peer,
            peer_asn: data.peer_asn.unwrap_or(Asn(0)),
            source: Source::Collector,
        };
        let kind = data.kind.as_ref().map_or("UPDATE", |kind| kind.0.trim_ascii());
        let is_among = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(kind));
        if is_among(&["UPDATE"]) {
            self.decode_update(&provenance, filter)
                .map_err(|skip| filter.blame(&provenance, skip))?;
            filter.has_read_a_route |=
                data.withdrawals.as_deref().is_some_and(|all| !all.is_empty());
            if data.announcements.as_deref().is_some_and(|all| !all.is_empty()) {
                filter.note_usable(&provenance);
            }
            return Ok(());
        }
        if is_among(&["STATE", "RIS_PEER_STATE"]) {
            let is = |name| data.state.as_ref().is_some_and(|it| it.0.eq_ignore_ascii_case(name));
            if is("down") {
                filter.push(&provenance, Change::PeerDown);
            } else if is("connected") {
                filter.push(&provenance, Change::PeerUp);
            }
        } else if !is_among(&["KEEPALIVE", "OPEN", "NOTIFICATION"]) {
            return Err(Reason::Unsupported.because(format_args!("a message of type {kind:?}")));
        }
        Ok(())
    }

    fn decode_update(
        &self,
        provenance: &Provenance,
        filter: &mut PrefixFilter,
    ) -> Result<(), Skip> {
        let mut outcome = Ok(());
        let mut watched = |texts: &[Text], into: &mut Vec<Nlri>| {
            for text in texts.iter().filter(|text| text.0 != "eor") {
                match scan::ipv4_prefix(&text.0).map_or_else(|| Prefix::parse_masking(&text.0), Ok)
                {
                    Ok(prefix) if filter.watchlist().covers(prefix) => into.push(prefix.into()),
                    Ok(_) => {}
                    Err(error) => outcome = Err(malformed(error)),
                }
            }
        };
        let (mut withdrawn, mut announced) = (Vec::new(), Vec::new());
        watched(self.0.withdrawals.as_deref().unwrap_or_default(), &mut withdrawn);
        let announcements = self.0.announcements.as_deref().unwrap_or_default();
        let mut previous: &[Text] = &[];
        for Announcement { prefixes } in announcements {
            // In 2019 a second IPv6 next hop repeated the prefixes.
            if prefixes != previous {
                watched(prefixes, &mut announced);
            }
            previous = prefixes;
        }
        withdrawn.into_iter().for_each(|nlri| filter.push(provenance, Change::Withdraw(nlri)));
        if !announced.is_empty() {
            let route = Arc::new(self.route(self.path()?));
            for nlri in announced {
                filter.push(provenance, Change::Announce(nlri, Arc::clone(&route)));
            }
        } else if let Some(path) = self.0.path.filter(|_| !announcements.is_empty())
            && filter.wants_path(provenance, [path.0.as_bytes(), &[]])
        {
            filter.push(provenance, Change::Path(self.path()?));
        }
        outcome
    }

    fn path(&self) -> Result<AsPath, Skip> {
        let Json(text) = self.0.path.ok_or_else(|| malformed("an announcement has no path"))?;
        // An empty path makes the peer the origin, so then its AS must be known.
        let is_usable = |path: &AsPath| !path.hops().is_empty() || self.0.peer_asn.is_some();
        let path = match scan::sequence(text) {
            Some(asns) => Some(asns.into_iter().collect()),
            None => serde_json::from_str(text).ok(),
        };
        path.filter(is_usable).ok_or_else(|| malformed(format_args!("{text} is no AS path")))
    }

    /// Unreadable communities are left out, since they must not hide a route.
    fn route(&self, path: AsPath) -> Route {
        let read = |Json(text)| scan::pairs(text).or_else(|| serde_json::from_str(text).ok());
        let pairs = self.0.community.and_then(read).unwrap_or_default();
        let communities = pairs.iter().map(|&(asn, value)| Community::new(asn, value)).collect();
        Route { path, communities, otc: self.only_to_customer(), ..Route::default() }
    }

    /// This attribute shows only in the raw message.
    fn only_to_customer(&self) -> Option<Asn> {
        let (pairs, _) = self.0.raw?.0.trim_matches('"').as_bytes().as_chunks();
        if !pairs.array_windows().any(may_begin_otc) {
            return None;
        }
        let digit = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
        let raw: Option<Vec<u8>> =
            pairs.iter().map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?)).collect();
        let raw = raw?;
        let Ok(Some((MessageType::Update, body))) = wire::frame(&raw, wire::EXTENDED_MAX_LENGTH)
        else {
            return None;
        };
        let update =
            Update::parse(body, CodecOptions { four_octet: true, ..CodecOptions::default() })
                .ok()?;
        update.attributes.number(wire::code::OTC).map(Asn)
    }
}

/// Whether these octets, in hex, could be the code of Only To Customer and then its length, short or
/// extended. Few messages have such a pair, and the others need not be decoded.
#[inline]
fn may_begin_otc(octets: &[[u8; 2]; 2]) -> bool {
    matches!(octets.as_flattened(), b"2304" | b"2300")
}
