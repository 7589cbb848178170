//! Replies that wait until what they report is stored.

use std::time::Duration;

use super::command::{Rejection, Subject};
use crate::route::Timestamp;

/// A person who has just withdrawn something waits no longer than this to hear so.
pub(super) const WITHDRAWAL_REPLY_TIMEOUT: Duration = Duration::from_secs(1);

/// Chosen by the caller, to match a reply to its request.
pub type Ticket = u64;

pub type Reply = Result<Subject, Rejection>;

#[derive(Debug)]
struct Waiting {
    ticket: Ticket,
    reply: Reply,
    batch: u64,
    deadline: Option<Timestamp>,
}

/// Each caller waits for its reply, so their number bounds this.
#[derive(Debug, Default)]
pub(super) struct Replies(Vec<Waiting>);

impl Replies {
    pub fn hold(&mut self, ticket: Ticket, reply: Reply, batch: u64, deadline: Option<Timestamp>) {
        self.0.push(Waiting { ticket, reply, batch, deadline });
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Those that waited for a batch up to `shown`, or have waited long enough.
    pub fn release(&mut self, shown: u64, now: Timestamp) -> impl Iterator<Item = (Ticket, Reply)> {
        let is_due = move |waiting: &mut Waiting| {
            waiting.batch <= shown || waiting.deadline.is_some_and(|deadline| deadline <= now)
        };
        self.0.extract_if(.., is_due).map(|waiting| (waiting.ticket, waiting.reply))
    }
}
