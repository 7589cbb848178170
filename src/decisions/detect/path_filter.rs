//! A Bloom filter of the ASes in a path. A search through many routes then reads few of their paths,
//! each of which lies elsewhere in memory.

use crate::route::{AsPath, Asn};

#[derive(Debug, Clone, Copy)]
pub(super) struct PathFilter(u64);

/// Two of 64, by Fibonacci hashing.
fn bits(asn: Asn) -> u64 {
    let hash = asn.0.wrapping_mul(0x9E37_79B9);
    1 << (hash >> 26) | 1 << (hash >> 20 & 63)
}

impl PathFilter {
    /// It rules nothing out, and so is right for any path.
    pub const ANY: PathFilter = PathFilter(u64::MAX);

    pub fn of(path: &AsPath) -> PathFilter {
        PathFilter(path.asns().fold(0, |all, asn| all | bits(asn)))
    }

    pub fn may_have(self, asn: Asn) -> bool {
        self.0 & bits(asn) == bits(asn)
    }
}
