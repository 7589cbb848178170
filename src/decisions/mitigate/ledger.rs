//! The routes of all engaged plans. One more plan must fit within the limits, and agree with them.

use std::collections::BTreeSet;
use std::net::IpAddr;

use foldhash::HashMap;

use super::cause::Objection;
use super::plan::Plan;
use super::state::PlanId;
use crate::config::Safeguards;
use crate::route::{Prefix, PrefixMap};

/// An attacker gets a new incident, and so a new plan, for every origin that it makes up. They are
/// counted for each hijacked prefix, so that they keep out no plan for a prefix around it.
const MAX_PLANS_PER_PREFIX: usize = 256;
/// With `priority`, one in this many routes of each cap is kept for the prefixes that it lists.
const PRIORITY_SHARE: usize = 10;

#[derive(Debug)]
struct Holder {
    plan: PlanId,
    client: String,
    /// The hijacked prefix.
    prefix: Prefix,
    next_hop: Option<IpAddr>,
    is_by_hand: bool,
}

#[derive(Debug, Default)]
pub(super) struct Ledger {
    holders: PrefixMap<Vec<Holder>>,
    routes_per_client: HashMap<String, usize>,
    /// Whether a plan has left since the refused ones were last tried.
    pub has_shrunk: bool,
}

/// What a plan holds, or would hold.
pub(super) struct Claim<'a> {
    pub plan: &'a PlanId,
    pub client: &'a str,
    pub prefix: Prefix,
    pub routes: BTreeSet<Prefix>,
    pub next_hop: Option<IpAddr>,
    pub is_by_hand: bool,
}

impl<'a> From<&'a Plan> for Claim<'a> {
    fn from(plan: &'a Plan) -> Claim<'a> {
        Claim {
            plan: &plan.id,
            client: &plan.client,
            prefix: plan.prefix,
            routes: plan.measures.prefixes().collect(),
            next_hop: plan.measures.next_hop,
            is_by_hand: plan.is_by_hand(),
        }
    }
}

fn is_held_for(holders: &[Holder], client: &str) -> bool {
    holders.iter().any(|holder| holder.client == client)
}

impl Ledger {
    pub fn add<'a>(&mut self, claim: impl Into<Claim<'a>>) {
        let claim = claim.into();
        for &prefix in &claim.routes {
            let holders = self.holders.get_or_default(prefix);
            if !is_held_for(holders, claim.client) {
                *self.routes_per_client.entry(claim.client.to_owned()).or_default() += 1;
            }
            let (client, next_hop) = (claim.client.to_owned(), claim.next_hop);
            holders.push(Holder {
                plan: claim.plan.clone(),
                client,
                prefix: claim.prefix,
                next_hop,
                is_by_hand: claim.is_by_hand,
            });
        }
    }

    pub fn remove<'a>(&mut self, claim: impl Into<Claim<'a>>) {
        let claim = claim.into();
        self.has_shrunk = true;
        for &prefix in &claim.routes {
            let Some(holders) = self.holders.get_mut(prefix) else { continue };
            holders.retain(|holder| holder.plan != *claim.plan);
            if !is_held_for(holders, claim.client) {
                match self.routes_per_client.get_mut(claim.client) {
                    Some(count) if *count > 1 => *count -= 1,
                    _ => drop(self.routes_per_client.remove(claim.client)),
                }
            }
            if holders.is_empty() {
                self.holders.remove(prefix);
            }
        }
    }

    /// Why a plan that is not in the ledger cannot join it.
    pub fn objection<'a>(
        &self,
        claim: impl Into<Claim<'a>>,
        limits: &Safeguards,
    ) -> Option<Objection> {
        let claim = claim.into();
        if self.has_rival(&claim) {
            return Some(Objection::OtherNextHop);
        }
        let held_in_all = self.holders.len();
        let held_for_client = self.routes_per_client.get(claim.client).copied().unwrap_or(0);
        let (mut in_all, mut for_client) = (held_in_all, held_for_client);
        for &prefix in &claim.routes {
            let holders = self.holders.get(prefix).map_or(&[][..], Vec::as_slice);
            let alike = holders.iter().filter(|holder| holder.prefix == claim.prefix);
            if alike.count() >= MAX_PLANS_PER_PREFIX {
                return Some(Objection::MaxPlansPerRoute(MAX_PLANS_PER_PREFIX));
            }
            in_all += usize::from(holders.is_empty());
            for_client += usize::from(!is_held_for(holders, claim.client));
        }
        // A plan that is alone under a cap may use all of it.
        let takes_reserve = |held: usize, wanted: usize, cap: usize| {
            held > 0 && wanted > held && wanted > cap - cap / PRIORITY_SHARE
        };
        let must_leave_reserve = !claim.is_by_hand
            && !limits.priority.is_empty()
            && limits.rank(claim.prefix) == limits.priority.len();
        if in_all > limits.max_routes {
            Some(Objection::MaxRoutes(limits.max_routes))
        } else if claim.is_by_hand && in_all > limits.max_routes.div_ceil(2) {
            Some(Objection::ReservedForIncidents)
        } else if for_client > limits.max_routes_per_client {
            Some(Objection::MaxRoutesPerClient(limits.max_routes_per_client))
        } else if must_leave_reserve
            && (takes_reserve(held_in_all, in_all, limits.max_routes)
                || takes_reserve(held_for_client, for_client, limits.max_routes_per_client))
        {
            Some(Objection::ReservedForPriority)
        } else {
            None
        }
    }

    /// Whether an overlapping plan has another next hop. One client's plans always agree, since
    /// they share a configuration. A plan that a person started for a more-specific does not block
    /// an incident's plan, since the longest match keeps the two apart.
    fn has_rival(&self, claim: &Claim) -> bool {
        let Some(own) = claim.next_hop else { return false };
        let disagrees = |holder: &Holder| {
            holder.client != claim.client && holder.next_hop.is_some_and(|other| other != own)
        };
        let may_block = |prefix: Prefix, holder: &Holder| {
            !holder.is_by_hand || claim.is_by_hand || claim.routes.contains(&prefix)
        };
        let mut covering = self.holders.covering(claim.prefix);
        if covering.any(|(_, holders)| holders.iter().any(disagrees)) {
            return true;
        }
        self.holders.within(claim.prefix).any(|(prefix, holders)| {
            holders.iter().any(|holder| disagrees(holder) && may_block(prefix, holder))
        })
    }
}
