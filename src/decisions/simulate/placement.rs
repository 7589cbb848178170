//! Which ASes should host a client's defenders?
//!
//! Defenders are chosen one by one, each the best addition to those before it. To find it, the
//! candidates race: all meet a few attackers, the better half meet twice as many, and so on.

use std::cmp::Reverse;

use anyhow::ensure;
use serde::Serialize;

use super::forwarding::Fate;
use super::network::Network;
use super::scenario::{Cast, Scenario};
use super::simulator::Phase;
use super::survey::{Means, draw_casts, in_parallel, survey};
use crate::route::Asn;
use crate::topology::{Node, Role};

/// Of each kind of promising AS, so many are candidates.
const CANDIDATES_PER_KIND: usize = 48;
const FIRST_HEAT: usize = 8;
/// So many run against every attacker.
const FINALISTS: usize = 6;

pub struct Search<'a> {
    pub network: &'a Network,
    pub scenario: &'a Scenario,
    pub victim: Node,
    pub defenders: usize,
    /// `None` leaves the choice to the search.
    pub candidates: Option<Vec<Node>>,
    /// How many the search may use. As many others test its result.
    pub attackers: usize,
    pub seed: u64,
}

#[derive(Debug, Serialize)]
pub struct Placement {
    pub candidates: usize,
    pub search_attackers: usize,
    pub test_attackers: usize,
    /// With one defender, with two, and so on.
    pub searched: Vec<Choice>,
    pub best_connected: Vec<Choice>,
}

#[derive(Debug, Serialize)]
pub struct Choice {
    pub defenders: Vec<Asn>,
    #[serde(flatten)]
    pub tested: Means,
}

impl Search<'_> {
    /// `progress` is told of each defender that is chosen.
    pub fn run(&self, mut progress: impl FnMut(Asn)) -> anyhow::Result<Placement> {
        let Search { network, victim, defenders: wanted, .. } = *self;
        let (training, test) = self.attackers()?;
        let mut eligible = self.candidates.clone().unwrap_or_else(|| network.nodes().collect());
        eligible.sort_unstable();
        eligible.dedup();
        eligible.retain(|&node| node != victim);
        ensure!(
            wanted <= eligible.len(),
            "cannot place {wanted} defenders: the ASes that could host one number {}",
            eligible.len()
        );
        let baseline = top(&eligible, wanted, |node| network.degree(node));
        let candidates =
            if self.candidates.is_some() { eligible } else { self.promising(&eligible) };

        let mut chosen = Vec::new();
        while chosen.len() < wanted {
            let free = candidates.iter().copied().filter(|node| !chosen.contains(node));
            let winner = self.race(free.collect(), &chosen, &training)?;
            progress(network.asn(winner));
            chosen.push(winner);
        }
        Ok(Placement {
            candidates: candidates.len(),
            search_attackers: training.len(),
            test_attackers: test.len(),
            searched: self.test(&chosen, &test)?,
            best_connected: self.test(&baseline, &test)?,
        })
    }

    /// Those of the search, and those of the test. None is in both.
    pub(super) fn attackers(&self) -> anyhow::Result<(Vec<Node>, Vec<Node>)> {
        let draw = (self.attackers.saturating_mul(2), self.seed);
        let casts = draw_casts(self.network, Some(self.victim), &[], draw)?;
        ensure!(
            casts.len() >= 2,
            "the graph is too small to search on one attacker and test on another"
        );
        let mut training: Vec<Node> = casts.iter().map(|cast| cast.attacker).collect();
        let test = training.split_off(training.len() / 2);
        Ok((training, test))
    }

    /// Size is not all: an AS with many providers is a customer, and so preferred, in many places.
    fn promising(&self, eligible: &[Node]) -> Vec<Node> {
        let (network, count) = (self.network, CANDIDATES_PER_KIND.max(self.defenders));
        let neighbors = |node, role| network.graph.neighbors(node, role);
        let customers = |node| neighbors(node, Role::Customer).len();
        let reach = |node| neighbors(node, Role::Provider).iter().map(|&it| customers(it)).sum();
        let mut promising = [
            top(eligible, count, |node| network.degree(node)),
            top(eligible, count, |node| neighbors(node, Role::Provider).len()),
            top(eligible, count, reach),
            top(neighbors(self.victim, Role::Provider), count, customers),
        ]
        .concat();
        promising.sort_unstable();
        promising.dedup();
        promising
    }

    /// `candidates` is not empty.
    fn race(
        &self,
        candidates: Vec<Node>,
        chosen: &[Node],
        attackers: &[Node],
    ) -> anyhow::Result<Node> {
        // Each with the ASes whose packets have arrived, in all of its heats together.
        let mut runners: Vec<(Node, usize)> = candidates.into_iter().map(|it| (it, 0)).collect();
        let mut met = 0;
        while met < attackers.len() && runners.len() > 1 {
            let heat = &attackers[met..attackers.len().min((2 * met).max(FIRST_HEAT))];
            let scores = in_parallel(self.network, &runners, |simulator, &(candidate, _)| {
                let (defenders, mut arrived) = ([chosen, &[candidate]].concat(), 0);
                for &attacker in heat {
                    let cast = Cast::new(self.victim, attacker, &defenders);
                    let stage = simulator.stage(self.scenario, &cast)?;
                    let fates = simulator.fates(&stage, Phase::Defence);
                    arrived += fates.iter().filter(|&&fate| fate == Fate::Arrives).count();
                }
                Ok(arrived)
            })?;
            runners.iter_mut().zip(scores).for_each(|((_, total), score)| *total += score);
            runners.sort_unstable_by_key(|&(node, total)| (Reverse(total), node));
            runners.truncate((runners.len() / 2).max(FINALISTS));
            met += heat.len();
        }
        Ok(runners[0].0)
    }

    fn test(&self, defenders: &[Node], attackers: &[Node]) -> anyhow::Result<Vec<Choice>> {
        let choice = |count| {
            let defenders = &defenders[..count];
            let cast = |&attacker: &Node| Cast::new(self.victim, attacker, defenders);
            let casts: Vec<Cast> = attackers.iter().map(cast).collect();
            Ok(Choice {
                defenders: defenders.iter().map(|&node| self.network.asn(node)).collect(),
                tested: survey(self.network, self.scenario, &casts)?,
            })
        };
        (1..=defenders.len()).map(choice).collect()
    }
}

/// Ties go to the lower AS number.
fn top(nodes: &[Node], count: usize, merit: impl Fn(Node) -> usize) -> Vec<Node> {
    let mut ranked = nodes.to_vec();
    ranked.sort_by_cached_key(|&node| (Reverse(merit(node)), node));
    ranked.truncate(count);
    ranked
}
