//! The `ripestat` feed, beside a stream that has gaps.

use std::io::Write;
use std::time::Duration;

use serde_json::{Value, json};

use super::messages::{announcement, route_monitoring};
use super::{HIJACKED, feed_when, is_open, router_at, seconds, wait_until_down, wait_until_up};
use crate::support::appliance::{ACME, Appliance};
use crate::support::ripestat::{Fault, Ripestat};
use crate::support::ris_live::{self, RisLive};
use crate::support::{assert_contains, wait_for, wait_until};

const OWN: &str = "198.18.0.0/22";
const PEER: &str = "rrc00 192.0.2.1";
const HIJACK: [u32; 2] = [64501, 666];

/// A service that has the client's route at one peer.
fn service() -> Ripestat {
    let service = Ripestat::start();
    service.announce(PEER, OWN, &[64501, 64500]);
    service
}

fn start(service: &Ripestat, stream: &RisLive) -> Appliance<'static> {
    Appliance::start(&format!("{ACME}{}{}", service.config(), stream.config()))
}

/// Returns the incident's id. The stream tells of it as a minute old.
fn hijack(appliance: &Appliance, stream: &RisLive, prefix: &str) -> String {
    stream.send(ris_live::announcement(ris_live::now() - 60.0, "192.0.2.1", prefix, &HIJACK));
    appliance.wait_for_incident("state=open")["id"].as_str().unwrap().into()
}

fn incident(appliance: &Appliance, id: &str) -> Value {
    appliance.get(&format!("incidents/{id}"))
}

/// Waits until detection has all that the feed has made of the answers so far. The feed works in
/// order, so that is when a hijack that it finds later has opened.
fn catch_up(appliance: &Appliance, service: &Ripestat, feeds: &str) {
    service.announce(PEER, "203.0.113.0/24", &[64501, 777]);
    let client = "[[client]]\nname = 'b'\norigins = [64510]\nprefixes = ['203.0.113.0/24']\n";
    appliance.reload(&format!("{ACME}{client}{feeds}"));
    appliance.wait_for_incident("offender=777");
}

#[test]
fn hijacks_from_before_the_start_are_found_at_every_collector() {
    let service = service();
    service.announce("rrc21 2001:db8::1", OWN, &[64502, 667]);
    service.announce("rrc21 2001:db8::1", HIJACKED, &[64502, 666]);
    service.state().route_servers.insert("2001:db8::1", 64999);
    let url = service.url.replace("//", "//me:p%40ss%2Fword@");
    let appliance =
        Appliance::start(&format!("{ACME}[[feed]]\ntype = 'ripestat'\nurl = '{url}/'\n"));
    for offender in [667, 666] {
        let found = appliance.wait_for_incident(&format!("offender={offender}"));
        let witness = json!({"collector": "rrc21", "peer": "2001:db8::1", "peer_asn": 64999,
                             "source": "collector", "communities": ["64496:1", "64496:2"]});
        let expected = json!({"severity": "critical", "witnesses": [witness]});
        assert_contains(&incident(&appliance, found["id"].as_str().unwrap()), &expected);
    }
    assert_eq!(wait_until_up(&appliance)["type"], "ripestat");
    assert_eq!(appliance.items("incidents").len(), 2);
    // It would not see the next one begin.
    assert_eq!(appliance.get("status")["seeing"], false);
    wait_until("the alarm", || appliance.has_alarm("RoutewardNoSources"));

    let state = service.state();
    assert_eq!(state.most_at_once, 1);
    for request in &state.requests {
        assert_eq!(request.query["sourceapp"], "routeward");
        assert_eq!(request.authorization.as_deref(), Some("Basic bWU6cEBzcy93b3Jk"));
    }
}

#[test]
fn a_hijack_that_ended_in_a_gap_ends() {
    let (service, stream) = (service(), RisLive::start());
    let appliance = start(&service, &stream);
    service.announce(PEER, HIJACKED, &HIJACK);
    let id = hijack(&appliance, &stream, HIJACKED);
    service.withdraw(HIJACKED);
    stream.hang_up();
    appliance.wait_for_incident("state=ended");
    assert_contains(
        &incident(&appliance, &id),
        &json!({"end_reason": "withdrawn", "vantage_points": 1}),
    );
}

#[test]
fn after_a_restart_a_steady_hijack_is_confirmed_and_a_replaced_one_ends() {
    let (service, stream) = (service(), RisLive::start());
    service.fail(Some(Fault::Error(500)));
    let mut appliance = start(&service, &stream);
    let steady = hijack(&appliance, &stream, HIJACKED);
    stream.send(ris_live::announcement(ris_live::now() - 60.0, "192.0.2.1", OWN, &[64501, 667]));
    appliance.wait_for_incident("offender=667");
    let before = seconds(&incident(&appliance, &steady)["last_seen"]);

    appliance.process.kill();
    service.announce(PEER, HIJACKED, &HIJACK);
    service.fail(None);
    appliance.restart();
    assert_eq!(appliance.wait_for_incident("state=ended&offender=667")["end_reason"], "replaced");
    let confirmed = wait_for("the confirmation", || {
        Some(incident(&appliance, &steady)).filter(|it| seconds(&it["last_seen"]) > before + 50)
    });
    let witnesses = json!([{"collector": "rrc00", "peer": "192.0.2.1", "source": "collector"}]);
    assert_contains(&confirmed, &json!({"state": "open", "witnesses": witnesses}));
}

#[test]
fn an_older_answer_overrides_no_newer_message() {
    let (service, stream) = (service(), RisLive::start());
    service.state().lag = 300;
    let appliance = start(&service, &stream);
    wait_until_up(&appliance);
    // The service has not yet heard that one hijack has begun, and that another is over.
    stream.withdraw("192.0.2.2", 64502, HIJACKED);
    let id = hijack(&appliance, &stream, HIJACKED);
    service.announce("rrc00 192.0.2.2", HIJACKED, &[64502, 667]);
    let looks = service.looks_at(HIJACKED);
    stream.hang_up();
    wait_until("the question", || service.looks_at(HIJACKED) > looks);
    catch_up(&appliance, &service, &(service.config() + &stream.config()));
    assert_eq!(incident(&appliance, &id)["vantage_points_now"], 1);
    assert!(appliance.items("incidents?offender=667").is_empty());
}

#[test]
fn an_answer_from_within_the_gap_is_followed_by_another() {
    let service = service();
    service.state().lag = 2;
    service.announce(PEER, OWN, &HIJACK);
    let appliance = Appliance::start(&format!("{ACME}{}", service.config()));
    appliance.wait_for_incident("state=open");
    service.announce(PEER, OWN, &[64501, 64500]);
    appliance.wait_for_incident("state=ended");
}

#[test]
fn a_service_that_yields_nothing_usable_is_down_and_ends_nothing() {
    let faults = [
        (Some(Fault::Error(500)), 0, "status 500 Internal Server Error, and it says \"The backend"),
        (Some(Fault::Error(200)), 0, "The backend is unwell"),
        (Some(Fault::Maintenance(503)), 0, "maintenance"),
        (Some(Fault::Maintenance(200)), 0, "maintenance"),
        (Some(Fault::Garbled), 0, "no usable route; RIPEstat was asked"),
        (Some(Fault::Throttled(1)), 0, "status 429"),
        (Some(Fault::Empty), 0, "no route, not even to"),
        (Some(Fault::Cut), 0, "cannot be read"),
        (None, 1800, "stale"),
    ];
    let try_fault = |(fault, lag, reason): (Option<Fault>, i64, &str)| {
        let (service, stream) = (service(), RisLive::start());
        let mut appliance = Appliance::start(&format!("{ACME}{}", stream.config()));
        let id = hijack(&appliance, &stream, HIJACKED);
        service.state().lag = lag;
        service.state().fault = fault.map(|fault| (Some("looking-glass"), fault));
        appliance.rewrite(&format!("{ACME}{}", service.config()));
        appliance.restart();
        wait_until_down(&appliance, reason);
        wait_until("another attempt", || service.looks_at(HIJACKED) > 1);
        assert_eq!(incident(&appliance, &id)["vantage_points_now"], 1, "{reason}");
        if fault == Some(Fault::Error(500)) {
            return wait_until("the alarm", || appliance.has_alarm("RoutewardFeedDown"));
        }

        service.state().lag = 0;
        service.fail(None);
        appliance.wait_for_incident("state=ended");
        wait_until_up(&appliance);
    };
    std::thread::scope(|scope| {
        for fault in faults {
            scope.spawn(move || try_fault(fault));
        }
    });
}

#[test]
fn an_answer_without_the_collector_or_without_the_clients_own_route_ends_nothing() {
    let (service, stream) = (Ripestat::start(), RisLive::start());
    service.announce("rrc01 192.0.2.9", OWN, &[64501, 64500]);
    let appliance = start(&service, &stream);
    wait_until_up(&appliance);
    let ask_again = |prefix| {
        let looks = service.looks_at(prefix);
        stream.hang_up();
        wait_until("the question", || service.looks_at(prefix) > looks);
    };
    hijack(&appliance, &stream, HIJACKED);
    ask_again(HIJACKED);

    // Now the collector is there, and the client's prefix has vanished whole.
    service.announce(PEER, HIJACKED, &HIJACK);
    service.withdraw(OWN);
    let earlier = ris_live::now() - 60.0;
    stream.send(ris_live::announcement(earlier, "192.0.2.2", OWN, &[64501, 64500]));
    stream.send(ris_live::announcement(earlier, "192.0.2.1", OWN, &[64501, 667]));
    appliance.wait_for_incident("offender=667");
    ask_again(OWN);
    catch_up(&appliance, &service, &(service.config() + &stream.config()));
    assert!(is_open(&appliance, 666) && is_open(&appliance, 667));
    assert!(appliance.items("incidents?state=ended").is_empty());
}

#[test]
fn the_services_wait_and_the_daily_allowance_are_kept() {
    let service = service();
    service.fail(Some(Fault::Throttled(2)));
    service.state().faults_left = Some(1);
    let prefixes = json!(Vec::from_iter((0..20).map(|it| format!("198.19.{it}.0/24"))));
    for prefix in prefixes.as_array().unwrap() {
        service.announce(PEER, prefix.as_str().unwrap(), &[64501, 64500]);
    }
    let client = format!("[[client]]\nname = 'a'\norigins = [64500]\nprefixes = {prefixes}\n");
    let appliance =
        Appliance::start(&format!("{client}{}requests_per_day = 10\n", service.config()));
    wait_until("the warning", || appliance.process.log().contains("`requests_per_day` is used up"));
    feed_when(&appliance, "the throttling to be counted", |it| it["skipped"]["server_error"] == 1);
    let requests = service.state().requests.clone();
    assert!(requests[1].at - requests[0].at >= Duration::from_secs(2));
    assert_eq!(requests.len(), 8);

    wait_until("the alarm", || appliance.has_alarm("RoutewardFeedBacklog"));
    // Each of the 20 prefixes takes two questions.
    let waiting = appliance.metric("routeward_feed_backlog{feed=\"ripestat\"}").unwrap();
    assert!(waiting >= 33.0, "{waiting}");
    appliance.reload(&format!("{ACME}{}", service.config()));
    wait_until("it to clear", || !appliance.has_alarm("RoutewardFeedBacklog"));
}

/// The appliance has had all the answers that its start called for.
fn wait_for_calm(service: &Ripestat) {
    wait_until("the questions to stop", || {
        let latest = service.state().requests.last().map(|request| request.at.elapsed());
        latest.is_some_and(|calm| calm > Duration::from_secs(4))
    });
}

#[test]
fn a_hijack_whose_withdrawal_never_came_ends_at_the_next_recheck() {
    let (service, stream) = (service(), RisLive::start());
    service.announce(PEER, HIJACKED, &HIJACK);
    let feeds = format!("{}recheck_every = '1s'\n{}", service.config(), stream.config());
    let appliance = Appliance::start(&format!("{ACME}{feeds}"));
    appliance.wait_for_incident("state=open&offender=666");
    // More than the start and the stream's coming up account for.
    wait_until("several rechecks", || service.looks_at(HIJACKED) > 6);
    service.withdraw(HIJACKED);
    appliance.wait_for_incident("state=ended&offender=666");
    assert_eq!(stream.connections(), 1);
}

#[test]
fn a_source_that_is_regained_has_the_incidents_asked_for() {
    let service = service();
    service.announce(PEER, HIJACKED, &HIJACK);
    let bmp = "[[feed]]\ntype = 'bmp'\nlisten = '127.0.0.1:0'\n";
    let appliance = Appliance::start(&format!("{ACME}{bmp}{}", service.config()));
    let route = route_monitoring(0, &announcement("203.0.113.0/24", &[64501, 64502]));
    let connect = |source: &str| {
        let mut router = router_at(source, &appliance, "127.0.0.1");
        router.write_all(&route).unwrap();
        feed_when(&appliance, "the router", |feed| feed["collectors"][source].is_string());
        router
    };
    let (_steady, flapping) = (connect("127.0.0.2"), connect("127.0.0.3"));
    let since = wait_until_up(&appliance)["since"].clone();
    appliance.wait_for_incident("state=open&offender=666");
    drop(flapping);
    feed_when(&appliance, "the loss", |feed| feed["lost"]["127.0.0.3"].is_object());
    wait_for_calm(&service);

    service.withdraw(HIJACKED);
    let _back = connect("127.0.0.3");
    appliance.wait_for_incident("state=ended&offender=666");
    assert_eq!(wait_until_up(&appliance)["since"], since, "the feed itself had no gap");
}

/// Follows a client, and has it defended without a person.
const AUTO: &str = "next_hops = ['192.0.2.6']\nmitigation = 'announce'\napproval = 'auto'
[speaker]\nasn = 64496\nrouter_id = '192.0.2.1'\nlisten = ['127.0.0.1:0']
[[neighbor]]\naddress = '127.0.0.2'\nasn = 64496\npassive = true\nexport = 'mitigations'\n";

#[test]
fn auto_takes_the_word_of_two_peer_ases_and_not_of_one() {
    let service = service();
    service.announce(PEER, HIJACKED, &HIJACK);
    service.announce("rrc01 192.0.2.9", HIJACKED, &HIJACK);
    let feed = format!("{}recheck_every = '1s'\n", service.config());
    let appliance = Appliance::start(&format!("{ACME}{AUTO}{feed}"));
    let plan = || appliance.items("plans").into_iter().next().unwrap_or_default();
    wait_until("a doubt", || plan()["detail"].as_str().is_some_and(|it| it.contains("too weak")));
    service.announce("rrc01 192.0.2.8", HIJACKED, &[64502, 666]);
    wait_until("its approval", || !plan()["approval"].is_null());
}

#[test]
fn no_test_reaches_the_public_service() {
    let appliance = Appliance::start(&format!("{ACME}[[feed]]\ntype = 'ripestat'\n"));
    wait_until_down(&appliance, "ROUTEWARD_RIPESTAT_URL");
}
