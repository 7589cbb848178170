//! The vocabulary: AS numbers, prefixes, paths, vantage points and what they saw.

mod asn;
mod clock;
mod community;
mod duration;
mod interfaces;
mod path;
mod prefix;
mod prefix_map;
mod range;
mod sighting;
mod time;
mod watchlist;

pub use asn::Asn;
pub use community::{Community, LargeCommunity};
pub use duration::{format_duration, parse_duration};
pub use interfaces::{Interface, Interfaces, Unusable};
pub use path::{AsPath, Hop};
pub use prefix::{Family, Prefix};
pub use prefix_map::PrefixMap;
pub use range::PrefixRange;
pub use sighting::{Change, Nlri, NodeId, Route, Sighting, Source, VantagePoint};
pub use time::Timestamp;
pub use watchlist::{Watched, Watchlist, WatchlistDiff};

/// Text that is not what it should be. The message names the value and, where one exists, the fix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(String);

/// Gives a type with `Display` and `FromStr` the same spelling in JSON and TOML.
macro_rules! serde_as_text {
    ($type:ty, $expecting:literal) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                struct Text;
                impl serde::de::Visitor<'_> for Text {
                    type Value = $type;
                    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                        f.write_str($expecting)
                    }
                    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<$type, E> {
                        text.parse().map_err(E::custom)
                    }
                }
                input.deserialize_str(Text)
            }
        }
    };
}
pub(crate) use serde_as_text;
