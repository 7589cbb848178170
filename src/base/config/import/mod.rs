//! Other monitors' configuration, in ours. Each importer keeps what its tool would have done with
//! a route, and notes what it cannot keep.

mod artemis;
mod as_defender;
mod bgpalerter;
mod conversion;
mod values;

use std::path::Path;

use anyhow::{Context, ensure};
use serde_json::Value;

use super::Config;
use conversion::Conversion;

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

pub fn import(tool: Tool, text: &str) -> anyhow::Result<Imported> {
    let mut conversion = Conversion::default();
    let name = match tool {
        Tool::Artemis => artemis::read(&yaml(text)?, &mut conversion).map(|()| "ARTEMIS"),
        Tool::Bgpalerter => bgpalerter::read(&yaml(text)?, &mut conversion).map(|()| "BGPalerter"),
        Tool::AsDefender => {
            let document = serde_json::from_str(text).context("it is not JSON")?;
            as_defender::read(&document, &mut conversion).map(|()| "AS-Defender")
        }
    }?;
    let Conversion { mut draft, notes, .. } = conversion;
    ensure!(!draft.clients.is_empty(), "it protects no prefix");
    draft.heading.push(format!("Imported from {name}."));
    draft.heading.extend(notes.iter().map(|note| format!("Review: {note}")));
    let toml = draft.to_string();
    Config::parse(&toml, Path::new("the result")).context("it gives no valid configuration")?;
    Ok(Imported { toml, notes })
}

fn yaml(text: &str) -> anyhow::Result<Value> {
    /// Generated files are large, and name one anchor from thousands of rules.
    const MAX_ITEMS: usize = 10_000_000;
    let options = serde_saphyr::options! {
        with_snippet: false,
        budget: serde_saphyr::budget! {
            max_events: MAX_ITEMS,
            max_nodes: MAX_ITEMS,
            max_aliases: MAX_ITEMS,
            max_anchors: MAX_ITEMS,
            max_recorded_anchor_events: MAX_ITEMS,
            enforce_alias_anchor_ratio: false,
        },
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: MAX_ITEMS },
    };
    serde_saphyr::from_str_with_options(text, options)
        .context("it is not valid YAML, or beyond our limits")
}

#[cfg(test)]
mod tests;
