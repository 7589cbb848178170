//! The speaker's neighbours and routes.

use std::net::IpAddr;

use warp::http::StatusCode;

use crate::access::Action::View;
use crate::api::endpoint::Access::Global;
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{Failure, Outcome, Request, items, json};
use crate::daemon::wait_for;
use crate::route::Prefix;
use crate::speaker::Speaker;

#[rustfmt::skip]
pub const ENDPOINTS: &[Endpoint] = &[
    Endpoint::get("/api/v1/neighbors", Global(View), neighbors, "Neighbors", "BGP sessions, and why each last fell"),
    Endpoint::get("/api/v1/routes", Global(View), routes, "Destination", "BGP routes, and why the best one won")
        .query(&[("prefix", "Required. A prefix or an address; the longest match that has routes is shown")]),
];

fn speaker(request: &Request) -> Option<&Speaker> {
    request.service.daemon.edges.routing.speaker.as_ref()
}

fn unavailable(error: anyhow::Error) -> Failure {
    Failure::new(StatusCode::SERVICE_UNAVAILABLE, error)
}

fn neighbors(request: &Request) -> Outcome {
    let status = speaker(request).map(|speaker| wait_for(speaker.status())).transpose();
    items(&status.map_err(unavailable)?.unwrap_or_default().neighbors)
}

fn routes(request: &Request) -> Outcome {
    let prefix: Prefix = match request.required::<IpAddr>("prefix") {
        Ok(address) => address.into(),
        Err(_) => request.required("prefix")?,
    };
    let absent = |message| Failure::new(StatusCode::NOT_FOUND, message);
    let speaker =
        speaker(request).ok_or_else(|| absent("there is no [speaker], and so no route".into()))?;
    let found = wait_for(speaker.routes(prefix)).map_err(unavailable)?;
    json(
        &found.ok_or_else(|| {
            absent(format!("no neighbor has given us a route that covers {prefix}"))
        })?,
    )
}
