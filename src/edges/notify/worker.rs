//! Delivers one receiver's share of the outbox, on a thread of its own.

use std::collections::HashSet;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender, TryRecvError};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use schemars::JsonSchema;
use serde::Serialize;

use super::alertmanager;
use super::destination::{Destination, Failure};
use crate::alert::Alert;
use crate::config::ReceiverKind;
use crate::route::Timestamp;
use crate::store::Store;
use crate::sync::lock;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(30);
const BATCH: u32 = 64;
/// How often a receiver may refuse one notification as such before it stops holding up the rest.
const MAX_REFUSALS: u32 = 8;

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[schemars(rename = "Receiver")]
pub struct ReceiverStatus {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: ReceiverKind,
    pub waiting: u32,
    pub delivered: u64,
    pub failures: u64,
    pub abandoned: u64,
    pub failing_since: Option<Timestamp>,
    pub last_error: Option<String>,
    /// The place in the outbox of the last one that was accepted.
    #[serde(skip)]
    pub delivered_through: i64,
}

/// The thread stops when this is dropped.
pub(super) struct DeliveryWorker {
    delivery: Arc<Delivery>,
    wake: SyncSender<()>,
    thread: JoinHandle<()>,
}

struct Delivery {
    destination: Destination,
    store: Arc<Store>,
    status: Mutex<ReceiverStatus>,
}

impl DeliveryWorker {
    pub fn start(destination: Destination, store: Arc<Store>) -> DeliveryWorker {
        let status = Mutex::new(ReceiverStatus {
            name: destination.settings.name(),
            kind: destination.settings.kind,
            waiting: 0,
            delivered: 0,
            failures: 0,
            abandoned: 0,
            failing_since: None,
            last_error: None,
            delivered_through: 0,
        });
        let delivery = Arc::new(Delivery { destination, store, status });
        let (wake, woken) = mpsc::sync_channel(1);
        let running = delivery.clone();
        let thread = std::thread::spawn(move || running.run(&woken));
        DeliveryWorker { delivery, wake, thread }
    }

    pub fn destination(&self) -> &Destination {
        &self.delivery.destination
    }

    pub fn status(&self) -> MutexGuard<'_, ReceiverStatus> {
        self.delivery.status()
    }

    pub fn has_stopped(&self) -> bool {
        self.thread.is_finished()
    }

    pub fn wake(&self) {
        // If the channel is full, a wake-up is already due.
        let _ = self.wake.try_send(());
    }
}

impl Delivery {
    fn status(&self) -> MutexGuard<'_, ReceiverStatus> {
        lock(&self.status)
    }

    fn run(&self, woken: &mpsc::Receiver<()>) {
        let (mut pause, mut refusals, mut repeat_at) = (FIRST_PAUSE, 0, Instant::now());
        while woken.try_recv() != Err(TryRecvError::Disconnected) {
            let outcome = self.deliver_next(refusals).and_then(|has_sent| {
                if !has_sent && repeat_at <= Instant::now() {
                    self.repeat_firing()?;
                    repeat_at = Instant::now() + alertmanager::REPEAT_INTERVAL;
                }
                Ok(has_sent)
            });
            match outcome {
                Ok(has_sent) => {
                    (pause, refusals) = (FIRST_PAUSE, 0);
                    self.status().failing_since = None;
                    let idle = repeat_at.saturating_duration_since(Instant::now());
                    if !has_sent && woken.recv_timeout(idle) == Err(RecvTimeoutError::Disconnected)
                    {
                        return;
                    }
                }
                Err(failure) => {
                    refusals += u32::from(matches!(failure, Failure::Refused(_)));
                    self.record_failure(failure);
                    std::thread::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0));
                    pause = MAX_PAUSE.min(pause * 2);
                    // It may have restarted, and forgotten what fires.
                    repeat_at = Instant::now();
                }
            }
        }
    }

    fn record_failure(&self, failure: Failure) {
        let error = match failure {
            Failure::Refused(status) => format!("it refused the notification with status {status}"),
            Failure::Other(error) => format!("{error:#}"),
        };
        let mut status = self.status();
        if status.failing_since.is_none() {
            tracing::warn!(
                receiver = status.name,
                error,
                "A notification failed, and will be retried."
            );
            status.failing_since = Some(Timestamp::now());
        }
        status.failures += 1;
        status.last_error = Some(error);
    }

    /// False if nothing was waiting.
    fn deliver_next(&self, refusals: u32) -> Result<bool, Failure> {
        let settings = &self.destination.settings;
        let name = settings.name();
        // After a refusal, one at a time finds the culprit.
        let size = if settings.kind == ReceiverKind::Webhook || refusals > 0 { 1 } else { BATCH };
        let waiting = self.store.undelivered(&name, size)?;
        let (places, mut batch): (Vec<i64>, Vec<Alert>) = waiting.into_iter().unzip();
        // Of two states of one alert in one request, Alertmanager might keep the wrong one.
        let mut keys = HashSet::new();
        let distinct = batch.iter().take_while(|alert| keys.insert(alert.alert.clone())).count();
        batch.truncate(distinct);
        let Some(&last) = places[..batch.len()].last() else { return Ok(false) };
        match self.destination.send(&batch) {
            Ok(()) => {
                let mut status = self.status();
                status.delivered += batch.len() as u64;
                status.delivered_through = last;
            }
            Err(Failure::Refused(status)) if refusals >= MAX_REFUSALS => {
                let summary = &batch[0].summary;
                tracing::error!(
                    receiver = name,
                    status,
                    summary,
                    "Gave up on a refused notification."
                );
                self.status().abandoned += 1;
            }
            Err(failure) => return Err(failure),
        }
        self.store.mark_delivered(&name, last)?;
        Ok(true)
    }

    fn repeat_firing(&self) -> Result<(), Failure> {
        let settings = &self.destination.settings;
        if settings.kind != ReceiverKind::Alertmanager {
            return Ok(());
        }
        let mut after = String::new();
        loop {
            let mut firing = self.store.firing(&after, BATCH)?;
            let Some(last) = firing.last() else { break };
            after.clone_from(&last.alert);
            firing.retain(|alert| alert.is_for(settings));
            if !firing.is_empty() {
                self.destination.send(&firing)?;
            }
        }
        Ok(())
    }
}
