//! `[rpki]`: where validated ROAs and ASPAs come from.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;

use super::problem::at;
use super::{Client, Neighbor, Problems, duration};
use crate::net::has_port;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rpki {
    /// The most preferred first.
    pub sources: Vec<RpkiSource>,
    /// Certificates to trust for a URL, instead of the system's.
    pub ca_file: Option<PathBuf>,
    /// How often a URL is fetched. A file is read when it changes.
    #[serde(default = "duration::seconds::<600>", deserialize_with = "duration::required")]
    pub refresh: Duration,
    /// An export older than this is not used.
    #[serde(default = "default_max_age", deserialize_with = "duration::or_never")]
    pub max_age: Option<Duration>,
    /// A source that loses more of its VRPs at once is taken to be broken.
    #[serde(default = "default_max_shrink_percent")]
    pub max_shrink_percent: u8,
    /// How long before a client's ROA expires to warn of it.
    #[serde(default = "duration::seconds::<7200>", deserialize_with = "duration::required")]
    pub expiry_warning: Duration,
}

fn default_max_age() -> Option<Duration> {
    Some(Duration::from_secs(24 * 3600))
}

/// The smallest trust anchor has under 4% of all VRPs.
fn default_max_shrink_percent() -> u8 {
    2
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum RpkiSource {
    /// `host:port`.
    Rtr(String),
    Url(String),
    File(PathBuf),
}

impl TryFrom<String> for RpkiSource {
    type Error = &'static str;

    fn try_from(text: String) -> Result<RpkiSource, Self::Error> {
        const FORMS: &str =
            "write an RPKI source as \"rtr://host:port\", as an https:// URL or as a file's path";
        let text = text.trim();
        let Some((scheme, rest)) = text.split_once("://") else {
            let is_path = !text.is_empty() && !has_port(text);
            return is_path.then(|| RpkiSource::File(text.into())).ok_or(FORMS);
        };
        match (scheme.to_ascii_lowercase().as_str(), rest.trim_end_matches('/')) {
            (_, "") => Err(FORMS),
            ("rtr", address) if has_port(address) => Ok(RpkiSource::Rtr(address.into())),
            (scheme @ ("http" | "https"), _) => Ok(RpkiSource::Url(format!("{scheme}://{rest}"))),
            ("file", _) => Ok(RpkiSource::File(rest.into())),
            _ => Err(FORMS),
        }
    }
}

/// Without a URL's password and query, which may be secret.
impl fmt::Display for RpkiSource {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            RpkiSource::Rtr(address) => write!(f, "rtr://{address}"),
            RpkiSource::File(path) => path.display().fmt(f),
            RpkiSource::Url(url) => {
                let (scheme, rest) = url.split_once("://").unwrap_or_default();
                let rest = rest.split(['?', '#']).next().unwrap_or_default();
                write!(f, "{scheme}://{}", rest.rsplit('@').next().unwrap_or_default())
            }
        }
    }
}

/// What needs the RPKI, in a configuration without it.
pub(super) fn validate_absence(
    neighbors: &[Neighbor],
    clients: &[Client],
    problems: &mut Problems,
) {
    const FIX: &str = "add an [rpki] section with `sources`";
    if let Some(index) = neighbors.iter().position(|neighbor| neighbor.reject_invalid) {
        let message = format!("`reject_invalid` would reject nothing; {FIX}");
        problems.warning(at!["neighbor", index, "reject_invalid"], message);
    }
    if let Some(index) = clients.iter().position(|client| client.trust_rpki) {
        let message = format!("`trust_rpki` has no effect yet; {FIX}");
        problems.warning(at!["client", index, "trust_rpki"], message);
    }
}

impl Rpki {
    pub(super) fn anchor_paths(&mut self, folder: &Path) {
        self.ca_file = self.ca_file.take().map(|file| folder.join(file));
        for source in &mut self.sources {
            if let RpkiSource::File(path) = source {
                *path = folder.join(&path);
            }
        }
    }

    pub(super) fn validate(&self, problems: &mut Problems) {
        if self.sources.is_empty() {
            problems.error(at!["rpki", "sources"], "list a source, such as \"rtr://[::1]:3323\"");
        }
        let names: Vec<String> = self.sources.iter().map(RpkiSource::to_string).collect();
        for (index, name) in names.iter().enumerate() {
            if names[..index].contains(name) {
                problems.error(at!["rpki", "sources", index], format!("{name} is listed twice"));
            }
        }
        for (index, source) in self.sources.iter().enumerate() {
            let place = at!["rpki", "sources", index];
            match source {
                RpkiSource::File(file) if !file.exists() => {
                    problems.warning(place, format!("{} does not exist", file.display()));
                }
                RpkiSource::Url(url) => {
                    if let Err(error) = crate::net::parse_url(url, &["https", "http"]) {
                        problems.error(place, error.to_string());
                    }
                }
                _ => {}
            }
        }
        if self.refresh < Duration::from_secs(1) {
            problems.error(at!["rpki", "refresh"], "`refresh` must be at least \"1s\"");
        }
        if self.max_age.is_some_and(|age| age <= self.refresh) {
            problems.error(at!["rpki", "max_age"], "`max_age` must be longer than `refresh`");
        }
        if self.max_shrink_percent > 100 {
            problems.error(at!["rpki", "max_shrink_percent"], "a percentage is at most 100");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_known_by_its_form_and_shown_without_secrets() {
        let shown = |text: &str| RpkiSource::try_from(text.to_owned()).map(|it| it.to_string());
        assert_eq!(shown("RTR://[::1]:3323/").unwrap(), "rtr://[::1]:3323");
        assert_eq!(shown("https://me:secret@host/json?key=k").unwrap(), "https://host/json");
        assert_eq!(shown("/var/db/rpki-client/json").unwrap(), "/var/db/rpki-client/json");
        for text in ["", "rtr://host", "192.0.2.1:3323", "rsync://host/repository"] {
            assert!(shown(text).is_err(), "{text}");
        }
    }
}
