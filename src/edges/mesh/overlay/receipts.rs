//! Routed messages from hop to hop, and their receipts on the way back.
//!
//! The destination signs for each copy. A relay that gets no receipt in time signs one of its own.
//! The source blames the link after the farthest signer, so a liar can only blame its own links.
//! No copy is marked as a test, so a dropper cannot tell when to behave.

use std::time::Duration;

use bytes::Bytes;

use super::lane::Queued;
use super::priority::queued;
use super::routes::{Path, Rank, Trail, hop_timeout};
use super::seen::first_number_at;
use super::slots::{Slot, Slots};
use super::state::{Arrival, MALFORMED, Overlay, Refusal};
use super::timers::Timer;
use super::wire::{Body, Message, Outcome};
use crate::route::Timestamp;

/// How long a late receipt can still clear a member. An overloaded host keeps its links up, and yet
/// answers many seconds late.
const GRACE: Duration = Duration::from_secs(30);
/// For each source.
const MAX_TRAILS: usize = 8_192;

impl Overlay {
    pub(super) fn on_routed(
        &mut self,
        arrival: &Arrival,
        hops: &[&str],
        (id, queued_at): (u64, Timestamp),
        message: Message,
    ) -> Result<(), Refusal> {
        let Arrival { from, source, envelope, frame, now } = *arrival;
        let seq = envelope.header.seq;
        let slots = [Some(source)].into_iter().chain(hops.iter().map(|it| self.roster.slot(it)));
        let path: Path = slots.collect::<Option<_>>().ok_or(Refusal::Foreign)?;
        let position =
            1 + path.windows(2).position(|hop| hop == [from, self.me]).ok_or(MALFORMED)?;
        let has_loop = Slots::from_iter(path.iter().copied()).len() < path.len();
        if has_loop || !(first_number_at(queued_at)..=seq).contains(&id) {
            return Err(MALFORMED);
        }
        if !self.admit(arrival, queued_at, message)? {
            return Ok(());
        }
        if position + 1 < path.len() {
            let copy = queued(frame.clone(), seq, message, true);
            self.forward(path, position, copy, message.expires_at, None, now);
            return Ok(());
        }
        if !self.roster[source].run.delivered.has(id) {
            self.roster[source].run.delivered.insert(id, now);
            self.deliver(source, queued_at, frame.slice_ref(message.payload));
        }
        self.sign_for(source, seq, Outcome::Delivered, from, now);
        Ok(())
    }

    /// Queues a copy for the hop after `position`, and waits for its receipt.
    pub(super) fn forward(
        &mut self,
        path: Path,
        position: usize,
        copy: Queued,
        expires_at: Timestamp,
        message: Option<Rank>,
        now: Timestamp,
    ) {
        let (source, next) = (path[0], path[position + 1]);
        let trails = &mut self.roster[source].run.trails;
        if trails.len() >= MAX_TRAILS {
            // One that waits only for late receipts makes room.
            let Some(oldest) = trails.first_entry().filter(|it| it.get().is_overdue) else {
                self.dropped.evicted += 1;
                return;
            };
            self.timers.cancel(Timer::Trail(source, oldest.remove_entry().0));
        }
        let trail = Trail {
            path,
            position,
            started_at: now,
            expires_at,
            hop_timeout: hop_timeout(copy.frame.len()),
            is_handed_over: false,
            answer: None,
            is_overdue: false,
            message,
        };
        self.timers.set(Timer::Trail(source, copy.seq), trail.deadline());
        trails.insert(copy.seq, trail);
        self.enqueue(source, self.open_links().and(Slots::only(next)), copy);
    }

    fn sign_for(&mut self, source: Slot, seq: u64, outcome: Outcome, back: Slot, now: Timestamp) {
        let (name, epoch) = (self.roster.name(source), self.roster[source].epoch);
        let frame = self.seal(seq, now, &Body::Receipt { source: name, epoch, outcome });
        self.send_back(source, back, frame);
    }

    fn send_back(&mut self, source: Slot, neighbor: Slot, receipt: Bytes) {
        if let Some(link) = &mut self.links[neighbor] {
            link.lane(source).push_receipt(receipt, &mut self.dropped);
        }
    }

    pub(super) fn on_receipt(
        &mut self,
        arrival: &Arrival,
        source: &str,
        epoch: u64,
        outcome: Outcome,
    ) -> Result<(), Refusal> {
        let Arrival { from, source: signer, envelope, frame, now } = *arrival;
        let seq = envelope.header.seq;
        let source = self.roster.slot(source).filter(|&it| self.roster[it].epoch == epoch);
        let source = source.ok_or(Refusal::Foreign)?;
        let Some(trail) = self.roster[source].run.trails.get(&seq) else { return Ok(()) };
        let Trail { ref path, position: ours, answer, .. } = *trail;
        let theirs = path.iter().position(|&slot| slot == signer).ok_or(MALFORMED)?;
        let is_destination = theirs + 1 == path.len();
        let is_from_ahead = from == path[ours + 1] && theirs > ours;
        if !is_from_ahead || is_destination != (outcome == Outcome::Delivered) {
            return Err(MALFORMED);
        }
        if answer.is_some_and(|answer| answer.0 >= theirs) {
            return Ok(());
        }
        let back = ours.checked_sub(1).map(|position| path[position]);
        self.check_signature(from, signer, &envelope, now)?;
        if let Some(back) = back {
            self.send_back(source, back, frame.clone());
        }
        self.settle(source, seq, (theirs, outcome), now);
        Ok(())
    }

    /// Records a better answer, and at the source draws the conclusions.
    fn settle(&mut self, source: Slot, seq: u64, answer: (usize, Outcome), now: Timestamp) {
        let trails = &mut self.roster[source].run.trails;
        let Some(trail) = trails.get_mut(&seq) else { return };
        let is_first = trail.answer.replace(answer).is_none();
        let (position, outcome) = answer;
        if outcome != Outcome::Delivered {
            if source == self.me {
                let path = trail.path.clone();
                self.penalties.clear_doubts(&path[..=position]);
                // A link that is known to be down needs no quarantine.
                if is_first && self.weight(path[position], path[position + 1]).is_some() {
                    self.penalties.blame(path[position], path[position + 1], now);
                }
            }
            return;
        }
        self.timers.cancel(Timer::Trail(source, seq));
        let Some(Trail { path, started_at, message: Some(rank), .. }) = trails.remove(&seq) else {
            return;
        };
        let (to, is_up) = (path[position], self.is_up(&path));
        self.penalties.clear_doubts(&path[..position]);
        let Some(destination) = self.destinations.get_mut(&to) else { return };
        destination.pending.remove(&rank);
        if is_up {
            destination.record_delivery(path, now.since(started_at), now);
        }
        self.serve(to, now);
    }

    pub(super) fn on_trail_timer(&mut self, source: Slot, seq: u64, now: Timestamp) {
        let trails = &mut self.roster[source].run.trails;
        let Some(trail) = trails.get_mut(&seq) else { return };
        if std::mem::replace(&mut trail.is_overdue, true) {
            if let Some(trail) = trails.remove(&seq).filter(|_| source == self.me) {
                self.hear_witness(&trail, now);
            }
            return;
        }
        self.timers.set(Timer::Trail(source, seq), now + GRACE);
        if trail.answer.is_some() {
            return;
        }
        let outcome = if trail.is_handed_over { Outcome::Unanswered } else { Outcome::NotSent };
        let position = trail.position;
        if let Some(back) = position.checked_sub(1).map(|position| trail.path[position]) {
            self.sign_for(source, seq, outcome, back, now);
        }
        self.settle(source, seq, (position, outcome), now);
    }

    /// For a copy of ours that no receipt will come for any more.
    fn hear_witness(&mut self, trail: &Trail, now: Timestamp) {
        let Some((at, Outcome::Unanswered)) = trail.answer else { return };
        let (witness, accused) = (trail.path[at], trail.path[at + 1]);
        // A relay signs long before it finds its link dead, and cannot take that back.
        let was_link_steady = self.roster[witness].weights_changed_at <= trail.started_at;
        if was_link_steady && self.roster[accused].excused_until <= trail.started_at {
            self.penalties.accuse(witness, accused, now);
        }
    }

    /// What was on a link when it went down may be lost by nobody's fault.
    pub(super) fn excuse_link(&mut self, neighbor: Slot) {
        for source in self.roster.listed {
            let trails = self.roster[source].run.trails.values_mut();
            for trail in trails.filter(|trail| trail.path[trail.position + 1] == neighbor) {
                trail.is_handed_over = false;
                if trail.answer == Some((trail.position, Outcome::Unanswered)) {
                    trail.answer = Some((trail.position, Outcome::NotSent));
                }
            }
        }
    }
}
