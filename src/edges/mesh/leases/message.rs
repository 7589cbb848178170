//! What travels in the overlay's payloads: a version byte, and JSON.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use crate::detect::Word;
use crate::partners::{Statement, Topic};

const VERSION: u8 = 1;
const BATCH_BYTES: usize = 8 * 1024;
const ENCODABLE: &str = "only the keys of a map could fail, and no message has one";
/// How long a statement stands without being renewed.
pub const LEASE_TIME: Duration = Duration::from_secs(20);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Message {
    Changes(Vec<Change>),
    Digest(Digest),
    /// Your digest does not match what I hold.
    Repeat,
}

/// `serial` counts a member's changes within one epoch.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Said { serial: u64, statement: Arc<Statement> },
    Ended { serial: u64, topic: Topic },
}

/// Of the serials of all statements that stand. It guards against loss, not against its signer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Digest {
    count: u64,
    sum: u64,
}

impl Digest {
    pub fn of<'a>(statements: impl Iterator<Item = (&'a Topic, u64)>) -> Digest {
        let mut digest = Digest::default();
        for (_, serial) in statements.filter(|(topic, _)| !is_routine(topic)) {
            digest.count += 1;
            // Mixed, so that 1 and 4 differ from 2 and 3.
            let mixed = serial.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            digest.sum = digest.sum.wrapping_add((mixed ^ mixed >> 32).wrapping_mul(mixed | 1));
        }
        digest
    }
}

/// A sighting goes only to the prefix's owners, is in no digest, and may simply expire.
pub fn is_routine(topic: &Topic) -> bool {
    topic.word() == Some(Word::Sighting)
}

#[derive(Debug, PartialEq)]
pub enum Unreadable {
    LaterVersion,
    Malformed,
}

/// A [`Message::Changes`] in the making. Each change is encoded as it is added, so its size is known.
#[derive(Default, Serialize)]
pub struct Batch {
    changes: Vec<Box<RawValue>>,
    #[serde(skip)]
    bytes: usize,
}

impl Batch {
    pub fn is_full(&self) -> bool {
        self.bytes >= BATCH_BYTES
    }

    pub fn push(&mut self, change: &Change) {
        let json = to_raw_value(change).expect(ENCODABLE);
        self.bytes += json.get().len();
        self.changes.push(json);
    }

    pub fn encode(&self) -> Bytes {
        encode(self)
    }
}

fn encode(message: &impl Serialize) -> Bytes {
    let mut bytes = vec![VERSION];
    serde_json::to_writer(&mut bytes, message).expect(ENCODABLE);
    bytes.into()
}

impl Message {
    pub fn encode(&self) -> Bytes {
        encode(self)
    }

    pub fn decode(bytes: &[u8]) -> Result<Message, Unreadable> {
        match bytes {
            [VERSION, json @ ..] => serde_json::from_slice(json).map_err(|_| Unreadable::Malformed),
            [version, ..] if *version > VERSION => Err(Unreadable::LaterVersion),
            _ => Err(Unreadable::Malformed),
        }
    }
}
