//! Tells UTF-16 from UTF-8 by a text's first bytes.

use anyhow::bail;

/// UTF-16 in one of its two byte orders.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Utf16 {
    LittleEndian,
    BigEndian,
}

impl Utf16 {
    /// `None` for UTF-8. Text without a byte-order mark is taken to start with an ASCII character.
    /// `start` holds the first four bytes or more, unless the text is shorter.
    pub fn detect(start: &[u8]) -> anyhow::Result<Option<Utf16>> {
        Ok(match start {
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
                bail!("the file is in UTF-32; save it as UTF-8")
            }
            [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => Some(Utf16::LittleEndian),
            [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => Some(Utf16::BigEndian),
            _ => None,
        })
    }

    /// The characters, with `None` for each unpaired surrogate. An odd last byte is left out.
    pub fn decode(self, bytes: &[u8]) -> impl Iterator<Item = Option<char>> {
        let units = bytes.as_chunks().0.iter().map(move |&pair| match self {
            Utf16::LittleEndian => u16::from_le_bytes(pair),
            Utf16::BigEndian => u16::from_be_bytes(pair),
        });
        char::decode_utf16(units).map(Result::ok)
    }
}
