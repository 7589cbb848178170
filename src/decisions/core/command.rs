//! What people tell the core to do, and whether their grant allows it.

use super::batch::TimelineEntry;
use super::group_command::{Approvals, GroupAction, group_for};
use super::mark::{Author, Ignore, Mark, MarkId};
use super::marks::{InvalidMark, Marks, Targets};
use super::{mesh, sharing};
use crate::access::{Action, Grant};
use crate::alert::Alert;
use crate::config::Mode;
use crate::detect::{Acknowledgement, Group, GroupId, Incident, IncidentId, IncidentKey};
use crate::mitigate::{self, Context, Denial, Mitigator, PlanId, PlanRecord};
use crate::route::{Prefix, Timestamp};
use crate::text::count;

#[derive(Debug, Clone)]
pub enum Command {
    Incident {
        by: Grant,
        id: IncidentId,
        action: IncidentAction,
        note: Option<String>,
    },
    Group {
        by: Grant,
        id: GroupId,
        action: GroupAction,
        note: Option<String>,
    },
    /// All of them or none.
    Put {
        by: Grant,
        marks: Vec<Mark>,
    },
    Remove {
        by: Grant,
        id: MarkId,
        note: Option<String>,
    },
    Unignore {
        by: Grant,
        key: IncidentKey,
        note: Option<String>,
    },
    ApproveGroup {
        by: Grant,
        id: GroupId,
        only: Option<Vec<PlanId>>,
    },
    Plan {
        by: Grant,
        action: PlanAction,
    },
    StopAll {
        by: Grant,
    },
    /// Also resets every circuit breaker.
    Resume,
    /// Resets one client's circuit breaker.
    ResumeClient(String),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum IncidentAction {
    Acknowledge,
    Resolve,
    /// Refused while working sources carry the route.
    ResolveUnlessCarried,
    Ignore {
        until: Timestamp,
    },
    AskPartners,
    CancelRequest,
}

#[derive(Debug, Clone)]
pub enum PlanAction {
    Start { prefix: Prefix, mode: Option<Mode>, replace: Vec<PlanId> },
    Approve { id: PlanId, replace: Vec<PlanId> },
    Reject(PlanId),
    Stop(PlanId),
}

/// What a command has changed, as it is afterwards.
#[derive(Debug)]
pub enum Subject {
    Incident(Box<Incident>),
    Group(Box<Group>),
    Approvals(Approvals),
    Plan(Box<PlanRecord>),
    /// The snapshot or the store shows the change.
    Appliance,
}

#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("the incident has already ended")]
    IncidentEnded,
    #[error("the group has already ended")]
    GroupEnded,
    #[error("that would undo its plan, which needs a token with the action `mitigate`")]
    WouldUndoPlan,
    #[error(
        "the route is still carried at {}, so the incident is not over. Allow the route if it is \
         legitimate, ignore it to silence it, or force the resolve",
        count(*.0, "vantage point")
    )]
    StillCarried(usize),
    #[error("that would silence other clients too, so it needs a token for all of them")]
    SharedPrefix,
    #[error("the client is only watched, since it lies outside `space` under [automation]")]
    WatchOnly,
    #[error("nobody can be asked for help: {0}")]
    CannotAsk(&'static str),
    #[error("there is no such exception, ignore or window")]
    NoSuchMark,
    #[error(transparent)]
    InvalidMark(#[from] InvalidMark),
    #[error("the cluster has not agreed yet; the plan starts once it does, unless it is stopped")]
    NotAgreed,
    #[error("the plan was stopped, or lost its place to another, before the cluster had agreed")]
    Overruled,
    #[error("the appliance is stopping")]
    Stopping,
    #[error(transparent)]
    Plan(#[from] Denial),
}

impl Command {
    pub(super) fn starts_plans(&self) -> bool {
        matches!(
            self,
            Command::ApproveGroup { .. }
                | Command::Plan {
                    action: PlanAction::Start { .. } | PlanAction::Approve { .. },
                    ..
                }
        )
    }

    /// Whether it may take announcements back, and so must not be kept waiting by the store.
    pub(super) fn withdraws(&self) -> bool {
        matches!(
            self,
            Command::StopAll { .. }
                | Command::Plan { action: PlanAction::Stop(_), .. }
                | Command::Incident {
                    action: IncidentAction::Resolve
                        | IncidentAction::ResolveUnlessCarried
                        | IncidentAction::CancelRequest,
                    ..
                }
        )
    }
}

/// Carries out what one person does to incidents, groups and marks.
pub(super) struct Act<'a> {
    pub by: &'a Grant,
    pub note: Option<String>,
    pub marks: &'a mut Marks,
    pub mitigator: &'a Mitigator,
    pub targets: Targets<'a>,
}

impl Act<'_> {
    fn author(&self) -> Author {
        let (by, created_at) = (self.by.identity.clone(), self.targets.now);
        Author { by, created_at, note: self.note.clone() }
    }

    fn acknowledgement(&self) -> Acknowledgement {
        let Author { by, created_at, note } = self.author();
        Acknowledgement { by, at: created_at, note }
    }

    pub fn on_incident(
        &mut self,
        id: &IncidentId,
        action: IncidentAction,
    ) -> Result<(), Rejection> {
        let incident = self.targets.engine.incident(id).filter(|it| self.by.covers(&it.client));
        let incident = incident.ok_or(Rejection::IncidentEnded)?;
        let (step, done) = match action {
            IncidentAction::Acknowledge => {
                let taken = self.acknowledgement();
                self.targets.journal.alert_people(Alert::incident_acknowledged(incident, &taken));
                self.targets.engine.acknowledge(id, taken);
                self.tell_if_group_is_taken(id);
                ("acknowledged", "Acknowledged")
            }
            IncidentAction::Resolve | IncidentAction::ResolveUnlessCarried => {
                let rulebook = self.targets.engine.rulebook();
                if sharing::concerns_others(incident.prefix, self.by, rulebook) {
                    return Err(Rejection::SharedPrefix);
                }
                self.check_may_end(incident)?;
                self.targets.engine.resolve(id);
                ("resolved", "Resolved")
            }
            IncidentAction::Ignore { until } => {
                return self.put(&[Mark::Ignore(Ignore::of(incident, self.author(), until))]);
            }
            IncidentAction::AskPartners | IncidentAction::CancelRequest => {
                let rules = self.targets.engine.rulebook();
                let client = rules.client(&incident.client).ok_or(Rejection::IncidentEnded)?;
                mesh::check_may_ask(incident, client).map_err(Rejection::CannotAsk)?;
                let (author, is_cancelled) =
                    (self.author(), action == IncidentAction::CancelRequest);
                let note = author.note.is_some().then(|| TimelineEntry::of_note(&author));
                self.put(&[mesh::mark_of(incident, Some(author), is_cancelled, self.targets.now)])?;
                note.into_iter().for_each(|note| self.targets.journal.note(id, note));
                return Ok(());
            }
        };
        let entry = TimelineEntry::of_person(&self.author(), step, done);
        self.targets.journal.note(id, entry);
        Ok(())
    }

    /// Once all of a group's open incidents are acknowledged, its page can stop too.
    fn tell_if_group_is_taken(&mut self, incident: &str) {
        let engine = &self.targets.engine;
        if let Some(Incident { group: Some(id), acknowledged: Some(taken), .. }) =
            engine.incident(incident)
            && let Some(group) = engine.group(id).filter(|group| group.acknowledged.is_none())
            && engine.incidents_in(id).all(|incident| incident.acknowledged.is_some())
        {
            self.targets.journal.alert_people(Alert::group_acknowledged(group, taken));
        }
    }

    pub fn on_group(&mut self, id: &str, action: GroupAction) -> Result<(), Rejection> {
        let group = group_for(self.targets.engine, self.by, id).ok_or(Rejection::GroupEnded)?;
        match action {
            GroupAction::Acknowledge => {
                let taken = self.acknowledgement();
                self.targets.journal.alert_people(Alert::group_acknowledged(group, &taken));
                self.targets.engine.acknowledge_group(id, taken);
                let open =
                    Vec::from_iter(self.targets.engine.incidents_in(id).map(|it| it.id.clone()));
                open.iter().try_for_each(|id| self.on_incident(id, IncidentAction::Acknowledge))
            }
            GroupAction::Ignore { until } => {
                self.put(&[Mark::Ignore(Ignore::of_group(group, self.author(), until))])
            }
        }
    }

    pub fn put(&mut self, marks: &[Mark]) -> Result<(), Rejection> {
        for mark in marks {
            if !self.by.covers(mark.client()) {
                return Err(Rejection::NoSuchMark);
            }
            let engine = &self.targets.engine;
            if sharing::silences_others(mark, self.by, engine) {
                return Err(Rejection::SharedPrefix);
            }
            if let Mark::Exception(exception) = mark {
                engine.incident_of(exception.key()).map_or(Ok(()), |it| self.check_may_end(it))?;
            }
        }
        Ok(self.marks.put(marks, &mut self.targets)?)
    }

    pub fn remove(&mut self, id: &str) -> Result<(), Rejection> {
        self.marks.get(id).filter(|it| self.by.covers(it.client())).ok_or(Rejection::NoSuchMark)?;
        let author = self.author();
        self.marks.remove(id, Some(&author), &mut self.targets);
        Ok(())
    }

    /// Lifts the ignore of these routes, whether or not they have an incident now.
    pub fn unignore(&mut self, key: IncidentKey) -> Result<(), Rejection> {
        let id = self.targets.engine.ignore_of(key).ok_or(Rejection::NoSuchMark)?.id.clone();
        self.remove(&id)
    }

    fn check_may_end(&self, incident: &Incident) -> Result<(), Rejection> {
        let mut plans = self.mitigator.busy_plans();
        let has_plan = plans.any(|plan| plan.incident.as_ref() == Some(&incident.id));
        let is_asked = incident.mesh.as_ref().is_some_and(|help| help.is_asked());
        if (has_plan || is_asked) && !self.by.actions.contains(&Action::Mitigate) {
            return Err(Rejection::WouldUndoPlan);
        }
        Ok(())
    }
}

pub(super) fn check_not_carried(context: Context, by: &Grant, id: &str) -> Result<(), Rejection> {
    let incident = context.engine.incident(id).filter(|incident| by.covers(&incident.client));
    let incident = incident.ok_or(Rejection::IncidentEnded)?;
    if incident.vantage_points_now == 0 || mitigate::may_have_ended_unseen(context, incident) {
        return Ok(());
    }
    Err(Rejection::StillCarried(incident.vantage_points_now))
}

/// Another client's prefix is answered as nobody's.
pub(super) fn check_owner(context: Context, grant: &Grant, prefix: Prefix) -> Result<(), Denial> {
    let owner = context.owner_of(prefix)?;
    if grant.covers(&owner.name) { Ok(()) } else { Err(Denial::NotOurs(prefix)) }
}

impl PlanAction {
    /// Returns the plan that it has changed.
    pub(super) fn apply(
        self,
        by: &Grant,
        mitigator: &mut Mitigator,
        context: Context,
    ) -> Result<PlanId, Rejection> {
        // Another client's plan is answered as one that does not exist.
        let is_foreign =
            |id: &&PlanId| mitigator.plan(id).is_some_and(|plan| !by.covers(&plan.client));
        if let Some(id) = self.named_plans().find(is_foreign) {
            return Err(Denial::UnknownPlan(id.to_string()).into());
        }
        let who = &by.identity;
        match self {
            PlanAction::Start { prefix, mode, replace } => {
                check_owner(context, by, prefix)?;
                if context.owner_of(prefix)?.is_watch_only {
                    return Err(Rejection::WatchOnly);
                }
                let granted = context.owner_of(prefix)?.mitigation.mode;
                if !by.covers_everything()
                    && mitigator.preview(context, prefix, mode)?.mode > granted
                {
                    return Err(Denial::BeyondClientMode(granted).into());
                }
                Ok(mitigator.start(context, (prefix, mode), &replace, who)?)
            }
            PlanAction::Approve { id, replace } => {
                mitigator.approve(context, &id, &replace, who)?;
                Ok(id)
            }
            PlanAction::Reject(id) => {
                mitigator.reject(context, &id, who)?;
                Ok(id)
            }
            PlanAction::Stop(id) => {
                mitigator.stop(context, &id, who)?;
                Ok(id)
            }
        }
    }

    /// The plan that it is about, and those that it replaces.
    pub fn named_plans(&self) -> impl Iterator<Item = &PlanId> {
        let (id, replaced): (_, &[PlanId]) = match self {
            PlanAction::Start { replace, .. } => (None, replace),
            PlanAction::Approve { id, replace } => (Some(id), replace),
            PlanAction::Reject(id) | PlanAction::Stop(id) => (Some(id), &[]),
        };
        id.into_iter().chain(replaced)
    }
}
