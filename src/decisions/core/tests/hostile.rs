//! An attacker that knows the safeguards, and tries to turn them against the defence.

use super::host::session;
use super::network::{AUTO, Attack, OWN_SESSION, address};
use super::rig::Rig;
use crate::core::{Input, Sessions};
use crate::mitigate::{LossCause, PlanView, SessionLoss, State};
use crate::testing::prefix;

const WHOLE: &str = "10.0.0.0/22";
const HALF: &str = "10.0.0.0/23";
const SLASH_24: &str = "10.0.1.0/24";

fn decoy(number: u32) -> String {
    format!("2001:db8:{number:x}::/48")
}

fn show_publicly(rig: &mut Rig, target: &str, origin: u32) {
    for vantage in 3..=5 {
        rig.internet.attack(Attack { prefix: prefix(target), vantage, origin });
    }
    rig.settle();
}

#[test]
fn flapping_buys_the_attacker_twenty_seconds_at_most() {
    let mut rig = Rig::new();
    for round in 0..12 {
        rig.attack(WHOLE);
        assert_eq!(rig.announced.is_empty(), round >= 2, "it is damped from the third time on");
        rig.run(20);
        assert_eq!(rig.announced.len(), 2, "round {round}");
        rig.internet.end_attacks_on(prefix(WHOLE));
        rig.run(4);
        assert!(rig.announced.is_empty());
    }
}

#[test]
fn decoys_leave_room_under_the_caps_for_a_prefix_with_priority() {
    for cap in ["max_routes", "max_routes_per_client"] {
        let mut rig =
            Rig::with(&format!("{AUTO}[mitigation]\n{cap} = 10\npriority = ['{SLASH_24}']"));
        (1..=12).for_each(|number| rig.attack(&decoy(number)));
        rig.run(1);
        rig.attack(SLASH_24);
        assert!(rig.announced.contains(&prefix(SLASH_24)), "{cap}");
        assert_eq!(rig.announced.len(), 10, "{cap}");
    }
}

#[test]
fn a_drip_of_small_plans_does_not_overtake_a_larger_one_under_the_rate_limit() {
    let mut rig = Rig::with(&format!("{AUTO}[mitigation]\nmax_announcements_per_minute = 8"));
    for number in 1..=8 {
        rig.attack(&decoy(number));
        if number == 4 {
            rig.attack(WHOLE);
        }
        rig.run(15);
    }
    assert!(rig.announced.contains(&prefix(HALF)));
}

#[test]
fn a_new_attack_does_not_make_an_earlier_loss_of_a_session_our_doing() {
    let mut rig = Rig::new();
    rig.attack(WHOLE);
    rig.run(40);
    let loss = SessionLoss { at: rig.now, cause: LossCause::Hangup };
    let losses = [(address(OWN_SESSION), loss)].into();
    rig.give(Input::Sessions(Sessions { losses, ..session() }));
    rig.run(10);
    rig.attack(&decoy(1));
    rig.run(1);
    assert_eq!((rig.snapshot.plans.trips.len(), rig.announced.len()), (0, 3));
}

#[test]
fn taking_the_clients_route_and_then_withdrawing_it_trips_no_breaker() {
    let mut rig = Rig::new();
    show_publicly(&mut rig, WHOLE, 64500);
    rig.attack(SLASH_24);
    show_publicly(&mut rig, WHOLE, 666);
    // The vantage points have no route until they have found the client's again.
    rig.internet.end_attacks_on(prefix(WHOLE));
    rig.settle();
    rig.run(5);
    assert_eq!((rig.snapshot.plans.trips.len(), rig.announced.len()), (0, 1));
}

#[test]
fn a_forgery_of_our_own_route_passes_for_its_echo_no_longer_than_echo_grace() {
    let mut rig = Rig::with(&format!("{AUTO}echo_grace = '20s'"));
    show_publicly(&mut rig, SLASH_24, 64496);
    let (mut gap, mut longest_gap) = (0, 0);
    for _ in 0..100 {
        rig.run(1);
        gap = if rig.announced.is_empty() { gap + 1 } else { 0 };
        longest_gap = gap.max(longest_gap);
    }
    assert!((1..=21).contains(&longest_gap), "{longest_gap}");
}

#[test]
fn no_hijack_makes_us_route_a_neighbours_address_away_from_its_link() {
    let mut rig = Rig::with(&AUTO.replace(WHOLE, "192.0.2.0/23"));
    for (target, state) in [("192.0.2.2/31", State::Waiting), ("192.0.2.0/23", State::Active)] {
        rig.attack(target);
        assert_eq!(rig.plan(target).state, state, "{}", PlanView::from(rig.plan(target)).detail);
    }
    assert!(rig.forwarder.present_and_future().all(|it| !it.contains_key(&prefix("192.0.2.2/31"))));
}
