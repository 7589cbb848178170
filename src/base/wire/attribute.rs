//! One path attribute as it stands on the wire.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Attribute<'a> {
    pub flags: u8,
    pub code: u8,
    pub value: &'a [u8],
    /// With its header.
    pub whole: &'a [u8],
}

impl<'a> Attribute<'a> {
    /// The attribute that `bytes` start with, unless it overruns them.
    #[inline]
    pub fn first_of(bytes: &'a [u8]) -> Option<Self> {
        let (&[flags, code, length], _) = bytes.split_first_chunk()?;
        let (header, length) = match flags & flag::EXTENDED_LENGTH {
            0 => (3, usize::from(length)),
            _ => (4, usize::from(u16::from_be_bytes([length, *bytes.get(3)?]))),
        };
        let whole = bytes.get(..header + length)?;
        Some(Attribute { flags, code, value: &whole[header..], whole })
    }

    /// Every attribute of a block, up to one that overruns it.
    #[inline]
    pub fn all_of(mut block: &'a [u8]) -> impl Iterator<Item = Attribute<'a>> {
        std::iter::from_fn(move || {
            let attribute = Attribute::first_of(block)?;
            block = &block[attribute.whole.len()..];
            Some(attribute)
        })
    }
}

pub mod flag {
    pub const OPTIONAL: u8 = 0x80;
    pub const TRANSITIVE: u8 = 0x40;
    pub const PARTIAL: u8 = 0x20;
    pub const EXTENDED_LENGTH: u8 = 0x10;
    pub const PASSED_ON: u8 = OPTIONAL | TRANSITIVE;
}
