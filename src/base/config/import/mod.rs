//! Other monitors' configuration, in ours. Each importer keeps what its tool would have done with
//! a route, and notes what it cannot keep.

mod artemis;
mod as_defender;
mod bgpalerter;

use std::path::Path;

use anyhow::{Context, bail, ensure};
use serde_json::{Map, Value};

use super::Config;
use super::draft::Draft;
use crate::route::{Asn, Prefix, PrefixRange};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Tool {
    /// ARTEMIS's config.yaml
    Artemis,
    /// BGPalerter's prefixes.yml
    Bgpalerter,
    /// AS-Defender's as-defender.json
    AsDefender,
}

#[derive(Debug)]
pub struct Imported {
    pub toml: String,
    /// What was not carried over, or needs a decision. The TOML has them as comments too.
    pub notes: Vec<String>,
}

#[derive(Default)]
struct Import {
    draft: Draft,
    notes: Vec<String>,
    ases_listed: u64,
}

pub fn import(tool: Tool, text: &str) -> anyhow::Result<Imported> {
    let mut import = Import::default();
    let name = match tool {
        Tool::Artemis => artemis::read(&yaml(text)?, &mut import).map(|()| "ARTEMIS"),
        Tool::Bgpalerter => bgpalerter::read(&yaml(text)?, &mut import).map(|()| "BGPalerter"),
        Tool::AsDefender => {
            let document = serde_json::from_str(text).context("it is not JSON")?;
            as_defender::read(&document, &mut import).map(|()| "AS-Defender")
        }
    }?;
    let Import { mut draft, notes, .. } = import;
    ensure!(!draft.clients.is_empty(), "it protects no prefix");
    draft.heading.push(format!("Imported from {name}."));
    draft.heading.extend(notes.iter().map(|note| format!("Review: {note}")));
    let toml = draft.to_string();
    Config::parse(&toml, Path::new("the result")).context("it gives no valid configuration")?;
    Ok(Imported { toml, notes })
}

fn yaml(text: &str) -> anyhow::Result<Value> {
    /// Generated files are large, and name one anchor from thousands of rules.
    const MOST: usize = 10_000_000;
    let options = serde_saphyr::options! {
        with_snippet: false,
        budget: serde_saphyr::budget! {
            max_events: MOST,
            max_nodes: MOST,
            max_aliases: MOST,
            max_anchors: MOST,
            max_recorded_anchor_events: MOST,
            enforce_alias_anchor_ratio: false,
        },
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: MOST },
    };
    serde_saphyr::from_str_with_options(text, options)
        .context("it is not valid YAML, or beyond our limits")
}

/// Everything in nested lists, or the one value that stands for a list.
fn flatten(value: Option<&Value>) -> Vec<&Value> {
    match value {
        None | Some(Value::Null) => Vec::new(),
        Some(Value::Array(items)) => items.iter().flat_map(|item| flatten(Some(item))).collect(),
        Some(single) => vec![single],
    }
}

/// As [`flatten`], as text. One string may list several, with commas.
fn words(value: Option<&Value>) -> anyhow::Result<Vec<String>> {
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

fn asns(value: Option<&Value>) -> anyhow::Result<Vec<Asn>> {
    words(value)?.iter().map(|word| Ok(word.parse()?)).collect()
}

fn flag(value: Option<&Value>) -> anyhow::Result<bool> {
    let Some(value) = value else { return Ok(false) };
    match value.to_string().to_lowercase().trim_matches(['"', ',', ' ']) {
        "true" | "yes" | "1" => Ok(true),
        "false" | "no" | "0" | "null" | "" => Ok(false),
        _ => bail!("{value} is neither true nor false, neither 1 nor 0"),
    }
}

impl Import {
    fn note(&mut self, note: impl Into<String>) {
        self.notes.push(crate::text::printable(&note.into()).into_owned());
    }

    fn note_unknown_keys(&mut self, place: &str, map: &Map<String, Value>, known: &[&str]) {
        for key in map.keys().filter(|key| !known.contains(&key.as_str())) {
            self.note(format!("{place}`{key}` is not carried over."));
        }
    }

    /// The other tools pass over host bits, and take a bare address for a host route.
    fn range(&mut self, text: &str) -> anyhow::Result<PrefixRange> {
        let (written, operator) = text.split_at(text.find('^').unwrap_or(text.len()));
        let host = written.trim().parse::<std::net::IpAddr>().map(Prefix::from);
        let prefix = host.or_else(|_| Prefix::parse_masking(written))?;
        if written.parse() != Ok(prefix) {
            self.note(format!("{written} is taken to mean {prefix}."));
        }
        Ok(format!("{prefix}{operator}").parse()?)
    }
}

#[cfg(test)]
mod tests;
