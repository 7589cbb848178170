//! BGP messages to and from bytes.
//!
//! Decoding borrows from the input, allocates only for what the caller asks to see, and rests on a
//! [`Dialect`] that the caller knows. Nothing is guessed from the bytes.

mod attribute;
mod attributes;
mod header;
mod nlri;
mod notification;
mod open;
mod path;
mod rules;
mod update;
mod write;

pub use attribute::{Attribute, flag};
pub use attributes::Attributes;
pub use header::{EXTENDED_MAX_LENGTH, HEADER_LENGTH, Kind, MAX_LENGTH, frame, write_message};
pub use nlri::{Prefixes, family_code, read_prefix, unicast_family};
pub use notification::{Notification, Reason};
pub use open::{AddPath, Capabilities, GracefulRestart, Open};
pub use path::{WirePath, write_hops};
pub use rules::{Fault, Remedy, code};
pub use update::Update;
pub use write::{
    Packer, sort_attributes, write_attribute, write_end_of_rib, write_list, write_path,
    write_route_refresh, write_withdrawals,
};

use crate::route::{Asn, Family};

/// What both ends of a session agreed on, or what a recording says that they did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Dialect {
    /// AS numbers take four octets (RFC 6793).
    pub four_octet: bool,
    /// Where prefixes carry a path identifier (RFC 7911).
    pub add_path: Families,
    /// iBGP.
    pub internal: bool,
}

/// A set of the two unicast families.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Families([bool; 2]);

impl Families {
    pub const NONE: Families = Families([false; 2]);
    pub const BOTH: Families = Families([true; 2]);

    #[inline]
    pub fn contains(self, family: Family) -> bool {
        self.0[family as usize]
    }

    pub fn set(&mut self, family: Family, member: bool) {
        self.0[family as usize] = member;
    }

    pub fn is_empty(self) -> bool {
        self == Families::NONE
    }

    pub fn iter(self) -> impl Iterator<Item = Family> {
        Family::ALL.into_iter().filter(move |&family| self.contains(family))
    }

    pub fn shared_with(self, other: Families) -> Families {
        self.iter().filter(|&family| other.contains(family)).collect()
    }
}

impl FromIterator<Family> for Families {
    fn from_iter<I: IntoIterator<Item = Family>>(families: I) -> Self {
        let mut set = Families::NONE;
        families.into_iter().for_each(|family| set.set(family, true));
        set
    }
}

/// The number as an old speaker gets it (RFC 6793).
pub fn two_octets(asn: Asn) -> [u8; 2] {
    u16::try_from(asn.0).unwrap_or(Asn::TRANS.0 as u16).to_be_bytes()
}

/// Splits off a field that starts with its own two-octet length.
#[inline]
pub fn split_counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*length).into())
}

#[cfg(test)]
pub mod samples;
#[cfg(test)]
mod tests;
