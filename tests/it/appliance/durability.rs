//! Crashes and a full disk.

use std::fs;

use serde_json::json;

use super::{TARGET, Watch, path_of};
use crate::support::appliance::{ACME, Appliance};
use crate::support::disk::SmallDisk;
use crate::support::ris_live::RisLive;
use crate::support::webhook::Webhook;
use crate::support::{assert_contains, wait_until};

#[test]
fn an_incident_survives_kill_9_with_its_vantage_points_and_timeline() {
    let mut watch = Watch::start("");
    let path = path_of(&watch.hijack());
    watch.announce(2);
    wait_until("the second vantage point", || watch.appliance.get(&path)["vantage_points"] == 2);
    let shown = |app: &Appliance| (app.get(&path), app.get(&format!("{path}/timeline")));
    let before = shown(&watch.appliance);

    watch.appliance.restart();
    assert_eq!(shown(&watch.appliance), before);
    wait_until("the feed to return", || watch.ris.connections() == 2);
    watch.withdraw(1);
    let app = &watch.appliance;
    wait_until("one withdrawal", || app.get(&path)["vantage_points_now"] == 1);
    watch.withdraw(2);
    assert_eq!(path_of(&app.wait_for_incident("state=ended")), path);
    assert_eq!(app.items("incidents").len(), 1);
}

#[test]
fn a_full_disk_is_loud_detection_goes_on_and_nothing_is_lost_once_there_is_room() {
    let folder = tempfile::tempdir().unwrap();
    let (state, ris, hook) = (folder.path().join("state"), RisLive::start(), Webhook::start());
    let Some(disk) = SmallDisk::mount(&state) else { return };
    let config = format!("{ACME}{}{}", ris.config(), hook.config());
    let mut app = Appliance::start_with(folder, None, &config);
    ris.announce("192.0.2.1", TARGET, &[64496, 1]);
    app.wait_for_incident("offender=1");

    disk.fill();
    ris.announce("192.0.2.2", TARGET, &[64496, 2]);
    let second = app.wait_for_incident("offender=2");
    hook.wait_for("the incident", |sent| sent["incident"]["offender"] == 2);
    hook.wait_for("the alarm", |sent| sent["name"] == "RoutewardStoreDegraded");
    assert_eq!(app.metric("routeward_store_durable"), Some(0.0));
    app.post(&format!("{}/acknowledge", path_of(&second)), json!({})).ok();

    disk.make_room();
    hook.wait_for("the all-clear", |sent| sent["event"] == "cleared");
    app.restart();
    let expected = json!([{"offender": 2, "acknowledged": {"by": "admin"}}, {"offender": 1}]);
    assert_contains(&app.items("incidents").into(), &expected);

    // A clean stop gives the journal's space back, which the next start then lacks.
    app.process.signal("TERM");
    app.process.wait();
    disk.fill();
    app.restart();
    assert_contains(&app.items("incidents").into(), &expected);
    assert!(app.has_alarm("RoutewardStoreDegraded"));
    drop(disk);
}

#[test]
fn a_damaged_store_is_set_aside_loudly_and_detection_starts() {
    let mut watch = Watch::start("");
    watch.appliance.process.signal("TERM");
    watch.appliance.process.wait();
    let _ = fs::remove_file(watch.appliance.path("state/routeward.db-wal"));
    fs::write(watch.appliance.path("state/routeward.db"), [b'x'; 8192]).unwrap();
    watch.appliance.restart();
    assert!(watch.appliance.has_alarm("RoutewardStoreDamaged"));
    wait_until("the feed to return", || watch.ris.connections() == 2);
    watch.hijack();
}

#[test]
fn damage_lifts_no_stop_and_what_it_takes_of_an_open_incident_is_stored_again() {
    let mut watch = Watch::start("");
    let path = path_of(&watch.hijack());
    let app = &mut watch.appliance;
    app.post("mitigation/stop", json!({})).ok();
    wait_until("the alarm to be stored", || app.process.log().contains("MitigationStopped"));
    let file = app.path("state/routeward.db");
    let spoil = |sql| rusqlite::Connection::open(&file).unwrap().execute_batch(sql).unwrap();

    app.process.kill();
    spoil("UPDATE bookmark SET json = replace(json, 'by', 'bx')");
    app.restart();
    assert_eq!(app.get("mitigation")["stopped"], true);

    spoil("UPDATE incident SET json = 'x'; DELETE FROM firing WHERE alert LIKE 'incident/%'");
    wait_until("the incident to return", || app.request("GET", &path, None, "").status == 200);
    app.restart();
    assert!(app.has_alarm("RoutewardStoreDamaged"));
    let sql = "SELECT count(*) FROM firing WHERE alert LIKE 'incident/%'";
    let firing = rusqlite::Connection::open(&file).unwrap().query_one(sql, [], |row| row.get(0));
    assert_eq!(firing.ok(), Some(1));
}
