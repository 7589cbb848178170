//! HTTP: the API, the metrics and the console.
//!
//! Every route is a row of the table in [`endpoints`], which says what it takes to call it. The
//! [`gate`] enforces that, and `openapi.json` is made from the same rows.

mod endpoint;
mod endpoints;
mod estimates;
mod exchange;
mod gate;
mod rate_limit;
mod server;

use crate::config;
use crate::daemon::Daemon;
use crate::store::AccessStore;

pub use exchange::LARGEST_PAGE;
pub use server::Server;

/// What requests are answered from.
pub struct Service {
    pub daemon: Daemon,
    pub access: AccessStore,
    pub settings: config::Api,
}
