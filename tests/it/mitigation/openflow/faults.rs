//! Each fault has a clear message, and blocks just the plans that need that switch.

use std::io::Write;
use std::net::TcpStream;

use super::super::network::IPV4;
use super::fabric::*;
use crate::support::appliance::Appliance;
use crate::support::{succeed, wait_until};

/// Its path has switch 3 alone.
const BYSTANDER: &str = "[[client]]\nname = 'bystander'\norigins = [64504]\n\
    prefixes = ['10.4.0.0/24']\nnext_hops = ['192.0.2.7']\nmitigation = 'redirect'\n";

#[test]
fn a_faulty_switch_blocks_its_own_plans_and_no_others() {
    let Some([inside, client]) = &namespaces() else { return };
    let fabric = Fabric::new(inside, client, &[CONTROLLER]);
    let paths = path(NEXT_HOP, &[1, 2]) + &path("192.0.2.7", &[3]);
    let defender = Appliance::start_in(inside, &format!("{BYSTANDER}{REDIRECTING}{paths}"));
    let state_of = |id: &str| defender.get(&format!("plans/{id}"))["state"].clone();
    let bystander = defender.redirect("10.4.0.0/24");
    defender.wait_for_switches();

    let table = "--id=@t create flow_table flow_limit=1 overflow_policy=refuse";
    fabric.ovs.vsctl(&format!("set bridge s2 flow_tables:0=@t -- {table}"));
    fabric.ovs.ofctl("add-flow s2 priority=1,actions=drop");
    let plan = defender.redirect(IPV4.whole);
    defender.wait_for_detail("failed", "0002 refuses the flow: its flow table is full");
    defender.wait_for_finding("switch", "failure", "its flow table is full");
    assert_eq!(fabric.ovs.our_flows(1), [""; 0], "the ingress was ahead of the next switch");
    assert!(
        defender.metric("routeward_openflow_errors_total{dpid=\"0000000000000002\"}") >= Some(1.0)
    );
    fabric.ovs.ofctl("del-flows s2");
    wait_until("the plan to be tried again", || state_of(&plan) == "active");

    for (fault, words, remedy) in [
        ("protocols=OpenFlow10", "it offers OpenFlow 1.0, and", "protocols=OpenFlow13"),
        (
            "protocols=OpenFlow10,OpenFlow15",
            "OpenFlow 1.0, 1.5, and",
            "protocols=OpenFlow13,OpenFlow15",
        ),
        (
            "other-config:datapath-id=0000000000000009",
            "its datapath id, 0000000000000009, is unknown",
            "other-config:datapath-id=0000000000000002",
        ),
    ] {
        fabric.ovs.vsctl(&format!("set bridge s2 {fault}"));
        defender.wait_for_refusal(words);
        defender.wait_for_detail("waiting", "switch 0000000000000002 is disconnected");
        defender.wait_for_detail("waiting", words);
        let shown = succeed(&mut defender.command("status")).stdout;
        assert!(shown.lines().any(|it| it.starts_with("Switch") && it.contains(words)), "{shown}");
        fabric.ovs.vsctl(&format!("set bridge s2 {remedy}"));
        wait_until("the plan to go on", || state_of(&plan) == "active");
    }

    let connect = || inside.enter(|| TcpStream::connect("127.0.0.1:6653").unwrap());
    let _mute = connect();
    for (junk, words) in [
        (&b"GET / HTTP/1.1\r\n\r\n"[..], "bytes that are not OpenFlow 1.3"),
        (&[22, 3, 1, 2, 0, 1, 0, 1], "it speaks TLS"),
        (&[4, 0, 0, 8, 0, 0, 0, 1, 4, 6, 0, 9, 0, 0, 0, 2, 0], "a malformed message of type 6"),
    ] {
        let mut socket = connect();
        socket.write_all(junk).unwrap();
        defender.wait_for_refusal(words);
    }
    assert_eq!((state_of(&plan), state_of(&bystander)), ("active".into(), "active".into()));
    assert!(!defender.process.log().contains("Switch 0000000000000003 is disconnected"));
    let log = defender.process.log();
    let is_blocked = |line: &&str| line.contains("plan_waiting") || line.contains("plan_failed");
    let blocked = Vec::from_iter(log.lines().filter(is_blocked));
    assert!(!blocked.is_empty() && blocked.iter().all(|line| line.contains(&plan)), "{log}");

    fabric.ovs.switch.signal("STOP");
    defender.wait_for_detail("waiting", " 5 s.");
    defender.wait_for_refusal("it did not say who it is within 5 s");
    fabric.ovs.switch.signal("CONT");
    wait_until("the plan to go on", || state_of(&plan) == "active");
}

/// Open vSwitch keeps table 254 for itself.
#[test]
fn an_error_reply_fails_the_plan() {
    let Some([inside, client]) = &namespaces() else { return };
    let _fabric = Fabric::new(inside, client, &[CONTROLLER]);
    let config = format!("{REDIRECTING}[openflow]\ntable = 254\n{}", path(NEXT_HOP, &[1, 2]));
    let defender = Appliance::start_in(inside, &config);
    defender.redirect(IPV4.whole);
    defender.wait_for_detail("failed", "we lack the permission (OpenFlow error 1, code 5)");
}

#[test]
fn with_flows_alone_a_next_hop_on_our_link_is_probed_and_the_audit_says_what_is_not() {
    let Some([inside, client]) = &namespaces() else { return };
    let _fabric = Fabric::new(inside, client, &[CONTROLLER]);
    let config = REDIRECTING.to_owned() + &path(NEXT_HOP, &[1, 2]);
    let defender = Appliance::start_in(inside, &config);
    defender.redirect(IPV4.whole);
    defender.wait_for_plan("active");
    defender.wait_for_finding("switch", "note", "its death, or a wrong `mac`, would go unnoticed");

    inside.link("lan", "192.0.2.1/24", client, "");
    defender.wait_for_finding("switch", "warning", "has not answered a probe on lan");
    client.ip("link set dev lan address 02:00:00:00:00:07");
    client.add_addresses("lan", "192.0.2.6/24");
    defender.wait_for_finding("switch", "warning", "answers from 02:00:00:00:00:07, but");
    defender.reload(&config.replace("00:06", "00:07"));
    wait_until("the audit to be content", || defender.finding("switch").is_none());
    assert!(!defender.process.log().contains("plan_waiting"));

    // Every port stays up.
    client.ip("address del 192.0.2.6/24 dev lan");
    defender.wait_for_detail("waiting", "does not answer");
    defender.wait_for_finding("next_hop", "failure", "we take it for dead");
    client.add_addresses("lan", "192.0.2.6/24");
    defender.wait_for_plan("active");
}
