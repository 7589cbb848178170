//! Joins the decisions to the edges, and decides nothing itself.

pub mod api;
pub mod cli;
pub mod daemon;
