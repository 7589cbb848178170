//! What a decoder must be told, because the bytes do not say it.

use super::Families;

/// What both ends of a session agreed on, or what a recording says that they did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct CodecOptions {
    /// AS numbers take four octets (RFC 6793).
    pub four_octet: bool,
    /// Where prefixes carry a path identifier (RFC 7911).
    pub add_path: Families,
    /// iBGP.
    pub internal: bool,
}
