//! The webhook and the outbox.

use ring::hmac;
use serde_json::json;

use super::{Watch, path_of};
use crate::support::webhook::Webhook;
use crate::support::{assert_contains, succeed, wait_until};

fn accepted_events(hook: &Webhook) -> Vec<String> {
    let mut accepted = hook.posted();
    accepted.retain(|posted| posted.status == 200);
    accepted.iter().map(|posted| posted.json["event"].as_str().unwrap().into()).collect()
}

#[test]
fn a_webhook_is_signed_and_carries_the_path() {
    let hook = Webhook::start();
    let watch = Watch::start(&hook.config());
    watch.hijack();
    let opened = hook.wait_for("the opening", |sent| sent["event"] == "opened");
    let incident = json!({"evidence": {"sample_paths": [[64496, 64505, 666]]}});
    assert_contains(
        &opened.json,
        &json!({"name": "BgpHijack", "client": "acme", "incident": incident}),
    );

    let signed = format!("{}.{}", opened.headers["x-routeward-timestamp"], opened.text);
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, b"hush"), signed.as_bytes());
    let tag: String = tag.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(opened.headers["x-routeward-signature"], format!("sha256={tag}"));

    assert_eq!(succeed(&mut watch.appliance.command("test-alert")).stdout, "webhook: delivered\n");
    assert_eq!(accepted_events(&hook), ["opened", "test"]);
    let log = watch.appliance.process.log();
    assert!(log.contains("as_path=\"64496 64505 666\"") && !log.contains("hush"), "{log}");
}

#[test]
fn what_a_receiver_missed_arrives_in_order_even_after_a_crash() {
    let hook = Webhook::start();
    hook.answer_with(503);
    let mut watch = Watch::start(&hook.config());
    let path = path_of(&watch.hijack());
    watch.announce(2);
    wait_until("the escalation", || watch.appliance.get(&path)["vantage_points"] == 2);
    watch.withdraw(1);
    watch.withdraw(2);
    watch.appliance.wait_for_incident("state=ended");
    wait_until("a failure", || watch.appliance.items("notifications")[0]["failures"] != 0);
    assert_eq!(watch.appliance.items("notifications")[0]["waiting"], 3);

    watch.appliance.restart();
    hook.answer_with(200);
    hook.wait_for("the end", |sent| sent["event"] == "ended");
    assert_eq!(accepted_events(&hook), ["opened", "escalated", "ended"]);
    let first_attempt = &hook.posted()[0].json;
    hook.wait_for("the same id", |sent| sent["id"] == first_attempt["id"]);
}

#[test]
fn an_ignored_incident_is_quiet_until_its_time_is_up() {
    let hook = Webhook::start();
    let watch = Watch::start(&hook.config());
    let (app, path) = (&watch.appliance, path_of(&watch.hijack()));
    assert_eq!(app.post(&format!("{path}/ignore"), json!({})).status, 400);
    app.post(&format!("{path}/ignore"), json!({"for": "1h"})).ok();
    watch.announce(2);
    wait_until("the escalation", || app.get(&path)["vantage_points"] == 2);
    app.post(&format!("{path}/ignore"), json!({"for": "100ms"})).ok();
    hook.wait_for("the expiry", |sent| {
        sent["event"] == "unignored" && sent["standing"] == "firing"
    });
    assert_eq!(accepted_events(&hook), ["opened", "ignored", "unignored"]);
}

#[test]
fn a_customers_receiver_hears_only_of_that_customer() {
    let hook = Webhook::start();
    let other = "[[client]]\nname = \"other\"\norigins = [1]\nprefixes = [\"203.0.113.0/24\"]\n";
    let watch = Watch::start(&format!("{}clients = [\"other\"]\n{other}", hook.config()));
    watch.hijack();
    watch.ris.announce("192.0.2.1", "203.0.113.0/24", &[64496, 666]);
    hook.wait_for("its own incident", |sent| sent["client"] == "other");
    assert_eq!(hook.posted().len(), 1);
}
