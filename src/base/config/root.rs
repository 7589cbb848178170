//! The top level of the file, which holds the sections.

use std::path::PathBuf;

use serde::Deserialize;

use super::{
    Api, Client, Feed, Kernel, Limits, Neighbor, Receiver, Rpki, Safeguards, Speaker, Topology,
};
use crate::route::Watchlist;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    #[serde(default = "default_state_dir")]
    pub state_dir: PathBuf,
    #[serde(default, rename = "client")]
    pub clients: Vec<Client>,
    #[serde(default, rename = "feed")]
    pub feeds: Vec<Feed>,
    pub speaker: Option<Speaker>,
    #[serde(default, rename = "neighbor")]
    pub neighbors: Vec<Neighbor>,
    #[serde(default)]
    pub kernel: Kernel,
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

    /// What is allowed but probably not meant, each with its file and line.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

pub(super) fn default_state_dir() -> PathBuf {
    "state".into()
}

impl Config {
    /// What the sources must pass on to detection.
    pub fn watchlist(&self) -> Watchlist {
        let mut watchlist: Watchlist = self.clients.iter().flat_map(Client::owned).collect();
        watchlist.wants_paths = self.topology.learn;
        watchlist.origins = self.clients.iter().flat_map(Client::watched_origins).collect();
        watchlist
    }
}
