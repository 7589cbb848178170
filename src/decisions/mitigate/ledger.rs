//! What the engaged plans hold together: whether one more fits in, and agrees with them.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use foldhash::HashMap;

use super::plan::{Plan, PlanId};
use crate::config::Safeguards;
use crate::route::{Prefix, PrefixMap, Timestamp};

const MINUTE: Duration = Duration::from_secs(60);
/// An attacker gets a new incident, and so a new plan, for every origin that it makes up.
const MAX_PLANS_PER_ROUTE: usize = 256;

#[derive(Debug)]
struct Holder {
    plan: PlanId,
    client: String,
    next_hop: Option<IpAddr>,
    is_by_hand: bool,
}

#[derive(Debug, Clone)]
struct Spent {
    at: Timestamp,
    client: String,
    is_by_hand: bool,
}

#[derive(Debug, Default)]
pub(super) struct Ledger {
    holders: PrefixMap<Vec<Holder>>,
    routes_per_client: HashMap<String, usize>,
    /// Whether a plan has left since the refused ones were last tried.
    pub has_shrunk: bool,
    /// One for each announcement of the last minute.
    spent: VecDeque<Spent>,
}

fn prefixes(plan: &Plan) -> BTreeSet<Prefix> {
    plan.measures.prefixes().collect()
}

fn is_held_for(holders: &[Holder], client: &str) -> bool {
    holders.iter().any(|holder| holder.client == client)
}

impl Ledger {
    pub fn add(&mut self, plan: &Plan) {
        for prefix in prefixes(plan) {
            let holders = self.holders.get_or_default(prefix);
            if !is_held_for(holders, &plan.client) {
                *self.routes_per_client.entry(plan.client.clone()).or_default() += 1;
            }
            let (client, next_hop) = (plan.client.clone(), plan.measures.next_hop);
            holders.push(Holder {
                plan: plan.id.clone(),
                client,
                next_hop,
                is_by_hand: plan.incident.is_none(),
            });
        }
    }

    pub fn remove(&mut self, plan: &Plan) {
        self.has_shrunk = true;
        for prefix in prefixes(plan) {
            let Some(holders) = self.holders.get_mut(prefix) else { continue };
            holders.retain(|holder| holder.plan != plan.id);
            if !is_held_for(holders, &plan.client) {
                match self.routes_per_client.get_mut(&plan.client) {
                    Some(count) if *count > 1 => *count -= 1,
                    _ => drop(self.routes_per_client.remove(&plan.client)),
                }
            }
            if holders.is_empty() {
                self.holders.remove(prefix);
            }
        }
    }

    /// Why a plan that is not in the ledger cannot join it.
    pub fn objection(&self, plan: &Plan, caps: &Safeguards) -> Option<String> {
        if self.has_rival(plan) {
            let objection = "Another client's plan sends an overlapping prefix to another next hop. \
                             Stop that plan, or name it as the one to replace.";
            return Some(objection.into());
        }
        let held = || prefixes(plan).into_iter().map(|prefix| self.holders.get(prefix));
        if held().flatten().any(|holders| holders.len() >= MAX_PLANS_PER_ROUTE) {
            return Some(format!("{MAX_PLANS_PER_ROUTE} plans already run for the same route."));
        }
        let in_all = self.holders.len() + held().filter(Option::is_none).count();
        let for_client = self.routes_per_client.get(&plan.client).unwrap_or(&0)
            + held().filter(|it| !it.is_some_and(|it| is_held_for(it, &plan.client))).count();
        let (key, cap) = if in_all > caps.max_routes {
            ("max_routes", caps.max_routes)
        } else if plan.incident.is_none() && in_all > caps.max_routes.div_ceil(2) {
            return Some(
                "Half of `max_routes` is kept for incidents, and the rest is taken.".into(),
            );
        } else if for_client > caps.max_routes_per_client {
            ("max_routes_per_client", caps.max_routes_per_client)
        } else {
            return None;
        };
        Some(format!("With the plans that are running, it would exceed `{key}`, which is {cap}."))
    }

    /// One client's plans always agree: they take the next hop from the same configuration.
    /// What a person started for a part of the prefix cannot block an incident's plan: the longest
    /// match keeps the two apart.
    fn has_rival(&self, plan: &Plan) -> bool {
        let Some(own) = plan.measures.next_hop else { return false };
        let disagrees = |holder: &Holder| {
            holder.client != plan.client && holder.next_hop.is_some_and(|other| other != own)
        };
        let may_block = |prefix: Prefix, holder: &Holder| {
            !holder.is_by_hand
                || plan.incident.is_none()
                || plan.measures.prefixes().any(|it| it == prefix)
        };
        self.holders.covering(plan.prefix).any(|(_, holders)| holders.iter().any(disagrees))
            || self.holders.within(plan.prefix).any(|(prefix, holders)| {
                holders.iter().any(|holder| disagrees(holder) && may_block(prefix, holder))
            })
    }

    /// Counts announcements against the rate, if it allows them. One client may take half of it,
    /// and so may all plans that people started. A plan with more than that gets a minute to itself.
    pub fn spend(
        &mut self,
        plan: &Plan,
        announcements: usize,
        now: Timestamp,
        caps: &Safeguards,
    ) -> bool {
        self.spent.retain(|spent| spent.at <= now && now.since(spent.at) < MINUTE);
        let (most, is_by_hand) = (caps.max_announcements_per_minute, plan.incident.is_none());
        let fits = |counts: &dyn Fn(&Spent) -> bool, cap: usize| {
            let used = self.spent.iter().filter(|spent| counts(spent)).count();
            used == 0 || used + announcements <= cap
        };
        let is_allowed = announcements == 0
            || fits(&|_| true, most)
                && fits(&|spent| spent.client == plan.client, most.div_ceil(2))
                && fits(&|spent| is_by_hand && spent.is_by_hand, most.div_ceil(2));
        if is_allowed {
            let spent = Spent { at: now, client: plan.client.clone(), is_by_hand };
            self.spent.extend(std::iter::repeat_n(spent, announcements));
        }
        is_allowed
    }
}
