//! Joins the core to its cluster: when the member has its turn, and which replies wait for the others.

use std::sync::Arc;
use std::time::Duration;

use super::cluster::{ClusterStatus, Member, Node, Transaction};
use super::command::{Rejection, Subject};
use super::group_command::{Approvals, DeniedPlan};
use super::journal::Journal;
use super::mark::ApiClient;
use super::mesh::Partnership;
use super::replies::{Replies, Reply, Ticket};
use super::shared_flows::SharedFlows;
use crate::config::Definitions;
use crate::detect::Incident;
use crate::mitigate::{Context, Mitigator, Plan};
use crate::route::Timestamp;

/// How long a person waits to hear that the other nodes know of a command.
const AGREEMENT_TIMEOUT: Duration = Duration::from_secs(5);
const STATUS_INTERVAL: Duration = Duration::from_millis(100);

struct Waiting {
    ticket: Ticket,
    reply: Reply,
    starts_plans: bool,
    /// That of a command that withdraws.
    deadline: Option<Timestamp>,
    since: Timestamp,
}

pub(super) struct Membership {
    pub member: Member,
    pub status: Arc<ClusterStatus>,
    pub api_clients: Arc<Definitions>,
    /// Whether the plans have taken a step in this poll, or since the last.
    pub has_stepped: bool,
    status_due: Timestamp,
    flows: SharedFlows,
    /// Each caller waits for its reply, so their number bounds this.
    waiting: Vec<Waiting>,
}

impl Membership {
    /// `None` without `[cluster]`. Then what other nodes have once reported no longer counts.
    pub fn of(instance: u64, node: Node) -> Option<Box<Membership>> {
        let Some(settings) = node.engine.rulebook().config().cluster.clone() else {
            let is_relayed = |it: &&Incident| it.witnesses.iter().any(|it| !it.heard_by.is_empty());
            for key in Vec::from_iter(node.engine.incidents().filter(is_relayed).map(Incident::key))
            {
                node.engine.merge_reports(key, &[]);
            }
            return None;
        };
        let (now, api_clients) = (node.now, ApiClient::definitions_in(node.marks.iter()).into());
        let mut member = Member::new(settings, instance, node);
        let status = member.status(now).into();
        Some(Box::new(Membership {
            member,
            status,
            api_clients,
            has_stepped: false,
            status_due: now,
            flows: SharedFlows::default(),
            waiting: Vec::new(),
        }))
    }

    pub fn hold(
        &mut self,
        ticket: Ticket,
        reply: Reply,
        starts_plans: bool,
        deadline: Option<Timestamp>,
        now: Timestamp,
    ) {
        self.waiting.push(Waiting { ticket, reply, starts_plans, deadline, since: now });
    }

    /// A command or a step may have changed the halt, a breaker or the marks.
    pub fn follow_step(&mut self, node: &mut Node) {
        if self.has_stepped {
            self.member.catch_up(node);
        }
        if std::mem::take(&mut node.marks.have_clients_changed) {
            self.api_clients = ApiClient::definitions_in(node.marks.iter()).into();
        }
    }

    /// The leader speaks for the cluster in the mesh, and the others hear through it. Without quorum
    /// each keeps its role: a hijack may be what cut the leader off.
    pub fn pass_on_hearing(&mut self, mesh: &mut Partnership, now: Timestamp) {
        let has_quorum = self.member.has_quorum(now);
        if has_quorum {
            mesh.set_speaks(self.member.holds_leadership());
        }
        mesh.is_sole = has_quorum && mesh.speaks();
        let is_informed = has_quorum && !mesh.speaks();
        if let Some(hearing) = self.member.take_hearing(is_informed) {
            mesh.hear(Arc::new(hearing));
        } else if !has_quorum && !mesh.speaks() {
            mesh.lose_hearing();
        }
    }

    /// Passes on the replies that the cluster no longer holds up. They still wait for `batch`.
    pub fn release(
        &mut self,
        mitigator: &Mitigator,
        replies: &mut Replies,
        batch: u64,
        now: Timestamp,
    ) {
        if !self.has_stepped || self.waiting.is_empty() {
            return;
        }
        let has_quorum = self.member.has_quorum(now);
        let is_shared = !self.member.has_unshared_acts(mitigator);
        let is_due = |it: &mut Waiting| {
            is_shared || !has_quorum || it.deadline.unwrap_or(it.since + AGREEMENT_TIMEOUT) <= now
        };
        let may_start_alone = !has_quorum && self.member.starts_without_quorum();
        for Waiting { ticket, reply, starts_plans, deadline, .. } in
            self.waiting.extract_if(.., is_due)
        {
            let reply = match reply {
                _ if !starts_plans || may_start_alone => reply,
                Ok(Subject::Plan(plan)) => {
                    agreed(mitigator, &plan.id).map(|plan| Subject::Plan(Box::new(plan.record())))
                }
                Ok(Subject::Approvals(Approvals { mut approved, mut denied })) => {
                    approved.retain(|id| {
                        let error = agreed(mitigator, id).err().map(|error| error.to_string());
                        denied.extend(
                            error.clone().map(|error| DeniedPlan { plan: id.clone(), error }),
                        );
                        error.is_none()
                    });
                    Ok(Subject::Approvals(Approvals { approved, denied }))
                }
                _ => reply,
            };
            replies.hold(ticket, reply, batch, deadline);
        }
    }

    /// `fresh` is how many of the journal's last alerts are new.
    pub fn finish_poll(
        &mut self,
        context: Context,
        mitigator: &mut Mitigator,
        mesh: Option<&Partnership>,
        journal: &mut Journal,
        fresh: usize,
    ) -> Option<Transaction> {
        let now = context.now;
        if !std::mem::take(&mut self.has_stepped) && fresh == 0 {
            return None;
        }
        self.member.tell(journal, fresh, now);
        if self.status_due <= now || self.status.quorum != self.member.has_quorum(now) {
            self.status_due = now + STATUS_INTERVAL;
            let mut status = self.member.status(now);
            if context.engine.rulebook().config().openflow.is_some() {
                let mut leadership = self.member.leadership(now);
                self.flows.review(&mut leadership, context, mitigator);
                status.leadership = leadership.into();
            }
            self.status = status.into();
        }
        let speaker = mesh.filter(|mesh| mesh.speaks());
        self.member.share_hearing(speaker.and_then(Partnership::shared_hearing));
        self.member.next_transaction(context, mitigator)
    }
}

fn agreed<'a>(mitigator: &'a Mitigator, id: &str) -> Result<&'a Plan, Rejection> {
    let plan =
        mitigator.plan(id).filter(|plan| plan.state.is_engaged()).ok_or(Rejection::Overruled)?;
    mitigator.is_agreed(plan).then_some(plan).ok_or(Rejection::NotAgreed)
}
