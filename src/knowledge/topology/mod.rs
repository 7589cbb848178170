//! How ASes are connected: business relationships from a file, and links learned from paths.

mod learned;
mod relationships;
pub mod saved;

pub use learned::{LearnedLinks, Link};
pub use relationships::{Node, Relationships, Role};
