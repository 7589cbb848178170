//! What pages, and what does not.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use proptest::prelude::*;

use super::*;
use crate::route::Severity::{self, Critical, Info, Warning};
use crate::rpki::{Snapshot, Vrp};
use crate::testing::seeded;
use crate::topology::Relationships;

pub(super) const OWN: &str = "10.0.0.0/22";
pub(super) const FORBIDDEN: &str = "10.0.1.0/24";

pub(super) fn spread(
    engine: &mut Engine,
    second: i64,
    peers: RangeInclusive<u8>,
    target: &str,
    tail: &str,
) {
    play(engine, peers.map(|peer| (second, peer, announce(target, &format!("{peer} {tail}")))));
}

pub(super) fn withdraw_at(
    engine: &mut Engine,
    second: i64,
    peers: RangeInclusive<u8>,
    target: &str,
) {
    play(engine, peers.map(|peer| (second, peer, withdraw(target))));
}

/// Forty peer ASes reach the client through AS100 and its neighbour AS64501.
pub(super) fn settled(config: &str) -> Engine {
    let mut engine = Engine::new(rules(config));
    spread(&mut engine, 0, 1..=40, OWN, "100 64501 64500");
    engine
}

pub(super) fn found(engine: &Engine) -> Vec<(Kind, Option<u32>, Severity)> {
    let of = |it: &Incident| (it.offence.kind, it.offence.offender.map(|asn| asn.0), it.severity);
    engine.incidents().map(of).collect()
}

fn offenders(engine: &Engine) -> Vec<Option<u32>> {
    found(engine).into_iter().map(|(_, offender, _)| offender).collect()
}

fn steps(engine: &mut Engine) -> Vec<Step> {
    engine.take_changes().events.iter().map(|event| event.step).collect()
}

#[test]
fn a_foreign_origin_pages_at_once_unless_it_stands_behind_the_client() {
    for (tail, severity) in [
        ("666", Critical),
        ("100 64501 64500 666", Warning),
        ("100 64501 64500 {666,667}", Warning),
        ("7 64500 666", Critical),
    ] {
        let mut engine = settled(ACME);
        spread(&mut engine, 100, 1..=1, FORBIDDEN, tail);
        assert_eq!(found(&engine), [(Kind::Origin, Some(666), severity)], "{tail}");
    }
}

#[test]
fn writing_the_client_and_its_neighbour_before_a_foreign_origin_buys_no_silence() {
    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=5, FORBIDDEN, "777 64501 64500 666");
    assert_eq!(found(&engine), [(Kind::Origin, Some(666), Critical)]);
    assert_eq!(engine.incidents().next().unwrap().evidence.suspects, [Asn(777)]);
}

#[test]
fn an_unlisted_neighbour_pages_once_five_other_peer_ases_carry_it() {
    let mut engine = settled(ACME);
    play(&mut engine, [(100, 7, announce(OWN, "7 64500"))]);
    spread(&mut engine, 100, 11..=14, OWN, "7 64500");
    assert_eq!(found(&engine), [(Kind::Path, Some(7), Warning)]);
    steps(&mut engine);
    spread(&mut engine, 101, 15..=15, OWN, "7 64500");
    assert_eq!(found(&engine), [(Kind::Path, Some(7), Critical)]);
    assert_eq!(steps(&mut engine), [Step::Escalated]);
    withdraw_at(&mut engine, 102, 11..=15, OWN);
    assert_eq!(found(&engine)[0].2, Critical);
}

#[test]
fn whoever_alone_spreads_an_unlisted_neighbours_route_is_a_suspect() {
    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=5, FORBIDDEN, "100 666 7 64500");
    assert_eq!(engine.incidents().next().unwrap().evidence.suspects, [Asn(666)]);
}

#[test]
fn with_few_vantage_points_it_takes_them_all() {
    let mut engine = Engine::new(rules(ACME));
    spread(&mut engine, 0, 1..=4, OWN, "64501 64500");
    spread(&mut engine, 100, 1..=3, OWN, "7 64500");
    assert_eq!(found(&engine)[0].2, Warning);
    spread(&mut engine, 100, 4..=4, OWN, "7 64500");
    assert_eq!(found(&engine)[0].2, Critical);
}

#[test]
fn few_are_counted_for_each_family_and_without_the_offender() {
    let mut engine = settled(ACME);
    spread(&mut engine, 0, 1..=5, "2001:db8::/32", "64501 64500");
    spread(&mut engine, 100, 1..=4, "2001:db8::/32", "77 64500");
    assert_eq!(found(&engine)[0].2, Critical);

    let mut engine = Engine::new(rules(ACME));
    spread(&mut engine, 0, 1..=4, OWN, "64501 64500");
    spread(&mut engine, 100, 2..=4, OWN, "1 64500");
    assert_eq!(found(&engine)[0].2, Critical);
}

#[test]
fn few_do_not_page_for_a_network_that_gives_transit_to_others() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, Change::Path(path("1 7 8")))]);
    spread(&mut engine, 0, 1..=4, OWN, "64501 64500");
    spread(&mut engine, 100, 1..=4, OWN, "7 64500");
    assert_eq!(found(&engine), [(Kind::Path, Some(7), Warning)]);
}

#[test]
fn the_first_to_speak_after_a_start_are_not_taken_for_all() {
    let mut engine = Engine::new(rules(ACME));
    spread(&mut engine, 0, 1..=1, OWN, "64501 64500");
    spread(&mut engine, 0, 2..=5, OWN, "7 64500");
    assert_eq!(found(&engine), [(Kind::Path, Some(7), Warning)]);

    let mut restarted = Engine::new(rules(ACME));
    restarted.advance(at(10));
    restarted.restore(engine.take_changes().incidents);
    assert_eq!(found(&restarted), found(&engine));
}

#[test]
fn one_vantage_point_neither_hides_a_third_party_nor_makes_it_usual() {
    for (target, tail) in [(FORBIDDEN, "64501 64500"), (OWN, "666 64501 64500")] {
        let mut engine = settled(ACME);
        spread(&mut engine, 99, 40..=40, target, tail);
        spread(&mut engine, 100, 1..=10, FORBIDDEN, "100 666 64501 64500");
        assert_eq!(found(&engine), [(Kind::Unexpected, Some(666), Critical)], "{target}");
    }
}

#[test]
fn the_provider_of_an_idle_listed_neighbour_is_no_third_party() {
    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=40, FORBIDDEN, "200 64502 64500");
    assert_eq!(found(&engine), [(Kind::Unexpected, None, Warning)]);
}

#[test]
fn without_neighbors_a_stranger_gains_nothing_by_an_origin_behind_the_client() {
    for (tail, severity) in [("100 64501 64500 7", Warning), ("100 666 64500 7", Critical)] {
        let mut engine = informed();
        spread(&mut engine, 100, 1..=5, FORBIDDEN, tail);
        assert_eq!(found(&engine), [(Kind::Origin, Some(7), severity)], "{tail}");
    }
    // On the client's only prefix there is no usual path to compare with, but there are the links.
    let mut engine = informed();
    spread(&mut engine, 100, 1..=5, OWN, "30 666 64500 7");
    assert_eq!(found(&engine), [(Kind::Origin, Some(7), Critical)]);
}

#[test]
fn a_more_specific_that_is_reclassified_stays_in_its_group() {
    let mut engine = informed();
    let roa = Vrp { prefix: prefix(OWN), max_length: 23, asn: Asn(64500) };
    let table = Arc::new([roa].into_iter().collect());
    engine.set_rpki_at_once(Some(Snapshot { table, series: 1 }));
    let mut groups = BTreeSet::new();
    for peer in 1..=5 {
        spread(&mut engine, 100, peer..=peer, FORBIDDEN, "30 666 64501 64500");
        groups.extend(engine.take_changes().incidents.into_iter().map(|it| it.group));
    }
    assert_eq!((found(&engine), groups.len()), (vec![(Kind::Path, Some(666), Critical)], 1));
}

#[test]
fn an_unlisted_neighbour_pages_at_once_at_our_routers_when_strict_or_on_a_forbidden_length() {
    let strict = format!("{ACME}strict_neighbors = true");
    for (config, source, target) in [
        (ACME, Source::Session, OWN),
        (&strict, Source::Collector, OWN),
        (ACME, Source::Collector, FORBIDDEN),
    ] {
        let mut engine = settled(config);
        engine.observe(&Sighting { source, ..sighting(100, 1, announce(target, "1 7 64500")) });
        assert_eq!(found(&engine), [(Kind::Path, Some(7), Critical)]);
        assert_eq!(steps(&mut engine), [Step::Opened]);
    }
}

#[test]
fn a_more_specific_pages_through_a_third_party_and_not_as_the_clients_own() {
    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=40, "10.0.2.0/24", "100 64501 64500");
    assert_eq!(found(&engine), [(Kind::Unexpected, None, Warning)]);

    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=5, FORBIDDEN, "100 701 666 64501 64500");
    assert_eq!(found(&engine), [(Kind::Unexpected, Some(666), Critical)]);
    withdraw_at(&mut engine, 200, 1..=5, FORBIDDEN);
    engine.advance(at(600));
    assert_eq!(found(&engine), []);
}

#[test]
fn an_rpki_invalid_more_specific_pages() {
    let mut engine = settled(ACME);
    let roa = Vrp { prefix: prefix(OWN), max_length: 23, asn: Asn(64500) };
    engine.set_rpki_at_once(Some(Snapshot {
        table: Arc::new([roa].into_iter().collect()),
        series: 1,
    }));
    spread(&mut engine, 100, 1..=1, FORBIDDEN, "100 64501 64500");
    assert_eq!(found(&engine), [(Kind::Unexpected, None, Critical)]);
}

#[test]
fn a_leak_by_the_relationship_file_rises_with_the_traffic_that_it_moves() {
    let graph = Relationships::read(&b"64501|64500|-1\n64501|666|-1\n701|666|-1\n"[..]).unwrap();
    let mut engine = settled(ACME);
    engine.set_relationships(Some(Arc::new(graph)));
    spread(&mut engine, 100, 50..=90, OWN, "701 666 64501 64500");
    assert_eq!(found(&engine), [(Kind::Leak, Some(666), Info)]);
    spread(&mut engine, 200, 1..=3, OWN, "701 666 64501 64500");
    assert_eq!(found(&engine)[0].2, Warning);
    spread(&mut engine, 200, 4..=21, OWN, "701 666 64501 64500");
    assert_eq!(found(&engine)[0].2, Critical);
}

#[test]
fn a_leak_draws_those_that_withdraw_first_or_come_slowly_but_not_its_own_flapping() {
    let leaked = "701 666 64501 64500";
    let graph = Relationships::read(&b"64501|64500|-1\n64501|666|-1\n701|666|-1\n"[..]).unwrap();
    let graph = Arc::new(graph);
    for (before, pace, expected) in
        [("100 64501 64500", 0, Critical), ("100 64501 64500", 400, Critical), (leaked, 0, Info)]
    {
        let mut engine = Engine::new(rules(ACME));
        engine.set_relationships(Some(graph.clone()));
        spread(&mut engine, 0, 1..=12, OWN, before);
        for peer in 1..=12 {
            let second = 100 + pace * i64::from(peer);
            withdraw_at(&mut engine, second, peer..=peer, OWN);
            spread(&mut engine, second, peer..=peer, OWN, leaked);
        }
        assert_eq!(found(&engine), [(Kind::Leak, Some(666), expected)]);
    }
}

#[test]
fn a_detour_pages_if_it_leads_through_a_small_network_between_large_ones() {
    for (customers, leaker, expected) in
        [(0, "666", Critical), (0, "666 0", Critical), (20, "666", Warning)]
    {
        let mut engine = settled(&format!("{ACME}[topology]\nmin_links = 6"));
        let of_large = (1000..1020).flat_map(|asn| [701, 64501].map(|it| format!("{it} {asn}")));
        let of_leaker = (1000..1000 + customers).map(|asn| format!("666 {asn}"));
        for hops in of_large.chain(of_leaker).chain(["701 666", "64501 666"].map(String::from)) {
            engine.observe(&sighting(0, 1, Change::Path(path(&hops))));
        }
        spread(&mut engine, 100, 1..=10, OWN, &format!("701 {leaker} 64501 64500"));
        assert_eq!(found(&engine), [(Kind::Leak, Some(666), expected)], "{leaker}");
    }
}

#[test]
fn a_detour_names_the_new_as_nearest_to_the_client_and_suspects_the_others() {
    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=9, OWN, "100 701 666 64501 64500");
    assert_eq!(found(&engine), []);
    spread(&mut engine, 101, 10..=10, OWN, "100 701 666 64501 64500");
    assert_eq!(found(&engine), [(Kind::Leak, Some(666), Warning)]);
    let incident = engine.incidents().next().unwrap().clone();
    assert_eq!((incident.vantage_points, &incident.evidence.suspects[..]), (10, &[Asn(701)][..]));

    let mut restarted = Engine::new(rules(ACME));
    restarted.advance(at(200));
    restarted.restore(vec![incident]);
    assert_eq!(found(&restarted), found(&engine));

    engine.advance(at(2 * 86_400));
    engine.finish_backlog();
    engine.advance(at(2 * 86_400 + 1));
    assert_eq!(found(&engine), []);
}

#[test]
fn a_detour_shows_also_if_every_vantage_point_withdraws_first() {
    for (tail, expected) in [
        ("701 666 64501 64500", vec![(Kind::Leak, Some(666), Warning)]),
        ("100 64501 64500", vec![]),
    ] {
        let mut engine = settled(ACME);
        withdraw_at(&mut engine, 100, 1..=40, OWN);
        spread(&mut engine, 130, 1..=40, OWN, tail);
        assert_eq!(found(&engine), expected);
    }
}

#[test]
fn slow_moves_and_a_failover_to_a_listed_neighbour_are_no_detour() {
    let mut engine = settled(ACME);
    for peer in 1..=20 {
        spread(
            &mut engine,
            100 * i64::from(peer),
            peer..=peer,
            OWN,
            &format!("{} 64501 64500", 600 + u32::from(peer)),
        );
    }
    spread(&mut engine, 5000, 1..=40, OWN, "701 200 64502 64500");
    assert_eq!(found(&engine), []);
}

#[test]
fn a_covering_announcement_pages_where_it_takes_traffic() {
    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=2, "10.8.0.0/15", "666");
    assert_eq!(found(&engine), [(Kind::Origin, Some(666), Critical)]);
    assert_eq!(engine.incidents().next().unwrap().scope, Scope::Covering);

    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=2, "10.0.0.0/20", "666");
    assert_eq!(found(&engine), [(Kind::Origin, Some(666), Warning)]);
    withdraw_at(&mut engine, 200, 1..=39, OWN);
    assert_eq!(found(&engine), [(Kind::Origin, Some(666), Critical)]);

    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=2, "10.0.0.0/20", "666");
    spread(&mut engine, 100, 1..=40, "10.0.0.0/23", "100 64501 64500");
    spread(&mut engine, 100, 1..=40, "10.0.2.0/23", "100 64501 64500");
    withdraw_at(&mut engine, 200, 1..=40, OWN);
    assert_eq!(found(&engine), [(Kind::Origin, Some(666), Warning)]);
}

#[test]
fn a_covering_announcement_is_its_senders_whatever_origin_it_claims() {
    for (tail, expected) in [
        ("666 64500", vec![(Kind::Path, Some(666), Critical)]),
        ("666 {64501,7}", vec![(Kind::Origin, Some(666), Critical)]),
        ("64501 64500 {7}", vec![]),
    ] {
        let mut engine = settled(ACME);
        spread(&mut engine, 100, 1..=5, "10.8.0.0/15", tail);
        assert_eq!(found(&engine), expected, "{tail}");
    }
}

#[test]
fn old_aggregates_a_providers_and_default_routes_are_no_news() {
    let mut engine = settled(ACME);
    engine.observe(&Sighting {
        source: Source::Table,
        ..sighting(0, 1, announce("10.0.0.0/8", "1 9"))
    });
    for (target, tail) in [
        ("10.0.0.0/8", "9"),
        ("10.0.0.0/12", "64502"),
        ("0.0.0.0/0", "666"),
        ("0.0.0.0/1", "666"),
        ("2000::/3", "666"),
    ] {
        spread(&mut engine, 100, 1..=40, target, tail);
    }
    assert_eq!(found(&engine), []);
}

#[test]
fn an_old_aggregate_is_no_news_after_a_restart() {
    let mut engine = settled(ACME);
    let aggregate = sighting(0, 1, announce("10.0.0.0/8", "1 9"));
    engine.observe(&Sighting { source: Source::Table, ..aggregate });
    let mut restarted = settled(ACME);
    restarted.restore_aggregates(engine.aggregates().clone());
    spread(&mut restarted, 100, 1..=5, "10.0.0.0/8", "9");
    spread(&mut restarted, 100, 6..=6, "10.0.0.0/8", "666");
    assert_eq!(offenders(&restarted), [Some(666)]);
}

#[test]
fn a_covering_announcement_pages_the_client_that_loses_traffic() {
    const OTHER: &str = "10.0.4.0/22";
    let mut engine = settled(&format!(
        "{ACME}[[client]]\nname = 'other'\norigins = [9]\nneighbors = [8]\nprefixes = ['{OTHER}']"
    ));
    let told = |engine: &Engine| {
        let it = engine.incidents().find(|it| it.scope == Scope::Covering).unwrap();
        (it.client.clone(), it.severity)
    };
    spread(&mut engine, 0, 1..=40, OTHER, "8 9");
    spread(&mut engine, 100, 1..=2, "10.0.0.0/20", "666");
    assert_eq!(told(&engine), ("acme".into(), Warning));
    let summary = &engine.incidents().next().unwrap().summary;
    assert!(summary.ends_with("acme's 10.0.0.0/22 and space of 1 other client."), "{summary}");
    withdraw_at(&mut engine, 200, 1..=40, OTHER);
    let paged = ("other".into(), Critical);
    assert_eq!(told(&engine), paged);
    spread(&mut engine, 210, 1..=40, OTHER, "8 9");
    spread(&mut engine, 220, 3..=3, "10.0.0.0/20", "666");
    assert_eq!(told(&engine), paged);

    // One client's provider is a stranger to the other.
    spread(&mut engine, 300, 1..=1, "10.0.0.0/19", "64501");
    assert_eq!(engine.incidents().next().map(|it| &*it.client), Some("other"));
}

#[test]
fn a_covering_announcement_in_the_providers_name_is_judged_by_its_links() {
    let forged = vec![(Kind::Path, Some(666), Critical)];
    for (tail, expected) in [("100 64501", vec![]), ("30 666 64501", forged)] {
        let mut engine = settled(&format!("{ACME}[topology]\nmin_links = 6"));
        play(&mut engine, [(0, 1, Change::Path(path("1 30 666")))]);
        for second in [100, 5000, 10_000] {
            spread(&mut engine, second, 1..=5, "10.8.0.0/15", tail);
            assert_eq!(found(&engine), expected, "{tail} at {second}");
        }
    }
}

#[test]
fn whoever_writes_a_reserved_as_next_to_the_origin_is_blamed() {
    for (hops, offender) in [("666 0", 666), ("666 23456 0", 666), ("666 {0}", 666), ("64501 0", 0)]
    {
        let mut engine = settled(ACME);
        spread(&mut engine, 100, 1..=5, OWN, &format!("30 {hops} 64500"));
        assert_eq!(found(&engine), [(Kind::Path, Some(offender), Critical)], "{hops}");
    }
}

#[test]
fn a_stranger_is_blamed_for_foreign_space_in_the_clients_name() {
    let mut engine = settled(&format!("{ACME}warn_unlisted = true"));
    spread(&mut engine, 100, 1..=2, "11.0.0.0/24", "666 64500");
    spread(&mut engine, 100, 1..=2, "12.0.0.0/24", "64501 64500");
    let blamed = [Some(666), None].map(|offender| (Kind::Misconfiguration, offender, Warning));
    assert_eq!(found(&engine), blamed);
}

/// It has no `neighbors`, and has learned its links.
pub(super) fn informed() -> Engine {
    let config = ACME.replace("neighbors = [64501, 64502]", "") + "[topology]\nmin_links = 6";
    let mut engine = settled(&config);
    play(&mut engine, [(0, 1, Change::Path(path("1 30 666")))]);
    engine.advance(at(1));
    engine
}

#[test]
fn without_neighbors_the_first_hop_is_judged_by_learned_links() {
    let mut engine = informed();
    spread(&mut engine, 100, 1..=5, OWN, "30 666 64500");
    assert_eq!(found(&engine), [(Kind::Path, Some(666), Critical)]);
    assert!(engine.incidents().all(Incident::has_inferred_neighbor));
}

#[test]
fn a_new_first_hop_does_not_shield_whoever_forges_a_link_to_it() {
    let mut engine = informed();
    play(
        &mut engine,
        [(1, 1, Change::Path(path("1 30 7"))), (1, 2, Change::Path(path("2 30 7 8")))],
    );
    spread(&mut engine, 100, 1..=5, OWN, "30 666 7 64500");
    assert_eq!(offenders(&engine), [Some(666)]);
}

#[test]
fn neither_a_set_nor_a_reserved_as_nor_one_update_hides_a_forged_link() {
    for hops in ["666 64501", "666 {64501}", "666 23456 64501", "666 0 64501", "666 {8,9} 64501"] {
        let mut engine = informed();
        play(
            &mut engine,
            (1..=9).map(|peer| (99, peer, Change::Path(path(&format!("{peer} 30 666 64501"))))),
        );
        spread(&mut engine, 100, 1..=5, OWN, &format!("30 {hops} 64500"));
        assert_eq!(found(&engine), [(Kind::Path, Some(666), Critical)], "{hops}");
    }
}

#[test]
fn a_way_out_that_one_peer_has_shown_is_enough_to_compare_a_forged_one_with() {
    let mut engine = settled(&format!("{ACME}[topology]\nmin_links = 6"));
    play(&mut engine, [(0, 1, Change::Path(path("1 30 666")))]);
    spread(&mut engine, 100, 1..=1, OWN, "200 64502 64500");
    spread(&mut engine, 200, 2..=4, OWN, "30 666 64502 64500");
    assert_eq!(found(&engine), [(Kind::Path, Some(666), Critical)]);
}

#[test]
fn nor_do_they_hide_a_forged_first_hop() {
    for hops in ["0 64500", "23456 64500", "{8,9} 64500", "64500 {64500}", "{64500,64500}"] {
        let mut engine = informed();
        spread(&mut engine, 100, 1..=5, OWN, &format!("30 666 {hops}"));
        assert_eq!(found(&engine), [(Kind::Path, Some(666), Critical)], "{hops}");
    }
}

#[test]
fn ordinary_peerings_leave_room_for_a_hijack() {
    let mut engine = settled(&format!("{ACME}[limits]\nincidents_per_client = 2"));
    play(&mut engine, (1..=9).map(|peer| (100, peer, announce(OWN, &format!("{peer} 64500")))));
    spread(&mut engine, 200, 10..=10, FORBIDDEN, "666");
    assert!(found(&engine).contains(&(Kind::Origin, Some(666), Critical)));
}

#[test]
fn short_outages_add_up_to_one_warning_that_ends_once_all_is_calm() {
    let mut engine = settled(ACME);
    for round in 1..=6 {
        withdraw_at(&mut engine, 300 * round, 1..=40, OWN);
        spread(&mut engine, 300 * round + 200, 1..=40, OWN, "100 64501 64500");
        assert_eq!(found(&engine).len(), usize::from(round >= 3));
    }
    engine.advance(at(4000));
    assert_eq!(steps(&mut engine), [Step::Opened, Step::Ended]);
}

#[test]
fn another_clients_aggregate_does_not_hide_an_outage() {
    let mut engine = settled(&format!(
        "{ACME}[[client]]\nname = 'isp'\norigins = [9]\nprefixes = ['10.0.0.0/16']"
    ));
    spread(&mut engine, 0, 1..=40, "10.0.0.0/16", "9");
    withdraw_at(&mut engine, 100, 1..=40, OWN);
    engine.advance(at(500));
    assert_eq!(found(&engine), [(Kind::Visibility, None, Warning)]);
}

fn any_client() -> impl Strategy<Value = String> {
    let one_of = |choices: &'static [&'static str]| prop::sample::select(choices);
    (
        one_of(&["trust_rpki = true", "defenders = [4]", "strict_neighbors = true", ""]),
        one_of(&["[1]", "[1, 2]", "[2]", "'any'"]),
        one_of(&["10.0.0.0/22", "10.0.0.0/22^22-24", "10.0.0.0/22^24-24"]),
        one_of(&[
            "",
            "neighbors = [3]",
            "neighbors = [2, 4]",
            "via = [[4, 3]]",
            "via = [[3], [5, 4]]",
        ]),
        any::<bool>(),
    )
        .prop_map(|(setting, origins, range, hops, no_export)| {
            format!(
                "{setting}\n[[client.rule]]\norigins = {origins}\nprefixes = ['{range}']\n{hops}\n\
                 no_export = {no_export}\n"
            )
        })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_order_of_rules_never_changes_a_verdict(
        clients in prop::collection::vec(any_client(), 2..4),
        paths in prop::collection::vec(prop::collection::vec(1..=6u32, 1..6), 20),
    ) {
        let mut clients = Vec::from_iter(
            clients.iter().zip(1..).map(|(keys, n)| format!("[[client]]\nname = 'c{n}'\n{keys}")),
        );
        let forwards = Engine::new(rules(&clients.concat()));
        clients.reverse();
        let backwards = Engine::new(rules(&clients.concat()));
        for (hops, target) in paths.into_iter().zip([OWN, FORBIDDEN].into_iter().cycle()) {
            let verdict = |engine: &Engine| {
                let it = engine.explain(prefix(target), hops.iter().copied().map(Asn).collect());
                (it.outcome, it.client, it.kind, it.depth, it.offender, it.confidence, it.severity)
            };
            prop_assert_eq!(verdict(&forwards), verdict(&backwards));
        }
    }
}
