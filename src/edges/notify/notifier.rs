//! Files notifications for the receivers that want them.

use std::sync::Arc;

use super::courier::{Courier, ReceiverStatus};
use super::destination::Destination;
use crate::alert::{Alert, Standing};
use crate::config::Receiver;
use crate::route::Timestamp;
use crate::store::{self, Connection, Store, outbox};

/// For each receiver. Beyond it the oldest are abandoned, loudly.
const MAX_WAITING: u32 = 100_000;

/// Receivers whose files have been read, so that putting them in force cannot fail.
pub struct Receivers(Vec<Destination>);

impl Receivers {
    pub fn prepare(settings: &[Receiver]) -> anyhow::Result<Receivers> {
        settings.iter().map(Destination::prepare).collect::<anyhow::Result<_>>().map(Receivers)
    }
}

pub struct Notifier {
    store: Arc<Store>,
    couriers: Vec<Courier>,
}

impl Notifier {
    pub fn new(store: Arc<Store>) -> Notifier {
        Notifier { store, couriers: Vec::new() }
    }

    /// Leaves unchanged receivers undisturbed. What waits for a removed one stays in the outbox,
    /// in case its name comes back.
    pub fn configure(&mut self, receivers: Receivers) {
        let mut old = std::mem::take(&mut self.couriers);
        for destination in receivers.0 {
            let same =
                old.iter().position(|courier| courier.destination().is_same_as(&destination));
            self.couriers.push(match same {
                Some(index) => old.swap_remove(index),
                None => Courier::start(destination, self.store.clone()),
            });
        }
        for (receiver, waiting) in self.backlog() {
            if !self.couriers.iter().any(|courier| courier.status().name == receiver) {
                tracing::warn!(
                    receiver,
                    waiting,
                    "Notifications wait for a receiver that is gone."
                );
            }
        }
    }

    /// Part of the caller's transaction, after which it calls [`Notifier::wake`].
    /// Returns each receiver's name and the notification's place in its queue.
    pub fn file(&self, db: &Connection, new: &Alert) -> store::Result<Vec<(String, i64)>> {
        let before = outbox::firing_one(db, &new.alert)?;
        if let Some(before) = before.filter(|before| !before.has_labels_of(new)) {
            // To Alertmanager other labels are another alert, and the old one would fire on.
            self.push(db, &before.resolved("superseded", new.time))?;
        }
        match new.standing {
            Standing::Firing => outbox::set_firing(db, new)?,
            Standing::Resolved | Standing::Passing => outbox::clear_firing(db, &new.alert)?,
        }
        self.push(db, new)
    }

    fn push(&self, db: &Connection, new: &Alert) -> store::Result<Vec<(String, i64)>> {
        let receivers = self.couriers.iter().map(|courier| &courier.destination().settings);
        let is_test = new.event == "test";
        let hearers =
            receivers.filter(|receiver| is_test || receiver.hears_of(new.client.as_deref()));
        hearers
            .map(|receiver| Ok((receiver.name(), outbox::push(db, &receiver.name(), new)?)))
            .collect()
    }

    pub fn wake(&self) {
        self.couriers.iter().for_each(Courier::wake);
    }

    /// Keeps the outbox bounded.
    pub fn trim(&self) -> store::Result<()> {
        for courier in &self.couriers {
            let receiver = courier.destination().settings.name();
            let abandoned = self.store.write(|db| outbox::trim(db, &receiver, MAX_WAITING))?;
            if abandoned > 0 {
                tracing::error!(receiver, abandoned, "The outbox is full; gave up on the oldest.");
                courier.status().abandoned += abandoned as u64;
            }
        }
        Ok(())
    }

    fn backlog(&self) -> Vec<(String, u32)> {
        self.store.read(outbox::backlog).unwrap_or_default()
    }

    /// Each receiver that fails: its name, since when, and how.
    pub fn failing(&self) -> impl Iterator<Item = (String, Timestamp, String)> {
        self.couriers.iter().filter_map(|courier| {
            let status = courier.status();
            Some((status.name.clone(), status.failing_since?, status.last_error.clone()?))
        })
    }

    pub fn statuses(&self) -> Vec<ReceiverStatus> {
        let backlog = self.backlog();
        let with_backlog = |courier: &Courier| {
            let status = courier.status().clone();
            let waiting = backlog.iter().find(|(name, _)| *name == status.name);
            ReceiverStatus { waiting: waiting.map_or(0, |&(_, count)| count), ..status }
        };
        self.couriers.iter().map(with_backlog).collect()
    }
}
