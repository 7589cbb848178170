//! A member's highest epoch voids its lower ones. So one that runs under a lower epoch must learn
//! of the higher, wherever in the mesh that turns up, or it would be ignored for good.

use super::interface::Event;
use super::lane::Topic;
use super::member::Run;
use super::slots::{Slot, Slots};
use super::state::{Arrival, Overlay, Refusal};
use super::wire::{Envelope, Frame};
use crate::route::Timestamp;

impl Overlay {
    /// Follows a member to the epoch of an envelope that is verified.
    pub(super) fn restart(&mut self, slot: Slot, envelope: Envelope, now: Timestamp) {
        let (epoch, proof) = (envelope.header.epoch, Some(Frame::Later(envelope).encode()));
        let member = &mut self.roster[slot];
        (member.epoch, member.run) = (epoch, Run { proof, ..Run::default() });
        self.events.push_back(Event::NewEpoch { member: member.node.name.clone(), epoch });
        self.each_link(self.listed_links, |link| link.clear(slot));
        self.penalties.excuse(|_, accused| accused == slot);
        self.restart_flows_to(slot, now);
    }

    /// Flooding brings our own messages back. Only one from a later epoch is news.
    pub(super) fn on_own(&mut self, arrival: &Arrival) -> Result<(), Refusal> {
        let epoch = arrival.envelope.header.epoch;
        if epoch > self.highest_epoch {
            self.check_signature(arrival.from, self.me, &arrival.envelope, arrival.now)?;
            self.highest_epoch = epoch;
            self.events.push_back(Event::Superseded { epoch });
        }
        Ok(())
    }

    /// A member that still runs under a void epoch keeps reporting its links.
    pub(super) fn on_outdated(&mut self, arrival: &Arrival) -> Result<(), Refusal> {
        if arrival.envelope.is_about_links() {
            self.show_epoch(arrival.source, Slots::only(arrival.from));
        }
        Err(Refusal::Foreign)
    }

    /// Unlike a message, the proof also goes on to its signer.
    pub(super) fn on_later(&mut self, arrival: &Arrival) -> Result<(), Refusal> {
        let Arrival { from, source, envelope, .. } = *arrival;
        if !self.open_links().has(from) || !self.roster.active.has(source) {
            return Err(Refusal::Foreign);
        }
        if source == self.me {
            return self.on_own(arrival);
        }
        if envelope.header.epoch > self.roster[source].epoch {
            self.verify(arrival)?;
            self.show_epoch(source, self.open_links().without(from));
        }
        Ok(())
    }

    fn show_epoch(&mut self, source: Slot, neighbors: Slots) {
        let Some(proof) = self.roster[source].run.proof.clone() else { return };
        self.each_link(neighbors, |link| {
            link.lane(source).push_statement(Topic::Epoch, proof.clone());
        });
    }
}
