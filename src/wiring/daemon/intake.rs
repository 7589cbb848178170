//! The queues from the sources to the core.

use std::sync::Arc;

use tokio::sync::{mpsc, watch};

use crate::route::{Sighting, Watchlist};

/// Batches that may wait for the engine. A full queue slows the source down.
const QUEUE_BATCHES: usize = 32;

/// What sources are given.
#[derive(Clone)]
pub(super) struct Intake {
    /// For our own sessions, which a flooding feed must not delay.
    pub urgent: mpsc::Sender<Vec<Sighting>>,
    pub bulk: mpsc::Sender<Vec<Sighting>>,
    pub watchlist: watch::Sender<Arc<Watchlist>>,
}

pub(super) struct Queues {
    pub urgent: mpsc::Receiver<Vec<Sighting>>,
    pub bulk: mpsc::Receiver<Vec<Sighting>>,
}

impl Intake {
    pub fn new(watchlist: Watchlist) -> (Intake, Queues) {
        let (urgent, urgent_queue) = mpsc::channel(QUEUE_BATCHES);
        let (bulk, bulk_queue) = mpsc::channel(QUEUE_BATCHES);
        let intake = Intake { urgent, bulk, watchlist: watch::Sender::new(watchlist.into()) };
        (intake, Queues { urgent: urgent_queue, bulk: bulk_queue })
    }
}
