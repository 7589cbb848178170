//! What a manifest holds.

use std::net::SocketAddr;
use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::Graph;
use crate::keys::PublicKey;
use crate::route::{Asn, Prefix};

/// Of the text, which travels in one frame.
pub const MAX_BYTES: usize = 128 << 10;
/// Spares included. Every member keeps buffers for every pair of members.
pub const MAX_NODES: usize = 64;
pub const MAX_WEIGHT: u32 = 65_535;
pub(super) const MAX_NAME_LENGTH: usize = 63;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    /// A higher one replaces a lower one.
    pub serial: u64,
    /// f: how many members may be intruders.
    pub faults: usize,
    #[serde(default, rename = "node")]
    pub nodes: Vec<Node>,
    #[serde(default, rename = "link")]
    pub links: Vec<Link>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Node {
    pub name: Arc<str>,
    pub key: PublicKey,
    pub asn: Asn,
    #[serde(deserialize_with = "addresses")]
    pub addresses: Vec<SocketAddr>,
    /// What it may ask help for.
    #[serde(default)]
    pub owns: Vec<Prefix>,
    /// It takes no part until it is voted in for a lost member.
    #[serde(default)]
    pub spare: bool,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Link {
    #[serde(deserialize_with = "two_names")]
    pub between: [Arc<str>; 2],
    /// The least that it may cost.
    #[serde(default = "default_weight")]
    pub weight: u32,
}

fn default_weight() -> u32 {
    1
}

fn addresses<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<SocketAddr>, D::Error> {
    let parse = |text: &String| {
        text.trim().parse().map_err(|_| {
            D::Error::custom(format!(
                "{text:?} is no IP address with a port; write \"192.0.2.1:8180\" or \
                 \"[2001:db8::1]:8180\""
            ))
        })
    };
    Vec::<String>::deserialize(deserializer)?.iter().map(parse).collect()
}

fn two_names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<[Arc<str>; 2], D::Error> {
    Vec::<Arc<str>>::deserialize(deserializer)?.try_into().map_err(|names: Vec<_>| {
        D::Error::custom(format!("a link is `between` two nodes, not {}", names.len()))
    })
}

/// Whether a node may be called so.
pub fn is_name(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    (1..=MAX_NAME_LENGTH).contains(&text.len()) && text.bytes().all(is_allowed)
}

impl Link {
    /// The other end, if `name` is one of them.
    pub fn other(&self, name: &str) -> Option<&Arc<str>> {
        let end = self.between.iter().position(|end| **end == *name)?;
        Some(&self.between[1 - end])
    }
}

impl Manifest {
    pub fn node(&self, name: &str) -> Option<&Node> {
        self.nodes.iter().find(|node| *node.name == *name)
    }

    /// The nodes that have a link to `name`, spares included.
    pub fn neighbors<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Node> {
        self.links.iter().filter_map(move |link| self.node(link.other(name)?))
    }

    /// The nodes that are no spares.
    pub fn members(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| !node.spare)
    }

    /// The links among [`members`](Self::members), which are numbered in that order.
    pub(super) fn graph(&self) -> Graph {
        let names = Vec::from_iter(self.members().map(|node| &node.name));
        let number = |name| names.iter().position(|it| *it == name);
        let mut graph = Graph::new(names.len());
        for Link { between: [a, b], weight } in &self.links {
            if let (Some(a), Some(b)) = (number(a), number(b)) {
                graph.join(a, b, *weight);
            }
        }
        graph
    }
}
