//! One receiver, and one request to it.

use std::path::Path;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};

use super::{alertmanager, webhook};
use crate::alert::Alert;
use crate::config::{Receiver, ReceiverKind};
use crate::net;
use crate::route::Timestamp;
use crate::store;

const TIMEOUT: Duration = Duration::from_secs(10);

/// A receiver with its files read.
pub(super) struct Destination {
    pub settings: Receiver,
    agent: ureq::Agent,
    secret: Option<String>,
    bearer_token: Option<String>,
    /// How far an Alertmanager's clock is ahead of ours, in microseconds.
    skew: AtomicI64,
}

pub(super) enum Failure {
    /// The receiver objects to this very request.
    Refused(u16),
    Other(anyhow::Error),
}

impl From<store::Error> for Failure {
    fn from(error: store::Error) -> Failure {
        Failure::Other(anyhow!("the outbox: {error}"))
    }
}

fn read_secret(path: &Path) -> anyhow::Result<String> {
    let secret = crate::text::read(path)?.trim().to_owned();
    ensure!(!secret.is_empty(), "{} is empty", path.display());
    Ok(secret)
}

impl Destination {
    pub fn prepare(settings: &Receiver) -> anyhow::Result<Destination> {
        let prepared = || {
            let from_file = settings.secret_file.as_deref().map(read_secret).transpose()?;
            let options = net::Options { ca_file: settings.ca_file.as_deref(), proxy: None };
            anyhow::Ok(Destination {
                settings: settings.clone(),
                agent: net::agent(settings.url.expose(), options)?,
                secret: from_file.or(settings.secret.as_ref().map(|secret| secret.expose().into())),
                bearer_token: settings.bearer_token_file.as_deref().map(read_secret).transpose()?,
                skew: AtomicI64::new(0),
            })
        };
        prepared().with_context(|| format!("the receiver {:?}", settings.name()))
    }

    pub fn is_same_as(&self, other: &Destination) -> bool {
        (&self.settings, &self.secret, &self.bearer_token)
            == (&other.settings, &other.secret, &other.bearer_token)
    }

    /// A webhook takes exactly one notification.
    pub fn send(&self, notifications: &[Alert]) -> Result<(), Failure> {
        let skew = self.skew.load(Ordering::Relaxed);
        let assumed = Timestamp::from_micros(Timestamp::now().micros() + skew);
        match (self.post(notifications, assumed)?, self.settings.kind) {
            // It goes by its own clock, and would silently end an alert early, or never.
            (Some(date), ReceiverKind::Alertmanager)
                if !alertmanager::was_timely(assumed, date) =>
            {
                self.skew.store(date.micros() - Timestamp::now().micros(), Ordering::Relaxed);
                self.post(notifications, date).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// Returns the receiver's own time, if it tells it.
    fn post(&self, notifications: &[Alert], now: Timestamp) -> Result<Option<Timestamp>, Failure> {
        let url = self.settings.url.expose();
        let (url, body) = match (self.settings.kind, notifications) {
            (ReceiverKind::Webhook, [one]) => (url.to_owned(), serde_json::json!(one).to_string()),
            _ => (alertmanager::endpoint(url), alertmanager::body(notifications, now)),
        };
        let mut request = self.agent.post(url).content_type("application/json");
        if let Some(secret) = &self.secret {
            for (name, value) in webhook::signature_headers(secret, &body, Timestamp::of_system()) {
                request = request.header(name, value);
            }
        }
        if let Some(token) = &self.bearer_token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        // A redirect would turn the POST into a GET, which delivers nothing.
        let request = request.config().timeout_global(Some(TIMEOUT)).max_redirects(0);
        match request.http_status_as_error(false).build().send(body) {
            Ok(mut response) => match response.status().as_u16() {
                200..300 => {
                    // Reading to the end keeps the connection for the next one.
                    let _ = response.body_mut().with_config().limit(1 << 16).read_to_vec();
                    Ok(net::header_time(&response, "date"))
                }
                status @ (400 | 413 | 422) => Err(Failure::Refused(status)),
                status => Err(Failure::Other(anyhow!("it answered with status {status}"))),
            },
            Err(error) => Err(Failure::Other(error.into())),
        }
    }
}
