//! The feeds of the running appliance, one file for each type.
//!
//! A feed decodes into an [`Outlet`], which waits for room in the engine's queue: under load the
//! reading slows down, and nothing is dropped. Its [`Monitor`] says how it is doing.

mod archive;
mod backoff;
mod bmp;
mod file;
mod listing;
mod outlet;
mod ris_live;
mod routeviews;
mod status;
mod subscriptions;
mod table;

use std::sync::{Arc, Mutex, Weak, mpsc as blocking};
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

pub use status::{State, Status};
pub use table::read_latest_table;

use crate::config::Feed;
use crate::route::{Sighting, Timestamp, Watchlist};
use outlet::Outlet;
use status::Monitor;

/// What all feeds of an appliance share. Make one, and start each feed with it.
#[derive(Clone)]
pub struct Context {
    sightings: mpsc::Sender<Vec<Sighting>>,
    watchlist: watch::Receiver<Arc<Watchlist>>,
    /// The streams of public collectors, whose gaps an archive fills.
    streams: Arc<Mutex<Vec<Weak<Monitor>>>>,
}

impl Context {
    pub fn new(
        sightings: mpsc::Sender<Vec<Sighting>>,
        watchlist: watch::Receiver<Arc<Watchlist>>,
    ) -> Context {
        Context { sightings, watchlist, streams: Arc::default() }
    }

    /// Whether one stream heard the collector from `from` to `until` without a break.
    fn was_streamed(&self, collector: &str, from: Timestamp, until: Timestamp) -> bool {
        let streams = crate::sync::lock(&self.streams);
        streams.iter().filter_map(Weak::upgrade).any(|stream| stream.heard(collector, from, until))
    }
}

/// A running feed. Dropping it stops the feed.
pub struct Handle {
    monitor: Arc<Monitor>,
    _tasks: JoinSet<()>,
    _leash: blocking::Sender<()>,
}

impl Handle {
    pub fn status(&self) -> Status {
        self.monitor.status()
    }
}

/// Tells a feed on a thread of its own that its [`Handle`] is gone.
struct Leash(blocking::Receiver<()>);

impl Leash {
    /// Sleeps, and says whether the feed is still wanted.
    fn holds_for(&self, duration: Duration) -> bool {
        self.0.recv_timeout(duration) == Err(blocking::RecvTimeoutError::Timeout)
    }
}

/// Starts a feed on the current runtime. Whatever fails later shows in its status, and is retried.
/// `resume_from` is the [`Status::reached`] of its last run.
pub fn start(feed: &Feed, context: &Context, resume_from: Option<Timestamp>) -> Handle {
    let monitor = Arc::new(Monitor::new(feed.name(), feed.kind(), resume_from));
    if hears_whole_collectors(feed) {
        let mut streams = crate::sync::lock(&context.streams);
        streams.retain(|stream| stream.strong_count() > 0);
        streams.push(Arc::downgrade(&monitor));
    }
    let outlet = Outlet::new(context.clone(), Arc::clone(&monitor));
    let (mut tasks, (_leash, leash)) = (JoinSet::new(), blocking::channel());
    let (whole, leash, watchdog) = (feed.clone(), Leash(leash), Watchdog(Arc::clone(&monitor)));
    match feed.clone() {
        Feed::RisLive(feed) => drop(tasks.spawn(async move {
            let _watchdog = watchdog;
            ris_live::run(&feed, whole.net_options(), outlet).await;
        })),
        Feed::Routeviews(feed) => drop(tasks.spawn(async move {
            let _watchdog = watchdog;
            routeviews::run(&feed, outlet).await;
        })),
        Feed::Bmp(feed) => drop(tasks.spawn(async move {
            let _watchdog = watchdog;
            bmp::run(&feed, outlet).await;
        })),
        Feed::Archive(feed) => drop(std::thread::spawn(move || {
            let _watchdog = watchdog;
            archive::run(&feed, whole.net_options(), resume_from, outlet, leash);
        })),
        Feed::File(feed) => drop(std::thread::spawn(move || {
            let _watchdog = watchdog;
            file::run(&feed, outlet, leash);
        })),
    }
    Handle { monitor, _tasks: tasks, _leash }
}

/// A stream of only some peers leaves the others to the archive.
fn hears_whole_collectors(feed: &Feed) -> bool {
    match feed {
        Feed::RisLive(_) => true,
        Feed::Routeviews(feed) => feed.peer_asns.is_empty(),
        _ => false,
    }
}

/// Should a feed ever panic, it must not go on looking up.
struct Watchdog(Arc<Monitor>);

impl Drop for Watchdog {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.set_down("it crashed; the log says where");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_of_chosen_peers_does_not_relieve_the_archive() {
        let relieves = |text| hears_whole_collectors(&toml::from_str(text).unwrap());
        assert!(relieves("type = 'routeviews'\ncollectors = ['linx']"));
        assert!(!relieves("type = 'routeviews'\npeer_asns = [64501]"));
    }
}
