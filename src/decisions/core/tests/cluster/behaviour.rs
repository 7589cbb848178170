//! What a cluster does, one thing at a time.

use std::collections::BTreeSet;
use std::time::Duration;

use super::super::host::session;
use super::super::network::{AUTO, Attack, OWN_SESSION, address};
use super::super::rig::operator;
use super::rig::{Cluster, config};
use crate::access::Grant;
use crate::core::{Command, IncidentAction, Input, PlanAction, Reply, Sessions};
use crate::mitigate::{LossCause, SessionLoss, State};
use crate::testing::prefix;

const WHOLE: &str = "10.0.0.0/22";
/// We can only contest it, so our route masks the attack.
const SLASH_24: &str = "10.0.1.0/24";
const MANUAL: &str = "10.1.0.0/23";

impl Cluster {
    fn on_plan(&mut self, node: usize, action: PlanAction) -> Reply {
        self.ask(node, Command::Plan { by: operator(), action })
    }

    fn approve(&mut self, node: usize, target: &str) -> Reply {
        let id = self.nodes[node].plan(target).id.clone();
        self.on_plan(node, PlanAction::Approve { id, replace: Vec::new() })
    }

    fn on_incident(&mut self, node: usize, target: &str, action: IncidentAction) {
        let id = self.nodes[node].plan(target).incident.clone().unwrap();
        self.ask(node, Command::Incident { by: operator(), id, action, note: None }).unwrap();
        self.pass(100);
    }

    fn open_incidents(&self) -> Vec<usize> {
        self.nodes.iter().map(|node| node.disk.durable.open_incidents().count()).collect()
    }

    #[track_caller]
    fn assert_problem(&self, node: usize, words: &str) {
        let problems = &self.nodes[node].status().problems;
        assert!(problems.iter().any(|it| it.contains(words)), "{problems:#?}");
    }
}

#[test]
fn whoever_sees_an_attack_all_defend_under_the_same_ids_and_one_tells() {
    for seen_by in [&[0, 1, 2][..], &[2]] {
        let mut cluster = Cluster::of(3);
        for round in 1..=2 {
            cluster.attack(WHOLE, seen_by);
            assert_eq!(cluster.announcing(), [2, 2, 2], "{seen_by:?}");
            cluster.end_attacks_on(prefix(WHOLE));
            cluster.pass(40_000);
            assert_eq!((cluster.announcing(), cluster.open_incidents()), (vec![0; 3], vec![0; 3]));
            let ids = BTreeSet::from_iter(cluster.nodes.iter().map(|node| {
                let tables = &node.disk.durable;
                Vec::from_iter(
                    tables.incidents.keys().chain(tables.groups.keys()).chain(tables.plans.keys()),
                )
            }));
            assert_eq!(Vec::from_iter(ids.iter().map(Vec::len)), [3 * round], "{ids:#?}");
        }
        assert_eq!(cluster.group_alerts(), [(0, "opened"), (0, "ended")].repeat(2));
        assert_eq!(
            (cluster.etcd.values("plan").len(), cluster.etcd.values("report").len()),
            (0, 0)
        );
    }
}

#[test]
fn an_attack_ends_only_when_no_node_that_saw_it_still_does() {
    let mut cluster = Cluster::of(3);
    cluster.attack(WHOLE, &[0, 1]);
    cluster.nodes[0].internet.end_attacks_on(prefix(WHOLE));
    cluster.pass(10_000);
    assert_eq!(cluster.announcing(), [2, 2, 2]);
    cluster.nodes[1].internet.end_attacks_on(prefix(WHOLE));
    cluster.pass(10_000);
    assert_eq!(cluster.announcing(), [0, 0, 0]);
}

#[test]
fn the_death_of_the_only_witness_ends_nothing_and_the_next_in_line_leads() {
    let succession = "succession = ['n0', 'n2']";
    let mut cluster = Cluster::new(&[0, 1, 2].map(|node| config(node) + succession));
    cluster.attack(SLASH_24, &[0]);
    cluster.pass(1000);
    cluster.kill(0);
    cluster.pass(100_000);
    assert_eq!((cluster.announcing(), cluster.leader()), (vec![0, 1, 1], 2));
    cluster.assert_problem(1, "Node n0 is down");
    assert_eq!(cluster.group_alerts(), [(0, "opened")]);
    cluster.end_attacks_on(prefix(SLASH_24));
    cluster.revive(0);
    cluster.pass(60_000);
    assert_eq!(cluster.announcing(), [0, 0, 0]);
    assert_eq!(cluster.group_alerts(), [(0, "opened"), (2, "ended")]);
}

#[test]
fn what_a_dead_leader_had_yet_to_tell_is_told_by_the_next() {
    let mut cluster = Cluster::of(2);
    cluster.kill(0);
    cluster.attack(WHOLE, &[1]);
    assert_eq!((cluster.announcing(), cluster.group_alerts()), (vec![0, 2], vec![]));
    cluster.pass(4000);
    assert_eq!(cluster.group_alerts(), [(1, "opened")]);
}

#[test]
fn all_nodes_probe_at_once() {
    let mut cluster = Cluster::of(3);
    cluster.attack(SLASH_24, &[1]);
    cluster.pass(15_000);
    let probes = Vec::from_iter(cluster.nodes.iter().map(|node| node.plan(SLASH_24).life.probes));
    assert_eq!((probes, cluster.announcing()), (vec![1, 1, 1], vec![1, 1, 1]));
    cluster.end_attacks_on(prefix(SLASH_24));
    cluster.pass(30_000);
    assert_eq!((cluster.announcing(), cluster.open_incidents()), (vec![0; 3], vec![0; 3]));
}

#[test]
fn a_person_decides_at_any_node_for_all() {
    let mut cluster = Cluster::of(3);
    cluster.attack(MANUAL, &[0]);
    assert_eq!(cluster.announcing(), [0, 0, 0]);
    cluster.approve(1, MANUAL).unwrap();
    assert_eq!(cluster.announcing(), [2, 2, 2]);
    let id = cluster.nodes[0].plan(MANUAL).id.clone();
    cluster.on_plan(2, PlanAction::Stop(id)).unwrap();
    assert_eq!(cluster.announcing(), [0, 0, 0]);
    cluster.pass(10_000);
    assert_eq!(cluster.nodes[1].plan(MANUAL).state, State::Stopped);
    cluster.approve(0, MANUAL).unwrap();
    assert_eq!(cluster.announcing(), [2, 2, 2]);

    let until = cluster.now + Duration::from_secs(100);
    cluster.on_incident(1, MANUAL, IncidentAction::Acknowledge);
    cluster.on_incident(2, MANUAL, IncidentAction::Ignore { until });
    for incident in cluster.nodes.iter().flat_map(|node| node.disk.durable.open_incidents()) {
        assert_eq!((incident.acknowledged.is_some(), incident.ignored_until), (true, Some(until)));
    }
    cluster.on_incident(2, MANUAL, IncidentAction::Resolve);
    cluster.pass(5000);
    assert_eq!((cluster.announcing(), cluster.open_incidents()), (vec![0; 3], vec![0; 3]));
}

#[test]
fn a_plan_by_hand_runs_on_all_nodes_also_on_one_that_comes_later() {
    let mut cluster = Cluster::of(3);
    cluster.kill(2);
    cluster
        .on_plan(0, PlanAction::Start { prefix: prefix(SLASH_24), mode: None, replace: Vec::new() })
        .unwrap();
    cluster.revive(2);
    cluster.pass(1000);
    assert_eq!(cluster.announcing(), [1, 1, 1]);
    let id = cluster.nodes[0].plan(SLASH_24).id.clone();
    cluster.kill(0);
    cluster.on_plan(2, PlanAction::Stop(id)).unwrap();
    cluster.revive(0);
    cluster.pass(10_000);
    assert_eq!(cluster.announcing(), [0, 0, 0]);
}

#[test]
fn after_a_halt_auto_resumes_everywhere_and_an_approval_does_not() {
    let mut cluster = Cluster::of(3);
    cluster.attack(WHOLE, &[0]);
    cluster.attack(MANUAL, &[0]);
    cluster.approve(0, MANUAL).unwrap();
    cluster.kill(2);
    cluster.ask(1, Command::StopAll { by: operator() }).unwrap();
    assert_eq!(cluster.announcing(), [0, 0, 0]);
    cluster.ask(0, Command::Resume).unwrap();
    cluster.revive(2);
    cluster.pass(10_000);
    assert_eq!(cluster.announcing(), [2, 2, 2]);
}

#[test]
fn without_quorum_a_node_keeps_its_plans_starts_none_tells_by_itself_and_obeys_a_stop() {
    let mut cluster = Cluster::of(2);
    cluster.attack(WHOLE, &[0, 1]);
    cluster.nodes.iter_mut().for_each(|node| node.is_cut_off = true);
    cluster.pass(20_000);
    cluster.attack("2001:db8::/32", &[1]);
    cluster.attack(MANUAL, &[1]);
    assert_eq!(cluster.announcing(), [2, 2]);
    assert!(cluster.approve(1, MANUAL).unwrap_err().to_string().contains("no quorum"));
    assert!(cluster.group_alerts().contains(&(1, "opened")));
    assert!(cluster.told.iter().any(|(_, alert)| alert.name == "RoutewardClusterNoQuorum"));

    cluster.ask(1, Command::StopAll { by: operator() }).unwrap();
    assert_eq!(cluster.announcing(), [2, 0]);
    cluster.kill(1);
    cluster.revive(1);
    cluster.nodes.iter_mut().for_each(|node| node.is_cut_off = false);
    cluster.pass(1000);
    assert_eq!(cluster.announcing(), [0, 0], "the stop has reached the other node");
    cluster.ask(0, Command::Resume).unwrap();
    cluster.pass(10_000);
    assert_eq!(cluster.announcing(), [4, 4]);
}

#[test]
fn the_operator_may_choose_to_start_plans_without_quorum() {
    let mut cluster =
        Cluster::new(&[0, 1].map(|node| config(node) + "start_without_quorum = true"));
    cluster.nodes[1].is_cut_off = true;
    cluster.pass(5000);
    cluster.attack(WHOLE, &[1]);
    assert_eq!(cluster.announcing(), [0, 2]);
    cluster.nodes[1].is_cut_off = false;
    cluster.pass(1000);
    assert_eq!(cluster.announcing(), [2, 2]);
}

#[test]
fn a_node_brings_its_plans_when_it_joins_and_keeps_them_when_it_leaves() {
    let alone = |node| config(node).split("[cluster]").next().unwrap().to_owned();
    let mut cluster = Cluster::new(&[config(0), alone(1)]);
    cluster.attack(MANUAL, &[1]);
    cluster.approve(1, MANUAL).unwrap();
    cluster.kill(1);
    cluster.revive_with(1, &config(1));
    cluster.pass(1000);
    assert_eq!(cluster.announcing(), [2, 2]);
    cluster.kill(1);
    cluster.revive_with(1, &alone(1));
    cluster.pass(10_000);
    assert_eq!(cluster.announcing()[1], 2);
    cluster.end_attacks_on(prefix(MANUAL));
    cluster.pass(10_000);
    assert_eq!(cluster.announcing()[1], 0);
}

#[test]
fn a_node_that_only_forwards_installs_first_and_removes_last() {
    let mut cluster = Cluster::new(&[config(0), config(1).replace("\"announce\"", "'redirect'")]);
    cluster.nodes[1].forwarder.is_lagging = true;
    cluster.attack(WHOLE, &[0]);
    cluster.pass(3000);
    let detail = crate::mitigate::PlanView::from(cluster.nodes[0].plan(WHOLE)).detail;
    assert!(detail.contains("node n1") && cluster.announcing() == [0, 0], "{detail}");
    cluster.nodes[1].forwarder.is_lagging = false;
    cluster.pass(1000);
    assert_eq!(cluster.announcing(), [2, 0]);

    cluster.nodes[1].forwarder.is_link_down = true;
    cluster.settle();
    assert_eq!(cluster.announcing(), [0, 0]);
    cluster.nodes[1].forwarder.is_link_down = false;
    cluster.pass(5000);
    cluster.log.clear();
    let id = cluster.nodes[1].plan(WHOLE).id.clone();
    cluster.on_plan(1, PlanAction::Stop(id)).unwrap();
    assert_eq!(cluster.log, ["n0 withdraws"]);
    cluster.pass(4000);
    assert!(cluster.log.contains(&"n1 routes 0".into()), "{:?}", cluster.log);
}

#[test]
fn a_full_or_restored_etcd_is_survived_and_reported() {
    let mut cluster = Cluster::of(2);
    let empty = cluster.etcd.back_up();
    cluster
        .on_plan(0, PlanAction::Start { prefix: prefix(SLASH_24), mode: None, replace: Vec::new() })
        .unwrap();
    let with_the_plan = cluster.etcd.back_up();
    let id = cluster.nodes[0].plan(SLASH_24).id.clone();
    cluster.on_plan(0, PlanAction::Stop(id)).unwrap();
    cluster.attack(WHOLE, &[0]);
    cluster.pass(5000);
    for backup in [with_the_plan, empty] {
        cluster.etcd.restore(backup);
        cluster.log.clear();
        cluster.pass(2000);
        assert_eq!((cluster.log.len(), cluster.agreed_plans().len()), (0, 1), "{:?}", cluster.log);
        cluster.assert_problem(1, "gone back");
    }

    cluster.etcd.is_full = true;
    cluster.attack("2001:db8::/32", &[0]);
    cluster.pass(2000);
    assert_eq!(cluster.announcing(), [2, 2]);
    cluster.assert_problem(0, "it is full");
    cluster.etcd.is_full = false;
    cluster.pass(3000);
    assert_eq!(cluster.announcing(), [4, 4]);
}

#[test]
fn what_etcd_holds_is_never_announced_unless_it_is_a_clients() {
    let mut cluster = Cluster::of(2);
    cluster
        .on_plan(0, PlanAction::Start { prefix: prefix(SLASH_24), mode: None, replace: Vec::new() })
        .unwrap();
    let agreed = cluster.etcd.history.iter().find(|it| it.contains("is_by_hand")).unwrap().clone();
    cluster.etcd.put("plan/foreign", &agreed.replace("10.0.1.0", "11.0.1.0"));
    cluster.etcd.put("plan/junk", "{");
    cluster.etcd.put("halt/", r#"{"format": 2, "value": "what a later version knows"}"#);
    cluster.pass(2000);
    assert!(cluster.nodes.iter().all(|node| node.announced == [prefix(SLASH_24)].into()));
    cluster.assert_problem(1, "cannot read 2 keys");
    cluster.ask(0, Command::StopAll { by: operator() }).unwrap();
    assert_eq!(cluster.announcing(), [0, 0]);
    assert_eq!(cluster.etcd.values("halt"), [serde_json::Value::Null], "it is not overwritten");
}

#[test]
fn nodes_say_so_if_their_clients_or_clocks_differ() {
    let mut cluster =
        Cluster::new(&[config(0), config(1).replace("2001:db8::/32", "2001:db8::/33")]);
    cluster.pass(1000);
    cluster.assert_problem(0, "clients differ");
    cluster.nodes[1].offset = Duration::from_secs(7200);
    cluster.pass(2000);
    cluster.assert_problem(0, "clocks of n0 and n1");
    cluster.attack(WHOLE, &[1]);
    assert_eq!(cluster.announcing(), [2, 2]);
    cluster.end_attacks_on(prefix(WHOLE));
    cluster.pass(10_000);
    assert_eq!(cluster.announcing(), [0, 0]);
}

#[test]
fn no_probe_is_made_while_the_only_witness_is_blind() {
    // The second node has no session with the neighbour that showed the attack.
    let elsewhere = config(1).replace("192.0.2.2\"", "192.0.2.3\"");
    let mut cluster = Cluster::new(&[config(0), elsewhere]);
    cluster.attack(SLASH_24, &[0]);
    cluster.give(0, Input::Sessions(Sessions::default()));
    cluster.pass(40_000);
    assert_eq!(
        (cluster.announcing(), cluster.nodes[1].plan(SLASH_24).life.probes),
        (vec![1, 1], 0)
    );
}

#[test]
fn a_forwarder_keeps_its_routes_while_the_node_that_announces_is_cut_off() {
    let mut cluster = Cluster::new(&[config(0), config(1).replace("\"announce\"", "'redirect'")]);
    cluster.attack(SLASH_24, &[0, 1]);
    cluster.pass(1000);
    cluster.nodes[0].is_cut_off = true;
    cluster.pass(40_000);
    assert_eq!(
        (cluster.announcing(), cluster.nodes[1].plan(SLASH_24).state),
        (vec![1, 0], State::Active)
    );
}

#[test]
fn a_node_that_returns_does_not_revive_what_has_ended_meanwhile() {
    let mut cluster = Cluster::of(2);
    let attack = |vantage| Attack { prefix: prefix(WHOLE), vantage, origin: 666 };
    cluster
        .nodes
        .iter_mut()
        .for_each(|node| [3, 4].into_iter().for_each(|it| node.internet.attack(attack(it))));
    cluster.pass(1000);
    cluster.kill(1);
    cluster.end_attacks_on(prefix(WHOLE));
    cluster.pass(40_000);
    // Its feed does not repeat the withdrawals.
    cluster.nodes[1].internet = Default::default();
    cluster.revive(1);
    cluster.pass(2000);
    assert_eq!((cluster.announcing()[0], cluster.open_incidents()[0]), (0, 0));
}

#[test]
fn neither_a_restored_etcd_nor_an_earlier_resume_undoes_what_a_person_did_last() {
    let mut cluster = Cluster::of(2);
    let stop_all = || Command::StopAll { by: operator() };
    cluster.attack(WHOLE, &[0]);
    cluster.ask(0, stop_all()).unwrap();
    let halted = cluster.etcd.back_up();
    cluster.nodes[1].is_cut_off = true;
    cluster.ask(0, Command::Resume).unwrap();
    cluster.ask(1, stop_all()).unwrap();
    cluster.nodes[1].is_cut_off = false;
    cluster.pass(20_000);
    assert_eq!(cluster.announcing(), [0, 0]);
    cluster.ask(0, Command::Resume).unwrap();
    cluster.pass(20_000);
    cluster.etcd.restore(halted);
    cluster.pass(1000);
    assert_eq!(cluster.announcing(), [2, 2]);
}

#[test]
fn two_stops_do_not_outlast_a_later_approval() {
    let mut cluster = Cluster::of(2);
    cluster.attack(WHOLE, &[0]);
    cluster.nodes[1].is_cut_off = true;
    for (node, name) in ["one", "other"].into_iter().enumerate() {
        let action = PlanAction::Stop(cluster.nodes[node].plan(WHOLE).id.clone());
        cluster
            .ask(node, Command::Plan { by: Grant { identity: name.into(), ..operator() }, action })
            .unwrap();
    }
    cluster.nodes[1].is_cut_off = false;
    cluster.pass(5000);
    cluster.approve(0, WHOLE).unwrap();
    cluster.pass(5000);
    assert_eq!(cluster.announcing(), [2, 2]);
}

#[test]
fn a_stop_without_quorum_outlasts_a_restart() {
    let mut cluster = Cluster::of(2);
    cluster
        .on_plan(0, PlanAction::Start { prefix: prefix(SLASH_24), mode: None, replace: Vec::new() })
        .unwrap();
    cluster.nodes[0].is_cut_off = true;
    cluster.on_plan(0, PlanAction::Stop(cluster.nodes[0].plan(SLASH_24).id.clone())).unwrap();
    cluster.pass(5000);
    cluster.kill(0);
    cluster.revive(0);
    cluster.nodes[0].is_cut_off = false;
    cluster.pass(2000);
    assert_eq!(cluster.announcing(), [0, 0]);
}

#[test]
fn a_client_that_has_two_names_for_a_while_is_defended_under_one_at_a_time() {
    let renamed = |node| config(node).replace("name = \"auto\"", "name = 'renamed'");
    let mut cluster = Cluster::new(&[config(0), renamed(1)]);
    cluster.attack(WHOLE, &[0, 1]);
    cluster.pass(2000);
    assert_eq!(cluster.announcing().iter().sum::<usize>(), 2);
    cluster.kill(0);
    cluster.revive_with(0, &renamed(0));
    cluster.pass(10_000);
    assert_eq!(cluster.announcing(), [2, 2]);
}

#[test]
fn a_stop_holds_under_both_names_of_a_client() {
    let renamed = config(1).replace("name = \"auto\"", "name = 'renamed'");
    for node in [0, 1] {
        let mut cluster = Cluster::new(&[config(0), renamed.clone()]);
        cluster.attack(WHOLE, &[0, 1]);
        cluster.pass(2000);
        let id = cluster.nodes[node].plan(WHOLE).id.clone();
        cluster.on_plan(node, PlanAction::Stop(id)).unwrap();
        cluster.pass(10_000);
        assert_eq!(cluster.announcing(), [0, 0], "stopped at n{node}");
        cluster.approve(1 - node, WHOLE).unwrap();
        cluster.pass(10_000);
        assert_eq!(cluster.announcing()[1 - node], 2, "stopped at n{node}");
    }
}

#[test]
fn a_node_that_lacks_a_client_for_a_while_resets_no_breaker() {
    let mut cluster = Cluster::of(2);
    cluster.attack(WHOLE, &[0, 1]);
    let loss = SessionLoss { at: cluster.now, cause: LossCause::PrefixLimit };
    let losses = [(address(OWN_SESSION), loss)].into();
    cluster.give(0, Input::Sessions(Sessions { losses, ..session() }));
    for config in [config(1), config(1).replace(AUTO, ""), config(1)] {
        cluster.reload(1, &config);
        cluster.pass(5000);
        assert_eq!(cluster.announcing(), [0, 0]);
    }
}

#[test]
fn a_node_whose_client_needs_approval_does_not_follow_anothers_auto() {
    let mut cluster = Cluster::new(&[config(0), config(1).replace("approval = \"auto\"", "")]);
    cluster.attack(WHOLE, &[0, 1]);
    assert_eq!(cluster.announcing(), [2, 0]);
    cluster.approve(1, WHOLE).unwrap();
    assert_eq!(cluster.announcing(), [2, 2]);
}
