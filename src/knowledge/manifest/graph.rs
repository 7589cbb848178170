//! Disjoint paths and smallest cuts in an undirected graph of numbered nodes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::flow::Network;

#[derive(Debug, Clone)]
pub struct Graph {
    /// For each node, its neighbours and what each link costs.
    links: Vec<Vec<(usize, u32)>>,
}

/// What to remove so that the graph falls apart, and the nodes on one side of it.
pub(super) struct Cut<T> {
    pub removed: Vec<T>,
    pub side: Vec<usize>,
}

// A node is split in two, so that the edge between its halves can limit what passes it.
fn entry(node: usize) -> usize {
    2 * node
}

fn exit(node: usize) -> usize {
    2 * node + 1
}

impl Graph {
    pub fn new(nodes: usize) -> Graph {
        Graph { links: vec![Vec::new(); nodes] }
    }

    /// `cost` must be at least 1.
    pub fn join(&mut self, a: usize, b: usize, cost: u32) {
        self.links[a].push((b, cost));
        self.links[b].push((a, cost));
    }

    pub fn cut(&mut self, a: usize, b: usize) {
        self.links[a].retain(|link| link.0 != b);
        self.links[b].retain(|link| link.0 != a);
    }

    /// The cost of the link between two nodes, if there is one.
    pub(super) fn cost(&self, a: usize, b: usize) -> Option<u32> {
        self.links[a].iter().find(|link| link.0 == b).map(|link| link.1)
    }

    /// Dijkstra's, where entering a node costs its toll as well.
    pub fn cheapest_path(&self, from: usize, to: usize, tolls: &[u64]) -> Option<Vec<usize>> {
        let mut best = vec![(u64::MAX, from); self.links.len()];
        let mut queue = BinaryHeap::from([Reverse((0, from))]);
        best[from].0 = 0;
        loop {
            let Reverse((so_far, node)) = queue.pop()?;
            if node == to {
                break;
            }
            if so_far > best[node].0 {
                continue;
            }
            for &(next, cost) in &self.links[node] {
                let total = so_far + u64::from(cost) + tolls[next];
                if total < best[next].0 {
                    best[next] = (total, node);
                    queue.push(Reverse((total, next)));
                }
            }
        }
        let back = std::iter::successors(Some(to), |&node| (node != from).then_some(best[node].1));
        let mut path = Vec::from_iter(back);
        path.reverse();
        Some(path)
    }

    /// Up to `count` paths that share no node but their ends, at the least total cost. Each
    /// starts with `from` and ends with `to`.
    pub fn disjoint_paths(&self, from: usize, to: usize, count: usize) -> Vec<Vec<usize>> {
        if from == to {
            return Vec::new();
        }
        let mut network = self.network(1, 1, i64::from);
        network.push(exit(from), entry(to), count);
        let follow = |first: usize| {
            let next = |vertex: &usize| {
                network.successors(exit(vertex / 2)).find(|_| *vertex != entry(to))
            };
            let hops = std::iter::successors(Some(first), next).map(|vertex| vertex / 2);
            std::iter::once(from).chain(hops).collect()
        };
        network.successors(exit(from)).map(follow).collect()
    }

    /// The fewest nodes whose loss parts two others. None if every node has a link to every other.
    pub(super) fn smallest_node_cut(&self) -> Option<Cut<usize>> {
        let nodes = 0..self.links.len();
        // Esfahanian and Hakimi: a smallest cut parts any given node from another, or else holds
        // that node and parts two of its neighbours.
        let pivot = nodes.clone().min_by_key(|&node| self.links[node].len())?;
        let around = || self.links[pivot].iter().map(|link| link.0);
        let across = around().flat_map(|a| around().filter(move |&b| a < b).map(move |b| (a, b)));
        let pairs = nodes.clone().map(|node| (pivot, node)).chain(across);
        let mut best: Option<Cut<usize>> = None;
        for (a, b) in pairs.filter(|&(a, b)| a != b && self.cost(a, b).is_none()) {
            let limit = best.as_ref().map_or(usize::MAX, |cut| cut.removed.len());
            let mut network = self.network(1, u32::MAX, |_| 0);
            if network.push(exit(a), entry(b), limit) < limit {
                let reached = network.source_side(exit(a));
                let is_removed = |node: &usize| reached[entry(*node)] && !reached[exit(*node)];
                let removed = nodes.clone().filter(is_removed).collect();
                let side = nodes.clone().filter(|&node| reached[exit(node)]).collect();
                best = Some(Cut { removed, side });
            }
        }
        best
    }

    /// The fewest links whose loss parts two nodes. None if there are no two nodes.
    pub(super) fn smallest_link_cut(&self) -> Option<Cut<[usize; 2]>> {
        let mut best: Option<Cut<[usize; 2]>> = None;
        for sink in 1..self.links.len() {
            let limit = best.as_ref().map_or(usize::MAX, |cut| cut.removed.len());
            let mut network = self.network(u32::MAX, 1, |_| 0);
            if network.push(entry(0), exit(sink), limit) < limit {
                let reached = network.source_side(entry(0));
                let side = Vec::from_iter((0..self.links.len()).filter(|&it| reached[exit(it)]));
                let links = side.iter().flat_map(|&a| self.links[a].iter().map(move |b| [a, b.0]));
                let removed = links.filter(|link| !reached[exit(link[1])]).collect();
                best = Some(Cut { removed, side });
            }
        }
        best
    }

    fn network(&self, node_capacity: u32, link_capacity: u32, price: fn(u32) -> i64) -> Network {
        let mut network = Network::new(2 * self.links.len());
        for (node, links) in self.links.iter().enumerate() {
            network.add(entry(node), exit(node), node_capacity, 0);
            for &(neighbor, cost) in links {
                network.add(exit(node), entry(neighbor), link_capacity, price(cost));
            }
        }
        network
    }
}
