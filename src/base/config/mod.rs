//! The configuration file: its schema, one file per section, and its validation.

mod announce;
mod api;
mod api_address;
mod as_filter;
mod client;
pub mod draft;
pub mod duration;
mod feed;
pub mod import;
mod kernel;
mod limits;
mod mitigation;
mod notify;
mod problem;
mod rpki;
mod rule;
mod secret;
mod speaker;
mod topology;

use std::path::{Path, PathBuf};

use serde::Deserialize;

pub use announce::{Announce, Origin};
pub use api::Api;
pub use api_address::ApiAddress;
pub use as_filter::AsFilter;
pub use client::{Approval, Client, Mitigation, Mode};
pub use feed::{ArchiveFeed, BmpFeed, Feed, FileFeed, RisLiveFeed, RouteviewsFeed};
pub use kernel::{Install, Kernel};
pub use limits::Limits;
pub use mitigation::{Deployment, Safeguards};
pub use notify::{Receiver, ReceiverKind};
pub use problem::{Key, Problems};
pub use rpki::{Rpki, RpkiSource};
pub use rule::{Exception, Rule};
pub use secret::Secret;
pub use speaker::{Export, Import, Neighbor, Password, Role, Speaker};
pub use topology::Topology;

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

fn default_state_dir() -> PathBuf {
    "state".into()
}

/// Whether it is `HOST:PORT`.
fn has_port(address: &str) -> bool {
    let (host, port) = address.rsplit_once(':').unwrap_or_default();
    !host.is_empty() && !host.contains(['/', '@']) && port.parse::<u16>().is_ok()
}

impl Config {
    pub fn load(file: &Path) -> anyhow::Result<Config> {
        Config::parse(&crate::text::read(file)?, file)
    }

    /// `file` names the text in messages, and relative paths start at its folder.
    pub fn parse(text: &str, file: &Path) -> anyhow::Result<Config> {
        let mut config: Config =
            toml::from_str(text).map_err(|error| problem::from_toml(&error, text, file))?;
        config.anchor_paths(file.parent().unwrap_or(Path::new("")));
        let mut problems = Problems::default();
        config.validate(&mut problems);
        config.warnings = problems.finish(text, file)?;
        Ok(config)
    }

    fn anchor_paths(&mut self, folder: &Path) {
        self.state_dir = folder.join(&self.state_dir);
        self.api.anchor_paths(folder);
        self.receivers.iter_mut().for_each(|receiver| receiver.anchor_paths(folder));
        feed::complete(&mut self.feeds, folder);
        self.rpki.iter_mut().for_each(|rpki| rpki.anchor_paths(folder));
        self.topology.anchor_paths(folder);
    }

    fn validate(&self, problems: &mut Problems) {
        client::validate(&self.clients, problems);
        feed::validate(&self.feeds, problems);
        speaker::validate(self.speaker.as_ref(), &self.neighbors, problems);
        kernel::validate(&self.kernel, self.speaker.is_some(), problems);
        mitigation::validate(self, problems);
        self.limits.validate(problems);
        self.api.validate(problems);
        notify::validate(&self.receivers, &self.clients, problems);
        match &self.rpki {
            Some(rpki) => rpki.validate(problems),
            None => rpki::validate_absence(self, problems),
        }
        self.topology.validate(problems);
    }

    /// What the sources must pass on to detection.
    pub fn watchlist(&self) -> Watchlist {
        let mut watchlist: Watchlist = self.clients.iter().flat_map(Client::owned).collect();
        watchlist.wants_paths = self.topology.learn;
        watchlist.origins = self.clients.iter().flat_map(Client::watched_origins).collect();
        watchlist
    }
}

#[cfg(test)]
mod tests;
