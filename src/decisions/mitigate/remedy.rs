//! What a person can do for a plan that is refused or blocked. No decision reads this.

use super::cause::{Cause, Doubt, Objection, Obstacle, Undeliverable};
use super::reason::Refusal;
use super::record::PlanRecord;
use super::state::State;

/// `None` if the plan runs, is over, or waits only for approval or for a moment.
pub(super) fn remedy(plan: &PlanRecord) -> Option<&'static str> {
    if plan.state.is_over() || plan.state == State::Draining {
        return None;
    }
    Some(match &plan.cause {
        Cause::Obstacle(obstacle) => for_obstacle(obstacle),
        Cause::Undeliverable(why) => for_delivery(why),
        Cause::Tripped(_) | Cause::Doubt(Doubt::Tripped(_)) => {
            "Find out whether our routes did the harm, and mend that. Then reset the client's \
             circuit breaker, or approve this one plan."
        }
        Cause::JournalFailed { .. } => {
            "Free or mend the disk that holds the state folder. The plan is tried again by itself."
        }
        Cause::KernelFailed { .. } => {
            "Check that routeward has CAP_NET_ADMIN, and that the next hop's link is up. The plan \
             is tried again by itself."
        }
        Cause::FlowFailed { .. } => {
            "See to that switch's flow table. The plan is tried again by itself."
        }
        Cause::OverBudget(_) => {
            "Stop a plan that matters less, put this prefix into `priority`, or raise the \
             `headroom` if the upstream agrees. Reload after a change."
        }
        Cause::RefusedBy(_) => {
            "Give that neighbour a `headroom` within its prefix limit, reload, and resume mitigation."
        }
        _ if plan.state.is_engaged() && !plan.measures.awaited.is_empty() => PUBLISH_ROAS,
        _ => return None,
    })
}

const PUBLISH_ROAS: &str = "Publish the ROAs that the plan needs. Each route goes out by itself \
                            once our validator shows its ROA.";

fn for_obstacle(obstacle: &Obstacle) -> &'static str {
    match obstacle {
        Obstacle::NoQuorum => {
            "Restore this node's link to etcd, or etcd's majority. A node that has quorum runs the \
             plan meanwhile."
        }
        Obstacle::Halted => "Resume mitigation once it is safe.",
        Obstacle::Refusal(Refusal::NoMeasures(_)) => {
            "If the reason names a setting or a session, mend that; the plan then goes on by itself. \
             Otherwise ask the offender's upstream to filter the route."
        }
        Obstacle::Refusal(Refusal::NotTheClients { .. } | Refusal::Unsupported { .. }) => {
            "Mend the configuration and reload. Meanwhile, ask the offender's upstream to filter \
             the route."
        }
        Obstacle::Objection(Objection::OtherNextHop) => {
            "Stop the other plan, or replace it with `routeward plans approve ID --replace OTHER`."
        }
        Obstacle::Objection(Objection::MaxPlansPerRoute(_)) => {
            "The route is defended already. To make room, stop one of those plans."
        }
        Obstacle::Objection(_) => {
            "Stop a plan that matters less, or raise the limit under `[mitigation]` and reload."
        }
    }
}

fn for_delivery(why: &Undeliverable) -> &'static str {
    match why {
        Undeliverable::NoRoas => PUBLISH_ROAS,
        Undeliverable::NotInstalledAt(_) => {
            "Look at the plan on that node. It goes on by itself once that node can deliver, or is stopped."
        }
        Undeliverable::NoRouterSession => {
            "Bring up a session with one of our routers. The plan then goes on by itself."
        }
        Undeliverable::NoClientRoute(_) => {
            "Check that the client is up, and that our routers export its route to the appliance. \
             The plan then goes on by itself."
        }
        Undeliverable::NotForwarded(_) => "Turn forwarding on. The plan then goes on by itself.",
        Undeliverable::SwallowsTunnel { .. } => {
            "Move the tunnel's far end to an address outside the client's defended prefixes."
        }
        Undeliverable::SwallowsNeighbor { .. } => {
            "These addresses are on a link of the appliance, so stop the plan. Ask the offender's \
             upstream to filter the route."
        }
        Undeliverable::Diverted(_) => {
            "Remove the kernel route or rule that diverts the traffic. The plan then goes on by itself."
        }
        Undeliverable::PathLost(_) => {
            "Restore the switch or its port, or give the client another path and reload. The plan \
             then goes on by itself."
        }
        Undeliverable::NextHop(_)
        | Undeliverable::NextHopSessionDown(_)
        | Undeliverable::NextHopSilent(_)
        | Undeliverable::BfdFailed(_) => {
            "Restore the link to the client, or give it other `next_hops` and reload. The plan \
             then goes on by itself."
        }
    }
}
