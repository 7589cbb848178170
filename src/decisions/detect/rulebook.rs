//! The clients' rules, indexed by prefix.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use foldhash::HashMap;

use crate::config::{AsFilter, Client, Config};
use crate::route::{AsPath, Asn, Prefix, PrefixMap, PrefixRange};
use crate::text::id_from;

/// One configured prefix, and who may announce it.
#[derive(Debug, Clone, Copy)]
pub struct Rule<'a> {
    pub client: &'a Client,
    pub prefix: Prefix,
    /// `None` for space that must never appear.
    pub range: Option<PrefixRange>,
    pub origins: &'a AsFilter,
    pub neighbors: &'a AsFilter,
    pub via: &'a [Vec<Asn>],
    pub no_export: bool,
    /// False for a `[[client.rule]]` that allows any origin: that space gets no inference
    /// and no warnings.
    pub is_examined: bool,
}

impl Rule<'_> {
    /// Whether the rule's range matches `prefix`. Space that must never appear matches nothing.
    pub(super) fn allows_length_of(&self, prefix: Prefix) -> bool {
        self.range.is_some_and(|range| range.matches(prefix))
    }

    /// Whether it names the AS: as an origin, as a neighbour or in `via`.
    pub(super) fn lists(&self, asn: Asn) -> bool {
        [self.origins, self.neighbors].iter().any(|it| it.listed().contains(&asn))
            || self.via.iter().any(|hops| hops.contains(&asn))
    }
}

impl fmt::Display for Rule<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Some(range) = self.range else {
            return write!(f, "{} must never appear", self.prefix);
        };
        write!(f, "{range} from {}", self.origins)?;
        if *self.neighbors != AsFilter::Any {
            write!(f, " through {}", self.neighbors)?;
        }
        for (n, hops) in self.via.iter().enumerate() {
            let joint = if n == 0 { "via" } else { "or" };
            write!(f, " {joint} {}", hops.iter().copied().collect::<AsPath>())?;
        }
        f.write_str(if self.no_export { ", no-export" } else { "" })
    }
}

/// Where in the configuration a prefix stands.
#[derive(Debug, Clone, Copy)]
enum Place {
    Prefixes,
    Unannounced,
    Rule(u32),
}

#[derive(Debug)]
struct Entry {
    range: PrefixRange,
    client: u32,
    place: Place,
}

#[derive(Debug)]
pub struct Rulebook {
    config: Arc<Config>,
    /// Sorted by prefix, and within one prefix in the file's order.
    entries: Vec<Entry>,
    /// Where each prefix's entries begin.
    first_entry: PrefixMap<u32>,
    client_by_name: HashMap<String, usize>,
    /// For each origin, the clients that list it and have `warn_unlisted`.
    clients_by_origin: HashMap<Asn, Vec<u32>>,
    /// Empty without a cluster.
    fingerprint: String,
}

/// A hash of what the nodes of a cluster must have in common, whatever the order in their files.
fn fingerprint(config: &Config) -> String {
    let hashes = config.clients.iter().map(|client| {
        let space = BTreeSet::from_iter(client.ranges().map(|range| range.to_string()));
        let unannounced = BTreeSet::from_iter(&client.unannounced);
        let ases = [&client.origins, &client.neighbors].map(|it| BTreeSet::from_iter(it.listed()));
        id_from(&serde_json::json!([client.name, space, unannounced, ases]).to_string())
    });
    id_from(&String::from_iter(BTreeSet::from_iter(hashes)))
}

static NOBODY: AsFilter = AsFilter::Only(Vec::new());

impl Rulebook {
    pub fn new(config: Arc<Config>) -> Rulebook {
        let mut entries = Vec::new();
        for (client, settings) in (0..).zip(&config.clients) {
            let entry = |place| move |range| Entry { range, client, place };
            entries.extend(settings.prefixes.iter().copied().map(entry(Place::Prefixes)));
            let unannounced = settings.unannounced.iter().copied().map(PrefixRange::from);
            entries.extend(unannounced.map(entry(Place::Unannounced)));
            for (index, rule) in (0..).zip(&settings.rules) {
                entries.extend(rule.prefixes.iter().copied().map(entry(Place::Rule(index))));
            }
        }
        entries.sort_by_key(|entry| entry.range.prefix());
        let mut first_entry = PrefixMap::default();
        let mut start = 0;
        for group in entries.chunk_by(|a, b| a.range.prefix() == b.range.prefix()) {
            first_entry.insert(group[0].range.prefix(), start);
            start += group.len() as u32;
        }
        let mut client_by_name = HashMap::default();
        let mut clients_by_origin: HashMap<Asn, Vec<u32>> = HashMap::default();
        for (index, client) in config.clients.iter().enumerate() {
            client_by_name.insert(client.name.clone(), index);
            for origin in client.watched_origins() {
                clients_by_origin.entry(origin).or_default().push(index as u32);
            }
        }
        let fingerprint = config.cluster.as_ref().map(|_| fingerprint(&config)).unwrap_or_default();
        Rulebook { config, entries, first_entry, client_by_name, clients_by_origin, fingerprint }
    }

    pub fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.config
    }

    pub fn client(&self, name: &str) -> Option<&Client> {
        self.client_by_name.get(name).map(|&index| &self.config.clients[index])
    }

    /// The configured prefixes that `outer` covers, itself included.
    pub fn configured_within(&self, outer: Prefix) -> impl Iterator<Item = Prefix> {
        self.first_entry.within(outer).map(|(prefix, _)| prefix)
    }

    pub fn prefix_count(&self) -> usize {
        self.first_entry.len()
    }

    pub fn is_configured(&self, prefix: Prefix) -> bool {
        self.first_entry.get(prefix).is_some()
    }

    /// The longest configured prefix that covers `prefix`.
    pub fn longest_configured(&self, prefix: Prefix) -> Option<Prefix> {
        self.first_entry.longest_match(prefix).map(|(configured, _)| configured)
    }

    /// All the rules, sorted by prefix.
    pub(super) fn rules(&self) -> impl Iterator<Item = Rule<'_>> {
        self.entries.iter().map(|entry| self.rule(entry))
    }

    /// The rules of the longest configured prefix that covers `prefix`.
    pub fn rules_for(&self, prefix: Prefix) -> impl Iterator<Item = Rule<'_>> {
        let found = self.first_entry.longest_match(prefix);
        found.into_iter().flat_map(move |(configured, &first)| {
            let entries = self.entries[first as usize..].iter();
            let of_prefix = entries.take_while(move |entry| entry.range.prefix() == configured);
            of_prefix.map(|entry| self.rule(entry))
        })
    }

    /// The rules that would list `prefix` for the clients that have this origin and `warn_unlisted`.
    pub(super) fn missing_rules(
        &self,
        prefix: Prefix,
        origin: Asn,
    ) -> impl Iterator<Item = Rule<'_>> {
        let clients = self.clients_by_origin.get(&origin).into_iter().flatten();
        clients.map(move |&client| {
            self.rule(&Entry { range: prefix.into(), client, place: Place::Prefixes })
        })
    }

    fn rule(&self, entry: &Entry) -> Rule<'_> {
        let client = &self.config.clients[entry.client as usize];
        let own = Rule {
            client,
            prefix: entry.range.prefix(),
            range: Some(entry.range),
            origins: &client.origins,
            neighbors: &client.neighbors,
            via: &[],
            no_export: client.no_export,
            is_examined: true,
        };
        match entry.place {
            Place::Prefixes => own,
            // "Any origin" would leave a squatter unnamed.
            Place::Unannounced if client.origins == AsFilter::Any => {
                Rule { range: None, origins: &NOBODY, ..own }
            }
            Place::Unannounced => Rule { range: None, ..own },
            Place::Rule(index) => {
                let rule = &client.rules[index as usize];
                Rule {
                    origins: &rule.origins,
                    neighbors: &rule.neighbors,
                    via: &rule.via,
                    no_export: rule.no_export,
                    is_examined: rule.origins != AsFilter::Any,
                    ..own
                }
            }
        }
    }
}
