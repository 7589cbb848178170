//! Work that is too long to do at once. The jobs take turns, and those that are at a prefix with an
//! incident go first.

use std::collections::VecDeque;

use super::budget::{Budget, Progress};
use super::pipeline::Pipeline;
use super::rib::VantageId;
use super::touched::Touched;
use super::upkeep::Upkeep;
use super::walk::{Flushing, Position, Readmission, Rejudging};
use super::warnings::WarningReview;
use crate::route::Prefix;

/// If more changes than this are waiting, one walk through everything replaces them.
const MAX_WAITING_CHANGES: usize = 16;

#[derive(Debug)]
enum Job {
    Rejudge(Rejudging),
    Readmit(Readmission),
    Flush(Flushing),
    ReviewWarnings,
    CheckVisibility,
    Upkeep(Upkeep),
}

impl Job {
    fn is_urgent(&self) -> bool {
        match self {
            Job::Rejudge(Rejudging { position, .. }) | Job::Flush(Flushing { position, .. }) => {
                matches!(position, Position::Incidents(_))
            }
            _ => false,
        }
    }
}

/// It is bounded: there is at most one job for each client or vantage point, and a few others.
#[derive(Debug, Default)]
pub(super) struct Backlog {
    jobs: VecDeque<Job>,
    pub warnings: WarningReview,
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    pub fn awaits_rejudging(&self, prefix: Prefix) -> bool {
        self.jobs
            .iter()
            .any(|job| matches!(job, Job::Rejudge(walk) if walk.has_yet_to_judge(prefix)))
    }

    pub fn rejudge(&mut self, touched: Touched) {
        let waiting = self.jobs.iter().filter(|job| matches!(job, Job::Rejudge(_))).count();
        if touched.is_everything() || waiting >= MAX_WAITING_CHANGES {
            self.rejudge_everything(false);
        } else if !touched.is_empty() {
            self.jobs.push_front(Job::Rejudge(Rejudging::new(touched, false)));
        }
    }

    /// Replaces the walks that have begun, since it covers them.
    pub fn rejudge_everything(&mut self, mut recounts_floods: bool) {
        self.jobs.retain(|job| {
            let Job::Rejudge(replaced) = job else { return true };
            recounts_floods |= replaced.recounts_floods;
            false
        });
        self.jobs.push_back(Job::Rejudge(Rejudging::new(Touched::everything(), recounts_floods)));
    }

    pub fn readmit(&mut self, client: String) {
        self.jobs.retain(|job| !matches!(job, Job::Readmit(begun) if begun.client == client));
        self.jobs.push_back(Job::Readmit(Readmission::new(client)));
    }

    pub fn flush(&mut self, vantage: VantageId) {
        self.jobs.retain(|job| !matches!(job, Job::Flush(begun) if begun.vantage == vantage));
        self.jobs.push_back(Job::Flush(Flushing::new(vantage)));
    }

    /// Completes a vantage point's pending flush now, however long that takes.
    pub fn finish_flush(&mut self, vantage: VantageId, pipeline: &mut Pipeline) {
        self.jobs.retain(|job| !matches!(job, Job::Flush(begun) if begun.vantage == vantage));
        let mut flushing = Flushing::new(vantage);
        let mut budget = Budget::UNLIMITED;
        while flushing.work(pipeline, &mut budget) == Progress::Unfinished {}
    }

    pub fn review_warnings(&mut self) {
        self.add_unless_waiting(Job::ReviewWarnings);
    }

    pub fn check_visibility(&mut self) {
        self.add_unless_waiting(Job::CheckVisibility);
    }

    pub fn start_upkeep(&mut self) {
        self.add_unless_waiting(Job::Upkeep(Upkeep::START));
    }

    fn add_unless_waiting(&mut self, job: Job) {
        let kind = std::mem::discriminant(&job);
        if !self.jobs.iter().any(|waiting| std::mem::discriminant(waiting) == kind) {
            self.jobs.push_back(job);
        }
    }

    pub fn work(&mut self, pipeline: &mut Pipeline, mut budget: Budget) {
        let budget = &mut budget;
        while !budget.is_spent() {
            let next = self.jobs.iter().position(Job::is_urgent).unwrap_or(0);
            let Some(mut job) = self.jobs.remove(next) else { return };
            let progress = match &mut job {
                Job::Rejudge(rejudging) => rejudging.work(pipeline, budget),
                Job::Readmit(readmission) => readmission.work(pipeline, budget),
                Job::Flush(flushing) => flushing.work(pipeline, budget),
                Job::ReviewWarnings => self.warnings.work(pipeline, budget),
                Job::CheckVisibility => pipeline.check_visibility(budget),
                Job::Upkeep(upkeep) => upkeep.work(pipeline, budget),
            };
            match progress {
                Progress::Done => {}
                // A job's turn is over when it has used up a slice, not when it ends a stage.
                Progress::Unfinished if budget.is_spent() => self.jobs.push_back(job),
                Progress::Unfinished => self.jobs.push_front(job),
            }
        }
    }
}
