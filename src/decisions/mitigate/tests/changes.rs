//! What a plan may do when the context changes under it.

use super::*;
use crate::config::Mode;
use crate::route::{Community, Family, Nlri};

const RPKI: &str = "[rpki]\nsources = ['vrps.json']";
const TENANT: &str = "[[client]]\nname = 'tenant'\norigins = [64510]\nprefixes = ['10.0.1.0/24', '10.8.0.0/16']\n\
                      next_hops = ['192.0.2.10']\nmitigation = 'announce'";

fn attacked(parts: &[&str]) -> Rig {
    let mut rig = Rig::new(parts);
    rig.hears(2, WHOLE, "64502 666");
    rig
}

fn start(rig: &mut Rig, target: &str) -> Result<PlanId, Denial> {
    let target = (prefix(target), Some(Mode::Announce));
    let outcome = rig.command(|mitigator, context| mitigator.start(context, target, &[], "kim"));
    rig.settle();
    outcome
}

#[test]
fn nothing_is_announced_by_a_host_that_does_not_forward_or_to_a_client_that_is_shut_down() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    rig.data_plane.not_forwarded = vec![Family::Ipv4];
    rig.hears(2, WHOLE, "64502 666");
    rig.assert_state(WHOLE, State::Waiting, "net.ipv4.ip_forward=1");
    rig.data_plane.not_forwarded.clear();
    rig.data_plane.established.remove(&address(6));
    rig.reload(&[ACME, TRANSIT, "shutdown = 'maintenance'"]);
    rig.settle();
    rig.assert_state(WHOLE, State::Waiting, "session with the next hop");
}

#[test]
fn without_its_rpki_source_a_plan_neither_grows_nor_changes_its_origin() {
    for (max_length, paths) in [(22, vec![]), (24, vec![2, 2])] {
        let mut rig = attacked(&[ACME, TRANSIT, RPKI]);
        rig.assert_state(WHOLE, State::Proposed, "No RPKI source has answered");
        rig.rpki = Some(roas(&[(WHOLE, max_length, 64500)]));
        rig.mitigator.review_all();
        rig.settle();
        rig.rpki = None;
        rig.restart();
        rig.wait(100);
        rig.assert_state(WHOLE, State::Active, "");
        let announced = rig.desired.announcements().values();
        assert_eq!(Vec::from_iter(announced.map(|ours| ours.path.len())), paths);
    }
}

#[test]
fn what_a_person_approved_does_not_grow() {
    let manual = ACME.replace("\"auto\"", "'manual'");
    let mut rig = attacked(&[&manual.replace("\"announce\"", "'redirect'"), TRANSIT]);
    let id = rig.plan_id(WHOLE);
    rig.execute(|mitigator, context| mitigator.approve(context, &id, &[], "kim"));
    rig.reload(&[&manual, TRANSIT]);
    rig.wait(1);
    assert_eq!((rig.announced().len(), rig.routed()), (0, vec![WHOLE.to_owned()]));
    rig.reload(&[&manual.replace("192.0.2.6", "192.0.2.66"), TRANSIT]);
    rig.wait(1);
    rig.assert_state(WHOLE, State::Proposed, "need approval");
    assert_eq!(rig.desired, DesiredState::default());
}

#[test]
fn neither_a_refused_nor_a_stopped_plan_is_approved_unseen() {
    let moved = ACME.replace("192.0.2.6", "192.0.2.66");
    let cap = "[mitigation]\nmax_routes = 1";
    let mut rig = attacked(&[ACME, TRANSIT, cap]);
    let refused = rig.plan_id(WHOLE);
    rig.reload(&[&moved, TRANSIT, cap]);
    rig.settle();
    assert_ne!(rig.plan_id(WHOLE), refused);

    let mut rig = attacked(&[ACME, TRANSIT]);
    let id = rig.plan_id(WHOLE);
    rig.execute(|mitigator, context| mitigator.stop(context, &id, "kim"));
    rig.reload(&[&moved, TRANSIT]);
    rig.wait(60);
    assert!(rig.command(|mitigator, context| mitigator.approve(context, &id, &[], "kim")).is_err());
    rig.wait(1);
    assert_eq!((&rig.desired, rig.plan(WHOLE).state), (&DesiredState::default(), State::Stopped));
}

#[test]
fn injection_withdraws_when_the_clients_direct_route_goes() {
    for detour in ["64501 64777 64500", ""] {
        let mut rig = Rig::new(&[ACME, INJECTION]);
        rig.hears(2, WHOLE, "64500");
        rig.hears(2, SLASH_24, "64502 666");
        assert_eq!(rig.announced(), [SLASH_24]);
        rig.hears(2, WHOLE, detour);
        assert_eq!(rig.announced(), NOTHING, "{detour}");
    }
    // With ADD-PATH the router shows it beside ours, and so does one that goes on preferring it.
    for (path_id, seconds) in [(1, 0), (0, 41)] {
        let mut rig = Rig::new(&[&ACME.replace(WHOLE, SLASH_24), INJECTION]);
        let nlri = Nlri { prefix: prefix(SLASH_24), path_id };
        rig.observe(2, Change::Announce(nlri, Arc::new(path("64500").into())));
        rig.hears(7, SLASH_24, "7 666");
        rig.hears(8, SLASH_24, "8 666");
        rig.wait(1);
        rig.wait(seconds);
        assert_eq!(rig.announced(), [SLASH_24]);
        rig.observe(2, Change::Withdraw(nlri));
        rig.settle();
        assert_eq!(rig.announced(), NOTHING, "{path_id}");
    }
}

#[test]
fn we_give_way_to_a_more_specific_that_the_client_sends_through_a_scrubber() {
    let mut rig = attacked(&[&ACME.replace("/22", "/22^+"), TRANSIT]);
    rig.hears(2, HALVES[0], "64502 64777 64500");
    rig.wait(1);
    assert_eq!(rig.announced(), [HALVES[1]]);
}

#[test]
fn delegated_space_needs_approval_and_never_keeps_the_delegate_as_origin() {
    let rule = format!("[[client.rule]]\norigins = [64999]\nprefixes = ['{SLASH_24}']");
    let mut rig = Rig::new(&[ACME, &rule, TRANSIT]);
    rig.rpki = Some(roas(&[(SLASH_24, 24, 64999)]));
    rig.hears(2, SLASH_24, "64502 666");
    rig.assert_state(SLASH_24, State::Proposed, "delegates");
    assert!(rig.plan(SLASH_24).measures.announcements.is_empty());
}

#[test]
fn a_flapping_link_is_damped() {
    let mut rig = attacked(&[ACME, TRANSIT]);
    for wait in [0, 5, 10] {
        for is_up in [false, true] {
            rig.data_plane.interfaces = interfaces(is_up);
            rig.settle();
        }
        assert_eq!(rig.announced().is_empty(), wait > 0);
        rig.wait(wait);
        assert_eq!(rig.announced(), HALVES);
    }
}

#[test]
fn a_blackhole_tag_counts_only_from_an_authorised_announcer_and_while_it_is_carried() {
    // A stranger that feeds a collector can leave its own AS out of the path.
    let tags =
        [(6, "666", false), (6, "666 64502", false), (7, "64502", false), (6, "64502", true)];
    for (peer, hops, is_heeded) in tags {
        let mut rig = Rig::new(&[ACME, "neighbors = [64502]", TRANSIT]);
        let origin = hops.rsplit(' ').next().unwrap();
        rig.hears(2, WHOLE, &format!("64502 {origin}"));
        let tagged = Route { communities: [Community::BLACKHOLE].into(), ..path(hops).into() };
        rig.observe(peer, Change::Announce(prefix(WHOLE).into(), Arc::new(tagged)));
        rig.settle();
        assert_eq!(rig.announced().is_empty(), is_heeded, "{peer}: {hops}");
        rig.drops(peer, WHOLE);
        assert_eq!(rig.announced(), HALVES);
    }
}

#[test]
fn auto_resumes_after_a_short_absence_but_not_on_old_evidence() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    rig.hears(7, WHOLE, "7 666");
    rig.hears(8, WHOLE, "8 666");
    rig.wait(7200);
    rig.restart();
    rig.wait(5);
    assert_eq!(rig.announced(), HALVES);
    rig.restart();
    rig.wait(7 * 86_400);
    assert_eq!((rig.announced().len(), rig.plan(WHOLE).destination()), (0, State::Proposed));
}

#[test]
fn plans_that_a_tenant_starts_hold_up_no_incident_and_end_with_its_mode() {
    let caps = "[mitigation]\nmax_routes = 8\nmax_announcements_per_minute = 4";
    let mut rig = Rig::new(&[ACME, TENANT, TRANSIT, caps]);
    for target in [SLASH_24, "10.8.0.0/24", "10.8.1.0/24", "10.8.2.0/24"] {
        start(&mut rig, target).unwrap();
    }
    assert!(start(&mut rig, "10.8.3.0/24").unwrap_err().to_string().contains("kept for incidents"));
    assert_eq!(rig.announced().len(), 2);
    rig.hears(2, WHOLE, "64502 666");
    rig.assert_state(WHOLE, State::Active, "");

    rig.reload(&[ACME, &TENANT.replace("'announce'", "'alert'"), TRANSIT, caps]);
    rig.settle();
    assert_eq!(rig.announced(), HALVES);
}

#[test]
fn one_stranger_that_feeds_a_collector_cannot_pass_for_the_clients_blackhole() {
    let mut rig = Rig::new(&[ACME, "neighbors = [64502]", TRANSIT]);
    for (peer, is_heeded) in [(7, false), (8, true)] {
        let hops = format!("{peer} 64502 64500");
        let tagged = Route { communities: [Community::BLACKHOLE].into(), ..path(&hops).into() };
        rig.observe(peer, Change::Announce(prefix(SLASH_24).into(), Arc::new(tagged)));
        rig.settle();
        let doubt = rig.plan(SLASH_24).view().detail;
        assert_eq!(doubt.contains("BLACKHOLE"), is_heeded, "{doubt}");
    }
}
