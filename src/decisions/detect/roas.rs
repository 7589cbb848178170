//! Warnings about the clients' ROAs: one has changed, has vanished, or is about to expire.

use std::collections::{BTreeSet, HashMap};

use super::incident::Incident;
use super::rulebook::{Rule, Rulebook};
use super::tracker::Tracker;
use super::verdict::{Cause, Offence};
use crate::config::Client;
use crate::route::{Asn, Prefix};
use crate::rpki::{Table, Vrp};
use crate::text::list;

const MAX_NAMED: usize = 10;
/// Prefixes of one client that may lose a ROA at once, and each get a warning.
const MAX_LOSSES: usize = 10;

/// `before` is the table that `table` follows from, if there is one.
pub(super) fn review(
    tracker: &mut Tracker,
    rulebook: &Rulebook,
    table: &Table,
    before: Option<&Table>,
) {
    let owned: BTreeSet<Prefix> =
        rulebook.config().clients.iter().flat_map(Client::owned).collect();
    let rules = || {
        owned.iter().filter_map(|&prefix| rulebook.rules_for(prefix).find(|rule| rule.is_examined))
    };
    let mut losses: HashMap<&str, BTreeSet<Prefix>> = HashMap::new();
    for rule in rules() {
        let watch = Watch { tracker, rulebook, rule, table, alike: 0 };
        if before.is_some_and(|before| !watch.roas(before).is_subset(&watch.roas(table))) {
            losses.entry(&rule.client.name).or_default().insert(rule.prefix);
        }
    }
    for rule in rules() {
        // A lost publication point is one event, and the client's first prefix speaks for all.
        let many = losses.get(rule.client.name.as_str());
        let many = many.filter(|lost| lost.len() > MAX_LOSSES && lost.contains(&rule.prefix));
        let before = before.filter(|_| many.is_none_or(|lost| lost.first() == Some(&rule.prefix)));
        let alike = many.map_or(0, |lost| lost.len() - 1);
        Watch { tracker, rulebook, rule, table, alike }.review(before);
    }
}

struct Watch<'a> {
    tracker: &'a mut Tracker,
    rulebook: &'a Rulebook,
    rule: Rule<'a>,
    table: &'a Table,
    /// The client's other prefixes that lost a ROA with this one, and get no warning of their own.
    alike: usize,
}

impl Watch<'_> {
    /// Those that cover the prefix, or a part of it that has no rules of its own.
    fn roas(&self, table: &Table) -> BTreeSet<Vrp> {
        let prefix = self.rule.prefix;
        let is_ours = |vrp: &Vrp| self.rulebook.rules_for(vrp.prefix).all(|it| it.prefix == prefix);
        table.covering(prefix).chain(table.within(prefix).filter(is_ours)).collect()
    }

    fn is_allowed(&self, origin: Asn) -> bool {
        let mut rules = self.rulebook.rules_for(self.rule.prefix);
        rules.any(|rule| rule.range.is_some() && rule.origins.allows(origin))
    }

    fn review(&mut self, before: Option<&Table>) {
        let roas = self.roas(self.table);
        let own: Vec<Vrp> = roas.iter().copied().filter(|vrp| self.is_allowed(vrp.asn)).collect();
        if !own.is_empty() {
            self.tracker.clear_warning((self.rule.prefix, Offence::rpki(Cause::RoaVanished)));
        }
        if let Some(before) = before {
            self.compare(&self.roas(before), &roas, own.is_empty());
        }
        self.check_expiry(&own);
    }

    fn compare(&mut self, before: &BTreeSet<Vrp>, now: &BTreeSet<Vrp>, has_none_of_its_own: bool) {
        let named = |verb: &str, vrps: Vec<&Vrp>| {
            let more = if vrps.len() > MAX_NAMED { ", and more" } else { "" };
            (!vrps.is_empty())
                .then(|| format!("{verb}: {}{more}.", list(vrps.iter().take(MAX_NAMED))))
        };
        let (removed, added) = (before.difference(now), now.difference(before));
        // A new ROA that agrees with the configuration is good news.
        let is_foreign = |vrp: &Vrp| vrp.asn != Asn(0) && !self.is_allowed(vrp.asn);
        let (cause, happened) = match removed.clone().any(|vrp| self.is_allowed(vrp.asn)) {
            true if has_none_of_its_own => (Cause::RoaVanished, "has vanished"),
            _ if removed.clone().next().is_some() || added.clone().any(is_foreign) => {
                (Cause::RoaChanged, "has changed")
            }
            _ => return,
        };
        let reasons = [
            named("Removed", removed.collect()),
            named("Added", added.collect()),
            (self.alike > 0).then(|| {
                format!("{} more of the client's prefixes lost a ROA at the same time.", self.alike)
            }),
        ];
        self.warn(cause, happened, reasons.into_iter().flatten().collect());
    }

    /// Measured from when the validator ran, or a source that stops would make every ROA expire.
    fn check_expiry(&mut self, own: &[Vrp]) {
        let (Some(built), Some(settings)) = (self.table.built, &self.rulebook.config().rpki) else {
            return;
        };
        let expiries = own.iter().filter_map(|&vrp| Some((self.table.expiry(vrp)?, vrp)));
        match expiries
            .filter(|(time, _)| (built..built + settings.expiry_warning).contains(time))
            .min()
        {
            Some((time, vrp)) => {
                let reason =
                    format!("The ROA for {vrp}, or its chain, expires at {}.", time.readable());
                self.warn(Cause::RoaExpiring, "is about to expire", vec![reason]);
            }
            None => {
                self.tracker.clear_warning((self.rule.prefix, Offence::rpki(Cause::RoaExpiring)))
            }
        }
    }

    fn warn(&mut self, cause: Cause, happened: &str, reasons: Vec<String>) {
        let Rule { client, prefix, .. } = self.rule;
        let summary = format!("A ROA for {}'s {prefix} {happened}.", client.name);
        let (offence, now) = (Offence::rpki(cause), self.tracker.now);
        let mut warning = Incident::warning(&self.rule, offence, (summary, reasons), now);
        warning.validate_own_route(&self.rule, Some(self.table));
        self.tracker.raise_warning(warning, client.hold_down);
    }
}
