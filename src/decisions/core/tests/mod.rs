//! The whole core on virtual time, among models of its edges.

mod careless;
mod cluster;
mod disk;
mod gaps;
mod host;
mod hostile;
mod laws;
mod mesh;
mod network;
mod reloading;
mod rig;
mod schedules;
mod waiting;
