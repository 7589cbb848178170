//! `[kernel]`: which routes go into the Linux routing table.

use serde::{Deserialize, Serialize};

use super::Problems;
use super::problem::at;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Kernel {
    pub install: Install,
    pub table: u32,
    /// Marks routes as ours. Every route of this protocol in the table is ours to delete.
    pub protocol: u8,
    pub metric: u32,
}

impl Default for Kernel {
    fn default() -> Kernel {
        Kernel { install: Install::None, table: 254, protocol: 179, metric: 15 }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Install {
    None,
    Mitigations,
    /// The best BGP routes too, to forward as a router.
    All,
}

pub(super) fn validate(kernel: &Kernel, has_speaker: bool, problems: &mut Problems) {
    if kernel.install == Install::All && !has_speaker {
        let message = "without a [speaker] there are no BGP routes to install; add one";
        problems.error(at!["kernel", "install"], message);
    }
    if matches!(kernel.table, 0 | 255) {
        let message = "tables 0 and 255 are the kernel's own; the main table is 254";
        problems.error(at!["kernel", "table"], message);
    }
    // The numbers of linux/rtnetlink.h, and FRR's.
    if matches!(kernel.protocol, 0..=18 | 42 | 84 | 99 | 186..=198) {
        let message = "other programs use this protocol number, and we would delete their routes; \
                       choose one from 200 to 255, or leave it out";
        problems.error(at!["kernel", "protocol"], message);
    }
    if kernel.metric == 0 {
        problems.error(at!["kernel", "metric"], "`metric` must be at least 1");
    }
}
