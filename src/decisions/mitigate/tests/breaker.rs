//! The circuit breaker.

use super::*;

const CANARY: [u8; 4] = [10, 0, 0, 1];

/// Five public vantage points reach the client through us, four of them through AS64502.
fn defending(client: &str) -> Rig {
    defending_against(&[client, TRANSIT], SLASH_24, 666)
}

fn defending_against(config: &[&str], target: &str, origin: u32) -> Rig {
    let mut rig = Rig::new(config);
    rig.data_plane.canaries.insert(CANARY.into(), true);
    (11..=14).for_each(|peer| rig.hears(peer, WHOLE, &format!("{peer} 64502 64496 64500")));
    rig.hears(15, WHOLE, "15 64496 64500");
    rig.hijacked(target, origin);
    if rig.announced().is_empty() {
        rig.approves(target);
    }
    rig.wait(1);
    rig
}

fn lose_session(rig: &mut Rig, cause: LossCause) {
    rig.data_plane.losses.insert(address(2), SessionLoss { at: rig.now, cause });
}

type Event = fn(&mut Rig);

const HARMS: [(Event, &str); 8] = [
    (|rig| (11..=13).for_each(|peer| rig.drops(peer, WHOLE)), "3 of 5 vantage points lost"),
    (|rig| (11..=14).for_each(|it| rig.hears(it, WHOLE, "1 15 64496 64500")), "upstream AS64502"),
    (|rig| rig.hears(15, WHOLE, "15 64502 64496 64500"), "upstream AS15"),
    (|rig| lose_session(rig, LossCause::PrefixLimit), "closed its session over the routes"),
    (|rig| lose_session(rig, LossCause::UpdateError), "192.0.2.2 closed its session"),
    (|rig| lose_session(rig, LossCause::Hangup), "session with 192.0.2.2 was lost"),
    (|rig| lose_session(rig, LossCause::Timeout), "session with 192.0.2.2 was lost"),
    (|rig| rig.data_plane.canaries = [(CANARY.into(), false)].into(), "canary 10.0.0.1"),
];

fn suffer(rig: &mut Rig, event: Event) {
    event(rig);
    rig.wait(1);
    rig.wait(1);
}

#[test]
fn harm_takes_our_routes_back_and_stops_auto_until_it_is_resumed() {
    for (harm, reason) in HARMS {
        let mut rig = defending(ACME);
        suffer(&mut rig, harm);
        assert_eq!(rig.announced(), NOTHING, "{reason}");
        rig.wait(60);
        rig.restart();
        rig.hijacked(WHOLE, 667);
        rig.assert_state(WHOLE, State::Proposed, reason);
        rig.mitigator.reset_breaker(|client| client == "acme");
        rig.settle();
        assert_eq!(rig.announced().len(), 3, "{reason}");
    }
}

#[test]
fn it_takes_back_what_a_person_approved_too_but_a_person_may_insist() {
    let mut rig = defending(&manual());
    suffer(&mut rig, HARMS[0].0);
    assert_eq!(rig.announced(), NOTHING);
    rig.approves(SLASH_24);
    rig.wait(10);
    assert_eq!(rig.announced(), [SLASH_24]);
}

#[test]
fn a_loss_long_after_our_announcement_is_not_our_doing_unless_the_neighbour_says_so() {
    for (harm, reason) in HARMS {
        let mut rig = defending(ACME);
        rig.wait(121);
        suffer(&mut rig, harm);
        assert_eq!(rig.announced().is_empty(), reason.starts_with("closed"), "{reason}");
    }
}

#[test]
fn neither_the_attacker_nor_a_lost_source_nor_the_clients_own_changes_trip_it() {
    let events: [Event; 4] = [
        |rig| (11..=15).for_each(|peer| rig.hears(peer, WHOLE, &format!("{peer} 666"))),
        |rig| (11..=15).for_each(|peer| rig.observe(peer, Change::PeerDown)),
        |rig| (11..=12).for_each(|peer| rig.drops(peer, WHOLE)),
        |rig| {
            for peer in 11..=15 {
                rig.hears(peer, HALVES[1], "1 64502 64496 64500");
                rig.drops(peer, WHOLE);
            }
        },
    ];
    for (number, event) in events.into_iter().enumerate() {
        let mut rig = defending(&ACME.replace("/22", "/22^22-23"));
        suffer(&mut rig, event);
        assert!(rig.mitigator.trips().is_empty(), "{number}");
    }
}

#[test]
fn a_peer_a_customer_or_the_attacker_only_loses_our_routes_by_closing_its_session() {
    let upstream = "[[neighbor]]\naddress = '192.0.2.3'\nasn = 64503\nexport = 'mitigations'";
    for (role, origin) in [("role = 'peer'", 666), ("role = 'provider'", 666), ("", 64502)] {
        let transit = TRANSIT.replace("asn = 64502", &format!("asn = 64502\n{role}"));
        let mut rig = defending_against(&[ACME, &transit, upstream], SLASH_24, origin);
        let recipients = |rig: &Rig| rig.desired.announcements()[&prefix(SLASH_24)].to.clone();
        suffer(&mut rig, |rig| lose_session(rig, LossCause::Hangup));
        assert_eq!(recipients(&rig), [address(2), address(3)], "{role}");
        suffer(&mut rig, |rig| lose_session(rig, LossCause::PrefixLimit));
        assert_eq!(recipients(&rig), [address(3)], "{role}");
        rig.assert_state(SLASH_24, State::Active, "192.0.2.2 closed its session");
        rig.mitigator.reset_breaker(|_| true);
        rig.wait(1);
        assert_eq!(recipients(&rig), [address(2), address(3)], "{role}");
    }
}

#[test]
fn a_canary_that_the_attack_has_taken_is_no_harm_of_ours() {
    for (target, trips) in [("10.0.0.0/24", false), (WHOLE, true)] {
        let mut rig = Rig::new(&[ACME, INJECTION]);
        rig.data_plane.canaries.insert(CANARY.into(), true);
        rig.hears(2, WHOLE, "64500");
        rig.hijacked(target, 666);
        suffer(&mut rig, |rig| rig.data_plane.canaries = [(CANARY.into(), false)].into());
        assert_eq!(rig.announced().is_empty(), trips, "{target}");
    }
}

#[test]
fn nor_is_one_that_an_attack_has_only_just_let_go() {
    let mut rig = Rig::new(&[ACME, INJECTION]);
    rig.data_plane.canaries.insert(CANARY.into(), true);
    rig.hears(2, WHOLE, "64500");
    rig.hijacked(WHOLE, 666);
    rig.hijacked("10.0.0.0/24", 666);
    [7, 8].into_iter().for_each(|peer| rig.drops(peer, "10.0.0.0/24"));
    suffer(&mut rig, HARMS[7].0);
    assert!(rig.mitigator.trips().is_empty());
}

#[test]
fn a_hijack_that_makes_the_upstream_withdraw_the_clients_route_does_not_end_the_defence() {
    for gone in [11..=14, 11..=15] {
        let mut rig = defending_against(&[ACME, TRANSIT], WHOLE, 666);
        for peer in gone {
            HALVES.iter().for_each(|half| rig.hears(peer, half, &format!("{peer} 64502 64496")));
            rig.drops(peer, WHOLE);
        }
        rig.hears(16, HALVES[0], "16 15 64496");
        suffer(&mut rig, |_| {});
        assert_eq!(rig.announced(), HALVES);
    }
}

#[test]
fn a_running_plan_does_not_begin_to_announce_past_a_tripped_breaker() {
    let redirecting = ACME.replace("\"announce\"", "'redirect'");
    let mut rig = defending(ACME);
    suffer(&mut rig, HARMS[0].0);
    rig.reload(&[&redirecting, TRANSIT]);
    rig.hijacked(WHOLE, 667);
    rig.assert_state(WHOLE, State::Active, "send 10.0.0.0/22");
    rig.reload(&[ACME, TRANSIT]);
    suffer(&mut rig, |_| {});
    assert_eq!(rig.announced(), NOTHING);
}

#[test]
fn it_watches_a_plan_that_resumes_after_a_restart() {
    let mut rig = defending(ACME);
    rig.wait(200);
    rig.restart();
    rig.wait(1);
    suffer(&mut rig, HARMS[7].0);
    assert_eq!(rig.announced(), NOTHING);
}
