//! The OpenAPI document, made from the table of routes and the types that its rows name.

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{Schema, SchemaGenerator};
use serde_json::{Value, json};

use super::endpoint::{Access, Endpoint};
use super::exchange::ErrorBody;
use super::handler::Content;
use crate::config;

/// Describes one server: whether reading needs a token depends on its `settings`.
pub fn document(
    endpoints: impl Iterator<Item = &'static Endpoint>,
    settings: &config::Api,
) -> Value {
    let mut generators = Generators::new();
    let mut paths = json!({});
    for endpoint in endpoints {
        let is_open = endpoint.access.is_open_to_anybody(settings);
        let method = endpoint.method.to_lowercase();
        paths[endpoint.path][method] = operation(endpoint, is_open, &mut generators);
    }
    let mut schemas = generators.bodies.take_definitions(true);
    schemas.extend(generators.answers.take_definitions(true));
    json!({
        "openapi": "3.1.0",
        "info": {"title": "routeward", "version": env!("CARGO_PKG_VERSION")},
        "paths": paths,
        "security": [{"token": []}],
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": schemas,
        },
    })
}

/// Answers are described as they are serialised, and bodies as they are deserialised. For example,
/// an answer always has its nullable fields, while a body may leave them out.
pub struct Generators {
    pub answers: SchemaGenerator,
    pub bodies: SchemaGenerator,
}

impl Generators {
    pub fn new() -> Generators {
        let settings = SchemaSettings::draft2020_12()
            .with(|settings| settings.definitions_path = "/components/schemas".into())
            .with_transform(RecursiveTransform(merge_string_variants));
        Generators {
            answers: settings.clone().for_serialize().into_generator(),
            bodies: settings.for_deserialize().into_generator(),
        }
    }
}

/// schemars makes a `oneOf` of an enum whose variants have doc comments. Client generators need a
/// plain `enum`, so the comments move into the description.
fn merge_string_variants(schema: &mut Schema) {
    let Some(Value::Array(variants)) = schema.get("oneOf") else { return };
    if variants.iter().any(|variant| variant["type"] != "string") {
        return;
    }
    let mut names = Vec::new();
    let mut description =
        schema.get("description").and_then(Value::as_str).unwrap_or_default().to_owned();
    for variant in variants {
        names.extend(variant["enum"].as_array().into_iter().flatten().cloned());
        let Some(name) = variant["const"].as_str() else { continue };
        names.push(name.into());
        if let Some(meaning) = variant["description"].as_str() {
            description += &format!("\n- `{name}`: {meaning}");
        }
    }
    schema.remove("oneOf");
    schema.insert("type".into(), "string".into());
    schema.insert("enum".into(), names.into());
    schema.insert("description".into(), description.trim().into());
}

fn content(content: Content) -> Value {
    match content {
        Content::Json(schema) => json!({"application/json": {"schema": schema}}),
        Content::MediaType(media_type) => json!({media_type: {}}),
    }
}

fn operation(endpoint: &Endpoint, is_open: bool, generators: &mut Generators) -> Value {
    let answer = endpoint.handler.answer(&mut generators.answers);
    let error = Content::Json(generators.answers.subschema_for::<ErrorBody>());
    let text = json!({"type": "string"});
    let in_path = (endpoint.placeholders())
        .map(|name| json!({"name": name, "in": "path", "required": true, "schema": text}));
    let in_query = endpoint.query.iter().map(|&(name, meaning)| {
        let is_required = meaning.starts_with("Required");
        json!({"name": name, "in": "query", "description": meaning, "required": is_required, "schema": text})
    });
    let mut operation = json!({
        "operationId": endpoint.id,
        "summary": endpoint.summary,
        "description": match endpoint.access {
            Access::Public => "Needs no token.".into(),
            Access::Scoped(action) => format!("Needs `{action}`, and keeps to the token's clients."),
            Access::Global(action) => format!("Needs `{action}` over all clients."),
        },
        "security": if is_open { json!([]) } else { json!([{"token": []}]) },
        "parameters": Value::from_iter(in_path.chain(in_query)),
        "responses": {
            "200": {"description": "Success", "content": content(answer)},
            "default": {"description": "Failure", "content": content(error)},
        },
    });
    if let Some(body) = endpoint.handler.body(&mut generators.bodies) {
        operation["requestBody"] = json!({"content": content(body)});
    }
    operation
}
