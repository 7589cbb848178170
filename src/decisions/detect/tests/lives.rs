use super::*;

const TARGET: &str = "10.0.1.0/24";

fn hijack() -> Change {
    announce(TARGET, "7 8 666")
}

fn only(engine: &Engine) -> Incident {
    let incidents: Vec<_> = engine.incidents().collect();
    assert_eq!(incidents.len(), 1, "{incidents:#?}");
    incidents[0].clone()
}

fn ended(engine: &mut Engine) -> Vec<Incident> {
    let incidents = engine.take_changes().incidents.into_iter();
    incidents.filter(|incident| incident.state == State::Ended).collect()
}

fn steps(engine: &mut Engine) -> Vec<Step> {
    engine.take_changes().events.iter().map(|event| event.step).collect()
}

#[test]
fn an_incident_opens_spreads_and_ends_after_the_hold_down() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, hijack()), (5, 2, announce(TARGET, "9 666")), (9, 2, hijack())]);
    assert_eq!(steps(&mut engine), [Step::Opened, Step::Escalated]);
    play(&mut engine, [(20, 1, withdraw(TARGET)), (30, 2, withdraw(TARGET))]);
    engine.advance(at(329));
    assert_eq!((only(&engine).vantage_points, only(&engine).vantage_points_now), (2, 0));

    engine.advance(at(330));
    let [incident] = &ended(&mut engine)[..] else { panic!("one incident must end") };
    assert_eq!((incident.first_seen, incident.last_seen), (at(0), at(9)));
    assert_eq!(incident.ended_at, Some(at(30)));
    assert_eq!(incident.evidence.sample_paths, [path("7 8 666"), path("9 666")]);
    assert_eq!(incident.evidence.polluted_ases, [7, 8, 9].map(Asn).into());
    assert_eq!(incident.evidence.rule, "10.0.0.0/22^22-23 from AS64500 through AS64501, AS64502");
}

#[test]
fn it_ends_by_withdrawal_replacement_or_a_falling_session() {
    for (last, reason) in [
        (withdraw("10.0.0.0/22"), EndReason::Withdrawn),
        (announce("10.0.0.0/22", "64501 64500"), EndReason::Replaced),
        (Change::PeerDown, EndReason::PeerDown),
        (Change::TableEnd, EndReason::Withdrawn),
    ] {
        let mut engine = Engine::new(rules(ACME));
        play(&mut engine, [(0, 1, announce("10.0.0.0/22", "666")), (10, 1, last)]);
        engine.advance(at(1000));
        let incident = ended(&mut engine).remove(0);
        assert_eq!((incident.ended_at, incident.end_reason), (Some(at(10)), Some(reason)));
    }
}

#[test]
fn silence_is_no_end() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, hijack()), (1, 2, Change::PeerDown)]);
    engine.advance(at(10_000_000));
    assert_eq!(only(&engine).vantage_points_now, 1);
}

#[test]
fn a_flap_is_one_incident_and_a_return_after_the_end_is_another() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, hijack()), (10, 1, withdraw(TARGET)), (300, 1, hijack())]);
    let first = only(&engine);
    assert_eq!(steps(&mut engine), [Step::Opened]);
    play(&mut engine, [(400, 1, withdraw(TARGET)), (800, 1, hijack())]);
    assert_eq!(steps(&mut engine), [Step::Ended, Step::Opened]);
    assert_ne!(only(&engine).id, first.id);
}

#[test]
fn with_add_path_a_vantage_point_carries_until_its_last_path_goes() {
    let mut engine = Engine::new(rules(ACME));
    let nlri = |path_id| Nlri { prefix: prefix(TARGET), path_id };
    let add = |id| Change::Announce(nlri(id), Arc::new(path("666").into()));
    play(&mut engine, [(0, 1, add(1)), (0, 1, add(2)), (1, 1, Change::Withdraw(nlri(1)))]);
    assert_eq!((only(&engine).vantage_points, only(&engine).vantage_points_now), (1, 1));
    play(&mut engine, [(2, 1, Change::Withdraw(nlri(2)))]);
    assert_eq!(only(&engine).vantage_points_now, 0);
}

#[test]
fn an_older_message_never_overrides_a_newer_one() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(100, 1, withdraw(TARGET)), (100, 2, Change::PeerDown), (100, 3, hijack())]);
    for late in [
        sighting(50, 1, hijack()),
        Sighting { source: Source::Table, ..sighting(100, 1, hijack()) },
        sighting(50, 2, hijack()),
        sighting(50, 3, withdraw(TARGET)),
        sighting(50, 3, Change::PeerDown),
    ] {
        engine.observe(&late);
    }
    assert_eq!((only(&engine).vantage_points, only(&engine).vantage_points_now), (1, 1));
    assert_eq!(engine.disregarded().outdated, 4);
}

#[test]
fn the_end_of_a_table_keeps_what_the_table_repeated() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, hijack()), (50, 1, hijack()), (50, 1, Change::TableEnd)]);
    assert_eq!(only(&engine).vantage_points_now, 1);
}

#[test]
fn a_threshold_waits_for_enough_vantage_points_and_keeps_the_first_time() {
    let mut engine = Engine::new(rules(&format!("{ACME}min_vantage_points = 2")));
    play(&mut engine, [(0, 1, hijack()), (1, 1, hijack())]);
    assert_eq!(engine.incidents().count(), 0);
    play(&mut engine, [(7, 2, hijack())]);
    assert_eq!(only(&engine).first_seen, at(0));
    assert_eq!(steps(&mut engine), [Step::Opened]);
}

#[test]
fn before_since_only_what_is_still_carried_counts() {
    let mut engine = Engine::new(rules(ACME));
    engine.report_from(at(100));
    let brief = "10.0.3.0/24";
    play(&mut engine, [(0, 1, hijack()), (1, 1, announce(brief, "5")), (2, 1, withdraw(brief))]);
    assert!(!engine.has_changes());
    engine.advance(at(100));
    assert_eq!((only(&engine).prefix, only(&engine).first_seen), (prefix(TARGET), at(0)));
    engine.advance(at(1000));
    assert_eq!(steps(&mut engine), [Step::Opened]);
}

#[test]
fn a_reload_judges_what_is_carried_again() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, announce("10.0.0.0/22", "64501 666"))]);
    play(&mut engine, [(1, 2, announce("10.0.0.0/22", "64501 64500"))]);
    engine.advance(at(50));
    engine.reload_at_once(rules(&ACME.replace("[64500]", "[666]")));
    let incident = ended(&mut engine).remove(0);
    assert_eq!((incident.ended_at, incident.end_reason), (Some(at(50)), Some(EndReason::Allowed)));
    assert_eq!(only(&engine).offence.offender, Some(Asn(64500)));

    engine.reload_at_once(rules(&ACME.replace("10.0.0.0", "10.4.0.0")));
    assert_eq!((engine.incidents().count(), engine.rib().prefix_count()), (0, 0));
}

#[test]
fn a_flood_is_summarised_and_crowds_out_nobody() {
    let other = "[[client]]\nname = \"other\"\norigins = [1]\nprefixes = [\"11.0.0.0/8\"]";
    let mut engine =
        Engine::new(rules(&format!("[limits]\nincidents_per_client = 4\n{ACME}{other}")));
    let target = |n| format!("10.0.0.{n}/32");
    play(&mut engine, (0..6).map(|n| (0, 1, announce(&target(n), "666"))));
    play(&mut engine, [(1, 1, announce("11.1.0.0/16", "5")), (1, 1, announce("10.0.0.0/22", "5"))]);
    assert_eq!(engine.incidents().count(), 6);
    let flood = engine.floods().next().unwrap();
    assert_eq!((flood.announcements, &flood.offenders), (2, &[Asn(666)].into()));

    play(&mut engine, (0..4).map(|n| (2, 1, withdraw(&target(n)))));
    engine.advance(at(1000));
    assert!(engine.incidents().any(|incident| incident.prefix == prefix(&target(5))));
    assert_eq!(engine.floods().count(), 0);
}

#[test]
fn a_restored_incident_goes_on_and_an_old_table_revives_nothing() {
    let mut before = Engine::new(rules(ACME));
    play(&mut before, [(0, 1, hijack()), (1, 2, hijack()), (20, 2, withdraw(TARGET))]);
    let stored = serde_json::to_string(&before.take_changes().incidents).unwrap();

    let mut engine = Engine::new(rules(ACME));
    engine.advance(at(100));
    engine.restore(serde_json::from_str(&stored).unwrap());
    engine.observe(&Sighting { source: Source::Table, ..sighting(10, 2, hijack()) });
    assert_eq!(only(&engine), only(&before));
    assert_eq!(steps(&mut engine), []);
    play(&mut engine, [(110, 1, withdraw(TARGET))]);
    engine.advance(at(1000));
    assert_eq!(ended(&mut engine)[0].ended_at, Some(at(110)));
}

#[test]
fn an_ignore_outlives_the_incident_and_expires() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, hijack())]);
    engine.ignore(only(&engine).key(), crate::detect::Silence { id: "x".into(), until: at(2000) });
    play(&mut engine, [(1, 1, withdraw(TARGET)), (1000, 1, hijack())]);
    assert_eq!(only(&engine).ignored_until, Some(at(2000)));
    engine.take_changes();
    engine.advance(at(2000));
    assert_eq!(steps(&mut engine), [Step::Unignored]);
}

#[test]
fn data_that_is_read_again_reopens_nothing_that_was_resolved_or_withdrawn() {
    let mut before = Engine::new(rules(ACME));
    let brief = "10.0.3.0/24";
    play(&mut before, [(0, 1, hijack()), (1, 1, announce(brief, "5")), (1, 1, withdraw(brief))]);
    before.advance(at(1000));
    before.resolve(&only(&before).id);
    let mut after = Engine::new(rules(ACME));
    after.advance(at(1000));
    after.restore(before.take_changes().incidents);
    after.observe(&sighting(1, 1, announce(brief, "5")));
    for mut engine in [before, after] {
        engine.observe(&sighting(0, 1, hijack()));
        assert_eq!(steps(&mut engine), []);
        engine.observe(&sighting(1001, 1, hijack()));
        assert_eq!(steps(&mut engine), [Step::Opened]);
    }
}

#[test]
fn resolving_makes_room_for_what_a_flood_held_back() {
    let mut engine = Engine::new(rules(&format!("[limits]\nincidents_per_client = 1\n{ACME}")));
    play(&mut engine, [(0, 1, hijack()), (0, 1, announce("10.0.3.0/24", "5"))]);
    engine.resolve(&only(&engine).id);
    engine.advance(at(1));
    assert_eq!((only(&engine).prefix, engine.floods().count()), (prefix("10.0.3.0/24"), 0));
}

#[test]
fn an_incident_that_passes_to_another_client_is_news() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, hijack())]);
    engine.take_changes();
    engine.reload_at_once(rules(ACME));
    assert_eq!(steps(&mut engine), []);
    engine.reload_at_once(rules(&ACME.replace("acme", "heir")));
    assert_eq!(steps(&mut engine), [Step::Escalated]);
}

#[test]
fn what_a_flood_has_withdrawn_does_not_stay_beyond_the_limit_and_the_clients_routes_do() {
    let mut engine = Engine::new(rules(&format!("[limits]\nremembered_prefixes = 1\n{ACME}")));
    let own = ["10.0.0.0/22", "2001:db8::/32", "10.0.2.0/23"];
    play(&mut engine, own.map(|own| (0, 1, announce(own, "64501 64500"))));
    let flood = || (0..20).map(|n| format!("10.0.0.{n}/32"));
    play(&mut engine, flood().map(|target| (1, 1, announce(&target, "666"))));
    play(&mut engine, own.map(|own| (2, 1, announce(own, "64502 64500"))));
    play(&mut engine, flood().map(|target| (3, 1, withdraw(&target))));
    assert_eq!(engine.rib().prefix_count(), own.len());
    assert!(own.iter().all(|own| engine.rib().routes(prefix(own)).count() == 1));
}

#[test]
fn a_route_that_returns_within_the_hold_down_is_described_by_the_rules_of_its_return() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, hijack()), (1, 1, withdraw(TARGET))]);
    engine.reload_at_once(rules(&ACME.replace("acme", "heir")));
    play(&mut engine, [(2, 1, hijack())]);
    assert_eq!(only(&engine).client, "heir");
    assert_eq!(steps(&mut engine), [Step::Opened, Step::Escalated]);
}

/// The copy is made only if nothing on the way to the RIB holds one more reference.
#[test]
fn the_rib_keeps_its_own_copy_of_a_route() {
    let mut engine = Engine::new(rules(ACME));
    let seen = sighting(0, 1, announce("10.0.0.0/22", "1 64501 64500"));
    engine.observe_all(std::slice::from_ref(&seen));
    let Change::Announce(_, route) = &seen.change else { unreachable!() };
    assert_eq!(engine.rib().routes(prefix("10.0.0.0/22")).count(), 1);
    assert_eq!(Arc::strong_count(route), 1);
}
