//! Groups in notifications, the API and the commands.

use serde_json::{Value, json};

use super::Watch;
use super::access::DEFENDED;
use crate::support::webhook::Webhook;
use crate::support::{assert_contains, fail, succeed, wait_until};

/// Twelve of them lie within acme's prefix.
fn part(number: usize) -> String {
    format!("198.18.{}.{}/26", number / 4, number % 4 * 64)
}

fn hijack(watch: &Watch, number: usize, origin: u32) -> Value {
    watch.ris.announce("192.0.2.1", &part(number), &[64496, origin]);
    watch.appliance.wait_for_incident(&format!("prefix={}&offender={origin}", part(number)))
}

/// Once all that happened before has been delivered.
fn events(watch: &Watch, hook: &Webhook) -> Vec<String> {
    succeed(&mut watch.appliance.command("test-alert"));
    let events = hook.posted().into_iter().map(|it| it.json["event"].as_str().unwrap().to_owned());
    events.filter(|event| event != "test").collect()
}

#[test]
fn a_receiver_per_group_hears_of_one_event_three_times_even_across_a_crash() {
    let (by_group, by_incident) = (Webhook::start(), Webhook::start());
    let per_group = format!("{}name = \"pager\"\nper = \"group\"\n", by_group.config());
    let mut watch = Watch::start(&format!("{per_group}{}", by_incident.config()));
    let incidents = Vec::from_iter((0..12).map(|number| hijack(&watch, number, 666)));
    let id = incidents[0]["group"].as_str().unwrap();
    assert_eq!(events(&watch, &by_group), ["opened", "grown"]);
    assert_eq!(events(&watch, &by_incident), ["opened"; 12]);
    let group = json!({"id": id, "offenders": [666], "sample_path": [64496, 666]});
    let expected = json!({"name": "BgpHijack", "incident": null, "group": group});
    assert_contains(&by_group.posted()[0].json, &expected);

    wait_until("empty outboxes", || {
        watch.appliance.items("notifications").iter().all(|receiver| receiver["waiting"] == 0)
    });
    watch.appliance.restart();
    let app = &watch.appliance;
    let expected = json!([{"id": id, "open_incidents": 12}]);
    assert_contains(&app.items("groups?state=open&severity=critical").into(), &expected);
    assert_eq!(app.items("groups?severity=warning,info"), [Value::Null; 0]);
    assert_eq!(app.items(&format!("incidents?group={id}&severity=critical")).len(), 12);
    assert_eq!(app.items("incidents?severity=info"), [Value::Null; 0]);
    let series =
        "routeward_incidents_by_severity{client=\"acme\",kind=\"origin\",severity=\"critical\"}";
    assert_eq!(app.metric(series), Some(12.0));

    for incident in &incidents {
        app.post(&format!("{}/resolve", super::path_of(incident)), Value::Null).ok();
    }
    by_group.wait_for("the end", |sent| sent["event"] == "ended");
    assert_eq!(events(&watch, &by_group), ["opened", "grown", "ended"]);
    assert_eq!(app.post(&format!("groups/{id}/acknowledge"), Value::Null).status, 409);
}

#[test]
fn a_whole_group_is_acknowledged_and_ignored_and_another_attack_still_pages() {
    let hook = Webhook::start();
    let watch = Watch::start(&format!("{}per = \"group\"\n", hook.config()));
    let app = &watch.appliance;
    hijack(&watch, 0, 666);
    let id = hijack(&watch, 1, 666)["group"].as_str().unwrap().to_owned();
    let run = |arguments: String| succeed(&mut app.command(&arguments)).stdout;
    assert!(run(format!("groups acknowledge {id}")).contains("Taken by  admin"));
    assert!(app.items("incidents").iter().all(|it| it["acknowledged"]["by"] == "admin"));

    assert!(run(format!("groups ignore {id} --for 1h")).contains("Ignored"));
    assert!(hijack(&watch, 2, 666)["ignored_until"].is_string());
    assert_eq!(app.get("status")["open_critical"], 0);
    assert!(hijack(&watch, 2, 667)["ignored_until"].is_null());
    assert_eq!(events(&watch, &hook), ["opened", "ignored", "opened"]);
    assert_eq!(run(format!("incidents --group {id} --format json")).lines().count(), 3);
    assert!(fail(&mut app.command("groups show nothing")).stderr.contains("no such group"));
}

#[test]
fn the_plans_of_a_group_are_approved_together_and_told_once() {
    let hook = Webhook::start();
    let notify = format!("{}per = \"group\"\nmin_severity = \"warning\"\n", hook.config());
    let watch = Watch::start(&format!("{DEFENDED}{notify}"));
    let app = &watch.appliance;
    for (third_byte, origin) in [(0, 666), (1, 666), (2, 666), (3, 667)] {
        watch.ris.announce("192.0.2.1", &format!("198.18.{third_byte}.0/24"), &[64496, origin]);
    }
    wait_until("the plans", || app.items("plans?state=proposed").len() == 4);
    let id = app.wait_for_incident("offender=666")["group"].as_str().unwrap().to_owned();
    let told = events(&watch, &hook);
    assert_eq!(told.iter().filter(|event| *event == "plan_proposed").count(), 2, "{told:?}");

    let (plans, approve) =
        (app.items(&format!("plans?group={id}")), format!("groups/{id}/approve"));
    let foreign =
        app.items("plans").into_iter().find(|it| it["prefix"] == "198.18.3.0/24").unwrap();
    let answer = app.post(&approve, json!({"plans": [plans[0]["id"], foreign["id"]]})).ok();
    assert_contains(
        &answer,
        &json!({"approved": [plans[0]["id"]], "denied": [{"plan": foreign["id"]}]}),
    );
    assert_eq!(
        succeed(&mut app.command(&format!("groups approve {id}"))).stdout,
        "Approved 2 plans.\n"
    );
    assert_contains(&app.items("plans?state=proposed").into(), &json!([{"id": foreign["id"]}]));
    assert!(!events(&watch, &hook).contains(&"plan_approved".into()), "it is below `min_severity`");
}
