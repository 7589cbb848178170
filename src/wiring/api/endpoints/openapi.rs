//! The OpenAPI document, made from the table of routes.

use serde_json::{Map, Value, json};

use crate::api::endpoint::{Access, Endpoint};
use crate::api::exchange::{Outcome, Request, json};

pub const ENDPOINTS: &[Endpoint] = &[Endpoint::get(
    "/api/v1/openapi.json",
    Access::Public,
    document,
    "application/json",
    "This document",
)];

/// Describes this very server: whether reading needs a token depends on where it listens.
fn document(request: &Request) -> Outcome {
    let mut paths = json!({});
    for endpoint in super::all() {
        let is_open = endpoint.access.is_open_to_anybody(&request.service.settings);
        paths[endpoint.path][endpoint.method.to_lowercase()] = operation(endpoint, is_open);
    }
    json(&json!({
        "openapi": "3.1.0",
        "info": {"title": "routeward", "version": env!("CARGO_PKG_VERSION")},
        "paths": paths,
        "security": [{"token": []}],
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": schemas(),
        },
    }))
}

fn schemas() -> Map<String, Value> {
    let parse = |text| serde_json::from_str::<Map<_, _>>(text).expect("a tested, embedded file");
    super::SCHEMAS.iter().flat_map(|text| parse(text)).collect()
}

fn content(schema_or_media_type: &str) -> Value {
    match schema_or_media_type {
        media_type if media_type.contains('/') => json!({media_type: {}}),
        name => {
            json!({"application/json": {"schema": {"$ref": format!("#/components/schemas/{name}")}}})
        }
    }
}

fn operation(endpoint: &Endpoint, is_open: bool) -> Value {
    let text = json!({"type": "string"});
    let in_path = (endpoint.placeholders())
        .map(|name| json!({"name": name, "in": "path", "required": true, "schema": text}));
    let in_query = endpoint.query.iter().map(|&(name, meaning)| {
        let is_required = meaning.starts_with("Required");
        json!({"name": name, "in": "query", "description": meaning, "required": is_required, "schema": text})
    });
    let mut operation = json!({
        "summary": endpoint.summary,
        "description": match endpoint.access {
            Access::Public => "Needs no token.".into(),
            Access::Scoped(action) => format!("Needs `{action}`, and keeps to the token's clients."),
            Access::Global(action) => format!("Needs `{action}` over all clients."),
        },
        "security": if is_open { json!([]) } else { json!([{"token": []}]) },
        "parameters": Value::from_iter(in_path.chain(in_query)),
        "responses": {
            "200": {"description": "Success", "content": content(endpoint.returns)},
            "default": {"description": "Failure", "content": content("Error")},
        },
    });
    if let Some(schema) = endpoint.body {
        operation["requestBody"] = json!({"content": content(schema)});
    }
    operation
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::endpoints;

    #[test]
    fn every_schema_that_is_named_exists() {
        let schemas = schemas();
        let operations =
            Value::from_iter(endpoints::all().map(|endpoint| operation(endpoint, false)));
        let text = json!([operations, schemas]).to_string();
        for reference in text.split("#/components/schemas/").skip(1) {
            let name = reference.split('"').next().unwrap();
            assert!(schemas.contains_key(name), "{name}");
        }
    }

    #[test]
    fn nothing_changes_without_a_token_and_no_route_hides_another() {
        for (index, endpoint) in endpoints::all().enumerate() {
            if endpoint.method != "GET" {
                let (Access::Scoped(action) | Access::Global(action)) = endpoint.access else {
                    panic!("{} is public", endpoint.path);
                };
                assert_ne!(action, crate::access::Action::View, "{}", endpoint.path);
            }
            let first = endpoints::all().position(|other| {
                other.method == endpoint.method && other.capture(endpoint.path).is_some()
            });
            assert_eq!(first, Some(index), "{}", endpoint.path);
        }
    }
}
