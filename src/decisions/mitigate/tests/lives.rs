//! A plan from its start to its end.

use super::*;

fn attacked(parts: &[&str], target: &str) -> Rig {
    let mut rig = Rig::new(parts);
    rig.hears(2, target, "64502 666");
    rig
}

#[test]
fn it_is_undone_in_reverse_after_the_hold_down() {
    let mut rig = attacked(&[ACME, TRANSIT], WHOLE);
    assert_eq!(rig.announced(), HALVES);
    rig.drops(2, WHOLE);
    rig.wait(299);
    assert_eq!(rig.announced(), HALVES);
    rig.wait(1);
    assert_eq!((rig.announced().len(), rig.routed().len()), (0, 3));
    rig.wait(59);
    assert_eq!(rig.routed().len(), 3);
    rig.wait(1);
    assert_eq!(rig.routed(), NOTHING);
    assert_eq!(rig.steps(), ["installing", "active", "draining", "ended"]);
}

#[test]
fn a_redirect_announces_nothing_and_so_has_nothing_to_drain() {
    let mut rig = attacked(&[&ACME.replace("\"announce\"", "'redirect'"), TRANSIT], SLASH_24);
    assert_eq!((rig.announced().len(), rig.routed()), (0, vec![SLASH_24.to_owned()]));
    rig.drops(2, SLASH_24);
    rig.wait(300);
    assert_eq!(rig.routed(), NOTHING);
}

#[test]
fn nothing_is_announced_while_the_kernel_or_the_journal_refuses() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    (rig.data_plane.journal_failure, rig.kernel_fails) = (Some("disk full".into()), true);
    rig.hears(2, WHOLE, "64502 666");
    rig.assert_state(WHOLE, State::Failed, "disk full");
    assert!(rig.desired.kernel_routes().is_empty());
    rig.data_plane.journal_failure = None;
    rig.settle();
    rig.assert_state(WHOLE, State::Failed, "no memory");
    assert_eq!(rig.announced(), NOTHING);
    rig.kernel_fails = false;
    rig.settle();
    assert_eq!(rig.announced(), HALVES);

    rig.data_plane.journal_failure = Some("disk full".into());
    rig.mitigator.set_halt(Some(Halt { by: "kim".into(), at: rig.now }));
    rig.settle();
    assert_eq!(rig.announced(), NOTHING, "undoing waits for no journal");
}

#[test]
fn it_withdraws_while_the_client_cannot_be_reached() {
    let mut rig = attacked(&[ACME, TRANSIT], WHOLE);
    rig.data_plane.interfaces = interfaces(false);
    rig.settle();
    rig.assert_state(WHOLE, State::Waiting, "eth0, which is down");
    assert_eq!(rig.announced(), NOTHING);
    rig.data_plane.interfaces = interfaces(true);
    rig.data_plane.established.remove(&address(6));
    rig.wait(60);
    rig.assert_state(WHOLE, State::Waiting, "session with the next hop");
    assert_eq!(rig.routed(), NOTHING);
    rig.data_plane.established.insert(address(6));
    rig.settle();
    assert_eq!(rig.announced(), HALVES);
}

#[test]
fn injection_needs_a_router_that_shows_the_clients_route() {
    let mut rig = attacked(&[ACME, INJECTION], SLASH_24);
    rig.assert_state(SLASH_24, State::Waiting, "no iBGP session shows");
    rig.hears(2, WHOLE, "64500");
    assert_eq!((rig.announced(), rig.routed().len()), (vec![SLASH_24.to_owned()], 0));
    rig.drops(2, WHOLE);
    assert_eq!(rig.announced(), NOTHING);
}

#[test]
fn an_injected_route_that_displaces_the_clients_own_stays() {
    let mut rig = Rig::new(&[&ACME.replace(WHOLE, SLASH_24), INJECTION]);
    rig.hears(2, SLASH_24, "64500");
    rig.hears(7, SLASH_24, "7 666");
    rig.hears(8, SLASH_24, "8 666");
    rig.drops(2, SLASH_24);
    rig.wait(10);
    assert_eq!(rig.announced(), [SLASH_24]);
    rig.data_plane.established.clear();
    rig.settle();
    assert_eq!(rig.announced(), NOTHING);
}

#[test]
fn a_masked_attack_is_probed_ever_more_rarely() {
    let mut rig = attacked(&[ACME, TRANSIT], SLASH_24);
    for interval in [1800, 3600] {
        rig.drops(2, SLASH_24);
        rig.wait(interval - 1);
        assert_eq!(rig.announced(), [SLASH_24]);
        rig.wait(1);
        assert_eq!((rig.announced().len(), rig.routed().len()), (0, 1));
        rig.hears(2, SLASH_24, "64502 666");
        assert_eq!(rig.announced(), [SLASH_24]);
    }
    rig.drops(2, SLASH_24);
    rig.steps();
    rig.wait(7200);
    rig.wait(300);
    assert_eq!(rig.steps(), ["probing", "ended"]);
    assert_eq!((rig.routed().len(), rig.engine.incidents().count()), (0, 0));
}

#[test]
fn a_probe_needs_healthy_vantage_points_and_can_be_turned_off() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    for hops in ["666", "64496"] {
        rig.hears(7, SLASH_24, &format!("7 {hops}"));
        rig.hears(8, SLASH_24, &format!("8 {hops}"));
    }
    rig.data_plane.has_lost_a_feed = true;
    rig.wait(9000);
    assert_eq!(rig.announced(), [SLASH_24]);
    rig.data_plane.has_lost_a_feed = false;
    rig.settle();
    assert_eq!(rig.announced(), NOTHING);
    rig.observe(7, Change::PeerDown);
    rig.settle();
    rig.assert_state(SLASH_24, State::Active, "lost sight");

    rig.hears(7, SLASH_24, "7 64496");
    rig.reload(&[ACME, "probe_after = 'never'", TRANSIT]);
    rig.wait(1_000_000);
    assert_eq!(rig.announced(), [SLASH_24]);
}

#[test]
fn a_peer_that_is_back_allows_a_probe_though_it_sends_no_route() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    rig.hears(7, SLASH_24, "7 666");
    rig.hears(8, SLASH_24, "8 666");
    rig.hears(8, SLASH_24, "8 64496");
    rig.observe(7, Change::PeerDown);
    rig.settle();
    rig.wait(9000);
    assert_eq!(rig.announced(), [SLASH_24]);
    rig.observe(7, Change::PeerUp);
    rig.settle();
    rig.assert_state(SLASH_24, State::Probing, "");
}

#[test]
fn it_follows_the_attacker_to_a_longer_prefix_and_shared_routes_stay() {
    let mut rig = attacked(&[ACME, TRANSIT], "10.0.0.0/23");
    rig.hears(2, SLASH_24, "64502 666");
    rig.drops(2, SLASH_24);
    rig.wait(5000);
    rig.assert_state(SLASH_24, State::Active, "");
    assert_eq!(rig.plan(SLASH_24).life.probes, 0, "a probe would show nothing");
    rig.drops(2, "10.0.0.0/23");
    rig.hears(2, SLASH_24, "64502 666");
    rig.wait(300);
    rig.wait(60);
    assert_eq!((rig.announced(), rig.routed()), (vec![SLASH_24.into()], vec![SLASH_24.into()]));
}

#[test]
fn a_running_plan_follows_the_client_and_the_rpki() {
    let mut rig = attacked(&[&ACME.replace("/22", "/22^+"), TRANSIT], WHOLE);
    rig.hears(7, HALVES[0], "7 64500");
    rig.wait(1);
    assert_eq!(rig.announced(), HALVES, "that might be another defender's");
    rig.hears(6, HALVES[0], "64500");
    rig.wait(1);
    assert_eq!((rig.announced(), rig.routed().len()), (vec![HALVES[1].to_owned()], 3));
    rig.rpki = Some(roas(&[(WHOLE, 22, 64500)]));
    rig.wait(1);
    assert_eq!(rig.announced(), NOTHING);
    rig.wait(60);
    assert_eq!(rig.routed(), [WHOLE]);
}

#[test]
fn a_restart_resumes_a_masked_plan() {
    let mut rig = attacked(&[ACME, TRANSIT], SLASH_24);
    rig.drops(2, SLASH_24);
    let id = rig.plan_id(SLASH_24);
    rig.restart();
    assert_eq!(
        rig.mitigator.desired().kernel_routes(),
        &rig.kernel,
        "the kernel's routes are kept"
    );
    let established = std::mem::take(&mut rig.data_plane.established);
    rig.hears(7, SLASH_24, "7 64496");
    rig.wait(400);
    rig.data_plane.established = established;
    rig.settle();
    rig.wait(1000);
    assert_eq!((rig.announced(), rig.plan_id(SLASH_24)), (vec![SLASH_24.to_owned()], id));
    assert_eq!(rig.engine.incidents().count(), 1);
}

#[test]
fn the_effect_is_the_share_of_longest_matches_that_lead_to_the_client() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    rig.hears(9, WHOLE, "9 64500");
    for peer in [2, 7, 8] {
        rig.hears(peer, WHOLE, "3 666");
    }
    let effect = |rig: &mut Rig| {
        rig.wait(1);
        let effect = rig.plan(WHOLE).effect.unwrap();
        (effect.reaching_client, effect.vantage_points, effect.helps)
    };
    assert_eq!(effect(&mut rig), (1, 3, Some(false)), "our neighbour cannot show what it took");
    rig.steps();
    rig.wait(180);
    rig.wait(180);
    assert_eq!(rig.steps(), ["ineffective"]);
    rig.hears(7, HALVES[0], "7 64496");
    assert_eq!(effect(&mut rig), (1, 3, Some(false)));
    rig.hears(7, HALVES[1], "7 64496");
    assert_eq!(effect(&mut rig), (2, 3, Some(true)));
    rig.hears(8, WHOLE, "8 64496 64502 666");
    assert_eq!(effect(&mut rig), (3, 3, Some(true)), "what is drawn through us is redirected");
    rig.hears(7, SLASH_24, "7 666");
    assert_eq!(effect(&mut rig), (2, 3, Some(true)));
}

#[test]
fn a_long_plan_raises_reminders() {
    let mut rig = attacked(&[ACME, TRANSIT], WHOLE);
    rig.steps();
    for _ in 0..13 {
        rig.wait(3600);
    }
    assert_eq!(rig.steps(), ["reminder", "reminder"]);
}
