//! Passwords, tokens and URLs that hold one.

use std::fmt;

use serde::{Deserialize, Deserializer, de};

/// Text that no log, error or API answer may repeat.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        // Serde's own message would quote the value.
        let text = String::deserialize(input).ok().filter(|text| !text.is_empty());
        text.map(Secret).ok_or_else(|| de::Error::custom("expected some text, in quotes"))
    }
}
