//! What a forwarding host finds out about the way to a client.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Mac, Prefix};

/// What the probes of one address have shown.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Liveness {
    /// The first probes are on their way. Or only switches forward, and our probes do not reach it.
    Unknown,
    Answers,
    Silent,
    /// A next hop that has never answered, on a link without ARP or NDP. It may only be filtering.
    Mute,
}

/// Every address that is probed.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Probes {
    pub next_hops: BTreeMap<IpAddr, Liveness>,
    pub canaries: BTreeMap<IpAddr, Liveness>,
    /// Where switches forward: the MAC address of each next hop that answers.
    #[serde(default)]
    pub macs: BTreeMap<IpAddr, Mac>,
}

/// The far end of a tunnel that packets for a next hop pass through.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "TunnelEndpoint")]
pub struct Endpoint {
    pub tunnel: String,
    pub address: IpAddr,
    /// The kernel's route to it.
    pub route: Option<Prefix>,
}

/// For each next hop, the endpoints that are on no attached subnet.
pub type Endpoints = BTreeMap<IpAddr, Vec<Endpoint>>;

/// Addresses that the kernel would not send along a route of ours.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Diversion {
    pub prefix: Prefix,
    pub way: Way,
    pub precedence: Precedence,
    /// The interface on which the packets arrive, if that matters.
    pub ingress: Option<String>,
}

/// Where the kernel sends a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "DiversionWay")]
pub enum Way {
    Via(IpAddr),
    /// Several next hops, or an interface alone.
    Elsewhere,
    Nowhere,
}

/// Why the kernel prefers that way to ours.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "DiversionPrecedence")]
pub enum Precedence {
    /// Its rules look this table up before ours.
    Table(u32),
    /// The packet does not get as far as a table that has a route.
    Rule,
    /// Another program's route in our table has this lower metric.
    Metric(u32),
    /// Another program's route in our table is longer.
    Length,
}

impl Diversion {
    /// Whether it takes any address away from our route to `ours`.
    pub fn beats(&self, ours: Prefix) -> bool {
        match self.precedence {
            Precedence::Table(_) | Precedence::Rule => {
                ours.covers(self.prefix) || self.prefix.covers(ours)
            }
            Precedence::Metric(_) => ours.covers(self.prefix),
            Precedence::Length => ours.covers(self.prefix) && ours != self.prefix,
        }
    }
}

impl fmt::Display for Diversion {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let prefix = self.prefix;
        let ingress = self.ingress.as_ref().map(|name| format!(" from {name}")).unwrap_or_default();
        match self.way {
            Way::Via(gateway) => write!(f, "the kernel sends {prefix}{ingress} to {gateway}"),
            Way::Elsewhere => write!(f, "the kernel sends {prefix}{ingress} elsewhere"),
            Way::Nowhere => write!(f, "the kernel drops {prefix}{ingress}"),
        }?;
        match self.precedence {
            Precedence::Table(table) => write!(f, ", as its rules put table {table} before ours"),
            Precedence::Rule => f.write_str(", before it comes to our table"),
            Precedence::Metric(metric) => {
                write!(f, ", by another program's route with metric {metric}")
            }
            Precedence::Length => f.write_str(", by another program's longer route"),
        }
    }
}

/// What the kernel's tables and tunnels hold in store for routes that are not installed yet.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "KernelOutlook")]
pub struct Outlook {
    pub endpoints: Endpoints,
    /// In the order of their prefixes.
    pub diversions: Vec<Diversion>,
    /// The lowest metric below ours at which a routing daemon has installed a client's route.
    pub rival_metric: Option<u32>,
}
