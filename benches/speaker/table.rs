//! A million /24s, six to an attribute set, with paths through a three-tier hierarchy of ASes.

use std::net::Ipv4Addr;

use fastrand::Rng;

use crate::support::bgp::announcement;

pub const PREFIXES: u32 = 1_000_000;
/// 11.0.0.0/24.
pub const FIRST: u32 = 11 << 16;
const PER_SET: u32 = 6;

const TIER_ONES: u32 = 15;
const TRANSITS: u32 = 3_000;
const STUBS: u32 = 70_000;

fn tier_one(number: u32) -> u32 {
    1_000 + number % TIER_ONES
}

/// Each AS has one to three providers, which are the same whoever asks.
fn provider(customer: u32, choice: &mut Rng, candidates: u32) -> u32 {
    let mut own = Rng::with_seed(customer.into());
    let providers = [(); 3].map(|()| own.u32(..candidates));
    providers[choice.usize(..own.usize(1..=3))]
}

pub fn origin(prefix: u32) -> u32 {
    100_000 + Rng::with_seed(((prefix - FIRST) / PER_SET).into()).u32(..STUBS)
}

/// How the feeder `asn` reaches a prefix: up to its tier one, across, and down.
fn path(asn: u32, prefix: u32) -> Vec<u32> {
    let origin = origin(prefix);
    let mut choice = Rng::with_seed(u64::from(asn) << 32 | u64::from(origin));
    let mut climb = vec![origin];
    if origin.is_multiple_of(10) {
        climb.push(origin);
    }
    let mut transit = provider(origin, &mut choice, TRANSITS);
    climb.push(2_000 + transit);
    // All but the largest tenth buy from that tenth.
    if transit >= TRANSITS / 10 {
        transit = provider(2_000 + transit, &mut choice, TRANSITS / 10);
        climb.push(2_000 + transit);
    }
    let top = tier_one(provider(2_000 + transit, &mut choice, TIER_ONES));
    climb.push(top);
    climb.extend((tier_one(asn) != top).then_some(tier_one(asn)));
    climb.push(asn);
    climb.reverse();
    climb
}

/// The first `size` routes, in an order of the feeder's own. Each `edition` has other communities.
pub fn updates(asn: u32, next_hop: Ipv4Addr, size: u32, edition: u16) -> Vec<u8> {
    let mut sets: Vec<u32> = (0..size.div_ceil(PER_SET)).collect();
    Rng::with_seed(asn.into()).shuffle(&mut sets);
    let update = |set: u32| {
        let prefixes =
            Vec::from_iter((set * PER_SET..size.min((set + 1) * PER_SET)).map(|n| FIRST + n));
        // The second community makes every set distinct.
        announcement(
            &path(asn, prefixes[0]),
            next_hop,
            &[asn << 16 | u32::from(edition), 1 << 24 | set],
            &prefixes,
        )
    };
    sets.into_iter().flat_map(update).collect()
}

/// For each prefix, the feeder that must win: the shortest path, then the lowest router id.
pub fn winners(feeders: &[u32], size: u32) -> Vec<u32> {
    let winner =
        |set| feeders.iter().copied().min_by_key(|&asn| path(asn, FIRST + set * PER_SET).len());
    let by_set: Vec<u32> = (0..size.div_ceil(PER_SET)).filter_map(winner).collect();
    (0..size).map(|n| by_set[(n / PER_SET) as usize]).collect()
}
