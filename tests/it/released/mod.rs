//! What a release offered still works, and what it stored opens whole. See `tests/released`.

mod names;
mod state;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use ring::digest::{SHA256, digest};
use serde::Deserialize;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::appliance::{Appliance, CLOCK_FILE};
use crate::support::project;
use crate::support::webhook::Webhook;

struct Release {
    folder: PathBuf,
    surface: Surface,
    stored: Stored,
}

/// The lines of `surface.txt`, without their first word.
#[derive(Default)]
struct Surface {
    commands: Vec<String>,
    fields: Vec<String>,
    metrics: Vec<String>,
    routes: Vec<String>,
    facts: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    opened_at: String,
    answers: BTreeMap<String, Value>,
    lists: BTreeMap<String, Vec<Value>>,
    tokens: Vec<Value>,
    notifications: Vec<Value>,
}

fn releases() -> Vec<Release> {
    let entries = fs::read_dir(project("tests/released")).unwrap();
    let folders = entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir());
    let releases = Vec::from_iter(folders.map(Release::read));
    assert!(!releases.is_empty());
    releases
}

impl Surface {
    fn parse(text: &str) -> Surface {
        let mut surface = Surface::default();
        for line in text.lines() {
            let (kind, name) = line.split_once(' ').unwrap_or((line, ""));
            let names = match kind {
                "command" => &mut surface.commands,
                "field" => &mut surface.fields,
                "metric" => &mut surface.metrics,
                "route" => &mut surface.routes,
                "stored" => &mut surface.facts,
                _ => panic!("nothing checks the line {line:?}"),
            };
            names.push(name.into());
        }
        surface
    }
}

impl Release {
    fn read(folder: PathBuf) -> Release {
        let text = |name| fs::read_to_string(folder.join(name)).unwrap();
        let surface = Surface::parse(&text("surface.txt"));
        let stored = serde_json::from_str(&text("stored.json")).unwrap();
        Release { folder, surface, stored }
    }

    /// Today's binary, on a copy of the release's state.
    fn start(&self) -> (Appliance<'static>, Webhook) {
        println!("Opening {}", self.folder.display());
        let (folder, webhook) = (TempDir::new().unwrap(), Webhook::start());
        let state = folder.path().join("state");
        fs::create_dir(&state).unwrap();
        for entry in fs::read_dir(self.folder.join("state")).unwrap().map(Result::unwrap) {
            fs::write(state.join(entry.file_name()), fs::read(entry.path()).unwrap()).unwrap();
        }
        self.replace_secrets(&state);
        let opened_at: jiff::Timestamp = self.stored.opened_at.parse().unwrap();
        let offset = opened_at.as_second() - jiff::Timestamp::now().as_second();
        fs::write(folder.path().join(CLOCK_FILE), format!("{offset:+}")).unwrap();
        (Appliance::start_with(folder, None, &self.config(&webhook)), webhook)
    }

    /// The release's own, but for its ports.
    fn config(&self, webhook: &Webhook) -> String {
        let text = fs::read_to_string(self.folder.join("routeward.toml")).unwrap();
        let mut config: toml::Table = text.parse().unwrap();
        config["speaker"]["listen"] = vec!["127.0.0.1:0"].into();
        config["notify"][0]["url"] = webhook.url.as_str().into();
        config.to_string()
    }

    /// Nobody has the secrets of the stored tokens, so each gets the hash of a known one.
    fn replace_secrets(&self, state: &Path) {
        let access = rusqlite::Connection::open(state.join("access.db")).unwrap();
        for token in &self.stored.tokens {
            let identity = token["identity"].as_str().unwrap();
            let hash = digest(&SHA256, secret_of(identity).as_bytes());
            let update = "UPDATE token SET hash = ? WHERE json ->> 'identity' = ?";
            assert_eq!(access.execute(update, (hash.as_ref(), identity)), Ok(1));
        }
        fs::write(state.join("token"), secret_of("admin")).unwrap();
    }
}

fn secret_of(identity: &str) -> String {
    format!("rwd_{identity}")
}

#[test]
#[should_panic(expected = "nothing checks the line")]
fn an_unknown_kind_of_name_is_not_passed_over() {
    Surface::parse("command run\nsignal SIGHUP");
}
