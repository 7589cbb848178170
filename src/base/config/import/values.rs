//! Values as the other tools accept them, which is loosely.

use anyhow::bail;
use serde_json::Value;

use crate::route::Asn;

/// Everything in nested lists, or the one value that stands for a list.
pub fn flatten(value: Option<&Value>) -> Vec<&Value> {
    match value {
        None | Some(Value::Null) => Vec::new(),
        Some(Value::Array(items)) => items.iter().flat_map(|item| flatten(Some(item))).collect(),
        Some(single) => vec![single],
    }
}

/// As [`flatten`], as text. One string may list several, with commas.
pub fn words(value: Option<&Value>) -> anyhow::Result<Vec<String>> {
    let mut words = Vec::new();
    for item in flatten(value) {
        match item {
            Value::String(text) => words.extend(text.split(',').map(|it| it.trim().to_owned())),
            Value::Number(number) if !number.is_f64() => words.push(number.to_string()),
            other => bail!("expected text or a whole number, not {other}"),
        }
    }
    words.retain(|word| !word.is_empty());
    Ok(words)
}

pub fn asns(value: Option<&Value>) -> anyhow::Result<Vec<Asn>> {
    words(value)?.iter().map(|word| Ok(word.parse()?)).collect()
}

pub fn flag(value: Option<&Value>) -> anyhow::Result<bool> {
    let Some(value) = value else { return Ok(false) };
    match value.to_string().to_lowercase().trim_matches(['"', ',', ' ']) {
        "true" | "yes" | "1" => Ok(true),
        "false" | "no" | "0" | "null" | "" => Ok(false),
        _ => bail!("{value} is neither true nor false, neither 1 nor 0"),
    }
}
