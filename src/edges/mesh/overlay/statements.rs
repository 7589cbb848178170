//! Statements: a member's links, acknowledgements and votes. They are flooded, and the newest on
//! each topic replaces the one before, also in the queues.

use std::time::Duration;

use bytes::Bytes;

use super::interface::Misdeed;
use super::lane::Topic;
use super::limits::HEARTBEAT;
use super::member::Statement;
use super::slots::{Slot, Slots};
use super::state::{Arrival, MALFORMED, Overlay, Refusal};
use super::timers::Timer;
use super::wire::{Body, Edition, Envelope};
use crate::manifest::{MAX_NODES, MAX_WEIGHT};
use crate::route::Timestamp;

/// The least time between two statements on a topic.
pub(super) fn spacing(topic: Topic) -> Duration {
    Duration::from_millis(match topic {
        Topic::Links | Topic::Epoch => 250,
        Topic::Acks => 100,
        Topic::Vote(_) => 1_000,
    })
}

impl Overlay {
    /// Has our links or acknowledgements stated as soon as their spacing allows.
    pub(super) fn state_soon(&mut self, topic: Topic, now: Timestamp) {
        let last = self.roster[self.me].run.statements.get(&topic);
        let at = last.map_or(now, |last| now.max(last.sent_at + spacing(topic)));
        self.timers.set(if topic == Topic::Acks { Timer::Acks } else { Timer::Links }, at);
    }

    pub(super) fn state(&mut self, topic: Topic, body: &Body, now: Timestamp) {
        if !self.is_active() {
            return;
        }
        self.statement_seq += 1;
        let seq = self.statement_seq;
        let statement = Statement { seq, sent_at: now, frame: self.seal(seq, now, body) };
        self.keep(self.me, self.me, topic, statement);
    }

    pub(super) fn state_links(&mut self, now: Timestamp) {
        self.timers.set(Timer::Links, now + HEARTBEAT);
        self.each_link(self.roster.listed, |link| link.owes_hello = true);
        let weigh = |slot| (self.roster.name(slot).clone(), self.own_weight(slot));
        let weights = Vec::from_iter(self.listed_links.into_iter().map(weigh));
        let weights = weights.iter().map(|(name, weight)| (&**name, *weight)).collect();
        self.state(Topic::Links, &Body::Links { edition: self.edition(), weights }, now);
    }

    /// A link that went down of late costs more.
    pub(super) fn own_weight(&self, neighbor: Slot) -> u32 {
        let least = self.roster[self.me].least_weights[neighbor];
        MAX_WEIGHT.min(least << self.roster[neighbor].flaps)
    }

    fn keep(&mut self, from: Slot, source: Slot, topic: Topic, statement: Statement) {
        let onward = match topic {
            Topic::Vote(_) if self.is_active() => self.listed_links,
            _ => self.open_links(),
        };
        self.cancel_statement(from, source, topic);
        self.each_link(onward.without(from).without(source), |link| {
            link.lane(source).push_statement(topic, statement.frame.clone());
        });
        self.roster[source].run.statements.insert(topic, statement);
    }

    fn cancel_statement(&mut self, neighbor: Slot, source: Slot, topic: Topic) {
        if let Some(lane) = self.links[neighbor].as_mut().and_then(|link| link.waiting(source)) {
            lane.cancel_statement(topic);
        }
    }

    /// If we hold this very statement, then the neighbour need not get it from us.
    pub(super) fn is_held_statement(&mut self, arrival: &Arrival) -> bool {
        let mut held = self.roster[arrival.source].run.statements.iter();
        let Some((&topic, _)) = held.find(|held| held.1.frame == *arrival.frame) else {
            return false;
        };
        self.cancel_statement(arrival.from, arrival.source, topic);
        true
    }

    pub(super) fn on_statement(&mut self, arrival: &Arrival, body: &Body) -> Result<(), Refusal> {
        let Arrival { from, source, envelope, frame, now } = *arrival;
        let (seq, sent_at) = (envelope.header.seq, envelope.header.sent_at);
        let topic = match *body {
            Body::Links { .. } => Topic::Links,
            Body::Acks(_) => Topic::Acks,
            Body::Vote { edition, lost, spare } => {
                Topic::Vote(self.check_vote(arrival, edition, lost, spare)?)
            }
            _ => return Err(MALFORMED),
        };
        let member = &self.roster[source];
        let held = member.run.statements.get(&topic);
        let held = held.filter(|_| member.epoch == envelope.header.epoch);
        let is_too_soon = held.is_some_and(|held| sent_at < held.sent_at + spacing(topic));
        match held {
            Some(held) if seq < held.seq => return Ok(()),
            Some(held) if seq == held.seq => return self.on_conflict(arrival),
            _ => self.verify(arrival)?,
        }
        if is_too_soon {
            self.convict(source, Misdeed::Flooding, now);
            return Ok(());
        }
        self.keep(from, source, topic, Statement { seq, sent_at, frame: frame.clone() });
        match body {
            Body::Links { edition, weights } => {
                self.roster[source].clock.sample(sent_at, now);
                if self.overstates_links(source, *edition, weights) {
                    self.convict(source, Misdeed::FalseWeight, now);
                }
                self.apply_links(source, *edition, weights, now);
            }
            Body::Acks(acks) => self.apply_acks(source, acks),
            _ => self.take_place(now),
        }
        Ok(())
    }

    fn overstates_links(&self, source: Slot, edition: Edition, weights: &[(&str, u32)]) -> bool {
        let is_allowed = |&(name, weight): &(&str, u32)| {
            let least = self.roster.slot(name).map(|it| self.roster[source].least_weights[it]);
            least.is_some_and(|least| least > 0 && weight >= least)
        };
        edition == self.edition() && !weights.iter().all(is_allowed)
    }

    fn apply_links(&mut self, source: Slot, edition: Edition, up: &[(&str, u32)], now: Timestamp) {
        let mut weights = [0; MAX_NODES];
        for &(name, weight) in up {
            if let Some(other) = self.roster.slot(name) {
                weights[other] = weight.clamp(1, MAX_WEIGHT);
            }
        }
        let member = &mut self.roster[source];
        member.edition = Some(edition);
        if std::mem::replace(&mut member.weights, weights) != weights {
            member.weights_changed_at = now;
            self.topology_changed(now);
        }
    }

    /// After a change of manifest, the names in what we hold may stand for other slots.
    pub(super) fn reread_statements(&mut self, members: Slots, now: Timestamp) {
        for source in members {
            self.roster[source].weights = [0; MAX_NODES];
            let statements = &mut self.roster[source].run.statements;
            statements.retain(|topic, _| !topic.is_vote());
            let frames = Vec::<Bytes>::from_iter(statements.values().map(|it| it.frame.clone()));
            for frame in &frames {
                match Envelope::parse(frame).and_then(|envelope| envelope.body()) {
                    Ok(Body::Links { edition, weights }) => {
                        self.apply_links(source, edition, &weights, now);
                    }
                    Ok(Body::Acks(acks)) => self.apply_acks(source, &acks),
                    _ => {}
                }
            }
        }
    }
}
