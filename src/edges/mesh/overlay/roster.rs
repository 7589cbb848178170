//! The manifest's nodes by slot. A node keeps its slot while its name and key stay the same.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use foldhash::HashMap;

use super::member::Member;
use super::slots::{Slot, Slots};
use crate::manifest::{MAX_NODES, Manifest};

#[derive(Default)]
pub(super) struct Roster {
    members: Vec<Member>,
    slots: HashMap<Arc<str>, Slot>,
    /// The slots in use.
    pub listed: Slots,
    /// The nodes that are no spares, and the spares that were voted in.
    pub active: Slots,
}

impl Roster {
    /// Every spare starts dormant. Gives the slots whose nodes are gone or have a new key.
    pub fn update(&mut self, manifest: &Manifest) -> Slots {
        let stays = |&slot: &Slot| {
            let old = &self.members[slot].node;
            manifest.node(&old.name).is_some_and(|new| new.key == old.key)
        };
        let kept = Slots::from_iter(self.listed.into_iter().filter(stays));
        let vacated = self.listed.except(kept);
        for slot in vacated {
            self.members[slot] = Member::new(self.members[slot].node.clone());
        }
        self.slots.retain(|_, slot| kept.has(*slot));
        (self.listed, self.active) = (kept, Slots::NONE);
        for node in &manifest.nodes {
            let free = (0..MAX_NODES).find(|&slot| !self.listed.has(slot));
            let Some(slot) = self.slot(&node.name).or(free) else { continue };
            match self.members.get_mut(slot) {
                Some(member) => (member.node, member.least_weights) = (node.clone(), [0; _]),
                None => self.members.push(Member::new(node.clone())),
            }
            self.slots.insert(node.name.clone(), slot);
            self.listed.insert(slot);
            if !node.spare {
                self.active.insert(slot);
            }
        }
        for link in &manifest.links {
            if let [Some(a), Some(b)] = link.between.each_ref().map(|name| self.slot(name)) {
                self.members[a].least_weights[b] = link.weight;
                self.members[b].least_weights[a] = link.weight;
            }
        }
        vacated
    }

    pub fn slot(&self, name: &str) -> Option<Slot> {
        self.slots.get(name).copied()
    }

    pub fn name(&self, slot: Slot) -> &Arc<str> {
        &self.members[slot].node.name
    }

    /// The nodes to which the manifest gives it a link.
    pub fn neighbors(&self, slot: Slot) -> Slots {
        self.listed.into_iter().filter(|&other| self[slot].least_weights[other] > 0).collect()
    }

    /// The spares that are not voted in.
    pub fn dormant(&self) -> Slots {
        self.listed.except(self.active)
    }
}

impl Index<Slot> for Roster {
    type Output = Member;

    fn index(&self, slot: Slot) -> &Member {
        &self.members[slot]
    }
}

impl IndexMut<Slot> for Roster {
    fn index_mut(&mut self, slot: Slot) -> &mut Member {
        &mut self.members[slot]
    }
}
