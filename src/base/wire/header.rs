//! The 19 octets before every message (RFC 4271, section 4.1).

pub const HEADER_LENGTH: usize = 19;
pub const MAX_LENGTH: usize = 4096;
/// RFC 8654.
pub const EXTENDED_MAX_LENGTH: usize = 65_535;

pub const MARKER: [u8; 16] = [0xFF; 16];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MessageType {
    Open = 1,
    Update = 2,
    Notification = 3,
    Keepalive = 4,
    RouteRefresh = 5,
}

/// Appends a message whose body `write_body` appends. The caller keeps it within the limit.
#[inline]
pub fn write_message(out: &mut Vec<u8>, kind: MessageType, write_body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&MARKER);
    out.extend_from_slice(&[0, 0, kind as u8]);
    write_body(out);
    let length = (out.len() - start) as u16;
    out[start + 16..start + 18].copy_from_slice(&length.to_be_bytes());
}
