//! Graceful restarts: a neighbour's, and our own.

use super::*;
use crate::route::Family;

/// The client's router where we forward, and the operator's where we inject.
const DEPLOYMENTS: [(&str, u8); 2] = [(TRANSIT, 6), (INJECTION, 2)];

fn mitigating(parts: &[&str], router: u8) -> Rig {
    let mut rig = Rig::new(parts);
    rig.hears(router, WHOLE, "64500");
    rig.hears(2, SLASH_24, "64502 666");
    assert_eq!(rig.announced(), [SLASH_24]);
    rig.steps();
    rig
}

#[test]
fn a_neighbors_graceful_restart_is_no_loss_until_it_fails() {
    for (deployment, router) in DEPLOYMENTS {
        let mut rig = mitigating(&[ACME, deployment], router);
        rig.data_plane.established.remove(&address(router));
        rig.data_plane.restarting.insert(address(router));
        rig.wait(30);
        assert_eq!((rig.announced(), rig.steps()), (vec![SLASH_24.into()], vec![]));
        rig.data_plane.restarting.clear();
        rig.settle();
        assert_eq!(rig.announced(), NOTHING);
    }
}

#[test]
fn a_session_proves_nothing_for_a_family_that_it_does_not_carry() {
    let mut rig = mitigating(&[ACME, INJECTION], 2);
    rig.data_plane.not_carried.insert((address(2), Family::Ipv6));
    rig.settle();
    assert_eq!(rig.announced(), [SLASH_24]);
    rig.data_plane.not_carried.insert((address(2), Family::Ipv4));
    rig.settle();
    assert_eq!(rig.announced(), NOTHING);
}

fn graceful(deployment: &str) -> String {
    deployment.replace("[speaker]", "[speaker]\ngraceful_restart = '60s'")
}

impl Rig {
    /// Every session is down, and its table awaited.
    fn restart_gracefully(&mut self) {
        self.restart();
        self.data_plane.awaited.append(&mut self.data_plane.established);
        self.settle();
    }

    fn is_retained(&self) -> bool {
        !self.desired.retained().is_empty()
    }
}

#[test]
fn a_plan_outlasts_our_restart_unchanged_and_announces_again_on_proof() {
    for (deployment, router) in DEPLOYMENTS {
        let mut rig = mitigating(&[ACME, "drain = '0s'", &graceful(deployment)], router);
        rig.wait(1);
        let (routed, before) = (rig.routed(), rig.plan(SLASH_24).record());
        for _ in 0..3 {
            rig.restart_gracefully();
            rig.wait(10);
            assert_eq!(*rig.desired.retained(), [(prefix(SLASH_24), address(2))].into());
            assert_eq!((rig.announced().len(), rig.routed()), (0, routed.clone()));

            rig.data_plane.established = rig.data_plane.awaited.clone();
            rig.hears(router, WHOLE, "64500");
            assert_eq!((rig.announced(), rig.is_retained()), (vec![SLASH_24.into()], false));
            rig.data_plane.awaited.clear();
            rig.wait(1);
            assert_eq!(rig.announced(), [SLASH_24]);
        }
        assert_eq!((rig.steps().len(), &rig.plan(SLASH_24).history), (0, &before.history));
    }
}

#[test]
fn a_plan_is_given_up_once_the_tables_that_matter_show_no_way_to_the_client() {
    for (deployment, router) in DEPLOYMENTS {
        let other = "[[neighbor]]\naddress = '192.0.2.9'\nasn = 64509";
        let mut rig = mitigating(&[ACME, &graceful(deployment), other], router);
        rig.restart_gracefully();
        rig.data_plane.awaited.remove(&address(router));
        rig.settle();
        rig.assert_state(SLASH_24, State::Waiting, "");
        assert_eq!((rig.announced().len(), rig.is_retained()), (0, false));
    }
}

#[test]
fn a_withdrawal_does_not_wait_for_the_tables() {
    let causes: [fn(&mut Rig); 5] = [
        |rig| rig.mitigator.set_halt(Some(Halt { by: "kim".into(), at: rig.now })),
        |rig| rig.data_plane.interfaces = interfaces(false),
        |rig| rig.reload(&[&ACME.replace("\"announce\"", "\"alert\""), &graceful(TRANSIT)]),
        |rig| rig.reload(&[ACME, &graceful(TRANSIT), "[mitigation]\ndry_run = true"]),
        |rig| {
            let id = rig.plan_id(SLASH_24);
            rig.execute(|it, context| it.stop(context, &id, "kim"));
        },
    ];
    for cause in causes {
        let mut rig = mitigating(&[ACME, &graceful(TRANSIT)], 6);
        rig.restart_gracefully();
        assert!(rig.is_retained());
        cause(&mut rig);
        rig.settle();
        assert_eq!((rig.announced().len(), rig.is_retained()), (0, false));
    }
}

/// The router prefers our retained route, and so cannot show the client's.
#[test]
fn a_route_that_displaces_the_clients_resumes_unless_we_were_away_for_too_long() {
    for (away, resumes) in [(5, true), (600, false)] {
        let client = ACME.replace(WHOLE, SLASH_24);
        let mut rig = Rig::new(&[&client, &graceful(INJECTION)]);
        rig.hears(2, SLASH_24, "64500");
        rig.hears(7, SLASH_24, "7 666");
        rig.hears(8, SLASH_24, "8 666");
        rig.drops(2, SLASH_24);
        assert_eq!(rig.announced(), [SLASH_24]);
        rig.now = rig.now + Duration::from_secs(away);
        rig.restart_gracefully();
        rig.data_plane.established = std::mem::take(&mut rig.data_plane.awaited);
        rig.settle();
        assert_eq!(!rig.announced().is_empty(), resumes);
    }
}
