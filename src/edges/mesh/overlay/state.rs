//! The overlay's state, and what all its parts use.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use bytes::Bytes;

use super::fragment::Outgoing;
use super::interface::{Event, Misdeed, SendError, Setup};
use super::link::Link;
use super::penalties::Penalties;
use super::roster::Roster;
use super::routes::Destination;
use super::slots::{Slot, Slots};
use super::status::{Dropped, Replacement};
use super::timers::{Timer, Timers};
use super::wire::{Body, Edition, Envelope, Header, Malformed};
use crate::keys::{PublicKey, SecretKey, Signature};
use crate::manifest::{MAX_NODES, Manifest, Node, SignedManifest};
use crate::route::{Asn, Timestamp};

/// While so many events wait, no message is accepted.
const MAX_EVENTS: usize = 1_024;
const TELL_MISDEED_EVERY: Duration = Duration::from_secs(60);

pub struct Overlay {
    pub(super) me: Slot,
    pub(super) key: SecretKey,
    pub(super) epoch: u64,
    pub(super) authority: PublicKey,
    pub(super) manifest: SignedManifest,
    /// The manifest has no place for us, so the roster has one that it lacks, and no links.
    pub(super) is_excluded: bool,
    /// The highest epoch of ours that the others have shown us.
    pub(super) highest_epoch: u64,
    /// The signature of the last manifest that we could not read.
    pub(super) unreadable: Option<Signature>,
    pub(super) roster: Roster,
    /// By neighbour.
    pub(super) links: Vec<Option<Link>>,
    /// The manifest that drops a neighbour is the last thing that we send it.
    pub(super) parting: BTreeMap<Arc<str>, Outgoing>,
    /// The links that are up and in the manifest.
    pub(super) listed_links: Slots,
    /// The numbers of our latest priority message and statement.
    pub(super) priority_seq: u64,
    pub(super) statement_seq: u64,
    /// How many reliable messages we have signed. A flow's numbers start above it, so that no
    /// acknowledgement from before a member was dropped and taken back can fit them.
    pub(super) reliable_count: u64,
    pub(super) destinations: BTreeMap<Slot, Destination>,
    pub(super) penalties: Penalties,
    /// Each with its activation, in the order in which they took effect here.
    pub(super) replacements: Vec<(Replacement, Bytes)>,
    /// Since when we have heard enough members to tell who is lost.
    pub(super) quorate_since: Option<Timestamp>,
    pub(super) timers: Timers,
    pub(super) events: VecDeque<Event>,
    pub(super) dropped: Dropped,
    pub(super) random: fastrand::Rng,
}

/// Why a frame was not accepted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Refusal {
    /// By the neighbour. A correct one checks what it relays, so it would not have sent this.
    Misdeed(Misdeed),
    Expired,
    OverBudget,
    Foreign,
}

impl From<Malformed> for Refusal {
    fn from(_: Malformed) -> Refusal {
        Refusal::Misdeed(Misdeed::Malformed)
    }
}

pub(super) const MALFORMED: Refusal = Refusal::Misdeed(Misdeed::Malformed);

/// An envelope as it came in. Nothing in it is verified yet.
pub(super) struct Arrival<'a> {
    /// The neighbour.
    pub from: Slot,
    /// Whom the envelope names as its signer.
    pub source: Slot,
    pub envelope: Envelope<'a>,
    pub frame: &'a Bytes,
    pub now: Timestamp,
}

/// The first eight bytes.
pub(super) fn fingerprint(bytes: &[u8]) -> u64 {
    bytes.first_chunk().copied().map_or(0, u64::from_be_bytes)
}

pub(super) fn lists(manifest: &Manifest, name: &str, key: &SecretKey) -> bool {
    manifest.node(name).is_some_and(|node| node.key == key.public())
}

/// Makes a place in the roster for a node that the manifest excludes.
pub(super) fn with_outsider(manifest: &Manifest, name: &Arc<str>, key: &SecretKey) -> Manifest {
    let (addresses, owns) = (Vec::new(), Vec::new());
    let (name, key) = (name.clone(), key.public());
    let mut nodes = Vec::from_iter(manifest.nodes.iter().filter(|it| it.name != name).cloned());
    nodes.insert(0, Node { name, key, asn: Asn(0), addresses, owns, spare: false });
    Manifest { nodes, links: Vec::new(), ..*manifest }
}

impl Overlay {
    /// A node that the manifest excludes starts too, and waits for one that includes it.
    pub fn new(setup: Setup, now: Timestamp) -> anyhow::Result<Overlay> {
        let Setup { name, key, authority, manifest, epoch, seed } = setup;
        ensure!(manifest.is_signed_by(&authority), "another authority signed the manifest");
        ensure!(epoch > 0, "an epoch starts at 1");
        let is_excluded = !lists(manifest.manifest(), &name, &key);
        let mut roster = Roster::default();
        match is_excluded {
            true => roster.update(&with_outsider(manifest.manifest(), &name, &key)),
            false => roster.update(manifest.manifest()),
        };
        let me = roster.slot(&name).context("the manifest has too many nodes")?;
        roster[me].epoch = epoch;
        let mut timers = Timers::default();
        timers.set(Timer::Links, now);
        timers.set(Timer::Chores, now);
        timers.set(Timer::Decay, now);
        Ok(Overlay {
            me,
            key,
            epoch,
            authority,
            manifest,
            is_excluded,
            highest_epoch: epoch,
            unreadable: None,
            roster,
            links: (0..MAX_NODES).map(|_| None).collect(),
            parting: BTreeMap::new(),
            listed_links: Slots::NONE,
            priority_seq: 0,
            statement_seq: 0,
            reliable_count: 0,
            destinations: BTreeMap::new(),
            penalties: Penalties::default(),
            replacements: Vec::new(),
            quorate_since: None,
            timers,
            events: VecDeque::new(),
            dropped: Dropped::default(),
            random: fastrand::Rng::with_seed(seed),
        })
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// The other members. A spare is one once it is voted in.
    pub fn members(&self) -> impl Iterator<Item = &Arc<str>> {
        self.others().into_iter().map(|slot| self.roster.name(slot))
    }

    /// Counts a misdeed that the layer above found in what the member signed.
    pub fn accuse(&mut self, member: &str, misdeed: Misdeed, now: Timestamp) {
        if let Some(slot) = self.roster.slot(member) {
            self.convict(slot, misdeed, now);
        }
    }

    pub(super) fn convict(&mut self, slot: Slot, misdeed: Misdeed, now: Timestamp) {
        let has_room = self.has_room_for_events();
        let member = &mut self.roster[slot];
        let tally = member.misdeeds.entry(misdeed).or_default();
        tally.count += 1;
        if has_room && tally.told_at.is_none_or(|at| now.since(at) >= TELL_MISDEED_EVERY) {
            tally.told_at = Some(now);
            self.events.push_back(Event::Misbehaved { member: member.node.name.clone(), misdeed });
        }
    }

    pub(super) fn has_room_for_events(&self) -> bool {
        self.events.len() < MAX_EVENTS
    }

    pub(super) fn deliver(&mut self, source: Slot, sent_at: Timestamp, payload: Bytes) {
        let (from, epoch) = (self.roster.name(source).clone(), self.roster[source].epoch);
        self.events.push_back(Event::Delivered { from, epoch, sent_at, payload });
    }

    pub(super) fn is_active(&self) -> bool {
        !self.is_excluded && self.roster.active.has(self.me)
    }

    pub(super) fn others(&self) -> Slots {
        if self.is_excluded { Slots::NONE } else { self.roster.active.without(self.me) }
    }

    /// The links that carry messages.
    pub(super) fn open_links(&self) -> Slots {
        if self.is_active() { self.listed_links.and(self.roster.active) } else { Slots::NONE }
    }

    pub(super) fn each_link(&mut self, neighbors: Slots, mut action: impl FnMut(&mut Link)) {
        for neighbor in neighbors {
            if let Some(link) = &mut self.links[neighbor] {
                action(link);
            }
        }
    }

    /// The member to which the layer above wants to send.
    pub(super) fn recipient(&self, name: &str) -> Result<Slot, SendError> {
        self.roster.slot(name).filter(|&it| self.others().has(it)).ok_or(SendError::NoSuchMember)
    }

    pub(super) fn faults(&self) -> usize {
        self.manifest.manifest().faults
    }

    pub(super) fn edition(&self) -> Edition {
        let fingerprint = fingerprint(self.manifest.signature().as_bytes());
        Edition { serial: self.manifest.manifest().serial, fingerprint }
    }

    pub(super) fn seal(&self, seq: u64, sent_at: Timestamp, body: &Body) -> Bytes {
        let source = self.roster.name(self.me);
        body.seal(Header { source, epoch: self.epoch, seq, sent_at }, &self.key)
    }

    /// Whether a member's silence can only be its own doing.
    pub(super) fn is_answerable(&self, slot: Slot, now: Timestamp) -> bool {
        self.roster[slot].is_heard(now) && !self.may_ignore_us(slot)
    }

    /// It has another manifest, our clocks differ, or our epoch is void.
    pub(super) fn may_ignore_us(&self, slot: Slot) -> bool {
        let member = &self.roster[slot];
        let differs = member.edition != Some(self.edition()) || member.clock.is_skewed();
        differs || self.highest_epoch > self.epoch
    }
}
