//! Fields that several messages have.

use crate::route::Asn;

/// The AS number for a speaker without four-octet numbers: AS_TRANS if it does not fit (RFC 6793).
pub fn two_octets(asn: Asn) -> [u8; 2] {
    u16::try_from(asn.0).unwrap_or(Asn::TRANS.0 as u16).to_be_bytes()
}

/// Splits off a field that starts with its own two-octet length.
#[inline]
pub fn split_counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*length).into())
}
