use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use super::*;
use crate::access::{Action, Grant, Token};
use crate::config::Limits;
use crate::core::{Batch, Durability, TimelineEntry};
use crate::detect::{Group, GroupState, Incident, State};
use crate::testing::{at, incident, prefix};

fn commit(store: &Store, batch: Batch) -> Durability {
    let (reply, answer) = mpsc::sync_channel(1);
    store.submit(Arc::new(batch), move |_, receipt| reply.send(receipt).unwrap());
    answer.recv().unwrap().durability
}

fn restored(store: &Store) -> Vec<Incident> {
    store.restore(at(0)).unwrap().incidents
}

fn wait_until(is_so: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(20);
    while !is_so() {
        assert!(Instant::now() < deadline, "it never came to pass");
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn store_with(all: &[Incident]) -> (tempfile::TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let batch = Batch { incidents: all.to_vec(), ..Batch::default() };
    assert_eq!(commit(&store, batch), Durability::Durable);
    (folder, store)
}

fn listed(store: &Store, filter: IncidentFilter) -> Vec<String> {
    let page = store.incidents(filter, 100).unwrap();
    page.items.iter().map(|incident| incident.prefix.to_string()).collect()
}

fn ended(client: &str, target: &str, second: i64) -> Incident {
    Incident { state: State::Ended, ended_at: Some(at(second)), ..incident(client, target) }
}

#[test]
fn an_incident_comes_back_whole_after_reopening() {
    let saved = incident("acme", "2001:db8::/48");
    let (folder, store) = store_with(std::slice::from_ref(&saved));
    assert!(Store::open(folder.path()).err().unwrap().to_string().contains("already running"));
    store.close();
    let store = Store::open(folder.path()).unwrap();
    assert_eq!(restored(&store), [saved]);
}

#[test]
fn filters_combine_and_text_stays_text() {
    let all =
        [incident("a", "10.0.0.0/8"), ended("a", "10.1.0.0/16", 5), incident("b%", "11.0.0.0/8")];
    let (_folder, store) = store_with(&all);
    let any = IncidentFilter::default;
    assert_eq!(
        listed(&store, IncidentFilter { within: Some(prefix("10.0.0.0/9")), ..any() }),
        ["10.1.0.0/16"]
    );
    assert_eq!(listed(&store, IncidentFilter { text: Some("%".into()), ..any() }), ["11.0.0.0/8"]);
    assert_eq!(listed(&store, IncidentFilter { clients: Some(vec![]), ..any() }), [""; 0]);
    let clients = Some(vec!["a".into()]);
    assert_eq!(
        listed(&store, IncidentFilter { clients, since: Some(at(6)), ..any() }),
        ["10.0.0.0/8"]
    );
    assert_eq!(
        listed(&store, IncidentFilter { states: vec![State::Ended], ..any() }),
        ["10.1.0.0/16"]
    );
}

#[test]
fn retention_takes_only_ended_incidents_and_only_from_who_has_too_many() {
    let (_folder, store) = store_with(&[
        incident("flooded", "10.0.0.0/8"),
        ended("quiet", "11.0.0.0/8", 1),
        ended("quiet", "12.0.0.0/8", 900),
        ended("flooded", "10.1.0.0/16", 900),
        ended("flooded", "10.2.0.0/16", 900),
        ended("flooded", "10.3.0.0/16", 900),
    ]);
    let retention = Duration::from_secs(500);
    let limits = Limits { history_per_client: 2, retention, ..Limits::default() };
    store.prune(&limits, Some(at(1000))).unwrap();
    let kept = ["10.3.0.0/16", "10.2.0.0/16", "12.0.0.0/8", "10.0.0.0/8"];
    assert_eq!(listed(&store, IncidentFilter::default()), kept);

    let many = (0..100).map(|n| ended("flooded", &format!("10.4.{n}.0/24"), 901));
    commit(&store, Batch { incidents: many.collect(), ..Batch::default() });
    store.prune(&limits, None).unwrap();
    let kept = ["10.4.99.0/24", "10.4.98.0/24", "12.0.0.0/8", "10.0.0.0/8"];
    assert_eq!(listed(&store, IncidentFilter::default()), kept);
}

fn group_of(incident: &Incident, state: GroupState) -> Group {
    let time = incident.first_seen;
    let group = serde_json::json!({
        "id": incident.group, "summary": "", "client": incident.client, "state": state,
        "severity": "critical", "peak_severity": "critical", "kind": "origin", "offenders": [],
        "prefixes": [], "incidents": 1, "open_incidents": 0, "vantage_points": 1,
        "opened_at": time, "first_seen": time, "last_seen": time,
    });
    serde_json::from_value(group).unwrap()
}

#[test]
fn an_ended_group_goes_with_its_last_incident() {
    let (early, lingering) = (ended("acme", "10.0.0.0/8", 1), ended("acme", "11.0.0.0/8", 1));
    let late = Incident { group: early.group.clone(), ..ended("acme", "12.0.0.0/8", 900) };
    let (over, quiet) =
        (group_of(&early, GroupState::Ended), group_of(&lingering, GroupState::Quiet));
    let (_folder, store) = store_with(&[early, late, lingering]);
    commit(&store, Batch { groups: vec![over.clone(), quiet.clone()], ..Batch::default() });
    assert_eq!(store.restore(at(0)).unwrap().groups, std::slice::from_ref(&quiet));

    let limits = Limits { retention: Duration::from_secs(500), ..Limits::default() };
    let kept_at = |second| {
        store.prune(&limits, Some(at(second))).unwrap();
        store.groups(GroupFilter::default(), 10).unwrap().items
    };
    assert_eq!(kept_at(1000), [quiet.clone(), over]);
    assert_eq!(kept_at(2000), std::slice::from_ref(&quiet));
    let groups = vec![Group { state: GroupState::Ended, ..quiet }];
    commit(&store, Batch { groups, ..Batch::default() });
    assert_eq!(kept_at(2000), []);
}

#[test]
fn rows_are_salvaged_from_the_released_schema_and_from_ours() {
    let schemas = [include_str!("schema/1.sql"), include_str!("schema/2.sql")];
    let open = |version| {
        let mut db = rusqlite::Connection::open_in_memory().unwrap();
        database::migrate(&mut db, &schemas[..version]).unwrap();
        db
    };
    let saved = incident("acme", "10.0.0.0/8").without_witnesses();
    let group = group_of(&saved, GroupState::Open);
    let (released, ours) = (open(1), open(2));
    let insert = "INSERT INTO incident VALUES (1, 'a', 'acme', 'open', 'origin', 'exact', 666, '', '', 0, NULL, NULL, ?, '[]')";
    released.execute(insert, [rows::Json(&saved)]).unwrap();
    incidents::save(&ours, &saved).unwrap();
    groups::save(&ours, &group).unwrap();
    for (source, expected) in [(released, vec![]), (ours, vec![group])] {
        let mut target = open(2);
        salvage::salvage(&source, &mut target).unwrap();
        assert_eq!(incidents::to_restore(&target, at(0)).unwrap(), std::slice::from_ref(&saved));
        assert_eq!(groups::to_restore(&target).unwrap(), expected);
    }
}

#[test]
fn a_long_timeline_keeps_its_beginning_and_its_end() {
    let one = incident("acme", "10.0.0.0/8");
    let (_folder, store) = store_with(std::slice::from_ref(&one));
    let entry = |second| (one.id.clone(), TimelineEntry { time: at(second), ..Default::default() });
    commit(&store, Batch { timeline: (0..1100).map(entry).collect(), ..Batch::default() });
    let timeline = store.timeline(&one.id).unwrap();
    assert_eq!((timeline.len(), timeline[199].time, timeline[200].time), (1000, at(199), at(300)));
}

#[test]
fn migrations_keep_the_data_and_a_newer_schema_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("test.db");
    let steps = ["CREATE TABLE t (a); INSERT INTO t VALUES (7)", "ALTER TABLE t ADD b DEFAULT 8"];
    database::open(&path, &steps[..1]).unwrap();
    let db = database::open(&path, &steps).unwrap();
    assert_eq!(db.query_one("SELECT a + b FROM t", [], |row| row.get::<_, u32>(0)).unwrap(), 15);
    let error = database::open(&path, &steps[..1]).unwrap_err();
    assert!(error.to_string().contains("a newer routeward"), "{error}");
}

#[test]
fn a_damaged_database_is_kept_aside_and_a_new_one_begun() {
    let (folder, store) = store_with(&[incident("acme", "10.0.0.0/8")]);
    store.close();
    let path = folder.path().join("routeward.db");
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[4096..].fill(0x55);
    std::fs::write(&path, &bytes).unwrap();

    let store = Store::open(folder.path()).unwrap();
    assert_eq!(std::fs::read(store.damaged_file().unwrap()).unwrap(), bytes);
    assert_eq!(listed(&store, IncidentFilter::default()), [""; 0]);
}

#[test]
fn a_crash_while_a_damaged_database_is_replaced_loses_neither_its_rows_nor_the_alarm() {
    let (folder, store) = store_with(&[incident("acme", "10.0.0.0/8")]);
    store.close();
    let file = |name| folder.path().join(name);
    std::fs::rename(file("routeward.db"), file("routeward.db.new")).unwrap();
    std::fs::write(file("damaged-1.db"), "").unwrap();
    let store = Store::open(folder.path()).unwrap();
    assert_eq!(listed(&store, IncidentFilter::default()), ["10.0.0.0/8"]);
    assert_eq!(store.damaged_file(), Some(file("damaged-1.db")));
}

#[test]
fn damage_takes_only_the_rows_that_it_touches() {
    let target = |n| format!("10.{n}.0.0/16");
    let all: Vec<Incident> = (0..200).map(|n| incident("acme", &target(n))).collect();
    let (folder, store) = store_with(&all);
    store.close();
    let path = folder.path().join("routeward.db");
    let sound = std::fs::read(&path).unwrap();
    let field = |n| format!("\"prefix\":\"{}\"", target(n));
    let place = |bytes: &[u8], n| memchr::memmem::rfind(bytes, field(n).as_bytes());
    let page = |n| place(&sound, n).unwrap() / 4096 * 4096;

    let mut pages = sound.clone();
    [20, 90, 150].into_iter().for_each(|n| pages[page(n)..][..4096].fill(0x55));
    let mut one_value = sound.clone();
    one_value[place(&sound, 70).unwrap() + 1] = b'?';
    for damaged in [pages, one_value] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("routeward.db"), &damaged).unwrap();
        let store = Store::open(folder.path()).unwrap();
        let saved = restored(&store);
        let untouched = (0..200).filter(|&n| place(&damaged, n).is_some());
        assert!(saved.len() < all.len());
        assert_eq!(saved, Vec::from_iter(untouched.map(|n| all[n].clone())));

        wait_until(|| store.condition().outage.is_none());
        assert_eq!(store.condition().salvages, 1);
        assert_eq!(std::fs::read(store.damaged_file().unwrap()).unwrap(), damaged);
        store.close();
        let store = Store::open(folder.path()).unwrap();
        assert_eq!(restored(&store), saved);
    }
}

#[test]
fn a_token_works_until_it_expires_or_is_revoked_and_only_its_hash_is_stored() {
    let folder = tempfile::tempdir().unwrap();
    let store = AccessStore::open(folder.path()).unwrap();
    let grant = Grant::over_all_clients("noc", &[Action::View]);
    let token = Token { grant, created_at: at(0), expires_at: Some(at(100)), revoked_at: None };
    store.create("open sesame", &token).unwrap();
    assert!(store.create("another", &token).is_err());
    assert_eq!(store.grant("open sesame", at(99)).unwrap(), Some(token.grant));
    assert_eq!(store.grant("open sesame", at(100)).unwrap(), None);
    store.revoke("noc", at(1)).unwrap();
    assert_eq!(store.grant("open sesame", at(2)).unwrap(), None);
    let bytes = std::fs::read(folder.path().join("access.db")).unwrap();
    assert_eq!(memchr::memmem::find(&bytes, b"sesame"), None);
}

#[test]
fn a_link_in_the_state_folder_is_not_followed() {
    let folder = tempfile::tempdir().unwrap();
    let elsewhere = folder.path().join("elsewhere");
    std::os::unix::fs::symlink(&elsewhere, folder.path().join("access.db")).unwrap();
    assert!(AccessStore::open(folder.path()).is_err());
    assert!(!elsewhere.exists());
}

#[test]
fn a_locked_database_is_stood_in_for_and_taken_back_once_the_lock_goes() {
    let (folder, store) = store_with(&[incident("acme", "10.0.0.0/8")]);
    let other = rusqlite::Connection::open(folder.path().join("routeward.db")).unwrap();
    other.execute_batch("BEGIN EXCLUSIVE").unwrap();
    let batch = Batch { incidents: vec![incident("acme", "11.0.0.0/8")], ..Batch::default() };
    assert_eq!(commit(&store, batch), Durability::InMemory("database is locked".into()));
    let both = ["11.0.0.0/8", "10.0.0.0/8"];
    assert_eq!(listed(&store, IncidentFilter::default()), both);

    other.execute_batch("ROLLBACK").unwrap();
    wait_until(|| commit(&store, Batch::default()) == Durability::Durable);
    assert_eq!((store.condition().salvages, store.damaged_file()), (0, None));
    store.close();
    assert_eq!(listed(&Store::open(folder.path()).unwrap(), IncidentFilter::default()), both);
}

#[test]
fn a_withdrawal_is_authorised_while_another_program_locks_the_tokens() {
    let folder = tempfile::tempdir().unwrap();
    let (store, cli) =
        (AccessStore::open(folder.path()).unwrap(), AccessStore::open(folder.path()).unwrap());
    for name in ["kept", "revoked"] {
        let grant = Grant::over_all_clients(name, &[Action::Mitigate]);
        let token = Token { grant, created_at: at(0), expires_at: None, revoked_at: None };
        cli.create(name, &token).unwrap();
        assert!(store.grant_at_once(name, at(1)).is_some());
    }
    cli.revoke("revoked", at(1)).unwrap();
    store.refresh_tokens();
    let other = rusqlite::Connection::open(folder.path().join("access.db")).unwrap();
    other.execute_batch("BEGIN EXCLUSIVE").unwrap();
    assert!(store.grant_at_once("kept", at(2)).is_some());
    assert!(store.grant_at_once("revoked", at(2)).is_none());
}

#[test]
fn an_alert_names_its_appliance_unless_it_or_its_kin_fired_before_that_was_so() {
    use crate::alert::{Alert, PLAN_BLOCKED, Standing};

    let alarm = |name: &str, subject: &str| Alert {
        alert: format!("alarm/{name}/{subject}"),
        standing: Standing::Firing,
        client: Some("acme".into()),
        ..Alert::new(name, "raised", String::new(), at(0))
    };
    let appliances_of = |older: &[Alert], alerts: &[Alert]| {
        let (folder, store) = store_with(&[]);
        let db = rusqlite::Connection::open(folder.path().join(disk::FILE)).unwrap();
        for alert in older {
            let row = (&alert.alert, serde_json::to_string(alert).unwrap());
            db.execute("INSERT INTO firing VALUES (?, ?)", row).unwrap();
        }
        for alert in alerts {
            store.enqueue(alert.clone(), vec![toml::from_str("type = 'syslog'").unwrap()]).unwrap();
        }
        let waiting = store.undelivered("syslog", 9).unwrap();
        Vec::from_iter(waiting.into_iter().map(|(_, alert)| alert.appliance))
    };
    let down = alarm("FeedDown", "ris");
    let again = [down.resolved("cleared", at(1)), down.clone(), down.resolved("cleared", at(2))];
    let older = [down, alarm(PLAN_BLOCKED, "1")];
    let ours = appliances_of(&older, &again);
    assert!(ours[0].is_none() && ours[1].is_some() && ours[2] == ours[1], "{ours:?}");
    assert_ne!(appliances_of(&[], &again)[1], ours[1]);
    assert_eq!(appliances_of(&older, &[alarm(PLAN_BLOCKED, "2")]), [None]);
}

#[test]
fn a_backup_does_not_give_one_appliances_id_to_another() {
    let id_in = |folder: &tempfile::TempDir| {
        AccessStore::open(folder.path()).unwrap();
        let db = database::open(&folder.path().join(disk::FILE), disk::MIGRATIONS).unwrap();
        outbox::own_id(&db).unwrap()
    };
    let [first, second, empty] = [(); 3].map(|()| tempfile::tempdir().unwrap());
    let (ids, mut file) = ([&first, &second].map(id_in), Vec::new());
    backup::write(first.path(), first.path(), backup::FirstToken::LeftOut, &mut file).unwrap();
    for folder in [&first, &second, &empty] {
        backup::prepare_restore(folder.path(), &file[..], at(0)).unwrap();
        assert!(backup::finish_restore_unless_running(folder.path()).unwrap());
    }
    assert_eq!([&first, &second].map(id_in), ids);
    assert!(!ids.contains(&id_in(&empty)));
}

#[test]
fn a_restore_keeps_the_present_breakers_and_knows_the_routes_that_it_withdraws() {
    use crate::detect::OwnRoute;
    use crate::mitigate::Trips;
    use crate::route::Asn;

    let (folder, store) = store_with(&[]);
    AccessStore::open(folder.path()).unwrap();
    let mut old = Vec::new();
    backup::write(folder.path(), folder.path(), backup::FirstToken::LeftOut, &mut old).unwrap();
    let trip = serde_json::json!({"acme": {"at": at(1), "harm": {"session_lost": "192.0.2.2"}}});
    let trips: Trips = serde_json::from_value(trip).unwrap();
    let own_routes =
        vec![OwnRoute { prefix: prefix("10.0.0.0/23"), path: vec![Asn(64496)], echo: None }];
    let batch =
        Batch { trips: Some(trips.clone()), own_routes: own_routes.clone(), ..Batch::default() };
    assert_eq!(commit(&store, batch), Durability::Durable);
    drop(store);

    backup::prepare_restore(folder.path(), &old[..], at(2)).unwrap();
    assert!(backup::finish_restore_unless_running(folder.path()).unwrap());
    let restored = Store::open(folder.path()).unwrap().restore(at(2)).unwrap().mitigation;
    assert_eq!((restored.trips, restored.own_routes), (trips, own_routes));
}
