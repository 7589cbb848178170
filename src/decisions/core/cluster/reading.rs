//! Follows etcd: keeps the mirror, and makes detection, the plans and the marks agree with it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::member::{Flight, Member, Node};
use super::protocol::{Change, News, Outcome};
use super::record::{Content, Key, Kind, MarkRecord, Record};
use crate::core::mark::{Fate, Mark};
use crate::core::marks::Targets;
use crate::mitigate::{Peer, Progress};
use crate::route::Timestamp;

/// How long we wait for the change that a transaction has made or has run into.
const ECHO_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_CLOCK_OFFSET: Duration = Duration::from_secs(30);
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);

impl Member {
    pub fn hear(&mut self, news: News, node: &mut Node) {
        let now = node.now;
        self.note_marks(node.marks.take_changes(), now);
        match news {
            News::Synced { revision, keys, unknown_keys } => {
                self.oddities.unknown_keys = unknown_keys;
                self.sync(revision, keys, node);
            }
            News::Changed(changes) => {
                changes.iter().for_each(|change| self.watch_node(change, now));
                self.apply(changes, node);
            }
            News::Lost(why) => {
                let since = self.outage.take().map_or(now, |(since, _)| since);
                (self.outage, self.refusal) = (Some((since, why)), None);
            }
            News::Answer { number, outcome } if number == self.transactions => {
                self.land(outcome, now)
            }
            News::Answer { .. } => {}
        }
    }

    fn land(&mut self, outcome: Outcome, now: Timestamp) {
        let Flight::Sent { revision: made_at, .. } = self.flight else { return };
        let revision = match outcome {
            Outcome::Committed { revision } => {
                self.refusal = None;
                revision
            }
            Outcome::Conflict => made_at + 1,
            Outcome::Refused(why) => {
                let since = self.refusal.take().map_or(now, |(since, _)| since);
                self.refusal = Some((since, why));
                u64::MAX
            }
        };
        self.flight = Flight::Landing { revision, until: now + ECHO_TIMEOUT };
    }

    fn sync(&mut self, revision: u64, mut keys: Vec<Change>, node: &mut Node) {
        (self.outage, self.flight) = (None, Flight::Idle);
        let is_older = |change: &Change| change.revision < self.mirror.revision_of(&change.key);
        let epoch = Key::only(Kind::Epoch);
        let has_lost_epoch =
            self.mirror.keys.contains_key(&epoch) && keys.iter().all(|it| it.key != epoch);
        if revision < self.mirror.revision || has_lost_epoch || keys.iter().any(is_older) {
            self.oddities.restored_at = Some(node.now);
            self.wish_all_again();
        }
        let present = BTreeSet::from_iter(keys.iter().map(|change| change.key.clone()));
        let gone = self.mirror.keys.keys().filter(|key| !present.contains(key));
        let gone =
            Vec::from_iter(gone.map(|key| Change { key: key.clone(), content: None, revision: 0 }));
        keys.retain(|change| {
            let known = self.mirror.keys.get(&change.key);
            known.is_none_or(|it| {
                (it.revision, Some(&it.content)) != (change.revision, change.content.as_ref())
            })
        });
        // A note that is older than this run may be on its timeline already.
        for change in &keys {
            if let Some(Content::Record(Record::Mark(record))) = &change.content
                && matches!(&record.mark, Mark::Note(note) if note.author.created_at < self.started_at)
            {
                self.notes.insert(record.mark.id().clone());
            }
        }
        keys.extend(gone);
        self.apply(keys, node);
        self.mirror.revision = revision;

        let is_unknown =
            |mark: &&Mark| self.current(&Key::new(Kind::Mark, mark.id().clone())).is_none();
        let unknown =
            node.marks.iter().filter(is_unknown).map(|mark| (mark.clone(), Fate::InForce, None));
        self.note_marks(unknown.collect(), node.now);
        self.reports.note_all(&self.mirror, node.engine);
        node.mitigator.review_all();
    }

    /// For an etcd that has lost what we knew. Plans that run ask for their agreement by themselves.
    fn wish_all_again(&mut self) {
        for (key, stored) in &self.mirror.keys {
            let is_kept = |record: &&Record| match record {
                Record::Plan(plan) => !plan.runs(),
                _ => matches!(
                    key.kind,
                    Kind::Token | Kind::Mark | Kind::Ending | Kind::Told | Kind::Acknowledgement
                ),
            };
            match stored.record() {
                Some(Record::Halt(latch)) => self.halt.remember(latch),
                Some(Record::Trip(latch)) => {
                    self.trips.entry(key.name.clone()).or_default().remember(latch)
                }
                _ => {}
            }
            if let Some(record) = stored.record().filter(is_kept) {
                self.wishes.entry(key.clone()).or_insert_with(|| record.clone());
            }
        }
    }

    /// Only a record that has just been written tells its writer's time, or that it runs.
    fn watch_node(&mut self, change: &Change, now: Timestamp) {
        let Some(Content::Record(Record::Node(record))) = &change.content else { return };
        let (name, offset) = (&change.key.name, now.distance(record.written_at));
        if *name == self.me.node && record.instance != self.me.instance {
            self.oddities.name_taken_at = Some(now);
        } else if offset > MAX_CLOCK_OFFSET {
            self.oddities.clock_offsets.insert(name.clone(), offset);
        } else {
            self.oddities.clock_offsets.remove(name);
        }
    }

    fn apply(&mut self, changes: Vec<Change>, node: &mut Node) {
        let mut changed = BTreeSet::new();
        for change in changes {
            let key = change.key.clone();
            self.note_report(&key);
            if let (Some(Record::Work(last)), None) = (self.mirror.get(&key), &change.content) {
                self.last_announcing.insert(key.name.clone(), last.plans.announcing.clone());
            }
            self.mirror.apply(change, node.now);
            self.note_report(&key);
            if self
                .wishes
                .get(&key)
                .zip(self.mirror.get(&key))
                .is_some_and(|(wish, it)| makes_needless(it, wish))
            {
                self.wishes.remove(&key);
            }
            changed.insert(key);
        }
        changed.iter().for_each(|key| self.follow(key, node));
        if changed.iter().any(|key| matches!(key.kind, Kind::Node | Kind::Work)) {
            node.mitigator.set_peers(self.peers());
        }
    }

    fn note_report(&mut self, key: &Key) {
        let Some(Record::Report(incident)) = self.mirror.get(key) else { return };
        match key.name.split_once('/') {
            Some((_, node)) if *node == *self.me.node => self.reports.note_own(incident.key()),
            _ => self.reports.note_others(incident.key()),
        }
    }

    /// Brings this node in line with one key.
    fn follow(&mut self, key: &Key, node: &mut Node) {
        let (name, record) = (&key.name, self.current(key).cloned());
        match (key.kind, record) {
            (Kind::Token, Some(Record::Token(token))) => {
                Arc::make_mut(&mut self.tokens).insert(name.clone(), token);
            }
            (Kind::Epoch, Some(Record::Epoch(epoch))) => node.engine.set_epoch(epoch),
            (Kind::Leader, Some(_)) => self.oddities.leader_changes += 1,
            (Kind::Node, _) if *name == self.me.node => {}
            (Kind::Node, Some(_)) => {
                self.oddities.absent_since.remove(name);
                self.reports.note_present(&self.mirror, name);
            }
            (Kind::Work, Some(_)) => drop(self.last_announcing.remove(name)),
            (Kind::Node, None) => {
                self.oddities.clock_offsets.remove(name);
                self.oddities.absent_since.insert(name.clone(), node.now);
            }
            (Kind::Mark, Some(Record::Mark(record))) => self.follow_mark(*record, node),
            (Kind::Mark, None) => drop(self.notes.remove(name)),
            (Kind::Ending, Some(Record::Ending(ending))) => {
                node.engine.learn_ending(name, Some(&ending))
            }
            (Kind::Ending, None) => node.engine.learn_ending(name, None),
            (Kind::Plan, Some(Record::Plan(plan))) => {
                node.mitigator.set_agreement(name, Some(*plan), node.now)
            }
            (Kind::Plan, _) => node.mitigator.set_agreement(name, None, node.now),
            (Kind::Probe, record) => {
                if let Ok(prefix) = name.parse() {
                    node.mitigator.set_probe(prefix, record.map(|_| self.mirror.revision_of(key)));
                }
            }
            (Kind::Mesh, _) => self.mesh.note_change(),
            (Kind::Acknowledgement, Some(_)) => {
                let of_group = node.engine.group(name).map(|group| group.acknowledged.clone());
                if let Some(own) =
                    node.engine.incident(name).map(|it| it.acknowledged.clone()).or(of_group)
                {
                    self.share_acknowledgement(name, own.as_ref(), node);
                }
            }
            _ => {}
        }
    }

    /// A mark from etcd is checked as one from a person is. One that fails may pass after a reload.
    fn follow_mark(&mut self, MarkRecord { mark, removal }: MarkRecord, node: &mut Node) {
        let Node { engine, marks, journal, now, .. } = node;
        let mut targets = Targets { engine, journal, now: *now };
        let is_news = match &mark {
            Mark::Note(note) => self.notes.insert(note.id.clone()),
            _ => marks.get(mark.id()) != Some(&mark),
        };
        match removal {
            Some(removal) => marks.remove(mark.id(), removal.by.as_ref(), &mut targets),
            None if is_news => drop(marks.put(&[mark], &mut targets)),
            None => {}
        }
        marks.take_changes();
    }

    /// After a reload, what did not fit the old rules may fit.
    pub fn follow_rules(&mut self, node: &mut Node) {
        self.reloaded_at = Some(node.now);
        self.mesh.note_change();
        self.note_marks(node.marks.take_changes(), node.now);
        for key in Vec::from_iter(self.mirror.all(Kind::Mark).map(|(key, _)| key.clone())) {
            self.follow(&key, node);
        }
        if self.mirror.revision > 0 {
            self.reports.note_all(&self.mirror, node.engine);
        }
    }

    fn peers(&self) -> BTreeMap<Arc<str>, Peer> {
        let work = BTreeMap::from_iter(self.mirror.work());
        let others = self.mirror.nodes().filter(|(name, _)| **name != self.me.node);
        let peers = others.map(|(name, node)| {
            let progress = work.get(name).map(|work| work.plans.clone()).unwrap_or_default();
            (
                name.clone(),
                Peer { forwards_for: node.forwards_for.clone(), progress, is_absent: false },
            )
        });
        let absent = self.last_announcing.iter().filter(|(name, _)| **name != self.me.node).map(
            |(name, announcing)| {
                let progress = Progress { announcing: announcing.clone(), ..Progress::default() };
                (name.clone(), Peer { progress, is_absent: true, ..Peer::default() })
            },
        );
        absent.chain(peers).collect()
    }

    /// To be called before each step of the plans.
    pub fn catch_up(&mut self, node: &mut Node) {
        self.note_marks(node.marks.take_changes(), node.now);
        node.mitigator.set_quorum(self.has_quorum(node.now));
        self.merge_halt(node);
        self.merge_trips(node);
        if self.mirror.revision == 0 {
            return;
        }
        if node.now.distance(self.reviewed_at) >= REVIEW_INTERVAL {
            self.reviewed_at = node.now;
            self.reports.note_absent(&self.mirror);
        }
        self.reports.read(&self.me.node, &self.mirror, node.engine, node.mitigator);
    }

    fn merge_halt(&mut self, node: &mut Node) {
        let key = Key::only(Kind::Halt);
        let shared = match self.mirror.get(&key) {
            Some(Record::Halt(latch)) => Some(latch),
            _ => None,
        };
        if let Some(latch) = self.halt.merge(node.mitigator.halt(), shared) {
            node.mitigator.replace_halt(latch.raised.clone());
            self.wish(key, Record::Halt(latch));
        }
    }

    fn merge_trips(&mut self, node: &mut Node) {
        // A reload that removes a client clears its breaker here, which is no person's reset.
        self.trips.retain(|client, _| node.engine.rulebook().client(client).is_some());
        let here = node.mitigator.trips().keys().map(|client| Arc::from(client.as_str()));
        let shared = self.mirror.all(Kind::Trip).map(|(key, _)| key.name.clone());
        let clients = BTreeSet::from_iter(here.chain(shared).chain(self.trips.keys().cloned()));
        // A node that lacks the client has no say.
        for client in clients.into_iter().filter(|it| node.engine.rulebook().client(it).is_some()) {
            let key = Key::new(Kind::Trip, client.clone());
            let shared = match self.mirror.get(&key) {
                Some(Record::Trip(latch)) => Some(latch),
                _ => None,
            };
            let state = self.trips.entry(client.clone()).or_default();
            if let Some(latch) = state.merge(node.mitigator.trips().get(&*client), shared) {
                node.mitigator.replace_trip(&client, latch.raised);
                self.wish(key, Record::Trip(latch));
            }
        }
    }
}

/// Whether what etcd now holds says all that we wished to write, or something later.
fn makes_needless(shared: &Record, wish: &Record) -> bool {
    match (shared, wish) {
        (Record::Ending(shared), Record::Ending(wish)) => shared.covers(wish),
        (Record::Token(shared), Record::Token(wish)) => {
            shared.revoked_at.is_some() || wish.revoked_at.is_none()
        }
        (Record::Acknowledgement(shared), Record::Acknowledgement(wish)) => shared.at >= wish.at,
        (Record::Plan(shared), Record::Plan(wish)) => shared.serial >= wish.serial,

        _ => shared == wish,
    }
}
