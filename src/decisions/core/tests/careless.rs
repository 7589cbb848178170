//! An operator who reloads or gives commands in the middle of a plan.

use std::sync::Arc;

use super::host::session;
use super::network::{AUTO, Attack};
use super::rig::{Rig, operator};
use crate::config::Config;
use crate::core::{Command, Input, PlanAction, Sessions};
use crate::detect::Rulebook;
use crate::mitigate::{PlanView, State};
use crate::testing::prefix;

const WHOLE: &str = "10.0.0.0/22";
const SLASH_24: &str = "10.0.1.0/24";

fn act(rig: &mut Rig, action: PlanAction) -> bool {
    let ticket = rig.command(Command::Plan { by: operator(), action });
    rig.settle();
    matches!(rig.replies[&ticket], Some(Ok(_)))
}

fn start(rig: &mut Rig, target: &str) -> bool {
    act(rig, PlanAction::Start { prefix: prefix(target), mode: None, replace: Vec::new() })
}

fn approve(rig: &mut Rig, target: &str) -> bool {
    let id = rig.plan(target).id.clone();
    act(rig, PlanAction::Approve { id, replace: Vec::new() })
}

fn manual() -> String {
    AUTO.replace("approval = \"auto\"", "")
}

#[test]
fn an_automatic_plan_does_not_grow_once_its_client_needs_approval() {
    let mut rig = Rig::with(&AUTO.replace("\"announce\"", "'redirect'"));
    rig.attack(WHOLE);
    rig.configure(&manual());
    rig.run(2);
    assert_eq!((rig.plan(WHOLE).state, rig.announced.len()), (State::Active, 0));
}

#[test]
fn nor_does_it_take_another_next_hop_or_origin_then() {
    for changed in
        [manual().replace("192.0.2.6", "192.0.2.8"), manual() + "announce.origin = 'client'"]
    {
        let mut rig = Rig::new();
        rig.attack(WHOLE);
        rig.configure(&manual());
        assert_eq!(rig.announced.len(), 2, "what runs goes on");
        rig.configure(&changed);
        rig.run(4);
        assert_eq!((rig.plan(WHOLE).state, rig.announced.len()), (State::Proposed, 0));
        assert!(approve(&mut rig, WHOLE));
        assert_eq!(rig.announced.len(), 2);
    }
}

#[test]
fn a_stop_outlasts_a_new_name_for_the_client_and_a_spell_without_mitigation() {
    let renamed = AUTO.replace("name = \"auto\"", "name = 'renamed'");
    for detour in [renamed, AUTO.replace("\"announce\"", "'alert'")] {
        let mut rig = Rig::new();
        rig.attack(WHOLE);
        let id = rig.plan(WHOLE).id.clone();
        assert!(act(&mut rig, PlanAction::Stop(id)));
        for clients in [&detour, AUTO] {
            rig.configure(clients);
            rig.run(6);
            assert_eq!((rig.plan(WHOLE).state, rig.announcements_made), (State::Stopped, 2));
        }
        assert!(approve(&mut rig, WHOLE));
        assert_eq!(rig.announced.len(), 2);
    }
}

#[test]
fn a_prefix_that_a_reload_takes_from_the_client_is_no_harm_of_ours() {
    let mut rig = Rig::new();
    for vantage in 3..=5 {
        rig.internet.attack(Attack { prefix: prefix(WHOLE), vantage, origin: 64500 });
    }
    rig.attack(SLASH_24);
    rig.configure(&AUTO.replace(WHOLE, "10.0.0.0/23"));
    // The feeds no longer pass it on.
    rig.internet.end_attacks_on(prefix(WHOLE));
    rig.run(3);
    assert_eq!((rig.snapshot.plans.trips.len(), rig.announced.len()), (0, 1));
}

#[test]
fn a_plan_by_hand_announces_only_what_is_the_clients_and_short_enough() {
    for (target, announced) in [
        ("0.0.0.0/0", None),
        ("10.0.0.0/21", None),
        ("10.0.4.0/24", None),
        ("::ffff:10.0.0.0/118", None),
        ("10.0.0.0/25", Some(0)),
        ("10.0.3.255/32", Some(0)),
        ("2001:db8::1/128", Some(0)),
        (SLASH_24, Some(1)),
    ] {
        let mut rig = Rig::new();
        assert_eq!(start(&mut rig, target).then_some(rig.announced.len()), announced, "{target}");
    }
}

#[test]
fn a_plan_by_hand_that_a_new_next_hop_ends_promises_no_successor() {
    let mut rig = Rig::new();
    assert!(start(&mut rig, WHOLE));
    rig.configure(&AUTO.replace("192.0.2.6", "192.0.2.8"));
    let detail = PlanView::from(rig.plan(WHOLE)).detail;
    assert!(rig.announced.is_empty() && detail.contains("Start it again"), "{detail}");
}

#[test]
fn a_plan_by_hand_ends_when_its_client_is_only_watched() {
    let mut rig = Rig::with(&AUTO.replace("\"announce\"", "'alert'"));
    assert!(start(&mut rig, WHOLE));
    let mut config = Config::clone(rig.rules.config());
    config.clients[1].is_watch_only = true;
    rig.reload(&Arc::new(Rulebook::new(Arc::new(config))));
    rig.run(4);
    assert_eq!((rig.plans().count(), rig.announced.len()), (0, 0));
}

#[test]
fn a_plan_whose_upstreams_are_all_down_raises_an_alarm() {
    let mut rig = Rig::new();
    rig.attack(WHOLE);
    rig.run(31);
    for (sessions, expected) in
        [(Sessions::default(), &["MitigationBlocked"][..]), (session(), &[])]
    {
        rig.give(Input::Sessions(sessions));
        assert_eq!(Vec::from_iter(rig.snapshot.alarms().into_iter().map(|it| it.name)), expected);
        assert_eq!(rig.announced.len(), 2, "a session that returns gets the routes at once");
    }
}
