//! The hourly round that forgets what has grown old, a slice at a time.

use std::ops::Bound;

use super::budget::{Budget, Cursor, Progress};
use super::forgery::Accusation;
use super::pipeline::Pipeline;
use super::rib::WITHDRAWAL_MEMORY;

/// The stage that the round has reached. The stages follow each other in this order.
#[derive(Debug)]
pub(super) enum Upkeep {
    Withdrawals(Cursor),
    VisibilityLosses(Cursor),
    Accusations(Cursor<Accusation>),
    /// Only once a day.
    LearnedLinks(Cursor),
}

impl Upkeep {
    pub const START: Upkeep = Upkeep::Withdrawals(Bound::Unbounded);

    pub fn work(&mut self, pipeline: &mut Pipeline, budget: &mut Budget) -> Progress {
        if matches!(self, Upkeep::Withdrawals(Bound::Unbounded)) {
            for prefix in pipeline.knowledge.moves.expire(pipeline.tracker.now) {
                pipeline.rejudge(prefix);
            }
            pipeline.knowledge.new_aggregates.forget_old(pipeline.tracker.now);
        }
        let Pipeline { rulebook, rib, tracker, knowledge, visibility, .. } = pipeline;
        let forgeries = &mut knowledge.forgeries;
        let now = tracker.now;
        let progress = match self {
            Upkeep::Withdrawals(cursor) => {
                rib.forget_withdrawals(now - WITHDRAWAL_MEMORY, cursor, budget)
            }
            Upkeep::VisibilityLosses(cursor) => visibility.forget_losses(tracker, cursor, budget),
            Upkeep::Accusations(cursor) => forgeries.age_accusations(rib, now, cursor, budget),
            Upkeep::LearnedLinks(cursor) => forgeries.refresh_links(rib, now, cursor, budget),
        };
        if progress == Progress::Unfinished {
            return progress;
        }
        *self = match self {
            Upkeep::Withdrawals(_) => Upkeep::VisibilityLosses(Bound::Unbounded),
            Upkeep::VisibilityLosses(_) => Upkeep::Accusations(Bound::Unbounded),
            Upkeep::Accusations(_) => {
                forgeries.end_probations(now);
                if !forgeries.is_sweep_due(now) {
                    return Progress::Done;
                }
                Upkeep::LearnedLinks(Bound::Unbounded)
            }
            Upkeep::LearnedLinks(_) => {
                forgeries.forget_unused_links(&rulebook.config().topology, now);
                return Progress::Done;
            }
        };
        Progress::Unfinished
    }
}
