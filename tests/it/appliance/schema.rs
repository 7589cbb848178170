//! Holds the API's answers against its own OpenAPI document.

use serde_json::{Map, Value, json};

pub struct Operation {
    pub method: String,
    pub path: String,
    pub description: Value,
}

pub fn operations(document: &Value) -> Vec<Operation> {
    let mut all = Vec::new();
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, description) in methods.as_object().unwrap() {
            let (method, description) = (method.to_uppercase(), description.clone());
            all.push(Operation { method, path: path.clone(), description });
        }
    }
    all
}

impl Operation {
    /// With each placeholder and required parameter filled in.
    pub fn url(&self, value_of: impl Fn(&str) -> String) -> String {
        let (mut path, mut query) = (self.path.clone(), Vec::new());
        for parameter in self.description["parameters"].as_array().unwrap() {
            let name = parameter["name"].as_str().unwrap();
            if parameter["in"] == "path" {
                path = path.replace(&format!("{{{name}}}"), &value_of(name));
            } else if parameter["required"] == true {
                query.push(format!("{name}={}", value_of(name)));
            }
        }
        if query.is_empty() { path } else { format!("{path}?{}", query.join("&")) }
    }

    pub fn is_stream(&self) -> bool {
        self.description["responses"]["200"]["content"].get("text/event-stream").is_some()
    }

    pub fn schema(&self) -> Option<&Value> {
        self.description["responses"]["200"]["content"]["application/json"].get("schema")
    }
}

/// Stricter than JSON Schema: a field that is not described is a fault.
pub fn check(value: &Value, schema: &Value, document: &Value) -> Result<(), String> {
    if let Some(reference) = schema["$ref"].as_str() {
        return check(value, document.pointer(&reference[1..]).unwrap(), document);
    }
    for (keyword, max_matches) in [("anyOf", usize::MAX), ("oneOf", 1)] {
        let Some(choices) = schema[keyword].as_array() else { continue };
        let faults: Vec<_> =
            choices.iter().filter_map(|one| check(value, one, document).err()).collect();
        return match choices.len() - faults.len() {
            0 => Err(faults.join(", or ")),
            matches if matches > max_matches => Err(format!("{value} is several of {schema}")),
            _ => Ok(()),
        };
    }
    let is_listed = schema["enum"].as_array().is_none_or(|all| all.contains(value));
    let is_the_constant = schema.get("const").is_none_or(|constant| constant == value);
    if !(has_type(value, &schema["type"]) && is_listed && is_the_constant) {
        return Err(format!("{value} is not {schema}"));
    }
    match value {
        Value::Array(items) => check_items(items, schema, document),
        Value::Object(fields) => check_fields(fields, schema, document),
        _ => Ok(()),
    }
}

fn has_type(value: &Value, expected: &Value) -> bool {
    if let Some(choices) = expected.as_array() {
        return choices.iter().any(|one| has_type(value, one));
    }
    match expected.as_str() {
        Some("null") => value.is_null(),
        Some("boolean") => value.is_boolean(),
        Some("integer") => value.is_u64() || value.is_i64(),
        Some("number") => value.is_number(),
        Some("string") => value.is_string(),
        Some("array") => value.is_array(),
        Some("object") => value.is_object(),
        _ => false,
    }
}

fn check_items(items: &[Value], schema: &Value, document: &Value) -> Result<(), String> {
    for (index, item) in items.iter().enumerate() {
        let described = schema["prefixItems"].get(index).or(schema.get("items"));
        check(item, described.ok_or(format!("item {index} is not described"))?, document)?;
    }
    Ok(())
}

fn check_fields(
    fields: &Map<String, Value>,
    schema: &Value,
    document: &Value,
) -> Result<(), String> {
    for name in schema["required"].as_array().into_iter().flatten() {
        if !fields.contains_key(name.as_str().unwrap()) {
            return Err(format!("{name} is missing"));
        }
    }
    // A map has one schema for all its values.
    let any_value = schema.get("additionalProperties").filter(|schema| schema.is_object());
    for (name, field) in fields {
        let described = schema["properties"].get(name).or(any_value);
        let described = described.ok_or(format!("{name} is not described"))?;
        check(field, described, document).map_err(|fault| format!("{name}: {fault}"))?;
    }
    Ok(())
}

#[test]
fn the_checker_finds_each_kind_of_fault() {
    let schema = json!({
        "type": "object",
        "required": ["a"],
        "properties": {
            "a": {"oneOf": [{"type": "string", "const": "x"}, {"type": "integer"}, {"type": "number"}]},
            "map": {"type": "object", "additionalProperties": {"type": "integer"}},
            "pair": {"type": "array", "prefixItems": [{"type": "string"}]},
        },
    });
    let good = json!({"a": "x", "map": {"k": 1}, "pair": ["p"]});
    assert_eq!(check(&good, &schema, &schema), Ok(()));
    for bad in [
        json!({}),
        json!({"a": "y"}),
        json!({"a": 1}),
        json!({"a": "x", "b": 1}),
        json!({"a": "x", "map": {"k": "v"}}),
        json!({"a": "x", "pair": [1]}),
        json!({"a": "x", "pair": ["p", "q"]}),
    ] {
        assert!(check(&bad, &schema, &schema).is_err(), "{bad}");
    }
}
