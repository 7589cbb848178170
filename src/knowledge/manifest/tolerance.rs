//! How many intruders and cuts a mesh survives, and where it is weakest. Spares do not count.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use super::Manifest;

#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Tolerance {
    /// n: the nodes that are no spares.
    pub members: usize,
    /// k: the fewest node-disjoint paths between any two members. A direct link counts as one.
    pub disjoint_paths: usize,
    /// min(k − 1, n − 2): with so many intruders, all other members still reach each other.
    /// None if some members have no path at all.
    pub intruders: Option<usize>,
    /// So many links may fail, and all members still reach each other. None as above.
    pub link_failures: Option<usize>,
    /// 2f + 1: the members needed for f + 1 attestations while f intruders keep silent.
    pub members_for_attestations: usize,
    /// 3f + 2: the members needed for 2f + 1 votes while one is lost and f intruders keep silent.
    pub members_for_votes: usize,
    /// The fewest members whose loss parts the rest. None if all have links to each other.
    pub node_cut: Option<Cut<Arc<str>>>,
    /// The fewest links whose loss parts the mesh.
    pub link_cut: Option<Cut<[Arc<str>; 2]>>,
    /// Spares with fewer than f + 1 links to members, which intruders could keep out.
    pub weak_spares: Vec<Arc<str>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Cut<T> {
    /// Empty if the mesh is in parts already.
    pub removed: Vec<T>,
    /// The members on the smaller side.
    pub isolates: Vec<Arc<str>>,
}

impl Manifest {
    pub fn tolerance(&self) -> Tolerance {
        let names = Vec::from_iter(self.members().map(|node| node.name.clone()));
        let name = |node: usize| names[node].clone();
        let smaller_side = |side: &[usize], removed: &[usize]| {
            let left = (0..names.len()).filter(|node| !removed.contains(node));
            let (near, far): (Vec<usize>, _) = left.partition(|node| side.contains(node));
            Vec::from_iter(std::cmp::min_by_key(near, far, Vec::len).into_iter().map(name))
        };
        let graph = self.graph();
        let node_cut = graph.smallest_node_cut().map(|cut| Cut {
            isolates: smaller_side(&cut.side, &cut.removed),
            removed: cut.removed.into_iter().map(name).collect(),
        });
        let link_cut = graph.smallest_link_cut().map(|cut| Cut {
            isolates: smaller_side(&cut.side, &[]),
            removed: cut.removed.into_iter().map(|ends| ends.map(name)).collect(),
        });
        let others = names.len().saturating_sub(1);
        let disjoint_paths = node_cut.as_ref().map_or(others, |cut| cut.removed.len());
        let links_to_members = |name| self.neighbors(name).filter(|node| !node.spare).count();
        let spares = self.nodes.iter().filter(|node| node.spare).map(|node| &node.name);
        Tolerance {
            members: names.len(),
            disjoint_paths,
            // k is at most n − 1, so k − 1 is the smaller of the two.
            intruders: disjoint_paths.checked_sub(1),
            link_failures: link_cut.as_ref().and_then(|cut| cut.removed.len().checked_sub(1)),
            members_for_attestations: 2 * self.faults + 1,
            members_for_votes: 3 * self.faults + 2,
            node_cut,
            link_cut,
            weak_spares: spares.filter(|it| links_to_members(it) <= self.faults).cloned().collect(),
        }
    }
}
