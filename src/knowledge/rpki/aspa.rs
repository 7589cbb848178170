//! Verification of AS paths against providers that their customers have attested
//! (draft-ietf-sidrops-aspa-verification).

use foldhash::HashMap;

use crate::route::{AsPath, Asn, Hop};

/// Each attesting AS with its providers, sorted. AS 0 alone stands for "none".
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Aspas(HashMap<Asn, Vec<Asn>>);

/// Who sent the route to the AS that verifies it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// A customer or a peer: the path may only climb.
    Upstream,
    /// A provider, or a collector's peer, which sends everything: the path may climb, then descend.
    Downstream,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PathValidity {
    Valid,
    Unknown,
    /// Invalid by the specification, though nobody can be blamed: empty, or with an AS_SET.
    Malformed,
    Invalid {
        /// The ASes of which one must have leaked or forged the route, the likeliest first.
        suspects: Vec<Asn>,
        /// The first AS that passed the route to one that it does not list as a provider.
        summit: Asn,
        /// An AS that later took the route from one that it does not list as a provider.
        /// `None` if that is the verifying AS itself.
        receiver: Option<Asn>,
    },
}

impl Aspas {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn providers(&self, customer: Asn) -> Option<&[Asn]> {
        self.0.get(&customer).map(Vec::as_slice)
    }

    /// Several attestations by one customer add up.
    pub fn add(&mut self, customer: Asn, providers: impl IntoIterator<Item = Asn>) {
        let listed = self.0.entry(customer).or_default();
        listed.extend(providers);
        listed.sort_unstable();
        listed.dedup();
    }

    pub fn remove(&mut self, customer: Asn) {
        self.0.remove(&customer);
    }

    /// `None` if `customer` has attested nothing.
    pub fn is_provider(&self, customer: Asn, other: Asn) -> Option<bool> {
        Some(self.providers(customer)?.binary_search(&other).is_ok() && other != Asn(0))
    }

    pub fn verify(&self, path: &AsPath, direction: Direction) -> PathValidity {
        let outside = path.hops().iter().rev().filter(|hop| !hop.is_confed());
        let Some(mut ases) = outside.map(Hop::asn).collect::<Option<Vec<Asn>>>() else {
            return PathValidity::Malformed;
        };
        ases.dedup();
        if ases.is_empty() {
            return PathValidity::Malformed;
        }
        // Link `i` joins `ases[i]` and `ases[i + 1]`, counted from the origin.
        let links = ases.len() - 1;
        let climbs = |i: usize| self.is_provider(ases[i], ases[i + 1]);
        let descends = |i: usize| self.is_provider(ases[i + 1], ases[i]);

        if let Some(summit) = (0..links).find(|&i| climbs(i) == Some(false)) {
            let rise = (summit + 1..links).find(|&i| descends(i) == Some(false));
            if let Some(last) = rise.or((direction == Direction::Upstream).then_some(links)) {
                // Whoever provably sent the route to a provider is the likeliest, and whoever
                // provably sent it to a customer did no wrong.
                let sent_down = |i: usize| i < links && descends(i) == Some(true);
                let mut suspects: Vec<usize> =
                    (summit + 1..=last).rev().filter(|&i| !sent_down(i)).collect();
                suspects.sort_by_key(|&i| !(i < links && climbs(i) == Some(true)));
                return PathValidity::Invalid {
                    suspects: suspects.into_iter().map(|i| ases[i]).collect(),
                    summit: ases[summit],
                    receiver: rise.map(|i| ases[i + 1]),
                };
            }
        }
        let up = (0..links).take_while(|&i| climbs(i) == Some(true)).count();
        let down = (0..links).rev().take_while(|&i| descends(i) == Some(true)).count();
        let attested = match direction {
            Direction::Upstream => up,
            // The one link between the two ramps may be a peering.
            Direction::Downstream => up + down + 1,
        };
        if attested >= links { PathValidity::Valid } else { PathValidity::Unknown }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Direction::{Downstream, Upstream};
    use super::*;
    use crate::testing::{path, seeded};

    /// 1 and 2 are provider-free peers. 10 buys from 1, 20 from 2, 30 from both, 100 from 10 and
    /// 200 from 20. 7 and 8 give each other transit. 50 and 60 attest nothing.
    fn aspas() -> Aspas {
        let mut aspas = Aspas::default();
        let attested: [(u32, &[u32]); 9] = [
            (1, &[0]),
            (2, &[0]),
            (10, &[1]),
            (20, &[2]),
            (30, &[1, 2]),
            (100, &[10]),
            (200, &[20]),
            (7, &[8]),
            (8, &[7]),
        ];
        for (customer, providers) in attested {
            aspas.add(Asn(customer), providers.iter().copied().map(Asn));
        }
        aspas
    }

    fn verdict(text: &str, direction: Direction) -> String {
        match aspas().verify(&path(text), direction) {
            PathValidity::Invalid { suspects, .. } => crate::text::list(suspects),
            other => format!("{other:?}"),
        }
    }

    #[test]
    fn a_route_from_a_customer_or_peer_may_only_have_climbed() {
        for (text, expected) in [
            ("100", "Valid"),
            ("1 10 10 10 100 100", "Valid"),
            ("10 50", "Unknown"),
            ("2 1 10 100", "AS2"),
            ("50 100", "AS50"),
            ("0 1", "AS0"),
            ("", "Malformed"),
            ("10 {100,200}", "Malformed"),
        ] {
            assert_eq!(verdict(text, Upstream), expected, "{text}");
        }
    }

    #[test]
    fn a_route_from_a_provider_may_climb_cross_one_peering_and_descend() {
        for (text, expected) in [
            ("50 60", "Valid"),
            ("200 20 2 1 10 100", "Valid"),
            ("200 20 10 100", "Valid"),
            ("30 1 10 100", "Valid"),
            ("8 7 8 7", "Valid"),
            ("60 50 1 10 100", "Unknown"),
            ("2 30 1 10 100", "AS30"),
            ("200 20 30 10 100", "AS30"),
            ("20 2 50 100", "AS50"),
            ("2 60 50 1 10", "AS60, AS50"),
            ("2 50 30 1 10", "AS50, AS30"),
            ("2 50 10 1 30", "AS50, AS10"),
            ("2 {50} 1", "Malformed"),
        ] {
            assert_eq!(verdict(text, Downstream), expected, "{text}");
        }
    }

    /// The specification's procedure, by the lengths of its four ramps.
    fn by_ramps(aspas: &Aspas, from_origin: &[Asn], direction: Direction) -> &'static str {
        let ramps = |ases: Vec<Asn>| {
            let hops = || ases.windows(2).map(|pair| aspas.is_provider(pair[0], pair[1]));
            let longest = 1 + hops().take_while(|&hop| hop != Some(false)).count();
            (1 + hops().take_while(|&hop| hop == Some(true)).count(), longest)
        };
        let (min_up, max_up) = ramps(from_origin.to_vec());
        let (min_down, max_down) = match direction {
            Upstream => (0, 0),
            Downstream => ramps(from_origin.iter().rev().copied().collect()),
        };
        match from_origin.len() {
            length if max_up + max_down < length => "Invalid",
            length if min_up + min_down < length => "Unknown",
            _ => "Valid",
        }
    }

    proptest! {
        #![proptest_config(seeded(3000))]
        #[test]
        fn agrees_with_the_ramp_lengths_of_the_specification(
            attested in prop::collection::vec((1..7u32, 0..7u32), 0..16),
            ases in prop::collection::vec((1..7u32).prop_map(Asn), 1..8),
            direction in prop::sample::select(&[Upstream, Downstream][..]),
        ) {
            let mut aspas = Aspas::default();
            for (customer, provider) in attested {
                aspas.add(Asn(customer), [Asn(provider)]);
            }
            let found = aspas.verify(&ases.iter().rev().copied().collect(), direction);
            let mut ases = ases;
            ases.dedup();
            let expected = by_ramps(&aspas, &ases, direction);
            prop_assert!(format!("{found:?}").starts_with(expected), "{found:?}, not {expected}");
            if let PathValidity::Invalid { suspects, .. } = found {
                prop_assert!(!suspects.is_empty());
            }
        }
    }
}
