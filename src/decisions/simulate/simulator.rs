//! Sets up an attack and its defence, and counts whose packets go where.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::rc::Rc;

use anyhow::ensure;
use serde::Serialize;

use super::forwarding::{Fate, Forwarding, Layer, Trace};
use super::network::{Network, Policy};
use super::routes::{Contest, Origination, Routes};
use super::scenario::{Forgery, Parties, Scenario};
use crate::mitigate::Measures;
use crate::route::{Asn, Prefix};
use crate::rpki::{Table, Validity};
use crate::topology::Node;

/// The routes to the victim's prefix and to its halves are the same for every attacker, so the last
/// few results are kept.
const CACHE_SIZE: usize = 6;

/// One defender's plan.
#[derive(Debug, Clone)]
pub struct Defence {
    pub defender: Node,
    pub measures: Measures,
    /// The neighbours that get its announcements. `None` is all.
    pub only_to: Option<Vec<Node>>,
}

/// A scenario in which the ASes, the forged path and the plans are all known.
pub struct Setup {
    pub parties: Parties,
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
    Normal,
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
    /// Those among the still lost whose packets loop.
    pub looping: usize,
    /// All whose packets arrive in the end.
    pub correct: usize,
    /// They reach neither victim nor attacker, defended or not.
    pub unrouted: usize,
}

pub struct Outcome {
    pub setup: Setup,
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
    cache: VecDeque<(Contest, Rc<Routes>)>,
}

impl<'a> Simulator<'a> {
    pub fn new(network: &'a Network) -> Simulator<'a> {
        Simulator { network, cache: VecDeque::new() }
    }

    pub fn run(&mut self, scenario: &Scenario, parties: &Parties) -> anyhow::Result<Outcome> {
        let setup = self.set_up(scenario, parties)?;
        Ok(self.evaluate(setup))
    }

    pub(super) fn evaluate(&mut self, setup: Setup) -> Outcome {
        let attacked = self.fates(&setup, Phase::Attack);
        let defended = if setup.defences.is_empty() {
            attacked.clone()
        } else {
            self.fates(&setup, Phase::Defence)
        };
        Outcome { setup, attacked, defended }
    }

    /// The way of one AS's packets before the attack, under attack, and under defence.
    pub fn traces(&mut self, setup: &Setup, source: Node) -> [Trace; 3] {
        [Phase::Normal, Phase::Attack, Phase::Defence]
            .map(|phase| self.forwarding(setup, phase).trace(self.network, source))
    }

    pub(super) fn fates(&mut self, setup: &Setup, phase: Phase) -> Vec<Fate> {
        self.forwarding(setup, phase).fates(self.network)
    }

    pub(super) fn set_up(
        &mut self,
        scenario: &Scenario,
        parties: &Parties,
    ) -> anyhow::Result<Setup> {
        let network = self.network;
        let (victim, attacker) = (network.asn(parties.victim), network.asn(parties.attacker));
        ensure!(victim != attacker, "{victim} cannot be both the victim and the attacker");
        let mut setup = Setup {
            parties: parties.clone(),
            prefix: scenario.prefix,
            attack_prefix: scenario.attack_prefix,
            target: scenario.target,
            forged: Vec::new(),
            defences: Vec::new(),
            rpki: scenario.rpki(network, parties),
        };
        setup.forged = match &scenario.forgery {
            Forgery::Path(path) => path.clone(),
            Forgery::Depth(0) => Vec::new(),
            &Forgery::Depth(depth) => {
                let private = (4_200_000_000..u32::MAX).map(Asn);
                let made_up = private.filter(|&asn| network.graph.node(asn).is_none());
                made_up.take(usize::from(depth) - 1).chain([victim]).collect()
            }
            Forgery::Unaltered => {
                match self.forwarding(&setup, Phase::Normal).trace(network, parties.attacker) {
                    Trace { hops, fate: Fate::Arrives } => hops[1..].to_vec(),
                    _ => vec![victim],
                }
            }
        };
        let offence = scenario.offence(attacker, &setup.forged);
        for &defender in &parties.defenders {
            let ases = [victim, network.asn(defender)];
            let measures = scenario.plan(network, ases, offence, &setup.rpki)?;
            setup.defences.push(Defence { defender, measures, only_to: None });
        }
        Ok(setup)
    }

    fn forwarding(&mut self, setup: &Setup, phase: Phase) -> Forwarding {
        let defences = if phase == Phase::Defence { &setup.defences[..] } else { &[] };
        let attacks = (phase != Phase::Normal).then_some(setup.attack_prefix);
        let measured = defences.iter().flat_map(|defence| defence.measures.prefixes());
        let in_play = measured.chain(attacks).chain([setup.prefix]);
        let covering: BTreeSet<Prefix> = in_play.filter(|it| it.contains(setup.target)).collect();
        let layers = covering.into_iter().rev().map(|prefix| {
            let attacker = (attacks == Some(prefix)).then_some(setup.parties.attacker);
            let contest = contest(self.network, setup, prefix, attacker, defences);
            let redirects = |Defence { measures, .. }: &&Defence| {
                measures.kernel_routes.contains(&prefix) || measures.announces(prefix)
            };
            Layer {
                routes: (!contest.originations.is_empty()).then(|| self.routes(contest)),
                redirectors: defences.iter().filter(redirects).map(|it| it.defender).collect(),
                attacker,
            }
        });
        Forwarding { victim: setup.parties.victim, layers: layers.collect() }
    }

    fn routes(&mut self, contest: Contest) -> Rc<Routes> {
        let known = self.cache.iter().position(|(known, _)| *known == contest);
        let routes = match known.and_then(|index| self.cache.remove(index)) {
            Some((_, routes)) => routes,
            None => Rc::new(Routes::settle(self.network, &contest)),
        };
        self.cache.push_front((contest, routes.clone()));
        self.cache.truncate(CACHE_SIZE);
        routes
    }
}

/// Who originates `prefix`, and who refuses each of those routes.
fn contest(
    network: &Network,
    setup: &Setup,
    prefix: Prefix,
    attacker: Option<Node>,
    defences: &[Defence],
) -> Contest {
    let Parties { victim, ref defenders, .. } = setup.parties;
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
            is_invalid: setup.rpki.validity(prefix, Some(origin)) == Validity::Invalid,
            refused_by: filtering.map(|it| it.defender).chain(in_path).chain(owner).collect(),
            only_to: network.filters_out(prefix).then(Vec::new),
        }
    };
    let mut originations = Vec::new();
    if prefix == setup.prefix {
        originations.push(originate(victim, &[]));
    }
    if let Some(attacker) = attacker {
        originations.push(originate(attacker, &setup.forged));
    }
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
        trusted: (prefix != setup.prefix && !network.loyal.is_empty()).then(|| defenders.clone()),
    }
}
