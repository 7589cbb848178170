//! Who may do what: tokens, and the grants they carry.

use std::collections::BTreeSet;
use std::fmt;

use ring::digest;
use ring::rand::{SecureRandom, SystemRandom};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::route::Timestamp;
use crate::text::hex;

/// What a token may do. No action implies another.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    clap::ValueEnum,
    JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// Read incidents, routes and plans
    View,
    /// Acknowledge, allow, ignore and resolve incidents; write notes and maintenance windows
    Operate,
    /// Approve, reject, start and stop mitigations
    Mitigate,
    /// Reload, change clients, download backups, send test alerts and read the audit log
    Administer,
}

impl Action {
    pub const ALL: [Action; 4] =
        [Action::View, Action::Operate, Action::Mitigate, Action::Administer];
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Grant {
    pub identity: String,
    /// Null is every client, and the appliance itself.
    pub clients: Option<BTreeSet<String>>,
    pub actions: BTreeSet<Action>,
}

impl Grant {
    pub fn over_all_clients(identity: &str, actions: &[Action]) -> Grant {
        Grant {
            identity: identity.into(),
            clients: None,
            actions: actions.iter().copied().collect(),
        }
    }

    pub fn nothing(identity: &str) -> Grant {
        Grant {
            identity: identity.into(),
            clients: Some(BTreeSet::new()),
            actions: BTreeSet::new(),
        }
    }

    /// `None` stands for the appliance itself.
    pub fn may_know_of(&self, client: Option<&str>) -> bool {
        client.map_or(self.covers_everything(), |client| self.covers(client))
    }

    pub fn covers(&self, client: &str) -> bool {
        self.clients.as_ref().is_none_or(|clients| clients.contains(client))
    }

    pub fn covers_everything(&self) -> bool {
        self.clients.is_none()
    }
}

/// All that is kept of a token but its hash.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Token {
    #[serde(flatten)]
    pub grant: Grant,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub revoked_at: Option<Timestamp>,
}

impl Token {
    pub fn is_valid(&self, now: Timestamp) -> bool {
        self.revoked_at.is_none() && self.expires_at.is_none_or(|expiry| now < expiry)
    }
}

/// How every token starts, so that secret scanners can look for it.
pub const SECRET_MARK: &str = "rwd_";

/// 256 random bits.
pub fn new_secret() -> anyhow::Result<String> {
    let mut bytes = [0; 32];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| anyhow::anyhow!("the system gave no random numbers"))?;
    Ok(format!("{SECRET_MARK}{}", hex(&bytes)))
}

pub fn hash(secret: &str) -> Vec<u8> {
    digest::digest(&digest::SHA256, secret.as_bytes()).as_ref().to_vec()
}

/// `None` unless it is a whole [`hash`].
pub fn hash_from_hex(text: &str) -> Option<Vec<u8>> {
    let bytes = (0..digest::SHA256_OUTPUT_LEN)
        .map(|at| u8::from_str_radix(text.get(2 * at..2 * at + 2)?, 16).ok());
    bytes.collect::<Option<Vec<u8>>>().filter(|hash| hex(hash) == text)
}
