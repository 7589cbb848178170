//! A plan follows the configuration, the RPKI and the client's own routes, as far as it may.

use super::life::{Transition, keep_while_draining, start_draining};
use super::measures::{Announcement, Measures};
use super::plan::{Plan, State, Step};
use super::planner::Refusal;
use crate::config::{Client, Mode};

/// The part of `held` that `wanted` still asks for. Without the RPKI, `wanted` knows no origin.
fn common_part(held: &Measures, wanted: &Measures, lacks_rpki: bool) -> Measures {
    let mut common = held.clone();
    let is_same_hop = held.next_hop == wanted.next_hop;
    common.filter = held.filter.filter(|_| held.filter == wanted.filter);
    common.kernel_routes.retain(|prefix| is_same_hop && wanted.kernel_routes.contains(prefix));
    common.announcements.retain_mut(|ours| {
        let is_it = |other: &&Announcement| {
            other.prefix == ours.prefix && (lacks_rpki || other.path == ours.path)
        };
        let twin = wanted.announcements.iter().find(is_it).filter(|_| is_same_hop);
        ours.to.retain(|neighbor| twin.is_some_and(|twin| twin.to.contains(neighbor)));
        !ours.to.is_empty()
    });
    if common.kernel_routes.is_empty() && common.announcements.is_empty() {
        common.next_hop = None;
    }
    common
}

impl Transition<'_> {
    pub fn plan_again(&mut self, plan: &mut Plan) {
        let incident = self.context.incident_of(plan);
        let client = self.context.engine.rulebook().client(&plan.client).filter(|client| {
            let mode = client.mitigation.mode;
            match incident {
                Some(incident) => incident.client == client.name && mode != Mode::Alert,
                None => mode >= plan.mode || plan.notes.client_mode.is_none_or(|was| mode >= was),
            }
        });
        let Some(client) = client else {
            let detail = "The configuration no longer asks for this plan.";
            return self.stand_down(plan, State::Ended, detail.into());
        };
        plan.notes.timers = client.into();
        plan.notes.client_mode = Some(client.mitigation.mode);
        let planned = self.context.measures_for(plan, client);
        plan.notes.refusal = planned.as_ref().err().map(Refusal::to_string);
        if plan.state.is_engaged() {
            match planned {
                Ok(measures) => return self.follow(plan, client, measures),
                Err(Refusal(why)) => self.stand_down(plan, State::Refused, why),
            }
            if incident.is_some() {
                plan.measures = Measures::default();
            }
            return;
        }
        let measures = planned.unwrap_or_default();
        // An approval names a plan by its id, so one that a person may have seen never changes.
        if plan.detail.is_empty() || measures.acts_like(&plan.measures) {
            (plan.mode, plan.measures) = (client.mitigation.mode, measures);
        } else if plan.destination().is_pending() {
            self.supersede(plan);
        }
    }

    pub fn supersede(&mut self, plan: &mut Plan) {
        let detail = "Circumstances have changed, and a new plan takes its place.";
        self.stand_down(plan, State::Ended, detail.into());
    }

    /// Only an automatic plan grows, and only with the RPKI at hand and within the rate.
    fn follow(&mut self, plan: &mut Plan, client: &Client, mut measures: Measures) {
        if measures.acts_like(&plan.measures) {
            plan.measures = measures;
            return;
        }
        let lacks_rpki = self.context.lacks_rpki();
        let is_new = |ours: &&Announcement| !plan.measures.announcements.contains(ours);
        let is_announcing = matches!(plan.state, State::Active | State::Probing);
        let added = measures.announcements.iter().filter(is_new).filter(|_| is_announcing).count();
        let may_grow = plan.is_automatic()
            && !lacks_rpki
            && self.ledger.spend(plan, added, self.context.now, self.context.safeguards());
        if may_grow {
            plan.mode = client.mitigation.mode;
        } else {
            let common = common_part(&plan.measures, &measures, lacks_rpki);
            // Left with only its kernel route, it would look active and never announce again.
            let is_silenced = !plan.is_automatic()
                && common.announcements.is_empty()
                && !plan.measures.announcements.is_empty()
                && !measures.announcements.is_empty();
            if common.is_empty() || is_silenced {
                return self.supersede(plan);
            } else if common.acts_like(&plan.measures) {
                return;
            } else if !common.acts_like(&measures) {
                let reason = "It keeps to the part of what it did that is still called for.";
                measures = Measures { reasons: vec![reason.into()], ..common };
            }
        }
        self.revise(plan, measures);
    }

    fn revise(&mut self, plan: &mut Plan, measures: Measures) {
        let now = self.context.now;
        self.ledger.remove(plan);
        let old = std::mem::replace(&mut plan.measures, measures);
        let grows = plan.measures.prefixes().any(|new| !old.prefixes().any(|held| held == new))
            || plan.measures.next_hop != old.next_hop;
        let objection = self.ledger.objection(plan, self.context.safeguards()).filter(|_| grows);
        let new = std::mem::replace(&mut plan.measures, old);
        if let Some(objection) = objection {
            self.ledger.add(plan);
            return self.stand_down(plan, State::Refused, objection);
        }
        if plan.state == State::Active {
            start_draining(plan, now);
        }
        if plan.state.wants_kernel_routes() {
            keep_while_draining(plan, now);
        }
        plan.measures = new;
        self.ledger.add(plan);
        let reasons = plan.measures.reasons.join(" ");
        self.say(plan, Step::Revised, format!("The plan is now to {}. {reasons}", plan.measures));
        if matches!(plan.state, State::Active | State::Probing) {
            (plan.state, plan.detail) = (State::Active, format!("We {}.", plan.measures));
        }
    }
}
