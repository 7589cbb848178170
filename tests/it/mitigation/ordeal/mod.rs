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
use lab::{Lab, Turn};

const TURNS: [Turn; 2] = [Turn::Attack, Turn::Retreat];

/// Runs `attacks`, in each of which `trouble` is to take us through both turns.
fn ordeal(neighbor: &str, attacks: usize, mut trouble: impl FnMut(&mut Lab, Turn, &mut Rng)) {
    let Some(network) = Network::new(IPV4, &CHAIN) else { return };
    let Some(mut lab) = Lab::start(&network, neighbor) else { return };
    let seed = std::env::var("SEED").map_or(4271, |seed| seed.parse().unwrap());
    let mut random = Rng::with_seed(seed);
    for turn in TURNS.into_iter().cycle().take(2 * attacks) {
        trouble(&mut lab, turn, &mut random);
        lab.wait_until_settled(turn);
    }
    lab.check_records(attacks);
}

fn kills(count: usize) {
    let mut moments: BTreeMap<String, usize> = BTreeMap::new();
    let mut kill = |lab: &mut Lab, turn: Turn| {
        lab.defender.process.kill();
        let file = lab.defender.path("state/routeward.db");
        let db = Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
        let sql = "SELECT ifnull(max(state), 'none') FROM plan WHERE ended_at IS NULL";
        let state: String = db.query_one(sql, [], |row| row.get(0)).unwrap();
        *moments.entry(format!("{turn:?}, plan {state}")).or_default() += 1;
        drop(db);
        lab.look();
        lab.defender.restart();
    };
    let mut turns = 0;
    ordeal("", count * 2 / 5, |lab, turn, random| {
        lab.begin_and_run_for_a_while(turn, random);
        kill(lab, turn);
        // One kill in five hits the recovery from another.
        turns += 1;
        if matches!(turns % 8, 1 | 4) {
            std::thread::sleep(Duration::from_millis(random.u64(..1500)));
            kill(lab, turn);
        }
    });
    println!("{} kills: {moments:#?}", moments.values().sum::<usize>());
}

#[test]
fn ten_kills() {
    kills(10);
}

#[test]
#[ignore = "takes three minutes; run with --ignored --nocapture"]
fn a_hundred_kills() {
    kills(100);
}

#[test]
fn a_full_disk() {
    ordeal("", 1, |lab, turn, _| {
        lab.disk.fill();
        lab.begin(turn);
        lab.wait("the alarm", |lab| lab.defender.has_alarm("RoutewardStoreDegraded"));
        match turn {
            Turn::Attack => {
                lab.wait("the plan to fail", |lab| lab.has_plan("failed"));
                assert_eq!(lab.upstream.path(IPV4.halves[1]), None);
            }
            Turn::Retreat => lab.wait_until_settled(turn),
        }
        lab.disk.make_room();
        lab.wait("the all-clear", |lab| lab.defender.get("status")["durable"] == true);
        lab.defender.restart();
    });
}

/// The rows of a damaged table are gone for good; the store's own tests see to the others.
#[test]
fn a_damaged_index() {
    ordeal("", 1, |lab, turn, random| {
        lab.begin_and_run_for_a_while(turn, random);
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
    ordeal("", 2, |lab, turn, random| {
        if offsets.len() == 4 {
            lab.defender.restart_with_clock("+0");
        }
        lab.begin_and_run_for_a_while(turn, random);
        lab.defender.set_clock(offsets.next().unwrap());
        lab.wait("the alarm", |lab| lab.defender.has_alarm("RoutewardClockStepped"));
    });
}

#[test]
fn a_clock_that_is_wrong_at_the_start() {
    let mut offsets = ["+400d", "+0", "-400d", "+0"].into_iter();
    ordeal("", 2, |lab, turn, random| {
        lab.begin_and_run_for_a_while(turn, random);
        lab.defender.restart_with_clock(offsets.next().unwrap());
    });
}

#[test]
fn peers_that_flap() {
    ordeal("", 1, |lab, turn, random| {
        lab.begin_and_run_for_a_while(turn, random);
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
    ordeal("hold_time = '3s'", 1, |lab, turn, random| {
        lab.wait("the session", |lab| lab.is_peering_with(CLIENT));
        lab.client.process.signal("STOP");
        lab.begin_and_run_for_a_while(turn, random);
        lab.wait("its fall", |lab| !lab.is_peering_with(CLIENT));
        lab.client.process.signal("CONT");
    });
}

#[test]
fn a_feed_that_stalls() {
    ordeal("", 1, |lab, turn, random| {
        let is_up = |lab: &Lab| lab.defender.items("feeds")[0]["state"] == "up";
        lab.wait("the feed", is_up);
        lab.frames_per_look = 0;
        lab.wait("the stall to show", |lab| !is_up(lab));
        lab.begin_and_run_for_a_while(turn, random);
        lab.wait_until_settled(turn);
        lab.frames_per_look = 1;
    });
}

#[test]
fn alertmanager_down() {
    ordeal("", 1, |lab, turn, _| {
        // One that was killed has forgotten the alert, and would need no word of its end.
        match turn {
            Turn::Attack => lab.alertmanager.kill(),
            Turn::Retreat => lab.alertmanager.signal("STOP"),
        }
        lab.begin(turn);
        lab.wait("a failure", |lab| {
            lab.defender.items("notifications").iter().any(|it| !it["failing_since"].is_null())
        });
        lab.wait_for_routes(turn);
        match turn {
            Turn::Attack => lab.restart_alertmanager(),
            Turn::Retreat => lab.alertmanager.signal("CONT"),
        }
    });
}

#[test]
fn reloads_under_load() {
    ordeal("", 2, |lab, turn, random| {
        (lab.frames_per_look, lab.reloads) = (200, Some(random.fork()));
        lab.begin(turn);
    });
}
