//! The stable state of BGP for one prefix, without passing a message.
//!
//! A route climbs to providers, crosses at most one peering, and descends to customers. Each stage
//! yields only routes that are less preferred than the last one's, and within a stage the shorter
//! path wins. So three sweeps in order of path length settle every AS for good. Nothing in that
//! needs the providers to be free of cycles.

use super::network::{Network, Policy};
use crate::topology::{Node, Role};

/// An AS that originates the prefix. It keeps its own route, whatever it hears.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Origination {
    pub node: Node,
    /// The length of the path behind the AS itself: forged hops, a kept origin, prepends.
    pub extra_hops: usize,
    pub is_invalid: bool,
    /// Those that filter it, or find themselves in its path.
    pub refused_by: Vec<Node>,
    /// The neighbours that it is sent to. `None` is all.
    pub only_to: Option<Vec<Node>>,
}

/// All that decides the routes to one prefix in a given network.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Contest {
    /// If one AS has two, the later one counts.
    pub originations: Vec<Origination>,
    /// Neighbours that win ties.
    pub favoured: Vec<Node>,
    /// If set, the loyal ASes accept this prefix only from these neighbours.
    pub trusted: Option<Vec<Node>>,
}

/// The lower wins. From the top: how the route was learned, its length, whether its sender is
/// favoured, and the sender, whose order is that of AS numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank(u64);

impl Rank {
    const NO_ROUTE: Rank = Rank(u64::MAX);
    const LENGTH_BITS: u32 = 29;

    /// `learned_from` is `None` for an AS's own route.
    fn new(learned_from: Option<Role>, length: usize, is_favoured: bool, sender: Node) -> Rank {
        let class = learned_from.map_or(0, |role| role as u64 + 1);
        let upper = (class << Rank::LENGTH_BITS | length as u64) << 1 | u64::from(!is_favoured);
        Rank(upper << Node::BITS | u64::from(sender))
    }

    fn length(self) -> usize {
        (self.0 >> (Node::BITS + 1)) as usize & ((1 << Rank::LENGTH_BITS) - 1)
    }
}

/// Every AS's best route, by node.
#[derive(Debug)]
pub struct Routes(Vec<Rank>);

impl Routes {
    pub fn settle(network: &Network, contest: &Contest) -> Routes {
        let mut sweep = Sweep {
            network,
            contest,
            ranks: vec![Rank::NO_ROUTE; network.size()],
            origination: vec![0; network.size()],
            by_length: Vec::new(),
        };
        for (index, &Origination { node, extra_hops, .. }) in
            contest.originations.iter().enumerate().rev()
        {
            if sweep.ranks[node as usize] == Rank::NO_ROUTE {
                sweep.ranks[node as usize] = Rank::new(None, extra_hops, false, node);
                sweep.origination[node as usize] = index as u32;
                sweep.enqueue(node);
            }
        }
        match network.policy {
            Policy::TransitForAll => sweep.flood(&Role::ALL, Role::Peer),
            Policy::Business => {
                sweep.flood(&[Role::Provider], Role::Customer);
                for sender in sweep.by_length.concat() {
                    sweep.send(sender, Role::Peer, Role::Peer);
                }
                sweep.flood(&[Role::Customer], Role::Provider);
            }
        }
        Routes(sweep.ranks)
    }

    /// The AS itself, if it originates the prefix.
    #[inline]
    pub fn next_hop(&self, node: Node) -> Option<Node> {
        let rank = self.0[node as usize];
        (rank != Rank::NO_ROUTE).then_some(rank.0 as Node)
    }
}

struct Sweep<'a> {
    network: &'a Network,
    contest: &'a Contest,
    ranks: Vec<Rank>,
    /// For each AS, the index of the origination that its route stems from.
    origination: Vec<u32>,
    /// The ASes that have a route and somebody to pass it to.
    by_length: Vec<Vec<Node>>,
}

impl Sweep<'_> {
    fn enqueue(&mut self, node: Node) {
        let length = self.ranks[node as usize].length();
        if self.by_length.len() <= length {
            self.by_length.resize_with(length + 1, Vec::new);
        }
        self.by_length[length].push(node);
    }

    /// Passes routes transitively to the neighbours in `roles`, the shortest first.
    fn flood(&mut self, roles: &[Role], learned_from: Role) {
        let mut length = 0;
        while length < self.by_length.len() {
            let senders = std::mem::take(&mut self.by_length[length]);
            for &sender in &senders {
                roles.iter().for_each(|&role| self.send(sender, role, learned_from));
            }
            self.by_length[length] = senders;
            length += 1;
        }
    }

    /// Senders come in order of length, so a receiver's first route is as short as any later one.
    fn send(&mut self, sender: Node, role: Role, learned_from: Role) {
        let (network, contest) = (self.network, self.contest);
        let length = self.ranks[sender as usize].length() + 1;
        let is_favoured = contest.favoured.contains(&sender);
        let rank = Rank::new(Some(learned_from), length, is_favoured, sender);
        let index = self.origination[sender as usize];
        let origination = &contest.originations[index as usize];
        let only_to = origination.only_to.as_ref().filter(|_| sender == origination.node);
        let is_trusted = contest.trusted.as_ref().is_none_or(|trusted| trusted.contains(&sender));
        // Most ASes have no customers, and so no more to do once a route has come from above.
        let only_descends = network.policy == Policy::Business && role != Role::Provider;

        for &receiver in network.graph.neighbors(sender, role) {
            let current = self.ranks[receiver as usize];
            if rank >= current {
                continue;
            }
            let is_sent = only_to.is_none_or(|chosen| chosen.contains(&receiver));
            let is_refused = origination.is_invalid && network.drops_invalid[receiver as usize]
                || origination.refused_by.contains(&receiver)
                || !is_trusted && network.loyal.contains(&receiver);
            if !is_sent || is_refused {
                continue;
            }
            self.ranks[receiver as usize] = rank;
            self.origination[receiver as usize] = index;
            let is_dead_end =
                || only_descends && network.graph.neighbors(receiver, Role::Customer).is_empty();
            if current == Rank::NO_ROUTE && !is_dead_end() {
                self.enqueue(receiver);
            }
        }
    }
}
