//! HTTP: the API, the metrics and the console.
//!
//! Every route is a row of the table in [`endpoints`], which says what it takes to call it. The
//! [`gate`] enforces that, and `openapi.json` is made from the same rows.

mod audit_log;
mod endpoint;
mod endpoints;
mod estimates;
mod exchange;
mod gate;
mod rate_limit;
mod server;
mod service;

pub use exchange::LARGEST_PAGE;
pub use server::Server;
pub use service::Service;
