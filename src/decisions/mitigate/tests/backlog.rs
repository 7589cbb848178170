//! Reviews of many idle plans delay nothing that is urgent.

use super::super::mitigator::TASKS_PER_STEP;
use super::*;

const IDLE_PLANS: usize = 3 * TASKS_PER_STEP;
const MANUAL: &str = "[[client]]\nname = 'manual'\norigins = [64510]\nprefixes = ['10.8.0.0/16']\n\
                      next_hops = ['192.0.2.10']\nmitigation = 'announce'";

fn with_idle_plans(client: &str) -> Rig {
    let mut rig = Rig::new(&[ACME, client, TRANSIT]);
    for third in 0..IDLE_PLANS {
        let target = prefix(&format!("10.8.{third}.0/24"));
        rig.observe(2, Change::Announce(target.into(), Arc::new(path("64502 666").into())));
    }
    rig.settle();
    rig
}

fn count(rig: &Rig, state: State) -> usize {
    rig.stored_plans.values().filter(|plan| plan.state == state).count()
}

#[test]
fn a_new_attack_is_answered_before_a_full_review_is_over() {
    let mut rig = with_idle_plans(MANUAL);
    assert_eq!(count(&rig, State::Proposed), IDLE_PLANS);
    rig.rpki = Some(roas(&[("10.8.0.0/16", 24, 64510)]));
    rig.mitigator.review_all();
    rig.observe(2, Change::Announce(prefix(WHOLE).into(), Arc::new(path("64502 666").into())));
    rig.round();
    rig.assert_state(WHOLE, State::Installing, "");
    assert_eq!(count(&rig, State::Ended), TASKS_PER_STEP);
    assert!(rig.mitigator.has_backlog());
    rig.settle();
    assert_eq!((count(&rig, State::Ended), count(&rig, State::Proposed)), (IDLE_PLANS, IDLE_PLANS));
}

#[test]
fn repeated_reviews_starve_no_plan() {
    let mut rig = with_idle_plans(MANUAL);
    rig.rpki = Some(roas(&[("10.8.0.0/16", 24, 64510)]));
    for _ in 0..IDLE_PLANS / TASKS_PER_STEP {
        rig.mitigator.review_all();
        rig.round();
    }
    assert_eq!(count(&rig, State::Ended), IDLE_PLANS);
}

#[test]
fn a_changed_roa_reviews_only_the_plans_that_it_overlaps() {
    let mut rig = with_idle_plans(MANUAL);
    rig.hears(2, WHOLE, "64502 666");
    // Every idle plan would change if it were reviewed.
    rig.rpki = Some(roas(&[("10.8.0.0/16", 24, 64510), (HALVES[0], 23, 64999)]));
    rig.mitigator.review_prefixes(&[prefix("10.8.2.0/23"), prefix(HALVES[0])]);
    rig.round();
    assert_eq!(count(&rig, State::Ended), 2);
    assert_eq!(rig.announced(), [HALVES[1]]);
    assert!(!rig.mitigator.has_backlog());
}

#[test]
fn a_halt_withdraws_in_the_next_step_whatever_the_backlog() {
    let mut rig = with_idle_plans(MANUAL);
    rig.hears(2, WHOLE, "64502 666");
    rig.mitigator.review_all();
    rig.round();
    assert_eq!(rig.announced(), HALVES);
    rig.mitigator.set_halt(Some(Halt { by: "kim".into(), at: rig.now }));
    rig.round();
    assert_eq!(rig.announced(), NOTHING);
    assert!(rig.mitigator.has_backlog());
}

#[test]
fn a_reload_gives_plans_to_open_incidents_in_the_same_order_every_time() {
    let run = || {
        let mut rig = with_idle_plans(&MANUAL.replace("'announce'", "'alert'"));
        rig.reload(&[ACME, MANUAL, TRANSIT]);
        rig.settle();
        rig.events
    };
    let events = run();
    assert_eq!(events.len(), IDLE_PLANS);
    assert_eq!(events, run());
}
