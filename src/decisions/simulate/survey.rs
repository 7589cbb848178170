//! Many attacks, on all cores, and their means.

use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::ensure;
use serde::Serialize;

use super::network::Network;
use super::scenario::{Parties, Scenario};
use super::simulator::{Counts, Simulator};
use crate::topology::Node;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Means {
    pub attacks: usize,
    /// As a share of all ASes.
    pub polluted_share: f64,
    pub still_lost_share: f64,
    /// As a share of the polluted ASes, over all attacks together.
    pub recovered_share: f64,
}

/// Distinct attackers, as many as asked for or as there are. Without a victim, each draws its own.
pub fn draw_parties(
    network: &Network,
    victim: Option<Node>,
    defenders: &[Node],
    (count, seed): (usize, u64),
) -> anyhow::Result<Vec<Parties>> {
    let mut random = fastrand::Rng::with_seed(seed.rotate_left(32) ^ 1);
    let size = network.size() as Node;
    let mut attackers = network.shuffled(seed);
    attackers.retain(|node| Some(*node) != victim && !defenders.contains(node));
    ensure!(!attackers.is_empty(), "no AS is left to attack");
    let parties = |attacker: Node| {
        let victim = victim.unwrap_or_else(|| (attacker + random.u32(1..size)) % size);
        Parties::new(victim, attacker, defenders)
    };
    Ok(attackers.into_iter().take(count).map(parties).collect())
}

pub fn survey(network: &Network, scenario: &Scenario, draws: &[Parties]) -> anyhow::Result<Means> {
    let all = in_parallel(network, draws, |simulator, parties| {
        Ok(simulator.run(scenario, parties)?.counts())
    })?;
    let sum = |field: fn(&Counts) -> usize| all.iter().map(field).sum::<usize>() as f64;
    let (ases, polluted) = (sum(|it| it.ases).max(1.0), sum(|it| it.polluted));
    Ok(Means {
        attacks: all.len(),
        polluted_share: polluted / ases,
        still_lost_share: sum(|it| it.still_lost) / ases,
        recovered_share: sum(|it| it.recovered) / polluted.max(1.0),
    })
}

/// The results come in the order of the jobs, however many cores there are.
pub(super) fn in_parallel<Job: Sync, Done: Send>(
    network: &Network,
    jobs: &[Job],
    work: impl Fn(&mut Simulator, &Job) -> anyhow::Result<Done> + Sync,
) -> anyhow::Result<Vec<Done>> {
    let next = AtomicUsize::new(0);
    let worker = || {
        let (mut simulator, mut done) = (Simulator::new(network), Vec::new());
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(job) = jobs.get(index) else { break done };
            done.push((index, work(&mut simulator, job)));
        }
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut done: Vec<_> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..cores.min(jobs.len())).map(|_| scope.spawn(worker)).collect();
        let joined = workers.into_iter().map(|worker| worker.join());
        joined.flat_map(|done| done.unwrap_or_else(|it| std::panic::resume_unwind(it))).collect()
    });
    done.sort_unstable_by_key(|&(index, _)| index);
    done.into_iter().map(|(_, result)| result).collect()
}
