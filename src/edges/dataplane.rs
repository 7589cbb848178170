//! The seam between the core and whatever forwards packets: desired routes go in, and
//! acknowledgements and reachability come out.
//!
//! Both ways only the latest counts, so neither side ever waits for the other. An implementation
//! serves a [`Port`]. The first is the `kernel`.

use std::collections::BTreeMap;

use tokio::sync::watch;

use crate::core::{DataPlaneReport, DesiredRoutes, NextHops};
use crate::route::Prefix;

/// The daemon's end.
#[derive(Clone)]
pub struct DataPlane {
    desired: watch::Sender<DesiredRoutes>,
    reports: watch::Receiver<DataPlaneReport>,
}

/// The implementation's end.
pub struct Port {
    desired: watch::Receiver<DesiredRoutes>,
    reports: watch::Sender<DataPlaneReport>,
}

impl DataPlane {
    pub fn new(first: DesiredRoutes) -> (DataPlane, Port) {
        let (desired, latest_desired) = watch::channel(first);
        let (reporter, reports) = watch::channel(DataPlaneReport::default());
        (DataPlane { desired, reports }, Port { desired: latest_desired, reports: reporter })
    }

    pub fn set(&self, desired: DesiredRoutes) {
        self.desired.send_replace(desired);
    }

    /// It closes if the implementation stops.
    pub fn reports(&self) -> watch::Receiver<DataPlaneReport> {
        self.reports.clone()
    }

    pub fn has_stopped(&self) -> bool {
        self.desired.is_closed()
    }

    /// For when no core gives the orders. Waits for the answer, and returns the failures.
    pub async fn replace(&self, next_hops: NextHops) -> BTreeMap<Prefix, String> {
        let serial = self.desired.borrow().serial + 1;
        self.set(DesiredRoutes { serial, next_hops: next_hops.clone() });
        match self.reports().wait_for(|report| report.serial >= serial).await {
            Ok(report) => report.failures.clone(),
            Err(_) => {
                next_hops.into_keys().map(|it| (it, "the data plane has stopped".into())).collect()
            }
        }
    }
}

impl Port {
    pub fn take_desired(&mut self) -> DesiredRoutes {
        self.desired.borrow_and_update().clone()
    }

    /// Waits for a change. `None` once the daemon has gone. Safe to cancel.
    pub async fn next_desired(&mut self) -> Option<DesiredRoutes> {
        self.desired.changed().await.ok()?;
        Some(self.take_desired())
    }

    /// Wakes the core only if it is news.
    pub fn report(&self, report: DataPlaneReport) {
        self.reports.send_if_modified(|known| std::mem::replace(known, report) != *known);
    }
}
