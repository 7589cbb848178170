//! A plan's flows, from the hijack to its end.

use serde_json::json;

use super::super::network::*;
use super::fabric::*;
use crate::support::appliance::Appliance;
use crate::support::ovs::COOKIE;
use crate::support::{succeed, wait_for, wait_until};

/// The switches alone carry the traffic that the announcements attract.
fn defend(space: Space, field: &str, priority: u16) {
    let Some(network) = Network::new(space, &CHAIN) else { return };
    let (inside, space) = (network.at(DEFENDER), &network.space);
    inside.set("ipv4/ip_forward", "0");
    inside.set("ipv6/conf/all/forwarding", "0");
    let fabric = Fabric::new(inside, network.at(CLIENT), &[CONTROLLER]);
    let next_hop = network.address(CLIENT, DEFENDER);
    let config = network.config(DEFENDER, &next_hop, AUTO, "export = 'mitigations'");
    let config = config.replace("[speaker]", "[speaker]\ngraceful_restart = '60s'");
    let mut defender = Appliance::start_in(inside, &(config + &path(&next_hop, &[1, 2, 3])));
    let [attacker, upstream, _client] = [ATTACKER, UPSTREAM, CLIENT].map(|it| network.bird(it));
    let announced = || network.specifics_in_kernel(UPSTREAM).len();

    attacker.birdc("enable whole");
    wait_until("the announcements", || announced() == 2);
    let last = "set_field:02:00:00:00:00:06->eth_dst,output:4";
    let routes =
        [(priority - 1, space.whole), (priority, space.halves[0]), (priority, space.halves[1])];
    for (switch, actions) in [(1, "output:2"), (2, "output:3"), (3, last)] {
        let flow = |(priority, prefix)| format!("{priority},{field}={prefix} actions={actions}");
        assert_eq!(fabric.ovs.our_flows(switch), routes.map(flow));
    }
    assert_eq!(network.specifics_in_kernel(DEFENDER), [""; 0]);

    let stream = fabric.stream(space);
    let withdrawals = || {
        let shown = upstream.birdc(&format!("show protocols all to{DEFENDER}"));
        shown.lines().find(|line| line.contains("Import withdraws")).map(String::from)
    };
    let before = withdrawals().unwrap();
    defender.process.signal("USR2");
    assert!(defender.process.wait().success());
    defender.restart();
    defender.wait_for_switches();
    let plan = || defender.wait_for_plan("active");
    wait_until("the routes to be sent again", || plan()["reaches_a_router"] == true);
    assert_eq!((announced(), withdrawals().unwrap()), (2, before));
    let sent = stream.assert_none_lost() as u64;
    let effect = wait_for("every packet to be counted", || {
        Some(plan()["effect"].clone()).filter(|it| it["rescued_packets"].as_u64() > Some(sent))
    });
    let (packets, bytes) = (effect["rescued_packets"].as_u64(), effect["rescued_bytes"].as_u64());
    assert!(packets < Some(2 * sent) && bytes > Some(50 * sent), "{effect}");
    let series = format!("routeward_openflow_rescued_packets_total{{next_hop=\"{next_hop}\"}}");
    assert!(defender.metric(&series) > Some(sent as f64));
    let shown = succeed(&mut defender.command("status")).stdout;
    assert!(shown.contains("Switch 0000000000000002: up, from 127.0.0.1; 3 flows."), "{shown}");

    network.at(CLIENT).ip("link set dev out3 down");
    defender.wait_for_detail("waiting", "port 4 of switch 0000000000000003 is down");
    wait_until("the withdrawal", || announced() == 0);
    defender.wait_for_finding("switch", "failure", "port 4 of switch 0000000000000003 is down");
    network.at(CLIENT).ip("link set dev out3 up");
    wait_until("the announcements to return", || announced() == 2);
    let is_failure = |finding: serde_json::Value| finding["severity"] == "failure";
    wait_until("the audit to pass", || !defender.finding("switch").is_some_and(is_failure));
    assert_eq!(defender.finding("next_hop"), None);

    attacker.birdc("disable whole");
    defender.wait_until_plans_end();
    fabric.wait_for_hops(Vec::new());
}

#[test]
fn switches_rescue_ipv4_across_a_graceful_restart_and_a_dead_port() {
    defend(IPV4, "ip,nw_dst", 40_024);
}

#[test]
fn switches_rescue_ipv6_across_a_graceful_restart_and_a_dead_port() {
    defend(IPV6, "ipv6,ipv6_dst", 40_048);
}

#[test]
fn our_flows_are_repaired_and_those_of_others_are_never_touched() {
    let Some([inside, client]) = &namespaces() else { return };
    let mut fabric = Fabric::new(inside, client, &[CONTROLLER]);
    for flow in [
        "priority=5,ip,nw_dst=10.3.1.0/24,actions=drop",
        "cookie=7,priority=50000,tcp,nw_dst=10.3.1.0/24,actions=drop",
        "cookie=7,priority=40024,ip,nw_dst=10.3.0.0/24,actions=drop",
    ] {
        fabric.ovs.ofctl(&format!("add-flow s1 {flow}"));
    }
    let theirs = fabric.ovs.flows(1);
    for leftover in ["priority=40016,ip,nw_dst=10.9.0.0/16", "table=7,priority=9,udp"] {
        fabric.ovs.ofctl(&format!("add-flow s1 {COOKIE},{leftover},actions=output:2"));
    }
    let defender =
        Appliance::start_in(inside, &(REDIRECTING.to_owned() + &path(NEXT_HOP, &[1, 2])));
    wait_until("an earlier run's flows to go", || fabric.ovs.flows(1) == theirs);

    // Our flow would replace this one.
    let blocked = defender.redirect(IPV4.halves[0]);
    defender.wait_for_detail("failed", "somebody else's flow of priority 40024");
    defender.post(&format!("plans/{blocked}/stop"), json!({})).ok();
    defender.redirect(IPV4.halves[1]);
    defender.wait_for_plan("active");
    for (count, change) in (1..).zip(["del-flows s1 {}/-1", "mod-flows s1 {}/-1,actions=output:3"])
    {
        fabric.ovs.ofctl(&change.replace("{}", COOKIE));
        fabric.wait_for_hops(hops(&[1, 2]));
        assert_eq!(defender.switches()[0]["flows_lost"], count);
    }
    assert!(theirs.iter().all(|flow| fabric.ovs.flows(1).contains(flow)));

    fabric.ovs.ofctl("add-flow s2 priority=60000,actions=drop");
    defender.wait_for_detail("failed", "0002, somebody else's flow of priority 60000 takes");
    defender.wait_for_finding("switch", "failure", "priority 60000 takes all IPv4");
    fabric.ovs.restart();
    defender.wait_for_plan("active");
    fabric.stream(&IPV4).assert_none_lost();

    theirs
        .iter()
        .for_each(|it| drop(fabric.ovs.ofctl(&format!("add-flow s1 {}", it.replace(' ', ",")))));
    let mut defender = defender;
    defender.process.signal("TERM");
    assert!(defender.process.wait().success());
    assert_eq!((fabric.ovs.flows(1), fabric.ovs.flows(2)), (theirs, Vec::new()));
}

#[test]
fn beside_the_kernel_a_plan_needs_both() {
    let Some([inside, client]) = &namespaces() else { return };
    inside.link("client", "192.0.2.1/24", client, "192.0.2.6/24");
    let fabric = Fabric::new(inside, client, &[CONTROLLER]);
    let config =
        format!("{REDIRECTING}[kernel]\ninstall = 'mitigations'\n{}", path(NEXT_HOP, &[1, 3]));
    let defender = Appliance::start_in(inside, &config);
    let has_route = || inside.ip("route show proto 179").contains("10.3.1.0/24 via 192.0.2.6");
    defender.redirect(IPV4.halves[1]);
    defender.wait_for_plan("active");
    assert_eq!((has_route(), fabric.hops()), (true, hops(&[1, 3])));

    for (link, words) in [("client", "192.0.2.6"), ("s1s3", "port 3 of switch")] {
        inside.ip(&format!("link set dev {link} down"));
        defender.wait_for_detail("waiting", words);
        wait_until("both to let go", || !has_route() && fabric.hops().is_empty());
        inside.ip(&format!("link set dev {link} up"));
        defender.wait_for_plan("active");
    }
}
