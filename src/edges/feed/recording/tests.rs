use std::io::Cursor;
use std::sync::{Arc, Mutex};

use proptest::prelude::*;

use super::*;
use crate::feed::prefix_filter::PrefixFilter;
use crate::feed::samples::*;
use crate::feed::skip::{Reason, Skip};
use crate::route::{Asn, Change, Sighting, Source, Timestamp, Watchlist};
use crate::testing::{prefix, seeded, shared_data};
use crate::unpack::{self, Parallelism};
use crate::wire::samples::{MP_REACH, NEXT_HOP, NLRI, ORIGIN, PATH, hex, update};

const ANNOUNCED: &str = "c 192.0.2.2 +203.0.113.0/24 64501 64500";
const OLD_PATH: &str = "40 02 06 02 02 fbf5 fbf4";

#[derive(Debug, Default)]
struct Outcome {
    sightings: Vec<Sighting>,
    skips: Vec<Skip>,
}

impl Outcome {
    fn briefs(&self) -> Vec<String> {
        self.sightings.iter().map(brief).collect()
    }

    fn seconds(&self) -> Vec<i64> {
        self.sightings.iter().map(|sighting| sighting.time.micros() / 1_000_000).collect()
    }

    fn reasons(&self) -> Vec<Reason> {
        self.skips.iter().map(|skip| skip.reason).collect()
    }
}

fn try_read(bytes: &[u8], watchlist: Watchlist) -> anyhow::Result<Outcome> {
    read_through(bytes, PrefixFilter::new(Arc::new(watchlist)))
}

fn read_through(bytes: &[u8], mut filter: PrefixFilter) -> anyhow::Result<Outcome> {
    let window = unpack::start(Cursor::new(bytes.to_vec()), Parallelism::AllCores);
    let mut recording = Recording::open(window, Parallelism::AllCores, "c".into())?;
    let mut skips = Vec::new();
    loop {
        match recording.step(&mut filter) {
            Step::Record(_) => {}
            Step::Skipped(skip) => skips.push(skip),
            Step::End => return Ok(Outcome { sightings: filter.sightings, skips }),
        }
    }
}

fn read(bytes: impl AsRef<[u8]>) -> Outcome {
    try_read(bytes.as_ref(), Watchlist::everything()).unwrap()
}

fn counted(block: &[&str]) -> String {
    format!("{:04x} {}", hex(&block.concat()).len(), block.concat())
}

#[test]
fn every_subtype_of_update_is_read_with_its_own_codec_options() {
    for subtype in [1, 4, 6, 7, 8, 9, 10, 11] {
        let (session, path) = match subtype {
            4 | 7 | 9 | 11 => (SESSION_AS4, PATH),
            _ => (SESSION, OLD_PATH),
        };
        let (id, shown) = if subtype >= 8 { ("00000007", "#7") } else { ("", "") };
        let body = update("", &[ORIGIN, path, NEXT_HOP], &format!("{id}{NLRI}"));
        let body = [hex(session), message(2, &body)].concat();
        let timed = [hex("0007a120"), body.clone()].concat();
        let outcome =
            read([record(9, 16, subtype, &body), record(9, 17, subtype, &timed)].concat());

        let collector = if matches!(subtype, 6 | 7 | 10 | 11) { "c/sent" } else { "c" };
        let expected = format!("{collector} 192.0.2.2 +203.0.113.0/24{shown} 64501 64500");
        assert_eq!(outcome.briefs(), [&*expected; 2]);
        assert_eq!(outcome.sightings[1].time.micros(), 9_500_000);
    }
}

#[test]
fn the_oldest_forms_are_read() {
    let attributes = counted(&[ORIGIN, OLD_PATH, NEXT_HOP]);
    let table_entry = format!("cb007100 18 01 00000000 c0000202 fbf5 {attributes}");
    for (kind, subtype, body, routes) in [
        (5, 1, format!("fbf5 c0000202 fbf0 c0000201 0000 {attributes} {NLRI}"), 1),
        (12, 1, format!("00000000 {table_entry} {table_entry}"), 2),
        (16, 2, format!("{SESSION} 0000000100000000 0001 01 04 c0000202 {NLRI} {attributes}"), 1),
    ] {
        let outcome = read(record(1, kind, subtype, &hex(&body)));
        assert_eq!(outcome.briefs()[..routes], vec![ANNOUNCED; routes]);
        assert_eq!(outcome.skips, []);
    }
}

#[test]
fn a_table_whose_lengths_are_four_bytes_short_is_read_whole() {
    let entry = format!("cb007100 18 01 00000000 c0000202 fbf5 {}", counted(&[ORIGIN, OLD_PATH]));
    let right = |entries| record(1, 12, 1, &hex(&format!("00000000 {}", entry.repeat(entries))));
    let short = |entries| {
        let mut record = right(entries);
        record[11] -= 4;
        record
    };
    let outcome = read([short(3), short(1), right(2), short(2)].concat());
    assert_eq!(outcome.briefs(), [&[ANNOUNCED; 8][..], &["c 192.0.2.2 TableEnd"]].concat());
    assert_eq!(outcome.skips, []);

    // Here the header is right, and the length of the attributes is damaged.
    let mut damaged = right(1);
    damaged[33] += 4;
    let outcome = read([right(1), damaged, right(1), right(1)].concat());
    assert_eq!(outcome.briefs(), [ANNOUNCED; 3]);
    assert_eq!(outcome.reasons(), [Reason::Malformed]);
}

#[test]
fn undeclared_path_ids_are_remembered_for_each_session() {
    let from = |session: &str, list| {
        let body = update("", &[ORIGIN, PATH, NEXT_HOP], list);
        record(1, 16, 4, &[hex(session), message(2, &body)].concat())
    };
    let (other, ambiguous) = (SESSION_AS4.replace("c0000202", "c0000203"), "00 10 0a01 18 cb0071");
    let down = record(1, 16, 5, &hex(&format!("{SESSION_AS4} 0006 0001")));
    let first = from(SESSION_AS4, "00000001 18 cb0071");
    for (before, routes) in [(vec![], 1), (down, 3)] {
        let outcome = read([first.clone(), before.clone(), from(SESSION_AS4, ambiguous)].concat());
        assert_eq!(outcome.briefs()[0], "c 192.0.2.2 +203.0.113.0/24#1 64501 64500");
        assert_eq!(outcome.sightings.len(), 1 + usize::from(!before.is_empty()) + routes);
    }
    assert_eq!(read([first, from(&other, ambiguous)].concat()).sightings.len(), 4);
}

#[test]
fn undeclared_path_ids_in_a_table_make_no_route_without_a_path() {
    let entry = format!("0001 0000 00000000 00000007 {}", counted(&[ORIGIN, PATH, NEXT_HOP]));
    let route = record(1, 13, 2, &hex(&format!("00000000 {NLRI} {entry}")));
    let outcome = read([table(1)[0].clone(), route].concat());
    assert_eq!(
        outcome.briefs()[..2],
        ["c 192.0.2.2 +203.0.113.0/24#7 64501 64500", "c 192.0.2.2 TableEnd"]
    );
    assert_eq!(outcome.skips, []);
}

#[test]
fn only_leaving_established_takes_a_peer_down() {
    let change = |states: &str| record(1, 16, 5, &hex(&format!("{SESSION_AS4} {states}")));
    let without_addresses = record(1, 16, 0, &hex("fbf5 fbf0 0006 0001"));
    let outcome = read([change("0003 0001"), without_addresses, change("0006 0007")].concat());
    assert_eq!(outcome.briefs(), ["c 192.0.2.2 PeerDown"]);
    assert_eq!(outcome.skips, []);
}

/// Three peers, of which the second has no routes and the third speaks IPv6; then two records.
fn table(seconds: u32) -> [Vec<u8>; 3] {
    let peers = "02 00000000 c0000202 0000fbf5  00 00000000 c0000203 fbf6 \
                 01 00000000 20010db8000000000000000000000002 fbf7";
    let entry = format!("0001 0000 00000000 {}", counted(&[ORIGIN, PATH, NEXT_HOP]));
    [
        record(seconds, 13, 1, &hex(&format!("c0000201 0000 0003 {peers}"))),
        record(seconds + 1, 13, 2, &hex(&format!("00000000 {NLRI} {entry}"))),
        record(seconds + 2, 13, 6, &hex(&format!("00000001 0001 01 {NLRI} {entry}"))),
    ]
}

#[test]
fn a_whole_table_ends_for_each_peer_that_it_speaks_for() {
    let outcome = read([table(100).concat(), announcing_record(200)].concat());
    let ends = ["c 192.0.2.2 TableEnd", "c 192.0.2.3 TableEnd"];
    assert_eq!(outcome.briefs(), [ANNOUNCED, ANNOUNCED, ends[0], ends[1], ANNOUNCED]);
    assert_eq!(outcome.seconds(), [101, 102, 100, 100, 200]);
    assert_eq!(outcome.sightings[0].source, Source::Table);
}

#[test]
fn tables_written_together_end_together() {
    assert_eq!(read([table(100), table(103)].concat().concat()).seconds()[4..], [100, 100]);
    assert_eq!(read([table(100), table(900)].concat().concat()).seconds()[6..], [900, 900]);
}

#[test]
fn a_table_that_lost_anything_proves_no_route_gone() {
    let whole = table(100).concat();
    let mut damaged = whole.clone();
    damaged[table(100)[0].len() + 16] = 200;
    for bytes in [&whole[..whole.len() - 1], &damaged] {
        let outcome = read(bytes);
        assert_eq!(outcome.briefs(), [ANNOUNCED]);
        assert_eq!(outcome.skips.len(), 1);
    }
}

#[test]
fn a_damaged_record_never_takes_its_neighbours() {
    let records: Vec<u8> = (1..=5).flat_map(announcing_record).collect();
    let size = records.len() / 5;
    for victim in [0, 2, 4] {
        // The type, the subtype and the length; the last change lands on a later record's start.
        for (place, value) in [(5, 99), (7, 77), (8, 0xFF), (10, 9), (11, 3), (11, 2 * size - 12)] {
            let mut bytes = records.clone();
            bytes[victim * size + place] = value as u8;
            let outcome = read(bytes);
            let survivors: Vec<i64> = (1..=5).filter(|&n| n != victim as i64 + 1).collect();
            assert_eq!(outcome.seconds(), survivors, "byte {place} of record {victim}");
            let place = format!("record {}, at byte {}", victim + 1, victim * size);
            assert!(matches!(&outcome.skips[..], [skip] if skip.detail.starts_with(&place)));
        }
    }
}

#[test]
fn a_leap_into_the_future_is_corrected() {
    let soon = Timestamp::now().seconds() as u32 + 86_400;
    let times = [u32::MAX, 10, u32::MAX, u32::MAX, 11, soon, 12, soon, soon];
    let outcome = read(times.map(announcing_record).concat());
    assert_eq!(outcome.seconds(), [10, 10, 10, 11, 11, 12, 12, soon.into()]);
    assert_eq!(outcome.reasons(), [&[Reason::Malformed][..], &[Reason::BadTime; 4]].concat());
}

#[test]
fn an_announcement_without_a_path_accuses_nobody() {
    let routes = r#""withdrawals":["::/0"],"announcements":[{"prefixes":["203.0.113.0/24"]}]"#;
    let outcome = read(frame("c", routes));
    assert_eq!(outcome.briefs(), ["c 192.0.2.2 -::/0"]);
    assert_eq!(outcome.reasons(), [Reason::Malformed]);
}

#[test]
fn an_update_that_overflowed_the_collectors_buffer_gives_its_whole_prefixes() {
    let many = NLRI.repeat(1013);
    for (body, routes) in [
        (update("", &[ORIGIN, OLD_PATH, NEXT_HOP], &many), 1009),
        (update(&many.repeat(2), &[], ""), 1014),
    ] {
        let cut = &[hex(SESSION), message(2, &body)].concat()[..4096];
        let outcome = read([record(1, 16, 1, cut), announcing_record(2)].concat());
        assert_eq!(outcome.seconds(), [vec![1; routes], vec![2]].concat());
        assert_eq!(outcome.reasons(), [Reason::Malformed]);
    }
}

#[test]
fn a_malformed_update_is_skipped_whole() {
    let body = update(NLRI, &[ORIGIN, "40 02 03 02 09 00", NEXT_HOP], NLRI);
    let bad = record(2, 16, 4, &[hex(SESSION_AS4), message(2, &body)].concat());
    let outcome = read([announcing_record(1), bad.clone(), bad, announcing_record(3)].concat());
    assert_eq!(outcome.seconds(), [1, 3]);
    assert_eq!(outcome.reasons(), [Reason::Malformed; 2]);
}

#[test]
fn paths_outside_the_watchlist_come_once_a_day() {
    let mut watchlist: Watchlist = [prefix("2001:db8::/32")].into_iter().collect();
    let watched = message(2, &update("", &[MP_REACH, ORIGIN, PATH], ""));
    let mut bytes: Vec<u8> = [10, 20, 90_000].into_iter().flat_map(announcing_record).collect();
    bytes.extend(record(90_001, 16, 4, &[hex(SESSION_AS4), watched].concat()));
    assert_eq!(try_read(&bytes, watchlist.clone()).unwrap().seconds(), [90_001]);

    watchlist.wants_paths = true;
    let outcome = try_read(&bytes, watchlist).unwrap();
    assert_eq!(outcome.seconds(), [10, 90_000, 90_001]);
    assert_eq!(outcome.briefs()[0], "c 192.0.2.2 Path(\"64501 64500\")");
}

fn frame(host: &str, rest: &str) -> String {
    let who = format!(r#""timestamp":5.25,"peer":"192.0.2.2","peer_asn":"64501","host":"{host}""#);
    format!("{{\"type\":\"ris_message\",\"data\":{{{who},{rest}}}}}\n")
}

#[test]
fn only_a_live_feed_tells_that_a_peer_is_up() {
    let of_mrt = record(1, 16, 5, &hex(&format!("{SESSION_AS4} 0005 0006")));
    let of_ris = frame("c", r#""type":"RIS_PEER_STATE","state":"connected""#).into_bytes();
    for bytes in [of_mrt, of_ris] {
        assert_eq!(read_through(&bytes, live_filter()).unwrap().briefs(), ["c 192.0.2.2 PeerUp"]);
        assert_eq!(read(bytes).sightings, []);
    }
}

#[test]
fn ris_live_peers_go_down_errors_are_told_and_eor_spoils_nothing() {
    let outcome = read(
        [
            &frame("rrc01", r#""type":"RIS_PEER_STATE","state":"down""#),
            &frame("rrc01.ripe.net", r#""type":"STATE","state":"down""#),
            &frame("rrc01", r#""type":"STATE","state":"up""#),
            "{\"type\":\"ris_error\",\"data\":{\"message\":\"too slow\\u001b\"}}\n",
            &frame("rrc01", r#""type":"UPDATE","withdrawals":["eor","2001:DB8:0:0:0:0:0:1\/32"]"#),
        ]
        .concat(),
    );
    let down = "rrc01 192.0.2.2 PeerDown";
    assert_eq!(outcome.briefs(), [down, down, "rrc01 192.0.2.2 -2001:db8::/32"]);
    assert_eq!(outcome.reasons(), [Reason::ServerError]);
    assert_eq!(&*outcome.skips[0].detail, "line 4: RIS Live said: too slow\\u{1b}");
}

#[test]
fn a_frame_of_an_unknown_type_is_not_passed_over_in_silence() {
    let of_type = |kind| frame("c", &format!(r#""type":"{kind}","withdrawals":["::/0"]"#));
    let outcome = read(["update ", "KEEPALIVE", "UPDAET"].map(of_type).concat());
    assert_eq!(outcome.briefs(), ["c 192.0.2.2 -::/0"]);
    assert_eq!(outcome.reasons(), [Reason::Unsupported]);
}

#[test]
fn real_frames_say_what_their_raw_messages_say() {
    for name in ["2019-1000-frames", "2019-as-set", "2026-frames"] {
        let Some(file) = shared_data(&format!("ris-live/{name}.jsonl")) else { return };
        let mut compared = 0;
        for line in std::fs::read_to_string(file).unwrap().lines().filter(|l| l.contains("UPDATE"))
        {
            let frame: serde_json::Value = serde_json::from_str(line).unwrap();
            let raw = hex(frame["data"]["raw"].as_str().unwrap());
            // A frame does not say how wide its session's AS numbers are.
            let mut from_raw = read(record(1, 16, 4, &[hex(SESSION_AS4), raw.clone()].concat()));
            if !from_raw.skips.is_empty() {
                from_raw = read(record(1, 16, 1, &[hex(SESSION), raw].concat()));
            }
            let changes = |outcome: Outcome| outcome.sightings.into_iter().map(|seen| seen.change);
            let from_json: Vec<Change> = changes(read(line)).collect();
            // In May 2019 RIS Live still left sets out of `path`.
            if name.contains("1000") && from_raw.briefs().concat().contains('{') {
                continue;
            }
            assert_eq!(from_json, changes(from_raw).collect::<Vec<_>>());
            compared += from_json.len();
        }
        assert!(compared > 0);
    }
}

#[test]
fn only_to_customer_is_taken_from_the_raw_message() {
    for (attribute, otc) in [
        ("c0 23 04 0000fbf5", Some(Asn(64501))),
        ("d0 23 0004 0000fbf5", Some(Asn(64501))),
        // A community that looks like it.
        ("c0 08 04 c0230400", None),
    ] {
        let raw = message(2, &update("", &[ORIGIN, PATH, NEXT_HOP, attribute], NLRI));
        let raw: String = raw.iter().map(|byte| format!("{byte:02X}")).collect();
        let rest = format!(
            r#""path":[1],"announcements":[{{"prefixes":["203.0.113.0/24"]}}],"raw":"{raw}""#
        );
        let Change::Announce(_, route) = &read(frame("c", &rest)).sightings[0].change else {
            panic!()
        };
        assert_eq!(route.otc, otc, "{attribute}");
    }
}

const TEXT: &str = "BGP4MP|1|A|192.0.2.2|64501|203.0.113.0/24|64501 64500|IGP|192.0.2.2|0|0||NAG||
BGP4MP_ET_AP|2.5|W|192.0.2.2|64501|203.0.113.0/24|7
TABLE_DUMP2_AP|3|B|192.0.2.2|64501|2001:db8::/32|7|64501 {1,2}|IGP|::1|0|0|no-export|NAG||
BGP4MP|4|STATE|192.0.2.2|64501|6|1
";

#[test]
fn text_is_read_however_it_was_saved() {
    let wide =
        |text: String, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let windows = format!("\u{FEFF}{}", TEXT.replace('\n', "\r\n"));
    for bytes in [
        TEXT.trim_end().into(),
        TEXT.replace('\n', "\r").into_bytes(),
        format!("\n# a note\n{TEXT}\n\u{1A}").into(),
        windows.clone().into(),
        wide(windows.clone(), u16::to_le_bytes),
        wide(windows, u16::to_be_bytes),
        wide(TEXT.into(), u16::to_le_bytes),
    ] {
        let outcome = read(bytes);
        let changes = ["-203.0.113.0/24#7", "+2001:db8::/32#7 64501 {1,2}", "PeerDown"];
        assert_eq!(outcome.briefs()[0], ANNOUNCED);
        assert_eq!(outcome.briefs()[1..], changes.map(|change| format!("c 192.0.2.2 {change}")));
        assert_eq!(outcome.skips, []);
    }
}

#[test]
fn bad_lines_are_named_and_cost_only_themselves() {
    let cut_in_its_path = "BGP4MP|1|A|192.0.2.2|64501|203.0.113.0/24|64501 645";
    let huge = "x".repeat(lines::MAX_LINE_BYTES + (1 << 18));
    let outcome = read(format!("junk\r\n{huge}\r\n{{\"type\":\r\n{TEXT}{cut_in_its_path}"));
    assert_eq!(outcome.seconds(), [1, 2, 3, 4]);
    let lines = outcome.skips.iter().map(|skip| skip.detail.split(':').next().unwrap());
    assert_eq!(lines.collect::<Vec<_>>(), ["line 1", "line 2", "line 3", "line 8"]);
    assert_eq!(outcome.skips[1].reason, Reason::Oversized);
}

#[test]
fn what_is_no_recording_is_named() {
    for (bytes, expected) in [
        (&b"<!DOCTYPE html><title>404</title>"[..], "web page"),
        (b"{\"type\": \"Feature\"}\n", "JSON, but not"),
        (b"\xFD7zXZ\0\0\x04\xE6\xD6\xB4\x46", "xz -dc"),
        (b"1|2|-1\n", "neither"),
        (&[0; 5000], "neither"),
    ] {
        let error = try_read(bytes, Watchlist::default()).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[derive(Default)]
struct Warnings(Mutex<Vec<String>>);

impl Observer for Warnings {
    fn warn(&self, message: &str) {
        self.0.lock().unwrap().push(message.into());
    }
}

#[test]
fn hundreds_of_overlapping_files_merge_in_order_and_unchanged() {
    let folder = tempfile::tempdir().unwrap();
    let line = |time| format!("BGP4MP|{time}|A|192.0.2.2|1|203.0.113.0/24|(7 8) {time}|IGP|\n");
    for file in 0..300 {
        let text: String = (0..3).map(|round| line(round * 300 + file * 7 % 300)).collect();
        std::fs::write(folder.path().join(file.to_string()), text).unwrap();
    }
    std::fs::write(folder.path().join("README"), "Downloaded on Monday.").unwrap();
    let (warnings, watchlist) = (Arc::new(Warnings::default()), Arc::new(Watchlist::everything()));
    let mut merge =
        Merge::open(&[folder.path().into()], Some("c"), watchlist, warnings.clone()).unwrap();

    for time in 0..900 {
        let expected = format!("c 192.0.2.2 +203.0.113.0/24 (7 8) {time}");
        assert_eq!(brief(&merge.next().unwrap().unwrap()), expected);
    }
    assert_eq!(merge.next().unwrap(), None);
    assert_eq!(merge.totals().last, Some(Timestamp::from_seconds(899)));
    assert!(matches!(&warnings.0.lock().unwrap()[..], [only] if only.contains("README")));
}

#[test]
fn records_are_framed_as_bgpkit_parser_frames_them() {
    for name in ["bird-updates", "quagga-rib", "add-path-rib.gz", "ris-updates-2010.gz"] {
        let Some(file) = shared_data(&format!("mrt/{name}")) else { return };
        let open = || unpack::start(std::fs::File::open(&file).unwrap(), Parallelism::AllCores);
        let mut recording = Recording::open(open(), Parallelism::AllCores, "c".into()).unwrap();
        let (mut theirs, mut filter) = (open(), PrefixFilter::new(Arc::default()));
        while let Ok(record) = bgpkit_parser::chunk_mrt_record(&mut theirs) {
            let time = Timestamp::from_seconds(record.common_header.timestamp.into());
            assert_eq!(recording.step(&mut filter), Step::Record(Some(time)));
            assert_eq!(recording.window.offset(), theirs.offset());
        }
        assert_eq!(recording.step(&mut filter), Step::End);
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn noise_in_the_middle_spares_both_ends(
        noise in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..6),
    ) {
        let mut middle = [table(100).concat(), announcing_record(200)].concat();
        for (place, value) in noise {
            *place.get_mut(&mut middle) = value;
        }
        let outcome = read([announcing_record(1), middle, announcing_record(300)].concat());
        prop_assert_eq!(outcome.seconds().first().copied(), Some(1));
        prop_assert_eq!(outcome.seconds().last().copied(), Some(300));
    }
}

#[test]
fn a_compression_bomb_is_given_up_on_and_what_came_before_it_stands() {
    let gzip = |bytes: &[u8]| {
        let mut packed = Vec::new();
        let mut encoder = flate2::read::GzEncoder::new(bytes, Default::default());
        std::io::Read::read_to_end(&mut encoder, &mut packed).unwrap();
        packed
    };
    let line = b"BGP4MP|1|A|192.0.2.2|64501|203.0.113.0/24|64501 64500|IGP\n";
    let comment = [&b"#"[..], &[b' '; 1 << 19], b"\n"].concat();
    let blanks = gzip(&gzip(&comment).repeat(200));
    let bomb = [gzip(&gzip(line)), blanks.repeat(10_000)].concat();
    let outcome = read(bomb);
    assert_eq!((outcome.briefs(), outcome.skips.len()), (vec![ANNOUNCED.into()], 1));
    assert!(outcome.skips[0].to_string().contains("compression bomb"), "{outcome:?}");
}
