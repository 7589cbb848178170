use bgpkit_parser::bmp::messages::BmpMessageBody;
use bgpkit_parser::models::{BgpMessage, Safi};
use bytes::Bytes;
use proptest::prelude::*;

use super::*;
use crate::feed::samples::{announcing_message, brief, live_filter, message};
use crate::route::{Prefix, Watchlist};
use crate::testing::{at, path, seeded, shared_data};
use crate::wire::samples::{NEXT_HOP, NLRI, ORIGIN, PATH, hex, update};
use crate::wire::write_hops;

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
    decode_with(Decoder::new(router, KnownPeers::default()), stream)
}

fn decode_with(mut decoder: Decoder, stream: &[u8]) -> (Vec<Sighting>, Vec<Skip>) {
    let mut rest = Bytes::copy_from_slice(stream);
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
fn vrfs_vpns_and_what_the_router_sends_are_counted_and_not_judged() {
    let vpn = |list| message(2, &update("", &["80 0f", list], ""));
    let mut messages =
        ["01 00", "02 00", "00 10", "00 50"].map(|it| bmp(0, it, &announcing_message())).to_vec();
    messages.push(bmp(0, PRE_POLICY, &vpn("12 000180 70 800000 0000fbf400000001 cb0071")));
    // Neither is a route.
    messages.extend([bmp(2, "01 00", &[4]), bmp(0, PRE_POLICY, &vpn("03 000180"))]);
    let (seen, skips) = decode(Router::Own(None), &messages.concat());
    assert_eq!(seen, []);
    assert_eq!(Vec::from_iter(skips.iter().map(|skip| skip.reason)), [Reason::PassedOver; 5]);
}

fn in_vrf(mut message: Vec<u8>, peer_type: u8, distinguisher: &str) -> Vec<u8> {
    message[6] = peer_type;
    message[8..16].copy_from_slice(&hex(distinguisher));
    message
}

#[test]
fn a_vrf_that_is_named_is_a_collector_of_its_own() {
    let route = bmp(0, PRE_POLICY, &announcing_message());
    let named = [&peer_up(false)[48..], &hex("0003 0008"), b"INTERNET"].concat();
    for (chosen, peer_type, bits, shown) in [
        ("64500:1", 1, "0000 fbf4 00000001", "64500:1"),
        ("192.0.2.1:7", 1, "0001 c0000201 0007", "192.0.2.1:7"),
        ("65536:7", 3, "0002 00010000 0007", "65536:7"),
        ("0:9", 2, "0000 0000 00000009", "0:9"),
        ("INTERNET", 1, "0900 0000 00000000", "0x0900000000000000"),
    ] {
        let up = if chosen == shown { peer_up(false) } else { bmp(3, PRE_POLICY, &named) };
        let ours =
            [up, route.clone(), bmp(2, PRE_POLICY, &[4])].map(|it| in_vrf(it, peer_type, bits));
        let other = in_vrf(route.clone(), 1, "0000 fbf4 00000002");
        let decoder =
            Decoder::new(Router::Own(None), KnownPeers::default()).with_vrfs(&[chosen.into()]);
        let (seen, skips) = decode_with(decoder, &[ours.concat(), other, route.clone()].concat());
        let collectors = Vec::from_iter(seen.iter().map(|it| it.vantage.collector.to_string()));
        assert_eq!(collectors, [format!("r/{shown}"), format!("r/{shown}"), "r".into()]);
        assert!(matches!(&skips[..], [skip] if skip.detail.contains(r#"vrfs = ["64500:2"]"#)));
    }
}

#[test]
fn a_live_feed_tells_that_a_peer_is_up() {
    let message = Message::parse(peer_up(false).into()).unwrap().unwrap();
    let (mut decoder, mut filter) =
        (Decoder::new(Router::Own(None), KnownPeers::default()), live_filter());
    decoder.decode(&message, at(0), &"r".into(), &mut filter).unwrap();
    assert_eq!(Vec::from_iter(filter.sightings.iter().map(brief)), ["r 192.0.2.2 PeerUp"]);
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
        decoder.settle(at(start), &mut filter);
        decoder.settle(at(start + 299), &mut filter);
        if is_named {
            decoder.decode(&up, at(start + 299), &name, &mut filter).unwrap();
        }
        decoder.settle(at(start + 300), &mut filter);
    }
    let ends: Vec<_> = filter.sightings.iter().map(|seen| (seen.time, brief(seen))).collect();
    assert_eq!(ends, [(at(2000), "r 192.0.2.2 TableEnd".to_owned())]);
}

fn route_by(view: &str, hops: &str) -> Vec<u8> {
    let mut value = Vec::new();
    write_hops(&mut value, path(hops).hops());
    let value = String::from_iter(value.iter().map(|octet| format!("{octet:02x}")));
    let attribute = format!("40 02 {:02x} {value}", value.len() / 2);
    bmp(0, view, &message(2, &update("", &[ORIGIN, &attribute, NEXT_HOP], NLRI)))
}

fn from_as(asn: u32, mut message: Vec<u8>) -> Vec<u8> {
    message[32..36].copy_from_slice(&asn.to_be_bytes());
    message
}

fn last_path(router: Router, messages: &[Vec<u8>]) -> String {
    let (seen, _) = decode(router, &messages.concat());
    let Change::Announce(_, route) = &seen.last().unwrap().change else { panic!("{seen:?}") };
    route.path.to_string()
}

#[test]
fn a_collectors_own_as_is_stripped_and_nothing_else() {
    for (shown, received) in [
        ("6447 64501 64500", "64501 64500"),
        ("6447 64500", "64500"),
        ("6447 6447 64500", "6447 64500"),
        ("64496 64501 64500", "64501 64500"),
        ("64501 64501 64500", "64501 64501 64500"),
        ("1 2 64500", "1 2 64500"),
    ] {
        assert_eq!(last_path(Router::Public, &[route_by(POST_POLICY, shown)]), received);
    }
    for (shown, received) in
        [("64496 64500", "64500"), ("6447 64500", "64500"), ("666 64501 64500", "666 64501 64500")]
    {
        let messages = [peer_up(false), route_by(POST_POLICY, shown)];
        assert_eq!(last_path(Router::Public, &messages), received);
    }
}

#[test]
fn a_routers_own_as_is_stripped_once_and_never_leaves_an_empty_path() {
    for (message, received) in [
        (route_by(PRE_POLICY, "64496 64501 64500"), "64501 64500"),
        (route_by(POST_POLICY, "64496 64500"), "64500"),
        (route_by(PRE_POLICY, "64496 64496 64500"), "64496 64500"),
        (route_by(PRE_POLICY, "64496 64501 64496 65001"), "64501 64496 65001"),
        (route_by(PRE_POLICY, "64496"), "64501"),
        (route_by(PRE_POLICY, ""), "64501"),
        // iBGP, and the Loc-RIB.
        (from_as(64496, route_by(PRE_POLICY, "64496 64500")), "64496 64500"),
        (from_as(64496, route_by(PRE_POLICY, "")), ""),
        (from_as(64496, route_by("03 00", "64496 64501 64500")), "64501 64500"),
        (from_as(64496, route_by("03 00", "64501 64500")), "64501 64500"),
    ] {
        assert_eq!(last_path(Router::Own(None), &[peer_up(false), message.clone()]), received);
        assert_eq!(last_path(Router::Own(Some(Asn(64496))), &[message]), received);
    }
}

#[test]
fn a_router_that_adds_nothing_has_nothing_stripped() {
    let mut bare = from_as(64502, route_by(PRE_POLICY, "64502 1"));
    let (router, forged) = (Router::Own(Some(Asn(64496))), route_by(PRE_POLICY, "64496 65001"));
    let frr = [&hex("03 00000013 04 0001 0009")[..], b"FRRouting"].concat();
    assert_eq!(last_path(router, &[frr.clone(), bare.clone(), forged.clone()]), "64496 65001");
    // Of another peer. FRR decides for each.
    bare[31] = 3;
    assert_eq!(last_path(router, &[bare.clone(), forged.clone()]), "64496 65001");
    assert_eq!(last_path(router, &[frr, bare, forged]), "65001");
}

#[test]
fn frr_shows_its_as_in_its_paths_where_it_has_lost_the_opens() {
    let up = bmp(3, PRE_POLICY, &[vec![0; 20], message(1, &[]), message(1, &[])].concat());
    let internal = update("", &[ORIGIN, "40 02 06 02 01 00000001", "40 05 04 00000064"], NLRI);
    for (version, routes, received) in [
        ("8.4.4", vec![route_by(PRE_POLICY, "64496 64500")], "64500"),
        ("8.4.4", vec![bmp(0, PRE_POLICY, &message(2, &internal))], "1"),
        ("8.4.4", vec![route_by(PRE_POLICY, "64501"), route_by(PRE_POLICY, "666 1")], "666 1"),
        ("10.10", vec![route_by(PRE_POLICY, "666 64500")], "666 64500"),
    ] {
        let frr = [&hex("03 00000019 04 0001 000f")[..], b"FRRouting ", version.as_bytes()];
        let messages = [vec![frr.concat(), up.clone()], routes].concat();
        assert_eq!(own(&messages).len(), messages.len() - 2);
        assert_eq!(last_path(Router::Own(None), &messages), received);
    }
}

#[test]
fn the_width_of_as_numbers_is_guessed_only_where_the_session_allows() {
    let narrow = update("", &[ORIGIN, "40 02 06 02 02 fbf5 fbf4", NEXT_HOP], NLRI);
    let narrow = bmp(0, PRE_POLICY, &message(2, &narrow));
    assert_eq!(briefs(&[narrow.clone(), bmp(0, "00 20", &announcing_message())]), [ANNOUNCED; 2]);
    let (seen, skips) = decode(Router::Own(None), &[peer_up(false), narrow].concat());
    assert_eq!((seen.len(), skips[0].reason), (0, Reason::Malformed));
}

#[test]
fn a_collectors_message_is_never_older_than_its_peers_previous_one() {
    let mut decoder = Decoder::new(Router::Public, KnownPeers::default());
    let mut filter = PrefixFilter::new(Arc::new(Watchlist::everything()));
    let (route, down) = (bmp(0, POST_POLICY, &announcing_message()), bmp(2, PRE_POLICY, &[4]));
    let mut other_peer = route.clone();
    other_peer[31] = 3;
    for (bytes, second) in [(&route, 9), (&down, 8), (&route, 7), (&other_peer, 6), (&route, 10)] {
        let message = Message::parse(bytes.clone().into()).unwrap().unwrap();
        decoder.decode(&message, at(second), &"r".into(), &mut filter).unwrap();
    }
    assert_eq!(Vec::from_iter(filter.sightings.iter().map(|it| it.time)), [9, 9, 9, 6, 10].map(at));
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
        assert!(skips.iter().all(|skip| skip.reason == Reason::PassedOver), "{name}: {skips:?}");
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
