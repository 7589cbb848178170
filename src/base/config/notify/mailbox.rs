//! A mail address that is safe in an SMTP command and in a header.

use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};

/// RFC 5321 allows a path 256 bytes, with its angle brackets.
const MAX_ADDRESS_BYTES: usize = 254;

/// Written as `noc@example.net` or `The NOC <noc@example.net>`.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Mailbox {
    pub name: Option<String>,
    pub address: String,
}

impl Mailbox {
    pub fn domain(&self) -> &str {
        self.address.rsplit('@').next().unwrap_or_default()
    }
}

impl FromStr for Mailbox {
    type Err = String;

    fn from_str(text: &str) -> Result<Mailbox, String> {
        let named = text.trim().strip_suffix('>').and_then(|rest| rest.rsplit_once('<'));
        let (name, address) = named.unwrap_or(("", text.trim()));
        let name = name.trim().trim_matches('"');
        let consists_of = |part: &str, marks: &str| {
            let is_allowed = |c: char| c.is_ascii_alphanumeric() || marks.contains(c);
            part.split('.').all(|atom| !atom.is_empty() && atom.chars().all(is_allowed))
        };
        let (local, domain) = address.split_once('@').unwrap_or_default();
        let is_valid = consists_of(local, "!#$%&'*+-/=?^_`{|}~")
            && consists_of(domain, "-")
            && address.len() <= MAX_ADDRESS_BYTES
            && !name.contains(|c: char| c.is_control() || "<>".contains(c));
        if !is_valid {
            return Err(format!(
                "{text:?} is no mail address; write one such as \"noc@example.net\", in ASCII"
            ));
        }
        Ok(Mailbox { name: (!name.is_empty()).then(|| name.into()), address: address.into() })
    }
}

impl TryFrom<String> for Mailbox {
    type Error = String;

    fn try_from(text: String) -> Result<Mailbox, String> {
        text.parse()
    }
}

pub(super) fn one_or_many<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Mailbox>, D::Error> {
    let texts: Vec<String> = crate::config::values::one_or_many(input)?;
    texts.iter().map(|text| text.parse().map_err(de::Error::custom)).collect()
}
