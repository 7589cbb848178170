//! `[[notify]]`: who is told.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::problem::at;
use super::{Client, Problems, Secret};
use crate::route::Severity;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ReceiverKind {
    Alertmanager,
    Webhook,
}

impl fmt::Display for ReceiverKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// What a receiver gets one alert for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Per {
    Incident,
    Group,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Receiver {
    #[serde(rename = "type")]
    pub kind: ReceiverKind,
    /// What is still to be delivered is filed under it.
    name: Option<String>,
    /// Secret, since it may hold a password or be one.
    pub url: Secret,
    /// Signs a webhook.
    pub secret: Option<Secret>,
    pub secret_file: Option<PathBuf>,
    pub bearer_token_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    /// Only these clients' notifications, and none about the appliance itself.
    pub clients: Option<Vec<String>>,
    per: Option<Per>,
    pub min_severity: Option<Severity>,
}

impl Receiver {
    pub fn name(&self) -> String {
        self.name.clone().unwrap_or_else(|| self.kind.to_string())
    }

    pub fn per(&self) -> Per {
        self.per.unwrap_or(match self.kind {
            ReceiverKind::Alertmanager | ReceiverKind::Webhook => Per::Incident,
        })
    }

    pub fn hears_of(&self, client: Option<&str>) -> bool {
        let Some(clients) = &self.clients else { return true };
        client.is_some_and(|client| clients.iter().any(|name| name == client))
    }

    pub(super) fn anchor_paths(&mut self, folder: &Path) {
        let paths = [&mut self.secret_file, &mut self.bearer_token_file, &mut self.ca_file];
        for path in paths.into_iter().flatten() {
            *path = folder.join(&*path);
        }
    }
}

pub(super) fn validate(receivers: &[Receiver], clients: &[Client], problems: &mut Problems) {
    let mut names = HashSet::new();
    for (index, receiver) in receivers.iter().enumerate() {
        let mut error = |key: &'static str, message: &str| {
            problems.error(at!["notify", index, key], message);
        };
        if !names.insert(receiver.name()) {
            error("name", "give each receiver of one type its own `name`");
        }
        if let Err(problem) = crate::net::parse_url(receiver.url.expose(), &["http", "https"]) {
            error("url", &problem.to_string());
        }
        match (receiver.kind, receiver.secret.is_some(), receiver.secret_file.is_some()) {
            (ReceiverKind::Webhook, false, false) | (ReceiverKind::Webhook, true, true) => {
                error("secret", "a webhook is signed; give it either `secret` or `secret_file`");
            }
            (ReceiverKind::Alertmanager, true, _) | (ReceiverKind::Alertmanager, _, true) => {
                error(
                    "secret",
                    "Alertmanager checks no signature; did you mean `bearer_token_file`?",
                );
            }
            _ => {}
        }
        for name in receiver.clients.iter().flatten() {
            if !clients.iter().any(|client| client.name == *name) {
                error("clients", &format!("there is no client named {name:?}"));
            }
        }
    }
}
