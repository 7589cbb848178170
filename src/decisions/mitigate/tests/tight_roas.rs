//! A plan under tight ROAs.

use super::*;

const TIGHT: (&str, u8, u32) = (WHOLE, 22, 64500);
const NEEDED: &str = "10.0.0.0/23 maxLength 23 AS64496, 10.0.2.0/23 maxLength 23 AS64496";

impl Rig {
    fn validator_shows(&mut self, halves: &[&str]) {
        let ours = halves.iter().map(|&half| (half, 23, 64496));
        self.rpki = Some(roas(&Vec::from_iter(ours.chain([TIGHT]))));
        self.mitigator.review_all();
        self.wait(1);
    }

    fn told_of_roas(&mut self) -> Vec<String> {
        let events = self.events.drain(..).filter(|it| it.step.to_string().starts_with("roas"));
        events.map(|event| event.to_string()).collect()
    }
}

#[test]
fn it_asks_for_the_tightest_roas_goes_on_with_each_and_releases_them() {
    for (client, deployment) in
        [ACME.into(), manual()].iter().flat_map(|it| [(it, TRANSIT), (it, INJECTION)])
    {
        let mut rig = Rig::new(&[client, deployment]);
        rig.validator_shows(&[]);
        rig.hears(2, WHOLE, "64500");
        rig.hijacked(WHOLE, 666);
        if rig.plan(WHOLE).state == State::Proposed {
            assert_eq!(rig.told_of_roas(), NOTHING, "nobody has approved it");
            rig.approves(WHOLE);
        }
        let [request] = &rig.told_of_roas()[..] else { panic!("{:#?}", rig.plan(WHOLE)) };
        assert!(request.contains(NEEDED), "{request}");
        rig.restart();
        rig.hears(2, WHOLE, "64500");
        for halves in [&HALVES[..0], &HALVES[..1], &HALVES, &HALVES[1..], &HALVES] {
            rig.validator_shows(halves);
            assert_eq!(rig.announced(), halves, "{client} {deployment}");
        }
        assert_eq!(rig.told_of_roas(), NOTHING);

        rig.hijacked(WHOLE, 667);
        rig.wait(300);
        rig.wait(60);
        assert_eq!((rig.announced().len(), rig.told_of_roas().len()), (2, 0));
        [7, 8].into_iter().for_each(|peer| rig.drops(peer, WHOLE));
        rig.wait(300);
        rig.wait(60);
        assert_eq!(rig.told_of_roas(), [format!("These ROAs can be revoked now: {NEEDED}.")]);
    }
}

#[test]
fn the_loss_of_the_validator_is_not_taken_for_the_roas() {
    let mut rig = Rig::new(&[&manual(), TRANSIT, "[rpki]\nsources = ['vrps.json']"]);
    rig.validator_shows(&[]);
    rig.hijacked(WHOLE, 666);
    rig.approves(WHOLE);
    rig.rpki = None;
    rig.restart();
    rig.wait(1);
    assert_eq!((rig.announced().len(), rig.plan(WHOLE).measures.awaited.len()), (0, 2));
}

#[test]
fn a_plan_that_takes_anothers_place_takes_over_its_roas() {
    let mut rig = Rig::new(&[&manual(), TRANSIT]);
    rig.validator_shows(&[]);
    rig.hijacked(WHOLE, 666);
    rig.approves(WHOLE);
    rig.validator_shows(&HALVES);
    rig.told_of_roas();
    rig.reload(&[&manual().replace("192.0.2.6", "192.0.2.66"), TRANSIT]);
    rig.wait(1);
    rig.wait(100);
    rig.assert_state(WHOLE, State::Proposed, "need approval");
    assert_eq!(rig.told_of_roas(), NOTHING);
    [7, 8].into_iter().for_each(|peer| rig.drops(peer, WHOLE));
    rig.wait(300);
    assert_eq!(rig.told_of_roas(), [format!("These ROAs can be revoked now: {NEEDED}.")]);
}
