//! Finds the next message in a stream, and checks its header (RFC 4271, section 6.1).

use super::header::MARKER;
use super::{ErrorCode, HEADER_LENGTH, MAX_LENGTH, MessageType, Notification};

/// The type and the body of the message that `bytes` start with, or `None` until all of it is
/// there. The message takes [`HEADER_LENGTH`] octets more than its body.
#[inline]
pub fn frame(
    bytes: &[u8],
    max_length: usize,
) -> Result<Option<(MessageType, &[u8])>, Notification> {
    let Some(&[marker @ .., high, low, kind]) = bytes.first_chunk::<HEADER_LENGTH>() else {
        return Ok(None);
    };
    if marker != MARKER {
        return Err(ErrorCode::NOT_SYNCHRONIZED.into());
    }
    let length = usize::from(u16::from_be_bytes([high, low]));
    let (kind, lengths) = match kind {
        1 => (MessageType::Open, 29..=MAX_LENGTH),
        2 => (MessageType::Update, 23..=max_length),
        3 => (MessageType::Notification, 21..=max_length),
        4 => (MessageType::Keepalive, HEADER_LENGTH..=HEADER_LENGTH),
        5 => (MessageType::RouteRefresh, 23..=max_length),
        _ => return Err(ErrorCode::BAD_MESSAGE_TYPE.with(&[kind])),
    };
    if !lengths.contains(&length) {
        return Err(ErrorCode::BAD_MESSAGE_LENGTH.with(&[high, low]));
    }
    Ok(bytes.get(HEADER_LENGTH..length).map(|body| (kind, body)))
}
