//! The mesh as one member sees it. No key appears here.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::interface::Misdeed;
use crate::route::{Asn, Timestamp};

pub struct Status {
    pub node: Arc<str>,
    pub epoch: u64,
    /// Of the manifest in force.
    pub serial: u64,
    pub faults: usize,
    /// The manifest in force lacks this node, or has another key for it.
    pub excluded: bool,
    /// The others know a higher epoch under this node's name, and ignore it.
    pub superseded: bool,
    /// Every node of the manifest, this one included.
    pub members: Vec<MemberStatus>,
    pub links: Vec<LinkStatus>,
    /// The routes that have carried our routed messages.
    pub routes: Vec<RouteStatus>,
    pub quarantines: Vec<Quarantine>,
    pub replacements: Vec<Replacement>,
    /// Messages dropped here that are nobody's proven fault.
    pub dropped: Dropped,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct MemberStatus {
    pub name: Arc<str>,
    pub asn: Asn,
    /// The manifest lists it as a spare.
    pub spare: bool,
    /// It is no spare, or it has been voted in.
    pub active: bool,
    /// Links that are up lead to it.
    pub reachable: bool,
    pub last_heard: Option<Timestamp>,
    pub epoch: Option<u64>,
    /// Of the manifest that it last said it has.
    pub serial: Option<u64>,
    /// Its manifest differs from ours, even if the serial does not.
    pub other_manifest: bool,
    /// How far its clock is ahead of ours. Negative if it is behind.
    pub clock_offset_seconds: Option<f64>,
    /// The offset is more than the protocol tolerates.
    pub clock_skewed: bool,
    /// Its messages that were accepted here, to deliver or to relay.
    pub messages: u64,
    /// Our reliable messages that it has not acknowledged.
    pub unacknowledged: usize,
    /// The members that now vote to replace it.
    pub votes_to_replace: Vec<Arc<str>>,
    pub misdeeds: BTreeMap<Misdeed, u64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "MeshLinkStatus")]
pub struct LinkStatus {
    pub between: [Arc<str>; 2],
    /// Both ends say so. Of our own links, we say so.
    pub up: bool,
    /// The higher of what its ends report, and at least the manifest's.
    pub weight: u32,
    /// An incident covers an address of one end.
    pub suspect: bool,
    pub quarantined: bool,
    /// Our routed messages that were lost on it. Either end may be at fault.
    pub losses: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "MeshRouteStatus")]
pub struct RouteStatus {
    pub to: Arc<str>,
    /// The relays, in order. Empty for a direct link.
    pub via: Vec<Arc<str>>,
    pub trust: Trust,
    pub in_use: bool,
    pub round_trip_seconds: f64,
    /// The share of its last 100 messages that went unacknowledged.
    pub loss: f64,
}

/// Best first.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "MeshRouteTrust")]
pub enum Trust {
    /// It delivers.
    Verified,
    /// It delivers, but over a link that is quarantined or suspect.
    Penalised,
    /// It must win a race to be used again, since it or the route in use has failed.
    Untrusted,
}

/// A link that our routed messages avoid. Only the link is blamed: either end may be at fault.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Quarantine {
    pub between: [Arc<str>; 2],
    pub until: Timestamp,
    /// Each doubles the time. One is forgiven every hour.
    pub strikes: u32,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Replacement {
    pub lost: Arc<str>,
    pub spare: Arc<str>,
    pub at: Timestamp,
    pub voters: Vec<Arc<str>>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "MeshDropped")]
pub struct Dropped {
    /// Past their lifetime, or dated in the future.
    pub expired: u64,
    /// Pushed out of their source's full queue.
    pub evicted: u64,
    /// Beyond what their source or neighbour may cost.
    pub over_budget: u64,
    /// Of another version or manifest, an earlier epoch, or a spare that is not voted in.
    pub foreign: u64,
    /// Our own routed messages that expired unacknowledged.
    pub undelivered: u64,
}
