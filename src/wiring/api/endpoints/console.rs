//! The console's files, which are built into the binary.

use crate::api::endpoint::Access::Public;
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{Failure, Outcome, Request, json, typed};

#[rustfmt::skip]
pub const ENDPOINTS: &[Endpoint] = &[
    Endpoint::get("/", Public, page, "text/html", "The console, which holds no data itself"),
    Endpoint::get("/console/{file}", Public, file, "*/*", "The console's scripts and styles"),
    Endpoint::get("/api/v1/access", Public, access, "Access", "Whether reading needs a token"),
];

macro_rules! files {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("../console/", $name)))),*] };
}

const FILES: &[(&str, &str)] = &files![
    "api.js",
    "clients.js",
    "console.css",
    "dom.js",
    "graph.js",
    "history.js",
    "icon.svg",
    "incident.js",
    "lookup.js",
    "main.js",
    "neighbors.js",
    "overview.js",
    "parts.js",
    "plan.js",
    "plot.js",
    "readiness.js",
    "sign-in.js",
];

fn page(_: &Request) -> Outcome {
    typed("text/html; charset=utf-8", include_str!("../console/index.html"))
}

fn file(request: &Request) -> Outcome {
    let found = FILES.iter().find(|&&(name, _)| Some(name) == request.text("file"));
    let &(name, text) = found.ok_or(Failure::not_found("file"))?;
    match name.rsplit('.').next() {
        Some("css") => typed("text/css; charset=utf-8", text),
        Some("svg") => typed("image/svg+xml", text),
        _ => typed("text/javascript; charset=utf-8", text),
    }
}

fn access(request: &Request) -> Outcome {
    json(&serde_json::json!({"anonymous": request.service.settings.allows_anonymous_reading()}))
}
