//! Turns the errors of the TOML parser and of serde into a message with file, line and fix.

use std::path::Path;

use serde::de::DeserializeOwned;
use toml::de::DeTable;

use super::problem::line_at;
use super::suggestion::{UnknownName, unknown_name};
use crate::text::printable;

/// How serde ends a message, and what that means to a person.
const PLAIN_TYPES: [(&str, &str); 7] = [
    ("expected u8", "a whole number up to 255"),
    ("expected u16", "a whole number up to 65535"),
    ("expected u32", "a whole number"),
    ("expected u64", "a whole number"),
    ("expected usize", "a whole number"),
    ("expected f64", "a number"),
    ("expected a boolean", "true or false"),
];

/// Parses a TOML file that is not the configuration, with errors of the same kind.
pub fn parse_other_file<T: DeserializeOwned>(text: &str, file: &Path) -> anyhow::Result<T> {
    toml::from_str(text).map_err(|error| describe(&error, text, file, |it| it.explain_in_place()))
}

pub(super) fn from_toml(error: &toml::de::Error, text: &str, file: &Path) -> anyhow::Error {
    describe(error, text, file, |it| it.explain())
}

pub(super) fn from_included(error: &toml::de::Error, text: &str, file: &Path) -> anyhow::Error {
    describe(error, text, file, |it| it.explain_in_included())
}

fn describe(
    error: &toml::de::Error,
    text: &str,
    file: &Path,
    explain: fn(UnknownName) -> String,
) -> anyhow::Error {
    let mut offset = error.span().map_or(0, |span| span.start);
    let mut message = error.message().trim().replace("missing field", "missing key");
    if let Some(unknown @ UnknownName { name, .. }) = unknown_name(error.message()) {
        message = explain(unknown);
        // In a table with a `type`, serde can only point at the table's header.
        offset += key_offset(&text[text.floor_char_boundary(offset)..], name).unwrap_or(0);
    }
    message = without_text(&message);
    for (rust, plain) in PLAIN_TYPES {
        if let Some(start) = message.strip_suffix(rust) {
            message = format!("{start}expected {plain}, without quotes");
        }
    }
    let (number, line) = line_at(text, offset);
    let hint = match DeTable::parse(text) {
        Ok(_) => shape_hint(&message, line),
        Err(_) => syntax_hint(&message, line),
    };
    if let Some(hint) = hint {
        message = format!("{message}; {hint}");
    }
    // The line itself is not quoted: it may hold a password, and the API relays this message.
    anyhow::anyhow!("{}:{number}: {}", file.display(), printable(&message))
}

/// Where `key = …` stands in the table that `text` starts with.
fn key_offset(text: &str, key: &str) -> Option<usize> {
    let mut lines = text.split_inclusive('\n');
    let mut offset = lines.next().filter(|header| header.starts_with("[["))?.len();
    for line in lines.take_while(|line| !line.starts_with('[')) {
        if line.split('=').next().is_some_and(|name| name.trim() == key) {
            return Some(offset);
        }
        offset += line.len();
    }
    None
}

/// Serde quotes text that stands where something else belongs. It may be a URL with its password.
fn without_text(message: &str) -> String {
    let quoted = message.strip_prefix("invalid type: string \"");
    match quoted.and_then(|rest| rest.rsplit_once("\", expected ")) {
        Some((_, expected)) => format!("invalid type: text, expected {expected}"),
        None => message.into(),
    }
}

/// For TOML that is valid, but has a value or a section of the wrong form.
fn shape_hint(message: &str, line: &str) -> Option<&'static str> {
    if message == "invalid socket address syntax" {
        return Some("write an IP address and a port, as \"127.0.0.1:8179\" or \"[::1]:8179\"");
    }
    let (line, wants_list) = (line.trim_start(), message.ends_with("expected a sequence"));
    let wants_table = message.starts_with("invalid type: map") && !wants_list;
    match (line.starts_with("[["), line.starts_with('[')) {
        (true, _) if wants_table => Some("there is only one such section, so write [NAME]"),
        (_, true) if wants_list => Some("there may be several such sections, so write [[NAME]]"),
        _ if wants_list => Some("put brackets around it, even around one value"),
        _ => None,
    }
}

fn syntax_hint(message: &str, line: &str) -> Option<&'static str> {
    if message == "duplicate key" {
        Some("this key or section stands above too; merge the two")
    } else if line.starts_with("```") {
        Some("remove the lines of backticks, which are Markdown's")
    } else if line.contains(['“', '”', '‘', '’']) {
        Some("replace the curly quotes with straight ones")
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii() || c == '\u{200B}') {
        Some("the line holds a no-break or invisible space; retype it")
    } else if line.contains('=') && !line.contains(['"', '\'']) && !message.starts_with("unclosed")
    {
        Some("anything but a plain number needs quotes, as in \"AS64500\" or \"203.0.113.0/24\"")
    } else {
        None
    }
}
