//! `[limits]`: what keeps memory and the store bounded, whatever the feeds say.

use std::time::Duration;

use serde::Deserialize;

use super::problem::at;
use super::{Problems, duration};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Incidents that one client may have at once. The rest are summarised as a flood.
    pub incidents_per_client: usize,
    /// Beyond this many prefixes, only configured and offending ones are remembered.
    pub remembered_prefixes: usize,
    /// How long an ended incident is kept.
    #[serde(deserialize_with = "duration::required")]
    pub retention: Duration,
    /// How many ended incidents are kept for each client.
    pub history_per_client: usize,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            incidents_per_client: 10_000,
            remembered_prefixes: 200_000,
            retention: Duration::from_secs(365 * 86_400),
            history_per_client: 20_000,
        }
    }
}

impl Limits {
    pub(super) fn validate(&self, problems: &mut Problems) {
        if self.incidents_per_client == 0 {
            problems.error(
                at!["limits", "incidents_per_client"],
                "`incidents_per_client` must be at least 1, or nothing would be detected",
            );
        }
    }
}
