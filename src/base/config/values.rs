//! Defaults and forms of values that several sections have, for serde's attributes.

use serde::{Deserialize, Deserializer};

pub(super) fn yes() -> bool {
    true
}

/// One text stands for a list of one.
pub(super) fn one_or_many<'de, D: Deserializer<'de>, T: From<String>>(
    input: D,
) -> Result<Vec<T>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected text in quotes, or a list of such")]
    enum Texts {
        One(String),
        Many(Vec<String>),
    }
    let texts = match Texts::deserialize(input)? {
        Texts::One(text) => vec![text],
        Texts::Many(texts) => texts,
    };
    Ok(texts.into_iter().map(|text| text.trim().to_owned().into()).collect())
}
