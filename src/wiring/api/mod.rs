//! HTTP: the API, the metrics and the console.
//!
//! Every route is a row of the table in [`endpoints`], which says who may call it, and names the
//! types of its body and its answer. The [`gate`] enforces the first, and [`openapi`] describes both.

mod as_names;
mod audit_log;
mod endpoint;
mod endpoints;
mod estimates;
mod exchange;
mod gate;
mod handler;
mod openapi;
mod rate_limit;
mod redaction;
mod server;
mod service;
mod tls;

pub use exchange::MAX_PAGE_SIZE;
pub use server::Server;
pub use service::Service;
pub use tls::{Tls, fingerprint};
