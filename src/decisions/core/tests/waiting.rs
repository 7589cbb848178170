//! What waits for the store, and what does not.

use std::time::Duration;

use super::disk::Mood;
use super::network::{OWN_SESSION, address};
use super::rig::{Rig, operator};
use crate::core::journal::STORE_TIMEOUT;
use crate::core::replies::WITHDRAWAL_REPLY_TIMEOUT;
use crate::core::{Command, Health, IncidentAction, Input, PlanAction, Sessions};
use crate::detect::IncidentId;
use crate::mitigate::{LossCause, SessionLoss};
use crate::testing::prefix;

const MOMENT: Duration = Duration::from_millis(600);

/// It announces two halves, and then its store hangs in the middle of a batch.
fn mitigating_on_a_hanging_store() -> Rig {
    let mut rig = Rig::new();
    rig.attack("10.0.0.0/22");
    assert_eq!(rig.announced.len(), 2);
    rig.disk.mood = Mood::Hanging;
    rig.attack("10.1.0.0/22");
    rig
}

fn first_incident(rig: &Rig) -> IncidentId {
    rig.disk.durable.open_incidents().next().unwrap().id.clone()
}

fn on_incident(id: IncidentId, action: IncidentAction) -> Command {
    Command::Incident { by: operator(), id, action, note: None }
}

fn open_incidents(rig: &Rig) -> usize {
    rig.snapshot.incidents.iter().map(|(_, _, count)| count.open).sum()
}

#[test]
fn every_way_to_withdraw_works_at_once_while_the_store_hangs() {
    let commands: [fn(&Rig) -> Command; 3] = [
        |_| Command::StopAll { by: operator() },
        |rig| on_incident(first_incident(rig), IncidentAction::Resolve),
        |rig| {
            let id = rig.disk.durable.plans.keys().next().unwrap().clone();
            Command::Plan { by: operator(), action: PlanAction::Stop(id) }
        },
    ];
    for command in commands {
        let mut rig = mitigating_on_a_hanging_store();
        let ticket = rig.command(command(&rig));
        assert!(rig.announced.is_empty());
        rig.pass(WITHDRAWAL_REPLY_TIMEOUT);
        assert!(matches!(rig.replies[&ticket], Some(Ok(_))));
    }
}

#[test]
fn the_end_of_an_attack_withdraws_while_the_store_hangs() {
    let mut rig = mitigating_on_a_hanging_store();
    rig.internet.end_attacks_on(prefix("10.0.0.0/22"));
    rig.settle();
    rig.pass(Duration::from_secs(2));
    assert!(rig.announced.is_empty());
}

#[test]
fn other_commands_are_answered_once_they_are_stored() {
    let mut rig = mitigating_on_a_hanging_store();
    let id = first_incident(&rig);
    let ticket = rig.command(on_incident(id.clone(), IncidentAction::Acknowledge));
    rig.pass(WITHDRAWAL_REPLY_TIMEOUT * 2);
    assert!(rig.replies[&ticket].is_none());
    rig.disk.mood = Mood::Sound;
    rig.settle();
    assert!(rig.replies[&ticket].is_some());
    assert!(rig.disk.durable.incidents[&id].acknowledged.is_some());
}

#[test]
fn a_store_that_hangs_for_long_raises_an_alarm_and_hides_no_attack() {
    let mut rig = mitigating_on_a_hanging_store();
    rig.pass(MOMENT);
    assert_eq!((open_incidents(&rig), rig.snapshot.alarms().len()), (1, 0));
    rig.pass(STORE_TIMEOUT);
    assert_eq!(open_incidents(&rig), 2);
    assert_eq!(rig.snapshot.alarms()[0].name, "RoutewardStoreDegraded");
    rig.pass(MOMENT);
    assert_eq!(rig.unstored, ["BgpHijack", "BgpMitigation", "RoutewardStoreDegraded"]);
}

#[test]
fn a_stop_that_a_restart_would_lose_says_so() {
    let mut rig = mitigating_on_a_hanging_store();
    assert!(rig.snapshot.is_halt_durable);
    rig.command(Command::StopAll { by: operator() });
    for (mood, is_durable) in [(Mood::Hanging, false), (Mood::Locked, false), (Mood::Sound, true)] {
        rig.disk.mood = mood;
        rig.pass(MOMENT);
        assert_eq!(rig.snapshot.is_halt_durable, is_durable, "{mood:?}");
    }
}

#[test]
fn a_new_announcement_waits_for_the_disk_and_follows_it_promptly() {
    for mood in [Mood::Hanging, Mood::Locked, Mood::Failing] {
        let mut rig = Rig::new();
        rig.disk.mood = mood;
        rig.attack("10.0.0.0/22");
        (0..12).for_each(|_| rig.pass(Duration::from_secs(1)));
        assert!(rig.announced.is_empty(), "{mood:?}");
        rig.disk.mood = Mood::Sound;
        rig.pass(MOMENT);
        assert_eq!(rig.announced.len(), 2, "{mood:?}");
    }
}

#[test]
fn what_damage_took_is_stored_again() {
    let mut rig = Rig::new();
    rig.attack("10.0.0.0/22");
    rig.command(Command::StopAll { by: operator() });
    rig.settle();
    rig.disk.durable = Default::default();
    let store_outage = Some("damaged".into());
    rig.give(Input::Health(Health { store_salvages: 1, store_outage, ..Health::default() }));
    rig.settle();
    let tables = &rig.disk.durable;
    assert_eq!((tables.incidents.len(), tables.plans.len(), tables.is_halted()), (1, 1, true));
}

#[test]
fn a_session_that_our_own_freeze_has_cost_trips_no_breaker() {
    for (silence, trips) in [(1, 1), (9, 0)] {
        let mut rig = Rig::new();
        rig.attack("10.0.0.0/22");
        rig.pass(Duration::from_secs(silence));
        let loss = SessionLoss { at: rig.now, cause: LossCause::Timeout };
        let losses = [(address(OWN_SESSION), loss)].into();
        rig.give(Input::Sessions(Sessions { losses, ..Sessions::default() }));
        assert_eq!(rig.snapshot.plans.trips.len(), trips, "after {silence} s");
    }
}
