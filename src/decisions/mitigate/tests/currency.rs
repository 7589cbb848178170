//! Plans, approvals and evidence stay current.

use super::*;

#[test]
fn an_approval_outlasts_a_change_of_origin_and_one_stop_ends_it() {
    let mut rig = Rig::new(&[&manual(), TRANSIT]);
    rig.hijacked(WHOLE, 666);
    rig.approves(WHOLE);
    for origin in [667, 668] {
        rig.wait(400);
        assert_eq!(rig.announced(), HALVES);
        rig.hijacked(WHOLE, origin);
    }
    rig.hijacked(SLASH_24, 668);
    rig.assert_state(SLASH_24, State::Proposed, "need approval");
    let id = rig.plan_id(WHOLE);
    rig.execute(|mitigator, context| mitigator.stop(context, &id, "kim"));
    rig.wait(1);
    assert_eq!(rig.announced(), NOTHING);
}

#[test]
fn a_refused_plan_is_judged_again_when_the_client_withdraws_its_halves() {
    let mut rig = Rig::new(&[&ACME.replace("/22", "/22^+"), INJECTION]);
    rig.hears(2, WHOLE, "64500");
    HALVES.iter().for_each(|half| rig.hears(9, half, "9 64500"));
    rig.hijacked(WHOLE, 666);
    rig.assert_state(WHOLE, State::Refused, "the client announces");
    HALVES.iter().for_each(|half| rig.drops(9, half));
    rig.wait(1);
    assert_eq!(rig.announced(), HALVES);
}

#[test]
fn a_steady_hijack_stays_good_evidence() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    rig.hears(7, WHOLE, "7 666");
    rig.wait(86_400);
    rig.hears(8, WHOLE, "8 666");
    rig.wait(86_400);
    assert_eq!(
        (rig.announced(), rig.plan(WHOLE).life.probes),
        (HALVES.map(String::from).into(), 0)
    );
}

fn after_a_gap(feeds: &str) -> Rig {
    let mut rig = Rig::new(&[ACME, TRANSIT, feeds]);
    rig.hijacked(WHOLE, 666);
    rig.wait(10);
    rig.data_plane.unbroken_since = rig.now;
    rig.steps();
    rig.wait(1);
    rig.wait(1800);
    rig
}

#[test]
fn a_hijack_that_may_have_ended_in_a_gap_is_probed() {
    let mut rig = after_a_gap("");
    assert_eq!(
        (rig.announced().len(), rig.steps()),
        (0, vec!["unconfirmed".into(), "probing".into()])
    );
    rig.wait(300);
    assert_eq!((rig.engine.incidents().count(), rig.mitigator.plans().count()), (0, 0));

    let mut rig = after_a_gap("");
    rig.hears(7, WHOLE, "7 3 666");
    rig.wait(86_400);
    assert_eq!(rig.announced(), HALVES);
}

#[test]
fn an_archive_fills_the_gap_so_silence_means_that_the_hijack_goes_on() {
    let rig = after_a_gap("[[feed]]\ntype = 'archive'\ncollectors = ['rrc00']");
    assert_eq!((rig.announced().len(), rig.plan(WHOLE).life.probes), (2, 0));
}

#[test]
fn a_gap_in_one_feed_says_nothing_of_the_collectors_of_another() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    rig.data_plane.collectors.insert("rrc00".into(), rig.now);
    rig.hears(7, WHOLE, "7 666");
    rig.wait(86_400);
    (rig.data_plane.has_lost_a_feed, rig.data_plane.unbroken_since) = (true, rig.now);
    rig.hears(8, WHOLE, "8 666");
    assert_eq!(rig.announced(), HALVES);
}

#[test]
fn a_canary_that_falls_silent_in_a_probe_shows_that_the_hijack_goes_on() {
    let canary = IpAddr::from([10, 0, 0, 1]);
    let mut rig = Rig::new(&[ACME, INJECTION]);
    rig.data_plane.canaries.insert(canary, true);
    rig.hears(2, WHOLE, "64500");
    rig.hijacked(WHOLE, 666);
    rig.wait(10);
    rig.data_plane.unbroken_since = rig.now;
    rig.wait(1);
    rig.wait(1800);
    assert_eq!(rig.announced(), NOTHING);
    rig.data_plane.canaries.insert(canary, false);
    rig.wait(3);
    assert_eq!(rig.announced(), HALVES);
}

#[test]
fn an_approved_plan_gets_back_a_half_that_it_had_to_give_up_but_not_as_fast_as_that_flaps() {
    let mut rig = Rig::new(&[&manual().replace("/22", "/22^+"), TRANSIT]);
    rig.hijacked(WHOLE, 666);
    rig.approves(WHOLE);
    for is_damped in [false, true] {
        rig.hears(6, HALVES[0], "64500");
        rig.wait(1);
        assert_eq!(rig.announced(), [HALVES[1]]);
        rig.drops(6, HALVES[0]);
        rig.wait(1);
        assert_eq!(rig.announced().len(), if is_damped { 1 } else { 2 });
    }
    rig.wait(5);
    assert_eq!(rig.announced(), HALVES);
}

#[test]
fn what_we_attract_is_not_handed_to_a_longer_attack_that_waits_for_approval() {
    let mut rig = Rig::new(&[&manual(), TRANSIT]);
    rig.hijacked(WHOLE, 666);
    rig.hears(2, SLASH_24, "64502 667");
    assert!(rig.desired.filters().is_empty());
    rig.approves(WHOLE);
    let filters = rig.desired.filters().iter().map(|it| (it.prefix, it.offender));
    assert_eq!(Vec::from_iter(filters), [(prefix(SLASH_24), Some(Asn(667)))]);
}

const RIPESTAT: &str = "[[feed]]\ntype = 'ripestat'";

#[test]
fn ripestat_without_a_stream_keeps_no_evidence_current() {
    for (stream, announced) in [("", 0), ("[[feed]]\ntype = 'ris-live'", 2)] {
        let mut rig = Rig::new(&[ACME, TRANSIT, RIPESTAT, stream]);
        rig.hears(7, WHOLE, "7 666");
        rig.wait(901);
        rig.hears(8, WHOLE, "8 666");
        assert_eq!(rig.announced().len(), announced, "{stream}");
    }
}

#[test]
fn ripestat_without_a_stream_would_show_a_probe_nothing() {
    let rig = after_a_gap(RIPESTAT);
    assert_eq!((rig.announced().len(), rig.plan(WHOLE).life.probes), (2, 0));
}
