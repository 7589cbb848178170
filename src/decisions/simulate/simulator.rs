//! Stages an attack and its defence, and counts whose packets go where.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::rc::Rc;

use anyhow::ensure;
use serde::Serialize;

use super::forwarding::{Fate, Forwarding, Layer, Trace};
use super::network::{Network, Policy};
use super::routes::{Contest, Origination, Routes};
use super::scenario::{Cast, Forgery, Scenario};
use crate::mitigate::Measures;
use crate::route::{Asn, Prefix};
use crate::rpki::{Table, Validity};
use crate::topology::Node;

/// From one attacker to the next, the routes to the victim's prefix and to the halves stay the same.
const REMEMBERED_CONTESTS: usize = 6;

/// One defender's plan.
#[derive(Debug, Clone)]
pub struct Defence {
    pub defender: Node,
    pub measures: Measures,
    /// The neighbours that get its announcements. `None` is all.
    pub only_to: Option<Vec<Node>>,
}

/// A scenario with nothing left to decide.
pub struct Stage {
    pub cast: Cast,
    pub prefix: Prefix,
    pub attack_prefix: Prefix,
    pub target: IpAddr,
    /// What stands behind the attacker in its path.
    pub forged: Vec<Asn>,
    pub defences: Vec<Defence>,
    pub rpki: Table,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Peace,
    Attack,
    Defence,
}

/// Numbers of ASes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    pub ases: usize,
    /// Their packets reach the attacker, while nobody defends.
    pub polluted: usize,
    /// The polluted whose packets arrive again.
    pub recovered: usize,
    /// The other polluted ones, and any that the defence itself cuts off.
    pub still_lost: usize,
    /// Of those still lost.
    pub looping: usize,
    /// All whose packets arrive in the end.
    pub correct: usize,
    /// They reach neither victim nor attacker, defended or not.
    pub unrouted: usize,
}

pub struct Outcome {
    pub stage: Stage,
    /// By node.
    pub attacked: Vec<Fate>,
    pub defended: Vec<Fate>,
}

impl Outcome {
    pub fn is_polluted(&self, node: Node) -> bool {
        self.attacked[node as usize] == Fate::Captured
    }

    pub fn is_still_lost(&self, node: Node) -> bool {
        is_still_lost(self.attacked[node as usize], self.defended[node as usize])
    }

    pub fn counts(&self) -> Counts {
        let mut counts = Counts { ases: self.attacked.len(), ..Counts::default() };
        for (&before, &after) in self.attacked.iter().zip(&self.defended) {
            counts.polluted += usize::from(before == Fate::Captured);
            counts.recovered += usize::from(before == Fate::Captured && after == Fate::Arrives);
            counts.still_lost += usize::from(is_still_lost(before, after));
            counts.looping += usize::from(after == Fate::Loops);
            counts.correct += usize::from(after == Fate::Arrives);
        }
        Counts { unrouted: counts.ases - counts.correct - counts.still_lost, ..counts }
    }
}

fn is_still_lost(before: Fate, after: Fate) -> bool {
    after != Fate::Arrives && (before, after) != (Fate::NoRoute, Fate::NoRoute)
}

pub struct Simulator<'a> {
    network: &'a Network,
    /// The most recently used first.
    remembered: VecDeque<(Contest, Rc<Routes>)>,
}

impl<'a> Simulator<'a> {
    pub fn new(network: &'a Network) -> Simulator<'a> {
        Simulator { network, remembered: VecDeque::new() }
    }

    pub fn run(&mut self, scenario: &Scenario, cast: &Cast) -> anyhow::Result<Outcome> {
        let stage = self.stage(scenario, cast)?;
        Ok(self.play(stage))
    }

    pub(super) fn play(&mut self, stage: Stage) -> Outcome {
        let attacked = self.fates(&stage, Phase::Attack);
        let defended = match stage.defences.is_empty() {
            true => attacked.clone(),
            false => self.fates(&stage, Phase::Defence),
        };
        Outcome { stage, attacked, defended }
    }

    /// The way of one AS's packets in peace, under attack, and under defence.
    pub fn traces(&mut self, stage: &Stage, source: Node) -> [Trace; 3] {
        [Phase::Peace, Phase::Attack, Phase::Defence]
            .map(|phase| self.forwarding(stage, phase).trace(self.network, source))
    }

    pub(super) fn fates(&mut self, stage: &Stage, phase: Phase) -> Vec<Fate> {
        self.forwarding(stage, phase).fates(self.network)
    }

    pub(super) fn stage(&mut self, scenario: &Scenario, cast: &Cast) -> anyhow::Result<Stage> {
        let network = self.network;
        let (victim, attacker) = (network.asn(cast.victim), network.asn(cast.attacker));
        ensure!(victim != attacker, "{victim} cannot be both the victim and the attacker");
        let mut stage = Stage {
            cast: cast.clone(),
            prefix: scenario.prefix,
            attack_prefix: scenario.attack_prefix,
            target: scenario.target,
            forged: Vec::new(),
            defences: Vec::new(),
            rpki: scenario.rpki(network, cast),
        };
        stage.forged = match &scenario.forgery {
            Forgery::Path(path) => path.clone(),
            Forgery::Depth(0) => Vec::new(),
            &Forgery::Depth(depth) => {
                let private = (4_200_000_000..u32::MAX).map(Asn);
                let made_up = private.filter(|&asn| network.graph.node(asn).is_none());
                made_up.take(usize::from(depth) - 1).chain([victim]).collect()
            }
            Forgery::Unaltered => {
                match self.forwarding(&stage, Phase::Peace).trace(network, cast.attacker) {
                    Trace { hops, fate: Fate::Arrives } => hops[1..].to_vec(),
                    _ => vec![victim],
                }
            }
        };
        let offence = scenario.offence(attacker, &stage.forged);
        for &defender in &cast.defenders {
            let parties = [victim, network.asn(defender)];
            let measures = scenario.plan(network, parties, offence, &stage.rpki)?;
            stage.defences.push(Defence { defender, measures, only_to: None });
        }
        Ok(stage)
    }

    fn forwarding(&mut self, stage: &Stage, phase: Phase) -> Forwarding {
        let defences = if phase == Phase::Defence { &stage.defences[..] } else { &[] };
        let attacks = (phase != Phase::Peace).then_some(stage.attack_prefix);
        let measured = defences.iter().flat_map(|defence| defence.measures.prefixes());
        let in_play = measured.chain(attacks).chain([stage.prefix]);
        let covering: BTreeSet<Prefix> = in_play.filter(|it| it.contains(stage.target)).collect();
        let layers = covering.into_iter().rev().map(|prefix| {
            let attacker = (attacks == Some(prefix)).then_some(stage.cast.attacker);
            let contest = contest(self.network, stage, prefix, attacker, defences);
            let redirects = |Defence { measures, .. }: &&Defence| {
                measures.kernel_routes.contains(&prefix) || measures.announces(prefix)
            };
            Layer {
                routes: (!contest.originations.is_empty()).then(|| self.routes(contest)),
                redirectors: defences.iter().filter(redirects).map(|it| it.defender).collect(),
                attacker,
            }
        });
        Forwarding { victim: stage.cast.victim, layers: layers.collect() }
    }

    fn routes(&mut self, contest: Contest) -> Rc<Routes> {
        let known = self.remembered.iter().position(|(known, _)| *known == contest);
        let routes = match known.and_then(|index| self.remembered.remove(index)) {
            Some((_, routes)) => routes,
            None => Rc::new(Routes::settle(self.network, &contest)),
        };
        self.remembered.push_front((contest, routes.clone()));
        self.remembered.truncate(REMEMBERED_CONTESTS);
        routes
    }
}

/// Who originates `prefix`, and who will have none of it.
fn contest(
    network: &Network,
    stage: &Stage,
    prefix: Prefix,
    attacker: Option<Node>,
    defences: &[Defence],
) -> Contest {
    let Cast { victim, ref defenders, .. } = stage.cast;
    let originate = |node: Node, behind: &[Asn]| {
        let origin = behind.last().copied().unwrap_or(network.asn(node));
        let filtering = defences.iter().filter(|defence| {
            let filter = defence.measures.filter.filter(|filter| filter.prefix == prefix);
            filter.is_some_and(|filter| filter.offender.is_none() || attacker == Some(node))
        });
        let in_path = behind.iter().filter_map(|&asn| network.graph.node(asn));
        let owner = (!network.victim_is_unfiltered).then_some(victim);
        Origination {
            node,
            extra_hops: behind.len(),
            is_invalid: stage.rpki.validity(prefix, Some(origin)) == Validity::Invalid,
            refused_by: filtering.map(|it| it.defender).chain(in_path).chain(owner).collect(),
            only_to: network.filters_out(prefix).then(Vec::new),
        }
    };
    let mut originations = Vec::new();
    originations.extend((prefix == stage.prefix).then(|| originate(victim, &[])));
    originations.extend(attacker.map(|attacker| originate(attacker, &stage.forged)));
    for Defence { defender, measures, only_to } in defences {
        for ours in measures.announcements.iter().filter(|ours| ours.prefix == prefix) {
            let mut origination = originate(*defender, ours.path.get(1..).unwrap_or_default());
            origination.extra_hops += usize::from(ours.prepend);
            origination.only_to = origination.only_to.or_else(|| only_to.clone());
            originations.push(origination);
        }
    }
    let is_lab = network.policy == Policy::TransitForAll;
    Contest {
        originations,
        favoured: if is_lab { defenders.clone() } else { Vec::new() },
        trusted: (prefix != stage.prefix && !network.loyal.is_empty()).then(|| defenders.clone()),
    }
}
