//! What a plan does: kernel routes, announcements and filters.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::reason::Reason;
use super::routes::{Announcement, Filter};
use crate::route::Prefix;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Measures {
    /// Where rescued traffic goes. `None` for a plan that only filters.
    pub next_hop: Option<IpAddr>,
    pub kernel_routes: Vec<Prefix>,
    pub announcements: Vec<Announcement>,
    pub filter: Option<Filter>,
    /// Why the planner chose these measures.
    pub reasons: Vec<Reason>,
}

impl Measures {
    /// Every prefix that is routed, announced or filtered. A prefix may come more than once.
    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        let filtered = self.filter.map(|filter| filter.prefix);
        self.kernel_routes.iter().copied().chain(self.announced()).chain(filtered)
    }

    pub fn announced(&self) -> impl Iterator<Item = Prefix> {
        self.announcements.iter().map(|announcement| announcement.prefix)
    }

    pub fn announces(&self, prefix: Prefix) -> bool {
        self.announced().any(|announced| announced == prefix)
    }

    pub fn is_empty(&self) -> bool {
        self.prefixes().next().is_none()
    }

    /// Whether both do the same, for whatever reasons.
    pub fn acts_like(&self, other: &Measures) -> bool {
        (self.next_hop, &self.kernel_routes, &self.announcements, self.filter)
            == (other.next_hop, &other.kernel_routes, &other.announcements, other.filter)
    }
}
