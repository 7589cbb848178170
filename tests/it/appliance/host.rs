//! The commands that are run on the host: by a monitoring system, and in an emergency.

use std::fs;

use super::Watch;
use super::access::DEFENDED;
use crate::support::appliance::{ACME, Appliance};
use crate::support::tls::Identity;
use crate::support::{fail, succeed, wait_until};

fn check(app: &Appliance, more: &str) -> (i32, String) {
    let output = app.command(&format!("status --check {more}")).output().unwrap();
    let line = String::from_utf8(output.stdout).unwrap();
    assert_eq!(line.lines().count(), 1, "{line}");
    (output.status.code().unwrap(), line)
}

#[test]
fn the_check_exits_as_a_monitoring_plugin() {
    let mut watch = Watch::start("");
    let app = &watch.appliance;
    wait_until("OK", || check(app, "").0 == 0);
    watch.ris.announce("192.0.2.1", "198.18.2.0/24", &[64496, 64500]);
    wait_until("WARNING", || check(app, "").0 == 1);
    watch.hijack();
    let (code, line) = check(app, "");
    assert!(code == 2 && line.starts_with("ROUTEWARD CRITICAL - 1 critical incident;"), "{line}");
    assert!(line.contains(" | critical=1;;0;0 warnings=1;"), "{line}");
    assert_eq!(check(app, "--no-such-flag").0, 3);
    watch.appliance.process.kill();
    assert_eq!(check(&watch.appliance, "").0, 3);

    let (code, line) = check(&Appliance::start(ACME), "");
    assert!(code == 2 && line.contains("blind"), "{line}");
}

#[test]
fn emergency_commands_work_whatever_has_become_of_the_first_token() {
    let mut watch = Watch::start(DEFENDED);
    watch.run("token revoke admin");
    watch.run("plans stop-all");
    fs::remove_file(watch.appliance.path("state/token")).unwrap();
    watch.run("plans resume");

    let earlier = fs::read_to_string(watch.appliance.path("state/host-token")).unwrap();
    watch.appliance.process.kill();
    fs::write(watch.appliance.path("state/access.db"), [7; 4096]).unwrap();
    watch.appliance.restart();
    watch.run("plans stop-all");
    let app = &watch.appliance;
    assert_eq!(app.request("GET", "mitigation", None, "").ok()["stopped_by"], "unix:host");
    assert_eq!(app.request("POST", "mitigation/resume", Some(earlier.trim()), "").status, 401);
}

#[test]
fn commands_on_the_host_go_by_the_certificate_that_the_appliance_runs_with() {
    let folder = tempfile::tempdir().unwrap();
    Identity::new().write_to(folder.path());
    // The certificate does not name this address.
    let api = "[api]\nlisten = '127.0.0.2:0'\ntls_certificate = 'certificate'\ntls_key = 'key'";
    let app = Appliance::start_with(folder, None, &format!("{ACME}{api}"));
    Identity::new().write_to(&app.path(""));
    succeed(&mut app.command("plans stop-all"));

    fs::write(app.path("state/api-fingerprint"), "00").unwrap();
    assert!(fail(&mut app.command("plans resume")).stderr.contains("TLS with https://127.0.0.2"));
    fs::remove_file(app.path("key")).unwrap();
    assert!(succeed(&mut app.command("check")).stderr.contains("it cannot run like this"));
}

#[test]
fn a_slip_in_a_command_does_no_harm_and_repeats_no_secret() {
    let watch = Watch::start("");
    let (app, token) = (&watch.appliance, watch.appliance.admin_token());
    let stopped = succeed(&mut app.command("plans --client acme stop-all"));
    assert!(stopped.stderr.contains("takes no filter"));
    assert!(watch.refusal("plans --client acme resume").contains("plans resume --client"));
    assert_eq!(app.get("mitigation")["stopped"], true);

    let listed = |name| succeed(&mut app.command(&format!("incidents --client {name}"))).stderr;
    assert!(listed("amce").contains("no such client") && !listed("acme").contains("warning"));
    let refusal = watch.refusal(&format!("status --token-file {token}"));
    assert!(refusal.contains("ROUTEWARD_TOKEN") && !refusal.contains(&token), "{refusal}");
    succeed(app.command("plans resume").env("ROUTEWARD_TOKEN", ""));

    app.rewrite(&format!("state_dir = 'mistyped'\n{ACME}"));
    assert!(watch.refusal("token list").contains("there is no state folder"));
    assert!(!app.path("mistyped").exists());
}
