//! What a plan does: kernel routes, announcements and filters.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::reason::Reason;
use super::routes::{Announcement, Filter};
use crate::route::Prefix;
use crate::rpki::Vrp;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Measures {
    /// Where rescued traffic goes. `None` for a plan that only filters.
    pub next_hop: Option<IpAddr>,
    pub kernel_routes: Vec<Prefix>,
    pub announcements: Vec<Announcement>,
    /// Those that the RPKI forbids. They are announced once their ROAs exist.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub awaited: Vec<Announcement>,
    /// The announced prefixes for which our routers have a route of the client's. Ours replaces it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub replacing: Vec<Prefix>,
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
        self.announcement(prefix).is_some()
    }

    pub fn announcement(&self, prefix: Prefix) -> Option<&Announcement> {
        self.announcements.iter().find(|announcement| announcement.prefix == prefix)
    }

    /// The tightest ROAs that would let the awaited routes go out (RFC 9319).
    pub fn roas_needed(&self) -> impl Iterator<Item = Vrp> {
        self.awaited.iter().filter_map(|&Announcement { prefix, ref path, .. }| {
            Some(Vrp { prefix, max_length: prefix.length(), asn: *path.last()? })
        })
    }

    /// Whether any next hop is that of the client's own route, and not the configured one.
    pub fn follows(&self) -> bool {
        self.announcements.iter().any(Announcement::follows)
    }

    pub fn is_empty(&self) -> bool {
        self.prefixes().next().is_none() && self.awaited.is_empty()
    }

    /// Whether both do the same, for whatever reasons.
    pub fn acts_like(&self, other: &Measures) -> bool {
        std::ptr::eq(self, other) || self.routes_like(other) && self.filter == other.filter
    }

    /// The same, whatever they filter.
    pub fn routes_like(&self, other: &Measures) -> bool {
        (self.next_hop, &self.kernel_routes, &self.announcements, &self.awaited)
            == (other.next_hop, &other.kernel_routes, &other.announcements, &other.awaited)
    }
}
