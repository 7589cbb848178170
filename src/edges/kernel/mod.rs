//! Makes the kernel's routes equal a desired set.
//!
//! Our routes carry our own protocol number and metric, and no other route is ever changed. One
//! thread owns the table. It serves mitigations between small batches of BGP routes, and audits the
//! table whenever a link changes or somebody else touches a route of ours.

mod forwarding;
mod interfaces;
mod message;
mod netlink;
mod table;
mod worker;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot, watch};

pub use forwarding::families_not_forwarded;
pub use interfaces::watch_interfaces;

use crate::route::{Interfaces, Prefix};

/// Where our routes go, and what marks them as ours.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    pub table: u32,
    pub protocol: u8,
    pub metric: u32,
}

/// Prefixes and their next hops.
pub type Routes = BTreeMap<Prefix, IpAddr>;

/// The routes that the kernel does not hold as asked, and why. All others are acknowledged.
pub type Failures = BTreeMap<Prefix, String>;

/// Changes of the best BGP routes: a next hop, or none any longer.
pub type Learned = Vec<(Prefix, Option<IpAddr>)>;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Status {
    pub installed: usize,
    /// Changes that the kernel has refused since the start.
    pub errors: u64,
    /// Of the desired mitigation routes, now. They are tried again until they succeed.
    pub failures: Failures,
}

enum Request {
    Mitigate(Routes, oneshot::Sender<Failures>),
    Stop(oneshot::Sender<()>),
}

#[derive(Clone)]
pub struct Kernel {
    requests: mpsc::Sender<Request>,
    learned: mpsc::Sender<Learned>,
    status: watch::Receiver<Status>,
}

impl Kernel {
    /// Returns once the leftovers of an earlier run are gone, but for the mitigations to `keep`.
    pub fn start(
        settings: Settings,
        keep: Routes,
        interfaces: watch::Receiver<Arc<Interfaces>>,
    ) -> anyhow::Result<Kernel> {
        let mut table = table::Table::open(settings, keep, interfaces.borrow().clone())?;
        let monitor = netlink::Netlink::subscribed(&netlink::ROUTE_GROUPS)?;
        table.finish_work()?;
        let (requests, request_queue) = mpsc::channel(16);
        let (learned, learned_queue) = mpsc::channel(4);
        let (publisher, status) = watch::channel(table.status());
        worker::Worker { table, request_queue, learned_queue, interfaces, publisher }
            .spawn(monitor)?;
        Ok(Kernel { requests, learned, status })
    }

    /// Replaces the set of mitigation routes, and waits for the kernel's answers. They take
    /// precedence over BGP routes to the same prefixes. A failed removal is reported too.
    pub async fn set_mitigations(&self, routes: Routes) -> Failures {
        let (reply, answer) = oneshot::channel();
        // If the thread is gone the reply is dropped, which is noticed below.
        self.requests.send(Request::Mitigate(routes.clone(), reply)).await.ok();
        answer.await.unwrap_or_else(|_| {
            let stopped = |prefix| (prefix, "kernel routes are no longer managed".to_owned());
            routes.into_keys().map(stopped).collect()
        })
    }

    /// Where the speaker sends its best routes.
    pub fn learned(&self) -> mpsc::Sender<Learned> {
        self.learned.clone()
    }

    pub fn status(&self) -> watch::Receiver<Status> {
        self.status.clone()
    }

    /// Removes the BGP routes. Whether mitigation routes stay is the caller's choice.
    pub async fn stop(&self) {
        let (reply, done) = oneshot::channel();
        self.requests.send(Request::Stop(reply)).await.ok();
        done.await.ok();
    }
}

/// How many routes of our protocol the table holds. It needs no privilege.
pub fn count_routes(settings: Settings) -> std::io::Result<usize> {
    let (mut dump, mut count) = (netlink::Netlink::open()?, 0);
    dump.start_dump(netlink_packet_route::RouteNetlinkMessage::GetRoute(Default::default()))?;
    while dump.continue_dump(|raw| {
        count += usize::from(settings.read(raw).is_some_and(|found| found.is_ours));
    })? {}
    Ok(count)
}

#[cfg(test)]
mod tests;
