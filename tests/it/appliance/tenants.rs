//! Plants markers in all that is another customer's, and looks for them with a scoped token.

use std::io::Write;
use std::net::Ipv4Addr;

use serde_json::{Value, json};

use super::schema::operations;
use super::{TARGET, Watch, path_of};
use crate::support::appliance::Appliance;
use crate::support::bgp::{self, Neighbor};
use crate::support::namespace::Namespace;
use crate::support::ris_live::RisLive;
use crate::support::{succeed, wait_for, wait_until};

/// We announce to the other customer too, as its provider.
const CONFIG: &str = r#"
[[client]]
name = "acme"
origins = [64500]
prefixes = ["198.18.0.0/22^22-24"]
next_hops = ["192.0.2.6"]
mitigation = "announce"
approval = "auto"
[[client]]
name = "marker-name"
origins = [64520]
neighbors = [64521]
prefixes = ["203.0.113.0/24"]
next_hops = ["127.0.0.177"]
[[client.rule]]
prefixes = ["198.18.0.0/22^23"]
origins = [64522]
[speaker]
asn = 64496
router_id = "192.0.2.1"
listen = ["127.0.0.1:1179"]
[kernel]
install = "mitigations"
[[neighbor]]
address = "127.0.0.177"
asn = 64520
passive = true
export = "all"
[[neighbor]]
address = "127.0.0.178"
asn = 64523
passive = true
export = "all"
role = "provider"
[api]
listen = "127.0.0.1:0"
require_token = true
"#;

/// 64520 alone is none, since it stands in the path of a route to `acme`.
const MARKERS: [&str; 8] =
    ["marker", "203.0.113.", "127.0.0.177", "127.0.0.178", "AS64520", "64521", "64522", "64523"];
const VIA_THE_OTHER: &str = "198.18.2.0/24";

#[track_caller]
fn assert_no_marker(place: &str, text: &str) {
    for marker in MARKERS {
        assert!(!text.contains(marker), "{place} shows {marker}: {text}");
    }
}

#[test]
fn a_scoped_token_learns_nothing_of_other_customers() {
    if Namespace::available() {
        Namespace::new().enter(plant_and_search);
    }
}

fn plant_and_search() {
    let ris = RisLive::start();
    let app = Appliance::start(&format!("{CONFIG}{}", ris.config()));
    let token = app.create_token("noc --client acme --actions view,operate,mitigate");
    let events = app.events(&token);
    ris.wait_for_subscription("198.18.0.0/22");

    ris.announce("192.0.2.1", "203.0.113.0/24", &[64505, 667]);
    let theirs = app.wait_for_incident("offender=667");
    for act in [("ignore", json!({"for": "1h"})), ("allow", json!({"note": "marker-note"}))] {
        app.post(&format!("{}/{}", path_of(&theirs), act.0), act.1).ok();
    }
    app.post("windows", json!({"client": "marker-name", "for": "1h"})).ok();
    ris.announce("192.0.2.1", TARGET, &[64505, 666]);
    let own = app.wait_for_incident("offender=666");
    assert!(own["evidence"]["allow_with"].as_str().unwrap().contains("Another client shares"));
    let plan = wait_for("a plan", || app.items("plans?client=acme").pop());
    wait_until("the audit", || !app.items("readiness").is_empty());
    assert!(plan.to_string().contains("127.0.0.177"), "there is nothing to keep secret in {plan}");

    let note = json!({"note": "Mine. It also reaches 127.0.0.177"});
    app.post(&format!("{}/acknowledge", path_of(&own)), note).ok();
    let export = app.request("GET", "incidents/export?format=json", Some(&token), "").text;
    assert!(export.contains("Mine."), "{export}");
    assert_no_marker("the export", &export);

    let answers_to = |guess: &str| {
        let note = json!({"note": format!("Is it {guess}")}).to_string();
        let noted = app.request("POST", &format!("{}/notes", path_of(&own)), Some(&token), &note);
        let refused = app.request("GET", &format!("incidents?state={guess}"), Some(&token), "");
        (noted.ok()["text"].clone(), refused.text)
    };
    assert_eq!(answers_to("127.0.0.177"), answers_to("127.0.0.199"));

    let ids = [&own["id"], &own["group"], &plan["id"], &theirs["id"], &theirs["group"]];
    let ids = ids.map(|id| id.as_str().unwrap());
    walk(&app, &token, "GET", &ids);
    let router = Ipv4Addr::new(127, 0, 0, 177);
    let session = Neighbor::establish(router, 64520, 0, "127.0.0.1:1179".parse().unwrap()).unwrap();
    let update = bgp::announcement(&[64520, 64500], Ipv4Addr::new(192, 0, 2, 9), &[], &[0xC6_1202]);
    session.stream().write_all(&update).unwrap();
    wait_until("its route", || !app.items(&format!("seen?prefix={VIA_THE_OTHER}")).is_empty());
    assert_eq!(app.request("GET", "status", Some(&token), "").ok()["sources"], 1);
    walk(&app, &token, "GET", &ids);
    walk(&app, &token, "POST", &ids);

    succeed(&mut app.command("token revoke noc"));
    let events = Vec::from_iter(events);
    assert!(events.iter().any(|(event, _)| event == "plan"));
    assert_no_marker("the stream", &json!(events).to_string());
}

#[test]
fn a_scoped_token_cannot_silence_another_customers_alerts() {
    let watch = Watch::start(
        "[[client]]\nname = 'one'\nunannounced = ['198.18.8.0/24', '198.18.9.0/24']\n\
         [[client]]\nname = 'two'\nunannounced = ['198.18.9.0/24']\n",
    );
    let app = &watch.appliance;
    let [of_one, of_both] = ["a --client one", "b --client one --client two"]
        .map(|token| app.create_token(&format!("{token} --actions view,operate")));
    let post = |token: &str, path: &str, body: Value| {
        app.request("POST", path, Some(token), &body.to_string())
    };
    let is_refused = |token: &str, path: &str, body: Value| {
        let answer = post(token, path, body);
        assert!([200, 403].contains(&answer.status), "{}", answer.text);
        answer.status == 403
    };

    watch.ris.announce("192.0.2.1", "198.18.0.0/22", &[64496, 64500]);
    watch.ris.announce("192.0.2.1", "198.18.0.0/16", &[64496, 666]);
    let covering = app.wait_for_incident("offender=666");
    let name = covering["client"].as_str().unwrap();
    let of_owner = app.create_token(&format!("c --client {name} --actions view,operate"));
    let allow = format!("{}/allow", path_of(&covering));
    assert!(is_refused(&of_owner, &allow, json!({"note": "not my problem"})));
    let group = format!("groups/{}", covering["group"].as_str().unwrap());
    for subject in [path_of(&covering), group] {
        assert!(is_refused(&of_owner, &format!("{subject}/ignore"), json!({"for": "1h"})));
    }
    assert!(is_refused(&of_owner, &format!("{}/resolve", path_of(&covering)), json!({})));
    app.post(&allow, json!({"note": "our aggregate"})).ok();

    for (prefix, origin, is_shared) in [("198.18.9.0/24", 667, true), ("198.18.8.0/24", 668, false)]
    {
        watch.ris.announce("192.0.2.1", prefix, &[64496, origin]);
        let squat = app.wait_for_incident(&format!("offender={origin}"));
        for (act, body) in [("ignore", json!({"for": "1h"})), ("resolve", json!({}))] {
            let path = format!("{}/{act}", path_of(&squat));
            assert_eq!(is_refused(&of_one, &path, body.clone()), is_shared, "{act} {prefix}");
            assert!(!is_shared || !is_refused(&of_both, &path, body), "{act}");
        }
    }

    for (prefix, is_shared) in [
        (None, true),
        (Some("198.18.8.0/23"), true),
        (Some("198.18.9.128/25"), true),
        (Some("198.18.8.0/24"), false),
    ] {
        let window = json!({"client": "one", "prefix": prefix, "for": "1h"});
        assert_eq!(is_refused(&of_one, "windows", window.clone()), is_shared, "{prefix:?}");
        assert!(!is_refused(&of_both, "windows", window), "{prefix:?}");
    }
}

/// Every route, with every id, name and prefix that the token could try.
fn walk(app: &Appliance, token: &str, method: &str, ids: &[&str]) {
    let document: Value = app.get("openapi.json");
    let routes = operations(&document);
    let is_ours = |path: &str| {
        path.starts_with("/api/") && !path.ends_with("openapi.json") || path == "/metrics"
    };
    let prefixes = [TARGET, VIA_THE_OTHER, "198.18.0.0/22", "198.18.0.0/23", "198.18.0.0/15"];
    for route in
        routes.iter().filter(|it| it.method == method && !it.is_stream() && is_ours(&it.path))
    {
        for (id, prefix) in ids.iter().zip(prefixes) {
            for name in ["acme", "marker-name"] {
                let url = route.url(|parameter| {
                    match parameter {
                        "id" => id,
                        "name" => name,
                        "prefix" => prefix,
                        "path" => "64505,666",
                        other => panic!("no sample for the parameter {other}"),
                    }
                    .into()
                });
                let body = match url.ends_with("/plans") {
                    true => json!({"prefix": prefix}).to_string(),
                    false => String::new(),
                };
                assert_no_marker(&url, &app.request(method, &url, Some(token), &body).text);
            }
        }
    }
}
