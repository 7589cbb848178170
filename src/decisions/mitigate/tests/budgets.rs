//! Headroom, priority, the gradual start, and damping across incidents.

use super::*;

const TARGETS: [&str; 3] = ["10.0.0.0/24", "10.0.1.0/24", "10.0.2.0/24"];

fn upstream(last: u8, headroom: usize) -> String {
    format!(
        "[[neighbor]]\naddress = '192.0.2.{last}'\nasn = 645{last}\nexport = 'all'\nheadroom = {headroom}"
    )
}

fn only_upstream(headroom: usize) -> String {
    TRANSIT.replace("asn = 64502", &format!("asn = 64502\nheadroom = {headroom}"))
}

#[test]
fn a_plan_waits_for_headroom_and_each_family_has_its_own() {
    let mut rig = Rig::new(&[ACME, &only_upstream(2)]);
    for target in TARGETS.into_iter().chain(["2001:db8:1::/48"]) {
        rig.hijacked(target, 666);
        rig.wait(1);
    }
    assert_eq!(rig.announced(), [TARGETS[0], TARGETS[1], "2001:db8:1::/48"]);
    rig.assert_state(TARGETS[2], State::Installing, "`headroom` of 192.0.2.2");
    let first = rig.plan_id(TARGETS[0]);
    rig.execute(|mitigator, context| mitigator.stop(context, &first, "kim"));
    assert_eq!(rig.announced(), [TARGETS[1], TARGETS[2], "2001:db8:1::/48"]);
}

#[test]
fn a_plan_that_can_deliver_again_is_not_said_to_lack_room() {
    let mut rig = Rig::new(&[ACME, INJECTION, "headroom = 20"]);
    rig.hears(2, SLASH_24, "64502 666");
    rig.assert_state(SLASH_24, State::Waiting, "no iBGP session shows");
    rig.hears(2, WHOLE, "64500");
    assert_eq!(rig.announced(), [SLASH_24]);
    assert!(!rig.events.iter().any(|event| event.cause.is_lack_of_room()), "{:#?}", rig.events);
}

#[test]
fn an_upstream_with_room_gets_what_another_has_none_for() {
    let mut rig = Rig::new(&[ACME, &only_upstream(1), &upstream(33, 2)]);
    rig.hijacked(WHOLE, 666);
    let recipients = rig.desired.announcements().values().map(|ours| ours.to.len());
    assert_eq!(Vec::from_iter(recipients), [2, 1]);
    rig.assert_state(WHOLE, State::Active, "`headroom` of 192.0.2.2");
}

#[test]
fn a_prefix_with_priority_takes_the_room_only_after_it_is_given_up() {
    let priority = format!("[mitigation]\npriority = ['{}']", TARGETS[2]);
    let mut rig = Rig::new(&[ACME, &only_upstream(1), &priority]);
    rig.hijacked(TARGETS[0], 666);
    rig.observe(2, Change::Announce(prefix(TARGETS[2]).into(), Arc::new(path("64502 666").into())));
    let mut seen = vec![rig.announced()];
    while rig.round() {
        seen.push(rig.announced());
    }
    seen.dedup();
    assert_eq!(seen, [&TARGETS[..1], &[], &TARGETS[2..]]);
}

#[test]
fn many_plans_start_gradually() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    for third in 0..25 {
        rig.hears(2, &format!("2001:db8:{third}::/48"), "64502 666");
    }
    for expected in [10, 20, 25] {
        assert_eq!(rig.announced().len(), expected);
        rig.wait(1);
    }
}

#[test]
fn damping_spans_incidents_and_restarts() {
    let mut rig = Rig::new(&[ACME, "hold_down = '0s'\ndrain = '0s'", TRANSIT]);
    for wait in [0, 0, 5, 10] {
        rig.hears(2, WHOLE, "64502 666");
        assert_eq!(rig.announced().is_empty(), wait > 0);
        rig.wait(wait + 1);
        assert_eq!(rig.announced(), HALVES);
        rig.drops(2, WHOLE);
        rig.now = rig.now + Duration::from_millis(1);
        rig.settle();
        assert_eq!(rig.announced(), NOTHING);
        rig.restart();
    }
}

#[test]
fn an_origin_that_rotates_under_steady_routes_damps_nothing() {
    let mut rig = Rig::new(&[ACME, "hold_down = '1s'", TRANSIT]);
    for origin in 666..676 {
        rig.hears(2, WHOLE, &format!("64502 {origin}"));
        rig.wait(2);
        assert_eq!(rig.announced(), HALVES);
    }
    assert_eq!(rig.plan(WHOLE).history.damping, None);
}
