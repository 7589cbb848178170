//! Attacks come and go while one thing fails, at moments drawn from a seed. Through it all, nothing
//! that was shown or told is lost, no kernel route is left, and we attract no traffic that we
//! cannot deliver. `SEED` in the environment gives other moments.

mod lab;

use std::collections::BTreeMap;
use std::fs;
use std::time::Duration;

use fastrand::Rng;
use rusqlite::{Connection, OpenFlags};

use super::network::*;
use lab::{Lab, Phase};

const PHASES: [Phase; 2] = [Phase::Attack, Phase::Retreat];

/// Runs `attacks`, in each of which `inject` is to take us through both phases.
fn with_faults(neighbor: &str, attacks: usize, mut inject: impl FnMut(&mut Lab, Phase, &mut Rng)) {
    let Some(network) = Network::new(IPV4, &CHAIN) else { return };
    let Some(mut lab) = Lab::start(&network, neighbor) else { return };
    let seed = std::env::var("SEED").map_or(4271, |seed| seed.parse().unwrap());
    let mut random = Rng::with_seed(seed);
    for phase in PHASES.into_iter().cycle().take(2 * attacks) {
        inject(&mut lab, phase, &mut random);
        lab.wait_until_settled(phase);
    }
    lab.check_records(attacks);
}

#[test]
fn kills() {
    let count: usize = std::env::var("KILLS").map_or(10, |text| text.parse().unwrap());
    let mut moments: BTreeMap<String, usize> = BTreeMap::new();
    let mut kill = |lab: &mut Lab, phase: Phase| {
        lab.defender.process.kill();
        let file = lab.defender.path("state/routeward.db");
        let db = Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
        let sql = "SELECT ifnull(max(state), 'none') FROM plan WHERE ended_at IS NULL";
        let state: String = db.query_one(sql, [], |row| row.get(0)).unwrap();
        *moments.entry(format!("{phase:?}, plan {state}")).or_default() += 1;
        drop(db);
        lab.look();
        lab.defender.restart();
    };
    let mut phases = 0;
    with_faults("", count * 2 / 5, |lab, phase, random| {
        lab.begin_and_run_for_a_while(phase, random);
        kill(lab, phase);
        // One kill in five hits the recovery from another.
        phases += 1;
        if matches!(phases % 8, 1 | 4) {
            std::thread::sleep(Duration::from_millis(random.u64(..1500)));
            kill(lab, phase);
        }
    });
    println!("{} kills: {moments:#?}", moments.values().sum::<usize>());
}

#[test]
fn a_full_disk() {
    with_faults("", 1, |lab, phase, _| {
        lab.disk.fill();
        lab.begin(phase);
        lab.wait("the alarm", |lab| lab.defender.has_alarm("RoutewardStoreDegraded"));
        match phase {
            Phase::Attack => {
                lab.wait("the plan to fail", |lab| lab.has_plan("failed"));
                assert_eq!(lab.upstream.path(IPV4.halves[1]), None);
            }
            Phase::Retreat => lab.wait_until_settled(phase),
        }
        lab.disk.make_room();
        lab.wait("the all-clear", |lab| lab.defender.get("status")["durable"] == true);
        lab.defender.restart();
    });
}

/// The rows of a damaged table are gone for good; the store's own tests see to the others.
#[test]
fn a_damaged_index() {
    with_faults("", 1, |lab, phase, random| {
        lab.begin_and_run_for_a_while(phase, random);
        lab.defender.process.kill();
        let file = lab.defender.path("state/routeward.db");
        let db = Connection::open(&file).unwrap();
        let sql =
            "SELECT rootpage FROM sqlite_schema WHERE type = 'index' ORDER BY name LIMIT ?, 1";
        let page: u32 = db.query_one(sql, [random.u8(..8)], |row| row.get(0)).unwrap();
        drop(db);
        let mut bytes = fs::read(&file).unwrap();
        bytes[(page as usize - 1) * 4096..][..4096].fill(0x55);
        fs::write(&file, bytes).unwrap();
        lab.defender.restart();
        assert!(lab.defender.has_alarm("RoutewardStoreDamaged"));
    });
}

#[test]
fn a_clock_that_jumps() {
    let mut offsets = ["+400d", "-400d", "-1h", "+1h"].into_iter();
    with_faults("", 2, |lab, phase, random| {
        if offsets.len() == 4 {
            lab.defender.restart_with_clock("+0");
        }
        lab.begin_and_run_for_a_while(phase, random);
        lab.defender.set_clock(offsets.next().unwrap());
        lab.wait("the alarm", |lab| lab.defender.has_alarm("RoutewardClockStepped"));
    });
}

#[test]
fn a_clock_that_is_wrong_at_the_start() {
    let mut offsets = ["+400d", "+0", "-400d", "+0"].into_iter();
    with_faults("", 2, |lab, phase, random| {
        lab.begin_and_run_for_a_while(phase, random);
        lab.defender.restart_with_clock(offsets.next().unwrap());
    });
}

#[test]
fn peers_that_flap() {
    with_faults("", 1, |lab, phase, random| {
        lab.begin_and_run_for_a_while(phase, random);
        for router in [UPSTREAM, CLIENT, UPSTREAM, CLIENT] {
            lab.wait("the session", |lab| lab.is_peering_with(router));
            lab.bird(router).birdc("disable to7");
            lab.wait("its fall", |lab| !lab.is_peering_with(router));
            lab.bird(router).birdc("enable to7");
        }
    });
}

#[test]
fn a_peer_that_stops_reading() {
    with_faults("hold_time = '3s'", 1, |lab, phase, random| {
        lab.wait("the session", |lab| lab.is_peering_with(CLIENT));
        lab.client.process.signal("STOP");
        lab.begin_and_run_for_a_while(phase, random);
        lab.wait("its fall", |lab| !lab.is_peering_with(CLIENT));
        lab.client.process.signal("CONT");
    });
}

#[test]
fn a_feed_that_stalls() {
    with_faults("", 1, |lab, phase, random| {
        let is_up = |lab: &Lab| lab.defender.items("feeds")[0]["state"] == "up";
        lab.wait("the feed", is_up);
        lab.frames_per_look = 0;
        lab.wait("the stall to show", |lab| !is_up(lab));
        lab.begin_and_run_for_a_while(phase, random);
        lab.wait_until_settled(phase);
        lab.frames_per_look = 1;
    });
}

#[test]
fn alertmanager_down() {
    with_faults("", 1, |lab, phase, _| {
        // One that was killed has forgotten the alert, and would need no word of its end.
        match phase {
            Phase::Attack => lab.alertmanager.kill(),
            Phase::Retreat => lab.alertmanager.signal("STOP"),
        }
        lab.begin(phase);
        lab.wait("a failure", |lab| {
            lab.defender.items("notifications").iter().any(|it| !it["failing_since"].is_null())
        });
        lab.wait_for_routes(phase);
        match phase {
            Phase::Attack => lab.restart_alertmanager(),
            Phase::Retreat => lab.alertmanager.signal("CONT"),
        }
    });
}

#[test]
fn reloads_under_load() {
    with_faults("", 2, |lab, phase, random| {
        (lab.frames_per_look, lab.reloads) = (200, Some(random.fork()));
        lab.begin(phase);
    });
}
