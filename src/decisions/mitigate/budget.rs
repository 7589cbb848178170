//! Shares out each neighbour's `headroom`, so that our routes never exceed its prefix limit.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::cause::Cause;
use super::plan::Plan;
use super::routes::Announcement;
use super::state::State;
use crate::config::Config;
use crate::route::{Family, Prefix};

#[derive(Debug, Default)]
pub(super) struct Allotment {
    /// For each family, the prefixes that a neighbour with limited room may be sent.
    granted: BTreeMap<IpAddr, [BTreeSet<Prefix>; 2]>,
    /// The neighbours that have no room at all, since they refused our routes.
    refusers: BTreeSet<IpAddr>,
    /// The prefixes that nobody is sent, each with the neighbour that has no room for it.
    held_back: BTreeMap<Prefix, IpAddr>,
}

impl Allotment {
    /// Room goes by `priority`, then to what is announced already, and then to the older plan.
    /// `announced` is what the neighbours hold now.
    pub fn of<'a>(
        config: &Config,
        plans: impl Iterator<Item = &'a Plan>,
        announced: &BTreeMap<Prefix, Announcement>,
        refusers: &BTreeSet<IpAddr>,
    ) -> Allotment {
        let limited = config.neighbors.iter().filter_map(|it| Some((it.address, it.headroom?)));
        let headrooms = BTreeMap::from_iter(limited.chain(refusers.iter().map(|&it| (it, 0))));
        let granted = headrooms.keys().map(|&it| (it, Default::default())).collect();
        let mut allotment =
            Allotment { granted, refusers: refusers.clone(), held_back: BTreeMap::new() };
        if headrooms.is_empty() {
            return allotment;
        }
        let wants_room = |plan: &&Plan| plan.state.is_in_force() || plan.state == State::Installing;
        let mut plans = Vec::from_iter(plans.filter(wants_room));
        plans.sort_by_cached_key(|plan| {
            let holds_room = plan.state.is_in_force() || plan.history.is_resuming;
            (config.mitigation.rank(plan.prefix), !holds_room, plan.life.started_at)
        });
        let mut replacing = Vec::new();
        for measures in plans.iter().map(|plan| &plan.measures) {
            for ours in &measures.announcements {
                allotment.grant(ours, &headrooms);
                if measures.replacing.contains(&ours.prefix) {
                    allotment.grant_all_or_none(ours);
                    replacing.push(ours);
                }
            }
        }
        allotment.wait_for_withdrawals(announced);
        replacing.into_iter().for_each(|ours| allotment.grant_all_or_none(ours));
        allotment
    }

    fn grant(&mut self, ours: &Announcement, headrooms: &BTreeMap<IpAddr, usize>) {
        for neighbor in &ours.to {
            if let Some(granted) = self.granted(*neighbor, ours.prefix.family())
                && granted.len() < headrooms[neighbor]
            {
                granted.insert(ours.prefix);
            }
        }
    }

    /// A router that prefers our route stops passing the client's on. So one that got neither would
    /// have no route at all.
    fn grant_all_or_none(&mut self, ours: &Announcement) {
        let lacks_room = |&&neighbor: &&IpAddr| !self.allows(ours.prefix, neighbor);
        let Some(&short) = ours.to.iter().find(lacks_room) else { return };
        self.held_back.entry(ours.prefix).or_insert(short);
        for &neighbor in &ours.to {
            if let Some(granted) = self.granted(neighbor, ours.prefix.family()) {
                granted.remove(&ours.prefix);
            }
        }
    }

    /// A route that takes another's room follows a step after that one's withdrawal.
    fn wait_for_withdrawals(&mut self, announced: &BTreeMap<Prefix, Announcement>) {
        let is_held = |prefix: &Prefix, neighbor: IpAddr| {
            announced.get(prefix).is_some_and(|ours| ours.to.contains(&neighbor))
        };
        for ours in announced.values() {
            for &neighbor in &ours.to {
                if let Some(granted) = self.granted(neighbor, ours.prefix.family())
                    && !granted.contains(&ours.prefix)
                {
                    granted.retain(|prefix| is_held(prefix, neighbor));
                }
            }
        }
    }

    fn granted(&mut self, neighbor: IpAddr, family: Family) -> Option<&mut BTreeSet<Prefix>> {
        Some(&mut self.granted.get_mut(&neighbor)?[family as usize])
    }

    pub fn allows(&self, prefix: Prefix, neighbor: IpAddr) -> bool {
        let granted = self.granted.get(&neighbor);
        !self.held_back.contains_key(&prefix)
            && granted.is_none_or(|it| it[prefix.family() as usize].contains(&prefix))
    }

    /// Why a neighbour is not sent one of the plan's routes.
    pub fn shortage(&self, plan: &Plan) -> Option<Cause> {
        let (prefix, to) = sendings(plan).find(|&(prefix, to)| !self.allows(prefix, to))?;
        let short = self.held_back.get(&prefix).copied().unwrap_or(to);
        Some(match self.refusers.contains(&short) {
            true => Cause::RefusedBy(short),
            false => Cause::OverBudget(short),
        })
    }

    /// The same, but only if none of the plan's routes has room anywhere.
    pub fn exclusion(&self, plan: &Plan) -> Option<Cause> {
        let has_room = sendings(plan).any(|(prefix, to)| self.allows(prefix, to));
        if has_room { None } else { self.shortage(plan) }
    }
}

fn sendings(plan: &Plan) -> impl Iterator<Item = (Prefix, IpAddr)> {
    let announcements = plan.measures.announcements.iter();
    announcements.flat_map(|ours| ours.to.iter().map(|&to| (ours.prefix, to)))
}
