//! The order of things, when links, the kernel and the appliance itself fail.

use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::network::*;
use crate::support::appliance::Appliance;
use crate::support::{wait_for, wait_until};

const REDIRECTED: [&str; 2] = ["10.3.0.0/24 via 198.18.37.3", "10.3.1.0/24 via 198.18.37.3"];

#[test]
fn we_withdraw_while_the_link_to_the_client_is_down() {
    let Some(network) = Network::new(IPV4, &CHAIN) else { return };
    let defender = network.transit(DEFENDER, AUTO);
    let [attacker, upstream, _client] = network.birds();
    attacker.birdc("enable whole");
    upstream.wait_path(IPV4.halves[1], Some("64507"));

    let interface = Network::interface_name(DEFENDER, CLIENT);
    network.at(CLIENT).ip(&format!("link set {interface} down"));
    upstream.wait_path(IPV4.halves[1], None);
    defender.wait_for_plan("waiting");
    wait_until("an alarm", || defender.has_alarm("MitigationBlocked"));

    network.at(CLIENT).ip(&format!("link set {interface} up"));
    upstream.wait_path(IPV4.halves[1], Some("64507"));
    assert_eq!(network.specifics_in_kernel(DEFENDER), REDIRECTED);
    network.wait_for_packets(UPSTREAM, true);
}

#[test]
fn we_withdraw_while_the_host_does_not_forward() {
    let Some(network) = Network::new(IPV4, &CHAIN) else { return };
    let defender = network.transit(DEFENDER, AUTO);
    let [attacker, upstream, _client] = network.birds();
    attacker.birdc("enable whole");
    upstream.wait_path(IPV4.halves[1], Some("64507"));
    network.at(DEFENDER).enter(|| std::fs::write("/proc/sys/net/ipv4/ip_forward", "0").unwrap());
    upstream.wait_path(IPV4.halves[1], None);
    let plan = defender.wait_for_plan("waiting");
    assert!(plan["detail"].as_str().unwrap().contains("net.ipv4.ip_forward=1"), "{plan}");
}

#[test]
fn nothing_is_announced_while_the_kernel_refuses_a_route() {
    let Some(network) = Network::new(IPV4, &CHAIN) else { return };
    let squatter = "10.3.1.0/24 via 198.18.27.2 metric 15";
    network.at(DEFENDER).ip(&format!("route add {squatter}"));
    let defender = network.transit(DEFENDER, AUTO);
    let [attacker, upstream, _client] = [ATTACKER, UPSTREAM, CLIENT].map(|it| network.bird(it));
    upstream.wait_path(IPV4.whole, Some("64507 64503"));
    attacker.birdc("enable whole");

    let plan = defender.wait_for_plan("failed");
    assert!(plan["detail"].as_str().unwrap().contains("no route to 10.3.1.0/24"), "{plan}");
    wait_until("an alarm", || defender.has_alarm("MitigationBlocked"));
    assert_eq!(IPV4.halves.map(|half| upstream.path(half)), [None, None]);
    network.at(DEFENDER).ip(&format!("route del {squatter}"));
    upstream.wait_path(IPV4.halves[1], Some("64507"));
}

#[test]
fn a_plan_is_resumed_after_a_crash_and_undone_if_the_attack_ended_meanwhile() {
    let Some(network) = Network::new(IPV4, &CHAIN) else { return };
    let mut defender = network.transit(DEFENDER, AUTO);
    let [attacker, upstream, _client] = network.birds();
    attacker.birdc("enable whole");
    let plan = defender.wait_for_plan("active");
    defender.restart();
    assert_eq!(defender.wait_for_plan("active")["id"], plan["id"]);

    defender.process.kill();
    attacker.birdc("disable whole");
    assert_eq!(network.specifics_in_kernel(DEFENDER), REDIRECTED);
    defender.restart();
    defender.wait_until_plans_end();
    upstream.wait_path(IPV4.halves[1], None);
    wait_until("the routes to go", || network.specifics_in_kernel(DEFENDER).is_empty());
    assert_eq!(defender.offenders(), [64501]);
}

#[test]
fn a_clean_stop_leaves_no_route_behind() {
    let Some(network) = Network::new(IPV4, &CHAIN) else { return };
    let mut defender = network.transit(DEFENDER, &AUTO.replace("drain = '1s'", ""));
    let [attacker, upstream, _client] = network.birds();
    attacker.birdc("enable whole");
    upstream.wait_path(IPV4.halves[1], Some("64507"));
    defender.process.signal("TERM");
    wait_until("the appliance to stop", || !defender.process.is_running());
    assert_eq!(network.at(DEFENDER).ip("route show root 10.0.0.0/8"), "");
    upstream.wait_path(IPV4.halves[1], None);
    defender.restart();
    upstream.wait_path(IPV4.halves[1], Some("64507"));
}

/// The sender reaches the client directly, and the hijack never gets to it. Our halves draw its
/// stream through a defender that has no route to the client but those of the plan.
#[test]
fn a_packet_stream_loses_nothing_when_a_plan_is_applied_and_undone() {
    let links =
        [(ATTACKER, DEFENDER), (UPSTREAM, DEFENDER), (DEFENDER, CLIENT), (UPSTREAM, CLIENT)];
    let Some(network) = Network::new(IPV4, &links) else { return };
    let keys = AUTO.replace("drain = '1s'", "drain = '6s'");
    let next_hop = network.address(CLIENT, DEFENDER);
    let config = network.config(DEFENDER, &next_hop, &keys, "export = 'mitigations'");
    let config = config + "[kernel]\ninstall = 'mitigations'\n";
    let defender = Appliance::start_in(network.at(DEFENDER), &config);
    let [attacker, upstream, _client] = [ATTACKER, UPSTREAM, CLIENT].map(|it| network.bird(it));
    network.wait_for_packets(UPSTREAM, true);
    upstream.wait_established("to7");

    let receiver = network.at(CLIENT).enter(|| UdpSocket::bind((IPV4.host, 0)).unwrap());
    receiver.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    let sender = network.at(UPSTREAM).enter(|| UdpSocket::bind("0.0.0.0:0").unwrap());
    let forwarded = || -> u64 {
        let shown = network.at(DEFENDER).ip("-json -statistics link show link37");
        let interface: serde_json::Value = serde_json::from_str(&shown).unwrap();
        interface[0]["stats64"]["tx"]["packets"].as_u64().unwrap()
    };
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        // One packet at a time, so that no full buffer can lose any.
        let stream = scope.spawn(|| {
            for number in (0..1_000_000u32).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                sender.send_to(&number.to_be_bytes(), receiver.local_addr().unwrap()).unwrap();
                let mut received = [0; 4];
                receiver.recv(&mut received).unwrap_or_else(|_| panic!("packet {number} was lost"));
                assert_eq!(u32::from_be_bytes(received), number);
                std::thread::sleep(Duration::from_micros(100));
            }
        });
        let flows_through_us = || {
            let before = forwarded();
            wait_until("the stream to cross us", || {
                stream.is_finished() || forwarded() > before + 100
            });
        };
        attacker.birdc("enable whole");
        flows_through_us();

        // The upstream is slow to hear of the withdrawal, which is what the drain is for.
        upstream.process.signal("STOP");
        attacker.birdc("disable whole");
        wait_for("the withdrawal", || defender.items("plans?state=draining,ended").pop());
        flows_through_us();
        upstream.process.signal("CONT");
        defender.wait_until_plans_end();
        wait_until("the routes to go", || network.specifics_in_kernel(DEFENDER).is_empty());
        is_over.store(true, Ordering::Relaxed);
    });
}
