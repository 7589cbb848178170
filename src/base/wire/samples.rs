//! UPDATEs for tests, spelled out octet by octet so that they owe nothing to our encoder.

use super::{CodecOptions, Families};

pub const EXTERNAL: CodecOptions =
    CodecOptions { four_octet: true, add_path: Families::NONE, internal: false };
pub const INTERNAL: CodecOptions = CodecOptions { internal: true, ..EXTERNAL };
pub const OLD: CodecOptions = CodecOptions { four_octet: false, ..EXTERNAL };

pub const ORIGIN: &str = "40 01 01 00";
/// 64501 64500.
pub const PATH: &str = "40 02 0a 02 02 0000fbf5 0000fbf4";
/// 192.0.2.2.
pub const NEXT_HOP: &str = "40 03 04 c0000202";
/// 203.0.113.0/24.
pub const NLRI: &str = "18 cb0071";
/// 2001:db8::/32 by 2001:db8::2.
pub const MP_REACH: &str = "80 0e 1a 0002 01 10 20010db8000000000000000000000002 00 20 20010db8";

pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|c| c.to_digit(16)).map(|d| d as u8).collect();
    assert!(digits.len().is_multiple_of(2), "{text}");
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

/// The body of an UPDATE.
pub fn update(withdrawn: &str, attributes: &[&str], announced: &str) -> Vec<u8> {
    let counted = |bytes: Vec<u8>| [(bytes.len() as u16).to_be_bytes().to_vec(), bytes].concat();
    [counted(hex(withdrawn)), counted(hex(&attributes.concat())), hex(announced)].concat()
}

/// A whole message.
pub fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xFF; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[kind], body].concat()
}

/// Each message's kind and body.
pub fn messages(mut bytes: &[u8]) -> Vec<(super::MessageType, &[u8])> {
    let mut all = Vec::new();
    while let Some((kind, body)) = super::frame(bytes, super::EXTENDED_MAX_LENGTH).unwrap() {
        bytes = &bytes[super::HEADER_LENGTH + body.len()..];
        all.push((kind, body));
    }
    assert!(bytes.is_empty(), "a message is cut short");
    all
}
