//! Where a tolerant reader would fool a detector.

use crate::route::Family;
use crate::testing::path;
use crate::wire::samples::*;
use crate::wire::*;

fn announced(body: &[u8], codec: CodecOptions) -> Vec<String> {
    Update::parse(body, codec).unwrap().announced().map(|n| n.prefix.to_string()).collect()
}

fn path_of(attributes: &[&str], codec: CodecOptions) -> String {
    Attributes::parse(&hex(&attributes.concat()), codec).path().unwrap().to_string()
}

#[test]
fn as4_path_cannot_disguise_the_origin_on_a_four_octet_session() {
    assert_eq!(path_of(&[PATH, "c0 11 06 02 01 00010000"], EXTERNAL), "64501 64500");
}

#[test]
fn as4_path_is_merged_on_a_two_octet_session() {
    let (old, new) = ("40 02 08 02 03 0001 5ba0 0003", "c0 11 0a 02 02 00010000 00000003");
    let new_aggregator = "c0 12 08 00010000 01010101";
    for (attributes, expected) in [
        (&[old, new][..], "1 65536 3"),
        (&["40 02 04 02 01 5ba0", new], "23456"),
        (&["40 02 0a 03 01 fde9 02 02 5ba0 0003", new], "(65001) 65536 3"),
        (&[old, "c0 11 0c 03 01 0000fde9 02 01 00010000"], "1 23456 65536"),
        (&["40 02 0c 02 02 0001 0002 01 02 5ba0 0003", "c0 11 06 01 01 00010000"], "1 2 {65536}"),
        (&[old, "c0 11 05 02 01 000100"], "1 23456 3"),
        (&[old, new, "c0 07 06 0001 01010101", new_aggregator], "1 23456 3"),
        (&[old, new, "c0 07 06 5ba0 01010101", new_aggregator], "1 65536 3"),
    ] {
        assert_eq!(path_of(attributes, OLD), expected, "{attributes:?}");
    }
}

#[test]
fn of_two_paths_the_first_counts() {
    assert_eq!(path_of(&[PATH, "40 02 06 02 01 00000007"], EXTERNAL), "64501 64500");
}

#[test]
fn add_path_is_never_guessed() {
    let body = update("", &[ORIGIN, PATH, NEXT_HOP], "00 00 08 0a 18 cb0071");
    assert_eq!(
        announced(&body, EXTERNAL),
        ["0.0.0.0/0", "0.0.0.0/0", "10.0.0.0/8", "203.0.113.0/24"]
    );
    let with_ids =
        Update::parse(&body, CodecOptions { add_path: Families::BOTH, ..EXTERNAL }).unwrap();
    assert_eq!(with_ids.announced().map(|nlri| nlri.path_id).collect::<Vec<_>>(), [0x080a]);
}

#[test]
fn flowspec_and_multicast_are_not_unicast() {
    for reach in
        ["80 0e 0b 0001 85 00 00 05 01 18 cb0071", "80 0e 0d 0001 02 04 c0000202 00 18 cb0071"]
    {
        assert!(announced(&update("", &[ORIGIN, PATH, reach], ""), EXTERNAL).is_empty());
    }
    assert_eq!(announced(&update("", &[ORIGIN, PATH, MP_REACH], ""), EXTERNAL), ["2001:db8::/32"]);
}

#[test]
fn host_bits_are_cleared() {
    let body = update("", &[ORIGIN, PATH, NEXT_HOP], "17 cb0071 09 0aff");
    assert_eq!(announced(&body, EXTERNAL), ["203.0.112.0/23", "10.128.0.0/9"]);
}

#[test]
fn a_recorded_route_needs_only_a_readable_path() {
    let body = update("", &[PATH, "c0 08 03 000000"], NLRI);
    let parsed = Update::parse(&body, EXTERNAL).unwrap();
    assert_eq!(parsed.attributes.route(), Some(path("64501 64500").into()));
    assert_eq!(parsed.fault().unwrap().action, ErrorAction::Withdraw);
}

#[test]
fn a_table_entry_may_abbreviate_mp_reach() {
    let abbreviated = "80 0e 11 10 20010db8000000000000000000000002";
    assert_eq!(path_of(&[ORIGIN, abbreviated, PATH], EXTERNAL), "64501 64500");
}

#[test]
fn end_of_rib_names_its_family() {
    let end = |body: Vec<u8>| Update::parse(&body, EXTERNAL).unwrap().end_of_rib();
    assert_eq!(end(update("", &[], "")), Some(Family::Ipv4));
    assert_eq!(end(update("", &["90 0f 0003 0002 01"], "")), Some(Family::Ipv6));
    assert_eq!(end(update("", &["80 0f 03 0001 80"], "")), None);
    assert_eq!(end(update(NLRI, &[], "")), None);
}
