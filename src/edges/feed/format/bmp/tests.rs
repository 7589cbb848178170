use bgpkit_parser::bmp::messages::BmpMessageBody;
use bgpkit_parser::models::{BgpMessage, Safi};
use proptest::prelude::*;

use super::*;
use crate::feed::samples::{announcing_message, brief, message};
use crate::route::{Prefix, Watchlist};
use crate::testing::{at, seeded, shared_data};
use crate::wire::samples::{NEXT_HOP, NLRI, ORIGIN, PATH, hex, update};

const ANNOUNCED: &str = "r 192.0.2.2 +203.0.113.0/24 64501 64500";
/// The peer's type and flags.
const PRE_POLICY: &str = "00 00";
const POST_POLICY: &str = "00 40";

/// About AS64501 at 192.0.2.2.
fn bmp(kind: u8, type_and_flags: &str, body: &[u8]) -> Vec<u8> {
    let peer = format!("{type_and_flags} {:040} c0000202 0000fbf5 c0000202 {:016}", 0, 0);
    let length = (48 + body.len() as u32).to_be_bytes();
    [&[3][..], &length, &[kind], &hex(&peer), body].concat()
}

/// The router is AS64496. Both ends speak IPv4 and IPv6, and perhaps ADD-PATH for IPv4.
fn peer_up(add_path: bool) -> Vec<u8> {
    let open = |asn: &str| {
        let paths = if add_path { "03" } else { "02" };
        let capabilities = format!("010400010001 010400020001 41040000{asn} 4504000101{paths}");
        message(1, &hex(&format!("04 {asn} 005a c0000209 1a 02 18 {capabilities}")))
    };
    bmp(3, PRE_POLICY, &[vec![0; 20], open("fbf0"), open("fbf5")].concat())
}

fn decode(router: Router, stream: &[u8]) -> (Vec<Sighting>, Vec<Skip>) {
    let (mut decoder, mut rest) =
        (Decoder::new(router, KnownPeers::default()), Bytes::copy_from_slice(stream));
    let (mut filter, mut skips) =
        (PrefixFilter::new(Arc::new(Watchlist::everything())), Vec::new());
    for second in 0.. {
        let Some(length) = length(&rest).ok().flatten().filter(|&l| l <= rest.len()) else { break };
        let outcome = Message::parse(rest.split_to(length)).and_then(|message| match message {
            Some(message) => decoder.decode(&message, at(second), &"r".into(), &mut filter),
            None => Ok(()),
        });
        skips.extend(outcome.err());
    }
    (filter.sightings, skips)
}

fn own(messages: &[Vec<u8>]) -> Vec<Sighting> {
    let (sightings, skips) = decode(Router::Own(None), &messages.concat());
    assert_eq!(skips, []);
    sightings
}

fn briefs(messages: &[Vec<u8>]) -> Vec<String> {
    own(messages).iter().map(brief).collect()
}

#[test]
fn the_router_is_seen_from_inside_its_as() {
    let route = bmp(0, PRE_POLICY, &announcing_message());
    let sources: Vec<_> =
        own(&[route.clone(), peer_up(false), route]).iter().map(|s| s.source).collect();
    assert_eq!(sources, [None, Some(Asn(64496))].map(|local_asn| Source::Inside { local_asn }));
}

#[test]
fn what_policy_rejects_does_not_clear_what_the_peer_sent() {
    let rejected = bmp(0, POST_POLICY, &message(2, &update(NLRI, &[], "")));
    let seen = briefs(&[bmp(0, PRE_POLICY, &announcing_message()), rejected]);
    assert_eq!(seen, [ANNOUNCED, "r 192.0.2.2 -203.0.113.0/24#2147483648"]);
}

#[test]
fn vrfs_and_what_the_router_sends_are_not_judged() {
    for peer in ["01 00", "02 00", "00 10", "00 50"] {
        assert_eq!(own(&[bmp(0, peer, &announcing_message())]), []);
    }
    assert_eq!(own(&[bmp(2, "01 00", &[4])]), []);
}

#[test]
fn add_path_is_known_from_peer_up() {
    let route = message(2, &update("", &[ORIGIN, PATH, NEXT_HOP], &format!("00000007 {NLRI}")));
    let seen = briefs(&[peer_up(true), bmp(0, PRE_POLICY, &route)]);
    assert_eq!(seen, ["r 192.0.2.2 +203.0.113.0/24#7 64501 64500"]);
}

#[test]
fn a_peer_that_is_merely_no_longer_monitored_keeps_its_routes() {
    assert_eq!(
        briefs(&[bmp(2, PRE_POLICY, &[5]), bmp(2, PRE_POLICY, &[4])]),
        ["r 192.0.2.2 PeerDown"]
    );
}

#[test]
fn a_table_ends_when_one_view_has_every_family() {
    let ipv4_end = |view| bmp(0, view, &message(2, &update("", &[], "")));
    let ipv6_end = |view| bmp(0, view, &message(2, &update("", &["80 0f 03 000201"], "")));
    let mut messages = vec![peer_up(false), ipv4_end(PRE_POLICY), ipv6_end(POST_POLICY)];
    assert_eq!(own(&messages), []);
    messages.extend([ipv6_end(PRE_POLICY), ipv4_end(POST_POLICY)]);
    let ends: Vec<_> = own(&messages).into_iter().map(|seen| (seen.time, seen.change)).collect();
    assert_eq!(ends, [(at(0), Change::TableEnd)]);
}

#[test]
fn a_peer_that_a_new_connection_does_not_name_is_let_go() {
    let (known_peers, name) = (KnownPeers::default(), "r".into());
    let mut filter = PrefixFilter::new(Arc::default());
    let up = Message::parse(peer_up(false).into()).unwrap().unwrap();
    for (start, is_named) in [(0, true), (1000, true), (2000, false), (3000, false)] {
        let mut decoder = Decoder::new(Router::Own(None), known_peers.clone());
        decoder.settle(at(start), &name, &mut filter);
        decoder.settle(at(start + 299), &name, &mut filter);
        if is_named {
            decoder.decode(&up, at(start + 299), &name, &mut filter).unwrap();
        }
        decoder.settle(at(start + 300), &name, &mut filter);
    }
    let ends: Vec<_> = filter.sightings.iter().map(|seen| (seen.time, brief(seen))).collect();
    assert_eq!(ends, [(at(2000), "r 192.0.2.2 TableEnd".to_owned())]);
}

#[test]
fn a_collectors_own_as_is_stripped_and_nothing_else() {
    for (path, expected) in [
        ("0000192f 0000fbf5 0000fbf4", "64501 64500"),
        ("0000fbf5 0000fbf5 0000fbf4", "64501 64501 64500"),
        ("00000001 00000002 0000fbf4", "1 2 64500"),
    ] {
        let body = update("", &[ORIGIN, "40 02 0e 02 03", path, NEXT_HOP], NLRI);
        let (seen, _) = decode(Router::Public, &bmp(0, POST_POLICY, &message(2, &body)));
        assert_eq!(brief(&seen[0]), format!("r 192.0.2.2 +203.0.113.0/24 {expected}"));
        assert_eq!(seen[0].source, Source::Collector);
    }
}

/// The unicast prefixes of the main table, announced or withdrawn, by bgpkit-parser.
fn their_prefixes(mut stream: Bytes) -> Vec<Prefix> {
    let mut prefixes = Vec::new();
    while let Ok(Some(length)) = length(&stream) {
        let Ok(parsed) = bgpkit_parser::parse_bmp_msg(&mut stream.split_to(length)) else {
            continue;
        };
        if let BmpMessageBody::RouteMonitoring(monitoring) = parsed.message_body
            && let BgpMessage::Update(update) = monitoring.bgp_message
            && parsed.per_peer_header.unwrap().peer_distinguisher == 0
        {
            let lists =
                [update.attributes.get_unreachable_nlri(), update.attributes.get_reachable_nlri()];
            let unicast = lists.into_iter().flatten().filter(|list| list.safi == Safi::Unicast);
            let all = (update.withdrawn_prefixes.iter().chain(&update.announced_prefixes))
                .chain(unicast.flat_map(|list| &list.prefixes));
            prefixes
                .extend(all.map(|p| Prefix::new(p.prefix.addr(), p.prefix.prefix_len()).unwrap()));
        }
    }
    prefixes
}

#[test]
fn real_routers_are_read_as_bgpkit_parser_reads_them() {
    for (name, peers_down) in [("bmp/cisco.bmp", 3), ("bmp/frr.bmp", 2)] {
        let Some(file) = shared_data(name) else { return };
        let stream = std::fs::read(file).unwrap();
        let (seen, skips) = decode(Router::Own(None), &stream);
        let prefixes = seen.iter().filter_map(|sighting| match &sighting.change {
            Change::Announce(nlri, _) | Change::Withdraw(nlri) => Some(nlri.prefix),
            _ => None,
        });
        assert_eq!(skips, [], "{name}");
        assert_eq!(prefixes.collect::<Vec<_>>(), their_prefixes(stream.into()), "{name}");
        assert_eq!(seen.iter().filter(|seen| seen.change == Change::PeerDown).count(), peers_down);
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn noise_within_a_message_spares_the_next(
        noise in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..5),
        kind in 0..2usize,
    ) {
        let route = bmp(0, PRE_POLICY, &announcing_message());
        let mut damaged = [peer_up(false), route.clone()][kind].clone();
        for (place, value) in noise {
            *place.get_mut(&mut damaged[5..]) = value;
        }
        let (seen, _) = decode(Router::Own(None), &[damaged, peer_up(false), route].concat());
        prop_assert_eq!(brief(seen.last().unwrap()), ANNOUNCED);
    }
}
