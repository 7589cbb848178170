//! Our own statements, and which of them each member has yet to be sent.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::message::{Batch, Change, Digest, LEASE_TIME, Message, is_routine};
use crate::detect::Word;
use crate::mesh::overlay::{Dissemination, Overlay, TOP_PRIORITY, To};
use crate::partners::{Roster, Statement, Statements, Topic};
use crate::route::Timestamp;

/// Attestations, sightings and a flooded digest are sent this often.
const RENEWAL_INTERVAL: Duration = Duration::from_secs(5);
/// A digest on the best route. It is also the traffic by which routes are scored.
const DIGEST_INTERVAL: Duration = Duration::from_secs(2);
/// A member that asks for everything again is answered no more often than this.
pub const REPEAT_INTERVAL: Duration = Duration::from_secs(2);
/// The rest waits here, where a newer statement replaces an older one.
const MAX_UNACKNOWLEDGED: usize = 16;
const ROUTINE_PRIORITY: u8 = 1;

struct Entry {
    serial: u64,
    /// `None` once it has ended.
    statement: Option<Arc<Statement>>,
    changed_at: Timestamp,
}

#[derive(Default)]
struct Backlog {
    reliable: BTreeSet<Topic>,
    routine: BTreeSet<Topic>,
    /// Whether a digest is to follow, so that the member soon knows that it has all.
    needs_digest: bool,
    repeated_at: Timestamp,
}

#[derive(Default)]
pub struct Said {
    /// `None` until the core has spoken.
    statements: Option<Arc<Statements>>,
    entries: BTreeMap<Topic, Entry>,
    serial: u64,
    attestations: BTreeSet<Topic>,
    backlogs: BTreeMap<Arc<str>, Backlog>,
    renewal_due: Timestamp,
    digest_due: Timestamp,
}

impl Said {
    pub fn statements(&self) -> impl Iterator<Item = &Arc<Statement>> {
        self.statements.iter().flat_map(|all| all.values())
    }

    pub fn replace(&mut self, new: &Arc<Statements>, roster: &Roster, now: Timestamp) {
        let old = self.statements.replace(new.clone()).unwrap_or_default();
        let ended = old.keys().filter(|topic| !new.contains_key(topic)).map(|topic| (topic, None));
        let changed = new.iter().filter(|(topic, it)| old.get(topic) != Some(it));
        for (&topic, statement) in ended.chain(changed.map(|(topic, it)| (topic, Some(it.clone()))))
        {
            self.serial += 1;
            self.entries.insert(topic, Entry { serial: self.serial, statement, changed_at: now });
            self.queue(topic, roster);
        }
    }

    fn queue(&mut self, topic: Topic, roster: &Roster) {
        if topic.word() == Some(Word::Attestation) {
            self.attestations.insert(topic);
            return;
        }
        for (name, member) in roster.others() {
            let backlog = self.backlogs.entry(name.clone()).or_default();
            if !is_routine(&topic) {
                backlog.reliable.insert(topic);
            } else if member.owns(topic.prefix) {
                backlog.routine.insert(topic);
            }
        }
    }

    pub fn forget_all_but(&mut self, roster: &Roster) {
        self.backlogs.retain(|name, _| roster.members.contains_key(name));
    }

    /// For a member that has restarted, or lacks something.
    pub fn repeat(&mut self, member: &Arc<str>, now: Timestamp) {
        let backlog = self.backlogs.entry(member.clone()).or_default();
        if now.distance(backlog.repeated_at) >= REPEAT_INTERVAL {
            backlog.repeated_at = now;
            backlog.needs_digest = true;
            backlog.reliable.extend(self.entries.keys().filter(|topic| !is_routine(topic)));
        }
    }

    pub fn deadline(&self) -> Timestamp {
        match self.statements {
            Some(_) => self.renewal_due.min(self.digest_due),
            None => Timestamp::MAX,
        }
    }

    /// Hands the overlay all that is due and that it has room for.
    pub fn send(&mut self, overlay: &mut Overlay, roster: &Roster, now: Timestamp) {
        if self.statements.is_none() {
            return;
        }
        let must_renew = self.renewal_due <= now;
        if must_renew {
            self.renewal_due = now + RENEWAL_INTERVAL;
            self.renew(roster, now);
        }
        let Said { entries, backlogs, attestations, .. } = self;
        let digest = || {
            let standing = entries.iter().filter(|(_, entry)| entry.statement.is_some());
            Message::Digest(Digest::of(standing.map(|(topic, it)| (topic, it.serial)))).encode()
        };
        for (name, backlog) in backlogs {
            if overlay.unacknowledged(name) < MAX_UNACKNOWLEDGED {
                let mut send = |payload| {
                    overlay.unacknowledged(name) < MAX_UNACKNOWLEDGED
                        && overlay.send_reliable(name, payload, now).is_ok()
                };
                drain(&mut backlog.reliable, entries, &mut send);
                if backlog.needs_digest && backlog.reliable.is_empty() {
                    backlog.needs_digest = !send(digest());
                }
            }
            drain(&mut backlog.routine, entries, |it| send_routed(overlay, name, it, now));
        }
        drain(attestations, entries, |payload| flood(overlay, payload, now));
        // A digest that finds no room is not kept: the next says the same.
        if must_renew {
            flood(overlay, digest(), now);
        }
        if self.digest_due <= now {
            self.digest_due = now + DIGEST_INTERVAL;
            let digest = digest();
            for (name, _) in roster.others() {
                send_routed(overlay, name, digest.clone(), now);
            }
        }
    }

    fn renew(&mut self, roster: &Roster, now: Timestamp) {
        // By now its lease has run out wherever its end has not come.
        let is_spent =
            |it: &Entry| it.statement.is_none() && now.since(it.changed_at) >= LEASE_TIME;
        self.entries.retain(|_, entry| !is_spent(entry));
        for backlog in self.backlogs.values_mut() {
            backlog.reliable.retain(|topic| self.entries.contains_key(topic));
            backlog.routine.clear();
        }
        self.attestations.clear();
        let is_unreliable = |topic: &Topic| topic.word().is_some_and(|word| word != Word::Request);
        for topic in Vec::from_iter(self.entries.keys().copied().filter(is_unreliable)) {
            self.queue(topic, roster);
        }
    }
}

fn flood(overlay: &mut Overlay, payload: Bytes, now: Timestamp) -> bool {
    let how = Dissemination::Flood;
    overlay.send_priority(To::All, TOP_PRIORITY, RENEWAL_INTERVAL, how, payload, now).is_ok()
}

fn send_routed(overlay: &mut Overlay, to: &str, payload: Bytes, now: Timestamp) -> bool {
    let how = Dissemination::Routed;
    overlay
        .send_priority(To::One(to), ROUTINE_PRIORITY, RENEWAL_INTERVAL, how, payload, now)
        .is_ok()
}

/// Sends the queue in batches, for as long as `send` takes them.
fn drain(
    queue: &mut BTreeSet<Topic>,
    entries: &BTreeMap<Topic, Entry>,
    mut send: impl FnMut(Bytes) -> bool,
) {
    while !queue.is_empty() {
        let (mut batch, mut taken) = (Batch::default(), 0);
        for &topic in queue.iter() {
            if batch.is_full() {
                break;
            }
            taken += 1;
            let Some(Entry { serial, statement, .. }) = entries.get(&topic) else { continue };
            batch.push(&match statement.clone() {
                Some(statement) => Change::Said { serial: *serial, statement },
                None => Change::Ended { serial: *serial, topic },
            });
        }
        if !send(batch.encode()) {
            return;
        }
        (0..taken).for_each(|_| _ = queue.pop_first());
    }
}
