//! What a cluster tells the mitigator, and asks of it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::accord::{Accord, decision_of};
use super::agreement::{Agreement, Peer, Progress, Subject};
use super::context::Context;
use super::mitigator::Mitigator;
use super::plan::Plan;
use super::state::{PlanId, State};
use super::{following, planning, probe};
use crate::config::Mode;
use crate::detect::{Incident, IncidentId};
use crate::route::{Prefix, Timestamp};
use crate::text::id_from;

impl Mitigator {
    /// From now on, a plan starts only once it is agreed. Those that run go on meanwhile.
    pub fn join_cluster(&mut self, starts_without_quorum: bool) {
        let mut accord = Accord::default();
        accord.starts_without_quorum = starts_without_quorum;
        // The cluster may never have heard of these.
        std::mem::take(&mut self.ended_by_hand).iter().for_each(|plan| accord.note(plan));
        self.accord = Some(accord);
        for plan in Vec::from_iter(self.busy_plans().map(|plan| plan.id.clone())) {
            let Some(plan) = self.plans.get_mut(&plan) else { continue };
            let has_run = plan.life.last_active_at.is_some()
                && plan.life.last_active_at >= plan.life.started_at;
            plan.clearance = Some(plan.measures.prefixes().filter(|_| has_run).collect());
        }
    }

    pub fn accord(&self) -> Option<&Accord> {
        self.accord.as_ref()
    }

    /// Whether the cluster runs the plan on the approval that it has here.
    pub fn is_agreed(&self, plan: &Plan) -> bool {
        let mandate = self.accord.as_ref().and_then(|accord| accord.mandate(plan));
        mandate.is_some_and(|it| Some(&it.decision) == decision_of(plan).as_ref())
    }

    pub fn set_quorum(&mut self, has_quorum: bool) {
        if let Some(accord) = self.accord.as_mut().filter(|it| it.has_quorum != has_quorum) {
            accord.has_quorum = has_quorum;
            self.review_all();
        }
    }

    pub fn set_agreement(
        &mut self,
        subject: &Subject,
        agreement: Option<Agreement>,
        now: Timestamp,
    ) {
        let Some(accord) = &mut self.accord else { return };
        self.must_adopt |= agreement.as_ref().is_some_and(|it| it.is_by_hand);
        self.ledger.has_shrunk |= accord.set(subject, agreement, now);
        self.notice_subject(subject);
    }

    fn notice_subject(&mut self, subject: &Subject) {
        let aliases = self.accord.iter().flat_map(|accord| &accord.aliases);
        let alias = aliases.filter(|(_, it)| *it == subject).map(|(id, _)| id.clone()).next();
        self.notice(alias.unwrap_or_else(|| subject.clone()));
    }

    /// `None` makes the incident its own subject again.
    pub fn set_alias(&mut self, incident: &IncidentId, subject: Option<Subject>) {
        let Some(accord) =
            self.accord.as_mut().filter(|it| it.aliases.get(incident) != subject.as_ref())
        else {
            return;
        };
        match subject {
            Some(subject) => accord.aliases.insert(incident.clone(), subject),
            None => accord.aliases.remove(incident),
        };
        let plan = self.plans.of_incident(incident).map(|plan| plan.id.clone());
        if let Some(plan) = plan.and_then(|id| self.plans.get_mut(&id)) {
            plan.history.agreed = None;
        }
        self.notice(incident.clone());
    }

    pub fn set_peers(&mut self, peers: BTreeMap<Arc<str>, Peer>) {
        if let Some(accord) = &mut self.accord {
            accord.peers = peers;
        }
    }

    pub fn set_probe(&mut self, prefix: Prefix, number: Option<u64>) {
        let Some(accord) = &mut self.accord else { return };
        match number {
            Some(number) => accord.probes.insert(prefix, number),
            None => accord.probes.remove(&prefix),
        };
    }

    /// The agreements to ask for next. A plan whose wish conflicts with the others' is blocked.
    pub fn proposals(&mut self, context: Context, limit: usize) -> Vec<(Subject, Agreement)> {
        let Some(accord) = &mut self.accord else { return Vec::new() };
        let (accepted, refused) = accord.proposals(limit, context.safeguards());
        refused.iter().for_each(|subject| self.notice_subject(subject));
        self.must_review_busy |= !refused.is_empty();
        accepted
    }

    pub(super) fn name_as_the_cluster_does(&self, plan: &mut Plan, predecessor: Option<PlanId>) {
        let Some(accord) = &self.accord else { return };
        let after = |id: &str| PlanId::from(id_from(&format!("plan {id}")));
        let subject = accord.subject(plan);
        let agreed = accord.get(subject).map(|agreement| agreement.plan.clone());
        let mut id = predecessor.map(|id| after(&id)).or(agreed).unwrap_or_else(|| after(subject));
        while self.plans.get(&id).is_some() {
            id = after(&id);
        }
        plan.id = id;
    }

    /// Each passes the planner and the ledger here, as if a person had started it at this node.
    pub(super) fn adopt_plans_by_hand(&mut self, context: Context) {
        let agreed = self.accord.iter().flat_map(Accord::by_hand);
        let missing =
            agreed.filter(|(id, _)| self.plans.get(id).is_none() && !context.safeguards().dry_run);
        for (id, agreement) in Vec::from_iter(missing.map(|(id, it)| (id.clone(), it.clone()))) {
            let own_mode =
                context.rules().client(&agreement.client).map(|client| client.mitigation.mode);
            let only_forwards = own_mode == Some(Mode::Redirect)
                && context.config().lacks_for(Mode::Announce).is_some();
            let mode =
                if only_forwards { agreement.mode.min(Mode::Redirect) } else { agreement.mode };
            let Ok(mut plan) =
                planning::draft(context, &self.plans, agreement.prefix, Some(mode), 0)
            else {
                continue;
            };
            (plan.id, plan.node) = (id, agreement.node);
            let mut transition = self.transition(context, None);
            if transition.obstacle(&plan).is_none() {
                following::take_approval(&mut transition, &mut plan);
            }
            if plan.approval.is_some() {
                transition.engage(&mut plan);
                self.save(plan);
                self.must_review_busy = true;
            }
        }
    }

    pub fn progress(&self, context: Context) -> Progress {
        let Some(accord) = &self.accord else { return Progress::default() };
        let mut progress = Progress::default();
        let is_engaged =
            |plan: &&Plan| plan.state.is_engaged() && !accord.is_for_another_client(plan);
        for plan in self.busy_plans().filter(is_engaged) {
            let subject = accord.subject(plan);
            progress.engaged.insert(subject.clone());
            let is_blind = |it: &Incident| {
                it.own_witnesses().any(|it| !it.is_relayed) && !probe::can_see(context, it)
            };
            progress
                .blind
                .extend(plan.open_incident(context).is_some_and(is_blind).then_some(plan.prefix));
            let announces = !plan.measures.announcements.is_empty();
            let subjects = match (plan.state, announces) {
                (State::Active, true) => Some(&mut progress.announcing),
                (State::Active, false) => Some(&mut progress.installed),
                (State::Waiting | State::Failed, false) => Some(&mut progress.undeliverable),
                _ => None,
            };
            subjects.into_iter().for_each(|it| it.extend([subject.clone()]));
            progress
                .defended
                .extend((plan.state == State::Active && announces).then_some(plan.prefix));
            progress.probing.extend((plan.state == State::Probing).then_some(plan.prefix));
        }
        if context.config().openflow.is_some() {
            progress.flows.clone_from(self.desired().kernel_routes());
        }
        progress.probes_due = probe::due_prefixes(context, self.busy_plans());
        progress
    }
}
