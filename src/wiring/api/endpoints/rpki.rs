//! The RPKI's sources.

use schemars::JsonSchema;
use serde::Serialize;

use crate::access::Action::View;
use crate::api::endpoint::Access::Global;
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{Outcome, Request, single_page};
use crate::api::handler::Json;
use crate::rpki::SourceStatus;
use crate::store::Page;

#[rustfmt::skip]
pub const ENDPOINTS: &[Endpoint] = &[
    Endpoint::get("listRpkiSources", "/api/v1/rpki", Global(View),
        &Json::<RpkiSources>(sources),
        "How the RPKI sources are doing"),
];

#[derive(Serialize, JsonSchema)]
struct RpkiSources(Page<SourceStatus>);

fn sources(request: &Request) -> Outcome<RpkiSources> {
    Ok(RpkiSources(single_page(request.service.daemon.edges.rpki.statuses())))
}
