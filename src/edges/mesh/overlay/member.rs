//! What we know of one node, and what we hold of its messages.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;

use super::budget::Budget;
use super::flow::{Flow, Outbox};
use super::interface::Misdeed;
use super::lane::Topic;
use super::limits::{HEARD_FOR, MAX_CLOCK_SKEW};
use super::routes::Trail;
use super::seen::{Numbers, Seen};
use super::slots::Slot;
use super::wire::Edition;
use crate::manifest::{MAX_NODES, Node};
use crate::route::Timestamp;

pub(super) struct Member {
    pub node: Node,
    /// The manifest's weight of its link to each slot. Zero for no link.
    pub least_weights: [u32; MAX_NODES],
    /// What it reports of the same. Zero for a link that is down.
    pub weights: [u32; MAX_NODES],
    /// When we last learned of a change in those.
    pub weights_changed_at: Timestamp,
    pub edition: Option<Edition>,
    /// Zero until it is heard.
    pub epoch: u64,
    pub run: Run,
    pub heard_at: Option<Timestamp>,
    pub clock: Clock,
    /// Until then it had a reason to ignore our messages.
    pub excused_until: Timestamp,
    /// Our reliable messages to it.
    pub outbox: Outbox,
    pub messages: u64,
    pub misdeeds: BTreeMap<Misdeed, Tally>,
    /// How often our link to it went down of late.
    pub flaps: u32,
    /// Checks of its signature, whoever relays the messages.
    pub checks: Budget<1_500, 600>,
    /// Frames from it as a neighbour. That is twice the pace of a link.
    pub frames: Budget<2_500, 1_000>,
    /// Failed checks and other wasted work that it causes as a neighbour.
    pub waste: Budget<50, 50>,
}

/// What belongs to one epoch of a member, and ends with it.
#[derive(Default)]
pub(super) struct Run {
    /// A frame that shows this epoch to a member that knows only an earlier one.
    pub proof: Option<Bytes>,
    pub statements: BTreeMap<Topic, Statement>,
    pub seen: Seen,
    /// Its routed messages that were delivered here, by the number of their first copy.
    pub delivered: Numbers,
    /// Its reliable flows, by destination.
    pub flows: BTreeMap<Slot, Flow>,
    /// What it has acknowledged: for each source, that one's epoch and the last number.
    pub acks: BTreeMap<Slot, (u64, u64)>,
    /// Its routed messages that passed here, by number.
    pub trails: BTreeMap<u64, Trail>,
}

pub(super) struct Statement {
    pub seq: u64,
    pub sent_at: Timestamp,
    pub frame: Bytes,
}

#[derive(Default)]
pub(super) struct Tally {
    pub count: u64,
    pub told_at: Option<Timestamp>,
}

/// How far a member's clock is ahead of ours, in microseconds.
#[derive(Default)]
pub(super) struct Clock {
    pub offset: Option<i64>,
    sample: Option<(Timestamp, i64)>,
}

impl Clock {
    /// For a time that came straight from the member.
    pub fn set(&mut self, theirs: Timestamp, now: Timestamp) {
        self.offset = Some(theirs.micros() - now.micros());
    }

    /// For a time that a relay may have held back. It counts once a later one agrees.
    pub fn sample(&mut self, theirs: Timestamp, now: Timestamp) {
        let offset = theirs.micros() - now.micros();
        match self.sample {
            Some((at, _)) if now.since(at) < Duration::from_secs(5) => return,
            Some((_, before)) if before.abs_diff(offset) < 1_000_000 => self.offset = Some(offset),
            _ => {}
        }
        self.sample = Some((now, offset));
    }

    pub fn is_skewed(&self) -> bool {
        self.offset
            .is_some_and(|offset| Duration::from_micros(offset.unsigned_abs()) > MAX_CLOCK_SKEW)
    }
}

impl Member {
    pub fn new(node: Node) -> Member {
        Member {
            node,
            least_weights: [0; MAX_NODES],
            weights: [0; MAX_NODES],
            weights_changed_at: Timestamp::EPOCH,
            edition: None,
            epoch: 0,
            run: Run::default(),
            heard_at: None,
            clock: Clock::default(),
            excused_until: Timestamp::EPOCH,
            outbox: Outbox::default(),
            messages: 0,
            misdeeds: BTreeMap::new(),
            flaps: 0,
            checks: Budget::default(),
            frames: Budget::default(),
            waste: Budget::default(),
        }
    }

    /// An old message shows only that its source was alive back then.
    pub fn hear(&mut self, sent_at: Timestamp, now: Timestamp) {
        let lag = Duration::from_micros(self.clock.offset.unwrap_or(0).min(0).unsigned_abs());
        self.heard_at = self.heard_at.max(Some(now.min(sent_at + lag + MAX_CLOCK_SKEW)));
    }

    pub fn is_heard(&self, now: Timestamp) -> bool {
        self.heard_at.is_some_and(|at| now.since(at) < HEARD_FOR)
    }
}
