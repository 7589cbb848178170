//! Tells people. An alert enters the outbox in the transaction that stores its cause. One worker
//! for each receiver delivers it from there, in order, until it is accepted.

mod alertmanager;
mod destination;
mod notifier;
mod webhook;
mod worker;

pub use notifier::{Notifier, Receivers};
pub use worker::ReceiverStatus;
