//! The simulator against a model that shares nothing with it: routers pass whole AS paths to each
//! other until none changes its mind, and each packet is then walked on its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use proptest::prelude::*;

use super::scenario;
use crate::config::{Mitigation, Mode, Origin};
use crate::mitigate::Measures;
use crate::route::{Asn, Prefix};
use crate::rpki::Vrp;
use crate::simulate::*;
use crate::testing::{prefix, seeded};
use crate::topology::{Node, Relationships, Role};

struct Model<'a> {
    network: &'a Network,
    roas: &'a [Vrp],
    victim: Asn,
    own_prefix: Prefix,
    /// The prefix and its path, the attacker first.
    attack: Option<(Prefix, Vec<Asn>)>,
    defenders: Vec<Asn>,
    plans: BTreeMap<Asn, &'a Measures>,
}

/// What each AS would send: itself first.
type Paths = BTreeMap<Asn, Vec<Asn>>;

impl Model<'_> {
    fn originated(&self, prefix: Prefix) -> Paths {
        let ours = self.plans.values().flat_map(|plan| &plan.announcements);
        let all = [(self.own_prefix, vec![self.victim])].into_iter().chain(self.attack.clone());
        let all = all.chain(ours.map(|it| (it.prefix, it.path.clone())));
        all.filter(|(it, _)| *it == prefix).map(|(_, path)| (path[0], path)).collect()
    }

    fn accepts(&self, asn: Asn, prefix: Prefix, path: &[Asn]) -> bool {
        let (network, origin) = (self.network, path[path.len() - 1]);
        let node = network.graph.node(asn).unwrap();
        let is_valid = self.roas.iter().any(|roa| roa.authorises(prefix, origin));
        let is_invalid = !is_valid && self.roas.iter().any(|roa| roa.prefix.covers(prefix));
        let is_filtered = self.plans.get(&asn).and_then(|plan| plan.filter).is_some_and(|filter| {
            filter.prefix == prefix
                && match (filter.offender, filter.depth) {
                    (None, _) => true,
                    (Some(offender), None) => path.contains(&offender),
                    (Some(offender), Some(depth)) => {
                        path.iter().nth_back(depth.into()) == Some(&offender)
                    }
                }
        });
        let is_choosy = network.loyal.contains(&node) && prefix != self.own_prefix;
        !(path.contains(&asn)
            || prefix.length() > 24
            || is_filtered
            || is_invalid && network.drops_invalid[node as usize]
            || asn == self.victim && !network.victim_is_unfiltered
            || is_choosy && !self.defenders.contains(&path[0]))
    }

    fn converge(&self, prefix: Prefix) -> Paths {
        let (graph, own) = (&self.network.graph, self.originated(prefix));
        let is_lab = self.network.policy == Policy::TransitForAll;
        let mut best = own.clone();
        for _ in 0..100 {
            let before = best.clone();
            for &asn in graph.ases().iter().filter(|asn| !own.contains_key(asn)) {
                let offers = best.iter().filter_map(|(&sender, path)| {
                    let role = graph.role(asn, sender)?;
                    let is_sent = is_lab
                        || role == Role::Provider
                        || own.contains_key(&sender)
                        || graph.role(sender, path[1]) == Some(Role::Customer);
                    let loses_ties = !(is_lab && self.defenders.contains(&sender));
                    let rank = ((!is_lab).then_some(role), path.len(), loses_ties, sender);
                    (is_sent && self.accepts(asn, prefix, path)).then_some((rank, path))
                });
                match offers.min().map(|(_, path)| [&[asn], &path[..]].concat()) {
                    Some(path) => best.insert(asn, path),
                    None => best.remove(&asn),
                };
            }
            if best == before {
                return best;
            }
        }
        panic!("the model does not converge");
    }

    fn traces(&self, target: std::net::IpAddr) -> Vec<Trace> {
        let prefixes = (0..=32).rev().map(|length| Prefix::new(target, length).unwrap());
        let tables: Vec<_> = prefixes
            .filter(|&prefix| self.own_prefix.covers(prefix))
            .map(|prefix| (prefix, self.originated(prefix), self.converge(prefix)))
            .collect();
        let step = |asn: Asn| {
            for (prefix, own, best) in &tables {
                let redirects =
                    self.plans.get(&asn).is_some_and(|it| it.kernel_routes.contains(prefix));
                match best.get(&asn) {
                    _ if redirects && asn != self.victim => return Ok(self.victim),
                    _ if asn == self.victim && (redirects || own.contains_key(&asn)) => {
                        return Err(Fate::Arrives);
                    }
                    Some(_) if own.contains_key(&asn) => return Err(Fate::Captured),
                    Some(path) => return Ok(path[1]),
                    None => {}
                }
            }
            Err(Fate::NoRoute)
        };
        let walk = |&source: &Asn| {
            let mut hops = vec![source];
            loop {
                match step(hops[hops.len() - 1]) {
                    Err(fate) => return Trace { hops, fate },
                    Ok(next) if hops.contains(&next) => {
                        return Trace { hops: [hops, vec![next]].concat(), fate: Fate::Loops };
                    }
                    Ok(next) => hops.push(next),
                }
            }
        };
        self.network.graph.ases().iter().map(walk).collect()
    }
}

/// Links point any way, so provider cycles and islands are common.
fn draw(seed: u64) -> (Network, Scenario, Parties) {
    let random = &mut fastrand::Rng::with_seed(seed);
    let (size, density) = (random.u32(4..14), 0.15 + random.f64() * 0.4);
    let mut links = vec![(Asn(1), Asn(2), Role::Customer)];
    for (one, other) in (3..=size).flat_map(|one| (1..one).map(move |other| (one, other))) {
        if random.f64() < density {
            links.push((Asn(one), Asn(other), Role::ALL[random.usize(..3)]));
        }
    }
    let policy = if random.u8(..4) == 0 { Policy::TransitForAll } else { Policy::Business };
    let mut network = Network::new(Arc::new(Relationships::from_links(links).unwrap()), policy);
    let nodes: Vec<Node> = network.shuffled(random.u64(..));
    network.validate_at_random(random.choice([0.0, 0.0, 0.3, 1.0]).unwrap(), seed);
    network.loyal = network.nodes().filter(|_| random.u8(..12) == 0).collect();
    network.victim_is_unfiltered = random.u8(..4) == 0;
    let defenders: Vec<Node> = network.nodes().filter(|_| random.u8(..4) == 0).collect();
    let parties = Parties::new(nodes[0], nodes[1], &defenders);

    let attacked = random.choice(["10.0.0.0/22", "10.0.2.0/23", "10.0.3.0/24", "10.0.3.0/25"]);
    let owned = if attacked == Some("10.0.3.0/24") && random.bool() { attacked } else { None };
    let mut scenario = scenario(owned.unwrap_or("10.0.0.0/22"), attacked.unwrap());
    let victim = network.asn(parties.victim);
    scenario.forgery = match random.u8(..8) {
        depth @ 0..4 => Forgery::Depth(depth),
        4 => Forgery::Unaltered,
        5 if nodes.len() > 2 => Forgery::Path(vec![network.asn(nodes[2]), victim]),
        _ => Forgery::Depth(0),
    };
    let modes = [Mode::Alert, Mode::Filter, Mode::Redirect, Mode::Announce, Mode::Announce];
    let mode = random.choice(modes).unwrap();
    let filter = mode == Mode::Filter || mode > Mode::Filter && random.bool();
    scenario.mitigation = Mitigation { mode, filter };
    scenario.origin = random.choice([Origin::Auto, Origin::Own, Origin::Client]).unwrap();
    scenario.allow_invalid = random.bool();
    let holders = defenders.iter().map(|&node| network.asn(node)).chain([victim]);
    let roa = |asn| {
        let roa = Vrp { prefix: prefix("10.0.0.0/22"), max_length: random.u8(22..=24), asn };
        random.bool().then_some(roa)
    };
    scenario.roas = Some(holders.filter_map(roa).collect());
    (network, scenario, parties)
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn every_packet_goes_the_way_that_message_passing_gives(seed: u64) {
        let (network, scenario, parties) = draw(seed);
        let mut simulator = Simulator::new(&network);
        let outcome = simulator.run(&scenario, &parties).unwrap();
        let setup = &outcome.setup;
        let mut model = Model {
            network: &network,
            roas: scenario.roas.as_deref().unwrap(),
            victim: network.asn(parties.victim),
            own_prefix: scenario.prefix,
            attack: None,
            defenders: parties.defenders.iter().map(|&node| network.asn(node)).collect(),
            plans: BTreeMap::new(),
        };
        let peace = model.traces(scenario.target);
        let path = [&[network.asn(parties.attacker)], &setup.forged[..]].concat();
        model.attack = Some((scenario.attack_prefix, path));
        let attacked = model.traces(scenario.target);
        model.plans = setup.defences.iter().map(|it| (network.asn(it.defender), &it.measures)).collect();
        let defended = model.traces(scenario.target);

        for (index, node) in network.nodes().enumerate() {
            let expected = [&peace, &attacked, &defended].map(|traces| traces[index].clone());
            prop_assert_eq!(outcome.attacked[index], expected[1].fate);
            prop_assert_eq!(outcome.defended[index], expected[2].fate);
            prop_assert_eq!(simulator.traces(setup, node), expected);
        }
    }
}

#[test]
fn the_random_cases_meet_every_fate() {
    let fates = (0..150).flat_map(|seed| {
        let (network, scenario, parties) = draw(seed);
        Simulator::new(&network).run(&scenario, &parties).unwrap().defended
    });
    let fates: Vec<Fate> = fates.collect();
    for fate in [Fate::Arrives, Fate::Captured, Fate::Loops, Fate::NoRoute] {
        assert!(fates.contains(&fate), "{fate:?}");
    }
}
