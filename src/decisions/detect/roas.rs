//! Finds what to warn of in the clients' ROAs: one has changed, has vanished, or is about to expire.

use std::collections::{BTreeMap, BTreeSet};

use super::rulebook::{Rule, Rulebook};
use super::touched::Touched;
use super::verdict::Cause;
use crate::route::{Asn, Prefix, Timestamp};
use crate::rpki::{Table, Vrp};
use crate::text::list;

const MAX_NAMED_VRPS: usize = 10;
/// If more of a client's prefixes lose a ROA at once, they share one warning.
const MAX_SEPARATE_LOSSES: usize = 10;

/// A warning about a configured prefix, before it is an incident.
#[derive(Debug)]
pub(super) struct RoaWarning {
    pub prefix: Prefix,
    pub cause: Cause,
    pub reasons: Vec<String>,
}

/// The first to expire among the ROAs that a configured prefix relies on.
#[derive(Debug, Clone, Copy)]
pub(super) struct Expiry {
    pub prefix: Prefix,
    time: Timestamp,
    vrp: Vrp,
}

impl Expiry {
    pub fn warning(self) -> RoaWarning {
        let Expiry { prefix, time, vrp } = self;
        let reason = format!("The ROA for {vrp}, or its chain, expires at {}.", time.readable());
        RoaWarning { prefix, cause: Cause::RoaExpiring, reasons: vec![reason] }
    }
}

/// A configured prefix whose ROAs we look after.
#[derive(Clone, Copy)]
pub(super) struct WatchedPrefix<'a> {
    rulebook: &'a Rulebook,
    pub rule: Rule<'a>,
}

impl<'a> WatchedPrefix<'a> {
    pub fn find(rulebook: &'a Rulebook, prefix: Prefix) -> Option<WatchedPrefix<'a>> {
        let mut rules = rulebook.rules_for(prefix);
        let rule = rules.find(|rule| rule.prefix == prefix && rule.is_examined)?;
        Some(WatchedPrefix { rulebook, rule })
    }

    /// Whether any of its ROAs is for an origin that the rules allow.
    pub fn has_own_roa(self, table: &Table) -> bool {
        self.roas(table).any(|vrp| self.allows(vrp.asn))
    }

    /// Those that cover the prefix, or a part of it that has no rules of its own.
    fn roas(self, table: &Table) -> impl Iterator<Item = Vrp> {
        let prefix = self.rule.prefix;
        let is_for_a_part = move |vrp: &Vrp| {
            vrp.prefix != prefix && self.rulebook.longest_configured(vrp.prefix) == Some(prefix)
        };
        table.covering(prefix).chain(table.within(prefix).filter(is_for_a_part))
    }

    fn allows(self, origin: Asn) -> bool {
        let mut rules = self.rulebook.rules_for(self.rule.prefix);
        rules.any(|rule| rule.range.is_some() && rule.origins.allows(origin))
    }

    /// The warning that the change calls for, and whether a ROA was removed.
    fn compare(self, before: &Table, after: &Table) -> Option<(RoaWarning, bool)> {
        let old: BTreeSet<Vrp> = self.roas(before).collect();
        let new: BTreeSet<Vrp> = self.roas(after).collect();
        let removed: Vec<&Vrp> = old.difference(&new).collect();
        let added: Vec<&Vrp> = new.difference(&old).collect();

        let has_lost_own = removed.iter().any(|vrp| self.allows(vrp.asn));
        let has_gained_foreign = added.iter().any(|vrp| vrp.asn != Asn(0) && !self.allows(vrp.asn));
        let cause = if has_lost_own && !self.has_own_roa(after) {
            Cause::RoaVanished
        } else if !removed.is_empty() || has_gained_foreign {
            Cause::RoaChanged
        } else {
            // A new ROA that agrees with the configuration is good news.
            return None;
        };
        let mut reasons = Vec::new();
        for (verb, vrps) in [("Removed", &removed), ("Added", &added)] {
            if !vrps.is_empty() {
                let named = list(vrps.iter().take(MAX_NAMED_VRPS));
                let more = if vrps.len() > MAX_NAMED_VRPS { ", and more" } else { "" };
                reasons.push(format!("{verb}: {named}{more}."));
            }
        }
        Some((RoaWarning { prefix: self.rule.prefix, cause, reasons }, !removed.is_empty()))
    }
}

/// The watched prefixes on which VRPs for these prefixes bear, in order.
fn affected_by<'a>(
    rulebook: &'a Rulebook,
    vrp_prefixes: &[Prefix],
) -> impl Iterator<Item = WatchedPrefix<'a>> + use<'a> {
    let mut affected: Vec<Prefix> =
        vrp_prefixes.iter().filter_map(|&prefix| rulebook.longest_configured(prefix)).collect();
    let outermost: Touched = vrp_prefixes.iter().copied().collect();
    for &outer in outermost.prefixes() {
        affected.extend(rulebook.configured_within(outer));
    }
    affected.sort_unstable();
    affected.dedup();
    affected.into_iter().filter_map(|prefix| WatchedPrefix::find(rulebook, prefix))
}

/// The warnings for ROAs that have changed or vanished, sorted by prefix. `changed` has the
/// prefixes whose VRPs differ between the tables.
pub(super) fn compare(
    rulebook: &Rulebook,
    before: &Table,
    after: &Table,
    changed: &[Prefix],
) -> Vec<RoaWarning> {
    let mut warnings = Vec::new();
    let mut losses_by_client: BTreeMap<&str, Vec<RoaWarning>> = BTreeMap::new();
    for watched in affected_by(rulebook, changed) {
        let Some((warning, is_loss)) = watched.compare(before, after) else { continue };
        if is_loss {
            losses_by_client.entry(&watched.rule.client.name).or_default().push(warning);
        } else {
            warnings.push(warning);
        }
    }
    for mut losses in losses_by_client.into_values() {
        // A lost publication point is one event, so the client's first prefix stands for all.
        if losses.len() > MAX_SEPARATE_LOSSES {
            let others = losses.len() - 1;
            losses.truncate(1);
            let reason =
                format!("{others} more of the client's prefixes lost a ROA at the same time.");
            losses[0].reasons.push(reason);
        }
        warnings.append(&mut losses);
    }
    warnings.sort_by_key(|warning| warning.prefix);
    warnings
}

/// The prefixes with a ROA that is about to expire, in order. `None` if that cannot be known.
pub(super) fn expiries(rulebook: &Rulebook, table: &Table) -> Option<Vec<Expiry>> {
    // Counted from when the validator ran, or a source that stops would make every ROA expire.
    let built = table.built?;
    let soon = built..built + rulebook.config().rpki.as_ref()?.expiry_warning;
    let expiring = table.expiries().filter(|(_, time)| soon.contains(time));
    let vrp_prefixes: Vec<Prefix> = expiring.map(|(vrp, _)| vrp.prefix).collect();

    let mut expiries = Vec::new();
    for watched in affected_by(rulebook, &vrp_prefixes) {
        let own = watched.roas(table).filter(|vrp| watched.allows(vrp.asn));
        let times = own.filter_map(|vrp| Some((table.expiry(vrp)?, vrp)));
        if let Some((time, vrp)) = times.filter(|(time, _)| soon.contains(time)).min() {
            expiries.push(Expiry { prefix: watched.rule.prefix, time, vrp });
        }
    }
    Some(expiries)
}
