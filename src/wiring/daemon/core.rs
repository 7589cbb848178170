//! The state of the appliance, and the loop that drives it.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::alarms::Alarms;
use super::feeds::Feeds;
use super::intake::{Intake, Queues};
use super::journal::Journal;
use super::knowledge::Knowledge;
use super::measure::Measurements;
use super::mitigation::{Mitigation, Outlets};
use super::routing::Routing;
use super::troubles::clock_alarm;
use crate::alert::{Alert, Standing};
use crate::config::Config;
use crate::detect::{Engine, Rulebook};
use crate::notify::Receivers;
use crate::route::{Sighting, Timestamp, Watchlist};
use crate::store::{Store, incidents, outbox, plans};
use crate::topology::Relationships;

const TICK: Duration = Duration::from_millis(100);
/// A change that is no event, such as one more vantage point, may wait this long to be stored.
const LAZY_COMMIT: Duration = Duration::from_millis(50);
const REVIEW_INTERVAL: Duration = Duration::from_millis(500);
const PRUNE_INTERVAL: Duration = Duration::from_secs(60);
/// A clock that was wrong at boot has been set by then. Until then nothing is removed for its age.
const CLOCK_PROBATION: Duration = Duration::from_secs(3600);

pub(super) type Command = Box<dyn FnOnce(&mut Core) + Send>;

/// A configuration with all that may fail or take long already done, off the core's thread.
pub(super) struct Prepared {
    pub rulebook: Arc<Rulebook>,
    pub watchlist: Watchlist,
    pub receivers: Receivers,
    pub relationships: Option<Arc<Relationships>>,
}

impl Prepared {
    pub fn new(config: Config) -> anyhow::Result<Prepared> {
        let relationships = config.topology.relationships.as_deref().map(Relationships::open);
        Ok(Prepared {
            relationships: relationships.transpose()?.map(Arc::new),
            receivers: Receivers::prepare(&config.receivers)?,
            watchlist: config.watchlist(),
            rulebook: Arc::new(Rulebook::new(Arc::new(config))),
        })
    }
}

pub struct Core {
    pub engine: Engine,
    pub journal: Journal,
    pub feeds: Feeds,
    pub knowledge: Knowledge,
    pub routing: Routing,
    pub(super) mitigation: Mitigation,
    pub(super) store: Arc<Store>,
    pub(super) intake: Intake,
    pub(super) alarms: Alarms,
    pub(super) measurements: Measurements,
    pub(super) started_at: Timestamp,
    /// Why the last reload was refused.
    pub(super) reload_error: Option<String>,
    /// When the loop last came round, in microseconds since 1970.
    pub(super) heartbeat: Arc<AtomicI64>,
    pub(super) is_stopping: bool,
    /// When the oldest change that is not yet stored was made.
    unsaved_since: Option<Instant>,
    next_commit: Instant,
    next_review: Instant,
    next_prune: Instant,
}

impl Core {
    /// Runs within the runtime, where it starts the sources.
    pub(super) fn new(prepared: Prepared, store: Arc<Store>) -> anyhow::Result<(Core, Queues)> {
        let (now, instant) = (Timestamp::now(), Instant::now());
        let mut engine = Engine::new(prepared.rulebook.clone());
        engine.advance(now);
        engine.set_relationships(prepared.relationships.clone());
        let knowledge = Knowledge::start(&mut engine, &store)?;
        let mut mitigation = Mitigation::restore(&store, &mut engine, now)?;
        engine.restore(store.read(|db| incidents::to_restore(db, now))?);

        let (intake, queues) = Intake::new(prepared.watchlist.clone());
        let kept = mitigation.kernel_routes();
        let routing = Routing::start(prepared.rulebook.config(), &intake, kept.clone())?;
        mitigation.outlets = Outlets::new(&routing, kept);
        let mut core = Core {
            engine,
            knowledge,
            journal: Journal::new(store.clone()),
            feeds: Feeds::new(&intake),
            routing,
            mitigation,
            intake,
            alarms: Alarms::restore(&store)?,
            store,
            measurements: Measurements::new(),
            started_at: now,
            reload_error: None,
            heartbeat: Arc::new(now.micros().into()),
            is_stopping: false,
            unsaved_since: None,
            next_commit: instant,
            next_review: instant,
            next_prune: instant,
        };
        core.configure(prepared)?;
        Ok((core, queues))
    }

    pub fn config(&self) -> &Arc<Config> {
        self.engine.rulebook().config()
    }

    /// Puts a configuration in force, at the start and at each reload. Whatever can fail comes
    /// before whatever changes anything.
    pub(super) fn configure(&mut self, prepared: Prepared) -> anyhow::Result<()> {
        let config = prepared.rulebook.config().clone();
        self.routing.configure(self.config(), &config)?;
        self.journal.notifier.configure(prepared.receivers);
        self.engine.reload_at_once(prepared.rulebook);
        self.engine.set_relationships(prepared.relationships);
        self.knowledge.configure(&self.engine);
        self.mitigation.mitigator.review_all();
        self.intake.watchlist.send_replace(Arc::new(prepared.watchlist));
        self.feeds.configure(&config.feeds, &self.store);
        self.commit();
        Ok(())
    }

    pub(super) async fn run(mut self, mut commands: mpsc::Receiver<Command>, mut queues: Queues) {
        while !self.is_stopping {
            let wake_at = self.commit_due().unwrap_or(Instant::now() + TICK);
            tokio::select! {
                Some(batch) = queues.urgent.recv() => self.observe(&batch),
                Some(batch) = queues.bulk.recv() => self.observe(&batch),
                () = self.mitigation.outlets.changed() => self.mitigate(),
                Some(command) = commands.recv() => {
                    self.engine.advance(Timestamp::now());
                    command(&mut self);
                }
                () = tokio::time::sleep_until(wake_at.into()) => self.engine.advance(Timestamp::now()),
            }
            // No more than a queue's worth, so that they cannot starve the rest either.
            for _ in 0..queues.urgent.len() {
                if let Ok(batch) = queues.urgent.try_recv() {
                    self.observe(&batch);
                }
            }
            self.keep_house();
        }
        self.feeds.configure(&[], &self.store);
        self.mitigation.outlets.clear().await;
        self.routing.stop().await;
        // What a source has handed over counts as seen.
        for queue in [&mut queues.urgent, &mut queues.bulk] {
            queue.close();
            while let Ok(batch) = queue.try_recv() {
                self.observe(&batch);
            }
        }
        self.commit();
        self.knowledge.stop(&self.engine);
    }

    fn observe(&mut self, batch: &[Sighting]) {
        let started = Instant::now();
        self.engine.advance(Timestamp::now());
        for sighting in batch {
            self.engine.observe(sighting);
        }
        self.measurements.sightings += batch.len() as u64;
        if self.engine.has_changes() {
            self.unsaved_since.get_or_insert(started);
        }
    }

    /// Events are stored at once, but under load commits take at most a third of the time.
    fn commit_due(&mut self) -> Option<Instant> {
        if self.engine.has_events() || self.journal.has_pending() {
            Some(self.next_commit)
        } else if self.engine.has_changes() {
            let since = *self.unsaved_since.get_or_insert_with(Instant::now);
            Some(self.next_commit.max(since + LAZY_COMMIT))
        } else {
            None
        }
    }

    /// Stores all that has changed, and then makes it known.
    pub fn commit(&mut self) {
        let (started, has_events) = (Instant::now(), self.engine.has_events());
        let changes = self.engine.take_changes();
        self.journal.take_in(&changes, Timestamp::now());
        for incident in &changes.incidents {
            self.mitigation.mitigator.notice(incident.id.clone());
        }
        self.mitigate();
        self.journal.commit();
        self.confirm_plans();
        if let Some(since) = self.unsaved_since.take().filter(|_| has_events) {
            self.measurements.detection.observe(since.elapsed().as_secs_f64());
        }
        self.next_commit = Instant::now() + started.elapsed() * 2;
    }

    fn keep_house(&mut self) {
        self.engine.finish_backlog();
        let (instant, now) = (Instant::now(), Timestamp::now());
        self.heartbeat.store(now.micros(), Ordering::Relaxed);
        if self.mitigation.is_due(self.engine.has_changes()) {
            self.mitigate();
            self.confirm_plans();
        }
        if self.commit_due().is_some_and(|due| due <= instant) {
            self.commit();
        }
        if self.next_review <= instant {
            self.next_review = instant + REVIEW_INTERVAL;
            if self.store.recover() {
                self.store_again(now);
            }
            self.review_knowledge();
            for notification in self.alarms.update(&self.current_alarms(), now) {
                self.journal.notify(notification);
            }
        }
        if self.next_prune <= instant {
            self.feeds.save_positions(&self.store);
            self.prune(now);
            // A long history takes longer to go through.
            self.next_prune = instant + PRUNE_INTERVAL.max(instant.elapsed() * 100);
        }
    }

    /// After an outage, since damage may have taken some of what is still going on.
    fn store_again(&mut self, now: Timestamp) {
        self.journal.store_again(self.engine.incidents());
        self.mitigation.journal_again();
        let firing = self.store.write(|db| {
            let incidents = self.engine.alarming_incidents();
            let alerts = incidents.map(|it| Alert::about(it, "opened", Standing::Firing, now));
            alerts.chain(self.alarms.raised()).try_for_each(|it| outbox::keep_firing(db, &it))
        });
        if let Err(error) = firing {
            tracing::error!(%error, "The alerts that fire could not be stored again.");
        }
    }

    fn prune(&self, now: Timestamp) {
        let limits = &self.config().limits;
        let is_clock_trusted = clock_alarm().is_none()
            && now.since(self.started_at) >= CLOCK_PROBATION.min(limits.retention);
        let now = if is_clock_trusted { now } else { Timestamp::EPOCH };
        let pruned = self.store.write(|db| {
            plans::prune(db, limits, now)?;
            incidents::prune(db, limits, now)
        });
        if let Err(error) = pruned.and_then(|_| self.journal.notifier.trim()) {
            tracing::error!(%error, "Old incidents could not be removed.");
        }
    }
}
