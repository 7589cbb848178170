//! Starts the speaker's thread, and talks to it.

use std::collections::BTreeSet;
use std::net::IpAddr;

use anyhow::Context;
use tokio::sync::{mpsc, oneshot, watch};

use super::control::{Controls, DesiredState, Request, Settings, Wiring};
use super::export::Announcement;
use super::policy::{Filter, Validator};
use super::status::{Destination, Status};
use super::worker::Worker;
use crate::route::Prefix;

/// A handle. The speaker stops when the last one is dropped.
#[derive(Clone)]
pub struct Speaker {
    requests: mpsc::Sender<Request>,
    desired: watch::Sender<DesiredState>,
    status: watch::Receiver<Status>,
    established: watch::Receiver<BTreeSet<IpAddr>>,
}

impl Speaker {
    /// Returns once it listens.
    pub fn start(settings: Settings, wiring: Wiring) -> anyhow::Result<Speaker> {
        let (requests, request_queue) = mpsc::channel(16);
        let (desired, latest_desired) = watch::channel(DesiredState::default());
        let (status_publisher, status) = watch::channel(Status::default());
        let (established_publisher, established) = watch::channel(BTreeSet::new());
        let controls = Controls {
            requests: request_queue,
            desired: latest_desired,
            status: status_publisher,
            established: established_publisher,
        };
        let (report, started) = std::sync::mpsc::sync_channel(1);
        std::thread::Builder::new().name("speaker".into()).spawn(move || {
            let run = || {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
                let _inside = runtime.enter();
                let worker = Worker::new(settings, wiring, controls)?;
                report.send(Ok(())).ok();
                runtime.block_on(worker.run());
                anyhow::Ok(())
            };
            report.try_send(run()).ok();
        })?;
        started.recv()??;
        Ok(Speaker { requests, desired, status, established })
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
        self.desired.send_modify(|desired| desired.announcements = announcements.into());
    }

    pub fn set_filters(&self, filters: Vec<Filter>) {
        self.desired.send_modify(|desired| desired.filters = filters.into());
    }

    /// For the neighbours with `reject_invalid`, all of whose routes are then judged again.
    pub fn set_validator(&self, validator: Option<Validator>) {
        self.desired.send_modify(|desired| desired.validator = validator.into());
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

    /// The routes to `prefix` or, if it has none, to the longest covering prefix that has any.
    pub async fn routes(&self, prefix: Prefix) -> anyhow::Result<Option<Destination>> {
        self.ask(|reply| Request::Routes(prefix, reply)).await
    }

    /// Ends every session with `reason` for the neighbours' logs, and waits until that is sent.
    pub async fn stop(&self, reason: &str) {
        self.ask(|reply| Request::Stop(reason.to_owned(), reply)).await.ok();
    }
}
