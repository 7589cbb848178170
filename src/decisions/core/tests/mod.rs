//! The whole core on virtual time, among models of its edges.

mod cluster;
mod disk;
mod gaps;
mod host;
mod laws;
mod mesh;
mod network;
mod reloading;
mod rig;
mod schedules;
mod waiting;
