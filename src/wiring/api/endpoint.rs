//! One row of the table of routes.

use super::exchange::{Outcome, Parameter, Request};
use crate::access::Action;
use crate::config;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Anybody. It must show nothing about clients or the network.
    Public,
    /// Needs the action. The handler keeps to the grant's clients.
    Scoped(Action),
    /// Needs the action, granted over all clients.
    Global(Action),
}

impl Access {
    pub fn is_open_to_anybody(self, settings: &config::Api) -> bool {
        match self {
            Access::Public => true,
            Access::Scoped(action) | Access::Global(action) => {
                action == Action::View && settings.allows_anonymous_reading()
            }
        }
    }
}

pub struct Endpoint {
    pub method: &'static str,
    /// `{name}` matches one segment.
    pub path: &'static str,
    pub access: Access,
    /// Runs on a thread that may block.
    pub handler: fn(&Request) -> Outcome,
    pub summary: &'static str,
    /// Any other is refused.
    pub query: &'static [Parameter],
    /// A schema of `schemas.json`.
    pub body: Option<&'static str>,
    /// A schema of `schemas.json`, or a media type.
    pub returns: &'static str,
}

impl Endpoint {
    pub const fn get(
        path: &'static str,
        access: Access,
        handler: fn(&Request) -> Outcome,
        returns: &'static str,
        summary: &'static str,
    ) -> Endpoint {
        Endpoint { method: "GET", path, access, handler, summary, query: &[], body: None, returns }
    }

    /// The gate writes each call to the audit log.
    pub const fn post(
        path: &'static str,
        access: Access,
        handler: fn(&Request) -> Outcome,
        returns: &'static str,
        summary: &'static str,
    ) -> Endpoint {
        Endpoint { method: "POST", ..Endpoint::get(path, access, handler, returns, summary) }
    }

    pub const fn query(self, query: &'static [Parameter]) -> Endpoint {
        Endpoint { query, ..self }
    }

    pub const fn body(self, schema: &'static str) -> Endpoint {
        Endpoint { body: Some(schema), ..self }
    }

    pub fn placeholders(&self) -> impl Iterator<Item = &'static str> {
        self.path.split('/').filter_map(placeholder)
    }

    /// The values of the placeholders, if the path is this endpoint's.
    pub fn capture(&self, path: &str) -> Option<Vec<(String, String)>> {
        let (mut given, mut captured) = (path.split('/'), Vec::new());
        for expected in self.path.split('/') {
            let segment = given.next()?;
            match placeholder(expected) {
                Some(name) if !segment.is_empty() => {
                    let value = percent_encoding::percent_decode_str(segment).decode_utf8().ok()?;
                    captured.push((name.into(), value.into()));
                }
                _ if segment == expected => {}
                _ => return None,
            }
        }
        given.next().is_none().then_some(captured)
    }
}

fn placeholder(segment: &str) -> Option<&str> {
    segment.strip_prefix('{')?.strip_suffix('}')
}
