//! The routes that we originate.

use std::net::IpAddr;

use crate::config::{Export, Neighbor};
use crate::route::{AsPath, Asn, Community, LargeCommunity, Prefix};
use crate::speaker::rib::SetBytes;
use crate::wire::{code, flag, write_attribute, write_hops, write_list};

/// A route to originate. It is advertised in place of any learned one, and is never installed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Announcement {
    pub prefix: Prefix,
    /// What follows our AS in the path, such as a client that stays the origin.
    pub tail: Vec<Asn>,
    /// Further copies of our AS, over eBGP.
    pub prepend: u8,
    pub communities: Vec<Community>,
    pub large_communities: Vec<LargeCommunity>,
    /// `None` is ourselves.
    pub next_hop: Option<IpAddr>,
    /// Over iBGP.
    pub local_preference: Option<u32>,
    /// `None` is every neighbour that takes mitigations.
    pub only_to: Option<Vec<IpAddr>>,
}

impl From<Prefix> for Announcement {
    fn from(prefix: Prefix) -> Announcement {
        Announcement {
            prefix,
            tail: Vec::new(),
            prepend: 0,
            communities: Vec::new(),
            large_communities: Vec::new(),
            next_hop: None,
            local_preference: None,
            only_to: None,
        }
    }
}

#[derive(PartialEq)]
pub struct Local {
    pub announcement: Announcement,
    /// If not, it is one of our own networks.
    pub is_mitigation: bool,
    bytes: Vec<u8>,
}

impl Local {
    pub fn new(announcement: Announcement, is_mitigation: bool) -> Local {
        let mut bytes = Vec::new();
        let out = &mut bytes;
        SetBytes::begin(out, 0, announcement.next_hop);
        let tail: AsPath = announcement.tail.iter().copied().collect();
        write_attribute(out, flag::TRANSITIVE, code::ORIGIN, |out| out.push(0));
        write_attribute(out, flag::TRANSITIVE, code::AS_PATH, |out| write_hops(out, tail.hops()));
        write_communities(out, &[], &announcement.communities, 0);
        write_large_communities(out, &[], &announcement.large_communities, 0);
        Local { announcement, is_mitigation, bytes }
    }

    pub fn set(&self) -> SetBytes<'_> {
        SetBytes(&self.bytes)
    }

    pub fn is_for(&self, neighbor: &Neighbor) -> bool {
        let takes_it = match neighbor.export {
            Export::None => false,
            Export::Mitigations => self.is_mitigation,
            Export::All => true,
        };
        takes_it
            && self.announcement.only_to.as_ref().is_none_or(|to| to.contains(&neighbor.address))
    }
}

pub fn write_communities(out: &mut Vec<u8>, existing: &[u8], added: &[Community], flags: u8) {
    let added = added.iter().map(|community| community.0.to_be_bytes());
    write_list(out, flags | flag::OPTIONAL | flag::TRANSITIVE, code::COMMUNITIES, existing, added);
}

pub fn write_large_communities(
    out: &mut Vec<u8>,
    existing: &[u8],
    added: &[LargeCommunity],
    flags: u8,
) {
    let added = added.iter().map(|community| -> [u8; 12] {
        std::array::from_fn(|octet| community.0[octet / 4].to_be_bytes()[octet % 4])
    });
    write_list(
        out,
        flags | flag::OPTIONAL | flag::TRANSITIVE,
        code::LARGE_COMMUNITIES,
        existing,
        added,
    );
}
