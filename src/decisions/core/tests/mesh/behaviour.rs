//! What honest members do, one thing at a time.

use std::time::Duration;

use super::super::network::Attack;
use super::super::rig::operator;
use super::rig::{Mesh, OWNER, PARTNERS, SLASH_24, WATCHERS, WHOLE, asn};
use crate::core::{Command, IncidentAction, PlanAction, Rejection};
use crate::detect::{EndReason, RequestState, Stance, State, Word};
use crate::mitigate::PlanView;
use crate::partners::MAX_STATEMENTS;
use crate::route::{Asn, Severity};
use crate::testing::prefix;

impl Mesh {
    fn word_of_first_partner(&self, target: &str) -> String {
        PlanView::from(self.net.nodes[1].plan(target)).on_word_of.unwrap().to_string()
    }

    fn request_state(&self) -> RequestState {
        self.help(OWNER).request.as_ref().unwrap().state
    }

    fn stop_attack(&mut self, target: &str) {
        self.net.end_attacks_on(prefix(target));
    }

    /// Waits for a probe, and checks that both partners withdraw in the same step.
    #[track_caller]
    fn await_joint_probe(&mut self) {
        let probes = |mesh: &Mesh| PARTNERS.map(|it| mesh.net.nodes[it].plan(SLASH_24).life.probes);
        let before = probes(self);
        self.until(|mesh| probes(mesh) != before);
        assert_eq!(probes(self), before.map(|probes| probes + 1));
    }
}

#[test]
fn partners_announce_on_the_owners_word_and_stop_with_it() {
    let mut mesh = Mesh::new();
    mesh.net.attack(WHOLE, &[OWNER]);
    mesh.settle();
    assert_eq!(mesh.announcing(), [2, 2], "no timer stands in the way");
    mesh.pass(100);
    assert_eq!(mesh.word_of_first_partner(WHOLE), "the request of its owner, owner");
    assert_eq!(mesh.incident(1).witnesses[0].vantage.collector.as_ref(), "mesh:owner");
    assert_eq!(mesh.incident(1).severity, Severity::Critical);
    use Stance::{AlertOnly, Announcing};
    assert_eq!(mesh.stances(), [Announcing, Announcing, AlertOnly, AlertOnly]);
    let first = mesh.net.told.iter().find(|(node, it)| *node == OWNER && it.incident.is_some());
    assert_eq!(first.unwrap().1.event, "opened");

    mesh.stop_attack(WHOLE);
    let waited = mesh.until(|mesh| mesh.announcing() == [0, 0]);
    assert!((2000..2500).contains(&waited), "one hold-down, not two: {waited} ms");
    let ended = mesh.net.nodes[1].disk.durable.incidents.values().next().unwrap();
    assert_eq!(ended.end_reason, Some(EndReason::RequestEnded));
    mesh.until(Mesh::is_quiet);
}

#[test]
fn each_partner_decides_by_its_own_rules_and_the_owner_is_told_why() {
    for (from, to, stance) in [
        ("approval = 'auto'", "", Stance::AwaitingApproval),
        ("10.0.0.0/22", "10.9.0.0/22", Stance::NotAClient),
        ("'announce'", "'redirect'", Stance::Redirecting),
        ("192.0.2.6", "198.51.100.6", Stance::CannotDeliver),
        ("[[client]]", "[mitigation]\ndry_run = true\n[[client]]", Stance::DryRun),
        ("[[client]]", "[mitigation]\nmax_routes = 1\n[[client]]", Stance::NoRoom),
    ] {
        let mut mesh = Mesh::with(|member, it| if member == 1 { it.replace(from, to) } else { it });
        mesh.attack(WHOLE, &[OWNER]);
        assert_eq!((mesh.announcing(), mesh.stances()[0]), ([0, 2], stance));
    }
}

#[test]
fn a_person_at_a_partner_may_stop_its_plan_or_resolve_its_incident() {
    let mut mesh = Mesh::new();
    mesh.attack(WHOLE, &[OWNER]);
    let action = PlanAction::Stop(mesh.net.nodes[1].plan(WHOLE).id.clone());
    mesh.net.ask(1, Command::Plan { by: operator(), action }).unwrap();
    mesh.act(2, IncidentAction::Resolve).unwrap();
    // Neither a restart, nor a cut, nor another member's word undoes that.
    mesh.restart(2);
    mesh.cut_off.insert(OWNER);
    mesh.attack(WHOLE, &WATCHERS[..1]);
    mesh.cut_off.clear();
    mesh.pass(5000);
    assert_eq!(mesh.announcing(), [0, 0]);
    assert_eq!(mesh.stances()[..2], [Stance::Refused, Stance::Dismissed]);

    mesh.act(OWNER, IncidentAction::CancelRequest).unwrap();
    mesh.net.nodes[WATCHERS[0]].internet.end_attacks_on(prefix(WHOLE));
    mesh.pass(200);
    mesh.act(OWNER, IncidentAction::AskPartners).unwrap();
    assert_eq!(mesh.announcing()[1], 2, "a new request counts");
}

#[test]
fn the_owner_asks_only_on_evidence_that_would_satisfy_its_own_auto() {
    let mut mesh = Mesh::new();
    let on_public_feed = |vantage| Attack { prefix: prefix(WHOLE), vantage, origin: 666 };
    mesh.net.nodes[OWNER].internet.attack(on_public_feed(3));
    mesh.pass(2000);
    assert_eq!((mesh.request_state(), mesh.announcing()), (RequestState::Proposed, [0, 0]));
    mesh.net.nodes[OWNER].internet.attack(on_public_feed(4));
    mesh.pass(200);
    assert_eq!((mesh.request_state(), mesh.announcing()), (RequestState::Asked, [2, 2]));
}

#[test]
fn a_person_asks_and_cancels_and_that_outlasts_a_restart() {
    let mut mesh =
        Mesh::with(|_, it| it.replace("ask_partners = 'auto'", "ask_partners = 'manual'"));
    mesh.attack(SLASH_24, &[OWNER]);
    assert_eq!((mesh.request_state(), mesh.announcing()), (RequestState::Proposed, [0, 0]));
    assert!(matches!(mesh.act(1, IncidentAction::AskPartners), Err(Rejection::CannotAsk(_))));

    mesh.act(OWNER, IncidentAction::AskPartners).unwrap();
    assert_eq!(mesh.announcing(), [1, 1]);
    mesh.net.log.clear();
    mesh.restart(OWNER);
    mesh.pass(5000);
    assert_eq!(mesh.help(OWNER).request.as_ref().unwrap().by.as_deref(), Some("operator"));
    assert!(mesh.net.log.iter().all(|it| !it.ends_with("withdraws")), "{:?}", mesh.net.log);

    mesh.act(OWNER, IncidentAction::CancelRequest).unwrap();
    assert_eq!((mesh.request_state(), mesh.announcing()), (RequestState::Cancelled, [0, 0]));
}

#[test]
fn stop_all_at_the_owner_takes_its_partners_routes_back_too() {
    let mut mesh = Mesh::new();
    mesh.attack(SLASH_24, &[OWNER]);
    mesh.net.command(OWNER, Command::StopAll { by: operator() });
    mesh.settle();
    assert_eq!(mesh.announcing(), [0, 0]);
    mesh.pass(5000);
    assert_eq!(mesh.request_state(), RequestState::Withheld);
    mesh.net.command(OWNER, Command::Resume);
    mesh.until(|mesh| mesh.announcing() == [1, 1]);
}

#[test]
fn of_two_owners_one_asks_and_the_other_takes_over_when_that_is_lost() {
    let other = WATCHERS[0];
    let mut mesh =
        Mesh::with(|member, it| if member == other { it + "ask_partners = 'auto'" } else { it });
    mesh.owners.push(other);
    let has_asked = |mesh: &Mesh| [OWNER, other].map(|owner| mesh.help(owner).is_asked());
    mesh.attack(WHOLE, &[OWNER, other]);
    assert_eq!((has_asked(&mesh), mesh.announcing()), ([true, false], [2, 2]));
    mesh.cut_off.insert(OWNER);
    mesh.pass(2000);
    assert_eq!(has_asked(&mesh), [true, true]);
    mesh.cut_off.clear();
    mesh.stop_attack(WHOLE);
    mesh.until(Mesh::is_quiet);
}

#[test]
fn a_flood_of_attacks_leaves_room_for_requests_and_says_so() {
    let mut mesh = Mesh::with(|_, it| it.replace("prefixes = [", "prefixes = ['11.0.0.0/8', "));
    mesh.cut_off.insert(OWNER);
    for number in 0..=MAX_STATEMENTS / 2 {
        let target = prefix(&format!("11.{}.{}.0/24", number / 256, number % 256));
        mesh.net.nodes[OWNER].internet.attack(Attack { prefix: target, vantage: 2, origin: 666 });
    }
    mesh.pass(100);
    mesh.attack(WHOLE, &[OWNER]);
    let said = mesh.net.nodes[OWNER].speech.statements.clone().unwrap();
    assert_eq!(said.keys().filter(|topic| topic.word() == Some(Word::Request)).count(), 1);
    let alarms = mesh.net.nodes[OWNER].snapshot.alarms();
    assert!(alarms.iter().any(|alarm| alarm.name == "RoutewardMeshFull"), "{alarms:?}");
}

#[test]
fn an_owner_that_nobody_helps_is_told() {
    let mut mesh = Mesh::with(|_, it| it.replace("approval = 'auto'", ""));
    mesh.attack(WHOLE, &[OWNER]);
    let has_alarm = |mesh: &Mesh| {
        mesh.net.nodes[OWNER].snapshot.alarms().iter().any(|it| it.name == "BgpRequestUnanswered")
    };
    assert!(!has_alarm(&mesh));
    mesh.net.jump(Duration::from_secs(300));
    mesh.until(has_alarm);
    let id = mesh.net.nodes[1].plan(WHOLE).id.clone();
    let action = PlanAction::Approve { id, replace: Vec::new() };
    mesh.net.ask(1, Command::Plan { by: operator(), action }).unwrap();
    mesh.until(|mesh| !has_alarm(mesh));
}

#[test]
fn one_word_opens_an_incident_and_two_start_plans() {
    let mut mesh = Mesh::with(|_, it| it.replace("ask_partners = 'auto'", ""));
    mesh.attack(WHOLE, &WATCHERS[..1]);
    mesh.pass(5000);
    for node in [OWNER, 1] {
        assert!(mesh.help(node).hearsay && mesh.incident(node).severity == Severity::Warning);
        assert_eq!(mesh.help(node).partner("w1").unwrap().says, Some(Word::Attestation));
    }
    assert!(mesh.plans().is_empty());

    mesh.attack(WHOLE, &WATCHERS);
    assert_eq!((mesh.announcing(), mesh.incident(OWNER).severity), ([2, 2], Severity::Critical));
    assert_eq!(mesh.word_of_first_partner(WHOLE), "the attestations of w1, w2");
    mesh.stop_attack(WHOLE);
    mesh.until(Mesh::is_quiet);
}

#[test]
fn a_word_that_outlasts_the_incident_opens_no_other_unless_it_goes_on() {
    let mut mesh = Mesh::new();
    mesh.attack(WHOLE, &[OWNER, WATCHERS[0]]);
    mesh.net.nodes[OWNER].internet.end_attacks_on(prefix(WHOLE));
    mesh.until(|mesh| mesh.announcing() == [0, 0]);
    mesh.restart(2);
    mesh.pass(25_000);
    let stored = |node: usize| mesh.net.nodes[node].disk.durable.incidents.len();
    assert_eq!([OWNER, 1, 2].map(stored), [1; 3]);

    mesh.pass(6000);
    assert!([OWNER, 1, 2].iter().all(|&node| mesh.help(node).hearsay));
}

#[test]
fn a_public_feed_that_all_share_counts_for_nobody() {
    let mut mesh = Mesh::new();
    for (watcher, vantage) in WATCHERS.into_iter().flat_map(|it| [(it, 3), (it, 4)]) {
        let attack = Attack { prefix: prefix(WHOLE), vantage, origin: 666 };
        mesh.net.nodes[watcher].internet.attack(attack);
    }
    mesh.pass(3000);
    assert_eq!(mesh.incident(WATCHERS[0]).severity, Severity::Critical);
    assert!(mesh.incidents(OWNER).is_empty() && mesh.plans().is_empty());
}

#[test]
fn a_route_that_is_wrong_but_no_attack_is_told_to_the_owner_alone() {
    let mut mesh = Mesh::new();
    for watcher in WATCHERS {
        mesh.show(watcher, SLASH_24, &asn(OWNER).to_string());
    }
    let words = Vec::from_iter(mesh.help(OWNER).partners.iter().map(|partner| partner.says));
    assert_eq!(words, [Some(Word::Sighting); 2]);
    assert!(mesh.help(OWNER).hearsay && mesh.plans().is_empty());
}

#[test]
fn the_owners_word_stands_where_a_partners_rules_find_nothing() {
    let strict = "ask_partners = 'auto'\nneighbors = [64502]";
    let mut mesh = Mesh::with(|_, it| it.replace("ask_partners = 'auto'", strict));
    mesh.show(OWNER, WHOLE, &format!("666 {}", asn(OWNER)));
    assert_eq!(mesh.announcing(), [2, 2]);
    assert_eq!(mesh.incident(1).key(), mesh.incident(OWNER).key());
}

#[test]
fn a_masked_attack_is_probed_by_all_at_once_until_it_has_ended() {
    let witnesses = [&[OWNER][..], &[OWNER, 1, 2], &WATCHERS, &[1, 2, 3, 4]];
    for (seen_by, shows_routes) in witnesses.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let asks = if seen_by.contains(&OWNER) { "ask_partners = 'auto'" } else { "" };
        // Left alone, the second partner would probe later than the first.
        let mut mesh = Mesh::with(|member, config| {
            let config = config.replace("ask_partners = 'auto'", asks);
            if member == 2 { config.replace("'10s'", "'13s'") } else { config }
        });
        mesh.shows_routes = shows_routes;
        mesh.attack(SLASH_24, seen_by);
        mesh.pass(5000);
        assert_eq!(mesh.announcing(), [1, 1], "{seen_by:?}");
        assert_eq!(mesh.incident(if asks.is_empty() { 1 } else { OWNER }).state, State::Masked);

        mesh.await_joint_probe();
        mesh.pass(500);
        assert_eq!(mesh.announcing(), [1, 1], "after the probe: {seen_by:?}");

        mesh.stop_attack(SLASH_24);
        mesh.pass(10_000);
        assert_eq!(mesh.announcing(), [1, 1], "silence ends nothing");
        mesh.await_joint_probe();
        mesh.net.log.clear();
        mesh.until(Mesh::is_quiet);
        assert!(mesh.net.log.iter().all(|it| !it.ends_with("announces")), "{:?}", mesh.net.log);
    }
}

#[test]
fn a_lease_that_runs_out_is_a_lost_source_and_no_end() {
    for seen_by in [&[OWNER][..], &WATCHERS] {
        let mut mesh = Mesh::new();
        mesh.attack(SLASH_24, seen_by);
        mesh.cut_off.insert(1);
        mesh.net.log.clear();
        mesh.pass(9000);
        mesh.restart(1);
        mesh.pass(60_000);
        assert_eq!(mesh.announcing()[0], 1, "{seen_by:?}");
        assert!(mesh.help(1).requester().unwrap().lost && mesh.help(1).grounds.is_none());
        assert!(!mesh.net.log.contains(&"n1 withdraws".into()), "it probes while it cannot see");

        mesh.cut_off.clear();
        mesh.stop_attack(SLASH_24);
        mesh.until(Mesh::is_quiet);
    }
}

#[test]
fn a_partner_that_loses_the_owner_during_a_probe_announces_again() {
    let mut mesh = Mesh::new();
    mesh.attack(SLASH_24, &[OWNER]);
    mesh.stop_attack(SLASH_24);
    mesh.await_joint_probe();
    mesh.cut_off.insert(OWNER);
    mesh.pass(200);
    assert_eq!(mesh.announcing(), [1, 1]);
}

#[test]
fn a_probe_shows_nothing_while_a_partner_that_missed_the_call_is_seen() {
    let mut mesh = Mesh::new();
    mesh.attack(SLASH_24, &[OWNER]);
    mesh.show(OWNER, SLASH_24, &asn(1).to_string());
    mesh.cut_off.insert(1);
    mesh.pass(60_000);
    assert_eq!((mesh.incident(OWNER).state, mesh.announcing()), (State::Masked, [1, 1]));
    assert!(mesh.help(OWNER).partner("p1").unwrap().lost);
}

#[test]
fn a_partners_route_is_no_incident_while_it_helps_nor_as_an_echo() {
    let mut mesh = Mesh::with(|_, it| it.replace("drain =", "echo_grace = '20s'\ndrain ="));
    // Its route may be faster than its answer.
    mesh.cut_off.insert(1);
    mesh.attack(WHOLE, &[OWNER]);
    assert_eq!(mesh.stances()[0], Stance::Unanswered);
    mesh.show(OWNER, "10.0.0.0/23", &asn(1).to_string());
    mesh.cut_off.clear();
    mesh.pass(3000);
    mesh.show(2, "10.0.0.0/23", &asn(1).to_string());
    assert_eq!([OWNER, 2].map(|node| mesh.incidents(node).len()), [1, 1]);

    mesh.stop_attack(WHOLE);
    mesh.until(Mesh::is_quiet);
    mesh.show(2, "10.0.0.0/23", "");
    mesh.restart(WATCHERS[0]);
    mesh.show(WATCHERS[0], "10.0.0.0/23", &asn(1).to_string());
    mesh.show(WATCHERS[0], "10.0.0.0/23", "");
    assert!(mesh.is_quiet());
    // One that is still there after that is a hijack.
    assert!(mesh.until(|mesh| !mesh.incidents(OWNER).is_empty()) > 10_000);
    assert_eq!(mesh.incident(OWNER).offence.offender.unwrap().0, asn(1));
}

#[test]
fn a_partners_route_that_shows_just_as_the_incident_ends_is_an_echo() {
    let mut mesh = Mesh::new();
    mesh.attack(WHOLE, &[OWNER]);
    mesh.stop_attack(WHOLE);
    mesh.pass(1500);
    assert_eq!((mesh.incidents(OWNER).len(), mesh.announcing()), (1, [2, 2]));
    // The hold-down runs out between two polls, so the route itself brings the news.
    mesh.net.now = mesh.net.now + Duration::from_secs(1);
    mesh.show(OWNER, "10.0.0.0/23", &asn(1).to_string());
    mesh.pass(5000);
    assert_eq!(mesh.net.nodes[OWNER].disk.durable.incidents.len(), 1);
}

#[test]
fn a_defence_that_comes_before_its_word_pages_nobody() {
    for is_starting in [false, true] {
        let (mut mesh, node) = (Mesh::new(), WATCHERS[0]);
        mesh.cut_off.insert(node);
        mesh.attack(WHOLE, &[OWNER]);
        if is_starting {
            mesh.net.kill(node);
            mesh.settle();
            mesh.net.revive(node);
        }
        mesh.sight(node, 50, prefix("10.0.0.0/23"), &asn(1).to_string());
        mesh.sight(node, 50, prefix(WHOLE), "666");
        mesh.pass(if is_starting { 8000 } else { 1000 });
        assert_eq!(mesh.incident(node).offence.offender.unwrap().0, 666);
        mesh.cut_off.clear();
        mesh.pass(5000);
        assert_eq!(mesh.net.nodes[node].disk.durable.incidents.len(), 1);
    }
}

#[test]
fn a_defence_that_was_taken_for_an_attack_and_fought_is_let_go_when_its_word_comes() {
    let mut mesh = Mesh::new();
    mesh.cut_off.insert(2);
    mesh.attack(SLASH_24, &[OWNER]);
    mesh.show(2, SLASH_24, &asn(1).to_string());
    mesh.until(|mesh| mesh.announcing() == [1, 1]);
    mesh.show(2, SLASH_24, "");
    mesh.cut_off.clear();
    mesh.pass(500);
    assert_eq!(mesh.incident(2).offence.offender.unwrap().0, 666);
}

#[test]
fn a_forgery_of_a_members_as_is_fought_by_the_others_and_that_ends() {
    let mut mesh = Mesh::new();
    mesh.shows_routes = true;
    mesh.show(OWNER, SLASH_24, &format!("666 {}", asn(1)));
    assert!(mesh.until(|mesh| mesh.announcing() == [0, 1]) <= 2000);
    mesh.show(OWNER, SLASH_24, "");
    mesh.until(Mesh::is_quiet);
}

#[test]
fn the_owner_does_not_set_the_others_on_a_member_that_alone_sees_an_attack() {
    let mut mesh = Mesh::new();
    mesh.attack(WHOLE, &[1]);
    mesh.show(OWNER, "10.0.0.0/23", &asn(1).to_string());
    mesh.pass(2000);
    let incidents = mesh.incidents(OWNER);
    let incident = incidents.iter().find(|it| it.severity == Severity::Critical).unwrap();
    let request = incident.mesh.as_ref().unwrap().request.as_ref().unwrap();
    assert!(request.detail.starts_with("The offender is p1, a member that says"), "{request:?}");
    assert_eq!(mesh.announcing(), [2, 0]);
}

#[test]
fn an_attack_that_the_answer_to_a_wider_one_hides_does_not_end() {
    let mut mesh = Mesh::new();
    mesh.show(OWNER, "10.0.0.0/23", "666");
    mesh.attack(WHOLE, &[OWNER]);
    mesh.show(OWNER, "10.0.0.0/23", "");
    mesh.pass(15_000);
    assert_eq!((mesh.incidents(OWNER).len(), mesh.announcing()), (2, [4, 4]));
    mesh.stop_attack(WHOLE);
    mesh.until(Mesh::is_quiet);
}

#[test]
fn a_cluster_is_one_partner_and_a_change_of_leader_leaves_no_gap() {
    let mut mesh = Mesh::with_cluster(1);
    let speakers = |mesh: &Mesh| [1, 5].map(|node| mesh.net.nodes[node].speech.speaks);
    assert_eq!(speakers(&mesh), [true, false]);
    mesh.attack(SLASH_24, &[OWNER]);
    assert_eq!(mesh.net.announcing(), [0, 1, 1, 0, 0, 1]);
    assert_eq!(mesh.incident(1).id, mesh.incident(5).id);

    mesh.await_joint_probe();
    mesh.pass(500);
    assert_eq!(mesh.net.nodes[5].plan(SLASH_24).life.probes, 1);
    mesh.net.log.clear();
    mesh.net.kill(1);
    mesh.until(|mesh| speakers(mesh) == [false, true]);
    mesh.pass(1000);
    assert!(!mesh.net.log.contains(&"n5 withdraws".into()), "{:?}", mesh.net.log);
    assert!(!mesh.help(OWNER).partner("p1").unwrap().lost);

    mesh.net.revive(1);
    mesh.stop_attack(SLASH_24);
    mesh.until(Mesh::is_quiet);
    mesh.until(|mesh| mesh.net.etcd.values("mesh").len() == 1);
}

#[test]
fn a_cluster_asks_on_any_nodes_evidence_and_attests_only_once() {
    let mut mesh = Mesh::with_cluster(OWNER);
    mesh.attack(SLASH_24, &[5]);
    assert_eq!(mesh.announcing(), [1, 1]);
    mesh.pass(3000);
    mesh.net.log.clear();
    mesh.net.kill(OWNER);
    mesh.until(|mesh| mesh.net.nodes[5].speech.speaks);
    mesh.pass(1000);
    assert!(mesh.net.log.iter().all(|it| !it.ends_with("withdraws")), "{:?}", mesh.net.log);
    mesh.net.revive(OWNER);
    mesh.stop_attack(SLASH_24);
    mesh.until(Mesh::is_quiet);

    let mut mesh = Mesh::with_cluster(WATCHERS[0]);
    mesh.attack(WHOLE, &[WATCHERS[0], 5]);
    assert!(mesh.help(OWNER).hearsay && mesh.plans().is_empty());
}

#[test]
fn a_follower_knows_a_partners_route_before_its_leader_has_asked() {
    let mut mesh = Mesh::with_cluster(OWNER);
    mesh.net.nodes[OWNER].is_paused = true;
    mesh.attack(SLASH_24, &[5]);
    assert_eq!(mesh.announcing(), [0, 0], "nobody has been asked");
    mesh.show(5, SLASH_24, &asn(PARTNERS[0]).to_string());
    assert_eq!(mesh.incident(5).offence.offender, Some(Asn(666)));
}

#[test]
fn a_follower_that_never_hears_of_the_request_still_knows_the_routes_that_hide_the_attack() {
    let mut mesh = Mesh::with_cluster(OWNER);
    mesh.net.nodes[OWNER].is_paused = true;
    mesh.show(5, SLASH_24, "666");
    mesh.show(5, SLASH_24, &asn(PARTNERS[0]).to_string());
    mesh.pass(2500);
    let incident = mesh.incident(5);
    assert_eq!((incident.offence.offender, incident.state), (Some(Asn(666)), State::Masked));
}
