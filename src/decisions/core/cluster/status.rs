//! What people see of the cluster.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::alert::Severity;
use crate::core::alarms::Alarm;
use crate::route::{Prefix, Timestamp};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Cluster")]
pub struct ClusterStatus {
    /// The one that answers. Null without `[cluster]`.
    pub node: Option<Arc<str>>,
    /// Whether this node can agree on decisions with the others.
    pub quorum: bool,
    /// Why it cannot.
    pub reason: Option<String>,
    /// Null without quorum, and during an election.
    pub leader: Option<Arc<str>>,
    /// Without quorum, as they were last known.
    pub nodes: Vec<ClusterNode>,
    /// The plans that the cluster has agreed to run.
    pub agreed_plans: usize,
    /// etcd's, as far as this node has followed it.
    pub revision: u64,
    /// Since this node started.
    pub leader_changes: u64,
    /// What is wrong, in whole sentences.
    pub problems: Vec<String>,
    #[serde(skip)]
    pub alarms: Vec<Alarm>,
    /// Only with `[openflow]`.
    #[serde(skip)]
    pub leadership: Arc<Leadership>,
}

/// Who may write to switches that all nodes share. Without quorum it is what was last known.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Leadership {
    /// Rises with each new leader: it is the revision of the leader's key. Zero while none is known.
    pub generation: u64,
    pub is_ours: bool,
    pub has_quorum: bool,
    /// What other nodes announce or redirect. Those flows must stay, whatever our own plans do.
    pub peers_routes: BTreeSet<Prefix>,
    /// Those of them that we are to install, since their nodes cannot.
    pub peers_flows: BTreeMap<Prefix, IpAddr>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ClusterNode {
    pub name: Arc<str>,
    /// Whether it holds a lease in etcd.
    pub up: bool,
    /// This and what follows are null or zero while it is down.
    pub version: Option<String>,
    /// A hash, which is the same on nodes that have the same clients.
    pub clients: Option<String>,
    pub started_at: Option<Timestamp>,
    /// Whether it forwards for some client without announcing, so that the others wait for it.
    pub forwards_only: bool,
    /// Those that it announces, or has installed without announcing.
    pub active_plans: usize,
}

impl ClusterStatus {
    /// `is_alarming` is false for a problem that may yet pass, or that another node tells of.
    pub(super) fn add_problem(
        &mut self,
        name: &str,
        subject: Option<&str>,
        summary: String,
        is_alarming: bool,
    ) {
        let severity = if name == NO_QUORUM { Severity::Critical } else { Severity::Warning };
        let alarm = Alarm {
            subject: subject.map(Into::into),
            ..Alarm::new(name, severity, summary.clone())
        };
        self.alarms.extend(is_alarming.then_some(alarm));
        self.problems.push(summary);
    }
}

pub(super) const NO_QUORUM: &str = "RoutewardClusterNoQuorum";
