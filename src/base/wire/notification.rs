//! NOTIFICATION: why a session ends.

use std::fmt;

use super::{HEADER_LENGTH, Kind, MAX_LENGTH, write_message};

/// An error code and its subcode.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reason(pub u8, pub u8);

impl Reason {
    pub const NOT_SYNCHRONIZED: Reason = Reason(1, 1);
    pub const BAD_MESSAGE_LENGTH: Reason = Reason(1, 2);
    pub const BAD_MESSAGE_TYPE: Reason = Reason(1, 3);
    pub const MALFORMED_OPEN: Reason = Reason(2, 0);
    pub const UNSUPPORTED_VERSION: Reason = Reason(2, 1);
    pub const BAD_PEER_AS: Reason = Reason(2, 2);
    pub const BAD_IDENTIFIER: Reason = Reason(2, 3);
    pub const UNSUPPORTED_PARAMETER: Reason = Reason(2, 4);
    pub const UNACCEPTABLE_HOLD_TIME: Reason = Reason(2, 6);
    pub const UNSUPPORTED_CAPABILITY: Reason = Reason(2, 7);
    pub const ROLE_MISMATCH: Reason = Reason(2, 11);
    pub const MALFORMED_ATTRIBUTE_LIST: Reason = Reason(3, 1);
    pub const UNRECOGNIZED_WELL_KNOWN: Reason = Reason(3, 2);
    pub const ATTRIBUTE_FLAGS: Reason = Reason(3, 4);
    pub const OPTIONAL_ATTRIBUTE: Reason = Reason(3, 9);
    pub const INVALID_NETWORK: Reason = Reason(3, 10);
    pub const HOLD_TIMER_EXPIRED: Reason = Reason(4, 0);
    pub const UNEXPECTED_IN_OPEN_SENT: Reason = Reason(5, 1);
    pub const UNEXPECTED_IN_OPEN_CONFIRM: Reason = Reason(5, 2);
    pub const UNEXPECTED_IN_ESTABLISHED: Reason = Reason(5, 3);
    pub const TOO_MANY_PREFIXES: Reason = Reason(6, 1);
    pub const SHUTDOWN: Reason = Reason(6, 2);
    pub const DECONFIGURED: Reason = Reason(6, 3);
    pub const RESET: Reason = Reason(6, 4);
    pub const RECONFIGURED: Reason = Reason(6, 6);
    pub const COLLISION: Reason = Reason(6, 7);
    pub const OUT_OF_RESOURCES: Reason = Reason(6, 8);
    pub const SEND_HOLD_TIMER_EXPIRED: Reason = Reason(8, 0);

    pub fn with(self, data: &[u8]) -> Notification {
        let room = MAX_LENGTH - HEADER_LENGTH - 2;
        Notification { reason: self, data: data[..data.len().min(room)].to_vec() }
    }

    /// With words for the other operator (RFC 9003), cut to the 255 octets that fit.
    pub fn saying(self, text: &str) -> Notification {
        let text = &text.as_bytes()[..text.floor_char_boundary(255)];
        self.with(&[&[text.len() as u8], text].concat())
    }

    fn name(self) -> &'static str {
        match (self.0, self.1) {
            (1, 1) => "connection not synchronized",
            (1, 2) => "bad message length",
            (1, 3) => "bad message type",
            (1, _) => "message header error",
            (2, 1) => "unsupported version number",
            (2, 2) => "bad peer AS",
            (2, 3) => "bad BGP identifier",
            (2, 4) => "unsupported optional parameter",
            (2, 6) => "unacceptable hold time",
            (2, 7) => "unsupported capability",
            (2, 11) => "role mismatch",
            (2, _) => "malformed OPEN",
            (3, 1) => "malformed attribute list",
            (3, 2) => "unrecognized well-known attribute",
            (3, 3) => "missing well-known attribute",
            (3, 4) => "attribute flags error",
            (3, 5) => "attribute length error",
            (3, 6) => "invalid ORIGIN",
            (3, 8) => "invalid NEXT_HOP",
            (3, 9) => "optional attribute error",
            (3, 10) => "invalid network field",
            (3, 11) => "malformed AS_PATH",
            (3, _) => "malformed UPDATE",
            (4, _) => "hold timer expired",
            (5, _) => "message unexpected in this state",
            (6, 1) => "maximum number of prefixes reached",
            (6, 2) => "administrative shutdown",
            (6, 3) => "peer de-configured",
            (6, 4) => "administrative reset",
            (6, 5) => "connection rejected",
            (6, 6) => "other configuration change",
            (6, 7) => "connection collision resolution",
            (6, 8) => "out of resources",
            (6, 9) => "hard reset",
            (6, 10) => "BFD down",
            (6, _) => "cease",
            (7, _) => "malformed ROUTE-REFRESH",
            (8, _) => "send hold timer expired",
            _ => "unknown error",
        }
    }
}

/// A NOTIFICATION, and so also the error of every decoder here: it is what a speaker answers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Notification {
    pub reason: Reason,
    pub data: Vec<u8>,
}

impl From<Reason> for Notification {
    fn from(reason: Reason) -> Notification {
        Notification { reason, data: Vec::new() }
    }
}

impl Notification {
    pub fn parse(body: &[u8]) -> Notification {
        match body {
            [code, subcode, data @ ..] => Reason(*code, *subcode).with(data),
            _ => Reason(0, 0).into(),
        }
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        write_message(out, Kind::Notification, |out| {
            out.extend_from_slice(&[self.reason.0, self.reason.1]);
            out.extend_from_slice(&self.data);
        });
    }

    /// The operator's words (RFC 9003), if they are well-formed.
    fn words(&self) -> Option<&str> {
        let (&length, text) = self.data.split_first()?;
        let may_speak = matches!(self.reason, Reason::SHUTDOWN | Reason::RESET);
        str::from_utf8(text.get(..length.into())?).ok().filter(|text| may_speak && !text.is_empty())
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} ({}/{})", self.reason.name(), self.reason.0, self.reason.1)?;
        // Quoted and escaped, since a peer chose them and they end up in logs.
        self.words().map_or(Ok(()), |words| write!(f, ": {words:?}"))
    }
}

impl std::error::Error for Notification {}
