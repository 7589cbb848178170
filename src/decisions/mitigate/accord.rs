//! What a node's plans know of its cluster: the agreements in force, and those that it wishes for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::agreement::{Agreement, Peer, Subject};
use super::cause::{Cause, Objection, Obstacle};
use super::ledger::{Claim, Ledger};
use super::plan::Plan;
use super::record::Decision;
use super::state::State;
use crate::config::Safeguards;
use crate::detect::IncidentId;
use crate::route::{Asn, Prefix, Timestamp};

/// A new agreement's routes may show at a vantage point before their node has said that they are out.
const ANNOUNCING_TIME: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub struct Accord {
    pub(super) has_quorum: bool,
    pub(super) starts_without_quorum: bool,
    /// Each with the time at which we learned of it.
    agreements: BTreeMap<Subject, (Agreement, Timestamp)>,
    /// Of the agreements that run.
    ledger: Ledger,
    wishes: BTreeMap<Subject, Agreement>,
    /// Why a wish was given up. They hold until an agreement ends, or the rules change.
    pub(super) objections: BTreeMap<Subject, Objection>,
    /// Where another node has given our incident a lower id, that is the subject.
    pub(super) aliases: BTreeMap<IncidentId, Subject>,
    pub(super) peers: BTreeMap<Arc<str>, Peer>,
    /// The hijacked prefixes that are being probed, each with a number for that probe.
    pub(super) probes: BTreeMap<Prefix, u64>,
}

fn claim_of<'a>(subject: &'a Subject, agreement: &'a Agreement) -> Claim<'a> {
    Claim {
        plan: subject,
        client: &agreement.client,
        prefix: agreement.prefix,
        routes: agreement.routes.clone(),
        next_hop: agreement.next_hop,
        is_by_hand: agreement.is_by_hand,
    }
}

/// What this node has decided on the plan, if anything.
pub(super) fn decision_of(plan: &Plan) -> Option<Decision> {
    let stop = |by: &str| Decision::Stop { by: by.into(), is_rejection: false };
    match (&plan.cause, plan.destination()) {
        _ if plan.state.is_engaged() => plan.approval.clone().map(Decision::Run),
        (Cause::Rejected { by }, _) => Some(Decision::Stop { by: by.clone(), is_rejection: true }),
        (Cause::Stopped { by } | Cause::Replaced { by, .. }, _) => Some(stop(by)),
        (Cause::Unconfigured, State::Ended) if plan.is_by_hand() => Some(Decision::Lapsed),
        _ => plan.history.has_lapsed.then_some(Decision::Lapsed),
    }
}

impl Accord {
    pub(super) fn subject<'a>(&'a self, plan: &'a Plan) -> &'a Subject {
        plan.incident.as_ref().map_or(&plan.id, |id| self.aliases.get(id).unwrap_or(id))
    }

    pub(super) fn get(&self, subject: &str) -> Option<&Agreement> {
        self.agreements.get(subject).map(|(agreement, _)| agreement)
    }

    /// `None` also if etcd has gone back to before what the plan has followed.
    pub(super) fn agreement(&self, plan: &Plan) -> Option<&Agreement> {
        let agreement = self.get(self.subject(plan))?;
        let is_its_own = !self.is_for_another_client(plan);
        let followed = plan.history.agreed.as_ref().map_or(0, |agreed| agreed.serial);
        (is_its_own && agreement.serial >= followed).then_some(agreement)
    }

    /// While a reload goes round, the nodes may give one incident to different clients. A stop holds
    /// for them all.
    pub(super) fn is_for_another_client(&self, plan: &Plan) -> bool {
        self.get(self.subject(plan)).is_some_and(|it| {
            it.prefix != plan.prefix || it.client != plan.client && !it.decision.is_stop()
        })
    }

    /// The agreement under which the plan may run now.
    pub(super) fn mandate(&self, plan: &Plan) -> Option<&Agreement> {
        self.agreement(plan).filter(|it| it.runs() && !plan.history.has_lapsed)
    }

    pub(super) fn by_hand(&self) -> impl Iterator<Item = (&Subject, &Agreement)> {
        let all = self.agreements.iter().map(|(subject, (agreement, _))| (subject, agreement));
        all.filter(|(subject, it)| {
            it.is_by_hand && it.runs() && !self.wishes.contains_key(*subject)
        })
    }

    /// True if that has made room for other plans.
    pub(super) fn set(
        &mut self,
        subject: &Subject,
        new: Option<Agreement>,
        now: Timestamp,
    ) -> bool {
        let old = self.agreements.remove(subject).map(|(old, _)| old).filter(Agreement::runs);
        old.iter().for_each(|old| self.ledger.remove(claim_of(subject, old)));
        // The plan makes any other wish again, in the light of the news.
        let is_met = |wish: &Agreement| match wish.decision {
            Decision::Run(_) => true,
            Decision::Stop { .. } => new.as_ref().is_some_and(|new| !new.runs()),
            Decision::Lapsed => {
                new.as_ref().map(|it| &it.decision) != old.as_ref().map(|it| &it.decision)
            }
        };
        if self.wishes.get(subject).is_some_and(is_met) {
            self.wishes.remove(subject);
        }
        let has_made_room = old.is_some() && !new.as_ref().is_some_and(Agreement::runs);
        if has_made_room {
            self.objections.clear();
        }
        if let Some(new) = new {
            self.objections.remove(subject);
            if new.runs() {
                self.ledger.add(claim_of(subject, &new));
            }
            self.agreements.insert(subject.clone(), (new, now));
        }
        has_made_room
    }

    /// Why the cluster keeps the plan from starting.
    pub(super) fn obstacle(&self, plan: &Plan) -> Option<Obstacle> {
        let objection = self.objection(plan).map(Obstacle::Objection);
        objection
            .or((!self.has_quorum && !self.starts_without_quorum).then_some(Obstacle::NoQuorum))
    }

    pub(super) fn objection(&self, plan: &Plan) -> Option<Objection> {
        self.objections.get(self.subject(plan)).copied()
    }

    /// Notes what the cluster would have to agree to, for the plan to be as it is here.
    pub(super) fn note(&mut self, plan: &Plan) {
        let subject = self.subject(plan).clone();
        if let Some(wish) = self.wish_of(plan) {
            self.wishes.insert(subject, wish);
        } else if plan.destination() != State::Ended
            || self.wishes.get(&subject).is_some_and(|it| it.runs() && it.plan == plan.id)
        {
            self.wishes.remove(&subject);
        }
    }

    fn wish_of(&self, plan: &Plan) -> Option<Agreement> {
        let (own, agreed) = (decision_of(plan)?, self.agreement(plan));
        let is_in_use = |peer: &Peer| peer.progress.engaged.contains(self.subject(plan));
        let was_stopped = plan.history.agreed.as_ref().is_some_and(|it| it.decision.is_stop());
        let is_a_new_stop = own.is_stop() && !was_stopped;
        if self.is_for_another_client(plan) && !is_a_new_stop && self.peers.values().any(is_in_use)
        {
            return None;
        }
        let stands = match (&own, agreed.map(|it| &it.decision)) {
            (Decision::Run(own), Some(Decision::Run(agreed))) => own.by.is_none() || own == agreed,
            (Decision::Stop { .. }, Some(Decision::Stop { .. })) => return None,
            (Decision::Lapsed, None | Some(Decision::Stop { .. } | Decision::Lapsed)) => {
                return None;
            }
            _ => false,
        };
        let measures = &plan.measures;
        let announced = measures.announcements.iter().chain(&measures.awaited);
        let is_known = |agreed: &Agreement| {
            measures.prefixes().all(|it| agreed.routes.contains(&it))
                && announced
                    .clone()
                    .all(|it| agreed.announced.contains(&(it.prefix, it.path.clone())))
        };
        if stands && agreed.is_some_and(is_known) {
            return None;
        }
        let followed = plan.history.agreed.as_ref().map_or(0, |agreed| agreed.serial);
        let mut wish = Agreement {
            plan: plan.id.clone(),
            node: plan.node.clone(),
            client: plan.client.clone(),
            prefix: plan.prefix,
            is_by_hand: plan.is_by_hand(),
            mode: plan.mode,
            decision: own,
            serial: agreed.map_or(followed, |it| it.serial).saturating_add(1),
            next_hop: measures.next_hop,
            routes: measures.prefixes().collect(),
            announced: announced.map(|ours| (ours.prefix, ours.path.clone())).collect(),
        };
        if let Some(agreed) = agreed.filter(|it| it.runs() && wish.runs()) {
            wish.routes.extend(&agreed.routes);
            wish.announced.extend(agreed.announced.iter().cloned());
            if stands {
                wish =
                    Agreement { routes: wish.routes, announced: wish.announced, ..agreed.clone() };
            }
        }
        Some(wish)
    }

    /// Whether a person has decided something that the other nodes do not know yet.
    pub fn has_unshared_decisions(&self) -> bool {
        self.wishes.iter().any(|(subject, wish)| {
            let is_automatic =
                matches!(&wish.decision, Decision::Run(consent) if consent.by.is_none());
            !is_automatic && self.get(subject).is_none_or(|agreed| agreed.decision != wish.decision)
        })
    }

    /// Up to `limit` wishes that fit the agreements and each other, and the subjects of those that
    /// were given up. What stops comes first.
    pub(super) fn proposals(
        &mut self,
        limit: usize,
        safeguards: &Safeguards,
    ) -> (Vec<(Subject, Agreement)>, Vec<Subject>) {
        let mut wishes = Vec::from_iter(&self.wishes);
        wishes.sort_by_key(|(_, wish)| (wish.runs(), safeguards.rank(wish.prefix)));
        let (mut accepted, mut refused) = (Vec::new(), Vec::new());
        let running =
            |subject| self.agreements.get(subject).map(|(it, _)| it).filter(|it| it.runs());
        for (subject, wish) in wishes.into_iter().take(limit) {
            let old = running(subject);
            old.iter().for_each(|old| self.ledger.remove(claim_of(subject, old)));
            let grows = wish.runs() && old.is_none_or(|old| old.routes != wish.routes);
            let objection =
                grows.then(|| self.ledger.objection(claim_of(subject, wish), safeguards));
            if let Some(objection) = objection.flatten() {
                old.iter().for_each(|old| self.ledger.add(claim_of(subject, old)));
                self.objections.insert(subject.clone(), objection);
                refused.push(subject.clone());
                continue;
            }
            if wish.runs() {
                self.ledger.add(claim_of(subject, wish));
            }
            // A stop outlasts the decisions that have come since it was made.
            let later = old.filter(|_| !wish.runs()).map_or(0, |old| old.serial.saturating_add(1));
            accepted.push((
                subject.clone(),
                Agreement { serial: wish.serial.max(later), ..wish.clone() },
            ));
        }
        // They count once etcd has taken them.
        for (subject, wish) in &accepted {
            if wish.runs() {
                self.ledger.remove(claim_of(subject, wish));
            }
            if let Some((old, _)) = self.agreements.get(subject).filter(|(it, _)| it.runs()) {
                self.ledger.add(claim_of(subject, old));
            }
        }
        refused.iter().for_each(|subject| drop(self.wishes.remove(subject)));
        (accepted, refused)
    }

    pub(super) fn announcers(&self, subject: &str) -> impl Iterator<Item = &Peer> {
        self.peers.values().filter(move |peer| peer.progress.announcing.contains(subject))
    }

    /// The routes that other nodes announce, or are about to, each with its client.
    pub(super) fn peers_routes(&self, now: Timestamp) -> BTreeSet<(&str, &(Prefix, Vec<Asn>))> {
        let mut routes = BTreeSet::new();
        for (subject, (agreement, learned_at)) in &self.agreements {
            let is_out = now.since(*learned_at) < ANNOUNCING_TIME
                || self.announcers(subject).next().is_some();
            if agreement.runs() && is_out && !self.probes.contains_key(&agreement.prefix) {
                routes.extend(agreement.announced.iter().map(|it| (agreement.client.as_str(), it)));
            }
        }
        routes
    }
}
