//! `[[client]]`: whose prefixes we protect, and which routes to them are right.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::de::value::{SeqAccessDeserializer, StrDeserializer};
use serde::{Deserialize, Deserializer, Serialize, de};

use super::problem::at;
use super::{Announce, AsFilter, Exception, Problems, Rule, duration};
use crate::route::{Asn, Family, Prefix, PrefixRange};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Client {
    pub name: String,
    #[serde(default = "AsFilter::nobody")]
    pub origins: AsFilter,
    #[serde(default = "AsFilter::any")]
    pub neighbors: AsFilter,
    /// Whether `neighbors` is complete, so that any other neighbour pages at once.
    #[serde(default)]
    pub strict_neighbors: bool,
    #[serde(default)]
    pub prefixes: Vec<PrefixRange>,
    #[serde(default)]
    pub unannounced: Vec<Prefix>,
    /// Further ways to be right: a delegated prefix, a scrubbing provider.
    #[serde(default, rename = "rule")]
    pub rules: Vec<Rule>,
    /// How many vantage points must carry a route at once for it to be an incident.
    #[serde(default = "one")]
    pub min_vantage_points: usize,
    #[serde(default = "duration::seconds::<300>", deserialize_with = "duration::required")]
    pub hold_down: Duration,
    /// Whether `prefixes` are meant for the neighbours alone, so that passing them on is a leak.
    #[serde(default)]
    pub no_export: bool,
    /// Whether any origin that a ROA authorises is right.
    #[serde(default)]
    pub trust_rpki: bool,
    /// Whether to warn when one of `origins` originates a prefix that no client lists.
    #[serde(default)]
    pub warn_unlisted: bool,
    /// How many vantage points must withdraw a prefix for a warning; 0 for none.
    #[serde(default = "default_visibility_threshold")]
    pub visibility_threshold: usize,
    #[serde(default, rename = "exception")]
    pub exceptions: Vec<Exception>,

    #[serde(default)]
    pub next_hops: Vec<IpAddr>,
    /// Whether we run BFD with the next hops.
    #[serde(default)]
    pub bfd: bool,
    /// Addresses within its prefixes that always answer, to be probed end to end.
    #[serde(default)]
    pub canaries: Vec<IpAddr>,
    #[serde(default)]
    pub mitigation: Mitigation,
    #[serde(default)]
    pub approval: Approval,
    #[serde(default = "default_probe_after", deserialize_with = "duration::or_never")]
    pub probe_after: Option<Duration>,
    #[serde(default = "duration::seconds::<60>", deserialize_with = "duration::required")]
    pub drain: Duration,
    #[serde(default = "duration::seconds::<600>", deserialize_with = "duration::required")]
    pub echo_grace: Duration,
    #[serde(default)]
    pub announce: Box<Announce>,
    /// Whether `unannounced` space is redirected and announced too.
    #[serde(default)]
    pub mitigate_squats: bool,
    /// Whether `auto` also acts on what rests on inference: `unexpected`, `leak`, depth 2 and more.
    #[serde(default)]
    pub mitigate_inferred: bool,
    /// Other ASes that mitigate for this client.
    #[serde(default)]
    pub defenders: Vec<Asn>,
    /// Whether the other members of the mesh are asked for help.
    #[serde(default)]
    pub ask_partners: AskPartners,

    /// What was given to the API. `None` if a file defines the client.
    #[serde(skip)]
    pub definition: Option<Arc<serde_json::Value>>,
    /// Whether nothing may ever be announced or redirected for it, not even by hand.
    #[serde(skip)]
    pub is_watch_only: bool,
}

fn one() -> usize {
    1
}

fn default_visibility_threshold() -> usize {
    10
}

fn default_probe_after() -> Option<Duration> {
    Some(Duration::from_secs(1800))
}

impl Client {
    /// The prefixes that may be announced, under any of the client's rules.
    pub fn ranges(&self) -> impl Iterator<Item = PrefixRange> {
        self.prefixes.iter().chain(self.rules.iter().flat_map(|rule| &rule.prefixes)).copied()
    }

    /// Every configured prefix, announced or not.
    pub fn owned(&self) -> impl Iterator<Item = Prefix> {
        self.ranges().map(PrefixRange::prefix).chain(self.unannounced.iter().copied())
    }

    /// The ASes whose every prefix must be listed.
    pub fn watched_origins(&self) -> impl Iterator<Item = Asn> {
        self.origins.listed().iter().copied().filter(|_| self.warn_unlisted)
    }

    /// Whether any of its rules allows this neighbour.
    pub fn lists_neighbor(&self, asn: Asn) -> bool {
        self.neighbors.allows(asn)
            || self.rules.iter().any(|it| it.neighbors.listed().contains(&asn))
    }

    pub fn vouches_for(&self, [one, other]: [Asn; 2]) -> bool {
        let mut links = self.exceptions.iter().filter_map(|exception| exception.link);
        links.any(|link| link == [one, other] || link == [other, one])
    }

    pub fn excuses(&self, leaker: Asn) -> bool {
        self.exceptions.iter().any(|exception| exception.leaker == Some(leaker))
    }

    pub fn next_hop(&self, family: Family) -> Option<IpAddr> {
        self.next_hops.iter().copied().find(|&address| Family::of(address) == family)
    }
}

#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Alert,
    Filter,
    Redirect,
    Announce,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// One mode, or a list that adds `"filter"` to another: `["announce", "filter"]`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Mitigation {
    pub mode: Mode,
    /// Whether the offending route is filtered, alone or in addition.
    pub filter: bool,
}

impl<'de> Deserialize<'de> for Mitigation {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct OneOrList;
        impl<'de> de::Visitor<'de> for OneOrList {
            type Value = Vec<Mode>;
            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a mode, such as \"announce\", or [\"announce\", \"filter\"]")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<Mode>, E> {
                Mode::deserialize(StrDeserializer::new(text)).map(|mode| vec![mode])
            }
            fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Vec<Mode>, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(list))
            }
        }
        let mut modes = input.deserialize_any(OneOrList)?;
        modes.sort();
        match modes[..] {
            [mode] => Ok(Mitigation { mode, filter: mode == Mode::Filter }),
            [Mode::Filter, mode] => Ok(Mitigation { mode, filter: true }),
            _ => Err(de::Error::custom(
                "give one mode, or \"filter\" together with \"redirect\" or \"announce\"",
            )),
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "ApprovalPolicy")]
pub enum Approval {
    #[default]
    Manual,
    Auto,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AskPartners {
    #[default]
    Never,
    Manual,
    Auto,
}

const MAX_NAME_CHARS: usize = 128;
const MAX_CANARIES: usize = 64;

/// Hands each rule and exception that names a client to that client.
pub(super) fn reassign(clients: &mut [Client], problems: &mut Problems) {
    for from in 0..clients.len() {
        let holder = &mut clients[from];
        let is_foreign = |name: &Option<String>| name.as_ref().is_some_and(|it| *it != holder.name);
        let rules = Vec::from_iter(holder.rules.extract_if(.., |it| is_foreign(&it.client)));
        let exceptions = holder.exceptions.extract_if(.., |it| is_foreign(&it.client));
        let exceptions = Vec::from_iter(exceptions);
        let mut find = |clients: &[Client], table: &'static str, name: Option<String>| {
            let name = name.unwrap_or_default();
            let found = clients.iter().position(|client| client.name == name);
            if found.is_none() {
                let message =
                    format!("this {table} is for {name:?}, but no such client is defined here");
                problems.error(at!["client", from, table], message);
            }
            found
        };
        for mut rule in rules {
            if let Some(to) = find(clients, "rule", rule.client.take()) {
                clients[to].rules.push(rule);
            }
        }
        for mut exception in exceptions {
            if let Some(to) = find(clients, "exception", exception.client.take()) {
                clients[to].exceptions.push(exception);
            }
        }
    }
}

pub(super) fn validate(clients: &[Client], problems: &mut Problems) {
    let announced: HashSet<Prefix> =
        clients.iter().flat_map(Client::ranges).map(PrefixRange::prefix).collect();
    let mut names = HashMap::new();
    for (index, client) in clients.iter().enumerate() {
        let name = &client.name;
        if let Some(earlier) = names.insert(name, index) {
            problems.error(
                at!["client", index, "name"],
                format!("two clients are named {name:?}; for further rules use [[client.rule]]"),
            );
            problems.error(at!["client", earlier, "name"], format!("the other {name:?} is here"));
        }
        for (n, prefix) in client.unannounced.iter().enumerate() {
            if announced.contains(prefix) {
                problems.error(
                    at!["client", index, "unannounced", n],
                    format!("{prefix} is listed under `prefixes` too; keep one of the two"),
                );
            }
        }
        validate_client(index, client, problems);
    }
}

fn validate_client(index: usize, client: &Client, problems: &mut Problems) {
    let mut error = |key: &'static str, message: &str| {
        problems.error(at!["client", index, key], format!("client {:?}: {message}", client.name));
    };
    let name = &client.name;
    if name.trim().is_empty()
        || name.chars().count() > MAX_NAME_CHARS
        || crate::text::printable(name) != *name
    {
        error("name", &format!("a name needs 1 to {MAX_NAME_CHARS} printable characters"));
    }
    if client.owned().next().is_none() {
        error("prefixes", "nothing to protect; list `prefixes` or `unannounced`");
    }
    if !client.prefixes.is_empty() && client.origins == AsFilter::nobody() {
        error("origins", "say who may announce the prefixes: `origins = [64500]`, or \"any\"");
    }
    if client.min_vantage_points == 0 {
        error("min_vantage_points", "`min_vantage_points` must be at least 1");
    }
    if client.warn_unlisted && client.origins.listed().is_empty() {
        error("warn_unlisted", "`warn_unlisted` needs a list of `origins`");
    }
    for family in Family::ALL {
        if client.next_hops.iter().filter(|&&hop| Family::of(hop) == family).count() > 1 {
            error("next_hops", &format!("give only one {family} next hop"));
        }
    }
    if client.canaries.len() > MAX_CANARIES {
        error("canaries", &format!("give at most {MAX_CANARIES} canaries"));
    }
    for &canary in client.canaries.iter().take(MAX_CANARIES) {
        if !client.owned().any(|prefix| prefix.contains(canary)) {
            error("canaries", &format!("the canary {canary} is not within the client's prefixes"));
        }
    }
    for (n, rule) in client.rules.iter().enumerate() {
        if let Some(fault) = rule.fault() {
            problems.error(at!["client", index, "rule", n], fault);
        }
    }
    for (n, exception) in client.exceptions.iter().enumerate() {
        if let Some(fault) = exception.fault() {
            problems.error(at!["client", index, "exception", n], fault);
        }
    }
}
