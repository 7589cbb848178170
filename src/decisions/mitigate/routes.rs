//! What a plan can ask of the speaker: to originate a route, or to filter one.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::route::{Asn, Community, LargeCommunity, Prefix};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "PlannedAnnouncement")]
pub struct Announcement {
    pub prefix: Prefix,
    /// Our AS, and then the client's if it is kept as origin.
    pub path: Vec<Asn>,
    pub prepend: u8,
    pub communities: Vec<Community>,
    pub large_communities: Vec<LargeCommunity>,
    pub local_preference: Option<u32>,
    /// Null is next-hop-self.
    pub next_hop: Option<IpAddr>,
    /// The neighbours that are sent it.
    pub to: Vec<IpAddr>,
}

/// The routes to a prefix that have the offender `depth` hops from their origin. Without a depth
/// it may stand anywhere, and without an offender all routes to the prefix are meant.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[schemars(rename = "PlannedFilter")]
pub struct Filter {
    pub prefix: Prefix,
    pub offender: Option<Asn>,
    pub depth: Option<u8>,
}
