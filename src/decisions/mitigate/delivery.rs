//! Whether we can deliver the traffic that a plan attracts.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::context::Context;
use super::evidence::is_attack;
use super::plan::{Plan, State};
use crate::config::Deployment;
use crate::detect::Finding;
use crate::route::{Family, Interfaces, Prefix, Source, VantagePoint};

/// A router that still shows the client's route this long after it got ours will go on doing so.
const DISPLACEMENT_TIME: Duration = Duration::from_secs(40);

/// A route to the client that one of our own routers shows.
struct Shown {
    prefix: Prefix,
    /// Not through an upstream, nor an aggregate of the operator's: it goes when the link does.
    is_direct: bool,
    is_add_path: bool,
}

/// The facts that plans depend on, as the daemon last saw them.
#[derive(Debug, Clone, Default)]
pub struct DataPlaneState {
    pub interfaces: Arc<Interfaces>,
    /// The neighbours whose sessions are up.
    pub established: BTreeSet<IpAddr>,
    /// The orders that the kernel has answered, whether it accepted them or not.
    pub kernel_answered: BTreeMap<Prefix, IpAddr>,
    pub kernel_failures: BTreeMap<Prefix, String>,
    pub journal_failure: Option<String>,
    /// Whether any feed is down or silent.
    pub has_lost_a_feed: bool,
    /// The families whose packets this host drops rather than forwards.
    pub not_forwarded: Vec<Family>,
}

impl DataPlaneState {
    pub(super) fn is_installed(&self, prefix: Prefix, next_hop: IpAddr) -> bool {
        self.kernel_answered.get(&prefix) == Some(&next_hop)
            && !self.kernel_failures.contains_key(&prefix)
    }
}

pub fn forwarding_fix(family: Family) -> &'static str {
    match family {
        Family::Ipv4 => "set the sysctl net.ipv4.ip_forward=1",
        Family::Ipv6 => "set the sysctl net.ipv6.conf.all.forwarding=1",
    }
}

pub(super) enum Readiness {
    /// The client cannot be reached.
    Cut(String),
    Failed(String),
    /// An answer of the journal or the kernel is outstanding.
    Pending,
    Ready,
}

impl Context<'_> {
    pub(super) fn readiness(&self, plan: &Plan) -> Readiness {
        if let Some(cause) = plan.measures.next_hop.and_then(|hop| self.cut_off(plan, hop)) {
            return Readiness::Cut(format!("We could not deliver the traffic: {cause}."));
        }
        let journalled = plan.notes.journalled.as_ref();
        if !journalled.is_some_and(|journalled| journalled.acts_like(&plan.measures)) {
            return match &self.around.journal_failure {
                Some(why) if journalled.is_none() => {
                    Readiness::Failed(format!("The plan cannot be journalled, so it waits: {why}."))
                }
                _ => Readiness::Pending,
            };
        }
        let mut readiness = Readiness::Ready;
        for (prefix, next_hop) in plan.kernel_routes() {
            if self.around.kernel_answered.get(&prefix) != Some(&next_hop) {
                readiness = Readiness::Pending;
            } else if let Some(why) = self.around.kernel_failures.get(&prefix) {
                return Readiness::Failed(format!(
                    "The kernel has no route to {prefix}, so nothing is announced: {why}."
                ));
            }
        }
        readiness
    }

    fn cut_off(&self, plan: &Plan, next_hop: IpAddr) -> Option<String> {
        let config = self.engine.rulebook().config();
        let is_down = |address: &IpAddr| !self.around.established.contains(address);
        if config.deployment() == Deployment::Transit {
            if let Err(unusable) = self.around.interfaces.towards(next_hop) {
                return Some(unusable.to_string());
            }
            let family = plan.prefix.family();
            if self.around.not_forwarded.contains(&family)
                && !plan.measures.announcements.is_empty()
            {
                return Some(format!(
                    "this host does not forward {family}; {}",
                    forwarding_fix(family)
                ));
            }
            // Behind a switch or a tunnel the link stays up when the client's router dies.
            let mut neighbors = config.neighbors.iter();
            let is_silent = neighbors.any(|it| it.address == next_hop) && is_down(&next_hop);
            return is_silent.then(|| format!("the session with the next hop {next_hop} is down"));
        }
        if plan.measures.announcements.iter().flat_map(|it| &it.to).all(is_down) {
            return Some("no session with our routers is established".into());
        }
        (!self.routers_reach_client(plan)).then(|| {
            format!("no iBGP session shows the client's own route that covers {}", plan.prefix)
        })
    }

    fn routers_reach_client(&self, plan: &Plan) -> bool {
        // A router that prefers our route to the client's very prefix stops showing the client's,
        // and takes a moment to show it again when we probe.
        let is_displaced = matches!(plan.state, State::Active | State::Probing)
            && plan.notes.displaces_client
            && plan.measures.announces(plan.prefix);
        let suffices = |shown: &Shown| shown.is_direct || !plan.notes.had_direct_route;
        is_displaced || self.routes_to(&plan.client, plan.prefix).iter().any(suffices)
    }

    /// Whether our route may hide the only one to the client that the routers show.
    pub(super) fn would_displace_client(&self, plan: &Plan) -> bool {
        let shown = self.routes_to(&plan.client, plan.prefix);
        let mut counted = shown.iter().filter(|it| it.is_direct || !plan.notes.had_direct_route);
        !shown.is_empty() && counted.all(|it| it.prefix == plan.prefix && !it.is_add_path)
    }

    /// Notes what the routers show, so that its loss will count.
    pub(super) fn watch_routers(&self, plan: &mut Plan) {
        if self.engine.rulebook().config().deployment() == Deployment::Injection {
            let shown = self.routes_to(&plan.client, plan.prefix);
            let age = plan.notes.active_since.map(|since| self.now.since(since));
            plan.notes.had_direct_route |= shown.iter().any(|it| it.is_direct);
            let is_still_shown =
                shown.iter().any(|it| it.is_direct || !plan.notes.had_direct_route);
            plan.notes.displaces_client &= !is_still_shown || age < Some(DISPLACEMENT_TIME);
        }
    }

    /// Of the client's that cover `prefix`, and that one of our own routers shows.
    pub fn shortest_route_to(&self, client: &str, prefix: Prefix) -> Option<Prefix> {
        self.routes_to(client, prefix).first().map(|shown| shown.prefix)
    }

    /// The shortest prefix first.
    fn routes_to(&self, client: &str, prefix: Prefix) -> Vec<Shown> {
        let (view, rules) = (self.engine.rib(), self.engine.rulebook());
        let mut shown = Vec::new();
        for covering in view.prefixes_covering(prefix) {
            for (vantage, held, route) in view.routes(covering) {
                let is_from_our_router = &*vantage.point.collector == VantagePoint::SPEAKER
                    && matches!(held.source, Source::Inside { .. })
                    && self.around.established.contains(&vantage.point.peer);
                if !is_from_our_router || is_attack(held.offence) {
                    continue;
                }
                let Some(verdict) = rules.judge(covering, route, held.source, vantage.peer_asn)
                else {
                    continue;
                };
                if matches!(verdict.finding, Finding::Allowed | Finding::Internal)
                    && rules.rules_for(covering).any(|rule| rule.client.name == client)
                {
                    let nearest = route.path.asns().next().unwrap_or(vantage.peer_asn);
                    let is_direct = verdict.rule.origins.listed().contains(&nearest);
                    shown.push(Shown {
                        prefix: covering,
                        is_direct,
                        is_add_path: held.path_id != 0,
                    });
                }
            }
        }
        shown
    }
}
