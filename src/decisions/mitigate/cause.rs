//! Why a plan is in its state. These are stored, so their names must not change.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::reason::Refusal;
use super::state::{PlanId, State};
use crate::route::{Asn, Diversion, Family, Prefix, Unusable};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// The plan has not been judged yet, and nobody has seen it.
    New,
    Obstacle(Obstacle),
    Doubt(Doubt),
    /// The route of a running automatic plan's incident has been tagged BLACKHOLE.
    Blackholed,
    DryRun,

    Starting,
    Restarted,
    Undeliverable(Undeliverable),
    /// The client can be reached again.
    Deliverable,
    JournalFailed {
        error: String,
    },
    KernelFailed {
        prefix: Prefix,
        error: String,
    },
    FlowFailed {
        prefix: Prefix,
        error: String,
    },
    Damped {
        withdrawals: u32,
        wait: Duration,
    },
    RateLimited,
    /// This neighbour's `headroom` keeps some or all of the announcements from it.
    OverBudget(IpAddr),
    /// This neighbour is sent none of them, since it closed its session over our routes.
    RefusedBy(IpAddr),
    /// The circuit breaker took the announcements back.
    Tripped(Harm),
    Running,

    Probing(Prefix),
    ProbeEnded {
        prefix: Prefix,
        result: ProbeResult,
    },

    Rejected {
        by: String,
    },
    Stopped {
        by: String,
    },
    Replaced {
        by: String,
        with: PlanId,
    },
    Superseded,
    /// A plan by hand would have to do something else than what the person started.
    Outdated,
    /// Another node has lifted a stop, or voided an approval.
    ClusterDecided,
    IncidentEnded,
    Unconfigured,

    /// Sentences that an earlier release stored.
    #[serde(untagged)]
    Text(String),
}

impl Cause {
    pub(super) fn is_lack_of_room(&self) -> bool {
        matches!(self, Cause::OverBudget(_) | Cause::RefusedBy(_))
    }
}

/// Why no approval can start a plan now.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Obstacle {
    Refusal(Refusal),
    Objection(Objection),
    Halted,
    NoQuorum,
}

impl Obstacle {
    /// The state in which a plan waits for the obstacle to go.
    pub(super) fn state(&self) -> State {
        match self {
            Obstacle::Refusal(_) | Obstacle::Objection(_) => State::Refused,
            Obstacle::Halted | Obstacle::NoQuorum => State::Proposed,
        }
    }
}

/// Why a plan cannot run beside those that are running. A number is the limit that it would exceed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Objection {
    OtherNextHop,
    MaxPlansPerRoute(usize),
    MaxRoutes(usize),
    MaxRoutesPerClient(usize),
    ReservedForIncidents,
    ReservedForPriority,
}

impl Objection {
    /// Whether there is room, but it is kept for other plans.
    pub(super) fn is_reservation(self) -> bool {
        matches!(self, Objection::ReservedForIncidents | Objection::ReservedForPriority)
    }
}

/// Why a person must approve a plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Doubt {
    ManualApproval,
    Blackholed,
    Ignored,
    Inferred,
    NotCritical,
    Delegated,
    BlamedOnUs,
    NoRpki,
    Tripped(Harm),
    WeakEvidence { peer_ases_needed: usize, max_age: Duration },
}

/// Why the traffic that a plan attracts would not reach the client.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Undeliverable {
    NextHop(Unusable),
    NotForwarded(Family),
    NextHopSessionDown(IpAddr),
    NextHopSilent(IpAddr),
    BfdFailed(IpAddr),
    /// Our route to `prefix` would hold the far end of the tunnel that it leads into.
    SwallowsTunnel {
        tunnel: String,
        endpoint: IpAddr,
        prefix: Prefix,
    },
    /// Our kernel route to `prefix` would take the packets for a BGP neighbour off its link.
    SwallowsNeighbor {
        neighbor: IpAddr,
        prefix: Prefix,
    },
    Diverted(Diversion),
    /// A switch on the way is lost, or one of its ports is down.
    PathLost(String),
    NoRouterSession,
    NoClientRoute(Prefix),
    /// All that the plan would announce waits for its ROAs.
    NoRoas,
    /// This node of the cluster forwards what we attract.
    NotInstalledAt(String),
}

/// What followed our announcements, and tripped the circuit breaker.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Harm {
    RouteLost { prefix: Prefix, lost: usize, of: usize },
    UpstreamLost { prefix: Prefix, upstream: Asn },
    SessionRefused(IpAddr),
    SessionLost(IpAddr),
    CanaryLost(IpAddr),
}

/// Why we announce again after a probe.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ProbeResult {
    AttackContinues,
    MaskedByAnotherPlan,
    VantagePointsLost,
    EndedByCluster,
    EndedByOwner,
    MaskedByPartner,
}
