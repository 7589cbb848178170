//! A store that hangs or is locked delays new announcements, and nothing else.

use serde_json::json;

use super::network::*;
use crate::support::disk::HangingDisk;
use crate::support::{assert_contains, wait_until};

#[test]
fn we_withdraw_and_answer_while_the_disk_hangs() {
    let Some(network) = Network::new(IPV4, &CHAIN) else { return };
    let mut defender = network.transit(DEFENDER, AUTO);
    let disk = HangingDisk::build(&defender.path(""));
    defender.restart();
    let [attacker, upstream, _client] = network.birds();
    attacker.birdc("enable whole");
    upstream.wait_path(IPV4.halves[1], Some("64507"));
    let incident = defender.wait_for_incident("state=open");

    disk.hang();
    // This leaves both databases in the middle of a write.
    let acknowledge = format!("incidents/{}/acknowledge", incident["id"].as_str().unwrap());
    defender.post(&acknowledge, json!({})).ok();
    assert!(defender.has_alarm("RoutewardStoreDegraded"));
    assert_eq!(defender.metric("routeward_store_durable"), Some(0.0));
    assert_eq!(defender.request("GET", "/healthz", None, "").status, 200);
    assert_eq!(upstream.path(IPV4.halves[1]).as_deref(), Some("64507"));

    let link = Network::interface_name(DEFENDER, CLIENT);
    network.at(CLIENT).ip(&format!("link set {link} down"));
    upstream.wait_path(IPV4.halves[1], None);
    network.at(CLIENT).ip(&format!("link set {link} up"));
    upstream.wait_path(IPV4.halves[1], Some("64507"));

    wait_until("the log to tell", || {
        defender.process.log().contains("Not stored or delivered yet")
    });
    let switch = defender.post("mitigation/stop", json!({})).ok();
    assert_contains(&switch, &json!({"stopped": true, "durable": false}));
    upstream.wait_path(IPV4.halves[1], None);

    disk.answer();
    wait_until("the stop to be stored", || defender.get("mitigation")["durable"] == true);
    wait_until("the audit log to catch up", || defender.items("audit").len() == 2);
    defender.restart();
    assert_eq!(defender.get("mitigation")["stopped"], true);
}

#[test]
fn a_plan_waits_while_the_database_is_locked_and_acts_once_it_is_not() {
    let Some(network) = Network::new(IPV4, &CHAIN) else { return };
    let defender = network.transit(DEFENDER, AUTO);
    let [attacker, upstream, _client] = network.birds();
    let other = rusqlite::Connection::open(defender.path("state/routeward.db")).unwrap();
    other.execute_batch("BEGIN EXCLUSIVE").unwrap();
    attacker.birdc("enable whole");
    let plan = defender.wait_for_plan("failed");
    assert!(plan["detail"].as_str().unwrap().contains("database is locked"), "{plan}");
    assert_eq!(upstream.path(IPV4.halves[1]), None);

    other.execute_batch("ROLLBACK").unwrap();
    upstream.wait_path(IPV4.halves[1], Some("64507"));
    assert_eq!(defender.get("status")["durable"], true);
}
