//! How commands reach the running appliance.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::http::Response;

use super::pinned;
use crate::access::SECRET_MARK;
use crate::config::{Api, ApiAddress, PACKAGED_CONFIG};
use crate::net;
use crate::store::AccessStore;
use crate::text::{self, printable};

/// Where in `state_dir` the appliance leaves the address that it listens on.
pub const URL_FILE: &str = "api-url";
/// Where it leaves the fingerprint of its certificate.
pub const FINGERPRINT_FILE: &str = "api-fingerprint";
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_ANSWER_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching the appliance")]
pub struct Remote {
    /// Its configuration, which gives the address and, if you may read its state folder, a token
    /// [default: /etc/routeward/routeward.toml, if you may read it]
    #[arg(long, short, value_name = "FILE", env = "ROUTEWARD_CONFIG", global = true)]
    pub config: Option<PathBuf>,
    /// Its API [default: http://127.0.0.1:8179]
    #[arg(long, env = "ROUTEWARD_URL", hide_env_values = true, global = true)]
    pub url: Option<String>,
    /// A file that holds a token; or put the token itself in ROUTEWARD_TOKEN
    #[arg(long, value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
    /// Certificates to trust instead of the system's
    #[arg(long, value_name = "FILE", global = true)]
    ca_file: Option<PathBuf>,
}

impl Remote {
    pub fn on_this_host(config: &Path) -> Remote {
        Remote { config: Some(config.into()), url: None, token_file: None, ca_file: None }
    }

    pub fn connect(&self) -> anyhow::Result<ApiClient> {
        let own = self.own_appliance()?;
        let url = self.url.clone().unwrap_or_else(|| own_url(own.as_ref()));
        let folder = own.map(|own| own.state_dir);
        let agent = self.agent(&url, folder.as_deref())?;
        let given = self.given_token()?;
        let folder = folder.filter(|_| given.is_none());
        let files = [AccessStore::first_token_file, AccessStore::host_token_file];
        let files = folder.iter().flat_map(|folder| files.map(|file| file(folder)));
        let found = files.filter_map(|file| text::read(&file).ok());
        let tokens = given.into_iter().chain(found).collect();
        Ok(ApiClient { agent, url: url.trim().trim_end_matches('/').into(), tokens, folder })
    }

    /// `--url` may name another host, which must not be sent this appliance's token.
    fn own_appliance(&self) -> anyhow::Result<Option<ApiAddress>> {
        let has_token = self.token_file.is_some() || token_in_environment().is_some();
        match &self.config {
            _ if self.url.is_some() => Ok(None),
            Some(file) => ApiAddress::load(file).map(Some),
            None if has_token => Ok(None),
            // Not every user may read the package's file.
            None => Ok(ApiAddress::load(PACKAGED_CONFIG.as_ref()).ok()),
        }
    }

    fn agent(&self, url: &str, state_dir: Option<&Path>) -> anyhow::Result<ureq::Agent> {
        let state_dir = state_dir.filter(|_| url.starts_with("https:") && self.ca_file.is_none());
        match state_dir.and_then(|folder| text::read(&folder.join(FINGERPRINT_FILE)).ok()) {
            Some(fingerprint) => pinned::agent(&fingerprint),
            None => net::agent(url, net::Options { ca_file: self.ca_file.as_deref(), proxy: None }),
        }
    }

    /// No error repeats what was given, which may be a token in the wrong place.
    fn given_token(&self) -> anyhow::Result<Option<String>> {
        let (source, token) = match (&self.token_file, token_in_environment()) {
            (Some(file), _)
                if file.to_string_lossy().starts_with(SECRET_MARK) && !file.exists() =>
            {
                bail!(
                    "--token-file takes the name of a file; put a token itself in ROUTEWARD_TOKEN"
                )
            }
            (Some(file), _) => ("--token-file", text::read(file)?),
            (None, Some(token)) => ("ROUTEWARD_TOKEN", token),
            (None, None) => return Ok(None),
        };
        let is_one_word = token.trim().bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(is_one_word, "{source} must hold the token alone, on one line");
        Ok(Some(token))
    }
}

/// A script leaves the variable empty when it has no token to give.
fn token_in_environment() -> Option<String> {
    std::env::var("ROUTEWARD_TOKEN").ok().filter(|token| !token.trim().is_empty())
}

fn own_url(config: Option<&ApiAddress>) -> String {
    let api = config.map_or_else(Api::default, |config| config.api.clone());
    let recorded = config.and_then(|config| text::read(&config.state_dir.join(URL_FILE)).ok());
    let scheme = if api.tls().is_some() { "https" } else { "http" };
    // On a full disk the file is left empty.
    let url = recorded
        .filter(|url| !url.is_empty())
        .unwrap_or_else(|| format!("{scheme}://{}", api.listen));
    url.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
}

pub struct ApiClient {
    agent: ureq::Agent,
    url: String,
    /// A second one is tried if the first is refused.
    tokens: Vec<String>,
    /// The state folder, if the tokens were looked for there.
    folder: Option<PathBuf>,
}

impl ApiClient {
    /// `path` is without `/api/v1/`.
    pub fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &[(&str, String)],
    ) -> anyhow::Result<T> {
        self.exchange(|token| {
            let request = prepare(self.agent.get(self.address(path)), token);
            request.query_pairs(query.iter().map(|(k, v)| (k, v))).call()
        })
    }

    pub fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
    ) -> anyhow::Result<T> {
        let body = serde_json::to_string(body)?;
        let request = || self.agent.post(self.address(path)).content_type("application/json");
        self.exchange(|token| prepare(request(), token).send(&body))
    }

    pub fn put<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> anyhow::Result<T> {
        let body = serde_json::to_string(body)?;
        let request = || self.agent.put(self.address(path)).content_type("application/json");
        self.exchange(|token| prepare(request(), token).send(&body))
    }

    pub fn delete<T: DeserializeOwned>(&self, path: &str) -> anyhow::Result<T> {
        self.exchange(|token| prepare(self.agent.delete(self.address(path)), token).call())
    }

    fn address(&self, path: &str) -> String {
        format!("{}/api/v1/{path}", self.url)
    }

    fn exchange<T: DeserializeOwned>(
        &self,
        send: impl Fn(Option<&String>) -> Result<Response<ureq::Body>, ureq::Error>,
    ) -> anyhow::Result<T> {
        let response = send(self.tokens.first());
        let is_refused = response.as_ref().is_ok_and(|response| response.status() == 401);
        match self.tokens.get(1) {
            Some(second) if is_refused => self.read(send(Some(second))),
            _ => self.read(response),
        }
    }

    fn read<T: DeserializeOwned>(
        &self,
        response: Result<Response<ureq::Body>, ureq::Error>,
    ) -> anyhow::Result<T> {
        let origin = net::origin(&self.url);
        let mut response = response.map_err(|error| explain_failure(error, &origin))?;
        let body = response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_string()?;
        if response.status().is_success() {
            return serde_json::from_str(&body)
                .with_context(|| format!("{origin} gave a strange answer"));
        }
        let answer: serde_json::Value = serde_json::from_str(&body).unwrap_or_default();
        let advice = self.token_advice(&origin).filter(|_| response.status() == 401);
        Err(match (advice, answer["error"].as_str()) {
            (Some(advice), _) => anyhow!(advice),
            (_, Some(error)) => anyhow!(Vec::from_iter(error.lines().map(printable)).join("\n")),
            (_, None) => anyhow!("{origin} answered with status {}", response.status()),
        })
    }

    /// For a 401, unless the user gave the token.
    fn token_advice(&self, origin: &str) -> Option<String> {
        const OTHERWISE: &str = "give --token-file FILE, or set ROUTEWARD_TOKEN";
        match (self.folder.as_ref().map(|it| it.display()), self.tokens.is_empty()) {
            (None, false) => None,
            (None, true) => Some(format!(
                "this needs a token. Give --config FILE as a user who may read its state folder, \
                 or {OTHERWISE}"
            )),
            (Some(folder), true) => Some(format!(
                "this needs a token, and none can be read in {folder}. Run it as root, or {OTHERWISE}"
            )),
            (Some(folder), false) => Some(format!(
                "the routeward at {origin} knows no token from {folder}, so it is not the one that \
                 this configuration describes"
            )),
        }
    }
}

fn explain_failure(error: ureq::Error, origin: &str) -> anyhow::Error {
    let is_tls = match &error {
        ureq::Error::Io(cause) => cause.kind() == std::io::ErrorKind::InvalidData,
        other => matches!(other, ureq::Error::Rustls(_)),
    };
    let advice = match error {
        _ if is_tls => format!("TLS with {origin} failed; check the URL, or give --ca-file"),
        ureq::Error::Timeout(ureq::Timeout::Global) => {
            format!("{origin} has not answered in time; the command may still take effect")
        }
        _ => format!("no routeward answers at {origin}; start it, or give --config or --url"),
    };
    anyhow::Error::new(error).context(advice)
}

fn prepare<B>(request: ureq::RequestBuilder<B>, token: Option<&String>) -> ureq::RequestBuilder<B> {
    let request =
        request.config().http_status_as_error(false).timeout_global(Some(REQUEST_TIMEOUT)).build();
    match token {
        Some(token) => request.header("Authorization", format!("Bearer {}", token.trim())),
        None => request,
    }
}
