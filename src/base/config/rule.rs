//! `[[client.rule]]` and `[[client.exception]]`: further ways for a route to be right.
//! Both display as TOML. TOML gives such a table to the `[[client]]` above it, so one that is printed
//! for pasting names its client.

use std::fmt;

use serde::Deserialize;

use super::AsFilter;
use crate::route::{Asn, PrefixRange};
use crate::text::list;

/// It inherits nothing from the client, so it reads on its own.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    /// Whose it is, wherever it stands.
    pub client: Option<String>,
    pub prefixes: Vec<PrefixRange>,
    pub origins: AsFilter,
    #[serde(default = "AsFilter::any")]
    pub neighbors: AsFilter,
    /// If there are any, the hops before the origin must be one of these, written as in a path.
    #[serde(default)]
    pub via: Vec<Vec<Asn>>,
    #[serde(default)]
    pub no_export: bool,
}

/// Overrules inference, for all of a client's prefixes.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Exception {
    /// Whose it is, wherever it stands.
    pub client: Option<String>,
    /// These two really are neighbours.
    pub link: Option<[Asn; 2]>,
    /// This AS may pass the routes to its providers and peers.
    pub leaker: Option<Asn>,
}

impl Exception {
    pub(super) fn fault(&self) -> Option<&'static str> {
        let is_ambiguous = self.link.is_some() == self.leaker.is_some();
        is_ambiguous.then_some("an exception has either `link = [AS, AS]` or `leaker = AS`")
    }
}

fn numbers(asns: &[Asn]) -> String {
    format!("[{}]", list(asns.iter().map(|asn| asn.0)))
}

impl AsFilter {
    pub fn to_toml(&self) -> String {
        match self {
            AsFilter::Any => "\"any\"".into(),
            AsFilter::Only(listed) => numbers(listed),
        }
    }
}

/// An array of strings, one a line if there are several. `comment` gives what follows an item.
pub(super) fn string_array<T: fmt::Display>(
    items: &[T],
    comment: impl Fn(&T) -> Option<String>,
) -> String {
    let after = |item| comment(item).map(|text| format!("  {text}")).unwrap_or_default();
    match items {
        [only] => format!("[\"{only}\"]{}", after(only)),
        _ => {
            let lines = items.iter().map(|item| format!("    \"{item}\",{}\n", after(item)));
            format!("[\n{}]", lines.collect::<String>())
        }
    }
}

impl Rule {
    pub fn new(prefixes: Vec<PrefixRange>, origins: AsFilter, neighbors: AsFilter) -> Rule {
        Rule { client: None, prefixes, origins, neighbors, via: Vec::new(), no_export: false }
    }

    pub(super) fn fault(&self) -> Option<&'static str> {
        let has_prepends = |hops: &[Asn]| hops.array_windows().any(|[a, b]| a == b);
        if self.prefixes.is_empty() || self.origins == AsFilter::nobody() {
            Some("a rule needs at least one of `prefixes` and one of `origins`")
        } else if self.via.iter().any(|hops| hops.is_empty() || has_prepends(hops)) {
            Some("each entry of `via` lists ASes as a path does, without prepends")
        } else {
            None
        }
    }

    /// The keys without the table's header. All but `via` are a client's too.
    pub(super) fn write_keys(
        &self,
        f: &mut impl fmt::Write,
        comment: impl Fn(&PrefixRange) -> Option<String>,
    ) -> fmt::Result {
        writeln!(f, "prefixes = {}", string_array(&self.prefixes, comment))?;
        writeln!(f, "origins = {}", self.origins.to_toml())?;
        if self.neighbors != AsFilter::Any {
            writeln!(f, "neighbors = {}", self.neighbors.to_toml())?;
        }
        if !self.via.is_empty() {
            writeln!(f, "via = [{}]", list(self.via.iter().map(|hops| numbers(hops))))?;
        }
        if self.no_export {
            writeln!(f, "no_export = true")?;
        }
        Ok(())
    }
}

fn write_header(f: &mut fmt::Formatter, table: &str, client: Option<&str>) -> fmt::Result {
    writeln!(f, "[[client.{table}]]")?;
    // A name has no control characters, and the rest of JSON's escapes are TOML's too.
    client.iter().try_for_each(|&name| writeln!(f, "client = {}", serde_json::Value::from(name)))
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write_header(f, "rule", self.client.as_deref())?;
        self.write_keys(f, |_| None)
    }
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write_header(f, "exception", self.client.as_deref())?;
        self.link.iter().try_for_each(|link| writeln!(f, "link = {}", numbers(link)))?;
        self.leaker.iter().try_for_each(|leaker| writeln!(f, "leaker = {}", leaker.0))
    }
}
