//! The options that many commands share.

use std::path::{Path, PathBuf};

use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{Args, ValueEnum};

use crate::config::{Config, PACKAGED_CONFIG};
use crate::core::mark::ApiClient;
use crate::store::Store;
use crate::text::printable;

#[derive(Args)]
pub struct ConfigFile {
    /// The configuration file
    #[arg(long, short, value_name = "FILE", env = "ROUTEWARD_CONFIG")]
    #[arg(default_value = PACKAGED_CONFIG, value_parser = config_path())]
    pub config: PathBuf,
}

/// Without the package the default names nothing, and the user must hear what to do instead.
fn config_path() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(|path| {
        if path == Path::new(PACKAGED_CONFIG) && packaged_config().is_none() {
            return Err("there is no such file; name yours with --config, or in ROUTEWARD_CONFIG");
        }
        Ok(path)
    })
}

/// A file that we may not look at counts as there, so that reading it says why it fails.
pub fn packaged_config() -> Option<PathBuf> {
    let path = PathBuf::from(PACKAGED_CONFIG);
    path.try_exists().unwrap_or(true).then_some(path)
}

impl ConfigFile {
    pub fn load(&self) -> anyhow::Result<Config> {
        let config = Config::load(&self.config)?;
        for warning in &config.warnings {
            eprintln!("warning: {warning}");
        }
        Ok(config)
    }

    /// As an appliance on this host would have it.
    pub fn load_with_api_clients(&self) -> anyhow::Result<Config> {
        let config = with_api_clients(self.load()?);
        for warning in config.curtailed.values() {
            eprintln!("warning: {}", printable(warning));
        }
        Ok(config)
    }
}

/// Adds them if the state folder can be read. The file may be far from any appliance.
pub fn with_api_clients(mut config: Config) -> Config {
    let marks = Store::peek_at_marks(&config.state_dir).unwrap_or_default();
    config.add_api_clients(&ApiClient::definitions_in(&marks));
    config
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// For people
    #[default]
    Text,
    /// For programs
    Json,
}
