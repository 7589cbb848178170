//! Tells people. A notification enters the outbox in the transaction that stores its cause, and
//! one courier for each receiver delivers it from there, in order, until it is accepted.

mod alertmanager;
mod courier;
mod destination;
mod notifier;
mod webhook;

pub use notifier::{Notifier, Receivers};
