//! Replacing a lost member by a spare.
//!
//! Each member that misses another signs a vote of its own. A spare that collects 2f + 1 of them
//! floods them as its activation, which every member checks for itself. The lost member is not
//! shut out: a hijack may be what silenced it.

use std::time::Duration;

use bytes::Bytes;

use super::fragment::Outgoing;
use super::interface::Event;
use super::lane::Topic;
use super::limits::MAX_CLOCK_SKEW;
use super::slots::{Slot, Slots};
use super::state::{Arrival, MALFORMED, Overlay, Refusal};
use super::statements::spacing;
use super::status::Replacement;
use super::wire::{Body, Edition, Envelope};
use crate::route::Timestamp;

/// Three missed heartbeats.
const LOST_AFTER: Duration = Duration::from_secs(35);
/// The voters propose one spare for so long, and then the next. The clock tells them which.
const ROUND_SECONDS: u64 = 10;
const VOTE_LIFETIME: Duration = Duration::from_secs(20);
/// The votes of an activation lie this close together, so that none can be saved up.
const MAX_VOTE_SPREAD: Duration = VOTE_LIFETIME.saturating_add(MAX_CLOCK_SKEW);
/// What a false activation counts as, in failed checks.
const ACTIVATION_COST: u64 = 50;

fn round(time: Timestamp) -> u64 {
    time.micros().unsigned_abs() / 1_000_000 / ROUND_SECONDS
}

fn is_current(voted_at: Timestamp, now: Timestamp) -> bool {
    voted_at <= now + MAX_CLOCK_SKEW && now <= voted_at + VOTE_LIFETIME
}

impl Overlay {
    fn quorum(&self) -> usize {
        2 * self.faults() + 1
    }

    pub(super) fn vote(&mut self, now: Timestamp) {
        for slot in self.roster.listed {
            let statements = &mut self.roster[slot].run.statements;
            statements.retain(|topic, held| !topic.is_vote() || is_current(held.sent_at, now));
        }
        // If we hear too few, then we are the one that is cut off.
        let heard = self.others().into_iter().filter(|&it| self.roster[it].is_heard(now)).count();
        let is_quorate = self.is_active() && heard + 1 >= self.quorum();
        self.quorate_since = is_quorate.then(|| self.quorate_since.unwrap_or(now));
        let Some(since) = self.quorate_since else { return };
        let names = |slots: Slots| {
            let mut names =
                Vec::from_iter(slots.into_iter().map(|it| self.roster.name(it).clone()));
            names.sort();
            names
        };
        let is_lost = |&slot: &Slot| {
            let name = self.roster.name(slot);
            let ours = self.replacements.iter().map(|it| &it.0);
            let activated_at = ours.clone().find(|it| it.spare == *name).map(|it| it.at);
            let silent_since = self.roster[slot].heard_at.max(activated_at).unwrap_or(since);
            now.since(silent_since.max(since)) >= LOST_AFTER
                && ours.clone().all(|it| it.lost != *name)
        };
        // By name, since slots differ from member to member.
        let lost = names(self.others().into_iter().filter(is_lost).collect());
        let spares = names(self.roster.dormant());
        let spares = spares.iter().cycle().skip(round(now) as usize % spares.len().max(1));
        for (lost, spare) in lost.iter().zip(spares) {
            let Some(topic) = self.roster.slot(lost).map(Topic::Vote) else { continue };
            let last = self.roster[self.me].run.statements.get(&topic).map(|it| it.sent_at);
            if last.is_none_or(|at| round(at) < round(now) && now >= at + spacing(topic)) {
                self.state(topic, &Body::Vote { edition: self.edition(), lost, spare }, now);
            }
        }
    }

    /// Gives the member that the vote would replace.
    pub(super) fn check_vote(
        &self,
        arrival: &Arrival,
        edition: Edition,
        lost: &str,
        spare: &str,
    ) -> Result<Slot, Refusal> {
        if edition != self.edition() {
            return Err(Refusal::Foreign);
        }
        let (Some(lost), Some(spare)) = (self.roster.slot(lost), self.roster.slot(spare)) else {
            return Err(MALFORMED);
        };
        if !self.roster[spare].node.spare || lost == spare || lost == arrival.source {
            return Err(MALFORMED);
        }
        let is_current = is_current(arrival.envelope.header.sent_at, arrival.now);
        if is_current { Ok(lost) } else { Err(Refusal::Expired) }
    }

    /// The current votes to replace a member, by voter.
    pub(super) fn votes(&self, lost: Slot, now: Timestamp) -> impl Iterator<Item = (Slot, &Bytes)> {
        self.roster.active.into_iter().filter_map(move |voter| {
            let vote = self.roster[voter].run.statements.get(&Topic::Vote(lost))?;
            is_current(vote.sent_at, now).then_some((voter, &vote.frame))
        })
    }

    /// For a dormant spare: commits to the first member for which it has the votes.
    pub(super) fn take_place(&mut self, now: Timestamp) {
        if self.is_excluded || self.is_active() {
            return;
        }
        // With f + 1 links, one leads to a correct member.
        let listed = self.roster.neighbors(self.me).and(self.roster.active).len();
        if self.listed_links.and(self.roster.active).len() < listed.min(self.faults() + 1) {
            return;
        }
        let is_for_us = |vote: &(Slot, &Bytes)| {
            let body = Envelope::parse(vote.1).and_then(|envelope| envelope.body());
            matches!(body, Ok(Body::Vote { spare, .. }) if *spare == **self.roster.name(self.me))
        };
        let activation = self.roster.active.into_iter().find_map(|lost| {
            let votes = Vec::from_iter(self.votes(lost, now).filter(is_for_us).take(self.quorum()));
            (votes.len() == self.quorum()).then(|| {
                let (voters, votes) = votes.iter().map(|vote| (vote.0, &vote.1[..])).unzip();
                let (edition, name) = (self.edition(), self.roster.name(lost));
                (lost, voters, self.seal(0, now, &Body::Activation { edition, lost: name, votes }))
            })
        });
        if let Some((lost, voters, frame)) = activation {
            self.activate(self.me, lost, voters, frame, now);
        }
    }

    pub(super) fn on_activation(
        &mut self,
        arrival: &Arrival,
        edition: Edition,
        lost: &str,
        votes: &[&[u8]],
    ) -> Result<(), Refusal> {
        let Arrival { from, source: spare, envelope, frame, now } = *arrival;
        if edition != self.edition() {
            return Err(Refusal::Foreign);
        }
        if self.roster.active.has(spare) {
            return Ok(());
        }
        let lost_slot = self.roster.slot(lost).filter(|&it| it != spare).ok_or(MALFORMED)?;
        let expected = Body::Vote { edition, lost, spare: envelope.header.source };
        let mut signed = vec![(spare, envelope)];
        for vote in votes {
            let vote = Envelope::parse(vote)?;
            let voter = self.roster.slot(vote.header.source).ok_or(MALFORMED)?;
            if vote.body()? != expected || voter == lost_slot {
                return Err(MALFORMED);
            }
            signed.push((voter, vote));
        }
        let voters = Vec::from_iter(signed[1..].iter().map(|vote| vote.0));
        let distinct = Slots::from_iter(voters.iter().copied());
        let times = || signed[1..].iter().map(|vote| vote.1.header.sent_at);
        let spread = times().max().zip(times().min()).map(|(last, first)| last.since(first));
        if distinct.len() < self.quorum() || spread > Some(MAX_VOTE_SPREAD) {
            return Err(MALFORMED);
        }
        if !distinct.except(self.roster.active).is_empty() {
            return Err(Refusal::Foreign);
        }
        for (signer, envelope) in &signed {
            let checked = self.check_signature(from, *signer, envelope, now);
            if checked.is_err_and(|refusal| refusal != Refusal::OverBudget) {
                self.roster[from].waste.spend(ACTIVATION_COST, now);
            }
            checked?;
        }
        self.activate(spare, lost_slot, voters, frame.clone(), now);
        Ok(())
    }

    fn activate(
        &mut self,
        spare: Slot,
        lost: Slot,
        voters: Vec<Slot>,
        frame: Bytes,
        at: Timestamp,
    ) {
        self.roster.active.insert(spare);
        let name = |slot| self.roster.name(slot).clone();
        let voters = voters.into_iter().map(name).collect();
        let replacement = Replacement { lost: name(lost), spare: name(spare), at, voters };
        self.events.push_back(Event::Replaced { lost: name(lost), spare: name(spare) });
        self.replacements.push((replacement, frame));
        for neighbor in self.listed_links {
            self.send_activations(neighbor);
            if spare == self.me || spare == neighbor {
                self.offer(neighbor, self.roster.listed);
            }
        }
        self.links_changed(at);
    }

    /// In the order in which they took effect, since a spare may have voted for a later one.
    pub(super) fn send_activations(&mut self, neighbor: Slot) {
        let shares_manifest = self.listed_links.has(neighbor) && self.shares_manifest(neighbor);
        if let Some(link) = self.links[neighbor].as_mut().filter(|_| shares_manifest) {
            let frames = self.replacements.iter().map(|it| Outgoing::new(it.1.clone(), None));
            link.control = frames.collect();
        }
    }
}
