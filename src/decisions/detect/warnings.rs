//! Brings the warnings that no route carries in line with the rules and the RPKI, a slice at a time.

use std::collections::VecDeque;
use std::ops::Bound;

use super::budget::{Budget, Cursor, Progress, cost};
use super::incident::{Incident, IncidentKey};
use super::pipeline::Pipeline;
use super::roas::{Expiry, RoaWarning, WatchedPrefix};
use super::verdict::{Cause, Kind, Offence};
use super::visibility;

/// If the warnings of more tables than this are waiting, the oldest are raised at once.
const MAX_WAITING_TABLES: usize = 16;

#[derive(Debug, Default)]
pub(super) struct WarningReview {
    /// Changed and vanished ROAs that are still to be raised: a list for each table, oldest first.
    waiting: VecDeque<std::vec::IntoIter<RoaWarning>>,
    /// Sorted by prefix. `None` while nothing is known of expiry; then such warnings stay open.
    expiries: Option<Vec<Expiry>>,
    expiries_raised: usize,
    /// Among the standing warnings, of which those that no longer hold are cleared.
    cursor: Option<Cursor<IncidentKey>>,
}

impl WarningReview {
    pub fn add(&mut self, warnings: Vec<RoaWarning>, pipeline: &mut Pipeline) {
        if warnings.is_empty() {
            return;
        }
        self.waiting.push_back(warnings.into_iter());
        if self.waiting.len() > MAX_WAITING_TABLES {
            for warning in self.waiting.pop_front().unwrap_or_default() {
                raise(warning, pipeline);
            }
        }
    }

    pub fn set_expiries(&mut self, expiries: Option<Vec<Expiry>>) {
        self.expiries = expiries;
        self.restart();
    }

    pub fn restart(&mut self) {
        self.expiries_raised = 0;
        self.cursor = None;
    }

    /// Clearing comes last, so that a ROA that vanished and came back leaves no warning open.
    pub fn work(&mut self, pipeline: &mut Pipeline, budget: &mut Budget) -> Progress {
        while !budget.is_spent() {
            let Some(warning) = self.next_to_raise() else {
                return self.clear_outdated(pipeline, budget);
            };
            budget.spend(cost::DESCRIBE);
            raise(warning, pipeline);
        }
        Progress::Unfinished
    }

    fn next_to_raise(&mut self) -> Option<RoaWarning> {
        while let Some(oldest) = self.waiting.front_mut() {
            if let Some(warning) = oldest.next() {
                return Some(warning);
            }
            self.waiting.pop_front();
        }
        let expiry = self.expiries.as_ref()?.get(self.expiries_raised)?;
        self.expiries_raised += 1;
        Some(expiry.warning())
    }

    fn clear_outdated(&mut self, pipeline: &mut Pipeline, budget: &mut Budget) -> Progress {
        let mut cursor = self.cursor.unwrap_or(Bound::Unbounded);
        let standing = pipeline.tracker.cases().standing_from(cursor).map(|key| (key, ()));
        let mut outdated = Vec::new();
        let progress = budget.scan(standing, &mut cursor, |key, ()| {
            if self.holds(key, pipeline) {
                return cost::JUDGE;
            }
            outdated.push(key);
            cost::DESCRIBE
        });
        self.cursor = Some(cursor);
        for key in outdated {
            pipeline.tracker.clear_warning(key);
        }
        progress
    }

    fn holds(&self, (prefix, offence): IncidentKey, pipeline: &Pipeline) -> bool {
        let rulebook = &pipeline.rulebook;
        if offence.kind == Kind::Visibility {
            return visibility::is_watched(rulebook, prefix);
        }
        let (Some(watched), Some(_)) =
            (WatchedPrefix::find(rulebook, prefix), &rulebook.config().rpki)
        else {
            return false;
        };
        if offence.cause == Some(Cause::RoaVanished) {
            return pipeline.knowledge.table().is_none_or(|table| !watched.has_own_roa(table));
        }
        let Some(expiries) = &self.expiries else { return true };
        expiries.binary_search_by_key(&prefix, |expiry| expiry.prefix).is_ok()
    }
}

fn raise(RoaWarning { prefix, cause, reasons }: RoaWarning, pipeline: &mut Pipeline) {
    // A reload may have removed the prefix while its warning waited.
    let Some(watched) = WatchedPrefix::find(&pipeline.rulebook, prefix) else { return };
    let rule = watched.rule;
    let happened = match cause {
        Cause::RoaVanished => "has vanished",
        Cause::RoaExpiring => "is about to expire",
        Cause::RoaChanged | Cause::Invalid | Cause::Detour => "has changed",
    };
    let summary = format!("A ROA for {}'s {prefix} {happened}.", rule.client.name);
    let now = pipeline.tracker.now;
    let mut warning = Incident::warning(&rule, Offence::rpki(cause), summary, reasons, now);
    warning.validate_own_route(&rule, pipeline.knowledge.table().map(|table| &**table));
    pipeline.tracker.raise_warning(warning, rule.client.hold_down);
}
