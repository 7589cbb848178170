//! Durations such as `"5m"`, for `#[serde(deserialize_with = "duration::…")]`.

use std::time::Duration;

use serde::{Deserializer, de};

use crate::route::parse_duration;

struct Text {
    may_be_never: bool,
}

impl de::Visitor<'_> for Text {
    type Value = Option<Duration>;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("a duration with its unit, in quotes, such as \"90s\" or \"5m\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        if self.may_be_never && text.trim().eq_ignore_ascii_case("never") {
            return Ok(None);
        }
        parse_duration(text).map(Some).map_err(E::custom)
    }
}

pub fn required<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    input.deserialize_str(Text { may_be_never: false }).map(Option::unwrap_or_default)
}

/// `"never"` is `None`.
pub fn or_never<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    input.deserialize_str(Text { may_be_never: true })
}

/// For `#[serde(default = "duration::seconds::<90>")]`.
pub fn seconds<const N: u64>() -> Duration {
    Duration::from_secs(N)
}
