//! What a plan does: kernel routes, announcements and filters.

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::route::{Asn, Community, LargeCommunity, Prefix};
use crate::text::list;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Measures {
    /// Where rescued traffic goes. `None` for a plan that only filters.
    pub next_hop: Option<IpAddr>,
    pub kernel_routes: Vec<Prefix>,
    pub announcements: Vec<Announcement>,
    pub filter: Option<Filter>,
    /// Why these and no others, a sentence each.
    pub reasons: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Announcement {
    pub prefix: Prefix,
    /// Our AS, and then the client's if it is kept as origin.
    pub path: Vec<Asn>,
    pub prepend: u8,
    pub communities: Vec<Community>,
    pub large_communities: Vec<LargeCommunity>,
    pub local_preference: Option<u32>,
    /// `None` names ourselves.
    pub next_hop: Option<IpAddr>,
    pub to: Vec<IpAddr>,
}

/// The routes to a prefix that have the offender `depth` hops from their origin. Without a depth
/// it may stand anywhere, and without an offender all routes to the prefix are meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Filter {
    pub prefix: Prefix,
    pub offender: Option<Asn>,
    pub depth: Option<u8>,
}

impl Measures {
    /// Every prefix that is touched, some of them twice.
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

/// A clause: "announce 10.0.0.0/24, 10.0.1.0/24 and send 10.0.0.0/23 to 192.0.2.6".
impl fmt::Display for Measures {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const MAX_SHOWN: usize = 4;
        let mut clauses = Vec::new();
        if !self.announcements.is_empty() {
            let shown = list(self.announced().take(MAX_SHOWN));
            let more = if self.announcements.len() > MAX_SHOWN { ", …" } else { "" };
            clauses.push(format!("announce {shown}{more}"));
        }
        match (self.kernel_routes.first(), self.next_hop) {
            (Some(prefix), Some(next_hop)) => clauses.push(format!("send {prefix} to {next_hop}")),
            (None, Some(next_hop)) => clauses.push(format!("name {next_hop} as next hop")),
            (_, None) => {}
        }
        clauses.extend(self.filter.map(|filter| format!("filter {filter}")));
        f.write_str(&if clauses.is_empty() { "do nothing".into() } else { clauses.join(" and ") })
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.offender {
            Some(offender) => write!(f, "{offender}'s route to {}", self.prefix),
            None => write!(f, "every route to {}", self.prefix),
        }
    }
}
