//! Starting, reloading and stopping.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use super::{TARGET, Watch, path_of};
use crate::support::appliance::{ACME, Appliance};
use crate::support::namespace::Namespace;
use crate::support::{assert_contains, fail, project, succeed, wait_until};

#[test]
fn a_bad_file_leaves_the_old_rules_and_a_good_one_judges_again() {
    let watch = Watch::start("");
    let (app, feed) = (&watch.appliance, watch.ris.config());
    watch.ris.announce("192.0.2.1", "198.18.0.0/22", &[64496, 64501, 64500]);

    app.rewrite(&format!("{ACME}neighbours = [64502]\n{feed}"));
    app.process.signal("HUP");
    wait_until("the alarm", || app.has_alarm("RoutewardReloadFailed"));
    let refused = app.post("reload", Value::Null);
    assert!(refused.status == 422 && refused.text.contains("did you mean `neighbors`"));
    let hijack = watch.hijack();

    let allowed = hijack["evidence"]["allow_with"].as_str().unwrap();
    app.rewrite(&format!("{ACME}neighbors = [64502]\n{allowed}{feed}"));
    app.process.signal("HUP");
    assert_eq!(app.wait_for_incident("kind=path")["offender"], 64501);
    assert_contains(
        &app.get(&path_of(&hijack)),
        &json!({"state": "ended", "end_reason": "allowed"}),
    );
    wait_until("the alarm to clear", || !app.has_alarm("RoutewardReloadFailed"));
    assert_eq!(watch.ris.connections(), 1);
}

#[test]
fn a_second_instance_is_refused_and_sigterm_is_a_clean_stop() {
    let mut watch = Watch::start("");
    assert!(fail(&mut watch.appliance.command("run")).stderr.contains("already running"));
    watch.hijack();
    let _stream = watch.appliance.events(&watch.appliance.admin_token());
    watch.appliance.process.signal("TERM");
    assert!(watch.appliance.process.wait().success());
}

#[test]
fn an_appliance_without_sources_says_that_it_is_blind() {
    let app = Appliance::start(ACME);
    assert_eq!(app.request("GET", "/healthz", None, "").status, 200);
    assert_eq!(app.request("GET", "/readyz", None, "").status, 503);
    assert_eq!(app.metric("routeward_seeing"), Some(0.0));
    assert!(app.has_alarm("RoutewardNoSources"));
}

#[test]
fn a_flood_is_summarised_and_another_client_is_still_served() {
    let other = "[[client]]\nname = \"other\"\norigins = [1]\nprefixes = [\"203.0.113.0/24\"]\n";
    let watch = Watch::start(&format!("{other}[limits]\nincidents_per_client = 5\n"));
    for offender in 1..=50 {
        watch.ris.announce(&format!("192.0.2.{offender}"), TARGET, &[64496, offender]);
    }
    watch.ris.announce("192.0.2.1", "203.0.113.0/24", &[64496, 666]);
    let app = &watch.appliance;
    app.wait_for_incident("client=other");
    assert_eq!(app.items("incidents?client=acme").len(), 5);
    assert_eq!(app.get("status")["open_attacks"], 6);
    assert_eq!(app.request("GET", "incidents?client=acme&client=other", None, "").status, 400);
    assert_eq!(app.metric("routeward_flood_announcements{client=\"acme\"}"), Some(45.0));
    assert!(app.has_alarm("BgpHijackFlood"));
}

#[test]
fn the_demo_configuration_shows_a_hijack() {
    let config = fs::read_to_string(project("config/demo.toml")).unwrap();
    let config = config.replace("../target/demo-state", "state");
    let app = Appliance::start(&config.replace("../", project("").to_str().unwrap()));
    assert_eq!(app.wait_for_incident("client=youtube")["offender"], 17557);
}

#[test]
fn a_mistake_in_the_file_does_not_keep_an_operator_from_the_switch() {
    let app = Appliance::start(ACME);
    app.create_token("noc --all-clients");
    app.rewrite(&format!("{ACME}neighbors = [64502\n"));
    assert!(fail(&mut app.command("reload")).stderr.contains("routeward.toml:"));
    succeed(&mut app.command("plans stop-all"));
    succeed(&mut app.command("token revoke noc"));
    assert_eq!(app.get("mitigation")["stopped"], true);

    for (mistake, command, is_stopped) in [
        (&b"[api]\npublic_ulr = 'https://a.test'"[..], "plans resume", false),
        (b"# Z\xfcrich", "plans stop-all", true),
        (b"[api]\nlisten = '127.0.", "plans resume", false),
    ] {
        fs::write(app.path("routeward.toml"), [ACME.as_bytes(), mistake].concat()).unwrap();
        fail(&mut app.command("reload"));
        succeed(&mut app.command(command));
        assert_eq!(app.get("mitigation")["stopped"], is_stopped);
    }
}

#[test]
fn a_reload_names_what_a_file_that_is_cut_short_has_lost() {
    let other = "[[client]]\nname = 'other'\norigins = [1]\nprefixes = ['203.0.113.0/24']\n";
    let watch = Watch::start(other);
    let reload = || succeed(&mut watch.appliance.command("reload")).stderr;
    assert_eq!(reload(), "");
    watch.appliance.rewrite(ACME);
    let expected = ["1 client: other", "1 prefix: 203.0.113.0/24", "1 feed: ris-live"];
    assert_eq!(
        reload(),
        expected.map(|it| format!("warning: this reload removes {it}\n")).concat()
    );
}

#[test]
fn a_database_that_may_not_be_read_is_not_taken_for_a_damaged_one() {
    if !Namespace::available() {
        return;
    }
    // Here even root is bound by a file's mode.
    Namespace::new().enter_as_packaged(|| {
        let mut app = Appliance::start(ACME);
        succeed(&mut app.command("plans stop-all"));
        app.process.kill();
        let set_mode = |name, mode| {
            fs::set_permissions(app.path("state").join(name), Permissions::from_mode(mode)).unwrap()
        };
        for name in ["routeward.db", "routeward.db-wal"] {
            set_mode(name, 0);
            assert!(fail(&mut app.command("run")).stderr.contains("must belong to the user"));
            set_mode(name, 0o600);
        }
        set_mode("api-url", 0o400);
        app.restart();
        assert!(succeed(&mut app.command("plans")).stderr.contains("All mitigation is stopped"));
    });
}
