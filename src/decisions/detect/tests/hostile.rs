//! What an attacker writes, and when it does, must not lower our guard or make us page without end.

use super::severity::{FORBIDDEN, OWN, found, informed, settled, spread, withdraw_at};
use super::*;
use crate::route::Community;
use crate::route::Severity::{Critical, Info, Warning};
use crate::topology::Relationships;

/// It covers space that `ACME` lists as unannounced.
const OVER_DARK: &str = "10.8.0.0/15";
const LEARNS: &str = "[topology]\nmin_links = 6";

fn from_table(engine: &mut Engine, second: i64, peer: u8, target: &str, hops: &str) {
    let entry = sighting(second, peer, announce(target, hops));
    engine.observe(&Sighting { source: Source::Table, ..entry });
}

/// As `settled`, and it knows that AS666 is a customer of AS30.
fn learned() -> Engine {
    let mut engine = settled(&format!("{ACME}{LEARNS}"));
    play(&mut engine, [(0, 1, Change::Path(path("1 30 666")))]);
    engine
}

fn covering(engine: &Engine, target: &str) -> Incident {
    engine.incidents().find(|it| it.prefix == prefix(target)).unwrap().clone()
}

#[test]
fn a_strangers_tag_keeps_no_more_specific_inside() {
    let inside = Source::Inside { local_asn: Some(Asn(64496)) };
    for tag in [Community::NO_EXPORT, Community::NO_ADVERTISE, Community::BLACKHOLE] {
        for (source, hops, incidents) in [
            (inside, "64501 64500", 0),
            (inside, "666 64501 64500", 1),
            (Source::Session, "7 64501 64500", 0),
            (Source::Session, "7 666 64501 64500", 1),
        ] {
            let mut engine = Engine::new(rules(ACME));
            for target in [FORBIDDEN, "2001:db8:1::/48"] {
                let route = Route { communities: [tag].into(), ..path(hops).into() };
                let change = Change::Announce(prefix(target).into(), Arc::new(route));
                engine.observe(&Sighting { source, ..sighting(0, 7, change) });
            }
            assert_eq!(engine.incidents().count(), 2 * incidents, "{hops}");
        }
    }
}

#[test]
fn confederation_segments_do_not_end_an_incident_at_a_restart() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, announce(OWN, "1 666 (64501 64500)"))]);
    let stored = serde_json::to_string(&engine.take_changes().incidents).unwrap();
    let mut restarted = Engine::new(rules(ACME));
    restarted.advance(at(10));
    restarted.restore(serde_json::from_str(&stored).unwrap());
    assert_eq!(found(&restarted), [(Kind::Origin, Some(666), Critical)]);
}

#[test]
fn a_huge_set_does_not_swell_what_a_cluster_shares() {
    let members = Vec::from_iter((100_000..110_000).map(|asn| asn.to_string())).join(",");
    for target in [OWN, OVER_DARK] {
        let mut engine = Engine::new(rules(ACME));
        play(&mut engine, [(0, 1, announce(target, &format!("1 666 {{{members}}}")))]);
        let report = engine.incidents().next().unwrap().report().unwrap();
        assert!(serde_json::to_string(&report).unwrap().len() < 4000, "{target}");
    }
}

#[test]
fn a_reserved_as_is_no_third_party() {
    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=5, FORBIDDEN, "100 666 23456 0 64501 64500");
    assert_eq!(found(&engine), [(Kind::Unexpected, Some(666), Critical)]);
}

#[test]
fn a_plain_hijack_rests_on_no_suspect_because_it_began_behind_the_client() {
    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=5, FORBIDDEN, "777 64501 64500 666");
    spread(&mut engine, 110, 1..=5, FORBIDDEN, "666");
    assert_eq!(engine.incidents().next().unwrap().evidence.suspects, []);
}

#[test]
fn a_forger_cannot_hide_behind_a_stub_of_the_upstream() {
    let mut engine = learned();
    from_table(&mut engine, 0, 1, "11.0.0.0/8", "1 100 64501 77");
    spread(&mut engine, 100, 1..=5, OWN, "30 666 77 64501 64500");
    assert_eq!(found(&engine), [(Kind::Path, Some(666), Critical)]);
}

fn marked(hops: &str, target: &str, otc: u32) -> Change {
    let route = Route { otc: Some(Asn(otc)), ..path(hops).into() };
    Change::Announce(prefix(target).into(), Arc::new(route))
}

fn relate(engine: &mut Engine, links: &str) {
    engine.set_relationships(Some(Arc::new(Relationships::read(links.as_bytes()).unwrap())));
}

#[test]
fn only_to_customer_does_not_make_a_leaker_of_the_clients_upstream() {
    let mut engine = Engine::new(rules(ACME));
    relate(&mut engine, "64501|64500|-1\n100|64501|-1\n100|666|-1");
    play(&mut engine, [(0, 1, marked("1 666 100 64501 64500", OWN, 64500))]);
    assert_eq!(found(&engine), []);
}

#[test]
fn only_to_customer_does_not_turn_a_forged_more_specific_into_a_mere_leak() {
    let mut engine = informed();
    relate(&mut engine, "30|666|-1\n666|667|-1");
    let forged = |peer| marked(&format!("{peer} 30 666 64500"), FORBIDDEN, 64500);
    play(&mut engine, (1..=3).map(|peer| (100, peer, forged(peer))));
    assert_eq!(found(&engine), [(Kind::Path, Some(666), Critical)]);
}

#[test]
fn a_covering_route_is_blamed_as_the_exact_one_is() {
    let engine = Engine::new(rules(ACME));
    for hops in ["174 {666,1103}", "64501 {666,64502}", "666 0", "64501 0", "666 {0}", "{64501}"] {
        for targets in [[OWN, "10.0.0.0/20"], ["2001:db8::/32", "2001:db8::/29"]] {
            let [exact, covering] = targets.map(|target| {
                let it = engine.explain(prefix(target), path(&format!("1 {hops} 64500")));
                (it.kind, it.depth, it.offender)
            });
            assert_eq!(exact, covering, "{hops}");
        }
    }
}

#[test]
fn a_covering_route_to_dark_space_gains_nothing_by_the_name_of_an_old_origin_or_the_client() {
    for tail in ["64501", "9", "64501 64500"] {
        for (target, is_dark) in [(OVER_DARK, true), ("10.0.0.0/20", false)] {
            let mut engine = learned();
            from_table(&mut engine, 0, 1, target, &format!("1 100 {tail}"));
            spread(&mut engine, 100, 1..=5, target, &format!("100 {tail}"));
            assert_eq!(found(&engine), [], "{tail}");
            for (last_peer, severity) in [(1, Info), (5, Critical)] {
                spread(&mut engine, 200, 1..=last_peer, target, &format!("30 666 {tail}"));
                let expected = is_dark.then_some((Kind::Path, Some(666), severity));
                assert_eq!(found(&engine), Vec::from_iter(expected), "{target} {tail}");
            }
        }
    }
}

#[test]
fn one_client_is_a_stranger_to_anothers_dark_space() {
    let other = "[[client]]\nname = 'other'\norigins = [9]\nprefixes = ['10.8.0.0/16']";
    let mut engine = settled(&format!("{ACME}{other}"));
    from_table(&mut engine, 0, 1, "10.8.0.0/14", "1 8 9");
    for target in ["10.8.0.0/14", OVER_DARK] {
        spread(&mut engine, 100, 1..=2, target, "8 9");
    }
    assert_eq!(found(&engine), [(Kind::Origin, Some(9), Critical)]);
    assert_eq!(covering(&engine, OVER_DARK).client, "acme");
}

#[test]
fn a_decoy_at_one_vantage_point_does_not_light_up_dark_space() {
    for (decoy, tail) in [(OVER_DARK, "666 64500"), ("10.9.0.0/16", "666 64501 64500")] {
        let mut engine = settled(ACME);
        spread(&mut engine, 90, 40..=40, decoy, tail);
        spread(&mut engine, 100, 1..=5, "10.8.0.0/14", "666");
        assert_eq!(covering(&engine, "10.8.0.0/14").severity, Critical, "{decoy}");
    }
}

#[test]
fn two_vantage_points_do_not_make_a_stranger_the_clients_provider() {
    let mut engine = informed();
    spread(&mut engine, 90, 1..=2, OWN, "30 666 64500");
    spread(&mut engine, 100, 1..=5, "10.0.0.0/20", "30 666");
    spread(&mut engine, 100, 1..=5, "10.0.0.0/19", "100 64501");
    assert_eq!(found(&engine), [(Kind::Origin, Some(666), Warning)]);
}

#[test]
fn a_late_table_does_not_make_an_old_aggregate_of_a_brief_attack() {
    let mut engine = settled(ACME);
    spread(&mut engine, 100, 1..=2, OVER_DARK, "666");
    withdraw_at(&mut engine, 200, 1..=2, OVER_DARK);
    engine.advance(at(2000));
    let mut restarted = settled(ACME);
    restarted.advance(at(2000));
    restarted.restore(engine.take_changes().incidents);
    for mut engine in [engine, restarted] {
        from_table(&mut engine, 150, 3, OVER_DARK, "3 666");
        assert_eq!(found(&engine), []);
        spread(&mut engine, 3000, 1..=2, OVER_DARK, "666");
        assert_eq!(found(&engine), [(Kind::Origin, Some(666), Critical)]);
    }
}

const OTHER: &str = "10.0.4.0/22";

/// AS666 covers `acme` and another client, and takes no traffic yet.
fn two_covered() -> (Engine, IncidentKey) {
    let other = format!("[[client]]\nname = 'other'\norigins = [9]\nprefixes = ['{OTHER}']");
    let mut engine = settled(&format!("{ACME}{other}"));
    spread(&mut engine, 0, 1..=40, OTHER, "8 9");
    (engine, (prefix("10.0.0.0/20"), Offence::origin(Asn(666))))
}

#[test]
fn an_allowed_covering_route_stays_allowed_whichever_client_it_concerns() {
    let (mut engine, key) = two_covered();
    spread(&mut engine, 100, 1..=2, "10.0.0.0/20", "666");
    engine.allow("acme", key);
    withdraw_at(&mut engine, 200, 1..=40, OTHER);
    spread(&mut engine, 210, 1..=2, "10.0.0.0/20", "666");
    assert_eq!(found(&engine), []);

    // The exception of a client that has gone speaks for nobody.
    let text = format!("[[client]]\nname = 'other'\norigins = [9]\nprefixes = ['{OTHER}']");
    engine.reload_at_once(rules(&text));
    spread(&mut engine, 220, 1..=2, "10.0.0.0/20", "666");
    assert_eq!(found(&engine), [(Kind::Origin, Some(666), Critical)]);
}

#[test]
fn one_clients_window_stays_behind_when_a_covering_route_passes_to_another() {
    let (mut engine, _) = two_covered();
    let window = Maintenance { from: at(0), until: at(9000), prefix: None, kinds: Vec::new() };
    engine.add_window("acme", "window".into(), window);
    spread(&mut engine, 100, 1..=2, "10.0.0.0/20", "666");
    assert_eq!(engine.alarming_incidents().count(), 0);
    withdraw_at(&mut engine, 200, 1..=40, OTHER);
    assert_eq!(Vec::from_iter(engine.alarming_incidents().map(|it| &it.client)), ["other"]);
}

#[test]
fn one_clients_window_does_not_hide_a_covering_route_from_another_that_loses_traffic() {
    for (other_is_dark_first, client) in [(true, "acme"), (true, "other"), (false, "acme")] {
        let (mut engine, key) = two_covered();
        let window = Maintenance { from: at(0), until: at(9000), prefix: None, kinds: Vec::new() };
        engine.add_window(client, "window".into(), window);
        withdraw_at(&mut engine, 50, 1..=40, OWN);
        if other_is_dark_first {
            withdraw_at(&mut engine, 50, 1..=40, OTHER);
        }
        spread(&mut engine, 100, 1..=2, "10.0.0.0/20", "666");
        withdraw_at(&mut engine, 200, 1..=40, OTHER);
        let incident = engine.incident_of(key).unwrap();
        assert_ne!(incident.client, client);
        assert_eq!((incident.severity, incident.ignored_until), (Critical, None));
    }
}

#[test]
fn a_covering_route_that_a_flood_held_back_gets_its_incident() {
    let mut engine = Engine::new(rules(&format!("[limits]\nincidents_per_client = 1\n{ACME}")));
    spread(&mut engine, 0, 1..=1, FORBIDDEN, "5");
    spread(&mut engine, 1, 1..=1, OVER_DARK, "666");
    withdraw_at(&mut engine, 2, 1..=1, FORBIDDEN);
    engine.advance(at(1000));
    assert_eq!(found(&engine), [(Kind::Origin, Some(666), Critical)]);
}

#[test]
fn a_flood_leaves_room_for_a_squat_of_the_configured_prefix() {
    let mut engine = Engine::new(rules(&format!("[limits]\nincidents_per_client = 1\n{ACME}")));
    spread(&mut engine, 0, 1..=1, FORBIDDEN, "5");
    spread(&mut engine, 1, 1..=1, "10.9.0.0/16", "666");
    assert_eq!(engine.incidents().count(), 2);
}

/// Five peer ASes show the route, one after another. Counts the groups that begin to page.
fn pages_for(engine: &mut Engine, second: i64, target: &str, tail: &str) -> usize {
    let mut pages = 0;
    for peer in 1..=5 {
        spread(engine, second, peer..=peer, target, tail);
        let news = engine.take_changes().groups.into_iter().filter_map(|change| change.news);
        let begins = |step| matches!(step, GroupStep::Opened | GroupStep::Escalated);
        pages += news.filter(|&(step, severity)| begins(step) && severity == Critical).count();
    }
    pages
}

#[test]
fn invented_neighbours_that_take_turns_on_a_prefix_page_once() {
    for target in [OWN, "2001:db8::/32"] {
        let mut engine = settled(ACME);
        spread(&mut engine, 0, 1..=40, "2001:db8::/32", "100 64501 64500");
        let turn =
            |n: i64| pages_for(&mut engine, 60 * n, target, &format!("666 {} 64500", 1000 + n));
        assert_eq!((1..=30).map(turn).sum::<usize>(), 1, "{target}");
    }
}

#[test]
fn decoys_hide_no_later_attack() {
    let mut engine = settled(ACME);
    let mut attack = |second, n: i64| {
        let tail = format!("666 {} {}", 2000 + n, 1000 + n);
        pages_for(&mut engine, second, &format!("2001:db8:{n:x}::/48"), &tail)
    };
    assert_eq!((1..=50).map(|n| attack(60 * n, n)).sum::<usize>(), 50);
}
