//! `replay`, `check` and `explain`, on our reconstructions and on a real day.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::support::{assert_contains, fail, project, routeward, shared_data, succeed};

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> =
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn replay(config: &Path, options: &[&str], files: &[PathBuf]) -> Vec<Value> {
    let mut command = routeward();
    command.args(["replay", "--format", "json", "--config"]).arg(config).args(options).args(files);
    succeed(&mut command).json_lines()
}

fn fixture(name: &str) -> (PathBuf, [PathBuf; 1]) {
    let folder = project("ris-fixtures").join(name);
    (folder.join("config.toml"), [folder.join("recording.jsonl")])
}

#[test]
fn every_reconstruction_gives_its_expected_incidents() {
    let folders: Vec<_> =
        entries(&project("ris-fixtures")).into_iter().filter(|p| p.is_dir()).collect();
    assert!(folders.len() >= 12);
    for folder in folders {
        let found = replay(&folder.join("config.toml"), &[], &[folder.join("recording.jsonl")]);
        let expected = fs::read(folder.join("expected.json")).unwrap();
        println!("{}", folder.display());
        assert_contains(&found.into(), &serde_json::from_slice(&expected).unwrap());
    }
}

#[test]
fn every_example_configuration_is_valid() {
    let files = entries(&project("config"));
    assert!(files.len() >= 2);
    for file in files.iter().filter(|file| file.extension().is_some_and(|end| end == "toml")) {
        let ran = succeed(routeward().args(["check", "--config"]).arg(file));
        assert!(ran.stderr.contains("is valid"), "{}", ran.stderr);
    }
}

#[test]
fn the_text_starts_with_one_sentence_and_goes_on_with_the_evidence() {
    let (config, files) = fixture("youtube-2008");
    let ran = succeed(routeward().args(["replay", "--config"]).arg(config).args(files));
    let lines: Vec<_> = ran.stdout.lines().collect();
    assert!(lines[0].starts_with("GROUP ") && lines[0].ends_with(": 1 incident"), "{}", lines[0]);
    assert_eq!(
        lines[1..5],
        [
            "ENDED: AS17557 posed as the origin of 208.65.153.0/24, a more-specific of youtube's 208.65.152.0/22.",
            "  Began     2008-02-24 18:47:57 UTC",
            "  Ended     2008-02-24 21:01:34 UTC, after 2h13m: the last vantage point replaced the route",
            "  Seen by   8 vantage points, 0 now",
        ]
    );
    assert!(ran.stderr.contains("1 incident, 0 still open"), "{}", ran.stderr);
}

#[test]
fn every_incident_has_a_group_whose_id_is_the_same_each_time() {
    let (config, files) = fixture("ipv6");
    let found = replay(&config, &[], &files);
    assert!(!found.is_empty() && found.iter().all(|incident| incident["group"].is_string()));
    assert_eq!(replay(&config, &[], &files), found);
}

#[test]
fn since_leaves_out_what_was_over_and_keeps_what_went_on() {
    let (config, files) = fixture("youtube-2008");
    assert_eq!(replay(&config, &["--since", "2008-02-24T21:02:00Z"], &files), [Value::Null; 0]);
    let found = replay(&config, &["--since", "2008-02-24 19:00"], &files);
    assert_contains(&found.into(), &json!([{"first_seen": "2008-02-24T18:47:57Z"}]));
}

#[test]
fn a_replay_leaves_no_state_and_refuses_what_is_no_recording() {
    let (config, files) = fixture("ipv6");
    let folder = tempfile::tempdir().unwrap();
    let copy = folder.path().join("routeward.toml");
    let text = format!("\u{FEFF}{}", fs::read_to_string(config).unwrap().replace('\n', "\r\n"));
    fs::write(&copy, Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    assert_eq!(replay(&copy, &[], &files).len(), 2);
    assert_eq!(entries(folder.path()), std::slice::from_ref(&copy));

    let ran = fail(routeward().args(["replay", "--config"]).args([&copy, &copy]));
    assert!(ran.stdout.is_empty() && !ran.stderr.contains("No incidents"), "{}", ran.stderr);
}

#[test]
fn explain_says_why_and_why_not() {
    let explain = |route: &str| {
        let mut command = routeward();
        command.args(["explain", "--config"]).arg(project("config/rules.toml"));
        succeed(command.args(route.split(' '))).stdout
    };
    let hijack = explain("198.18.3.0/24 AS64496 64501 64500");
    assert!(hijack.starts_with("Incident: AS64500 posed as the origin of acme's 198.18.3.0/24."));
    assert!(hijack.contains("The origin must be AS64503.") && hijack.contains("origins = [64500]"));
    assert!(explain("198.18.1.0/24 64496 64504").contains("^24 from AS64504\" allows it"));
    assert!(hijack.contains("Severity  critical. A foreign origin takes the traffic."));
    assert!(explain("198.18.0.0/21 64511").contains("which covers acme's"));
    assert!(explain("11.0.0.0/21 64511").contains("No configured prefix covers it."));
}

#[test]
fn the_real_day_of_the_youtube_hijack() {
    let Some(folder) = shared_data("route-views2-2008") else { return };
    let mut files = entries(&folder);
    files.retain(|file| file.to_string_lossy().contains("updates.20080224."));
    let hijack = json!({
        "prefix": "208.65.153.0/24", "scope": "subprefix", "kind": "origin", "offender": 17557,
        "first_seen": "2008-02-24T18:47:57Z", "last_seen": "2008-02-24T21:00:49Z",
        "ended_at": "2008-02-24T21:01:34Z", "vantage_points": 42,
    });
    let (config, _) = fixture("youtube-2008");
    assert_contains(&replay(&config, &[], &files).into(), &json!([hijack]));

    let strict = tempfile::NamedTempFile::new().unwrap();
    fs::write(&strict, fs::read_to_string(config).unwrap().replace("^22-25", "")).unwrap();
    let own = |prefix| json!({"prefix": prefix, "kind": "unexpected", "offender": null});
    let expected =
        [hijack, own("208.65.153.0/24"), own("208.65.153.0/25"), own("208.65.153.128/25")];
    let mut found = replay(strict.path(), &[], &files);
    found.sort_by_key(|one| (one["kind"].to_string(), one["prefix"].to_string()));
    assert_contains(&found.into(), &json!(expected));
}
