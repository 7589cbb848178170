//! The body of an `http` receiver, with placeholders such as `{{text}}`.
//!
//! A JSON template is parsed first and filled afterwards, so no value can change its structure.

use anyhow::{Context, anyhow, bail, ensure};
use serde_json::Value;

use crate::text::{list, percent_encode, shorten, shorten_pieces};

#[derive(Debug, Clone, PartialEq)]
pub enum Template {
    Json(Value),
    Form(String),
    Markup(String),
    Text(String),
}

/// Gives the value of a placeholder, which is empty if the alert has none.
type Values<'a> = &'a dyn Fn(&str) -> String;

impl Template {
    pub const PLACEHOLDERS: [&str; 22] = [
        "text",
        "title",
        "details",
        "summary",
        "reach",
        "response",
        "shared_with",
        "as_path",
        "when",
        "url",
        "severity",
        "event",
        "standing",
        "name",
        "client",
        "prefix",
        "kind",
        "key",
        "id",
        "time",
        "since",
        "chat_id",
    ];

    /// Errors do not quote the template, which may hold a token.
    pub fn parse(text: &str, content_type: &str) -> anyhow::Result<Template> {
        let media_type = content_type.split(';').next().unwrap_or_default().trim().to_lowercase();
        let template = if media_type.ends_with("json") {
            let hint =
                "a {{placeholder}} stands inside quotes, and other formats need `content_type`";
            let json = serde_json::from_str(text);
            Template::Json(
                json.map_err(|error| anyhow!("the template is not JSON: {error}; {hint}"))?,
            )
        } else if media_type == "application/x-www-form-urlencoded" {
            Template::Form(text.trim().into())
        } else if media_type.ends_with("xml") || media_type.ends_with("html") {
            Template::Markup(text.into())
        } else {
            Template::Text(text.into())
        };
        template.render(&|_| "x".into())?;
        Ok(template)
    }

    pub fn render(&self, values: Values) -> anyhow::Result<String> {
        let mut tally = Tally::default();
        match self {
            Template::Json(json) => Ok(fill_json(json, values, &mut tally)?.to_string()),
            Template::Form(text) => fill(text, values, percent_encode, &mut tally),
            Template::Markup(text) => fill(text, values, escape_markup, &mut tally),
            Template::Text(text) => fill(text, values, str::to_owned, &mut tally),
        }
    }
}

/// The placeholders that have been met.
#[derive(Default)]
struct Tally {
    all: usize,
    filled: usize,
}

/// Leaves out a list's item whose placeholders are all empty, such as a button without a link.
fn fill_json(json: &Value, values: Values, tally: &mut Tally) -> anyhow::Result<Value> {
    Ok(match json {
        Value::String(text) => fill(text, values, str::to_owned, tally)?.into(),
        Value::Object(fields) => {
            let mut filled = serde_json::Map::new();
            for (name, value) in fields {
                let name = fill(name, values, str::to_owned, tally)?;
                filled.insert(name, fill_json(value, values, tally)?);
            }
            filled.into()
        }
        Value::Array(items) => {
            let mut kept = Vec::new();
            for item in items {
                let mut own = Tally::default();
                let item = fill_json(item, values, &mut own)?;
                if own.all == 0 || own.filled > 0 {
                    kept.push(item);
                }
                tally.all += own.all;
                tally.filled += own.filled;
            }
            kept.into()
        }
        other => other.clone(),
    })
}

fn fill(
    mut text: &str,
    values: Values,
    escape: fn(&str) -> String,
    tally: &mut Tally,
) -> anyhow::Result<String> {
    let mut filled = String::new();
    while let Some((before, rest)) = text.split_once("{{") {
        let (placeholder, rest) = rest.split_once("}}").context("a `{{` has no `}}`")?;
        let value = evaluate(placeholder, values)?;
        tally.all += 1;
        tally.filled += usize::from(!value.is_empty());
        filled += before;
        filled += &escape(&value);
        text = rest;
    }
    Ok(filled + text)
}

/// `name`, or with filters: `name|markdown|2000`.
fn evaluate(placeholder: &str, values: Values) -> anyhow::Result<String> {
    let mut parts = placeholder.split('|').map(str::trim);
    let name = parts.next().unwrap_or_default();
    ensure!(
        Template::PLACEHOLDERS.contains(&name),
        "there is no placeholder {:?}; choose from {}",
        shorten(name, 20),
        list(Template::PLACEHOLDERS)
    );
    // One piece for each character, so that a length cuts no escape.
    let mut pieces = Vec::from_iter(values(name).chars().map(String::from));
    for filter in parts {
        match (filter, filter.parse::<usize>()) {
            ("markdown", _) => pieces.iter_mut().for_each(|it| *it = escape_markdown(it)),
            ("html", _) => pieces.iter_mut().for_each(|it| *it = escape_markup(it)),
            (_, Ok(limit)) => shorten_pieces(&mut pieces, limit),
            _ => bail!("the filters of a placeholder are `markdown`, `html` and a length"),
        }
    }
    Ok(pieces.concat())
}

fn escape_markdown(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        if "\\`*_~|[]()<>#".contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped
}

fn escape_markup(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    text.replace('"', "&quot;").replace('\'', "&#39;")
}
