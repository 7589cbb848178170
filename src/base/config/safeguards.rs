//! `[mitigation]`: what holds for all clients' plans together.

use std::time::Duration;

use serde::Deserialize;

use super::problem::at;
use super::{Problems, duration};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Safeguards {
    /// Plans are made and reported, and none acts.
    pub dry_run: bool,
    /// Prefixes that all plans together may route, announce or filter.
    pub max_routes: usize,
    pub max_routes_per_client: usize,
    pub max_announcements_per_minute: usize,
    /// `auto` does not act on a public feed's sighting that is older than this.
    #[serde(deserialize_with = "duration::required")]
    pub evidence_age: Duration,
    /// A plan that has rescued no vantage point by then says so.
    #[serde(deserialize_with = "duration::required")]
    pub effect_after: Duration,
    #[serde(deserialize_with = "duration::or_never")]
    pub remind_after: Option<Duration>,
}

impl Default for Safeguards {
    fn default() -> Safeguards {
        Safeguards {
            dry_run: false,
            max_routes: 1000,
            max_routes_per_client: 250,
            max_announcements_per_minute: 200,
            evidence_age: Duration::from_secs(15 * 60),
            effect_after: Duration::from_secs(3 * 60),
            remind_after: Some(Duration::from_secs(6 * 3600)),
        }
    }
}

impl Safeguards {
    pub(super) fn validate(&self, problems: &mut Problems) {
        for (key, value) in [
            ("max_routes", self.max_routes),
            ("max_routes_per_client", self.max_routes_per_client),
            ("max_announcements_per_minute", self.max_announcements_per_minute),
        ] {
            if value == 0 {
                let message =
                    format!("`{key}` must be at least 1; to act on nothing, set `dry_run`");
                problems.error(at!["mitigation", key], message);
            }
        }
        if self.remind_after.is_some_and(|interval| interval < Duration::from_secs(1)) {
            let message = "`remind_after` must be at least \"1s\", or \"never\"";
            problems.error(at!["mitigation", "remind_after"], message);
        }
    }
}
