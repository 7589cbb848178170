//! All plans that have not ended, and what they add up to.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::context::Context;
use super::delivery::DataPlaneState;
use super::guard::Orders;
use super::ledger::Ledger;
use super::life::{Transition, start_draining};
use super::plan::{Event, Plan, PlanId, State, Timers};
use crate::config::Mode;
use crate::detect::{Echo, IncidentId, OwnRoute, Rulebook};
use crate::route::{Asn, Prefix, Timestamp};

/// How often running plans are made anew and measured, and refused ones get another chance.
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);
/// While we were away the attack may have shown unseen. So a masked incident stays masked until
/// its plan is back, if that takes no longer.
const RESUME_PATIENCE: Duration = Duration::from_secs(600);

/// Who stopped everything, and when.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Halt {
    pub by: String,
    pub at: Timestamp,
}

/// What a restart begins with.
#[derive(Debug, Clone, Default)]
pub struct Journal {
    /// Those that have not ended.
    pub plans: Vec<Plan>,
    pub own_routes: Vec<OwnRoute>,
    pub halt: Option<Halt>,
}

/// What the journal has yet to hold.
#[derive(Debug, Default)]
pub struct Changes {
    /// Each as it is now. The plan of every event is among them.
    pub plans: BTreeMap<PlanId, Plan>,
    pub events: Vec<Event>,
    pub own_routes: Vec<OwnRoute>,
    /// `Some` if the switch was moved.
    pub halt: Option<Option<Halt>>,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.plans.is_empty() && self.own_routes.is_empty() && self.halt.is_none()
    }
}

#[derive(Debug)]
pub struct Mitigator {
    pub(super) plans: BTreeMap<PlanId, Plan>,
    by_incident: HashMap<IncidentId, PlanId>,
    /// The plans that are looked at in every step.
    busy: BTreeSet<PlanId>,
    /// Incidents that changed since the last step.
    noticed: BTreeSet<IncidentId>,
    pub(super) ledger: Ledger,
    pub(super) halt: Option<Halt>,
    orders: Orders,
    /// What detection knows us to announce, each with its echo's grace.
    announced: BTreeMap<(Prefix, Vec<Asn>), Duration>,
    pub(super) changes: Changes,
    running_since: Timestamp,
    reviewed_at: Timestamp,
    pub(super) needs_review: bool,
    serial: u64,
}

impl Mitigator {
    /// Also returns our routes, which the engine must know before it restores its incidents.
    pub fn restore(
        journal: Journal,
        rules: &Rulebook,
        now: Timestamp,
    ) -> (Mitigator, Vec<OwnRoute>) {
        let mut mitigator = Mitigator {
            plans: BTreeMap::new(),
            by_incident: HashMap::default(),
            busy: BTreeSet::new(),
            noticed: BTreeSet::new(),
            ledger: Ledger::default(),
            halt: journal.halt,
            orders: Orders::default(),
            announced: BTreeMap::new(),
            changes: Changes::default(),
            running_since: now,
            reviewed_at: now,
            needs_review: true,
            serial: 0,
        };
        let mut own_routes = journal.own_routes;
        // The journal may have been written under a clock that ran ahead.
        for echo in own_routes.iter_mut().filter_map(|own| own.echo.as_mut()) {
            let ahead = echo.withdrawn_at.since(now);
            *echo = Echo { withdrawn_at: echo.withdrawn_at - ahead, until: echo.until - ahead };
        }
        for OwnRoute { prefix, path, .. } in own_routes.iter().filter(|own| own.echo.is_none()) {
            let client = rules.rules_for(*prefix).next().map(|rule| rule.client.into());
            let timers: Timers = client.unwrap_or_default();
            mitigator.announced.insert((*prefix, path.clone()), timers.echo_grace);
        }
        for mut plan in journal.plans {
            plan.notes.timers = rules.client(&plan.client).map(Into::into).unwrap_or_default();
            plan.pull_back_to(now);
            if plan.state.is_engaged() {
                // The journal may be a step behind, so all of it may have been announced.
                for ours in &plan.measures.announcements {
                    let (prefix, path) = (ours.prefix, ours.path.clone());
                    mitigator
                        .announced
                        .insert((prefix, path.clone()), plan.notes.timers.echo_grace);
                    own_routes.push(OwnRoute { prefix, path, echo: None });
                }
                start_draining(&mut plan, now);
                plan.notes.is_resuming = matches!(plan.state, State::Active | State::Probing);
                plan.notes.journalled = Some(plan.measures.clone());
                (plan.state, plan.detail) = (State::Installing, "routeward has restarted.".into());
                (plan.masked_since, plan.next_probe_at, plan.effect) = (None, None, None);
                mitigator.ledger.add(&plan);
            }
            mitigator.file(plan, true);
        }
        mitigator.orders = Orders::of(mitigator.plans.values(), rules, &DataPlaneState::default());
        (mitigator, own_routes)
    }

    pub fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.plans.values()
    }

    /// Whether a sighting may call for a step at once.
    pub fn is_probing(&self) -> bool {
        self.busy_plans().any(|plan| plan.state == State::Probing)
    }

    pub fn halt(&self) -> Option<&Halt> {
        self.halt.as_ref()
    }

    /// As of the last step. Announcements are to be changed before kernel routes.
    pub fn orders(&self) -> &Orders {
        &self.orders
    }

    /// Tells of an incident that opened, changed or ended.
    pub fn notice(&mut self, incident: IncidentId) {
        self.noticed.insert(incident);
    }

    /// Has the next step look at every incident and plan, after the rules or the RPKI changed.
    pub fn review_all(&mut self) {
        self.needs_review = true;
    }

    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    /// Tells that the journal holds this version of a plan. Only then may it act.
    pub fn journalled(&mut self, stored: &Plan) {
        let plan = self.plans.get_mut(&stored.id).filter(|plan| plan.state.is_engaged());
        if let Some(plan) = plan {
            plan.notes.journalled = stored.state.is_engaged().then(|| stored.measures.clone());
        }
    }

    /// Brings plans and orders up to date. Returns the changes of our routes, which the engine
    /// must be told before the speaker is.
    pub fn step(&mut self, context: Context) -> Vec<OwnRoute> {
        let now = context.now;
        let is_full = std::mem::take(&mut self.needs_review);
        let is_review = now.distance(self.reviewed_at) >= REVIEW_INTERVAL;
        if is_review {
            self.reviewed_at = now;
        }
        let mut noticed = std::mem::take(&mut self.noticed);
        // Each plan to look at, and whether thoroughly.
        let mut agenda: BTreeMap<PlanId, bool> = BTreeMap::new();
        let mut retried = BTreeSet::new();
        if is_full {
            noticed.extend(context.engine.incidents().map(|incident| incident.id.clone()));
            agenda.extend(self.plans.keys().map(|id| (id.clone(), true)));
        } else {
            let has_room = is_review && std::mem::take(&mut self.ledger.has_shrunk);
            let is_held_up =
                |plan: &&Plan| plan.state == State::Refused && plan.notes.refusal.is_none();
            let held_up = has_room.then(|| self.plans().filter(is_held_up)).into_iter().flatten();
            retried.extend(held_up.map(|plan| plan.id.clone()));
            agenda.extend(retried.iter().map(|id| (id.clone(), true)));
            agenda.extend(self.busy.iter().map(|id| (id.clone(), is_review)));
            let planned = noticed.iter().filter_map(|incident| self.by_incident.get(incident));
            for id in planned {
                retried.remove(id);
                agenda.insert(id.clone(), true);
            }
        }
        // The older of two rivals goes first.
        let mut agenda: Vec<(PlanId, bool)> = agenda.into_iter().collect();
        agenda.sort_by_cached_key(|(id, _)| {
            self.plans.get(id).map(|it| (!it.is_busy(), it.created_at))
        });

        let due_for_probe = context.due_for_probe(self.busy_plans());
        for (id, is_thorough) in agenda {
            // Thousands may wait for the room that one has left.
            let is_still_held_up =
                |plan| self.ledger.objection(plan, context.safeguards()).is_some();
            if retried.contains(&id) && self.plans.get(&id).is_some_and(is_still_held_up) {
                continue;
            }
            let Some(mut plan) = self.plans.remove(&id) else { continue };
            let before = plan.clone();
            let mut turn = self.turn(context, None);
            turn.due_for_probe.extend(due_for_probe.get(&plan.prefix));
            turn.advance(&mut plan, is_thorough);
            if plan.destination() == State::Ended {
                noticed.extend(plan.incident.clone());
            }
            let is_changed = plan != before;
            self.file(plan, is_changed);
        }
        for incident in noticed {
            self.propose(context, incident);
        }
        self.orders = Orders::of(self.busy_plans(), context.engine.rulebook(), context.around);
        self.track_own_routes(now)
    }

    /// Those that are engaged or draining.
    pub fn busy_plans(&self) -> impl Iterator<Item = &Plan> + Clone {
        self.busy.iter().filter_map(|id| self.plans.get(id))
    }

    fn propose(&mut self, context: Context, id: IncidentId) {
        let Some(incident) = context.engine.incident(&id) else { return };
        let Some(client) = context.engine.rulebook().client(&incident.client) else { return };
        if incident.offence.kind.is_attack()
            && client.mitigation.mode != Mode::Alert
            && !self.by_incident.contains_key(&id)
        {
            let mut plan = Plan::new(client, incident.prefix, Some(id), self.birth(context.now));
            self.turn(context, None).advance(&mut plan, true);
            self.file(plan, true);
        }
    }

    pub(super) fn birth(&mut self, now: Timestamp) -> (Timestamp, u64) {
        self.serial += 1;
        (now, self.serial)
    }

    pub(super) fn turn<'a>(
        &'a mut self,
        context: Context<'a>,
        by: Option<&'a str>,
    ) -> Transition<'a> {
        Transition {
            context,
            ledger: &mut self.ledger,
            orders: &self.orders,
            events: &mut self.changes.events,
            is_halted: self.halt.is_some(),
            running_since: self.running_since,
            due_for_probe: BTreeSet::new(),
            by,
        }
    }

    /// Puts back a plan that was taken out for its turn.
    pub(super) fn file(&mut self, plan: Plan, is_changed: bool) {
        let id = plan.id.clone();
        if is_changed {
            self.changes.plans.insert(id.clone(), plan.clone());
        }
        if plan.is_busy() {
            self.busy.insert(id.clone());
        } else {
            self.busy.remove(&id);
        }
        if let Some(incident) = &plan.incident {
            if plan.destination() != State::Ended {
                self.by_incident.insert(incident.clone(), id.clone());
            } else if self.by_incident.get(incident) == Some(&id) {
                self.by_incident.remove(incident);
            }
        }
        if plan.state != State::Ended {
            self.plans.insert(id, plan);
        }
    }

    fn track_own_routes(&mut self, now: Timestamp) -> Vec<OwnRoute> {
        let mut announced = BTreeMap::new();
        for plan in self.busy_plans() {
            let ordered =
                plan.measures.announced().filter_map(|it| self.orders.announcements().get(&it));
            let is_back_soon =
                plan.notes.is_resuming && now.since(self.running_since) < RESUME_PATIENCE;
            let resumed = plan.measures.announcements.iter().filter(|_| is_back_soon);
            let grace = plan.notes.timers.echo_grace;
            announced.extend(
                ordered.chain(resumed).map(|ours| ((ours.prefix, ours.path.clone()), grace)),
            );
        }
        let before = std::mem::replace(&mut self.announced, announced);
        let new = self.announced.keys().filter(|&route| !before.contains_key(route));
        let gone = before.iter().filter(|(route, _)| !self.announced.contains_key(route));
        let echo = |grace: Duration| Some(Echo { withdrawn_at: now, until: now + grace });
        let changes: Vec<OwnRoute> = (new.map(|route| (route, None)))
            .chain(gone.map(|(route, &grace)| (route, echo(grace))))
            .map(|((prefix, path), echo)| OwnRoute { prefix: *prefix, path: path.clone(), echo })
            .collect();
        self.changes.own_routes.extend(changes.iter().cloned());
        changes
    }
}
