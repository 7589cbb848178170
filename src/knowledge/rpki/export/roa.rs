//! One ROA of an export, in either format.

use anyhow::ensure;
use serde::Deserialize;

use crate::route::{Asn, Prefix, Timestamp};
use crate::rpki::table::{Entry, MAX_VRPS, Vrp};

pub(super) const MAX_ENTRY_BYTES: u64 = 1 << 20;
pub(super) const TOO_LONG: &str = "the entry is longer than 1 MiB";

/// Checks the ROA, and adds its payload to `entries`.
pub(super) fn push(entries: &mut Vec<Entry>, roa: Roa) -> anyhow::Result<()> {
    let Roa { prefix, asn, max_length, expires, source } = roa;
    let max_length = max_length.unwrap_or(prefix.length());
    ensure!(
        (prefix.length()..=prefix.family().max_length()).contains(&max_length),
        "{prefix} cannot have a maximum length of {max_length}"
    );
    ensure!(entries.len() < MAX_VRPS, "there are more than {MAX_VRPS} VRPs");
    let chain_ends = source.iter().filter_map(|source| source.chain_validity.as_ref());
    let last_chain_end = chain_ends.map(|period| period.not_after).max();
    let expires = expires.map(Timestamp::from_seconds).or(last_chain_end);
    entries.push(Entry::new(Vrp { prefix, max_length, asn }, expires));
    Ok(())
}

#[derive(Deserialize)]
pub(super) struct Roa {
    pub prefix: Prefix,
    pub asn: Asn,
    #[serde(rename = "maxLength", alias = "max_length", alias = "maxlen")]
    pub max_length: Option<u8>,
    pub expires: Option<i64>,
    /// In Routinator's `jsonext`.
    #[serde(default)]
    pub source: Vec<SignedObject>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct SignedObject {
    chain_validity: Option<Period>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Period {
    not_after: Timestamp,
}
