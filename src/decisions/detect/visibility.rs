//! Warns when a configured prefix drops out of sight: many vantage points that carried it have
//! withdrawn it, for longer than a flap. A fallen session or a lost feed is no withdrawal.

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;

use super::budget::{Budget, Cursor, Progress, cost};
use super::incident::Incident;
use super::rib::{AdjRibIn, PathEntry, VantageId};
use super::rulebook::{Rule, Rulebook};
use super::tracker::Tracker;
use super::verdict::Offence;
use crate::route::{Prefix, PrefixMap, Timestamp};
use crate::rpki::Table;
use crate::text::count;

/// A single vantage point can lose a route for reasons of its own. Such losses are forgotten, so
/// that they do not add up to an outage over weeks.
const LOSS_MEMORY: Duration = Duration::from_secs(24 * 3600);
/// More than this many must have lost the route for each that still has it. A bare majority means
/// little: without a table dump, vantage points whose route never changes are not seen at all.
const LOST_PER_LEFT: usize = 3;

/// So many outages, none further than `CALM` from the next, are flapping.
const FLAPS: u32 = 3;
const CALM: Duration = Duration::from_secs(1800);

/// How often a prefix has dropped out of sight of late.
#[derive(Debug, Clone, Copy)]
struct Outages {
    count: u32,
    first: Timestamp,
    last: Timestamp,
    is_out: bool,
}

type Losses = HashMap<VantageId, Timestamp>;

#[derive(Debug, Default)]
pub(super) struct Visibility {
    /// For each prefix, the vantage points that have withdrawn it, and when.
    losses: PrefixMap<Losses>,
    /// When to look whether a prefix is still out of sight.
    checks: BTreeSet<(Timestamp, Prefix)>,
    outages: HashMap<Prefix, Outages>,
}

/// Whether the route leads to the client. An unknown link further out does not speak against that:
/// a prefix that vanishes first shows its backup paths, and the withdrawals must still count.
pub(super) fn is_genuine(entry: &PathEntry) -> bool {
    entry.has_sound_route()
        && !entry.is_mitigation
        && !entry.offence.is_some_and(Offence::is_hijack_by_rules)
}

/// How many vantage points have a genuine route.
fn carriers(rib: &AdjRibIn, prefix: Prefix) -> usize {
    let by_vantage = rib.entries(prefix).chunk_by(|a, b| a.vantage == b.vantage);
    by_vantage.filter(|paths| paths.iter().any(is_genuine)).count()
}

/// The rule by which exactly this prefix is meant to be announced.
fn announced_rule(rulebook: &Rulebook, prefix: Prefix) -> Option<Rule<'_>> {
    let mut rules = rulebook.rules_for(prefix);
    rules.find(|rule| rule.prefix == prefix && rule.is_examined && rule.allows_length_of(prefix))
}

pub(super) fn is_watched(rulebook: &Rulebook, prefix: Prefix) -> bool {
    announced_rule(rulebook, prefix).is_some_and(|rule| rule.client.visibility_threshold > 0)
}

/// Whether a less-specific of the client is known, or may be presumed, to bring the traffic in still.
/// Somebody else's takes it somewhere else.
fn is_covered(rule: &Rule, rib: &AdjRibIn, rulebook: &Rulebook, lost: usize) -> bool {
    let is_own = |outer: Rule| {
        outer.client.name == rule.client.name
            || outer.origins.listed().iter().any(|asn| rule.origins.listed().contains(asn))
    };
    let prefix = rule.prefix;
    let shorter = (0..prefix.length()).filter_map(|it| Prefix::new(prefix.address(), it));
    shorter.filter(|&outer| rulebook.rules_for(outer).any(is_own)).any(|outer| {
        if rib.contains(outer) {
            2 * carriers(rib, outer) > lost
        } else {
            announced_rule(rulebook, outer).is_some()
        }
    })
}

fn is_out_of_sight(rule: &Rule, lost: usize, rib: &AdjRibIn, rulebook: &Rulebook) -> bool {
    (1..=lost).contains(&rule.client.visibility_threshold)
        && lost > LOST_PER_LEFT * carriers(rib, rule.prefix)
        && !is_covered(rule, rib, rulebook, lost)
}

impl Visibility {
    /// A vantage point has withdrawn its last genuine route.
    pub fn lose(
        &mut self,
        prefix: Prefix,
        vantage: VantageId,
        rib: &AdjRibIn,
        rulebook: &Rulebook,
        tracker: &mut Tracker,
    ) {
        let Some(rule) = announced_rule(rulebook, prefix) else { return };
        let (client, now) = (rule.client, tracker.now);
        let losses = self.losses.get_or_default(prefix);
        losses.insert(vantage, now);
        let lost = losses.len();
        if !(1..=lost).contains(&client.visibility_threshold) {
            return;
        }
        self.schedule_check(prefix, now + client.hold_down);
        let is_counted = self.outages.get(&prefix).is_some_and(|outages| outages.is_out);
        if !is_counted && is_out_of_sight(&rule, lost, rib, rulebook) {
            self.count_outage(&rule, lost, tracker);
        }
    }

    /// Rounded up to the second, so that a flapping route queues few checks.
    fn schedule_check(&mut self, prefix: Prefix, due: Timestamp) {
        self.checks.insert((Timestamp::from_seconds(due.seconds().ceil() as i64), prefix));
    }

    /// Outages that are each shorter than the hold-down add up to a warning.
    fn count_outage(&mut self, rule: &Rule, lost: usize, tracker: &mut Tracker) {
        let (Rule { client, prefix, .. }, now) = (*rule, tracker.now);
        let first = Outages { count: 0, first: now, last: now, is_out: true };
        let outages = self.outages.entry(prefix).or_insert(first);
        *outages = Outages { count: outages.count + 1, last: now, is_out: true, ..*outages };
        if outages.count == FLAPS && !tracker.cases().contains((prefix, Offence::VISIBILITY)) {
            let summary = format!("{}'s {prefix} keeps dropping out of sight.", client.name);
            let reason = format!("Most vantage points have withdrawn it {FLAPS} times in a row.");
            let since = outages.first;
            let mut warning =
                Incident::warning(rule, Offence::VISIBILITY, summary, vec![reason], since);
            warning.vantage_points = lost;
            tracker.raise_warning(warning, client.hold_down);
        }
        self.schedule_check(prefix, now + CALM);
    }

    /// Forgets the outages of a prefix that has been calm, and ends the warning that they raised.
    fn end_flapping(&mut self, prefix: Prefix, tracker: &mut Tracker) {
        let Some(&outages) = self.outages.get(&prefix) else { return };
        if tracker.now.since(outages.last) >= CALM {
            self.outages.remove(&prefix);
            if outages.count >= FLAPS && !outages.is_out {
                tracker.clear_warning((prefix, Offence::VISIBILITY));
            }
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
        let mut lost = 0;
        if let Some(losses) = self.losses.get_mut(prefix) {
            losses.remove(&vantage);
            lost = losses.len();
        }
        let mut is_flapping = false;
        if let Some(outages) = self.outages.get_mut(&prefix) {
            outages.is_out = outages.is_out && carriers(rib, prefix) < lost;
            is_flapping = outages.count >= FLAPS;
        }
        let key = (prefix, Offence::VISIBILITY);
        if !is_flapping && tracker.cases().contains(key) {
            // After a restart the losses are unknown, and a few stragglers are no recovery.
            let rule = announced_rule(rulebook, prefix);
            let enough = rule.map_or(0, |rule| rule.client.visibility_threshold / 2);
            if carriers(rib, prefix) >= lost.max(enough) {
                tracker.clear_warning(key);
            }
        }
    }

    /// Raises a warning for each prefix that has stayed out of sight for its hold-down.
    pub fn check(
        &mut self,
        rib: &AdjRibIn,
        rulebook: &Rulebook,
        table: Option<&Table>,
        tracker: &mut Tracker,
        budget: &mut Budget,
    ) -> Progress {
        while let Some(&(due, prefix)) = self.checks.first()
            && due <= tracker.now
        {
            if budget.is_spent() {
                return Progress::Unfinished;
            }
            budget.spend(cost::DESCRIBE);
            self.checks.pop_first();
            self.end_flapping(prefix, tracker);
            if let Some(rule) = announced_rule(rulebook, prefix)
                && let Some(losses) = self.losses.get(prefix)
                && let Some(mut warning) = warning_for(&rule, losses, rib, rulebook, tracker.now)
            {
                warning.validate_own_route(&rule, table);
                tracker.raise_warning(warning, rule.client.hold_down);
            }
        }
        Progress::Done
    }

    /// Forgets old losses, except those that an open warning rests on.
    pub fn forget_losses(
        &mut self,
        tracker: &Tracker,
        cursor: &mut Cursor,
        budget: &mut Budget,
    ) -> Progress {
        let mut prefixes = Vec::new();
        let progress = budget.scan(self.losses.iter_from(*cursor), cursor, |prefix, losses| {
            if !tracker.cases().contains((prefix, Offence::VISIBILITY)) {
                prefixes.push(prefix);
            }
            2 * cost::SEEK + losses.len() * cost::VISIT
        });
        for prefix in prefixes {
            let losses = self.losses.get_or_default(prefix);
            losses.retain(|_, since| tracker.now.since(*since) < LOSS_MEMORY);
            if losses.is_empty() {
                self.losses.remove(prefix);
            }
        }
        progress
    }
}

/// `None` unless the rule's prefix is out of sight.
fn warning_for(
    rule: &Rule,
    losses: &Losses,
    rib: &AdjRibIn,
    rulebook: &Rulebook,
    now: Timestamp,
) -> Option<Incident> {
    let Rule { client, prefix, .. } = *rule;
    let is_lasting = |since: &Timestamp| now.since(*since) >= client.hold_down;
    let mut loss_times: Vec<Timestamp> = losses.values().copied().filter(is_lasting).collect();
    let lost = loss_times.len();
    let left = carriers(rib, prefix);
    if !is_out_of_sight(rule, lost, rib, rulebook) {
        return None;
    }
    // The outage began with the withdrawal that first met both the threshold and the ratio.
    let needed_for_ratio = (lost + left) * LOST_PER_LEFT / (LOST_PER_LEFT + 1) + 1;
    let needed = client.visibility_threshold.max(needed_for_ratio);
    let (_, &mut since, _) = loss_times.select_nth_unstable(needed - 1);

    let summary = format!("{}'s {prefix} has dropped out of sight.", client.name);
    let lost_at = count(lost, "vantage point");
    let reason = format!("{lost_at} that carried it withdrew it, and {left} still had it.");
    let mut warning = Incident::warning(rule, Offence::VISIBILITY, summary, vec![reason], since);
    warning.vantage_points = lost + left;
    Some(warning)
}
