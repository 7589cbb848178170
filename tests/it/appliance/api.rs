//! Reading and changing incidents, through HTTP and through the commands.

use serde_json::{Value, json};

use super::{TARGET, Watch, path_of};
use crate::support::{assert_contains, fail, succeed, wait_until};

#[test]
fn an_incident_lives_its_life_in_the_api_and_on_the_stream() {
    let watch = Watch::start("");
    let app = &watch.appliance;
    let mut events = app.events(&app.admin_token());
    let incident = watch.hijack();
    assert_contains(
        &incident,
        &json!({
            "client": "acme", "prefix": TARGET, "configured_prefix": "198.18.0.0/22",
            "scope": "subprefix", "kind": "origin", "depth": 0, "ended_at": null, "vantage_points": 1,
            "evidence": {"sample_paths": [[64496, 64505, 666]], "polluted_ases": [64496, 64505]},
        }),
    );
    assert_eq!(events.next(), Some(("incident".into(), incident.clone())));
    assert_eq!(app.metric("routeward_incidents_open{client=\"acme\",kind=\"origin\"}"), Some(1.0));

    watch.announce(2);
    let path = path_of(&incident);
    wait_until("the second vantage point", || app.get(&path)["vantage_points"] == 2);
    app.post(&format!("{path}/acknowledge"), json!({"note": "calling AS64505"})).ok();
    watch.withdraw(1);
    watch.withdraw(2);
    let ended = app.wait_for_incident("state=ended");
    assert_contains(&ended, &json!({"id": incident["id"], "acknowledged": {"by": "admin"}}));
    assert!(events.any(|(event, data)| event == "notification" && data["event"] == "ended"));

    let mut timeline = app.items(&format!("{path}/timeline"));
    timeline.retain(|entry| entry["step"] != "progress");
    let expected = json!([
        {"step": "opened"},
        {"step": "escalated", "vantage_points_now": 2},
        {"step": "acknowledged", "by": "admin", "text": "Acknowledged: calling AS64505"},
        {"step": "ended", "vantage_points_now": 0},
    ]);
    assert_contains(&timeline.into(), &expected);
    assert_eq!(app.post(&format!("{path}/resolve"), Value::Null).status, 409);
}

#[test]
fn lists_are_paged_filtered_and_exported_whole() {
    let watch = Watch::start("");
    let app = &watch.appliance;
    for offender in 1..=1050 {
        watch.ris.announce(&format!("2001:db8::{offender}"), TARGET, &[64496, offender]);
    }
    app.wait_for_incident("offender=AS1050");
    let first = app.get("incidents?limit=1000");
    let rest = app.get(&format!("incidents?limit=1000&cursor={}", first["next"].as_str().unwrap()));
    assert_eq!(
        (&first["items"][0]["offender"], &first["items"][999]["offender"]),
        (&json!(1050), &json!(51))
    );
    assert_eq!((rest["items"].as_array().unwrap().len(), &rest["next"]), (50, &Value::Null));
    assert_eq!(app.items("incidents?q=as77%20posed&prefix=198.18.0.0/16").len(), 1);

    assert_eq!(app.get("incidents/export?format=json").as_array().unwrap().len(), 1050);
    assert_eq!(app.request("GET", "incidents/export", None, "").text.lines().count(), 1051);
    assert_eq!(
        succeed(&mut app.command("incidents --limit 1020 --format json")).json_lines().len(),
        1020
    );

    for (query, cause) in [
        ("limit=1001", "from 1 to 1000"),
        ("state=opne", "expected one of `open`"),
        ("stat=open", "unknown parameter"),
        ("prefix=10.0.0.1/8", "host bits"),
    ] {
        let answer = app.request("GET", &format!("incidents?{query}"), None, "");
        assert!(answer.status == 400 && answer.text.contains(cause), "{}", answer.text);
    }
}

#[test]
fn clients_show_what_is_seen_and_explain_agrees_with_detection() {
    let watch = Watch::start("");
    let app = &watch.appliance;
    watch.ris.announce("192.0.2.1", "198.18.0.0/22", &[64496, 64500]);
    let incident = watch.hijack();
    assert_contains(
        &app.get("clients"),
        &json!({"items": [{"name": "acme", "open_incidents": 1}]}),
    );
    let own = json!({"prefix": "198.18.0.0/22", "routes": [{"origin": 64500, "kind": null}]});
    let first = app.get("clients/acme/prefixes?limit=1");
    assert_contains(&first, &json!({"items": [own], "next": "198.18.0.0/22"}));
    let stolen = json!({"prefix": TARGET, "routes": [{"origin": 666, "kind": "origin"}]});
    let second = app.get("clients/acme/prefixes?limit=1&cursor=198.18.0.0/22");
    assert_contains(&second, &json!({"items": [stolen], "next": null}));

    let explained = app.get(&format!("explain?prefix={TARGET}&path=64496,666"));
    assert_eq!(explained["summary"], incident["summary"]);
    assert_eq!(explained["allow_with"], incident["evidence"]["allow_with"]);
}

#[test]
fn the_commands_use_the_api() {
    let mut watch = Watch::start("");
    let id = watch.hijack()["id"].as_str().unwrap().to_owned();
    let run = |arguments: &str| succeed(&mut watch.appliance.command(arguments)).stdout;
    let status = run("status");
    let (group, rest) = status.split_once('\n').unwrap();
    assert!(
        group.starts_with("GROUP ") && group.contains("(critical, open): AS666 posed"),
        "{group}"
    );
    assert!(rest.starts_with("1 open incident for 1 client.\nSeeing: 1 of 1 source up."));
    assert!(run("incidents").starts_with("OPEN: AS666 posed as the origin"));
    assert!(run(&format!("incidents ignore {id} --for 1h")).contains("Ignored"));
    let status = run("status");
    assert!(status.contains("(critical, open): IGNORED: AS666 posed"), "{status}");
    assert!(status.contains("\n0 open incidents for 1 client, not counting what is"), "{status}");
    assert!(run(&format!("incidents resolve {id} --note mistake")).starts_with("ENDED"));
    assert!(run(&format!("incidents show {id}")).contains("Resolved: mistake (admin)"));
    assert!(
        fail(&mut watch.appliance.command("incidents show ../x"))
            .stderr
            .contains("no such incident")
    );

    watch.appliance.process.kill();
    assert!(fail(&mut watch.appliance.command("status")).stderr.contains("no routeward answers"));
}
