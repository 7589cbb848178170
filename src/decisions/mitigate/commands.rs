//! What people can do to plans. Each takes effect with the next step.

use serde::{Deserialize, Serialize};

use super::context::Context;
use super::measures::Measures;
use super::mitigator::{Halt, Mitigator};
use super::plan::{Consent, Plan, PlanId, State, Step};
use crate::config::{Client, Mode};
use crate::route::Prefix;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Denial {
    #[error("no plan {0} is waiting or running")]
    UnknownPlan(String),
    #[error("{0} is not within any client's prefixes")]
    NotOurs(Prefix),
    /// Not in this state, or not as things are.
    #[error("{0}")]
    Refused(String),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Preview {
    pub client: String,
    pub prefix: Prefix,
    pub mode: Mode,
    #[serde(flatten)]
    pub measures: Measures,
}

impl<'a> Context<'a> {
    /// The client that a plan for this prefix would belong to.
    pub fn owner_of(&self, prefix: Prefix) -> Result<&'a Client, Denial> {
        let rule = self.engine.rulebook().rules_for(prefix).next();
        rule.map(|rule| rule.client).ok_or(Denial::NotOurs(prefix))
    }

    /// What [`Mitigator::start`] would do.
    pub fn preview(&self, prefix: Prefix, mode: Option<Mode>) -> Result<Preview, Denial> {
        let Plan { client, mode, measures, .. } = self.draft(prefix, mode, 0)?;
        Ok(Preview { client, prefix, mode, measures })
    }

    fn draft(&self, prefix: Prefix, mode: Option<Mode>, serial: u64) -> Result<Plan, Denial> {
        let client = self.owner_of(prefix)?;
        let mut plan = Plan::new(client, prefix, None, (self.now, serial));
        let usual = if plan.mode == Mode::Redirect { Mode::Redirect } else { Mode::Announce };
        plan.mode = mode.unwrap_or(usual);
        plan.measures = self.measures_for(&plan, client).map_err(|why| Denial::Refused(why.0))?;
        Ok(plan)
    }
}

impl Mitigator {
    /// Starts a plan that waits, was rejected or was stopped, in place of those to `replace`.
    pub fn approve(
        &mut self,
        context: Context,
        id: &str,
        replace: &[PlanId],
        by: &str,
    ) -> Result<(), Denial> {
        let is_idle = |plan: &Plan| !plan.state.is_engaged() && plan.destination() != State::Ended;
        self.change(id, "approved", is_idle, |mitigator, plan| {
            let client = context.engine.rulebook().client(&plan.client);
            let Some((incident, client)) = context.incident_of(plan).zip(client) else {
                return Err(Denial::Refused("Its incident has ended.".into()));
            };
            let measures =
                context.measures_for(plan, client).map_err(|why| Denial::Refused(why.0))?;
            if !measures.acts_like(&plan.measures) {
                let why = if plan.destination().is_pending() {
                    mitigator.turn(context, None).supersede(plan);
                    mitigator.notice(incident.id.clone());
                    "Circumstances have changed since it was proposed. Look at the new plan."
                } else {
                    // A new plan would not know that a person had stopped this one.
                    (plan.mode, plan.measures) = (client.mitigation.mode, measures);
                    "Circumstances have changed, and the plan with them. Look at it again."
                };
                return Err(Denial::Refused(why.into()));
            }
            plan.notes.refusal = None;
            mitigator.engage(context, plan, replace, by)
        })
    }

    /// Starts a plan without an incident. It runs until it is stopped.
    pub fn start(
        &mut self,
        context: Context,
        (prefix, mode): (Prefix, Option<Mode>),
        replace: &[PlanId],
        by: &str,
    ) -> Result<PlanId, Denial> {
        let is_twin = |plan: &&Plan| {
            plan.prefix == prefix && plan.incident.is_none() && !replace.contains(&plan.id)
        };
        if let Some(twin) = self.plans().filter(|plan| plan.state.is_engaged()).find(is_twin) {
            return Err(Denial::Refused(format!("Plan {} already runs for {prefix}.", twin.id)));
        }
        let mut plan = context.draft(prefix, mode, self.birth(context.now).1)?;
        self.engage(context, &mut plan, replace, by)?;
        let id = plan.id.clone();
        self.file(plan, true);
        Ok(id)
    }

    /// Changes nothing unless it succeeds.
    fn engage(
        &mut self,
        context: Context,
        plan: &mut Plan,
        replace: &[PlanId],
        by: &str,
    ) -> Result<(), Denial> {
        let mut rivals: Vec<Plan> = Vec::new();
        for id in replace {
            let rival = self.plans.get(id).filter(|rival| rival.state.is_engaged());
            let rival = rival.ok_or_else(|| Denial::UnknownPlan(id.to_string()))?;
            if !rival.prefix.covers(plan.prefix) && !plan.prefix.covers(rival.prefix) {
                return Err(Denial::Refused(format!(
                    "Plan {id} does not overlap {}.",
                    plan.prefix
                )));
            }
            if !rivals.contains(rival) {
                rivals.push(rival.clone());
            }
        }
        rivals.iter().for_each(|rival| self.ledger.remove(rival));
        let obstacle = self.turn(context, None).obstacle(plan);
        rivals.iter().for_each(|rival| self.ledger.add(rival));
        if let Some((_, why)) = obstacle {
            return Err(Denial::Refused(why));
        }
        for mut rival in rivals {
            self.plans.remove(&rival.id);
            let detail = format!("{by} replaced the plan with {}.", plan.id);
            self.turn(context, Some(by)).stand_down(&mut rival, State::Stopped, detail);
            self.file(rival, true);
        }
        plan.notes.withdrawals = None;
        plan.approval = Some(Consent { by: Some(by.into()), at: context.now });
        let mut turn = self.turn(context, Some(by));
        turn.say(plan, Step::Approved, format!("{by} approved the plan to {}.", plan.measures));
        turn.engage(plan);
        Ok(())
    }

    /// Its incident gets no other plan, and this one starts only if it is approved after all.
    pub fn reject(&mut self, context: Context, id: &str, by: &str) -> Result<(), Denial> {
        let is_pending = |plan: &Plan| plan.destination().is_pending();
        self.change(id, "rejected", is_pending, |mitigator, plan| {
            let detail = format!("{by} rejected the plan.");
            mitigator.turn(context, Some(by)).stand_down(plan, State::Rejected, detail);
            Ok(())
        })
    }

    /// As `reject`, for a plan that runs or might start.
    pub fn stop(&mut self, context: Context, id: &str, by: &str) -> Result<(), Denial> {
        let may_act = |plan: &Plan| plan.state.is_engaged() || plan.destination().is_pending();
        self.change(id, "stopped", may_act, |mitigator, plan| {
            let detail = format!("{by} stopped the plan.");
            mitigator.turn(context, Some(by)).stand_down(plan, State::Stopped, detail);
            Ok(())
        })
    }

    /// With `Some`, undoes every plan and lets none start. With `None`, `auto` acts again; what a
    /// person had approved needs approval anew.
    pub fn set_halt(&mut self, halt: Option<Halt>) {
        if halt.is_some() != self.halt.is_some() {
            self.changes.halt = Some(halt.clone());
            (self.halt, self.needs_review) = (halt, true);
        }
    }

    fn change(
        &mut self,
        id: &str,
        participle: &str,
        applies: impl Fn(&Plan) -> bool,
        action: impl FnOnce(&mut Mitigator, &mut Plan) -> Result<(), Denial>,
    ) -> Result<(), Denial> {
        let mut plan = self.plans.remove(id).ok_or_else(|| Denial::UnknownPlan(id.into()))?;
        let before = plan.clone();
        let outcome = if applies(&plan) {
            action(self, &mut plan)
        } else {
            Err(Denial::Refused(format!(
                "The plan is {}, so it cannot be {participle}.",
                plan.state
            )))
        };
        let is_changed = plan != before;
        self.file(plan, is_changed);
        outcome
    }
}
