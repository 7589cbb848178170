//! Jobs that go through the RIB with a cursor, a slice at a time.

use std::ops::{Bound, RangeBounds};

use super::budget::{Budget, Cursor, Progress, cost};
use super::pipeline::Pipeline;
use super::rib::{PathEntry, VantageId};
use super::touched::Touched;
use crate::route::Prefix;

/// How far a walk has come. It visits the prefixes that have incidents first, and then all.
#[derive(Debug, Clone, Copy)]
pub(super) enum Position {
    Incidents(Cursor),
    Routes(Cursor),
}

impl Position {
    const START: Position = Position::Incidents(Bound::Unbounded);
}

fn cost_of(entries: &[PathEntry]) -> usize {
    let of_entry = |entry: &PathEntry| match entry.offence {
        Some(_) => cost::DESCRIBE,
        None => cost::JUDGE,
    };
    entries.iter().map(of_entry).sum()
}

fn rejudge(prefix: Prefix, pipeline: &mut Pipeline, budget: &mut Budget) {
    let before = cost_of(pipeline.rib.entries(prefix));
    pipeline.rejudge(prefix);
    budget.spend(before.max(cost_of(pipeline.rib.entries(prefix))));
}

/// Judges again the routes that a change touches.
#[derive(Debug)]
pub(super) struct Rejudging {
    pub touched: Touched,
    /// Whether the walk also counts the floods anew, and ends those that it does not find again.
    pub recounts_floods: bool,
    pub position: Position,
}

impl Rejudging {
    pub fn new(touched: Touched, recounts_floods: bool) -> Rejudging {
        Rejudging { touched, recounts_floods, position: Position::START }
    }

    /// For a prefix that has an incident.
    pub fn has_yet_to_judge(&self, prefix: Prefix) -> bool {
        let Position::Incidents(cursor) = self.position else { return false };
        (cursor, Bound::Unbounded).contains(&prefix) && self.touched.overlaps(prefix)
    }

    pub fn work(&mut self, pipeline: &mut Pipeline, budget: &mut Budget) -> Progress {
        let progress = self.walk(pipeline, budget);
        pipeline.tracker.end_overdue();
        match (progress, self.position) {
            (Progress::Unfinished, _) => Progress::Unfinished,
            (Progress::Done, Position::Incidents(_)) => {
                self.position = Position::Routes(Bound::Unbounded);
                if self.recounts_floods {
                    pipeline.tracker.caps.begin_recount();
                }
                Progress::Unfinished
            }
            (Progress::Done, Position::Routes(_)) => {
                if self.recounts_floods {
                    pipeline.tracker.caps.end_recount();
                }
                Progress::Done
            }
        }
    }

    /// Leaps over the routes that are not touched, so it costs the smaller of the change and the RIB.
    fn walk(&mut self, pipeline: &mut Pipeline, budget: &mut Budget) -> Progress {
        let is_at_incidents = matches!(self.position, Position::Incidents(_));
        let (Position::Incidents(cursor) | Position::Routes(cursor)) = &mut self.position;
        while !budget.is_spent() {
            budget.spend(cost::SEEK);
            let next = if is_at_incidents {
                pipeline.tracker.cases().next_prefix(*cursor)
            } else {
                pipeline.rib.iter_from(*cursor).next().map(|(prefix, _)| prefix)
            };
            let Some(prefix) = next else { return Progress::Done };
            let Some(touched) = self.touched.first_from(prefix) else { return Progress::Done };
            if is_at_incidents && !prefix.covers(touched) {
                // No leap, since a covering incident sorts before the prefix that it is about.
                *cursor = Bound::Excluded(prefix);
                continue;
            } else if !is_at_incidents && touched != prefix {
                *cursor = Bound::Included(touched);
                continue;
            }
            rejudge(prefix, pipeline, budget);
            if is_at_incidents {
                pipeline.review_quiet_cases(prefix);
            }
            *cursor = Bound::Excluded(prefix);
        }
        Progress::Unfinished
    }
}

/// Judges a client's routes again once it has room for those that its cap refused.
#[derive(Debug)]
pub(super) struct Readmission {
    pub client: String,
    cursor: Cursor,
}

impl Readmission {
    pub fn new(client: String) -> Readmission {
        Readmission { client, cursor: Bound::Unbounded }
    }

    pub fn work(&mut self, pipeline: &mut Pipeline, budget: &mut Budget) -> Progress {
        while !budget.is_spent() {
            let Some((prefix, _)) = pipeline.rib.iter_from(self.cursor).next() else {
                return Progress::Done;
            };
            self.cursor = Bound::Excluded(prefix);
            budget.spend(2 * cost::SEEK);
            let rulebook = &pipeline.rulebook;
            // A covering or an unlisted prefix has no rules, and may concern any client.
            let may_be_its_route = rulebook.longest_configured(prefix).is_none()
                || rulebook.rules_for(prefix).any(|rule| rule.client.name == self.client);
            if may_be_its_route {
                rejudge(prefix, pipeline, budget);
                pipeline.tracker.end_overdue();
            }
        }
        Progress::Unfinished
    }
}

/// Carries out the pending flush of a vantage point that has many prefixes.
#[derive(Debug)]
pub(super) struct Flushing {
    pub vantage: VantageId,
    pub position: Position,
}

impl Flushing {
    pub fn new(vantage: VantageId) -> Flushing {
        Flushing { vantage, position: Position::START }
    }

    pub fn work(&mut self, pipeline: &mut Pipeline, budget: &mut Budget) -> Progress {
        let vantage = self.vantage;
        let Some(flush) = pipeline.rib.vantage(vantage).pending_flush else {
            return Progress::Done;
        };
        match &mut self.position {
            Position::Incidents(cursor) => {
                while !budget.is_spent() {
                    let Some(prefix) = pipeline.tracker.cases().next_prefix(*cursor) else {
                        self.position = Position::Routes(Bound::Unbounded);
                        break;
                    };
                    *cursor = Bound::Excluded(prefix);
                    budget.spend(2 * cost::SEEK + cost_of(pipeline.rib.paths(prefix, vantage)));
                    pipeline.flush(prefix, vantage, flush);
                }
                Progress::Unfinished
            }
            Position::Routes(cursor) => {
                let (prefixes, progress) =
                    pipeline.rib.prefixes_carried_by(vantage, cursor, budget);
                for prefix in prefixes {
                    pipeline.flush(prefix, vantage, flush);
                }
                if progress == Progress::Done {
                    pipeline.rib.vantage_mut(vantage).pending_flush = None;
                }
                progress
            }
        }
    }
}
