//! Chores that wait for the disk, and that nothing else waits for.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::allocator;
use super::core_link::{CoreLink, Question, Stopped};
use super::edges::{Edges, clock_alarm};
use crate::config::Config;
use crate::core::Snapshot;
use crate::detect::LearningState;
use crate::route::Timestamp;
use crate::rpki::{Table, Vrp};

const ROUND_INTERVAL: Duration = Duration::from_millis(200);
const PRUNE_INTERVAL: Duration = Duration::from_secs(60);
/// How often free memory goes back to the kernel.
const RELEASE_INTERVAL: Duration = Duration::from_secs(10);
/// A clock that was wrong at boot has been set by then. Until then nothing is removed for its age.
const CLOCK_PROBATION: Duration = Duration::from_secs(3600);
/// How often links are saved when there are new ones, and when only their times have changed.
const NEW_LINKS_INTERVAL: Duration = Duration::from_secs(60);
const OLD_LINKS_INTERVAL: Duration = Duration::from_secs(3600);

pub struct Housekeeping {
    edges: Arc<Edges>,
    next_prune: Instant,
    released_at: Instant,
    links_saved_at: Instant,
    links_saved: usize,
    learning: Option<LearningState>,
    /// What the trusted origins were last worked out from.
    trust_from: (Weak<Table>, Weak<Config>),
}

impl Housekeeping {
    pub fn new(edges: Arc<Edges>, first: &Snapshot) -> Housekeeping {
        Housekeeping {
            edges,
            next_prune: Instant::now(),
            released_at: Instant::now(),
            links_saved_at: Instant::now(),
            links_saved: first.learned,
            learning: None,
            trust_from: Default::default(),
        }
    }

    pub fn round(&mut self, core: &CoreLink) -> Result<Duration, Stopped> {
        let snapshot = core.snapshot();
        self.save_trust(&snapshot);
        self.save_links(&snapshot, core)?;
        if self.next_prune <= Instant::now() {
            self.edges.feeds.save_positions();
            self.prune(&snapshot);
            self.next_prune = Instant::now() + PRUNE_INTERVAL;
        }
        if self.released_at.elapsed() >= RELEASE_INTERVAL {
            allocator::release_free_pages();
            self.released_at = Instant::now();
        }
        Ok(ROUND_INTERVAL)
    }

    /// So that a start without a validator does not turn every trusted origin into a hijacker.
    fn save_trust(&mut self, snapshot: &Snapshot) {
        let Some(table) = &snapshot.rpki else { return };
        let from = (Arc::downgrade(table), Arc::downgrade(snapshot.config()));
        if from.0.ptr_eq(&self.trust_from.0) && from.1.ptr_eq(&self.trust_from.1) {
            return;
        }
        self.trust_from = from;
        if let Err(error) = self.edges.store.save_trusted(trusted_vrps(table, snapshot.config())) {
            tracing::error!(%error, "The trusted origins could not be stored.");
        }
    }

    fn save_links(&mut self, snapshot: &Snapshot, core: &CoreLink) -> Result<(), Stopped> {
        let state = snapshot.learning.state;
        let has_changed = self.learning.replace(state) != Some(state);
        if has_changed {
            tracing::info!("{}", snapshot.learning);
        }
        let has_news = snapshot.learned != self.links_saved || self.edges.links.alarm().is_some();
        let interval = if has_news { NEW_LINKS_INTERVAL } else { OLD_LINKS_INTERVAL };
        let has_become_ready = has_changed && state == LearningState::Ready;
        if has_become_ready || self.links_saved_at.elapsed() >= interval {
            self.edges.links.save(core.ask(Question::Learned)?);
            self.links_saved = snapshot.learned;
            self.links_saved_at = Instant::now();
        }
        Ok(())
    }

    fn prune(&self, snapshot: &Snapshot) {
        let (limits, now) = (&snapshot.config().limits, Timestamp::now());
        let is_clock_trusted = clock_alarm().is_none()
            && now.since(snapshot.started_at) >= CLOCK_PROBATION.min(limits.retention);
        let pruned = self.edges.store.prune(limits, is_clock_trusted.then_some(now));
        if let Err(error) = pruned.and_then(|()| self.edges.notifier.trim()) {
            tracing::error!(%error, "Old incidents could not be removed.");
        }
    }
}

fn trusted_vrps(table: &Table, config: &Config) -> Vec<Vrp> {
    let trusting = config.clients.iter().filter(|client| client.trust_rpki);
    let owned = trusting.flat_map(|client| client.owned());
    let mut trusted: Vec<Vrp> =
        owned.flat_map(|prefix| table.covering(prefix).chain(table.within(prefix))).collect();
    trusted.sort_unstable();
    trusted.dedup();
    trusted
}
