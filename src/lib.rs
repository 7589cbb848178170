//! routeward detects BGP hijacks, wins the traffic back, and undoes that when the attack ends.
//!
//! The stable interfaces are the commands, the configuration, the HTTP API and the metrics. The
//! library exports only [`main`]; `docs/architecture.md` tours the modules below.

// The vocabulary, and text as people save it.
mod route;
mod sync;
mod text;
mod unpack;

// BGP messages to and from bytes.
mod wire;

// What operators write.
mod config;

// Outgoing connections, and where sightings come from.
mod feed;
mod net;

// What is known of the Internet: ROAs and ASPAs, relationships and links.
mod rpki;
mod topology;

// Sightings to incidents.
mod detect;

// Incidents to plans.
mod mitigate;

// Would the defence work?
mod audit;
mod simulate;

// What acts on the network.
mod kernel;
mod speaker;

// What is kept, who is told, and who may ask.
mod access;
mod metrics;
mod notification;
mod notify;
mod store;

// Wiring and I/O.
mod api;
mod cli;
mod daemon;

#[cfg(any(test, fuzzing))]
pub mod fuzzing;
#[cfg(test)]
mod testing;

pub use cli::main;
