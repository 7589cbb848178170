//! Restarts, refreshes and reloads.

use super::*;
use crate::mitigate::LossCause;
use crate::wire::ErrorCode;
use crate::wire::GracefulRestart;

const OTHER: &str = "198.51.100.0/24";

pub(super) fn restarting(preserved: Families) -> Capabilities {
    let restart =
        GracefulRestart { seconds: 120, families: Families::BOTH, preserved, ..Default::default() };
    Capabilities { graceful_restart: Some(restart), ..modern() }
}

pub(super) fn end_of_rib() -> Vec<u8> {
    let mut bytes = Vec::new();
    Family::ALL.into_iter().for_each(|family| wire::write_end_of_rib(&mut bytes, family));
    bytes
}

/// Neighbour 2 can restart, and 3 holds two routes of it.
fn before_a_restart() -> Rig {
    let with_bfd = format!("{TRANSIT}; bfd = true");
    let mut rig = Rig::unconnected(&[(2, 64501, &with_bfd), (3, 64502, TRANSIT)]);
    rig.establish(2, restarting(Families::NONE));
    rig.establish(3, modern());
    rig.announce_all(2, &[prefix(WATCHED), prefix(OTHER)], "64501", "");
    rig.sightings();
    rig
}

#[test]
fn routes_outlast_a_graceful_restart_and_those_not_repeated_go_at_its_end() {
    for notices_the_loss in [true, false] {
        let mut rig = before_a_restart();
        if notices_the_loss {
            rig.hang_up(2);
        }
        rig.wait(119);
        rig.establish(2, restarting(Families::BOTH));
        rig.wait(60);
        rig.announce(2, OTHER, "64501", "");
        assert_eq!((rig.far(3).table.len(), rig.far(3).heard.len()), (2, 2));
        assert_eq!(rig.router.status().neighbors[0].routes.stale, 1);

        rig.send(2, &end_of_rib());
        assert_eq!([WATCHED, OTHER].map(|to| rig.path_at(3, to).is_some()), [false, true]);
        let sightings = rig.router.outbox.take_sightings();
        assert_eq!(
            Vec::from_iter(sightings.into_iter().map(|s| (s.time, s.change))),
            [(at(119), Change::TableEnd)]
        );
    }
}

#[test]
fn stale_routes_go_when_the_restart_fails() {
    type Script = fn(&mut Rig);
    let scripts: [(Script, &[&str]); 4] = [
        (|rig| rig.wait(120), &["PeerDown"]),
        (|rig| rig.establish(2, restarting(Families::NONE)), &[]),
        (|rig| rig.configure(&[(3, 64502, TRANSIT)]), &["PeerDown"]),
        (
            |rig| {
                rig.establish(2, restarting(Families::BOTH));
                rig.wait(600);
            },
            &["TableEnd", "TableEnd"],
        ),
    ];
    for (script, sightings) in scripts {
        let mut rig = before_a_restart();
        rig.hang_up(2);
        script(&mut rig);
        assert!(rig.far(3).table.is_empty());
        assert_eq!(rig.sightings(), sightings);
    }
}

#[test]
fn the_core_hears_what_each_session_carries_and_who_is_only_restarting() {
    let mut rig = Rig::unconnected(&[(2, 64501, ""), (3, 64502, "families = ['ipv6']")]);
    let families = [Family::Ipv4].into_iter().collect();
    let restart = GracefulRestart { seconds: 120, families, ..Default::default() };
    rig.establish(2, Capabilities { graceful_restart: Some(restart), ..modern() });
    rig.establish(3, modern());
    assert_eq!(rig.router.sessions().not_carried, [(address(3), Family::Ipv4)].into());

    rig.hang_up(2);
    rig.hang_up(3);
    rig.wait(119);
    let sessions = rig.router.sessions();
    assert_eq!((sessions.established.len(), sessions.restarting), (0, [address(2)].into()));
    assert_eq!(sessions.not_carried, [(address(2), Family::Ipv6)].into());

    rig.router.sessions_changed = false;
    rig.wait(1);
    assert!(rig.router.sessions_changed);
    let mut sessions = rig.router.sessions();
    let causes = std::mem::take(&mut sessions.losses).into_values().map(|loss| loss.cause);
    assert_eq!(Vec::from_iter(causes), [LossCause::Timeout, LossCause::Hangup]);
    assert_eq!(sessions, Default::default());
}

#[test]
fn a_timer_or_bfd_loses_a_session_but_our_own_shutdown_does_not() {
    type Script = fn(&mut Rig);
    let scripts: [(Script, _); 3] = [
        (
            |rig| {
                let connection = rig.far(2).connection.unwrap();
                rig.router.reset(connection, ErrorCode::HOLD_TIMER_EXPIRED.into(), rig.now);
            },
            Some(LossCause::Timeout),
        ),
        (|rig| rig.router.bfd_failed(address(2), rig.now), Some(LossCause::Hangup)),
        (|rig| rig.router.shut_down("maintenance", rig.now), None),
    ];
    for (script, cause) in scripts {
        let mut rig = Rig::unconnected(&[(2, 64501, "bfd = true")]);
        rig.establish(2, modern());
        script(&mut rig);
        assert_eq!(rig.router.sessions().losses.get(&address(2)).map(|loss| loss.cause), cause);
    }
}

#[test]
fn bfd_ends_a_session_but_no_graceful_restart() {
    let mut rig = before_a_restart();
    let routes_after_a_failure = |rig: &mut Rig| {
        rig.router.bfd_failed(address(2), rig.now);
        rig.settle();
        rig.far(3).table.len()
    };
    rig.hang_up(2);
    assert_eq!(routes_after_a_failure(&mut rig), 2);
    rig.establish(2, restarting(Families::BOTH));
    assert_eq!(routes_after_a_failure(&mut rig), 2);

    rig.announce(2, OTHER, "64501", "");
    rig.send(2, &end_of_rib());
    assert_eq!(routes_after_a_failure(&mut rig), 0);
    assert_eq!(rig.reason_at(2), Some((6, 10)));
}

#[test]
fn a_notification_is_no_restart() {
    let mut rig = before_a_restart();
    rig.send(2, &message(3, &[6, 2]));
    assert!(rig.far(3).table.is_empty());
    assert_eq!(rig.sightings(), ["PeerDown"]);
    let last_down = rig.router.status().neighbors.remove(0).last_down.unwrap();
    assert_eq!(last_down.reason, "received administrative shutdown (6/2)");
}

#[test]
fn a_second_connection_does_not_displace_an_established_one() {
    let mut rig = Rig::new(&[(2, 64501, TRANSIT)]);
    rig.establish(2, modern());
    assert_eq!(rig.reason_at(2), Some((6, 7)));
    assert!(rig.router.established().contains(&address(2)));
}

#[test]
fn a_late_neighbor_gets_the_table_then_its_end_and_again_on_request() {
    let mut rig = Rig::unconnected(&[
        (2, 64501, TRANSIT),
        (3, 64502, "export = 'all'; next_hops = ['2001:db8::1']"),
    ]);
    rig.speaker.originate = vec![prefix("192.0.2.0/24")];
    rig.establish(2, modern());
    rig.announce(2, OTHER, "64501", "");
    rig.announce(2, "2001:db8:1::/64", "64501", "");
    rig.establish(3, modern());
    assert_eq!((rig.far(3).table.len(), rig.far(3).ends_of_rib), (2, 2));
    rig.far(3).heard.clear();
    rig.send(3, &message(5, &hex("0002 00 01")).repeat(50));
    assert_eq!(rig.far(3).heard, [prefix("2001:db8:1::/64")]);
    rig.configure(&[
        (2, 64501, "import = 'all'; export = 'mitigations'"),
        (3, 64502, "export = 'all'"),
    ]);
    assert_eq!([2, 3].map(|n| rig.path_at(n, "192.0.2.0/24")), [None, Some("64496".into())]);
}

#[test]
fn a_reload_disturbs_only_what_it_must() {
    let mut neighbors = vec![
        (2, 64501, TRANSIT),
        (3, 64502, TRANSIT),
        (4, 64503, TRANSIT),
        (5, 5, ""),
        (6, 6, ""),
        (7, 7, ""),
    ];
    let mut rig = Rig::new(&neighbors);
    rig.announce(2, OTHER, "64501", "");
    rig.announce(3, OTHER, "64502 1", "");
    rig.configure(&neighbors);
    assert_eq!(rig.far(4).heard.len(), 1);

    neighbors[1].2 = "import = 'all'; local_preference = 200";
    neighbors[2].2 = "import = 'all'; export = 'all'; prepend = 1";
    neighbors[3].2 = "password = 'new'";
    neighbors[4].2 = "shutdown = 'maintenance'";
    neighbors[5] = (8, 8, TRANSIT);
    rig.configure(&neighbors);
    assert_eq!(
        [2, 3, 4, 5, 6, 7].map(|n| rig.reason_at(n)),
        [None, None, None, Some((6, 6)), Some((6, 2)), Some((6, 3))]
    );
    assert_eq!(rig.path_at(4, OTHER).unwrap(), "64496 64496 64502 1");
    assert_eq!(rig.router.accept(address(6), address(1), rig.now), None);
    rig.establish(8, modern());
    assert_eq!(rig.path_at(8, OTHER).unwrap(), "64496 64502 1");
}

#[test]
fn a_monitored_neighbor_costs_only_its_watched_routes_and_is_asked_for_new_ones() {
    let mut rig = Rig::new(&[(2, 64501, ""), (3, 64502, TRANSIT), (4, 64503, "import = 'none'")]);
    for (n, asn) in [(2, "64501"), (3, "64502"), (4, "64503")] {
        rig.announce_all(n, &[prefix(WATCHED), prefix(OTHER)], asn, "");
    }
    let received =
        |rig: &Rig| Vec::from_iter(rig.router.status().neighbors.iter().map(|n| n.routes.received));
    assert_eq!(received(&rig), [1, 2, 0]);
    assert_eq!(rig.sightings(), ["203.0.113.0/24 64501", "203.0.113.0/24 64502"]);

    rig.watch([prefix(OTHER)].into_iter().collect());
    rig.settle();
    assert_eq!(rig.sightings(), ["198.51.100.0/24 64502"]);
    assert_eq!([2, 3, 4].map(|n| rig.far(n).refreshes), [1, 0, 0]);
    assert_eq!(received(&rig), [0, 2, 0]);
}

#[test]
fn our_own_route_from_a_reflector_is_not_shown_to_detection_even_after_a_reload() {
    let mut rig = Rig::new(&[(2, US, "")]);
    rig.announce(2, WATCHED, "64500", "40 05 04 00000064  80 09 04 c0000201");
    assert_eq!(rig.sightings(), ["203.0.113.0/24 withdrawn"]);
    rig.watch([WATCHED, OTHER].map(prefix).into_iter().collect());
    rig.settle();
    assert_eq!(rig.sightings(), [""; 0]);
}

#[test]
fn other_routes_give_each_path_once() {
    let mut rig = Rig::new(&[(2, 64501, "")]);
    let mut watchlist = Watchlist::default();
    watchlist.wants_paths = true;
    rig.watch(watchlist);
    for (to, as_path) in [(WATCHED, "64501 1"), (OTHER, "64501 1"), (OTHER, "64501 2")] {
        rig.announce(2, to, as_path, "");
    }
    assert_eq!(rig.sightings(), [r#"Path("64501 1")"#, r#"Path("64501 2")"#]);
}

#[test]
fn a_backup_route_is_sent_even_before_the_fallen_one_is_swept_up() {
    let mut rig = Rig::new(&[(2, 64501, TRANSIT), (3, 64502, TRANSIT), (4, 64503, TRANSIT)]);
    rig.announce(3, OTHER, "64502 1 2", "");
    rig.far(4).is_stalled = true;
    rig.announce(2, OTHER, "64501 2", "");
    rig.router.lost(rig.far[&2].connection.unwrap(), "closed", rig.now);
    while rig.pull(4) {}
    assert_eq!(rig.path_at(4, OTHER).as_deref(), Some("64496 64502 1 2"));
}

#[test]
fn watched_origins_neither_widen_what_is_kept_nor_hide_a_new_prefix() {
    let mut rig = Rig::new(&[(2, 64501, "")]);
    let watch = |rig: &mut Rig, prefixes: &[&str]| {
        let mut watchlist = Watchlist::from_iter(prefixes.iter().map(|text| prefix(text)));
        watchlist.origins = vec![Asn(1)];
        rig.watch(watchlist);
        rig.settle();
    };
    watch(&mut rig, &[WATCHED]);
    rig.announce(2, OTHER, "64501 666", "");
    assert_eq!((rig.sightings().len(), rig.router.rib.destinations.len()), (0, 0));
    watch(&mut rig, &[WATCHED, OTHER]);
    assert_eq!(rig.far(2).refreshes, 1);
}

#[test]
fn a_flapping_peer_does_not_keep_routes_being_repeated_to_detection() {
    let mut rig = Rig::new(&[(2, 64501, "import = 'all'")]);
    rig.announce_all(2, &many(0..10_000), "64501", "");
    rig.announce(2, OTHER, "64501", "");
    rig.watch([prefix(OTHER)].into_iter().collect());
    for _ in 0..10 {
        rig.router.sweep.prune(&rig.router.rib);
        rig.router.sweep(rig.now);
    }
    assert_eq!(rig.sightings(), ["198.51.100.0/24 64501"]);
}

#[test]
fn unlisted_prefixes_are_heard_but_cause_no_refresh_and_no_sweep() {
    let mut rig = Rig::new(&[(2, 64501, ""), (3, 64502, TRANSIT)]);
    rig.announce(3, WATCHED, "64502", "");
    rig.sightings();
    for unlisted in [many(0..3), many(2..5), Vec::new(), vec![prefix(OTHER)]] {
        rig.watch(rig.router.watchlist.with_unlisted(unlisted));
        assert!(!rig.router.sweep(rig.now));
    }
    rig.announce(2, OTHER, "64501", "");
    assert_eq!(rig.router.status().neighbors[0].routes.received, 0);
    rig.withdraw(2, &[prefix(OTHER)]);
    assert_eq!(rig.sightings(), ["198.51.100.0/24 64501", "198.51.100.0/24 withdrawn"]);

    // Nor does a reload that changes nothing.
    rig.watch([prefix(WATCHED)].into_iter().collect());
    assert!(!rig.router.sweep(rig.now));
    rig.settle();
    assert_eq!([2, 3].map(|n| rig.far(n).refreshes), [0, 0]);
}

#[test]
fn an_rpki_change_is_applied_in_slices_and_asks_no_neighbor_again() {
    let mut rig = Rig::new(&[(2, 64501, "import = 'all'; reject_invalid = true"), (3, 64502, "")]);
    rig.announce_all(2, &many(0..10_000), "64501", "");
    let accepted = |rig: &Rig| rig.router.status().neighbors[0].routes.accepted;

    rig.router.set_validator(Some(Arc::new(|_, _| true)));
    assert_eq!(accepted(&rig), 10_000);
    rig.router.sweep(rig.now);
    assert!((1..10_000).contains(&accepted(&rig)));
    rig.settle();
    assert_eq!(accepted(&rig), 0);

    rig.router.set_validator(Some(Arc::new(|_, _| false)));
    rig.settle();
    assert_eq!(accepted(&rig), 10_000);
    assert_eq!([2, 3].map(|n| rig.far(n).refreshes), [0, 0]);
}
