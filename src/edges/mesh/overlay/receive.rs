//! Frames on their way in: who may send what, and what a signature check may cost.

use bytes::Bytes;

use super::interface::Misdeed;
use super::limits::MAX_FRAME;
use super::slots::Slot;
use super::state::{Arrival, MALFORMED, Overlay, Refusal};
use super::wire::{Body, Envelope, Frame};
use crate::route::Timestamp;

/// What a report of links counts as, in checks. It makes us look at all our routes.
const LINKS_COST: u64 = 10;

impl Overlay {
    pub fn receive(&mut self, neighbor: &str, frame: Bytes, now: Timestamp) {
        let Some(from) = self.roster.slot(neighbor).filter(|&it| self.links[it].is_some()) else {
            self.dropped.foreign += 1;
            return;
        };
        let result = if !self.roster[from].frames.try_spend(1, now) {
            self.dropped.over_budget += 1;
            Err(Refusal::Misdeed(Misdeed::Flooding))
        } else if frame.len() > MAX_FRAME {
            Err(MALFORMED)
        } else {
            self.on_frame(from, &frame, false, now)
        };
        match result {
            Ok(()) => {}
            Err(Refusal::Misdeed(misdeed)) => self.convict(from, misdeed, now),
            Err(Refusal::Expired) => self.dropped.expired += 1,
            Err(Refusal::OverBudget) => self.dropped.over_budget += 1,
            Err(Refusal::Foreign) => self.dropped.foreign += 1,
        }
    }

    fn on_frame(
        &mut self,
        from: Slot,
        frame: &Bytes,
        is_reassembled: bool,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        let Some(link) = &mut self.links[from] else { return Err(Refusal::Foreign) };
        match Frame::parse(frame)? {
            Frame::OtherVersion => return Err(Refusal::Foreign),
            Frame::Fragment { .. } if is_reassembled => return Err(MALFORMED),
            Frame::Fragment { stream, is_first, is_last, bytes } => {
                if let Some(whole) = link.reassembly.add(stream, (is_first, is_last), bytes)? {
                    self.on_frame(from, &whole, true, now)?;
                }
            }
            Frame::Hello(hello) => self.on_hello(from, hello, now),
            Frame::Manifest { serial, signature, text } => {
                self.on_manifest(from, serial, signature, text, now)?;
            }
            Frame::Again { source } => {
                link.offer_again.insert(self.roster.slot(source).ok_or(Refusal::Foreign)?);
            }
            Frame::Later(envelope) => {
                let source = self.roster.slot(envelope.header.source).ok_or(Refusal::Foreign)?;
                self.on_later(&Arrival { from, source, envelope, frame, now })?;
            }
            Frame::Envelope(envelope) => {
                let source = self.roster.slot(envelope.header.source).ok_or(Refusal::Foreign)?;
                let result = self.on_envelope(&Arrival { from, source, envelope, frame, now });
                if let (Err(Refusal::OverBudget), Some(link)) = (result, &mut self.links[from]) {
                    link.missed.insert(source);
                }
                result?;
            }
        }
        Ok(())
    }

    fn on_envelope(&mut self, arrival: &Arrival) -> Result<(), Refusal> {
        let Arrival { from, source, envelope, .. } = *arrival;
        if !self.listed_links.has(from) {
            return Err(Refusal::Foreign);
        }
        if envelope.is_statement() && self.is_held_statement(arrival) {
            return Ok(());
        }
        let body = envelope.body()?;
        if let Body::Activation { edition, lost, votes } = &body {
            return self.on_activation(arrival, *edition, lost, votes);
        }
        let is_between_members = self.roster.active.has(from) && self.roster.active.has(source);
        if !is_between_members || !(self.is_active() || matches!(body, Body::Vote { .. })) {
            return Err(Refusal::Foreign);
        }
        match body {
            Body::Receipt { source, epoch, outcome } => {
                self.on_receipt(arrival, source, epoch, outcome)
            }
            _ if source == self.me => self.on_own(arrival),
            _ if envelope.header.epoch < self.roster[source].epoch => self.on_outdated(arrival),
            Body::Flooded { to, message } => self.on_flooded(arrival, to, message),
            Body::Routed { path, id, queued_at, message } => {
                self.on_routed(arrival, &path, (id, queued_at), message)
            }
            Body::Reliable { to, to_epoch, acked, payload } => {
                self.on_reliable(arrival, (to, to_epoch), acked, payload)
            }
            _ => self.on_statement(arrival, &body),
        }
    }

    pub(super) fn check_signature(
        &mut self,
        from: Slot,
        signer: Slot,
        envelope: &Envelope,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        if !self.roster[from].waste.has_room(now) || !self.has_room_for_events() {
            return Err(Refusal::OverBudget);
        }
        if envelope.is_signed_by(&self.roster[signer].node.key) {
            return Ok(());
        }
        self.roster[from].waste.spend(1, now);
        // Under another manifest the signer may have another key.
        let is_sure = self.shares_manifest(from);
        Err(if is_sure { Refusal::Misdeed(Misdeed::Forgery) } else { Refusal::Foreign })
    }

    /// Checks a message that is not known to be a duplicate, and follows its source to a new epoch.
    /// Only a good signature is charged to the source, so a forger cannot use up its budget.
    pub(super) fn verify(&mut self, arrival: &Arrival) -> Result<(), Refusal> {
        let Arrival { from, source, envelope, now, .. } = *arrival;
        let is_restart = envelope.header.epoch > self.roster[source].epoch;
        let share = self.links[from].as_mut().ok_or(Refusal::Foreign)?.share(source);
        let may_check = self.roster[source].checks.has_room(now) || share.reserve.has_room(now);
        if !may_check || (is_restart && !share.restarts.has_room(now)) {
            return Err(Refusal::OverBudget);
        }
        self.check_signature(from, source, &envelope, now)?;
        let share = self.links[from].as_mut().ok_or(Refusal::Foreign)?.share(source);
        let member = &mut self.roster[source];
        let cost = if envelope.is_about_links() { LINKS_COST } else { 1 };
        if !member.checks.try_spend(cost, now) {
            share.reserve.spend(cost, now);
        }
        member.messages += 1;
        member.hear(envelope.header.sent_at, now);
        if is_restart {
            share.restarts.spend(1, now);
            self.restart(source, envelope, now);
        }
        Ok(())
    }

    /// For an envelope that differs from the one that we hold under its number.
    pub(super) fn on_conflict(&mut self, arrival: &Arrival) -> Result<(), Refusal> {
        self.verify(arrival)?;
        self.convict(arrival.source, Misdeed::Equivocation, arrival.now);
        Ok(())
    }
}
