//! The RPKI's sources.

use crate::access::Action::View;
use crate::api::endpoint::Access::Global;
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{Outcome, Request, items};

#[rustfmt::skip]
pub const ENDPOINTS: &[Endpoint] = &[
    Endpoint::get("/api/v1/rpki", Global(View), sources, "RpkiSources", "How the RPKI sources are doing"),
];

fn sources(request: &Request) -> Outcome {
    items(&request.service.daemon.edges.rpki.statuses())
}
