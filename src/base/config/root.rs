//! The top level of the file, which holds the sections.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;

use super::{
    Api, Bfd, Client, Cluster, Feed, Kernel, Limits, Mesh, Neighbor, Receiver, Rpki, Safeguards,
    Speaker, Topology,
};
use crate::route::{Prefix, Watchlist};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    #[serde(default, deserialize_with = "super::state_dir::written")]
    pub state_dir: PathBuf,
    /// Further files with clients, as patterns.
    #[serde(default, deserialize_with = "super::values::one_or_many")]
    pub include: Vec<String>,
    pub automation: Option<Automation>,
    #[serde(default, rename = "client")]
    pub clients: Vec<Client>,
    #[serde(default, rename = "feed")]
    pub feeds: Vec<Feed>,
    pub speaker: Option<Speaker>,
    #[serde(default, rename = "neighbor")]
    pub neighbors: Vec<Neighbor>,
    #[serde(default)]
    pub kernel: Kernel,
    pub openflow: Option<super::OpenFlow>,
    #[serde(default)]
    pub bfd: Bfd,
    #[serde(default)]
    pub mitigation: Safeguards,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub api: Api,
    #[serde(default, rename = "notify")]
    pub receivers: Vec<Receiver>,
    pub rpki: Option<Rpki>,
    #[serde(default)]
    pub topology: Topology,
    pub cluster: Option<Cluster>,
    pub mesh: Option<Mesh>,

    /// What is allowed but probably not meant, each with its file and line.
    #[serde(skip)]
    pub warnings: Vec<String>,
    /// By name, the clients made through the API that the file has no room for as they are, and why.
    #[serde(skip)]
    pub curtailed: BTreeMap<String, String>,
}

/// `[automation]`
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Automation {
    /// Where a client that is made through the API may be mitigated.
    #[serde(default)]
    pub space: Vec<Prefix>,
}

impl Config {
    /// What the sources must pass on to detection.
    pub fn watchlist(&self) -> Watchlist {
        let mut watchlist: Watchlist = self.clients.iter().flat_map(Client::owned).collect();
        watchlist.wants_paths = self.topology.learn;
        watchlist.wants_covering = true;
        watchlist.origins = self.clients.iter().flat_map(Client::watched_origins).collect();
        watchlist
    }

    /// The checks that this configuration leaves off or weakens, each with the reason.
    pub fn checks_off(&self) -> Vec<String> {
        let mut gaps = Vec::from_iter(self.curtailed.values().cloned());
        let has_open_rule = |client: &Client| {
            let mut examined = client.rules.iter().filter(|rule| !rule.origins.listed().is_empty());
            examined.any(|rule| rule.neighbors.listed().is_empty() && rule.via.is_empty())
        };
        let is_open = |client: &&Client| {
            client.neighbors.listed().is_empty() && !client.prefixes.is_empty()
                || has_open_rule(client)
        };
        let open = Vec::from_iter(self.clients.iter().filter(is_open).map(|client| &client.name));
        if let Some(first) = open.first() {
            let who = match open.len() - 1 {
                0 => format!("{first} lists"),
                more => format!("{first} and {more} more clients list"),
            };
            let consequence = match self.topology.learn {
                true => "shows only once enough AS links are learned, and only if its link is new",
                false => "goes unseen",
            };
            gaps.push(format!("{who} no `neighbors`, so a forged origin {consequence}."));
        }
        if !self.topology.learn {
            gaps.push("`learn` is off, so forged links are not looked for.".into());
        }
        if self.rpki.is_none() {
            gaps.push("There is no [rpki], so ROAs and ASPAs are not checked.".into());
        }
        if self.topology.relationships.is_none() {
            gaps.push(
                "There is no `relationships` file, so most leaks show only as detours.".into(),
            );
        }
        gaps
    }
}
