use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::ParseError;

/// An autonomous system number. Shown as `AS64500`; an integer in JSON.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, JsonSchema)]
#[schemars(inline, description = "An AS number.")]
pub struct Asn(pub u32);

impl Asn {
    /// Stands in for a four-octet number on a two-octet session (RFC 6793).
    pub const TRANS: Asn = Asn(23456);

    /// Whether no network can have it: 0 (RFC 7607), AS_TRANS, and the last of each size (RFC 7300).
    pub fn is_reserved(self) -> bool {
        self == Asn::TRANS || matches!(self.0, 0 | 65_535 | u32::MAX)
    }

    /// RFC 6996.
    pub fn is_private(self) -> bool {
        matches!(self.0, 64_512..=65_534 | 4_200_000_000..=4_294_967_294)
    }
}

impl fmt::Display for Asn {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "AS{}", self.0)
    }
}

impl FromStr for Asn {
    type Err = ParseError;

    /// Accepts `64500`, `AS64500` and the dotted `1.10` of RFC 5396.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let trimmed = text.trim();
        let digits = match trimmed.split_at_checked(2) {
            Some((letters, rest)) if letters.eq_ignore_ascii_case("as") => rest.trim_start(),
            _ => trimmed,
        };
        let number = match digits.split_once('.') {
            None => digits.parse().ok(),
            Some((high, low)) => match (high.parse::<u16>(), low.parse::<u16>()) {
                (Ok(high), Ok(low)) => Some(u32::from(high) << 16 | u32::from(low)),
                _ => None,
            },
        };
        number.map(Asn).ok_or_else(|| not_an_asn(format_args!("{text:?}")))
    }
}

fn not_an_asn(value: impl fmt::Display) -> ParseError {
    ParseError(format!("{value} is not an AS number; write one up to 4294967295, such as 64500"))
}

impl<'de> Deserialize<'de> for Asn {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct NumberOrText;
        impl de::Visitor<'_> for NumberOrText {
            type Value = Asn;
            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an AS number, such as 64500 or \"AS64500\"")
            }
            fn visit_u64<E: de::Error>(self, number: u64) -> Result<Asn, E> {
                number.try_into().map(Asn).map_err(|_| E::custom(not_an_asn(number)))
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Asn, E> {
                number.try_into().map(Asn).map_err(|_| E::custom(not_an_asn(number)))
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Asn, E> {
                text.parse().map_err(E::custom)
            }
        }
        input.deserialize_any(NumberOrText)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_usual_spellings() {
        for text in ["65546", "AS65546", "as65546", " AS 65546 ", "1.10"] {
            assert_eq!(text.parse(), Ok(Asn(65546)), "{text}");
        }
        for text in ["", "AS", "-1", "4294967296", "1.65536", "é1"] {
            assert!(text.parse::<Asn>().is_err(), "{text}");
        }
    }
}
