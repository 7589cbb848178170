//! Stops a feed that runs on a thread of its own.

use std::convert::Infallible;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// Dropping it cancels the feed.
pub struct CancelGuard {
    _sender: mpsc::Sender<Infallible>,
}

pub struct Cancellation(mpsc::Receiver<Infallible>);

pub fn pair() -> (CancelGuard, Cancellation) {
    let (_sender, receiver) = mpsc::channel();
    (CancelGuard { _sender }, Cancellation(receiver))
}

impl Cancellation {
    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled_within(Duration::ZERO)
    }

    /// Sleeps for `duration`, and wakes early if the feed is cancelled.
    pub fn is_cancelled_within(&self, duration: Duration) -> bool {
        self.0.recv_timeout(duration) == Err(RecvTimeoutError::Disconnected)
    }
}
