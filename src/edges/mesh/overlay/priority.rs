//! Priority messages: timely rather than sure. They expire, and a full queue loses the least
//! important ones.

use std::time::Duration;

use bytes::Bytes;

use super::interface::{Dissemination, Misdeed, SendError, To};
use super::lane::Queued;
use super::limits::{
    MAX_BURST, MAX_CLOCK_SKEW, MAX_FRAME, MAX_LIFETIME, MAX_PAYLOAD, TOP_PRIORITY,
};
use super::seen::first_number_at;
use super::slots::{Slot, Slots};
use super::state::{Arrival, MALFORMED, Overlay, Refusal};
use super::wire::{Body, Message};
use crate::route::Timestamp;

impl Overlay {
    /// `priority` ranks a message only among our own. `lifetime` is cut to [`MAX_LIFETIME`].
    /// Routing to all is `Full` if it is for any member; the others still get the message.
    pub fn send_priority(
        &mut self,
        to: To,
        priority: u8,
        lifetime: Duration,
        dissemination: Dissemination,
        payload: Bytes,
        now: Timestamp,
    ) -> Result<(), SendError> {
        self.check_sendable(&payload)?;
        let (name, recipients) = match to {
            To::One(name) => (Some(name), Slots::only(self.recipient(name)?)),
            To::All => (None, self.others()),
        };
        let expires_at = now + lifetime.min(MAX_LIFETIME);
        if dissemination == Dissemination::Routed {
            let route = |to| self.send_routed(to, priority, expires_at, payload.clone(), now);
            return Vec::from_iter(recipients.into_iter().map(route)).into_iter().collect();
        }
        let seq = self.next_number(priority, now).ok_or(SendError::Full)?;
        let message = Message { priority, expires_at, payload: &payload };
        let frame = self.seal(seq, now, &Body::Flooded { to: name, message });
        self.enqueue(self.me, self.open_links(), queued(frame, seq, message, false));
        Ok(())
    }

    pub(super) fn check_sendable(&self, payload: &[u8]) -> Result<(), SendError> {
        match payload.len() {
            _ if !self.is_active() => Err(SendError::Inactive),
            ..=MAX_PAYLOAD => Ok(()),
            _ => Err(SendError::TooLarge),
        }
    }

    /// Whether we may send so many messages now. Half of the burst is kept for the top priority.
    pub(super) fn has_numbers(&self, count: u64, priority: u8, now: Timestamp) -> bool {
        let burst = if priority == TOP_PRIORITY { MAX_BURST } else { MAX_BURST / 2 };
        self.priority_seq + count < first_number_at(now) + burst
    }

    pub(super) fn next_number(&mut self, priority: u8, now: Timestamp) -> Option<u64> {
        self.has_numbers(1, priority, now).then(|| {
            self.priority_seq = first_number_at(now).max(self.priority_seq + 1);
            self.priority_seq
        })
    }

    pub(super) fn enqueue(&mut self, source: Slot, neighbors: Slots, message: Queued) {
        for neighbor in neighbors {
            if let Some(link) = &mut self.links[neighbor] {
                link.lane(source).push(message.clone(), &mut self.dropped);
            }
        }
    }

    pub(super) fn on_flooded(
        &mut self,
        arrival: &Arrival,
        to: Option<&str>,
        message: Message,
    ) -> Result<(), Refusal> {
        let Arrival { from, source, envelope, frame, .. } = *arrival;
        if !self.admit(arrival, envelope.header.sent_at, message)? {
            return Ok(());
        }
        let is_ours_alone = to == Some(self.roster.name(self.me));
        if is_ours_alone || to.is_none() {
            self.deliver(source, envelope.header.sent_at, frame.slice_ref(message.payload));
        }
        if !is_ours_alone {
            let onward = self.open_links().without(from).without(source);
            self.enqueue(
                source,
                onward,
                queued(frame.clone(), envelope.header.seq, message, false),
            );
        }
        Ok(())
    }

    /// Whether a priority message is new and genuine. Its lifetime counts from `born_at`. It is
    /// marked as seen only once verified, so that a forgery cannot stand in for it.
    pub(super) fn admit(
        &mut self,
        arrival: &Arrival,
        born_at: Timestamp,
        message: Message,
    ) -> Result<bool, Refusal> {
        let Arrival { from, source, envelope, frame, now } = *arrival;
        let (seq, sent_at) = (envelope.header.seq, envelope.header.sent_at);
        if born_at > sent_at || message.expires_at > born_at + MAX_LIFETIME {
            return Err(MALFORMED);
        }
        if !(first_number_at(sent_at)..first_number_at(sent_at) + MAX_BURST).contains(&seq) {
            return Err(Refusal::Misdeed(Misdeed::Flooding));
        }
        let link = self.links[from].as_mut().ok_or(Refusal::Foreign)?;
        // The neighbour's own clock had passed the expiry before it sent this. Fragments prove
        // nothing, since it may have begun them earlier.
        let useless_after = message.expires_at + MAX_CLOCK_SKEW;
        if frame.len() <= MAX_FRAME && link.hello.is_some_and(|it| it.sent_at > useless_after) {
            return Err(Refusal::Misdeed(Misdeed::Replay));
        }
        if now > useless_after || sent_at > now + MAX_CLOCK_SKEW {
            return Err(Refusal::Expired);
        }
        let member = &mut self.roster[source];
        if envelope.header.epoch > member.epoch || !member.run.seen.numbers.has(seq) {
            self.verify(arrival)?;
            self.roster[source].run.seen.insert(seq, envelope.signature, from, now);
            return Ok(true);
        }
        if let Some(lane) = link.waiting(source) {
            lane.cancel(message.priority, seq);
        }
        let Some(recent) = member.run.seen.recent.get_mut(&seq) else { return Ok(false) };
        if recent.signature != envelope.signature {
            return self.on_conflict(arrival).map(|()| false);
        }
        // A neighbour that restarted may have forgotten, but then the link is newer.
        let is_repeat = !recent.senders.insert(from) && recent.first_at > link.up_since;
        if is_repeat { Err(Refusal::Misdeed(Misdeed::Replay)) } else { Ok(false) }
    }
}

pub(super) fn queued(frame: Bytes, seq: u64, message: Message, is_routed: bool) -> Queued {
    let useless_after = message.expires_at + MAX_CLOCK_SKEW;
    Queued { frame, priority: message.priority, seq, useless_after, is_routed }
}
