use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use super::collector::short_name;
use super::{AsPath, Asn, Community, Prefix, Timestamp};

/// One peer of one collector, whichever way its data reaches us.
#[derive(
    Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
pub struct VantagePoint {
    /// In its short form: `rrc01`, `route-views2`.
    #[serde(deserialize_with = "collector_name")]
    pub collector: Arc<str>,
    pub peer: IpAddr,
}

/// Stored incidents may name a collector as RouteViews' stream does.
fn collector_name<'de, D: Deserializer<'de>>(input: D) -> Result<Arc<str>, D::Error> {
    String::deserialize(input).map(|name| short_name(&name).into())
}

impl VantagePoint {
    /// The collector that our own speaker's sessions belong to.
    pub const SPEAKER: &str = "speaker";

    /// The collector that stands for another member of the mesh.
    pub fn of_member(name: &str) -> String {
        format!("mesh:{name}")
    }
}

impl fmt::Display for VantagePoint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} at {}", self.peer, self.collector)
    }
}

/// How a sighting reached us, which says how to read its path and how far to trust it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "SightingSource")]
pub enum Source {
    /// An update that a public collector heard, live or recorded.
    Collector,
    /// An entry of a table dump: it held at the dump's time, and may have begun long before.
    Table,
    /// One of our own eBGP sessions.
    Session,
    /// iBGP or BMP: an AS seen from the inside. Paths are as received, so they lack `local_asn`.
    Inside { local_asn: Option<Asn> },
    /// The word of another member of the mesh.
    Partner,
}

impl Source {
    /// Whether the operator's own routers vouch for it.
    pub fn is_first_hand(self) -> bool {
        matches!(self, Source::Session | Source::Inside { .. })
    }
}

/// A prefix and, with ADD-PATH (RFC 7911), which of a peer's paths to it. Otherwise the id is 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Nlri {
    pub prefix: Prefix,
    pub path_id: u32,
}

impl From<Prefix> for Nlri {
    fn from(prefix: Prefix) -> Nlri {
        Nlri { prefix, path_id: 0 }
    }
}

/// The attributes that detection reads.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub struct Route {
    pub path: AsPath,
    pub communities: Box<[Community]>,
    /// Only To Customer (RFC 9234).
    pub otc: Option<Asn>,
    /// Our speaker found an attribute so faulty that it treats the route as withdrawn. The router
    /// that sent it may still use it, so it can raise an incident. It vouches for nothing.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub malformed: bool,
    /// Known only for the routes of our own sessions, and never stored.
    #[serde(skip)]
    pub next_hop: Option<IpAddr>,
}

impl Route {
    /// Whether the router that we hear made the route itself. FRR and BIRD file such routes under a
    /// peer of AS 0, which no session can have (RFC 7607).
    pub fn is_local(&self, peer_asn: Asn) -> bool {
        peer_asn == Asn(0) && self.path.hops().is_empty()
    }
}

impl From<AsPath> for Route {
    fn from(path: AsPath) -> Route {
        Route { path, ..Route::default() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Announce(Nlri, Arc<Route>),
    Withdraw(Nlri),
    /// The peer's session fell, and all its routes with it.
    PeerDown,
    /// The peer's session is up. It may never send a route that we watch.
    PeerUp,
    /// The peer has repeated its whole table, starting at the sighting's time. What it said before
    /// then and did not repeat is gone.
    TableEnd,
    /// The path of a route outside the watchlist, to learn AS links from. Sources may skip repeats.
    Path(AsPath),
}

/// One thing that one vantage point said.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sighting {
    pub time: Timestamp,
    pub vantage: VantagePoint,
    pub peer_asn: Asn,
    pub source: Source,
    pub change: Change,
}
