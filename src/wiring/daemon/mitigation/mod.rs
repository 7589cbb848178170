//! Drives the mitigator: gives it the facts, journals its plans, and carries out its orders.

mod outlets;
mod report;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(super) use outlets::Outlets;
pub use report::Switch;

use super::{Core, alarms, feeds};
use crate::detect::Engine;
use crate::kernel;
use crate::mitigate::{Changes, Context, DataPlaneState, Halt, Mitigator, PlanId, PlanRecord};
use crate::route::Timestamp;
use crate::rpki::Table;
use crate::store::{Store, plans};

/// How exactly timers such as `drain` are kept.
const STEP_INTERVAL: Duration = Duration::from_millis(100);
const RESUBMIT_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Mitigation {
    pub mitigator: Mitigator,
    pub outlets: Outlets,
    around: DataPlaneState,
    /// The last that was usable: old ROAs are a better guide to the origin than none.
    pub rpki: Option<Arc<Table>>,
    /// Plans that went to the journal, and are not known to be on the disk.
    unconfirmed: BTreeMap<PlanId, PlanRecord>,
    /// Set if a write of them was lost.
    resubmit_at: Option<Instant>,
    stepped_at: Instant,
    step_took: Duration,
    steps_taken: BTreeMap<String, u64>,
}

impl Mitigation {
    /// Comes before the engine restores its incidents, since our routes mask some of them.
    pub fn restore(
        store: &Store,
        engine: &mut Engine,
        now: Timestamp,
    ) -> anyhow::Result<Mitigation> {
        let journal = store.read(plans::to_restore)?;
        let (mut mitigator, own_routes) = Mitigator::restore(journal, engine.rulebook(), now);
        // The alarm is a second record of a stop, which damage must not lift.
        if !store.read(plans::knows_the_switch)? && alarms::was_raised(store, report::STOPPED)? {
            mitigator.set_halt(Some(Halt { by: "Somebody".into(), at: now }));
        }
        own_routes.into_iter().for_each(|route| engine.record_own(route));
        Ok(Mitigation {
            mitigator,
            outlets: Outlets::default(),
            around: DataPlaneState::default(),
            rpki: None,
            unconfirmed: BTreeMap::new(),
            resubmit_at: None,
            stepped_at: Instant::now(),
            step_took: Duration::ZERO,
            steps_taken: BTreeMap::new(),
        })
    }

    /// Those that the kernel is to keep from before a restart.
    pub fn kernel_routes(&self) -> kernel::Routes {
        self.mitigator.desired().kernel_routes().clone()
    }

    /// Has the next step submit every plan, and the switch.
    pub fn journal_again(&mut self) {
        self.unconfirmed
            .extend(self.mitigator.plans().map(|plan| (plan.id.clone(), plan.record())));
        self.resubmit_at = Some(Instant::now());
    }

    /// A probe exposes traffic, so then every change counts, within a fifth of the thread's time.
    pub fn is_due(&self, has_changes: bool) -> bool {
        let waited = self.stepped_at.elapsed();
        waited >= STEP_INTERVAL
            || self.mitigator.has_backlog()
            || has_changes && waited >= self.step_took * 4 && self.mitigator.is_probing()
    }
}

impl Core {
    /// What `work` changes takes effect at the next commit.
    pub fn with_plans<T>(&mut self, work: impl FnOnce(&mut Mitigator, Context) -> T) -> T {
        let now = Timestamp::now();
        let journal_failure = self.storage_trouble();
        let wants_rpki = self.config().rpki.is_some();
        let Mitigation { mitigator, outlets, around, rpki, .. } = &mut self.mitigation;
        let latest = self.engine.rpki().or(rpki.as_ref()).filter(|_| wants_rpki).cloned();
        if latest.as_ref().map(Arc::as_ptr) != rpki.as_ref().map(Arc::as_ptr) {
            *rpki = latest;
            mitigator.review_all();
        }
        outlets.describe(around);
        around.journal_failure = journal_failure;
        if mitigator.busy_plans().next().is_some() {
            around.not_forwarded = kernel::families_not_forwarded();
        }
        around.has_lost_a_feed = mitigator.busy_plans().next().is_some()
            && !self.feeds.statuses().all(|feed| feeds::works(&feed));
        work(
            mitigator,
            Context { now, engine: &self.engine, rpki: rpki.as_deref(), data_plane: around },
        )
    }

    /// One step. What it changes goes into the journal with the next commit.
    pub(super) fn mitigate(&mut self) {
        if self.is_stopping {
            return;
        }
        let started = Instant::now();
        for route in self.with_plans(Mitigator::step) {
            self.engine.record_own(route);
        }
        let mitigation = &mut self.mitigation;
        mitigation.outlets.carry_out(mitigation.mitigator.desired());

        let mut changes = mitigation.mitigator.take_changes();
        mitigation.unconfirmed.extend(changes.plans.clone());
        if mitigation.resubmit_at.take_if(|due| *due <= started).is_some() {
            changes.plans = mitigation.unconfirmed.clone();
            changes.halt = Some(mitigation.mitigator.halt().cloned());
        }
        self.record_plans(changes);
        (self.mitigation.stepped_at, self.mitigation.step_took) =
            (Instant::now(), started.elapsed());
    }

    fn record_plans(&mut self, changes: Changes) {
        for event in &changes.events {
            let Some(plan) = changes.plans.get(&event.plan) else { continue };
            self.report(event, plan);
        }
        for plan in changes.plans.values() {
            if let Some(incident) = &plan.incident {
                self.journal.note_rescued(incident, plan.effect.map_or(0, |effect| effect.rescued));
            }
        }
        if !changes.is_empty() {
            self.journal.plans.push(changes);
        }
    }

    /// After a commit: lets the plans act that are now on the disk.
    pub(super) fn confirm_plans(&mut self) {
        let is_durable = self.storage_trouble().is_none();
        let mitigation = &mut self.mitigation;
        if mitigation.unconfirmed.is_empty() || !self.journal.plans.is_empty() {
            return;
        }
        if self.journal.failure.is_some() {
            mitigation.resubmit_at.get_or_insert(Instant::now() + RESUBMIT_INTERVAL);
        } else if is_durable && mitigation.resubmit_at.is_none() {
            for plan in std::mem::take(&mut mitigation.unconfirmed).values() {
                mitigation.mitigator.journalled(plan);
            }
            self.mitigate();
        } else if mitigation.resubmit_at.is_none() {
            // The store holds them in memory. Only those that want to act need word of the disk.
            mitigation.unconfirmed.retain(|_, plan| plan.state.is_engaged());
        }
    }
}
