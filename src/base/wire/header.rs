//! The 19 octets before every message (RFC 4271, sections 4.1 and 6.1).

use super::{Notification, Reason};

pub const HEADER_LENGTH: usize = 19;
pub const MAX_LENGTH: usize = 4096;
/// RFC 8654.
pub const EXTENDED_MAX_LENGTH: usize = 65_535;

const MARKER: [u8; 16] = [0xFF; 16];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Open = 1,
    Update = 2,
    Notification = 3,
    Keepalive = 4,
    RouteRefresh = 5,
}

/// The kind and the body of the message that `bytes` start with, or `None` until all of it is
/// there. The message takes [`HEADER_LENGTH`] octets more than its body.
#[inline]
pub fn frame(bytes: &[u8], max_length: usize) -> Result<Option<(Kind, &[u8])>, Notification> {
    let Some(&[marker @ .., high, low, kind]) = bytes.first_chunk::<HEADER_LENGTH>() else {
        return Ok(None);
    };
    if marker != MARKER {
        return Err(Reason::NOT_SYNCHRONIZED.into());
    }
    let length = usize::from(u16::from_be_bytes([high, low]));
    let (kind, lengths) = match kind {
        1 => (Kind::Open, 29..=MAX_LENGTH),
        2 => (Kind::Update, 23..=max_length),
        3 => (Kind::Notification, 21..=max_length),
        4 => (Kind::Keepalive, HEADER_LENGTH..=HEADER_LENGTH),
        5 => (Kind::RouteRefresh, 23..=max_length),
        _ => return Err(Reason::BAD_MESSAGE_TYPE.with(&[kind])),
    };
    if !lengths.contains(&length) {
        return Err(Reason::BAD_MESSAGE_LENGTH.with(&[high, low]));
    }
    Ok(bytes.get(HEADER_LENGTH..length).map(|body| (kind, body)))
}

/// Appends a message whose body `write_body` appends. The caller keeps it within the limit.
#[inline]
pub fn write_message(out: &mut Vec<u8>, kind: Kind, write_body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&MARKER);
    out.extend_from_slice(&[0, 0, kind as u8]);
    write_body(out);
    let length = (out.len() - start) as u16;
    out[start + 16..start + 18].copy_from_slice(&length.to_be_bytes());
}
