//! MRT records (RFC 6396, RFC 8050) that hold updates and state changes.
//!
//! bgpkit-parser gives the numbers of the types. Its framing allocates for every record and cannot
//! find the next one after a damaged length, so the framing is ours. The tests compare the two.

use std::net::IpAddr;
use std::sync::Arc;

use bgpkit_parser::models::Bgp4MpType;
use foldhash::HashMap;

use super::encoding::Encoding;
use super::fields::{Fields, family};
use super::mrt_header::{BGP, BGP4MP, BGP4MP_ET, Header, TABLE_DUMP, TABLE_DUMP_V2};
use super::mrt_table::{self, Table};
use crate::feed::guess::Guess;
use crate::feed::prefix_filter::{PrefixFilter, Provenance};
use crate::feed::skip::{Skip, malformed};
use crate::route::{Asn, Change, Family, Nlri, Source, Timestamp};
use crate::wire::{self, CodecOptions, Families, MessageType};

/// Far more than any collector has.
const MAX_PEERS: usize = 1 << 14;

impl Header {
    /// Whether the lengths inside the body agree with the header's. If so, a record really starts
    /// here, and the next one right after it.
    pub fn fits(&self, body: &[u8]) -> bool {
        match self.kind {
            TABLE_DUMP | TABLE_DUMP_V2 => {
                mrt_table::fits(self, body) || mrt_table::is_declared_short(self, body)
            }
            BGP4MP | BGP4MP_ET => Record::parse(self, body)
                .is_ok_and(|record| !matches!(record.content, Content::NoPeer)),
            _ => Record::parse(self, body).is_ok_and(|record| match record.content {
                Content::Update(body, codec) => {
                    wire::Update::parse(body, codec).is_ok_and(|update| {
                        update.attributes.path().is_some() || update.withdrawn().next().is_some()
                    })
                }
                _ => false,
            }),
        }
    }
}

/// The sixth of the states of RFC 4271.
const ESTABLISHED: u16 = 6;

pub fn session_went_down(old_state: u16, new_state: u16) -> bool {
    old_state == ESTABLISHED && new_state != ESTABLISHED
}

/// A record that is no table dump.
struct Record<'a> {
    time: Timestamp,
    peer: IpAddr,
    peer_asn: Asn,
    /// The collector said it to the peer.
    is_sent: bool,
    content: Content<'a>,
}

enum Content<'a> {
    Update(&'a [u8], CodecOptions),
    /// The start of an UPDATE that was too long for the collector's buffer.
    CutUpdate(&'a [u8], CodecOptions),
    /// A route of a table, in the form that OpenBGPD used to write.
    Entry(Nlri, &'a [u8]),
    PeerDown,
    PeerUp,
    /// Well formed, but says nothing of unicast routes.
    Other,
    /// The record names no peer.
    NoPeer,
}

impl<'a> Record<'a> {
    #[inline]
    fn parse(header: &Header, body: &'a [u8]) -> Result<Record<'a>, Skip> {
        let mut record = Record {
            time: header.time,
            peer: [0; 4].into(),
            peer_asn: Asn(0),
            is_sent: false,
            content: Content::NoPeer,
        };
        let mut fields = Fields(body);
        if header.kind == BGP4MP_ET {
            let micros = i64::from(fields.u32()?.min(999_999));
            record.time = Timestamp::from_micros(header.time.micros() + micros);
        }
        match header.kind {
            BGP4MP | BGP4MP_ET => record.read_multiprotocol(header.subtype, fields)?,
            BGP => record.read_historic(header.subtype, Family::Ipv4, fields)?,
            _ => record.read_historic(header.subtype, Family::Ipv6, fields)?,
        }
        Ok(record)
    }

    #[inline]
    fn read_multiprotocol(&mut self, subtype: u16, mut fields: Fields<'a>) -> Result<(), Skip> {
        // RFC 6396 deprecates these two, and bgpkit-parser has no name for them.
        const ENTRY: u16 = 2;
        const SNAPSHOT: u16 = 3;
        use Bgp4MpType::*;
        let known = Bgp4MpType::try_from(subtype).ok();
        let has_add_path = subtype >= MessageAddpath as u16;
        // Zebra kept a record in a buffer the size of a BGP message, and dropped what overflowed.
        let fills_buffer = !has_add_path && fields.0.len() == wire::MAX_LENGTH;
        if subtype == SNAPSHOT {
            return Ok(());
        }
        let four_octet = matches!(
            known,
            Some(
                MessageAs4
                    | StateChangeAs4
                    | MessageAs4Local
                    | MessageAs4Addpath
                    | MessageLocalAs4Addpath
            )
        );
        self.is_sent = matches!(
            known,
            Some(MessageLocal | MessageAs4Local | MessageLocalAddpath | MessageLocalAs4Addpath)
        );
        self.peer_asn = fields.asn(four_octet)?;
        let internal = fields.asn(four_octet)? == self.peer_asn;
        // Zebra wrote some state changes and OPENs without the addresses.
        let is_open = |message| matches!(wire::frame(message, 0), Ok(Some((MessageType::Open, _))));
        let is_bare_state_change = known == Some(StateChange) && fields.0.len() == 4;
        if is_bare_state_change || is_open(fields.0) {
            return Ok(());
        }
        let _interface = fields.u16()?;
        let family = family(fields.u16()?).ok_or_else(|| malformed("an unknown address family"))?;
        self.peer = fields.address(family)?;
        let _local = fields.address(family)?;
        self.content = match known {
            Some(StateChange | StateChangeAs4) => state_change(fields)?,
            None if subtype == ENTRY => entry(fields)?,
            _ => {
                let add_path = if has_add_path { Families::BOTH } else { Families::NONE };
                message(fields, CodecOptions { four_octet, add_path, internal }, fills_buffer)?
            }
        };
        Ok(())
    }

    /// The records of the MRT toolkit, which fill the archives up to 2002 (appendix B.2).
    fn read_historic(
        &mut self,
        subtype: u16,
        family: Family,
        mut fields: Fields<'a>,
    ) -> Result<(), Skip> {
        const UPDATE: u16 = 1;
        const STATE_CHANGE: u16 = 3;
        if matches!(subtype, UPDATE | STATE_CHANGE) {
            (self.peer_asn, self.peer) = (fields.asn(false)?, fields.address(family)?);
            self.content = if subtype == UPDATE {
                let _local = (fields.asn(false)?, fields.address(family)?);
                Content::Update(fields.0, CodecOptions::default())
            } else {
                state_change(fields)?
            };
        }
        Ok(())
    }
}

fn state_change(mut fields: Fields) -> Result<Content, Skip> {
    let (old, new) = (fields.u16()?, fields.u16()?);
    fields.finish()?;
    Ok(match new {
        ESTABLISHED => Content::PeerUp,
        _ if session_went_down(old, new) => Content::PeerDown,
        _ => Content::Other,
    })
}

#[inline]
fn message(mut fields: Fields, codec: CodecOptions, may_be_cut: bool) -> Result<Content, Skip> {
    let (marker, length, kind) = (fields.array()?, fields.u16()?, fields.u8()?);
    if marker != [0xFF; 16] {
        return Err(malformed("the BGP message lacks its marker"));
    }
    let (length, held) = (usize::from(length), wire::HEADER_LENGTH + fields.0.len());
    if may_be_cut && length > held && kind == MessageType::Update as u8 {
        return Ok(Content::CutUpdate(fields.0, codec));
    }
    if length != held {
        return Err(malformed("the BGP message and its record disagree on the length"));
    }
    Ok(if kind == MessageType::Update as u8 {
        Content::Update(fields.0, codec)
    } else {
        Content::Other
    })
}

/// An UPDATE of the prefixes that lie wholly before the cut.
fn salvage(cut: &[u8]) -> Vec<u8> {
    fn whole_prefixes(list: &[u8]) -> &[u8] {
        let mut rest = list;
        while let Some((_, after)) = wire::read_prefix(Family::Ipv4, rest) {
            rest = after;
        }
        &list[..list.len() - rest.len()]
    }
    let mut fields = Fields(cut);
    let Ok(withdrawn) = fields.counted() else {
        let withdrawn = whole_prefixes(fields.0);
        return [&(withdrawn.len() as u16).to_be_bytes()[..], withdrawn, &[0, 0][..]].concat();
    };
    match fields.counted() {
        Ok(_attributes) => [&cut[..cut.len() - fields.0.len()], whole_prefixes(fields.0)].concat(),
        Err(_) => [&cut[..2 + withdrawn.len()], &[0, 0][..]].concat(),
    }
}

fn entry(mut fields: Fields) -> Result<Content, Skip> {
    let _view_status_and_age = fields.take(8)?;
    let Some(family) = wire::unicast_family(fields.u16()?, fields.u8()?) else {
        return Ok(Content::Other);
    };
    let next_hop_length = fields.u8()?;
    fields.take(next_hop_length.into())?;
    let content = Content::Entry(fields.prefix(family)?.into(), fields.counted()?);
    fields.finish().map(|()| content)
}

/// Reads the records of one file, in order.
pub struct Decoder {
    collector: Arc<str>,
    /// What the collector told a peer must not replace what that peer told it.
    collector_as_sender: Arc<str>,
    table: Table,
    /// Only of the peers that have shown something, which most never do.
    encodings: HashMap<IpAddr, PeerEncodings>,
}

/// By whether the collector sent the message, and whether its record declares path ids.
type PeerEncodings = [[Encoding; 2]; 2];

impl Decoder {
    pub fn new(collector: Arc<str>) -> Decoder {
        let collector_as_sender = format!("{collector}/sent").into();
        let table = Table::new(Arc::clone(&collector));
        Decoder { table, collector, collector_as_sender, encodings: HashMap::default() }
    }

    /// Returns the record's time.
    #[inline]
    pub fn decode(
        &mut self,
        header: &Header,
        body: &[u8],
        filter: &mut PrefixFilter,
    ) -> Result<Timestamp, Skip> {
        if matches!(header.kind, TABLE_DUMP | TABLE_DUMP_V2) {
            return self.table.decode(header, body, filter).map(|()| header.time);
        }
        let Record { time, peer, peer_asn, is_sent, content } = Record::parse(header, body)?;
        self.table.end(filter);
        let collector = if is_sent { &self.collector_as_sender } else { &self.collector };
        let provenance = Provenance { time, collector, peer, peer_asn, source: Source::Collector };
        let encodings = &mut self.encodings;
        match content {
            Content::Update(body, codec) => {
                read_update(encodings, &provenance, is_sent, body, codec, filter)
                    .map_err(|skip| filter.blame(&provenance, skip))?;
            }
            Content::CutUpdate(body, codec) => {
                read_update(encodings, &provenance, is_sent, &salvage(body), codec, filter)?;
                return Err(malformed("the collector cut off this UPDATE's last few prefixes"));
            }
            Content::Entry(nlri, attributes) => {
                let provenance = Provenance { source: Source::Table, ..provenance };
                filter.table_entry(&provenance, nlri, attributes, false)?;
            }
            Content::PeerDown => {
                encodings.remove(&peer);
                filter.push(&provenance, Change::PeerDown);
            }
            Content::PeerUp => filter.push(&provenance, Change::PeerUp),
            Content::Other | Content::NoPeer => {}
        }
        Ok(time)
    }

    /// The record was longer than its header said.
    pub fn note_short_length(&self, filter: &mut PrefixFilter) {
        filter.note_guess(Guess::ShortLength, &self.collector);
    }

    /// Something was skipped, so a table being read no longer proves any route absent.
    pub fn note_loss(&mut self) {
        self.table.note_loss();
    }

    pub fn finish(&mut self, filter: &mut PrefixFilter) {
        self.table.end(filter);
    }
}

#[inline]
fn read_update(
    encodings: &mut HashMap<IpAddr, PeerEncodings>,
    provenance: &Provenance,
    is_sent: bool,
    body: &[u8],
    codec: CodecOptions,
    filter: &mut PrefixFilter,
) -> Result<(), Skip> {
    let mut of_peer = encodings.get(&provenance.peer).copied().unwrap_or_default();
    let encoding = &mut of_peer[usize::from(is_sent)][usize::from(codec.add_path.is_empty())];
    let before = *encoding;
    let (update, guess) = encoding.read(body, codec)?;
    if *encoding != before {
        if encodings.len() >= MAX_PEERS {
            encodings.clear();
        }
        encodings.insert(provenance.peer, of_peer);
    }
    if let Some(guess) = guess {
        filter.note_guess(guess, provenance);
    }
    filter.update(provenance, &update)
}
