//! Our own mitigations, as detection sees them.

use super::*;

const HALF: &str = "10.0.1.0/24";

fn ours(hops: &[u32], echo: Option<(i64, i64)>) -> OwnRoute {
    OwnRoute {
        prefix: prefix(HALF),
        path: hops.iter().copied().map(Asn).collect(),
        echo: echo.map(|(from, until)| Echo { withdrawn_at: at(from), until: at(until) }),
    }
}

fn offenders(engine: &Engine) -> Vec<u32> {
    engine.incidents().filter_map(|incident| Some(incident.offence.offender?.0)).collect()
}

fn states(engine: &Engine) -> Vec<State> {
    engine.incidents().map(|incident| incident.state).collect()
}

#[test]
fn our_route_and_its_echo_are_no_incident_but_later_it_is_a_forgery() {
    for (hops, seen) in [(&[64496][..], "1 64496 64496"), (&[64496, 64500], "1 64496 64500")] {
        let mut engine = Engine::new(rules(ACME));
        engine.record_own(ours(hops, None));
        play(&mut engine, [(0, 1, announce(HALF, seen))]);
        engine.record_own(ours(hops, Some((10, 70))));
        play(&mut engine, [(20, 1, announce(HALF, seen)), (69, 1, withdraw(HALF))]);
        engine.advance(at(71));
        assert_eq!(offenders(&engine), [0; 0]);
        play(&mut engine, [(72, 1, announce(HALF, seen))]);
        assert_eq!(offenders(&engine), [64496]);
    }
}

#[test]
fn a_forgery_that_begins_during_the_echo_shows_when_that_is_over() {
    let mut engine = Engine::new(rules(ACME));
    engine.record_own(ours(&[64496], Some((10, 70))));
    play(&mut engine, [(20, 1, announce(HALF, "1 666 64496"))]);
    assert_eq!(offenders(&engine), [0; 0]);
    engine.advance(at(70));
    assert_eq!(offenders(&engine), [64496]);
}

#[test]
fn a_late_archive_does_not_accuse_us() {
    let mut engine = Engine::new(rules(ACME));
    engine.record_own(ours(&[64496], None));
    play(&mut engine, [(0, 1, announce(HALF, "1 64496"))]);
    engine.record_own(ours(&[64496], Some((10, 70))));
    engine.advance(at(7200));
    engine
        .observe(&Sighting { source: Source::Table, ..sighting(5, 2, announce(HALF, "2 64496")) });
    engine.observe(&sighting(12, 3, announce(HALF, "3 2 64496")));
    assert_eq!(offenders(&engine), [0; 0]);
}

#[test]
fn where_we_are_the_clients_origin_a_forged_link_is_not_ours() {
    let mut engine = Engine::new(rules(ACME));
    engine.record_own(ours(&[64500], None));
    play(&mut engine, [(0, 1, announce(HALF, "1 64501 64500"))]);
    assert_eq!(states(&engine), []);
    play(&mut engine, [(0, 2, announce(HALF, "2 666 64500"))]);
    assert_eq!(offenders(&engine), [666]);
}

#[test]
fn an_attack_that_our_route_hides_does_not_end() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, announce(HALF, "1 666"))]);
    engine.record_own(ours(&[64496], None));
    play(&mut engine, [(1, 1, announce(HALF, "1 64496"))]);
    engine.advance(at(5000));
    assert_eq!(states(&engine), [State::Masked]);
    play(&mut engine, [(5000, 2, announce(HALF, "2 666"))]);
    assert_eq!(states(&engine), [State::Open]);
    play(&mut engine, [(5001, 2, withdraw(HALF))]);
    assert_eq!(states(&engine), [State::Masked]);

    engine.record_own(ours(&[64496], Some((5001, 5601))));
    engine.advance(at(5300));
    assert_eq!(states(&engine), [State::Open]);
    engine.advance(at(5301));
    assert_eq!(states(&engine), []);
}

#[test]
fn a_masked_incident_ends_when_its_route_is_allowed() {
    let mut engine = Engine::new(rules(ACME));
    play(&mut engine, [(0, 1, announce(HALF, "1 666")), (1, 1, withdraw(HALF))]);
    engine.record_own(ours(&[64496], None));
    engine.reload_at_once(engine.rulebook().clone());
    assert_eq!(states(&engine), [State::Masked]);
    let allowed = format!("{ACME}[[client.rule]]\nprefixes = ['{HALF}']\norigins = [666]");
    engine.reload_at_once(rules(&allowed));
    assert_eq!(states(&engine), []);
}

#[test]
fn another_defender_of_the_client_is_no_attacker() {
    let mut engine = Engine::new(rules(&format!("{ACME}defenders = [64497]")));
    let routes = ["1 64497", "2 64497 64500", "3 64497 666"];
    play(&mut engine, (1..).zip(routes).map(|(peer, hops)| (0, peer, announce(HALF, hops))));
    assert_eq!(offenders(&engine), [666]);
}
