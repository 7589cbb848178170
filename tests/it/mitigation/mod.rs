//! Mitigation among real BIRD routers, judged by their tables and by packets.

mod attacks;
mod faults;
mod injection;
mod network;
mod operating;
mod ordeal;
mod origin;
mod readiness;
