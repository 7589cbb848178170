//! What keeps a plan from acting: approval, evidence, rivals, caps and switches.

use super::*;
use crate::route::Nlri;

#[test]
fn a_manual_plan_waits_and_can_be_rejected_approved_and_stopped() {
    let mut rig = Rig::new(&[&manual(), TRANSIT]);
    rig.hears(2, WHOLE, "64502 666");
    let id = rig.plan_id(WHOLE);
    rig.execute(|mitigator, context| mitigator.reject(context, &id, "kim"));
    rig.hears(7, WHOLE, "7 666");
    assert_eq!(rig.desired, DesiredState::default());
    rig.execute(|mitigator, context| mitigator.approve(context, &id, &[], "kim"));
    assert_eq!(rig.announced(), HALVES);
    let again = rig.command(|mitigator, context| mitigator.approve(context, &id, &[], "kim"));
    assert!(again.unwrap_err().to_string().contains("is active"));
    rig.execute(|mitigator, context| mitigator.stop(context, &id, "kim"));
    rig.wait(60);
    assert_eq!(rig.desired, DesiredState::default());
    let steps = ["proposed", "rejected", "approved", "installing", "active", "draining", "stopped"];
    assert_eq!(rig.steps(), steps);
}

#[test]
fn a_stopped_automatic_plan_stays_stopped_through_a_restart() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    rig.hears(2, WHOLE, "64502 666");
    let id = rig.plan_id(WHOLE);
    rig.execute(|mitigator, context| mitigator.stop(context, &id, "kim"));
    rig.restart();
    rig.hears(2, WHOLE, "64502 666");
    rig.wait(60);
    assert_eq!((&rig.desired, rig.plan(WHOLE).state), (&DesiredState::default(), State::Stopped));
}

#[test]
fn an_approval_holds_only_for_the_plan_that_was_shown() {
    let mut rig = Rig::new(&[&manual(), TRANSIT]);
    rig.hears(2, WHOLE, "64502 666");
    let shown = rig.plan_id(WHOLE);
    rig.rpki = Some(roas(&[(WHOLE, 24, 64500)]));
    let outcome = rig.command(|mitigator, context| mitigator.approve(context, &shown, &[], "kim"));
    assert!(outcome.unwrap_err().to_string().contains("have changed"));
    rig.settle();
    assert_ne!(rig.plan_id(WHOLE), shown);
    assert_eq!(rig.desired, DesiredState::default());
}

#[test]
fn auto_needs_two_peer_ases_whose_word_is_newer_than_the_last_gap() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    rig.hears(7, WHOLE, "7 666");
    let hijack = Change::Announce(prefix(WHOLE).into(), Arc::new(path("7 666").into()));
    for (collector, peer_asn, source) in
        [("rrc01", 7, Source::Collector), ("rrc02", 9, Source::Table)]
    {
        let vantage = VantagePoint { collector: collector.into(), peer: address(7) };
        let (time, peer_asn, change) = (rig.now, Asn(peer_asn), hijack.clone());
        rig.engine.observe(&Sighting { time, vantage, peer_asn, source, change });
    }
    rig.wait(901);
    rig.data_plane.unbroken_since = rig.now;
    rig.hears(8, WHOLE, "8 666");
    rig.assert_state(WHOLE, State::Proposed, "too weak");
    rig.hears(7, WHOLE, "7 3 666");
    assert_eq!(rig.announced(), HALVES);
}

#[test]
fn inference_needs_a_person() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    rig.hears(2, SLASH_24, "64502 64500");
    rig.assert_state(SLASH_24, State::Proposed, "inference");
    rig.reload(&[ACME, "mitigate_inferred = true", TRANSIT]);
    rig.settle();
    rig.assert_state(SLASH_24, State::Active, "");
}

#[test]
fn overlapping_plans_must_agree_or_one_replace_the_other() {
    let tenant = format!(
        "[[client]]\nname = 'tenant'\norigins = [64510]\nprefixes = ['{SLASH_24}']\n\
         next_hops = ['192.0.2.10']\nmitigation = 'announce'\napproval = 'auto'"
    );
    let mut rig = Rig::new(&[ACME, &tenant, TRANSIT]);
    rig.hears(2, WHOLE, "64502 666");
    rig.hears(2, SLASH_24, "64502 666");
    let (older, newer) = (rig.plan_id(WHOLE), rig.plan_id(SLASH_24));
    rig.assert_state(SLASH_24, State::Refused, "another next hop");
    assert!(
        rig.command(|mitigator, context| mitigator.approve(context, &newer, &[], "kim")).is_err()
    );
    rig.execute(|mitigator, context| mitigator.approve(context, &newer, &[older], "kim"));
    rig.wait(60);
    assert_eq!(rig.kernel, BTreeMap::from([(prefix(SLASH_24), address(10))]));
    rig.assert_state(WHOLE, State::Stopped, "replaced");
}

#[test]
fn caps_hold_plans_back_until_there_is_room() {
    let caps = "[mitigation]\nmax_routes = 2\nmax_announcements_per_minute = 1";
    let mut rig = Rig::new(&[ACME, TRANSIT, caps]);
    let targets = ["10.0.0.0/24", "10.0.1.0/24", "10.0.2.0/24"];
    for target in targets {
        rig.hears(2, target, "64502 666");
    }
    rig.assert_state(targets[1], State::Installing, "max_announcements_per_minute");
    rig.assert_state(targets[2], State::Refused, "`max_routes`, which is 2");
    rig.wait(60);
    assert_eq!(rig.announced(), targets[..2]);
    let first = rig.plan_id(targets[0]);
    rig.execute(|mitigator, context| mitigator.stop(context, &first, "kim"));
    rig.wait(60);
    assert_eq!(rig.announced(), targets[1..]);
}

#[test]
fn a_dry_run_reports_and_touches_nothing() {
    let mut rig = Rig::new(&[&manual(), TRANSIT, "[mitigation]\ndry_run = true"]);
    rig.hears(2, WHOLE, "64502 666");
    let id = rig.plan_id(WHOLE);
    rig.execute(|mitigator, context| mitigator.approve(context, &id, &[], "kim"));
    rig.assert_state(WHOLE, State::DryRun, "we would announce 10.0.0.0/23");
    rig.execute(|mitigator, context| {
        mitigator.start(context, (prefix(SLASH_24), None), &[], "kim").map(drop)
    });
    assert_eq!(rig.desired, DesiredState::default());
    rig.reload(&[&manual(), TRANSIT]);
    rig.settle();
    assert_eq!((&rig.desired, rig.plan(WHOLE).state), (&DesiredState::default(), State::Proposed));
}

#[test]
fn one_switch_undoes_everything_and_survives_a_restart() {
    let mut rig = Rig::new(&[ACME, TRANSIT]);
    rig.hears(2, WHOLE, "64502 666");
    let by_hand = (prefix("2001:db8:1::/48"), None);
    rig.execute(|mitigator, context| mitigator.start(context, by_hand, &[], "kim").map(drop));
    assert_eq!(rig.announced().len(), 3);
    rig.mitigator.set_halt(Some(Halt { by: "kim".into(), at: rig.now }));
    rig.settle();
    assert_eq!(rig.announced(), NOTHING);
    rig.restart();
    rig.hears(2, WHOLE, "64502 666");
    rig.wait(60);
    assert_eq!(rig.desired, DesiredState::default());
    assert!(
        rig.command(|mitigator, context| mitigator.start(context, by_hand, &[], "kim")).is_err()
    );
    rig.mitigator.set_halt(None);
    rig.settle();
    assert_eq!(rig.announced(), HALVES);
}

#[test]
fn a_journal_that_names_foreign_space_originates_nothing() {
    let mut rig = Rig::new(&[ACME, INJECTION]);
    rig.hears(2, WHOLE, "64500");
    rig.hears(2, SLASH_24, "64502 666");
    let mut plan = rig.plan(SLASH_24);
    let desired =
        |plan: &Plan| DesiredState::of([plan].into_iter(), rig.engine.rulebook(), &rig.data_plane);
    assert_eq!(desired(&plan).announcements().len(), 1);
    Arc::make_mut(&mut plan.measures).announcements[0].prefix = prefix("10.0.4.0/24");
    plan.journalled = Some(plan.measures.clone());
    assert_eq!(desired(&plan), DesiredState::default());
}

#[test]
fn many_origins_for_one_prefix_use_up_neither_the_rate_nor_unbounded_plans() {
    let mut rig = Rig::new(&[ACME, TRANSIT, "[mitigation]\nmax_announcements_per_minute = 4"]);
    rig.hears(2, SLASH_24, "64502 666");
    for path_id in 1..=150 {
        for (peer, origin) in [(2, 1000 + path_id), (6, 2000 + path_id)] {
            let route = Arc::new(path(&format!("64502 {origin}")).into());
            rig.observe(peer, Change::Announce(Nlri { prefix: prefix(SLASH_24), path_id }, route));
        }
    }
    rig.settle();
    assert_eq!((rig.mitigator.plans().count(), rig.mitigator.busy_plans().count()), (301, 256));
    rig.hears(2, "10.0.2.0/24", "64502 666");
    assert_eq!(rig.announced(), [SLASH_24, "10.0.2.0/24"]);
    // Nor do they take the place of a plan for a shorter prefix, which needs their route too.
    rig.hears(2, HALVES[0], "64502 666");
    rig.wait(60);
    rig.assert_state(HALVES[0], State::Active, "");
}

#[test]
fn a_malformed_route_is_an_attack_like_any_other_but_never_the_clients_route() {
    let hear_malformed = |rig: &mut Rig, target, hops| {
        let route = Arc::new(Route { malformed: true, ..path(hops).into() });
        rig.observe(2, Change::Announce(prefix(target).into(), route));
        rig.settle();
    };
    let mut rig = Rig::new(&[ACME, INJECTION]);
    hear_malformed(&mut rig, WHOLE, "64500");
    hear_malformed(&mut rig, SLASH_24, "64502 666");
    rig.assert_state(SLASH_24, State::Waiting, "no iBGP session shows");
    rig.hears(2, WHOLE, "64500");
    assert_eq!(rig.announced(), [SLASH_24]);
    hear_malformed(&mut rig, WHOLE, "64500");
    assert_eq!(rig.announced(), NOTHING);

    // Nor do we give way to it, as we do to a more-specific of the client's.
    let mut rig = Rig::new(&[&ACME.replace("/22", "/22^+"), TRANSIT]);
    rig.hears(2, WHOLE, "64502 666");
    hear_malformed(&mut rig, HALVES[0], "64502 64777 64500");
    rig.wait(1);
    assert_eq!(rig.announced(), HALVES);
}
