//! The leases, as the API shows them.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::detect::{Offence, Stance, Word};
use crate::partners::Statement;
use crate::route::{Prefix, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LeaseStatus {
    /// Who says it.
    pub member: Arc<str>,
    /// `sighting`, `attestation`, `request` or `answer`.
    pub kind: String,
    pub prefix: Prefix,
    /// Null for an answer.
    pub offence: Option<Offence>,
    /// Null unless it is an answer.
    pub stance: Option<Stance>,
    pub probe_at: Option<Timestamp>,
    /// Null for our own.
    pub expires_at: Option<Timestamp>,
}

fn kind_of(word: Option<Word>) -> &'static str {
    match word {
        Some(Word::Sighting) => "sighting",
        Some(Word::Attestation) => "attestation",
        Some(Word::Request) => "request",
        None => "answer",
    }
}

impl LeaseStatus {
    /// All that `kind` can be.
    pub fn kinds() -> [&'static str; 4] {
        [Some(Word::Sighting), Some(Word::Attestation), Some(Word::Request), None].map(kind_of)
    }

    pub(super) fn of(member: &Arc<str>, said: &Statement, expires_at: Option<Timestamp>) -> Self {
        let kind = kind_of(said.topic().word());
        let (offence, stance, probe_at) = match said {
            Statement::Claim(claim) => (Some(claim.offence), None, claim.probe_at),
            Statement::Answer(answer) => (None, Some(answer.stance), answer.probe_at),
        };
        let (member, prefix) = (member.clone(), said.topic().prefix);
        LeaseStatus { member, kind: kind.into(), prefix, offence, stance, probe_at, expires_at }
    }
}
