//! Links coming and going, greetings, and frames on their way out.

use bytes::Bytes;

use super::fragment::CONTROL_STREAM;
use super::lane::Topic;
use super::link::Link;
use super::slots::{Slot, Slots};
use super::state::{Overlay, fingerprint};
use super::wire::{Frame, Hello};
use crate::manifest::Node;
use crate::route::Timestamp;

/// Each doubles the weight that we report of a link.
const MAX_FLAPS: u32 = 4;
/// What offering everything again counts as, in failed checks.
const OFFER_COST: u64 = 10;

impl Overlay {
    /// The nodes to dial. Spares are among them, since manifests and votes must reach those.
    pub fn neighbors(&self) -> Vec<Node> {
        let listed = self.manifest.manifest().neighbors(self.roster.name(self.me));
        listed.filter(|_| !self.is_excluded).cloned().collect()
    }

    /// The nodes whose connections to accept and keep. A link that the manifest lacks carries
    /// only the manifest, so that a node that missed a change of its links can catch up.
    pub fn accepted(&self) -> Vec<Node> {
        let nodes = self.manifest.manifest().nodes.iter();
        nodes.filter(|node| node.name != *self.roster.name(self.me)).cloned().collect()
    }

    pub fn link_up(&mut self, neighbor: &str, now: Timestamp) {
        let Some(slot) = self.roster.slot(neighbor).filter(|&it| it != self.me) else { return };
        self.link_down(neighbor, now);
        self.links[slot] = Some(Link::new(now));
        self.links_changed(now);
    }

    pub fn link_down(&mut self, neighbor: &str, now: Timestamp) {
        self.parting.remove(neighbor);
        let Some(slot) = self.roster.slot(neighbor) else { return };
        if self.links[slot].take().is_some() {
            self.roster[slot].flaps = MAX_FLAPS.min(self.roster[slot].flaps + 1);
            self.excuse_link(slot);
            self.links_changed(now);
        }
    }

    pub(super) fn links_changed(&mut self, now: Timestamp) {
        let listed = if self.is_excluded { Slots::NONE } else { self.roster.neighbors(self.me) };
        self.listed_links = listed.into_iter().filter(|&it| self.links[it].is_some()).collect();
        self.state_soon(Topic::Links, now);
        self.topology_changed(now);
    }

    /// The next frame for a link that has room for one.
    pub fn poll_frame(&mut self, neighbor: &str, now: Timestamp) -> Option<Bytes> {
        if let Some(last) = self.parting.get_mut(neighbor).filter(|last| !last.is_done()) {
            return Some(last.next_piece(CONTROL_STREAM));
        }
        let slot = self.roster.slot(neighbor)?;
        let link = self.links[slot].as_mut().filter(|link| !link.is_idle())?;
        if std::mem::take(&mut link.owes_hello) {
            let (edition, authority) = (self.edition(), fingerprint(self.authority.as_bytes()));
            return Some(Frame::Hello(Hello { sent_at: now, edition, authority }).encode());
        }
        if let Some(source) = link.ask_again.first() {
            link.ask_again.remove(source);
            return Some(Frame::Again { source: self.roster.name(source) }.encode());
        }
        if let Some(frame) = link.pull_control() {
            return Some(frame);
        }
        let (source, piece) = link.pull(now, &mut self.dropped)?;
        if let Some(trail) = piece.routed.and_then(|it| self.roster[source].run.trails.get_mut(&it))
        {
            trail.hand_over(now);
        }
        Some(piece.frame)
    }

    pub(super) fn on_hello(&mut self, from: Slot, hello: Hello, now: Timestamp) {
        let Some(link) = &mut self.links[from] else { return };
        let before = link.hello.replace(hello);
        let member = &mut self.roster[from];
        member.clock.set(hello.sent_at, now);
        (member.heard_at, member.edition) = (Some(now), Some(hello.edition));
        if before.is_none_or(|before| before.edition != hello.edition) {
            if before.is_none() || member.waste.try_spend(OFFER_COST, now) {
                self.offer(from, self.roster.listed);
            } else {
                link.offer_again = self.roster.listed;
            }
            self.send_activations(from);
        }
        self.send_manifest(from);
    }

    /// Whether the neighbour has told us that it has our manifest.
    pub(super) fn shares_manifest(&self, neighbor: Slot) -> bool {
        let hello = self.links[neighbor].as_ref().and_then(|link| link.hello);
        hello.is_some_and(|hello| hello.edition == self.edition())
    }

    /// Queues all statements and reliable messages that we hold of these sources.
    pub(super) fn offer(&mut self, neighbor: Slot, sources: Slots) {
        if !self.is_active() || !self.listed_links.has(neighbor) {
            return;
        }
        let Some(link) = &mut self.links[neighbor] else { return };
        let is_member = self.roster.active.has(neighbor);
        for source in sources.and(self.roster.active) {
            let run = &self.roster[source].run;
            // A member's own statements go back to it too: they show if its epoch is too low.
            for (&topic, statement) in &run.statements {
                if is_member || topic.is_vote() {
                    link.lane(source).push_statement(topic, statement.frame.clone());
                }
            }
            let is_wanted = |to: Slot| is_member && source != neighbor && to != self.me;
            for (&to, flow) in run.flows.iter().filter(|flow| is_wanted(*flow.0)) {
                for (&seq, held) in &flow.held {
                    link.lane(source).push_reliable(to, seq, held.frame.clone());
                }
            }
        }
    }

    /// Once a second, so that neither side can make the other busy with it.
    pub(super) fn repair_links(&mut self) {
        for neighbor in self.listed_links {
            let Some(link) = &mut self.links[neighbor] else { continue };
            if link.ask_again.is_empty() {
                link.ask_again = std::mem::take(&mut link.missed);
            }
            let wanted = std::mem::take(&mut link.offer_again);
            self.offer(neighbor, wanted);
        }
    }
}
