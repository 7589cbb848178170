//! Short names for things that have no natural one.

use ring::digest::{SHA256, digest};

/// The same seed gives the same id.
pub fn id_from(seed: &str) -> String {
    super::hex(&digest(&SHA256, seed.as_bytes()).as_ref()[..8])
}
