//! `routeward clients`

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde_json::Value;

use super::options::Format;
use super::query::Query;
use crate::store::Page;
use crate::text::{self, count, percent_encode, printable};

#[derive(clap::Args)]
pub struct Clients {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    query: Query,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Add a client that the configuration does not define, or replace it whole
    Put {
        name: String,
        /// The keys of [[client]] as JSON, or as TOML without that header; /dev/stdin reads a pipe
        file: PathBuf,
    },
    /// Remove a client that was added so
    Delete { name: String },
}

impl Clients {
    pub fn run(self) -> anyhow::Result<()> {
        let api = self.query.connect()?;
        let path = |name: &str| format!("clients/{}", percent_encode(name));
        match &self.action {
            Some(Action::Put { name, file }) => {
                let client: Value = api.put(&path(name), &definition(file)?)?;
                for warning in client["warnings"].as_array().into_iter().flatten() {
                    eprintln!("warning: {}", printable(warning.as_str().unwrap_or_default()));
                }
                self.print(&client, &describe(&client))
            }
            Some(Action::Delete { name }) => {
                self.print(&api.delete(&path(name))?, &format!("Deleted {name}."))
            }
            None => {
                let mut cursor = Some(String::new());
                while let Some(from) = cursor {
                    let page: Page<Value> = api.get("clients", &[("cursor", from)])?;
                    page.items
                        .iter()
                        .try_for_each(|client| self.print(client, &describe(client)))?;
                    cursor = page.next;
                }
                Ok(())
            }
        }
    }

    fn print(&self, answer: &Value, text: &str) -> anyhow::Result<()> {
        match self.query.format {
            Format::Json => Ok(writeln!(std::io::stdout(), "{answer}")?),
            Format::Text => Ok(writeln!(std::io::stdout(), "{}", printable(text))?),
        }
    }
}

fn definition(file: &Path) -> anyhow::Result<Value> {
    let text = text::read(file)?;
    let parsed = match text.trim_start().starts_with('{') {
        true => serde_json::from_str(&text).map_err(anyhow::Error::from),
        false => toml::from_str(&text).map_err(anyhow::Error::from),
    };
    let keys: Value = parsed.with_context(|| format!("cannot read {}", file.display()))?;
    anyhow::ensure!(
        keys.get("client").is_none(),
        "{} must hold one client's keys alone; remove [[client]], and write [[rule]] for \
         [[client.rule]]",
        file.display()
    );
    Ok(keys)
}

fn describe(client: &Value) -> String {
    let word = |key: &str| client[key].as_str().unwrap_or_default();
    let length = |value: &Value| value.as_array().map_or(0, Vec::len);
    let rules = client["rules"].as_array().into_iter().flatten();
    let of_rules: usize = rules.map(|rule| length(&rule["prefixes"])).sum();
    let prefixes = length(&client["prefixes"]) + length(&client["unannounced"]) + of_rules;
    let mitigation = match client["watch_only"] == true {
        true => "only watched".into(),
        false => format!("mitigation {}", word("mitigation")),
    };
    format!(
        "{}: {}, {mitigation}, {}; defined by the {}",
        word("name"),
        count(prefixes, "prefix"),
        count(client["open_incidents"].as_u64().unwrap_or_default() as usize, "open incident"),
        if client["defined_by"] == "api" { "API" } else { "file" },
    )
}
