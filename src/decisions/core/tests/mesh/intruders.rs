//! One member says whatever it likes.

use fastrand::Rng;

use super::rig::{Mesh, OWNER, SLASH_24, WATCHERS, WHOLE, asn};
use crate::detect::{Incident, Offence, PartnerRoute, Stance, Word};
use crate::mitigate::Answer;
use crate::partners::{Claim, Statement};
use crate::route::{Asn, Prefix, Severity, Timestamp};
use crate::testing::{at, path, prefix};

const INTRUDER: usize = WATCHERS[1];

fn claim(word: Word, target: Prefix, origin: u32) -> Statement {
    let key = (target, Offence::origin(Asn(origin)));
    Statement::Claim(Claim::new(word, key, &path(&format!("64502 {origin}"))))
}

fn announcing(target: Prefix, hops: &[u32], probe_at: Option<Timestamp>) -> Statement {
    let routes =
        vec![PartnerRoute { prefix: target, path: hops.iter().copied().map(Asn).collect() }];
    Statement::Answer(Answer { prefix: target, stance: Stance::Announcing, routes, probe_at })
}

fn draw(rng: &mut Rng) -> Statement {
    let target = prefix(rng.choice([WHOLE, SLASH_24, "10.0.0.0/8", "11.0.0.0/24"]).unwrap());
    let someone = rng.choice([666, asn(OWNER), asn(1), asn(INTRUDER)]).unwrap();
    let time = rng.bool().then(|| at(rng.i64(0..60)));
    let Some(word) = rng
        .choice([None, Some(Word::Sighting), Some(Word::Attestation), Some(Word::Request)])
        .unwrap()
    else {
        return announcing(target, &[asn(INTRUDER), someone][rng.usize(..2)..], time);
    };
    let offence =
        [Offence::origin(Asn(someone)), Offence::path(2, Asn(someone)), Offence::UNEXPECTED];
    let key = (target, rng.choice(offence).unwrap());
    let hops =
        format!("64502 {} {} {someone}", rng.choice([1, asn(OWNER)]).unwrap(), rng.u32(2..4));
    Statement::Claim(Claim { probe_at: time, ..Claim::new(word, key, &path(&hops)) })
}

#[test]
fn nothing_that_one_member_says_causes_a_plan_a_request_or_a_page() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let mut mesh =
            Mesh::with(|_, it| it.replace("drain =", "mitigate_inferred = true\ndrain ="));
        let mut incidents = 0;
        for _ in 0..20 {
            mesh.lie(INTRUDER, (0..rng.usize(..8)).map(|_| draw(&mut rng)).collect());
            mesh.cut_off = (rng.u8(..5) == 0).then(|| rng.usize(..5)).into_iter().collect();
            mesh.pass(rng.u64(..500));
            incidents += mesh.incidents(1).len();
            assert!(mesh.plans().is_empty(), "seed {seed}");
            assert!(mesh.net.nodes[OWNER].disk.durable.marks.is_empty(), "seed {seed}");
        }
        assert!(incidents > 0, "seed {seed}");
        let page = mesh.net.told.iter().find(|(_, alert)| alert.severity == Severity::Critical);
        assert!(page.is_none(), "seed {seed}: {page:#?}");
    }
}

#[test]
fn nothing_that_one_member_says_stops_a_defence_or_keeps_it_going() {
    for seed in 0..6 {
        let mut rng = Rng::with_seed(seed);
        let mut mesh = Mesh::new();
        let target = [WHOLE, SLASH_24][seed as usize % 2];
        let mut lie = |mesh: &mut Mesh| {
            mesh.lie(INTRUDER, (0..rng.usize(..8)).map(|_| draw(&mut rng)).collect());
            mesh.pass(900);
        };
        mesh.shows_routes = true;
        (0..3).for_each(|_| lie(&mut mesh));
        mesh.attack(target, &[OWNER]);
        // Long enough for a probe, which shows the attack again within one step.
        for _ in 0..15 {
            lie(&mut mesh);
            mesh.pass(if mesh.announcing().contains(&0) { 200 } else { 0 });
            assert!(!mesh.announcing().contains(&0), "seed {seed}");
        }
        let paged =
            mesh.incidents(OWNER).into_iter().filter(|it| it.severity == Severity::Critical);
        assert_eq!(paged.count(), 1, "seed {seed}");
        let insists = claim(Word::Attestation, prefix(target), 666);
        mesh.lie(INTRUDER, vec![insists, announcing(prefix(target), &[asn(INTRUDER)], None)]);
        mesh.net.end_attacks_on(prefix(target));
        mesh.until(|mesh| mesh.plans().is_empty());
    }
}

#[test]
fn a_member_that_is_never_ready_cannot_put_a_probe_off_for_ever() {
    let mut mesh = Mesh::with(|_, it| it.replace("ask_partners = 'auto'", ""));
    mesh.attack(SLASH_24, &[1, 2]);
    mesh.lie(INTRUDER, vec![announcing(prefix(SLASH_24), &[asn(INTRUDER)], Some(Timestamp::MAX))]);
    mesh.net.end_attacks_on(prefix(SLASH_24));
    let waited = mesh.until(|mesh| mesh.announcing() == [0, 0]);
    assert!((19_000..21_000).contains(&waited), "twice `probe_after`: {waited} ms");
    mesh.until(|mesh| mesh.plans().is_empty());
}

#[test]
fn a_member_cannot_call_its_own_hijack_help() {
    let mut mesh = Mesh::new();
    let (target, own) = (prefix(SLASH_24), asn(INTRUDER));
    mesh.lie(
        INTRUDER,
        vec![claim(Word::Attestation, target, 666), announcing(target, &[own], None)],
    );
    mesh.show(OWNER, SLASH_24, &own.to_string());
    mesh.pass(31_000);
    // Nor does it help to stage the attack afterwards that it has attested beforehand.
    mesh.attack(SLASH_24, &[OWNER]);
    mesh.pass(3000);
    let is_against_it = |it: &&Incident| it.offence.offender == Some(Asn(own));
    let incident = mesh.incidents(OWNER).into_iter().find(is_against_it).unwrap();
    assert_eq!((incident.severity, incident.vantage_points_now), (Severity::Critical, 1));
}

#[test]
fn hearsay_neither_makes_a_partners_defence_a_hijack_nor_stays_in_the_evidence() {
    let mut mesh = Mesh::new();
    mesh.shows_routes = true;
    let behind_the_client = path(&format!("64502 {} 7 666", asn(OWNER)));
    let key = (prefix(SLASH_24), Offence::origin(Asn(666)));
    let doubtful = Statement::Claim(Claim::new(Word::Attestation, key, &behind_the_client));
    mesh.lie(INTRUDER, vec![claim(Word::Attestation, key.0, asn(1)), doubtful]);
    mesh.pass(31_000);
    let began = mesh.net.now;
    mesh.attack(SLASH_24, &[OWNER]);
    assert_eq!(mesh.announcing(), [1, 1]);
    let mut paged = mesh.incidents(OWNER);
    paged.retain(|incident| incident.severity == Severity::Critical);
    assert_eq!((paged.len(), &paged[0].evidence.sample_paths[..]), (1, &[path("64502 666")][..]));
    assert!(paged[0].first_seen >= began);
}

#[test]
fn a_member_that_announces_through_a_probe_does_not_end_the_defence_whatever_it_says() {
    for stance in [Stance::Announcing, Stance::Probing, Stance::AlertOnly] {
        let mut mesh = Mesh::new();
        mesh.show(OWNER, SLASH_24, "666");
        let Statement::Answer(answer) = announcing(prefix(SLASH_24), &[asn(INTRUDER)], None) else {
            unreachable!()
        };
        mesh.lie(INTRUDER, vec![Statement::Answer(answer.clone())]);
        mesh.show(OWNER, SLASH_24, &asn(INTRUDER).to_string());
        mesh.lie(INTRUDER, vec![Statement::Answer(Answer { stance, ..answer })]);
        mesh.pass(20_000);
        assert_eq!((mesh.net.nodes[1].plan(SLASH_24).life.probes, mesh.announcing()), (1, [1, 1]));
    }
}

#[test]
fn a_member_cannot_excuse_the_route_of_another_as() {
    let mut mesh = Mesh::new();
    mesh.attack(SLASH_24, &[OWNER]);
    for hops in [&[667][..], &[asn(INTRUDER), 667]] {
        mesh.lie(INTRUDER, vec![announcing(prefix(SLASH_24), hops, None)]);
        assert!(mesh.help(OWNER).partner("w2").unwrap().routes.is_empty());
    }
    mesh.show(OWNER, SLASH_24, &format!("{} 667", asn(INTRUDER)));
    assert_eq!(mesh.incidents(OWNER).len(), 2);
}

#[test]
fn hearsay_takes_little_room_and_stands_in_for_no_vantage_point() {
    let mut mesh = Mesh::with(|_, it| it.replace("drain =", "min_vantage_points = 2\ndrain ="));
    let lies = (666..2000).map(|origin| claim(Word::Attestation, prefix(WHOLE), origin));
    mesh.lie(INTRUDER, lies.collect());
    mesh.restart(1);
    mesh.pass(200);
    assert_eq!(mesh.incidents(1).len(), 16);

    mesh.attack(WHOLE, &[1]);
    assert!(mesh.plans().is_empty());
    mesh.show(1, WHOLE, "666");
    assert_eq!(mesh.announcing()[0], 2);
}
