//! Takes one plan one step further.

use std::collections::BTreeSet;
use std::time::Duration;

use super::context::Context;
use super::delivery::Readiness;
use super::evidence::is_blackholed;
use super::guard::Orders;
use super::ledger::Ledger;
use super::plan::{Consent, Event, Plan, State, Step};
use crate::route::{Prefix, Timestamp, format_duration};

/// Before the third announcement of a plan that keeps being withdrawn, doubling from then on.
const FIRST_DAMPING: Duration = Duration::from_secs(5);
const MAX_DAMPING_DOUBLINGS: u32 = 8;
/// A plan that was active for this long has not been flapping.
const STEADY: Duration = Duration::from_secs(3600);
/// How often the journal is told that a plan is still active.
const HEARTBEAT: Duration = Duration::from_secs(60);

pub(super) struct Transition<'a> {
    pub context: Context<'a>,
    pub ledger: &'a mut Ledger,
    /// As of the last step.
    pub orders: &'a Orders,
    pub events: &'a mut Vec<Event>,
    pub is_halted: bool,
    pub running_since: Timestamp,
    pub due_for_probe: BTreeSet<Prefix>,
    /// The person whose command this is.
    pub by: Option<&'a str>,
}

impl Transition<'_> {
    pub fn say(&mut self, plan: &Plan, step: Step, text: String) {
        let (at, by) = (self.context.now, self.by.map(str::to_owned));
        self.events.push(Event { plan: plan.id.clone(), at, step, text, by });
    }

    /// Every change of state passes here, which keeps the ledger and the drain in step with it.
    pub fn enter(&mut self, plan: &mut Plan, state: State, detail: String) {
        let (before, now) = (plan.state, self.context.now);
        if before == state && plan.detail == detail {
            return;
        }
        if before == State::Active && state != State::Active {
            start_draining(plan, now);
            (plan.masked_since, plan.next_probe_at, plan.effect) = (None, None, None);
            let lasted = plan.notes.active_since.take().map(|since| now.since(since));
            if state != State::Probing && !plan.measures.announcements.is_empty() {
                let earlier = plan.notes.withdrawals.filter(|_| lasted < Some(STEADY));
                plan.notes.withdrawals = Some((earlier.map_or(1, |(count, _)| count + 1), now));
            }
        }
        if before.wants_kernel_routes() && !state.wants_kernel_routes() {
            keep_while_draining(plan, now);
        }
        match (before.is_engaged(), state.is_engaged()) {
            (false, true) => self.ledger.add(plan),
            (true, false) => {
                self.ledger.remove(plan);
                (plan.notes.journalled, plan.notes.is_resuming) = (None, false);
            }
            _ => {}
        }
        let is_news = before != state || plan.detail.is_empty() || !state.is_pending();
        (plan.state, plan.detail, plan.after_drain) = (state, detail, None);
        plan.ended_at = (state == State::Ended).then_some(now);
        if is_news {
            let text = match state {
                State::Proposed => format!("We would {}. {}", plan.measures, plan.detail),
                _ => plan.detail.clone(),
            };
            self.say(plan, Step::Entered(state), text);
        }
    }

    /// Withdraws, and goes to `state` once the traffic has drained.
    pub fn stand_down(&mut self, plan: &mut Plan, state: State, detail: String) {
        // Nothing would bring back a plan that a person started.
        let state = if plan.incident.is_none() { State::Ended } else { state };
        if !matches!(state, State::Ended | State::DryRun) {
            plan.approval = None;
        }
        let now = self.context.now;
        if plan.state == State::Active {
            start_draining(plan, now);
        }
        if plan.state.wants_kernel_routes() {
            keep_while_draining(plan, now);
        }
        if plan.draining_routes.is_empty() {
            return self.enter(plan, state, detail);
        }
        if plan.state != State::Draining {
            let wait = format_duration(plan.drains_until.unwrap_or(now).since(now));
            self.enter(plan, State::Draining, format!("{detail} Kernel routes stay for {wait}."));
        }
        (plan.after_drain, plan.detail) = (Some(state), detail);
    }

    /// `is_thorough` also plans again and measures the effect, which is dearer.
    pub fn advance(&mut self, plan: &mut Plan, is_thorough: bool) {
        if plan.drains_until.take_if(|until| *until <= self.context.now).is_some() {
            plan.draining_routes.clear();
        }
        if plan.destination() != State::Ended {
            if plan.incident.is_some() && self.context.incident_of(plan).is_none() {
                self.stand_down(plan, State::Ended, "The incident has ended.".into());
            } else if is_thorough {
                self.plan_again(plan);
            }
        }
        if plan.destination().is_pending() {
            self.consider(plan);
        }
        if plan.state.is_engaged() {
            self.operate(plan);
        }
        if plan.state == State::Active && is_thorough {
            self.judge_effect(plan);
        }
        if let Some(state) = plan.after_drain.filter(|_| plan.draining_routes.is_empty()) {
            self.enter(plan, state, plan.detail.clone());
        }
    }

    /// Why no approval can start the plan now.
    pub fn obstacle(&self, plan: &Plan) -> Option<(State, String)> {
        let refusal = plan.notes.refusal.clone();
        match refusal.or_else(|| self.ledger.objection(plan, self.context.safeguards())) {
            Some(refusal) => Some((State::Refused, refusal)),
            None => self.is_halted.then(|| (State::Proposed, HALTED.into())),
        }
    }

    fn consider(&mut self, plan: &mut Plan) {
        let is_dry_run = self.context.safeguards().dry_run;
        if plan.destination() == State::DryRun && !is_dry_run {
            // It was given in the knowledge that nothing would happen.
            plan.approval = None;
        }
        let doubt =
            self.context.doubt(plan, self.running_since).filter(|_| plan.approval.is_none());
        match self.obstacle(plan).or(doubt.map(|doubt| (State::Proposed, doubt))) {
            Some((state, detail)) => self.stand_down(plan, state, detail),
            None => self.engage(plan),
        }
    }

    pub fn engage(&mut self, plan: &mut Plan) {
        let now = self.context.now;
        plan.approval.get_or_insert(Consent { by: None, at: now });
        if self.context.safeguards().dry_run {
            return self.stand_down(plan, State::DryRun, rehearsal(plan));
        }
        (plan.started_at, plan.reminded_at) = (Some(now), None);
        let reasons = plan.measures.reasons.join(" ");
        self.enter(
            plan,
            State::Installing,
            format!("We are about to {}. {reasons}", plan.measures),
        );
    }

    fn operate(&mut self, plan: &mut Plan) {
        let safeguards = self.context.safeguards();
        if self.is_halted {
            return self.stand_down(plan, State::Proposed, HALTED.into());
        } else if safeguards.dry_run {
            return self.stand_down(plan, State::DryRun, rehearsal(plan));
        } else if plan.is_automatic() && self.context.incident_of(plan).is_some_and(is_blackholed) {
            return self.stand_down(plan, State::Proposed, "The route is tagged BLACKHOLE.".into());
        }
        self.context.watch_routers(plan);
        let now = self.context.now;
        if plan.state == State::Active
            && plan.last_active_at.is_none_or(|at| now.since(at) >= HEARTBEAT)
        {
            plan.last_active_at = Some(now);
        }
        match (self.context.readiness(plan), plan.state) {
            (Readiness::Cut(cause), _) => self.enter(plan, State::Waiting, cause),
            (Readiness::Failed(cause), _) => self.enter(plan, State::Failed, cause),
            (Readiness::Pending, State::Waiting) => {
                self.enter(plan, State::Installing, "The wait is over.".into());
            }
            (_, State::Probing) => self.watch_probe(plan),
            (_, State::Active) => self.watch_masking(plan),
            (Readiness::Pending, _) => {}
            (Readiness::Ready, _) => self.activate(plan),
        }
        if plan.state.is_engaged() {
            self.remind(plan);
        }
    }

    fn activate(&mut self, plan: &mut Plan) {
        let (now, safeguards) = (self.context.now, self.context.safeguards());
        let is_stale = plan.last_active_at.is_none_or(|at| now.since(at) > safeguards.evidence_age);
        let doubt = self.context.doubt(plan, self.running_since);
        if let Some(doubt) = doubt.filter(|_| is_stale && plan.is_automatic()) {
            return self.stand_down(plan, State::Proposed, doubt);
        }
        if let Some((count @ 2.., at)) = plan.notes.withdrawals {
            let wait = FIRST_DAMPING * (1 << (count - 2).min(MAX_DAMPING_DOUBLINGS));
            if now.since(at) < wait {
                let wait = format_duration(wait);
                let detail =
                    format!("It has withdrawn {count} times, so it keeps still for {wait}.");
                return self.enter(plan, State::Installing, detail);
            }
        }
        // What another plan announces already is no news to the Internet.
        let is_news = |ours: &_| !self.orders.announcements().contains_key(ours);
        let announcements = if plan.notes.is_resuming {
            0
        } else {
            plan.measures.announced().filter(is_news).count()
        };
        if !self.ledger.spend(plan, announcements, now, safeguards) {
            let detail = "Its announcements wait their turn under `max_announcements_per_minute`.";
            return self.enter(plan, State::Installing, detail.into());
        }
        (plan.notes.is_resuming, plan.last_active_at) = (false, Some(now));
        plan.notes.displaces_client = self.context.would_displace_client(plan);
        self.enter(plan, State::Active, format!("We {}.", plan.measures));
    }

    fn remind(&mut self, plan: &mut Plan) {
        let (now, Some(started_at)) = (self.context.now, plan.started_at) else { return };
        let waited = now.since(plan.reminded_at.unwrap_or(started_at));
        if self.context.safeguards().remind_after.is_some_and(|interval| waited >= interval) {
            plan.reminded_at = Some(now);
            let age = format_duration(now.since(started_at));
            let text =
                format!("The plan has run for {age}, and is {}. {}", plan.state, plan.detail);
            self.say(plan, Step::Reminder, text);
        }
    }

    fn judge_effect(&mut self, plan: &mut Plan) {
        let effect = *plan.effect.insert(self.context.effect(plan));
        let age = self.context.now.since(*plan.notes.active_since.get_or_insert(self.context.now));
        let is_ineffective =
            effect.helps == Some(false) && age >= self.context.safeguards().effect_after;
        if is_ineffective && !std::mem::replace(&mut plan.notes.said_ineffective, true) {
            let text = format!(
                "The plan does not help: after {}, no vantage point that saw the attack reaches the \
                 client. Networks may be dropping our routes, or preferring the attacker's.",
                format_duration(age)
            );
            self.say(plan, Step::Ineffective, text);
        }
    }
}

const HALTED: &str = "All mitigation is stopped, until somebody resumes it.";

fn rehearsal(plan: &Plan) -> String {
    format!("But for `dry_run`, we would {}.", plan.measures)
}

pub(super) fn start_draining(plan: &mut Plan, now: Timestamp) {
    if !plan.measures.announcements.is_empty() {
        plan.drains_until = Some(now + plan.notes.timers.drain);
    }
}

/// Only routes that were journalled can be in the kernel.
pub(super) fn keep_while_draining(plan: &mut Plan, now: Timestamp) {
    if plan.drains_until.is_some_and(|until| until > now) && plan.notes.journalled.is_some() {
        let routes: Vec<_> = plan.kernel_routes().collect();
        plan.draining_routes.extend(routes);
    }
}
