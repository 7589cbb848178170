//! Just enough of the file to reach the appliance that runs on it.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::de::{DeTable, Deserializer};

use super::{Api, state_dir, syntax};

#[derive(Debug, Deserialize)]
pub struct ApiAddress {
    #[serde(default, deserialize_with = "state_dir::written")]
    pub state_dir: PathBuf,
    #[serde(default)]
    pub api: Api,
}

impl ApiAddress {
    /// A mistake in the file must not keep an operator from stopping a mitigation. The state folder
    /// is enough, since the appliance leaves its address there.
    pub fn load(file: &Path) -> anyhow::Result<ApiAddress> {
        let text = crate::text::read_despite_encoding(file)?;
        let (mut table, mut errors) = DeTable::parse_recoverable(&text);
        let explain = |error: &toml::de::Error| syntax::from_toml(error, &text, file);
        let found = ApiAddress::deserialize(Deserializer::from(table.clone())).or_else(|error| {
            errors.push(error);
            table.get_mut().remove("api");
            ApiAddress::deserialize(Deserializer::from(table))
        });
        let mut found = found.map_err(|error| explain(errors.first().unwrap_or(&error)))?;
        found.state_dir =
            state_dir::locate(&found.state_dir, file.parent().unwrap_or(Path::new("")));
        match errors.first() {
            // The folder is not there, so the mistake may be in `state_dir` itself.
            Some(error) if !found.state_dir.is_dir() => Err(explain(error)),
            _ => Ok(found),
        }
    }
}
