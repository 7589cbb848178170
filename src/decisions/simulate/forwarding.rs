//! Where packets to one address go: at each AS anew, by its longest match.

use std::rc::Rc;

use serde::Serialize;

use super::network::Network;
use super::routes::Routes;
use crate::route::Asn;
use crate::topology::Node;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    Arrives,
    Captured,
    Loops,
    NoRoute,
}

/// One prefix that covers the address.
pub struct Layer {
    pub routes: Option<Rc<Routes>>,
    /// These hand packets straight to the victim, over a link or a tunnel, whatever BGP says.
    pub redirectors: Vec<Node>,
    /// Set if it originates this prefix.
    pub attacker: Option<Node>,
}

pub struct Forwarding {
    pub victim: Node,
    /// The longest first.
    pub layers: Vec<Layer>,
}

/// What one AS does with a packet.
enum Decision {
    Forward(Node),
    End(Fate),
}

/// One packet's way, from its source on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Trace {
    pub hops: Vec<Asn>,
    pub fate: Fate,
}

impl Forwarding {
    #[inline]
    fn look_up(&self, node: Node) -> Decision {
        for layer in &self.layers {
            let next = if layer.redirectors.contains(&node) {
                Some(self.victim)
            } else {
                layer.routes.as_ref().and_then(|routes| routes.next_hop(node))
            };
            match next {
                Some(next) if next != node => return Decision::Forward(next),
                Some(_) if layer.attacker == Some(node) => return Decision::End(Fate::Captured),
                Some(_) => return Decision::End(Fate::Arrives),
                None => {}
            }
        }
        Decision::End(Fate::NoRoute)
    }

    /// By node. Each AS is looked up only once.
    pub fn fates(&self, network: &Network) -> Vec<Fate> {
        let mut fates: Vec<Option<Fate>> = vec![None; network.size()];
        let mut walked = Vec::new();
        for source in network.nodes() {
            let mut node = source;
            let fate = loop {
                if let Some(fate) = fates[node as usize] {
                    break fate;
                }
                // If this walk comes here again, it has found a loop.
                fates[node as usize] = Some(Fate::Loops);
                walked.push(node);
                match self.look_up(node) {
                    Decision::Forward(next) => node = next,
                    Decision::End(fate) => break fate,
                }
            };
            walked.drain(..).for_each(|node| fates[node as usize] = Some(fate));
        }
        fates.into_iter().map(|fate| fate.unwrap_or(Fate::NoRoute)).collect()
    }

    /// A loop ends with the first AS that is met twice.
    pub fn trace(&self, network: &Network, source: Node) -> Trace {
        let (mut hops, mut node) = (Vec::new(), source);
        let mut met = std::collections::HashSet::new();
        let fate = loop {
            hops.push(network.asn(node));
            match self.look_up(node) {
                _ if !met.insert(node) => break Fate::Loops,
                Decision::Forward(next) => node = next,
                Decision::End(fate) => break fate,
            }
        };
        Trace { hops, fate }
    }
}
