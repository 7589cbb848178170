//! A request as a handler sees it, and its answers.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde::de::value::{Error as ValueError, StrDeserializer};
use warp::Reply;
use warp::http::StatusCode;
use warp::reply::Response;

use super::Service;
use crate::access::Grant;
use crate::daemon::{Core, Stopped};
use crate::store::{self, Connection};

const DEFAULT_PAGE: u32 = 100;
pub const LARGEST_PAGE: u32 = 1000;

pub const LIMIT: Parameter = ("limit", "How many at most: 1 to 1000, by default 100");
pub const CURSOR: Parameter = ("cursor", "The `next` of the page before");

/// A query parameter's name, and what it means.
pub type Parameter = (&'static str, &'static str);

pub type Outcome = Result<Response, Failure>;

#[derive(Debug)]
pub struct Failure {
    pub status: StatusCode,
    pub message: String,
}

impl Failure {
    pub fn new(status: StatusCode, message: impl Display) -> Failure {
        Failure { status, message: message.to_string() }
    }

    pub fn bad_request(message: impl Display) -> Failure {
        Failure::new(StatusCode::BAD_REQUEST, message)
    }

    /// Also for what belongs to another client, so that its existence does not show.
    pub fn not_found(what: &str) -> Failure {
        Failure::new(StatusCode::NOT_FOUND, format!("there is no such {what}"))
    }

    pub fn conflict(message: impl Display) -> Failure {
        Failure::new(StatusCode::CONFLICT, message)
    }

    pub fn into_response(self) -> Response {
        let body = warp::reply::json(&serde_json::json!({"error": self.message}));
        warp::reply::with_status(body, self.status).into_response()
    }
}

impl From<Stopped> for Failure {
    fn from(stopped: Stopped) -> Failure {
        Failure::new(StatusCode::SERVICE_UNAVAILABLE, stopped)
    }
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Failure {
        Failure::new(StatusCode::INTERNAL_SERVER_ERROR, format!("the store failed: {error}"))
    }
}

pub fn json(value: &impl Serialize) -> Outcome {
    Ok(warp::reply::json(value).into_response())
}

/// A list that needs no paging.
pub fn items(items: &impl Serialize) -> Outcome {
    json(&serde_json::json!({"items": items, "next": null}))
}

pub fn typed(media_type: &'static str, body: impl Reply) -> Outcome {
    Ok(warp::reply::with_header(body, "content-type", media_type).into_response())
}

#[derive(Clone)]
pub struct Request {
    pub service: Arc<Service>,
    pub grant: Grant,
    /// The token, which a stream checks again and again.
    pub(super) secret: Option<String>,
    /// Those of the path, then those of the query.
    pub(super) parameters: Vec<(String, String)>,
    pub(super) body: Vec<u8>,
}

impl Request {
    /// An empty value counts as none, as forms send it.
    pub fn text(&self, name: &str) -> Option<&str> {
        let found = self.parameters.iter().find(|(key, value)| key == name && !value.is_empty());
        found.map(|(_, value)| value.as_str())
    }

    pub fn optional<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Failure> {
        self.text(name).map(str::parse).transpose().map_err(|error| invalid(name, error))
    }

    pub fn required<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, Failure> {
        self.optional(name)?.ok_or_else(|| invalid(name, "it is required"))
    }

    /// Variants of an enum, as JSON spells them, separated by commas.
    pub fn variants<T: DeserializeOwned>(&self, name: &str) -> Result<Vec<T>, Failure> {
        let words = self.text(name).into_iter().flat_map(|text| text.split(','));
        let variant = |word| T::deserialize(StrDeserializer::<ValueError>::new(word));
        words.map(|word| variant(word).map_err(|error| invalid(name, error))).collect()
    }

    pub fn limit(&self) -> Result<u32, Failure> {
        match self.optional("limit")?.unwrap_or(DEFAULT_PAGE) {
            limit @ 1..=LARGEST_PAGE => Ok(limit),
            _ => Err(invalid("limit", format!("it must be from 1 to {LARGEST_PAGE}"))),
        }
    }

    /// Those that the caller may know of, and asks for. `None` is all.
    pub fn visible_clients(&self) -> Option<Vec<String>> {
        match self.text("client") {
            Some(name) => Some(Vec::from_iter(self.grant.covers(name).then(|| name.into()))),
            None => self.grant.clients.as_ref().map(|names| names.iter().cloned().collect()),
        }
    }

    /// No body counts as `{}`.
    pub fn body<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        let body = if self.body.trim_ascii().is_empty() { b"{}" } else { &self.body[..] };
        serde_json::from_slice(body)
            .map_err(|error| Failure::bad_request(format!("the body: {error}")))
    }

    /// Runs `work` on the core's thread, with the caller's grant.
    pub fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Core, &Grant) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let grant = self.grant.clone();
        self.service.daemon.call(move |core| work(core, &grant))?
    }

    pub fn read<T>(&self, query: impl Fn(&Connection) -> store::Result<T>) -> Result<T, Failure> {
        Ok(self.service.daemon.store.browse(query)?)
    }

    /// Whether the token would still be accepted.
    pub fn is_still_allowed(&self) -> bool {
        let Some(secret) = &self.secret else { return true };
        matches!(self.service.access.grant(secret, crate::route::Timestamp::now()), Ok(Some(_)))
    }
}

fn invalid(name: &str, why: impl Display) -> Failure {
    Failure::bad_request(format!("the parameter `{name}`: {why}"))
}
