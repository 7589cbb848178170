//! What we tell the other members of a mesh of our plans.

use serde::{Deserialize, Serialize};

use super::cause::{Cause, Doubt, Obstacle, Undeliverable};
use super::mitigator::Mitigator;
use super::plan::Plan;
use super::state::State;
use crate::detect::{PartnerRoute, Stance};
use crate::route::{Prefix, Timestamp};

/// What a member does about the attacks on one prefix. Other versions read it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    pub prefix: Prefix,
    pub stance: Stance,
    #[serde(default)]
    pub routes: Vec<PartnerRoute>,
    /// When it is ready to probe, or began to.
    #[serde(default)]
    pub probe_at: Option<Timestamp>,
}

impl Answer {
    pub const MAX_ROUTES: usize = 256;

    /// Whether others may see routes of ours without a person here doing anything more.
    pub fn is_about_routes(&self) -> bool {
        !self.routes.is_empty() && self.stance != Stance::AwaitingApproval
    }

    pub fn declining(prefix: Prefix, stance: Stance) -> Answer {
        Answer { prefix, stance, routes: Vec::new(), probe_at: None }
    }
}

impl Mitigator {
    /// That of the most helpful plan for the prefix. `None` if there is no plan.
    pub fn answer(&self, prefix: Prefix) -> Option<Answer> {
        let is_for_it = |plan: &&Plan| plan.prefix == prefix && plan.destination() != State::Ended;
        let plans = self.plans.overlapping(prefix).filter(is_for_it);
        plans.map(|plan| self.answer_of(plan)).min_by_key(|answer| answer.stance)
    }

    pub fn probes(&self, prefix: Prefix) -> bool {
        self.plans.overlapping(prefix).any(|it| it.prefix == prefix && it.state == State::Probing)
    }

    fn answer_of(&self, plan: &Plan) -> Answer {
        let ours = plan.measures.announcements.iter().map(|it| (it.prefix, it.path.clone()));
        let mut routes = Vec::from_iter(ours);
        let mut stance = stance_of(plan);
        // A cluster is one member, so what its other nodes announce counts too.
        if let Some(accord) = &self.accord
            && let Some(agreement) = accord.mandate(plan)
        {
            routes.extend(agreement.announced.iter().cloned());
            let is_announced = accord.announcers(accord.subject(plan)).next().is_some();
            if is_announced && !accord.probes.contains_key(&plan.prefix) {
                stance = Stance::Announcing;
            }
        }
        routes.sort();
        routes.dedup();
        routes.truncate(if stance.may_announce() { Answer::MAX_ROUTES } else { 0 });
        Answer {
            prefix: plan.prefix,
            stance,
            routes: routes
                .into_iter()
                .map(|(prefix, path)| PartnerRoute { prefix, path })
                .collect(),
            probe_at: match plan.state {
                State::Probing => plan.history.probing_since,
                _ => plan.life.next_probe_at,
            },
        }
    }
}

fn stance_of(plan: &Plan) -> Stance {
    let announces = !plan.measures.announcements.is_empty();
    match (plan.destination(), &plan.cause) {
        (_, Cause::Undeliverable(Undeliverable::NoRoas)) => Stance::NeedsRoas,
        (State::Active, _) if announces => Stance::Announcing,
        (State::Active, _) if !plan.measures.awaited.is_empty() => Stance::NeedsRoas,
        (State::Active, _) => Stance::Redirecting,
        (State::Probing, _) => Stance::Probing,
        (State::Installing, _) if plan.is_over_budget() => Stance::NoRoom,
        (State::Installing, _) => Stance::Starting,
        (State::Waiting | State::Failed, _) => Stance::CannotDeliver,
        (State::DryRun, _) => Stance::DryRun,
        (State::Rejected | State::Stopped, _) => Stance::Refused,
        (_, Cause::Obstacle(Obstacle::Objection(_))) => Stance::NoRoom,
        (_, Cause::Obstacle(Obstacle::Halted | Obstacle::NoQuorum)) => Stance::Halted,
        (_, Cause::Tripped(_) | Cause::Doubt(Doubt::Tripped(_))) => Stance::Halted,
        (State::Proposed, _) => Stance::AwaitingApproval,
        (State::Refused | State::Draining | State::Ended, _) => Stance::NothingToDo,
    }
}
