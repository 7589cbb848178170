//! Writes UPDATE and ROUTE-REFRESH.

use super::nlri::family_code;
use super::path::SEQUENCE;
use super::{
    Attribute, HEADER_LENGTH, MessageType, WirePath, code, flag, two_octets, write_message,
};
use crate::route::{Asn, Family, Prefix};

/// Appends an attribute whose value `write_value` appends.
#[inline]
pub fn write_attribute(
    out: &mut Vec<u8>,
    flags: u8,
    code: u8,
    write_value: impl FnOnce(&mut Vec<u8>),
) {
    let start = out.len();
    out.extend_from_slice(&[flags & !flag::EXTENDED_LENGTH, code, 0]);
    write_value(out);
    let length = out.len() - start - 3;
    out[start + 2] = length as u8;
    if length > u8::MAX.into() {
        out[start] |= flag::EXTENDED_LENGTH;
        out.insert(start + 2, (length >> 8) as u8);
    }
}

/// Appends a list of communities, in order and without repeats; nothing if it would be empty.
pub fn write_list<const SIZE: usize>(
    out: &mut Vec<u8>,
    flags: u8,
    code: u8,
    existing: &[u8],
    added: impl IntoIterator<Item = [u8; SIZE]>,
) {
    let mut items: Vec<[u8; SIZE]> = existing.as_chunks().0.iter().copied().chain(added).collect();
    items.sort_unstable();
    items.dedup();
    if !items.is_empty() {
        write_attribute(out, flags, code, |out| out.extend_from_slice(items.as_flattened()));
    }
}

/// Puts attributes in the order of their codes. A block too long for any message is left alone.
#[inline]
pub fn sort_attributes(block: &mut [u8]) {
    if block.len() > u16::MAX.into() || Attribute::all_of(block).is_sorted_by_key(|a| a.code) {
        return;
    }
    let mut attributes: Vec<Attribute> = Attribute::all_of(block).collect();
    attributes.sort_by_key(|attribute| attribute.code);
    let sorted: Vec<u8> = attributes.iter().flat_map(|a| a.whole).copied().collect();
    block[..sorted.len()].copy_from_slice(&sorted);
}

/// Appends AS_PATH with `copies` of our AS in front and, for an old peer, AS4_PATH if it needs one.
pub fn write_path(out: &mut Vec<u8>, ours: Asn, copies: u8, path: WirePath, four_octet: bool) {
    let write_value = |out: &mut Vec<u8>, wide: bool| {
        let push = |out: &mut Vec<u8>, asn: Asn| match wide {
            true => out.extend(asn.0.to_be_bytes()),
            false => out.extend(two_octets(asn)),
        };
        let mut segments = path.segments().filter(|segment| !segment.is_confed()).peekable();
        if copies > 0 {
            let joined = segments.next_if(|first| {
                first.kind == SEQUENCE && first.asns().len() <= usize::from(u8::MAX - copies)
            });
            out.extend([SEQUENCE, copies + joined.map_or(0, |first| first.asns().len() as u8)]);
            (0..copies).for_each(|_| push(out, ours));
            joined.into_iter().flat_map(|first| first.asns()).for_each(|asn| push(out, asn));
        }
        for segment in segments {
            out.extend([segment.kind, segment.asns().len() as u8]);
            segment.asns().for_each(|asn| push(out, asn));
        }
    };
    write_attribute(out, flag::TRANSITIVE, code::AS_PATH, |out| write_value(out, four_octet));
    if four_octet {
        return;
    }
    let outside = path.segments().filter(|segment| !segment.is_confed());
    let mut asns = outside.flat_map(|segment| segment.asns()).chain((copies > 0).then_some(ours));
    if asns.any(|asn| asn.0 > u16::MAX.into()) {
        let flags = flag::OPTIONAL | flag::TRANSITIVE;
        write_attribute(out, flags, code::AS4_PATH, |out| write_value(out, true));
    }
}

/// The header and the two length fields.
const UPDATE_OVERHEAD: usize = HEADER_LENGTH + 4;
/// The long header of a multiprotocol attribute, AFI and SAFI.
const MULTIPROTOCOL_OVERHEAD: usize = 7;
const MAX_PREFIX_OCTETS: usize = 17;

/// Writes the prefixes that share attributes and a next hop into as few UPDATEs as will hold them.
pub struct Packer<'a> {
    pub family: Family,
    /// In order. For IPv4 they include NEXT_HOP.
    pub attributes: &'a [u8],
    /// For IPv6: 16 or 32 octets.
    pub next_hop: &'a [u8],
    pub max_length: usize,
}

impl Packer<'_> {
    /// How many octets of each message are left for prefixes, unless that is too few for one.
    pub fn room(&self) -> Option<usize> {
        let (multiprotocol, needed) = match self.family {
            Family::Ipv4 => (0, 5),
            Family::Ipv6 => (MULTIPROTOCOL_OVERHEAD + 2 + self.next_hop.len(), MAX_PREFIX_OCTETS),
        };
        (self.max_length.checked_sub(UPDATE_OVERHEAD + multiprotocol + self.attributes.len()))
            .filter(|&room| room >= needed)
    }

    /// Writes nothing if there is no [`Packer::room`].
    pub fn write(&self, out: &mut Vec<u8>, mut prefixes: &[Prefix]) {
        let Some(room) = self.room() else { return };
        while !prefixes.is_empty() {
            write_message(out, MessageType::Update, |out| {
                out.extend([0, 0]);
                write_counted(out, |out| {
                    // First, so that a receiver finds it whatever follows (RFC 7606, section 5.1).
                    if self.family == Family::Ipv6 {
                        write_attribute(out, flag::OPTIONAL, code::MP_REACH, |out| {
                            out.extend(family_code(self.family));
                            out.push(self.next_hop.len() as u8);
                            out.extend_from_slice(self.next_hop);
                            out.push(0);
                            write_prefixes(out, &mut prefixes, room);
                        });
                    }
                    out.extend_from_slice(self.attributes);
                });
                if self.family == Family::Ipv4 {
                    write_prefixes(out, &mut prefixes, room);
                }
            });
        }
    }
}

pub fn write_withdrawals(
    out: &mut Vec<u8>,
    family: Family,
    mut prefixes: &[Prefix],
    max_length: usize,
) {
    while !prefixes.is_empty() {
        write_withdrawal(out, family, &mut prefixes, max_length);
    }
}

/// A withdrawal of nothing (RFC 4724).
pub fn write_end_of_rib(out: &mut Vec<u8>, family: Family) {
    write_withdrawal(out, family, &mut &[][..], super::MAX_LENGTH);
}

fn write_withdrawal(
    out: &mut Vec<u8>,
    family: Family,
    prefixes: &mut &[Prefix],
    max_length: usize,
) {
    let room = max_length - UPDATE_OVERHEAD;
    write_message(out, MessageType::Update, |out| match family {
        Family::Ipv4 => {
            write_counted(out, |out| write_prefixes(out, prefixes, room));
            out.extend([0, 0]);
        }
        Family::Ipv6 => {
            out.extend([0, 0]);
            write_counted(out, |out| {
                write_attribute(out, flag::OPTIONAL, code::MP_UNREACH, |out| {
                    out.extend(family_code(family));
                    write_prefixes(out, prefixes, room - MULTIPROTOCOL_OVERHEAD);
                });
            });
        }
    });
}

/// RFC 2918.
pub fn write_route_refresh(out: &mut Vec<u8>, family: Family) {
    let [high, low, safi] = family_code(family);
    write_message(out, MessageType::RouteRefresh, |out| out.extend([high, low, 0, safi]));
}

#[inline]
fn write_counted(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([0, 0]);
    write(out);
    let length = (out.len() - start - 2) as u16;
    out[start..start + 2].copy_from_slice(&length.to_be_bytes());
}

/// Takes from the front of `prefixes` as many as fit.
#[inline]
fn write_prefixes(out: &mut Vec<u8>, prefixes: &mut &[Prefix], mut room: usize) {
    while let Some((prefix, rest)) = prefixes.split_first() {
        let octets = usize::from(prefix.length()).div_ceil(8);
        let Some(left) = room.checked_sub(1 + octets) else { return };
        out.push(prefix.length());
        out.extend_from_slice(&prefix.bits().to_be_bytes()[..octets]);
        (*prefixes, room) = (rest, left);
    }
}
