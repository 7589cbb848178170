//! BGPalerter's `prefixes.yml`. It becomes one client for each group and set of origins.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, ensure};
use serde_json::{Map, Value};

use super::conversion::Conversion;
use super::values::{asns, flag, words};
use crate::config::draft::{DraftClient, name_of};
use crate::config::{AsFilter, Rule};
use crate::route::{Asn, Prefix, PrefixRange};
use crate::text::count;

// The monitors' names in BGPalerter's own config.yml.
const HIJACKS: &str = "basic-hijack-detection";
const NEW_PREFIXES: &str = "prefix-detection";
const WITHDRAWALS: &str = "withdrawal-detection";

struct Entry {
    prefix: Prefix,
    origins: Vec<Asn>,
    group: String,
    ignores_more_specifics: bool,
    checks_origin: bool,
    checks_length: bool,
    checks_visibility: bool,
}

/// The ASes of `monitorASns`, each with its upstreams.
type Monitored = BTreeMap<Asn, AsFilter>;

pub(super) fn read(document: &Value, conversion: &mut Conversion) -> anyhow::Result<()> {
    const WRONG_FILE: &str = "expected a map from prefixes to settings, as in prefixes.yml";
    let document = document.as_object().context(WRONG_FILE)?;
    ensure!(!document.contains_key("connectors"), "this is config.yml; give prefixes.yml");
    let monitored = read_options(document.get("options"), conversion).context("`options`")?;
    let mut entries = Vec::new();
    for (prefix, keys) in document.iter().filter(|(key, _)| *key != "options") {
        let keys = keys.as_object().context(WRONG_FILE);
        let entry = keys.and_then(|keys| read_entry(prefix, keys, conversion));
        entries.push(entry.with_context(|| crate::text::printable(prefix).into_owned())?);
    }

    let listed: BTreeSet<Prefix> = entries.iter().map(|entry| entry.prefix).collect();
    let mut clients: BTreeMap<_, Vec<&Entry>> = BTreeMap::new();
    for entry in &entries {
        clients
            .entry((&entry.group, &entry.origins, entry.checks_visibility))
            .or_default()
            .push(entry);
    }
    let mut unwatched: BTreeSet<Asn> = monitored.keys().copied().collect();
    for ((group, origins, checks_visibility), entries) in clients {
        let origins =
            if origins.is_empty() { AsFilter::Any } else { origins.iter().copied().collect() };
        let client = conversion.draft.add_client(format!("{group} {}", name_of(&origins)).trim());
        entries.iter().for_each(|entry| add_rules(client, entry, &monitored, &listed));
        client.settings.extend(["min_vantage_points = 3".into(), "trust_rpki = true".into()]);
        if !checks_visibility {
            client.settings.push("visibility_threshold = 0".into());
        }
        let main = client.main_rule().map_or(Vec::new(), |rule| rule.origins.listed().into());
        if !main.is_empty() && main.iter().all(|asn| monitored.contains_key(asn)) {
            client.settings.push("warn_unlisted = true".into());
            unwatched.retain(|asn| !main.contains(asn));
        }
    }

    for asn in unwatched {
        conversion.note(format!(
            "{asn} has no prefix of its own here, so its new prefixes go unreported."
        ));
    }
    let blind = entries.iter().filter(|entry| entry.ignores_more_specifics).count();
    if blind > 0 {
        conversion.note(format!(
            "`ignoreMorespecifics` leaves the more-specifics of {} unwatched, whoever announces \
             them. To catch a hijack there, replace the rules with `origins = \"any\"` by a range.",
            count(blind, "prefix")
        ));
    }
    conversion.note(
        "config.yml is not read: add an [rpki] source, without which no foreign origin is \
         forgiven, and say where notifications go.",
    );
    conversion.draft.add_public_feeds(&[]);
    Ok(())
}

fn read_options(options: Option<&Value>, conversion: &mut Conversion) -> anyhow::Result<Monitored> {
    let Some(options) = options.and_then(Value::as_object) else { return Ok(Monitored::new()) };
    // `generate` only records how the file was made.
    conversion.note_unknown_keys("the option ", options, &["monitorASns", "generate"]);
    let mut monitored = Monitored::new();
    for (asn, keys) in options.get("monitorASns").and_then(Value::as_object).into_iter().flatten() {
        let asn: Asn = asn.parse()?;
        let upstreams = keys.get("upstreams").map(|listed| asns(Some(listed))).transpose()?;
        monitored.insert(asn, upstreams.map_or(AsFilter::Any, AsFilter::from_iter));
        if let Some(keys) = keys.as_object() {
            conversion.note_unknown_keys(&format!("{asn}: "), keys, &["upstreams", "group"]);
        }
    }
    Ok(monitored)
}

fn read_entry(
    text: &str,
    keys: &Map<String, Value>,
    conversion: &mut Conversion,
) -> anyhow::Result<Entry> {
    let prefix = conversion.range(text)?.prefix();
    let is_ignored = flag(keys.get("ignore"))?;
    let origins = AsFilter::from_iter(asns(keys.get("asn"))?).listed().to_vec();
    ensure!(is_ignored || !origins.is_empty(), "it has no `asn`");
    let (included, excluded) =
        (words(keys.get("includeMonitors"))?, words(keys.get("excludeMonitors"))?);
    let runs = |monitor: &str| {
        let is_in = |names: &[String]| names.iter().any(|name| name == monitor);
        !is_ignored && (included.is_empty() || is_in(&included)) && !is_in(&excluded)
    };
    for monitor in included.iter().chain(&excluded) {
        if ![HIJACKS, NEW_PREFIXES, WITHDRAWALS].contains(&monitor.as_str()) {
            conversion.note(format!(
                "{prefix}: the choice of the monitor {monitor} is not carried over."
            ));
        }
    }
    if let Some(description) = keys.get("description").filter(|value| !value.is_null()) {
        let text = description.as_str().map_or_else(|| description.to_string(), str::to_owned);
        conversion.draft.remarks.insert(prefix, text);
    }
    let known = [
        "asn",
        "description",
        "group",
        "ignore",
        "ignoreMorespecifics",
        "includeMonitors",
        "excludeMonitors",
    ];
    conversion.note_unknown_keys(&format!("{prefix}: "), keys, &known);
    if runs(WITHDRAWALS) && !runs(HIJACKS) {
        conversion.notes.push(format!(
            "{prefix}: any origin is allowed for it, so its visibility is not watched. To watch \
             that, make it a client of its own with origins = \"any\"."
        ));
    }
    let mut groups = words(keys.get("group"))?;
    groups.retain(|group| group != "default");
    Ok(Entry {
        prefix,
        origins,
        group: groups.join(" "),
        ignores_more_specifics: flag(keys.get("ignoreMorespecifics"))? && !is_ignored,
        checks_origin: runs(HIJACKS),
        checks_length: runs(NEW_PREFIXES),
        checks_visibility: runs(WITHDRAWALS) || is_ignored,
    })
}

fn add_rules(
    client: &mut DraftClient,
    entry: &Entry,
    monitored: &Monitored,
    listed: &BTreeSet<Prefix>,
) {
    let and_parts = |it: Prefix| PrefixRange::new(it, it.length(), it.family().max_length());
    let anything = |ranges| Rule::new(ranges, AsFilter::Any, AsFilter::Any);
    let own =
        and_parts(entry.prefix).filter(|_| !entry.checks_length).unwrap_or(entry.prefix.into());
    if entry.checks_origin {
        let upstreams = |asn: &Asn| monitored.get(asn).unwrap_or(&AsFilter::Any);
        for asn in &entry.origins {
            let alike = entry.origins.iter().filter(|other| upstreams(other) == upstreams(asn));
            client.add_rule(Rule::new(vec![own], alike.copied().collect(), upstreams(asn).clone()));
        }
    } else {
        client.add_rule(anything(vec![own]));
    }
    // By halves, so that the prefix itself keeps its own rule alone.
    let halves = entry.prefix.halves().into_iter().flatten().filter(|half| !listed.contains(half));
    let halves: Vec<PrefixRange> = halves.filter_map(and_parts).collect();
    if entry.ignores_more_specifics && !halves.is_empty() {
        client.add_rule(anything(halves));
    }
}
