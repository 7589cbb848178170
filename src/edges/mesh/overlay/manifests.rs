//! A manifest with a higher serial spreads from neighbour to neighbour, and replaces the old one.

use std::path::Path;

use anyhow::ensure;

use super::fragment::Outgoing;
use super::interface::{Event, Misdeed};
use super::slots::{Slot, Slots};
use super::state::{MALFORMED, Overlay, Refusal, fingerprint, lists, with_outsider};
use super::wire::Frame;
use crate::keys::Signature;
use crate::manifest::{BadSignature, SignedManifest};
use crate::route::Timestamp;

/// What reading a manifest in vain counts as, in failed checks.
const READING_COST: u64 = 50;

fn outgoing(signed: &SignedManifest) -> Outgoing {
    let (serial, signature, text) = (signed.manifest().serial, signed.signature(), signed.text());
    Outgoing::new(Frame::Manifest { serial, signature, text }.encode(), None)
}

impl Overlay {
    /// The manifest in force.
    pub fn manifest(&self) -> &SignedManifest {
        &self.manifest
    }

    /// Whether it is now in force. The same one again, or an older one, changes nothing.
    pub fn offer_manifest(
        &mut self,
        offer: SignedManifest,
        now: Timestamp,
    ) -> anyhow::Result<bool> {
        ensure!(offer.is_signed_by(&self.authority), "another authority signed the manifest");
        let (offered, ours) = (offer.manifest().serial, self.edition().serial);
        ensure!(
            offered != ours || offer == self.manifest,
            "the manifest has changed, but its `serial` is still {ours}; raise it, and sign again"
        );
        if offered > ours {
            self.adopt(offer, now);
        }
        Ok(offered > ours)
    }

    /// Sends ours if the neighbour's is older, and it trusts the same authority.
    pub(super) fn send_manifest(&mut self, neighbor: Slot) {
        let (serial, authority) = (self.edition().serial, fingerprint(self.authority.as_bytes()));
        let Some(link) = &mut self.links[neighbor] else { return };
        let is_behind =
            link.hello.is_some_and(|it| it.edition.serial < serial && it.authority == authority);
        if is_behind && link.control.is_empty() {
            link.control.push_back(outgoing(&self.manifest));
        }
    }

    pub(super) fn on_manifest(
        &mut self,
        from: Slot,
        serial: u64,
        signature: Signature,
        text: &str,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        if serial <= self.edition().serial {
            return Ok(());
        }
        // Our owner must see each manifest in force, or it would keep a link that one of them
        // ended here. Our next greeting brings this one again.
        let is_changing = self.events.iter().any(|it| matches!(it, Event::NewManifest(_)));
        if is_changing || !self.roster[from].waste.has_room(now) || !self.has_room_for_events() {
            return Err(Refusal::OverBudget);
        }
        let refusal =
            match SignedManifest::open(text, Path::new("manifest"), signature, &self.authority) {
                Ok(signed) if signed.manifest().serial == serial => {
                    self.adopt(signed, now);
                    return Ok(());
                }
                Ok(_) => MALFORMED,
                Err(error) if error.is::<BadSignature>() => Refusal::Misdeed(Misdeed::Forgery),
                Err(error) => {
                    // The serial is only the neighbour's word.
                    if self.unreadable.replace(signature) != Some(signature) {
                        let error = error.to_string();
                        self.events.push_back(Event::UnreadableManifest { serial, error });
                    }
                    Refusal::Foreign
                }
            };
        self.roster[from].waste.spend(READING_COST, now);
        Err(refusal)
    }

    fn adopt(&mut self, signed: SignedManifest, now: Timestamp) {
        self.events.push_back(Event::NewManifest(signed.clone()));
        self.manifest = signed;
        let manifest = self.manifest.manifest().clone();
        self.is_excluded = !lists(&manifest, self.roster.name(self.me), &self.key);
        self.replacements.clear();
        let linked = self.roster.listed.into_iter().filter(|&it| self.links[it].is_some());
        let linked = Vec::from_iter(linked.map(|it| (it, self.roster.name(it).clone())));
        // Even an outsider needs a slot for each node whose connection it accepts.
        let name = self.roster.name(self.me).clone();
        let vacated = match self.is_excluded {
            true => self.roster.update(&with_outsider(&manifest, &name, &self.key)),
            false => self.roster.update(&manifest),
        };
        let dropped = linked.into_iter().filter(|link| vacated.has(link.0));
        self.parting = dropped.map(|link| (link.1, outgoing(&self.manifest))).collect();
        self.forget(vacated);
        self.reread_statements(self.roster.listed.without(self.me), now);
        self.roster[self.me].run.statements.retain(|topic, _| !topic.is_vote());
        self.links_changed(now);
        let (open, listed) = (self.open_links(), self.roster.listed);
        for neighbor in listed {
            let Some(link) = &mut self.links[neighbor] else { continue };
            link.owes_hello = true;
            link.control.clear();
            if !open.has(neighbor) {
                listed.into_iter().for_each(|source| link.clear(source));
            }
            self.send_manifest(neighbor);
            self.offer(neighbor, listed);
        }
    }

    /// Drops all that refers to these slots, since other nodes may have them now.
    fn forget(&mut self, vacated: Slots) {
        for slot in vacated {
            self.links[slot] = None;
            self.each_link(self.roster.listed, |link| link.clear(slot));
            self.destinations.remove(&slot);
            self.penalties.forget(slot);
            for source in self.roster.listed {
                self.close_flow(source, slot);
                self.roster[source].run.trails.retain(|_, trail| !trail.path.contains(&slot));
            }
            self.destinations
                .values_mut()
                .for_each(|it| it.drop_paths(|path| path.contains(&slot)));
        }
    }
}
