//! The RPKI's say in incidents, and the warnings about a client's own routes.

use super::*;
use crate::rpki::{Snapshot, Validity, Vrp, export};

const CLIENT: &str = r#"
[rpki]
sources = ["vrps.json"]
[[client]]
name = "acme"
origins = [64500]
prefixes = ["10.0.0.0/22^22-24"]
"#;
const OWN: &str = "10.0.0.0/22";

/// ROAs for `OWN`, each an origin, a maximum length and the hours that it has left.
fn roas(series: u64, roas: &[(u32, u8, i64)]) -> Option<Snapshot> {
    let roa = |&(asn, length, hours): &(u32, u8, i64)| {
        let expires = at(hours * 3600).seconds() as i64;
        serde_json::json!({"prefix": OWN, "asn": asn, "maxLength": length, "expires": expires})
    };
    let roas: Vec<_> = roas.iter().map(roa).collect();
    let text = serde_json::json!({"metadata": {"buildtime": at(0)}, "roas": roas}).to_string();
    Some(Snapshot { table: Arc::new(export::read(text.as_bytes()).unwrap()), series })
}

fn open(engine: &Engine) -> Vec<String> {
    let name =
        |it: &Incident| it.offence.cause.map_or(it.offence.kind.to_string(), |it| it.to_string());
    let mut names: Vec<_> = engine.incidents().map(name).collect();
    names.sort();
    names
}

fn started(extra: &str) -> Engine {
    let mut engine = Engine::new(rules(&format!("{CLIENT}{extra}")));
    engine.advance(at(0));
    engine.set_rpki_at_once(roas(1, &[(64500, 24, 99)]));
    engine
}

#[test]
fn an_incident_s_validity_follows_the_table() {
    let mut engine = started("");
    play(&mut engine, [(1, 1, announce(OWN, "1 666"))]);
    for (table, expected) in [
        (roas(1, &[(64500, 24, 99)]), (Some(Validity::Invalid), Confidence::High)),
        (roas(2, &[(666, 24, 99)]), (Some(Validity::Valid), Confidence::Medium)),
        (roas(3, &[]), (Some(Validity::NotFound), Confidence::High)),
        (None, (None, Confidence::High)),
    ] {
        engine.set_rpki_at_once(table);
        let found: Vec<_> = engine.incidents().map(|it| (it.rpki, it.confidence)).collect();
        assert_eq!(found, [expected]);
    }
}

#[test]
fn a_trusted_origin_stays_trusted_when_the_source_is_lost_but_not_when_its_roa_goes() {
    let mut engine = started("trust_rpki = true");
    engine.set_rpki_at_once(roas(2, &[(64500, 24, 99), (7, 22, 99)]));
    play(&mut engine, [(1, 1, announce(OWN, "1 7"))]);
    engine.set_rpki_at_once(None);
    assert!(open(&engine).is_empty());
    engine.set_rpki_at_once(roas(3, &[(64500, 24, 99)]));
    assert_eq!(open(&engine), ["origin"]);
}

#[test]
fn a_narrowed_roa_is_reported_once_and_the_route_that_it_breaks_until_it_is_mended() {
    let mut engine = started("");
    play(&mut engine, [(1, 1, announce("10.0.1.0/24", "1 64500"))]);
    engine.set_rpki_at_once(roas(1, &[(64500, 22, 99)]));
    assert_eq!(open(&engine), ["invalid", "roa_changed"]);
    engine.advance(at(1000));
    assert_eq!(open(&engine), ["invalid"]);
    engine.set_rpki_at_once(roas(1, &[(64500, 22, 99), (64500, 24, 99)]));
    engine.advance(at(2000));
    assert!(open(&engine).is_empty());
    assert!(
        engine.take_changes().incidents.iter().all(|it| it.end_reason == Some(EndReason::Cleared))
    );
}

#[test]
fn a_roa_for_a_stranger_is_a_change_and_another_source_s_view_is_not() {
    let mut engine = started("");
    engine.set_rpki_at_once(roas(2, &[]));
    assert!(open(&engine).is_empty());
    engine.set_rpki_at_once(roas(2, &[(666, 24, 99)]));
    assert_eq!(open(&engine), ["roa_changed"]);
}

#[test]
fn a_vanished_or_expiring_roa_is_a_warning_through_restarts_until_it_is_back() {
    for (table, cause) in
        [(roas(1, &[]), "roa_vanished"), (roas(1, &[(64500, 24, 1)]), "roa_expiring")]
    {
        let mut engine = started("");
        engine.set_rpki_at_once(table.clone());
        let mut restarted = Engine::new(rules(CLIENT));
        restarted.restore(engine.take_changes().incidents);
        restarted.set_rpki_at_once(table);
        restarted.advance(at(9999));
        assert_eq!(open(&restarted), [cause]);
        restarted.set_rpki_at_once(roas(1, &[(64500, 24, 99)]));
        assert!(open(&restarted).is_empty());
    }
}

#[test]
fn time_alone_makes_no_roa_expire() {
    let mut engine = started("");
    engine.advance(at(98 * 3600));
    engine.set_rpki_at_once(roas(1, &[(64500, 24, 99)]));
    assert!(open(&engine).is_empty());
}

fn seen_by_fifteen(extra: &str, target: &str) -> Engine {
    let mut engine = started(extra);
    play(&mut engine, (1..=15).map(|peer| (1, peer, announce(target, "1 64500"))));
    engine
}

#[test]
fn a_prefix_that_most_withdraw_is_out_of_sight_until_most_have_it_again() {
    let mut engine = seen_by_fifteen("", OWN);
    play(&mut engine, (1..=12).map(|peer| (10, peer, withdraw(OWN))));
    engine.advance(at(309));
    assert!(open(&engine).is_empty());
    engine.advance(at(310));
    assert_eq!(engine.incidents().next().unwrap().first_seen, at(10));
    play(&mut engine, (1..=4).map(|peer| (200_000, peer, announce(OWN, "1 64500"))));
    assert_eq!(open(&engine), ["visibility"]);
    play(&mut engine, [(200_001, 5, announce(OWN, "1 64500"))]);
    assert!(open(&engine).is_empty());
}

#[test]
fn flaps_fallen_sessions_a_few_withdrawals_and_covered_prefixes_are_no_loss_of_sight() {
    let covered = "[[client.rule]]\nprefixes = [\"10.0.0.0/24\"]\norigins = [64500]";
    for (extra, target, peers, change, returns) in [
        ("", OWN, 15, withdraw(OWN), true),
        ("", OWN, 15, Change::PeerDown, false),
        ("", OWN, 9, withdraw(OWN), false),
        ("visibility_threshold = 0", OWN, 15, withdraw(OWN), false),
        ("", "10.0.0.0/24", 15, withdraw("10.0.0.0/24"), false),
        (covered, "10.0.0.0/24", 15, withdraw("10.0.0.0/24"), false),
    ] {
        let mut engine = seen_by_fifteen(extra, target);
        play(&mut engine, (1..=peers).map(|peer| (10, peer, change.clone())));
        play(
            &mut engine,
            (1..=15).filter(|_| returns).map(|it| (99, it, announce(OWN, "1 64500"))),
        );
        engine.advance(at(1000));
        assert!(!engine.has_events(), "{extra} {target} {change:?}");
    }
}

#[test]
fn an_unlisted_prefix_is_a_warning_only_for_a_client_that_asks() {
    for (extra, expected) in [("", &[][..]), ("warn_unlisted = true\n", &["misconfiguration"])] {
        let mut engine = started(extra);
        let routes = [("11.0.0.0/8", "1 64500"), ("0.0.0.0/0", "64500"), ("12.0.0.0/8", "64500 7")];
        play(&mut engine, routes.map(|(target, hops)| (1, 1, announce(target, hops))));
        assert_eq!(open(&engine), expected);
        play(&mut engine, [(2, 1, withdraw("11.0.0.0/8"))]);
        engine.advance(at(1000));
        assert_eq!((open(&engine).len(), engine.rib().prefix_count()), (0, 0));
    }
}

#[test]
fn the_roa_for_our_own_defence_earns_a_forger_of_our_as_no_trust() {
    let mut engine = started("trust_rpki = true\n[speaker]\nasn = 7\nrouter_id = '192.0.2.1'");
    engine.set_rpki_at_once(roas(2, &[(64500, 24, 99), (7, 22, 99)]));
    play(&mut engine, [(1, 1, announce(OWN, "1 666 7"))]);
    assert_eq!(open(&engine), ["origin"]);
}

#[test]
fn many_roas_that_vanish_at_once_are_one_warning() {
    let owned: Vec<String> = (0..20).map(|n| format!("10.1.{n}.0/24")).collect();
    let config = CLIENT.replace("[\"10.0.0.0/22^22-24\"]", &format!("{owned:?}"));
    let vrp = |text: &String| Vrp { prefix: prefix(text), max_length: 24, asn: Asn(64500) };
    let mut engine = Engine::new(rules(&config));
    for kept in [&owned[..], &[]] {
        let table = Arc::new(kept.iter().map(vrp).collect());
        engine.set_rpki_at_once(Some(Snapshot { table, series: 1 }));
    }
    assert_eq!(open(&engine), ["roa_vanished"]);
    let reasons = &engine.incidents().next().unwrap().evidence.reasons;
    assert!(reasons.iter().any(|reason| reason.starts_with("19 more")), "{reasons:?}");
}

#[test]
fn warnings_leave_the_room_for_attacks_free() {
    let mut engine = started("[limits]\nincidents_per_client = 1");
    engine.set_rpki_at_once(roas(2, &[(64500, 22, 1)]));
    play(&mut engine, [(1, 1, announce("10.0.1.0/24", "1 64500"))]);
    play(&mut engine, [(2, 1, announce("10.0.2.0/24", "1 666"))]);
    assert_eq!(open(&engine), ["invalid", "origin", "roa_expiring"]);
}
