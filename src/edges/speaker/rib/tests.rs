//! The RIB against a map and the RFC's own words.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;
use crate::speaker::samples::address;
use crate::testing::{clustered_prefix, prefix, seeded};
use crate::wire::samples::hex;

/// Slots 0 to 2 are external, and 3 and 4 internal. 3 uses ADD-PATH. 1 and 2 share a router id.
const ROUTER_IDS: [u8; 5] = [9, 5, 5, 2, 1];

#[derive(Debug, Clone, Copy, PartialEq)]
struct Offer {
    slot: Slot,
    path_id: u32,
    preference: u32,
    first_as: u32,
    length: usize,
    origin: u8,
    med: Option<u32>,
    accepted: bool,
}

impl Offer {
    fn bytes(self) -> Vec<u8> {
        let Offer { path_id, origin, length, .. } = self;
        let path = format!("{:08x}", self.first_as).repeat(length);
        let med = self.med.map(|med| format!("80 04 04 {med:08x}")).unwrap_or_default();
        hex(&format!(
            "{path_id:08x} 00  40 01 01 {origin:02x}  40 02 {:02x} 02 {length:02x} {path} {med} 40 05 04 {:08x}",
            2 + 4 * length,
            self.preference,
        ))
    }
}

fn offers() -> impl Strategy<Value = Offer> {
    let rarely = || prop::bool::weighted(0.15);
    (0..5u16, 0..3u32, rarely(), 1..3u32, rarely(), rarely(), prop::option::of(0..3u32), rarely())
        .prop_map(|(slot, path_id, preferred, first_as, long, incomplete, med, refused)| Offer {
            slot,
            path_id: if slot == 3 { path_id } else { 0 },
            preference: if preferred && slot >= 3 { 200 } else { 100 },
            first_as,
            length: 1 + usize::from(long),
            origin: 2 * u8::from(incomplete),
            med,
            accepted: !refused,
        })
}

/// RFC 4271, section 9.1.2.2: each step removes the routes that another one beats.
fn naive_best(mut contenders: Vec<Offer>) -> Option<Offer> {
    let steps: [fn(&Offer, &Offer) -> bool; 7] = [
        |a, b| a.preference > b.preference,
        |a, b| a.length < b.length,
        |a, b| a.origin < b.origin,
        |a, b| a.first_as == b.first_as && a.med.unwrap_or(0) < b.med.unwrap_or(0),
        |a, b| a.slot < 3 && b.slot >= 3,
        |a, b| ROUTER_IDS[usize::from(a.slot)] < ROUTER_IDS[usize::from(b.slot)],
        |a, b| (a.slot, a.path_id) < (b.slot, b.path_id),
    ];
    contenders.retain(|offer| offer.accepted);
    for beats in steps {
        let rivals = contenders.clone();
        contenders.retain(|offer| !rivals.iter().any(|rival| beats(rival, offer)));
    }
    contenders.pop()
}

fn sweep(rib: &mut Rib) {
    for id in 0..rib.destinations.bound() {
        let prefix = rib.destinations.prefix(id).unwrap();
        rib.revise(id, prefix, None::<fn(Entry, SetBytes) -> Option<bool>>);
    }
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn the_best_route_is_the_rfcs_and_every_change_is_reported(
        steps in prop::collection::vec((0..12u8, 0..2usize, offers()), 1..60),
    ) {
        let prefixes = [prefix("10.0.0.0/8"), prefix("10.0.0.0/9")];
        let mut rib = Rib::default();
        for (slot, id) in (0..).zip(ROUTER_IDS) {
            let adj_rib_in = rib.adj_rib_in_mut(slot);
            adj_rib_in.peer_info.address = address(slot as u8);
            adj_rib_in.peer_info.router_id = [0, 0, 0, id].into();
            (adj_rib_in.peer_info.internal, adj_rib_in.add_path) = (slot >= 3, slot == 3);
        }
        let mut model: BTreeMap<(Nlri, Slot), Offer> = BTreeMap::new();
        let mut advertised = BTreeMap::new();
        let mut is_swept = true;
        for (kind, which, offer) in steps {
            let nlri = Nlri { prefix: prefixes[which], path_id: offer.path_id };
            match kind {
                0 => {
                    rib.adj_rib_in_mut(offer.slot).retire(Family::Ipv4, false);
                    model.retain(|(_, slot), _| *slot != offer.slot);
                    is_swept = false;
                }
                1 | 2 => {
                    sweep(&mut rib);
                    is_swept = true;
                }
                3 | 4 => {
                    rib.remove(nlri, offer.slot);
                    model.remove(&(nlri, offer.slot));
                }
                _ => {
                    let set = rib.sets.intern(SetBytes(&offer.bytes()));
                    rib.insert(nlri, offer.slot, set, offer.accepted).unwrap();
                    rib.sets.release(set);
                    model.insert((nlri, offer.slot), offer);
                }
            }
            for id in std::mem::take(&mut rib.changed) {
                let best = rib.best(id, Family::Ipv4).map(|e| (e.slot, rib.sets.get(e.set).bytes().0.to_vec()));
                advertised.insert(rib.destinations.prefix(id).unwrap(), best);
            }
            for prefix in prefixes.into_iter().filter(|_| is_swept) {
                let contenders = model.iter().filter(|((nlri, _), _)| nlri.prefix == prefix).map(|(_, &offer)| offer);
                let expected = naive_best(contenders.collect()).map(|best| (best.slot, best.bytes()));
                prop_assert_eq!(advertised.get(&prefix).cloned().flatten(), expected);
            }
            let counted: usize = rib.adj_ribs_in.iter().map(|s| s.fresh(Family::Ipv4).received).sum();
            prop_assert_eq!(counted, model.len());
        }
        rib.adj_ribs_in.iter_mut().for_each(|adj_rib_in| adj_rib_in.retire(Family::Ipv4, false));
        sweep(&mut rib);
        prop_assert_eq!(rib.sets.len(), 0);
    }

    #[test]
    fn compact_keys_keep_every_prefix_apart(prefixes in prop::collection::btree_set(clustered_prefix(), 1..60)) {
        let mut table = destinations::Destinations::default();
        for _ in 0..2 {
            let ids: Vec<_> = prefixes.iter().map(|&prefix| table.find_or_add(prefix)).collect();
            for (&prefix, id) in prefixes.iter().zip(ids) {
                prop_assert_eq!((table.find(prefix), table.prefix(id)), (Some(id), Some(prefix)));
                table.release(id);
                prop_assert_eq!((table.find(prefix), table.prefix(id)), (None, None));
            }
        }
        prop_assert_eq!(table.bound() as usize, prefixes.len());
    }
}
