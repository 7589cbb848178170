//! The state of this node's membership, and what it makes of the core's own news.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::latch::LatchState;
use super::leading::line_of_succession;
use super::mesh::MeshShare;
use super::mirror::Mirror;
use super::record::{Identity, Key, Kind, MarkRecord, Record, Removal, Tokens};
use super::reports::Reports;
use super::status::Leadership;
use super::telling::Telling;
use crate::alert::{Alert, Severity};
use crate::config;
use crate::core::batch::TimelineEntry;
use crate::core::journal::Journal;
use crate::core::mark::{Author, Fate, Mark, MarkId};
use crate::core::marks::Marks;
use crate::detect::{self, Acknowledgement, Engine, GroupStep};
use crate::mitigate::{Halt, Mitigator, Trip};
use crate::partners::Hearing;
use crate::route::Timestamp;

/// A change from one of etcd's members to another takes less than this, and is no loss of quorum.
const RECONNECT_TIME: Duration = Duration::from_millis(1500);
/// After this long without quorum, a node notifies by itself.
const SOLO_DELAY: Duration = Duration::from_secs(3);
/// What an idle leader has not told in this time, it has not seen. Each further node waits as long again.
const LEADER_PATIENCE: Duration = Duration::from_secs(10);
/// Without quorum, what only spares duplicates is not kept beyond this many wishes.
const MAX_WISHES: usize = 100_000;

/// The parts of the core that the cluster reads and changes.
pub(in super::super) struct Node<'a> {
    pub engine: &'a mut Engine,
    pub mitigator: &'a mut Mitigator,
    pub marks: &'a mut Marks,
    pub journal: &'a mut Journal,
    pub now: Timestamp,
}

/// Where our one transaction is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Flight {
    Idle,
    /// It was made from the mirror at this revision.
    Sent {
        revision: u64,
        until: Timestamp,
    },
    /// The next would fail, unless the mirror has first reached this revision.
    Landing {
        revision: u64,
        until: Timestamp,
    },
}

pub(in super::super) struct Member {
    pub(super) settings: config::Cluster,
    pub(super) me: Identity,
    pub(super) started_at: Timestamp,
    pub(super) mirror: Mirror,
    /// Since when and why the mirror is not followed.
    pub(super) outage: Option<(Timestamp, String)>,
    /// Since when and why etcd takes no write.
    pub(super) refusal: Option<(Timestamp, String)>,
    pub(super) flight: Flight,
    pub(super) transactions: u64,
    /// What we are to write as it is, until etcd has it or something later.
    pub(super) wishes: BTreeMap<Key, Record>,
    pub(super) halt: LatchState<Halt>,
    pub(super) trips: BTreeMap<Arc<str>, LatchState<Trip>>,
    pub(super) reports: Reports,
    pub(super) telling: Telling,
    pub(super) mesh: MeshShare,
    /// The notes that are on our timelines.
    pub(super) notes: BTreeSet<MarkId>,
    pub(super) tokens: Arc<Tokens>,
    /// The plans that each absent node announced when it went.
    pub(super) last_announcing: BTreeMap<Arc<str>, BTreeSet<Arc<str>>>,
    pub(super) leaderless_since: Option<Timestamp>,
    pub(super) reloaded_at: Option<Timestamp>,
    pub(super) tidied_at: Timestamp,
    pub(super) reviewed_at: Timestamp,
    pub(super) oddities: Oddities,
}

/// What is kept only to be reported.
#[derive(Debug, Default)]
pub(super) struct Oddities {
    pub leader_changes: u64,
    pub unknown_keys: usize,
    pub absent_since: BTreeMap<Arc<str>, Timestamp>,
    pub clock_offsets: BTreeMap<Arc<str>, Duration>,
    pub restored_at: Option<Timestamp>,
    pub name_taken_at: Option<Timestamp>,
    pub differs_since: Option<Timestamp>,
}

impl Member {
    pub fn new(settings: config::Cluster, instance: u64, node: Node) -> Member {
        let now = node.now;
        node.mitigator.join_cluster(settings.start_without_quorum);
        node.marks.take_changes();
        // Our outbox may never have had these.
        let mut telling = Telling::default();
        for group in node.engine.groups() {
            if group.notified.is_some_and(|it| it.severity == Severity::Critical) {
                telling.hold(Alert::about_group(group, GroupStep::Opened, Severity::Critical, now));
            }
        }
        let others = settings.succession.iter().filter(|name| **name != settings.node);
        let absent_since = others.map(|name| (name.as_str().into(), now)).collect();
        Member {
            me: Identity { node: settings.node.as_str().into(), instance },
            settings,
            started_at: now,
            mirror: Mirror::default(),
            outage: Some((now, "it has not reached etcd yet".into())),
            refusal: None,
            flight: Flight::Idle,
            transactions: 0,
            wishes: BTreeMap::new(),
            halt: LatchState::default(),
            trips: BTreeMap::new(),
            reports: Reports::default(),
            telling,
            mesh: MeshShare::default(),
            notes: BTreeSet::new(),
            tokens: Arc::default(),
            last_announcing: BTreeMap::new(),
            leaderless_since: None,
            reloaded_at: None,
            tidied_at: now,
            reviewed_at: now,
            oddities: Oddities { absent_since, ..Oddities::default() },
        }
    }

    pub(super) fn trouble(&self) -> Option<&(Timestamp, String)> {
        self.refusal.as_ref().or(self.outage.as_ref())
    }

    pub fn has_quorum(&self, now: Timestamp) -> bool {
        let is_brief = |(since, _): &(Timestamp, String)| now.since(*since) < RECONNECT_TIME;
        self.mirror.revision > 0
            && self.refusal.is_none()
            && self.outage.as_ref().is_none_or(is_brief)
    }

    pub fn starts_without_quorum(&self) -> bool {
        self.settings.start_without_quorum
    }

    pub(super) fn is_leader(&self) -> bool {
        self.trouble().is_none() && self.holds_leadership()
    }

    /// As etcd last said.
    pub fn holds_leadership(&self) -> bool {
        self.mirror.leader() == Some(&self.me)
    }

    /// What the other nodes are to hear of the mesh, while we lead.
    pub fn share_hearing(&mut self, hearing: Option<Hearing>) {
        self.mesh.offer(hearing);
    }

    /// What the leader hears of the mesh, if that is news. It stays news until it is wanted.
    pub fn take_hearing(&mut self, is_wanted: bool) -> Option<Hearing> {
        self.mesh.read(&self.mirror, is_wanted)
    }

    /// What etcd holds, or is about to if we have our wish.
    pub(super) fn current(&self, key: &Key) -> Option<&Record> {
        self.wishes.get(key).or_else(|| self.mirror.get(key))
    }

    pub(super) fn wish(&mut self, key: Key, record: Record) {
        if self.mirror.get(&key) == Some(&record) {
            self.wishes.remove(&key);
        } else if self.wishes.len() < MAX_WISHES || !matches!(key.kind, Kind::Told | Kind::Ending) {
            self.wishes.insert(key, record);
        }
    }

    /// Whether a person has done something here that the other nodes do not know yet.
    pub fn has_unshared_acts(&self, mitigator: &Mitigator) -> bool {
        let is_an_act = |(key, record): (&Key, &Record)| match record {
            Record::Ending(ending) => ending.is_binding(),
            _ => key.kind != Kind::Told,
        };
        self.wishes.iter().any(is_an_act)
            || mitigator.accord().is_some_and(|it| it.has_unshared_decisions())
    }

    /// Takes what detection has changed.
    pub fn note_changes(&mut self, changes: &detect::Changes, node: &mut Node) {
        for event in &changes.events {
            if let Some(incident) = node.engine.incident(&event.id) {
                self.reports.note_others(incident.key());
            }
        }
        for incident in &changes.incidents {
            self.reports.note_own(incident.key());
            self.share_acknowledgement(&incident.id, incident.acknowledged.as_ref(), node);
            if incident.ended_at.is_some() {
                node.mitigator.set_alias(&incident.id, None);
            }
        }
        for detect::GroupChange { group, news } in &changes.groups {
            // A node that comes late has the group's ignore before it has the group.
            if let (Some((GroupStep::Opened, _)), Some(Mark::Ignore(ignore))) =
                (news, node.marks.get(&group.id))
            {
                node.engine.ignore_group(&group.id, ignore.until);
            }
            self.share_acknowledgement(&group.id, group.acknowledged.as_ref(), node);
        }
        for (topic, ending) in node.engine.take_endings() {
            self.wish(Key::new(Kind::Ending, topic), Record::Ending(ending));
        }
    }

    /// The later one counts.
    pub(super) fn share_acknowledgement(
        &mut self,
        id: &Arc<str>,
        own: Option<&Acknowledgement>,
        node: &mut Node,
    ) {
        let key = Key::new(Kind::Acknowledgement, id.clone());
        let rank = |it: &Acknowledgement| (it.at, it.by.clone());
        match (self.current(&key), own) {
            (Some(Record::Acknowledgement(shared)), _)
                if own.is_none_or(|own| rank(own) <= rank(shared)) =>
            {
                if own.is_none_or(|own| rank(own) < rank(shared)) {
                    node.acknowledge(id, shared.clone());
                }
            }
            (_, Some(own)) => self.wish(key, Record::Acknowledgement(own.clone())),
            (_, None) => {}
        }
    }

    /// Takes the marks that were put or removed here.
    pub(super) fn note_marks(&mut self, marks: Vec<(Mark, Fate, Option<Author>)>, now: Timestamp) {
        for (mark, fate, by) in marks {
            let removal = match fate {
                Fate::InForce => None,
                // Each node lets a mark expire by its own clock.
                Fate::Lapsed if mark.until().is_some_and(|until| until <= now) => continue,
                Fate::Lapsed | Fate::Removed => Some(Removal { by }),
            };
            if let Mark::Note(note) = &mark {
                self.notes.insert(note.id.clone());
            }
            self.wish(
                Key::new(Kind::Mark, mark.id().clone()),
                Record::Mark(Box::new(MarkRecord { mark, removal })),
            );
        }
    }

    /// Takes all of this node's tokens. A token is only ever added or revoked, so the two sets merge.
    pub fn note_tokens(&mut self, tokens: Tokens) {
        for (hash, token) in tokens {
            let key = Key::new(Kind::Token, hash);
            let is_news = match self.current(&key) {
                Some(Record::Token(shared)) => {
                    shared.revoked_at.is_none() && token.revoked_at.is_some()
                }
                _ => true,
            };
            if is_news {
                self.wish(key, Record::Token(token));
            }
        }
    }

    /// Those of the whole cluster.
    pub fn tokens(&self) -> &Arc<Tokens> {
        &self.tokens
    }

    /// Decides whose duty the new alerts are, and sends those that nobody else has.
    pub fn tell(&mut self, journal: &mut Journal, fresh: usize, now: Timestamp) {
        let is_alone = self.trouble().is_some_and(|(since, _)| now.since(*since) >= SOLO_DELAY);
        let is_on_duty = is_alone || self.is_leader();
        let (me, batch) = (&self.me.node, journal.last_number() + 1);
        let patience = if is_on_duty { Some(Duration::ZERO) } else { self.patience() };
        let overdue = self.telling.take_over(patience, (me, batch), &self.mirror, now);
        for alert in journal.alert_before(overdue, fresh) {
            self.telling.take(alert, is_on_duty.then_some(me), batch, &self.mirror);
        }
    }

    /// How long we leave an alert to the others. `None` while one of them may be sending it.
    fn patience(&self) -> Option<Duration> {
        let leader = self.mirror.leader().filter(|_| self.trouble().is_none())?;
        if self.mirror.work().any(|(node, work)| work.is_telling && *node != self.me.node) {
            return None;
        }
        let line = line_of_succession(&self.me.node, &self.settings.succession, &self.mirror);
        let ahead =
            line.iter().take_while(|&&it| it != &*self.me.node).filter(|&&it| it != &*leader.node);
        Some(LEADER_PATIENCE * (1 + ahead.count() as u32))
    }

    pub fn note_delivery(&mut self, through: u64) {
        for (key, record) in Vec::from_iter(self.telling.delivered(through)) {
            self.wish(key, record);
        }
    }

    pub fn leadership(&self, now: Timestamp) -> Leadership {
        let peers = || self.mirror.work().filter(|(node, _)| **node != self.me.node);
        let peers_flows = BTreeMap::from_iter(peers().flat_map(|(_, it)| it.plans.flows.clone()));
        let active = peers().flat_map(|(_, it)| it.plans.announcing.union(&it.plans.installed));
        let mut peers_routes = BTreeSet::from_iter(peers_flows.keys().copied());
        for subject in active {
            if let Some(Record::Plan(plan)) =
                self.mirror.get(&Key::new(Kind::Plan, subject.clone()))
            {
                peers_routes.extend(&plan.routes);
            }
        }
        Leadership {
            generation: self.mirror.revision_of(&Key::only(Kind::Leader)),
            is_ours: self.mirror.leader() == Some(&self.me),
            has_quorum: self.has_quorum(now),
            peers_routes,
            peers_flows,
        }
    }
}

impl Node<'_> {
    /// Follows a person who has acknowledged an incident or a group at another node.
    fn acknowledge(&mut self, id: &Arc<str>, by: Acknowledgement) {
        if self.engine.incident(id).is_some() {
            let author = Author { by: by.by.clone(), created_at: by.at, note: by.note.clone() };
            let entry = TimelineEntry::of_person(&author, "acknowledged", "Acknowledged");
            self.journal.note(id, entry);
            self.engine.acknowledge(id, by);
        } else {
            self.engine.acknowledge_group(id, by);
        }
    }
}
