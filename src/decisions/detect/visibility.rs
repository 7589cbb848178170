//! Warns when a configured prefix drops out of sight: many vantage points that carried it have
//! withdrawn it, for longer than a flap. A fallen session or a lost feed is no withdrawal.

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;

use super::incident::Incident;
use super::rib::{AdjRibIn, PathEntry, VantageId};
use super::rulebook::{Rule, Rulebook};
use super::tracker::Tracker;
use super::verdict::{Kind, Offence};
use crate::route::{Prefix, Timestamp};
use crate::rpki::Table;
use crate::text::count;

/// Single vantage points lose a route for reasons of their own; over weeks those must not add up.
const LOSS_MEMORY: Duration = Duration::from_secs(24 * 3600);
/// Without a table, those whose route never changes are not seen, so a bare majority means little.
const LOST_PER_LEFT: usize = 3;

#[derive(Debug, Default)]
pub(super) struct Visibility {
    losses: HashMap<Prefix, HashMap<VantageId, Timestamp>>,
    checks: BTreeSet<(Timestamp, Prefix)>,
}

/// Whether the route leads to the client.
pub(super) fn is_genuine(held: &PathEntry) -> bool {
    let is_hijack = |offence: Offence| matches!(offence.kind, Kind::Origin | Kind::Path);
    held.route.is_some() && !held.is_mitigation && !held.offence.is_some_and(is_hijack)
}

fn carriers(rib: &AdjRibIn, prefix: Prefix) -> usize {
    let by_vantage = rib.all_held(prefix).chunk_by(|a, b| a.vantage == b.vantage);
    by_vantage.filter(|paths| paths.iter().any(is_genuine)).count()
}

fn announced_rule(rulebook: &Rulebook, prefix: Prefix) -> Option<Rule<'_>> {
    rulebook.rules_for(prefix).find(|rule| {
        rule.prefix == prefix && rule.is_examined && rule.range.is_some_and(|it| it.matches(prefix))
    })
}

pub(super) fn is_watched(rulebook: &Rulebook, prefix: Prefix) -> bool {
    announced_rule(rulebook, prefix).is_some_and(|rule| rule.client.visibility_threshold > 0)
}

/// Whether a less-specific is known, or may be presumed, to bring the traffic in still.
fn is_covered(prefix: Prefix, rib: &AdjRibIn, rulebook: &Rulebook, lost: usize) -> bool {
    let shorter = (0..prefix.length()).filter_map(|it| Prefix::new(prefix.address(), it));
    shorter.into_iter().any(|outer| match rib.knows(outer) {
        true => 2 * carriers(rib, outer) > lost,
        false => announced_rule(rulebook, outer).is_some(),
    })
}

impl Visibility {
    /// A vantage point has withdrawn its last genuine route.
    pub fn lose(
        &mut self,
        prefix: Prefix,
        vantage: VantageId,
        rulebook: &Rulebook,
        now: Timestamp,
    ) {
        let Some(Rule { client, .. }) = announced_rule(rulebook, prefix) else { return };
        let losses = self.losses.entry(prefix).or_default();
        losses.insert(vantage, now);
        if (1..=losses.len()).contains(&client.visibility_threshold) {
            // Rounded up to the second, so that a flapping route queues few checks.
            let due = (now + client.hold_down).seconds().ceil();
            self.checks.insert((Timestamp::from_seconds(due as i64), prefix));
        }
    }

    /// A vantage point has announced a genuine route.
    pub fn regain(
        &mut self,
        prefix: Prefix,
        vantage: VantageId,
        rib: &AdjRibIn,
        rulebook: &Rulebook,
        tracker: &mut Tracker,
    ) {
        let lost = self.losses.get_mut(&prefix).map_or(0, |losses| {
            losses.remove(&vantage);
            losses.len()
        });
        let key = (prefix, Offence::VISIBILITY);
        if tracker.has_case(key) {
            // After a restart the losses are unknown, and a few stragglers are no recovery.
            let rule = announced_rule(rulebook, prefix);
            let enough = rule.map_or(0, |rule| rule.client.visibility_threshold / 2);
            if carriers(rib, prefix) >= lost.max(enough) {
                tracker.clear_warning(key);
            }
        }
    }

    pub fn check(
        &mut self,
        rib: &AdjRibIn,
        rulebook: &Rulebook,
        table: Option<&Table>,
        tracker: &mut Tracker,
    ) {
        let now = tracker.now;
        while let Some(&(_, prefix)) = self.checks.first().filter(|(due, _)| *due <= now) {
            self.checks.pop_first();
            let (Some(rule), Some(losses)) =
                (announced_rule(rulebook, prefix), self.losses.get(&prefix))
            else {
                continue;
            };
            let client = rule.client;
            let lasting = losses.values().filter(|&&since| now.since(since) >= client.hold_down);
            let (lost, left) = (lasting.clone().count(), carriers(rib, prefix));
            if (1..=lost).contains(&client.visibility_threshold)
                && lost > LOST_PER_LEFT * left
                && !is_covered(prefix, rib, rulebook, lost)
            {
                let summary = format!("{}'s {prefix} has dropped out of sight.", client.name);
                let reason = format!(
                    "{} that carried it withdrew it, and {left} still had it.",
                    count(lost, "vantage point")
                );
                let mut times: Vec<Timestamp> = lasting.copied().collect();
                let since = *times
                    .select_nth_unstable(
                        client
                            .visibility_threshold
                            .max((lost + left) * LOST_PER_LEFT / (LOST_PER_LEFT + 1) + 1)
                            - 1,
                    )
                    .1;
                let mut warning =
                    Incident::warning(&rule, Offence::VISIBILITY, (summary, vec![reason]), since);
                warning.vantage_points = lost + left;
                warning.validate_own_route(&rule, table);
                tracker.raise_warning(warning, client.hold_down);
            }
        }
    }

    pub fn prune(&mut self, tracker: &Tracker) {
        self.losses.retain(|&prefix, losses| {
            if !tracker.has_case((prefix, Offence::VISIBILITY)) {
                losses.retain(|_, since| tracker.now.since(*since) < LOSS_MEMORY);
            }
            !losses.is_empty()
        });
    }
}
