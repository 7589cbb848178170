//! Our BGP speaker.
//!
//! ```text
//! sockets ─ transport ─> router ─> session (state machine)
//!               ^          ├─> outbox ─> detection
//!               │          └─> policy ─> rib ─> export ─┬─> kernel
//!               └───────────────────────────────────────┘
//! ```
//!
//! One thread, the `worker`, owns all of it, so nothing is locked. Only it, `transport` and
//! `socket` do I/O or read a clock. No step takes more than a few milliseconds.

mod export;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod outbox;
mod policy;
mod rib;
mod router;
mod session;
mod socket;
mod status;
mod transport;
mod worker;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use anyhow::Context;
use tokio::sync::{mpsc, oneshot, watch};

pub use export::Announcement;
pub use policy::{Filter, Refusal, Validator};
pub use rib::Criterion;
pub use session::{STABLE_TIME, State};
pub use status::{Destination, NeighborStatus, RouteStatus, Status};

use crate::config::{self, Config};
use crate::route::{Interfaces, Prefix, Sighting, Watchlist};

#[derive(Clone)]
pub struct Settings {
    speaker: config::Speaker,
    neighbors: Vec<config::Neighbor>,
}

impl Settings {
    /// `None` without a `[speaker]`.
    pub fn of(config: &Config) -> Option<Settings> {
        Some(Settings { speaker: config.speaker.clone()?, neighbors: config.neighbors.clone() })
    }
}

/// A prefix and its best next hop, if it has one.
pub type Forwarding = (Prefix, Option<IpAddr>);

/// How the speaker is joined to the rest.
pub struct Wiring {
    /// While it is full, routes wait in their sockets. None is dropped.
    pub sightings: mpsc::Sender<Vec<Sighting>>,
    pub watchlist: watch::Receiver<Arc<Watchlist>>,
    pub interfaces: watch::Receiver<Arc<Interfaces>>,
    /// Gets the next hops of the best routes, if we forward.
    pub kernel: Option<mpsc::Sender<Vec<Forwarding>>>,
}

/// Desired state, of which only the latest counts. A new pointer marks a change.
#[derive(Clone, Default)]
struct Wishes {
    announcements: Arc<Vec<Announcement>>,
    filters: Arc<Vec<Filter>>,
    validator: Arc<Option<Validator>>,
}

enum Request {
    Configure(Settings, oneshot::Sender<anyhow::Result<()>>),
    Status(oneshot::Sender<Status>),
    Routes(Prefix, oneshot::Sender<Option<Destination>>),
    Stop(String, oneshot::Sender<()>),
}

/// A handle. The speaker stops when the last one is dropped.
#[derive(Clone)]
pub struct Speaker {
    requests: mpsc::Sender<Request>,
    wishes: watch::Sender<Wishes>,
    status: watch::Receiver<Status>,
    established: watch::Receiver<BTreeSet<IpAddr>>,
}

impl Speaker {
    /// Returns once it listens.
    pub fn start(settings: Settings, wiring: Wiring) -> anyhow::Result<Speaker> {
        let (requests, request_queue) = mpsc::channel(16);
        let (wishes, latest_wishes) = watch::channel(Wishes::default());
        let (status_publisher, status) = watch::channel(Status::default());
        let (established_publisher, established) = watch::channel(BTreeSet::new());
        let controls = worker::Controls {
            requests: request_queue,
            wishes: latest_wishes,
            status: status_publisher,
            established: established_publisher,
        };
        let (report, started) = std::sync::mpsc::sync_channel(1);
        std::thread::Builder::new().name("speaker".into()).spawn(move || {
            let run = || {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
                let _inside = runtime.enter();
                let worker = worker::Worker::new(settings, wiring, controls)?;
                report.send(Ok(())).ok();
                runtime.block_on(worker.run());
                anyhow::Ok(())
            };
            report.try_send(run()).ok();
        })?;
        started.recv()??;
        Ok(Speaker { requests, wishes, status, established })
    }

    async fn ask<T>(
        &self,
        request: impl FnOnce(oneshot::Sender<T>) -> Request,
    ) -> anyhow::Result<T> {
        let (reply, answer) = oneshot::channel();
        // If the thread is gone the reply is dropped, which is noticed below.
        self.requests.send(request(reply)).await.ok();
        answer.await.ok().context("the BGP speaker has stopped")
    }

    /// Adds, changes and removes neighbours without disturbing the rest.
    pub async fn configure(&self, settings: Settings) -> anyhow::Result<()> {
        self.ask(|reply| Request::Configure(settings, reply)).await?
    }

    /// Replaces the mitigation routes that we originate. They leave ahead of all other routes.
    pub fn set_announcements(&self, announcements: Vec<Announcement>) {
        self.wishes.send_modify(|wishes| wishes.announcements = announcements.into());
    }

    pub fn set_filters(&self, filters: Vec<Filter>) {
        self.wishes.send_modify(|wishes| wishes.filters = filters.into());
    }

    /// For the neighbours with `reject_invalid`, all of whose routes are then judged again.
    pub fn set_validator(&self, validator: Option<Validator>) {
        self.wishes.send_modify(|wishes| wishes.validator = validator.into());
    }

    /// The addresses of the neighbours whose sessions are up. It closes if the speaker stops.
    pub fn established(&self) -> watch::Receiver<BTreeSet<IpAddr>> {
        self.established.clone()
    }

    /// As of a tenth of a second ago at most.
    pub fn recent_status(&self) -> Status {
        self.status.borrow().clone()
    }

    pub async fn status(&self) -> anyhow::Result<Status> {
        self.ask(Request::Status).await
    }

    /// The routes to `prefix` or, if it has none, to the longest prefix that covers it and has.
    pub async fn routes(&self, prefix: Prefix) -> anyhow::Result<Option<Destination>> {
        self.ask(|reply| Request::Routes(prefix, reply)).await
    }

    /// Ends every session with `words` for the neighbours' logs, and waits until they are sent.
    pub async fn stop(&self, words: &str) {
        self.ask(|reply| Request::Stop(words.to_owned(), reply)).await.ok();
    }
}

#[cfg(test)]
mod samples;
