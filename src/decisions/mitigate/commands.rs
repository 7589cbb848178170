//! What people can do to a plan. Each command takes effect with the next step.

use super::cause::Cause;
use super::context::Context;
use super::denial::{Command, Denial};
use super::event::EventKind;
use super::mitigator::Mitigator;
use super::plan::Plan;
use super::planning::{draft, measures_for};
use super::record::Consent;
use super::state::{PlanId, State};
use super::view::{MeasuresView, Preview};
use crate::config::Mode;
use crate::route::Prefix;

impl Mitigator {
    /// Starts a plan that waits, was rejected or was stopped. The plans in `replace` are stopped.
    pub fn approve(
        &mut self,
        context: Context,
        id: &str,
        replace: &[PlanId],
        by: &str,
    ) -> Result<(), Denial> {
        let mut plan = self.plan_for(Command::Approve, id)?;
        let client = context.rules().client(&plan.client).ok_or(Denial::IncidentEnded)?;
        let incident = plan.open_incident(context).ok_or(Denial::IncidentEnded)?;
        let measures = measures_for(context, &self.plans, &plan, client)?;
        let outcome = if measures.acts_like(&plan.measures) {
            plan.history.refusal = None;
            self.engage(context, &mut plan, replace, by)
        } else if plan.destination().is_pending() {
            self.transition(context, None).supersede(&mut plan);
            self.notice(incident.id.clone());
            Err(Denial::Superseded)
        } else {
            // A new plan would not know that a person had stopped this one.
            plan.mode = client.mitigation.mode;
            plan.set_measures(measures);
            Err(Denial::Revised)
        };
        // The approval also covers the plans that do the same against other attacks on the prefix.
        self.review_prefixes(&[plan.prefix]);
        self.save(plan);
        outcome
    }

    /// Starts a plan without an incident. It runs until it is stopped.
    pub fn start(
        &mut self,
        context: Context,
        (prefix, mode): (Prefix, Option<Mode>),
        replace: &[PlanId],
        by: &str,
    ) -> Result<PlanId, Denial> {
        let is_duplicate = |plan: &&Plan| {
            let stays = plan.state.is_engaged() && !replace.contains(&plan.id);
            stays && plan.is_by_hand() && plan.prefix == prefix
        };
        if let Some(running) = self.busy_plans().find(is_duplicate) {
            return Err(Denial::AlreadyRunning { plan: running.id.clone(), prefix });
        }
        let serial = self.next_serial();
        let mut plan = draft(context, &self.plans, prefix, mode, serial)?;
        plan.node = self.node();
        self.engage(context, &mut plan, replace, by)?;
        let id = plan.id.clone();
        self.save(plan);
        Ok(id)
    }

    /// What [`Mitigator::start`] would do.
    pub fn preview(
        &self,
        context: Context,
        prefix: Prefix,
        mode: Option<Mode>,
    ) -> Result<Preview, Denial> {
        let plan = draft(context, &self.plans, prefix, mode, 0)?;
        let measures = MeasuresView::from(&*plan.measures);
        Ok(Preview { client: plan.client.clone(), prefix, mode: plan.mode, measures })
    }

    /// Keeps a plan from starting, unless it is approved later. Its incident gets no other plan.
    pub fn reject(&mut self, context: Context, id: &str, by: &str) -> Result<(), Denial> {
        let plan = self.plan_for(Command::Reject, id)?;
        self.disengage(context, plan, State::Rejected, Cause::Rejected { by: by.into() }, by);
        Ok(())
    }

    /// Like `reject`, but the plan may be running. Those that run on its approval stop with it.
    pub fn stop(&mut self, context: Context, id: &str, by: &str) -> Result<(), Denial> {
        let plan = self.plan_for(Command::Stop, id)?;
        let shares_approval = |other: &&Plan| {
            let is_shared =
                other.state.is_engaged() && !other.is_automatic() && !other.is_by_hand();
            is_shared
                && other.id != plan.id
                && (other.prefix, &other.approval) == (plan.prefix, &plan.approval)
        };
        let sharing = Vec::from_iter(self.busy_plans().filter(shares_approval).cloned());
        for plan in [plan].into_iter().chain(sharing) {
            self.disengage(context, plan, State::Stopped, Cause::Stopped { by: by.into() }, by);
        }
        Ok(())
    }

    /// A copy of the plan, if the command applies to it.
    fn plan_for(&self, command: Command, id: &str) -> Result<Plan, Denial> {
        let plan = self.plans.get(id).ok_or_else(|| Denial::UnknownPlan(id.into()))?;
        let applies = match command {
            Command::Approve => !plan.state.is_engaged() && plan.destination() != State::Ended,
            Command::Reject => plan.destination().is_pending(),
            Command::Stop => plan.state.is_engaged() || plan.destination().is_pending(),
        };
        if !applies {
            return Err(Denial::WrongState { state: plan.state, command });
        }
        Ok(plan.clone())
    }

    /// Changes nothing unless it succeeds.
    fn engage(
        &mut self,
        context: Context,
        plan: &mut Plan,
        replace: &[PlanId],
        by: &str,
    ) -> Result<(), Denial> {
        let rivals = self.rivals(plan.prefix, replace)?;
        // The plan is judged as if its rivals had already gone.
        rivals.iter().for_each(|rival| self.ledger.remove(rival));
        let obstacle = self.transition(context, None).obstacle(plan);
        rivals.iter().for_each(|rival| self.ledger.add(rival));
        if let Some(obstacle) = obstacle {
            return Err(Denial::Obstacle(obstacle));
        }
        for rival in rivals {
            let cause = Cause::Replaced { by: by.into(), with: plan.id.clone() };
            self.disengage(context, rival, State::Stopped, cause, by);
        }
        plan.history.damping = None;
        plan.approval = Some(Consent { by: Some(by.into()), at: context.now });
        let mut transition = self.transition(context, Some(by));
        transition.emit(plan, EventKind::Approved { by: by.into() });
        transition.engage(plan);
        Ok(())
    }

    /// Copies of the plans in `replace`, each once. All must be engaged and overlap `prefix`.
    fn rivals(&self, prefix: Prefix, replace: &[PlanId]) -> Result<Vec<Plan>, Denial> {
        let mut rivals: Vec<Plan> = Vec::new();
        for id in replace {
            let rival = self.plans.get(id).filter(|rival| rival.state.is_engaged());
            let rival = rival.ok_or_else(|| Denial::UnknownPlan(id.to_string()))?;
            if !rival.prefix.covers(prefix) && !prefix.covers(rival.prefix) {
                return Err(Denial::NoOverlap { plan: id.clone(), prefix });
            }
            if !rivals.contains(rival) {
                rivals.push(rival.clone());
            }
        }
        Ok(rivals)
    }

    fn disengage(
        &mut self,
        context: Context,
        mut plan: Plan,
        state: State,
        cause: Cause,
        by: &str,
    ) {
        self.transition(context, Some(by)).disengage(&mut plan, state, cause);
        self.save(plan);
    }
}
