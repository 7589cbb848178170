//! Clients from included files, and from the API.

use std::fs;

use serde_json::{Value, json};

use super::Watch;
use super::access::DEFENDED;
use crate::support::appliance::{ACME, Answer, Appliance};
use crate::support::{assert_contains, wait_until};

const SPACE: &str = "[automation]\nspace = ['203.0.113.0/24']\n";
const NEW: &str = "203.0.113.0/24";

fn ask(app: &Appliance, method: &str, name: &str, body: &Value) -> Answer {
    app.request(method, &format!("clients/{name}"), Some(&app.admin_token()), &body.to_string())
}

#[test]
fn a_client_from_the_api_is_watched_through_reloads_and_crashes_until_it_is_deleted() {
    let mut watch = Watch::start("");
    let definition = json!({"origins": ["AS64520"], "prefixes": [NEW], "hold_down": "1h"});
    let made = ask(&watch.appliance, "PUT", "new", &definition).ok();
    assert_contains(
        &made,
        &json!({"defined_by": "api", "definition": definition, "watch_only": true}),
    );
    watch.ris.wait_for_subscription(NEW);
    watch.ris.announce("192.0.2.1", NEW, &[64496, 666]);
    watch.appliance.wait_for_incident("client=new&state=open");
    watch.run("token create noc --client new");
    watch.run("windows add --client new --for 1h");

    watch.run("reload");
    watch.appliance.restart();
    assert_eq!(watch.appliance.items("incidents?client=new&state=open").len(), 1);
    assert!(watch.run("check").contains("new (made through the API)"));
    assert!(
        watch
            .run("clients")
            .ends_with("new: 1 prefix, only watched, 1 open incident; defined by the API\n")
    );

    watch.run("clients delete new");
    watch.appliance.restart();
    let app = &watch.appliance;
    assert_eq!(
        ["clients", "windows", "incidents?state=open"].map(|it| app.items(it).len()),
        [1, 0, 0]
    );
    assert_eq!(ask(app, "DELETE", "new", &Value::Null).status, 404);
}

#[test]
fn the_api_changes_nothing_of_the_files_and_says_what_is_wrong() {
    let watch = Watch::start("");
    let app = &watch.appliance;
    let with = |key: &str, value: Value| json!({"origins": [1], "prefixes": [NEW], key: value});
    for (name, body, status, cause) in [
        ("acme", with("name", json!("acme")), 409, "the file defines"),
        ("new", with("prefixes", json!(["198.18.1.0/24"])), 409, "overlaps 198.18.0.0/22"),
        ("new", with("prefixes", json!(["10.0.0.1/8"])), 400, "`prefixes`"),
        ("new", with("prefixes", json!([])), 400, "nothing to protect"),
        ("new", with("orgins", json!([1])), 400, "orgins"),
        ("new", with("is_watch_only", json!(false)), 400, "is_watch_only"),
        ("new", with("name", json!("other")), 400, "differs"),
        ("new", with("bfd", json!(true)), 400, "BFD"),
        ("new", with("exception", json!([{"client": "acme", "leaker": 1}])), 400, "acme"),
        ("new", with("mitigation", json!("announce")), 400, "[automation]"),
        ("a%0Ab", with("hold_down", json!("1s")), 400, "printable"),
        ("new", json!([1]), 400, "the body"),
    ] {
        let answer = ask(app, "PUT", name, &body);
        assert!(answer.status == status && answer.text.contains(cause), "{body}: {}", answer.text);
    }
    assert_eq!(ask(app, "DELETE", "acme", &Value::Null).status, 409);
    assert_eq!(app.items("clients").len(), 1);
}

#[test]
fn a_client_is_mitigated_only_while_the_file_sets_its_space_aside() {
    let mut watch = Watch::start(&format!("{DEFENDED}{SPACE}"));
    let file = watch.appliance.path("new.toml");
    let keys = "origins = [64520]\nmitigation = 'announce'\nnext_hops = ['192.0.2.7']";
    fs::write(&file, format!("{keys}\nprefixes = ['{NEW}']")).unwrap();
    watch.run(&format!("clients put new {}", file.display()));
    watch.appliance.post("plans", json!({"prefix": NEW})).ok();

    watch.appliance.rewrite(&format!("{ACME}{DEFENDED}{}", watch.ris.config()));
    watch.appliance.restart();
    let app = &watch.appliance;
    assert_contains(&app.get("clients/new"), &json!({"watch_only": true, "mitigation": "alert"}));
    wait_until("the plan's end", || app.items("plans?state=waiting,active").is_empty());
    assert!(watch.run("status").contains("The API's client \"new\" is only watched"));
    assert_eq!(app.post("plans", json!({"prefix": NEW, "mode": "announce"})).status, 409);

    app.reload(&format!("{ACME}{DEFENDED}{SPACE}{}", watch.ris.config()));
    assert_eq!(app.get("clients/new")["mitigation"], "announce");
}

#[test]
fn included_files_are_read_at_each_reload_and_errors_name_them() {
    let watch = Watch::start("");
    let app = &watch.appliance;
    let write = |name: &str, text: &str| fs::write(app.path("clients.d").join(name), text).unwrap();
    fs::create_dir(app.path("clients.d")).unwrap();
    let beta = "[[client]]\nname = 'beta'\norigins = [1]\nprefixes = ['203.0.113.0/24']\n";
    write(
        "a.toml",
        "[[client.rule]]\nclient = 'beta'\norigins = [2]\nprefixes = ['203.0.113.0/24']",
    );
    write("b.toml", &format!("\u{feff}{}", beta.replace('\n', "\r\n")));
    write("empty.toml", "");
    write(".b.toml", "half-written");
    app.reload(&format!("include = ['clients.d/*.toml', 'clients.d/b.toml', '*.toml']\n{ACME}"));
    assert!(app.post("reload", Value::Null).text.contains("empty.toml defines nothing"));
    let expected = json!({"defined_by": "file", "rules": [{"origins": [2]}]});
    assert_contains(&app.get("clients/beta"), &expected);

    for (text, error) in [
        (format!("\n{beta}"), "c.toml:3: two clients are named"),
        (beta.into(), "b.toml:2: the other \"beta\" is here"),
        ("[speaker]\nasn = 1".into(), "c.toml:1: `speaker` cannot stand here"),
        ("[[client.exception]]\nclient = 'beta'".into(), "c.toml: an exception has either"),
        ("[[client.exception]]\nleaker = 1".into(), "c.toml: a rule or an exception with no"),
    ] {
        write("c.toml", &text);
        let refusal = watch.refusal("reload");
        assert!(refusal.contains(error), "{refusal}");
    }
    assert_eq!(app.items("clients").len(), 2);
    app.rewrite(&format!("include = ['gone.toml']\n{ACME}"));
    assert!(watch.refusal("check").contains("gone.toml"));
}

#[test]
fn an_editors_backup_brings_no_client_back_and_having_none_is_an_alarm() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("clients.d")).unwrap();
    for name in ["acme", "acme~", "#acme#", "acme.BAK", "acme.dpkg-old"] {
        fs::write(folder.path().join("clients.d").join(name), ACME).unwrap();
    }
    let app = Appliance::start_with(folder, None, "include = 'clients.d/*'");
    assert!(app.items("clients").len() == 1 && !app.has_alarm("RoutewardNoClients"));

    fs::remove_file(app.path("clients.d/acme")).unwrap();
    let reloaded = app.post("reload", Value::Null);
    assert_eq!(reloaded.ok()["clients"], 0);
    assert!(reloaded.text.contains("acme~ looks like a backup"), "{}", reloaded.text);
    assert!(app.has_alarm("RoutewardNoClients"));
}
