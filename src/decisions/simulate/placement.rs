//! Which ASes should host a client's defenders?
//!
//! Defenders are chosen one by one, each the best addition to those before it. To find it, the
//! candidates race: all meet a few attackers, the better half meet twice as many, and so on.

use std::cmp::Reverse;

use anyhow::ensure;
use serde::Serialize;

use super::forwarding::Fate;
use super::network::Network;
use super::scenario::{Parties, Scenario};
use super::simulator::Phase;
use super::survey::{Means, draw_parties, in_parallel, survey};
use crate::route::Asn;
use crate::topology::{Node, Role};

/// How many ASes of each promising kind become candidates.
const CANDIDATES_PER_KIND: usize = 48;
/// How many attackers every candidate meets.
const FIRST_ROUND: usize = 8;
/// How many candidates are tried against every attacker.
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

    /// The attackers for the search, and those for the test. No AS is in both.
    pub(super) fn attackers(&self) -> anyhow::Result<(Vec<Node>, Vec<Node>)> {
        let draw = (self.attackers.saturating_mul(2), self.seed);
        let draws = draw_parties(self.network, Some(self.victim), &[], draw)?;
        ensure!(
            draws.len() >= 2,
            "the graph is too small to search on one attacker and test on another"
        );
        let mut training: Vec<Node> = draws.iter().map(|parties| parties.attacker).collect();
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
        // A candidate's score is the number of ASes whose packets arrive, summed over its rounds.
        let mut remaining: Vec<(Node, usize)> = candidates.into_iter().map(|it| (it, 0)).collect();
        let mut met = 0;
        while met < attackers.len() && remaining.len() > 1 {
            let end = (2 * met).max(FIRST_ROUND).min(attackers.len());
            let round = &attackers[met..end];
            let scores = in_parallel(self.network, &remaining, |simulator, &(candidate, _)| {
                let defenders = [chosen, &[candidate]].concat();
                let mut arrived = 0;
                for &attacker in round {
                    let parties = Parties::new(self.victim, attacker, &defenders);
                    let setup = simulator.set_up(self.scenario, &parties)?;
                    let fates = simulator.fates(&setup, Phase::Defence);
                    arrived += fates.iter().filter(|&&fate| fate == Fate::Arrives).count();
                }
                Ok(arrived)
            })?;
            for ((_, total), score) in remaining.iter_mut().zip(scores) {
                *total += score;
            }
            remaining.sort_unstable_by_key(|&(node, total)| (Reverse(total), node));
            remaining.truncate((remaining.len() / 2).max(FINALISTS));
            met += round.len();
        }
        Ok(remaining[0].0)
    }

    fn test(&self, defenders: &[Node], attackers: &[Node]) -> anyhow::Result<Vec<Choice>> {
        let choice = |count| {
            let defenders = &defenders[..count];
            let parties = |&attacker: &Node| Parties::new(self.victim, attacker, defenders);
            let draws: Vec<Parties> = attackers.iter().map(parties).collect();
            Ok(Choice {
                defenders: defenders.iter().map(|&node| self.network.asn(node)).collect(),
                tested: survey(self.network, self.scenario, &draws)?,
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
