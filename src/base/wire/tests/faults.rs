//! Each case of RFC 7606, by its section.

use proptest::prelude::*;

use crate::testing::seeded;
use crate::wire::samples::*;
use crate::wire::*;

#[derive(Debug, PartialEq)]
enum Outcome {
    Sound,
    Discard,
    Withdraw,
    Reset(u8, u8),
}
use Outcome::*;

fn outcome(body: &[u8], codec: CodecOptions) -> Outcome {
    let fault = Update::parse(body, codec).map(|update| update.fault());
    match fault.map_or_else(|error| Some(ErrorAction::Reset(error)), |fault| Some(fault?.action)) {
        None => Sound,
        Some(ErrorAction::Discard) => Discard,
        Some(ErrorAction::Withdraw) => Withdraw,
        Some(ErrorAction::Reset(Notification { reason, .. })) => Reset(reason.0, reason.1),
    }
}

/// Each stands before a sound ORIGIN, AS_PATH and NEXT_HOP, so it is the one that counts.
#[rustfmt::skip]
const ATTRIBUTES: &[(&str, CodecOptions, &str, Outcome)] = &[
    ("3c: well-known flagged optional",    EXTERNAL, "c0 01 01 00", Withdraw),
    ("3c: optional flagged well-known",    EXTERNAL, "40 04 04 00000001", Withdraw),
    ("3c: transitive flagged not",         EXTERNAL, "80 08 04 00010001", Withdraw),
    ("3c: other flags do not matter",      EXTERNAL, "ff 08 0004 00010001", Sound),
    ("3g: a malformed repeat is ignored",  EXTERNAL, "80 04 04 00000001  80 04 01 00", Sound),
    ("3g: MP_UNREACH twice",               EXTERNAL, "80 0f 03 000201  80 0f 03 000201", Reset(3, 1)),
    ("3h: the graver of two wins",         EXTERNAL, "40 06 01 00  80 04 01 00", Withdraw),
    ("3h: in either order",                EXTERNAL, "80 04 01 00  40 06 01 00", Withdraw),
    ("3h: a reset beats a withdrawal",     EXTERNAL, "80 04 01 00  40 63 00", Reset(3, 2)),
    ("5.3: MP_REACH too short",            EXTERNAL, "80 0e 04 0002 01 10", Reset(3, 9)),
    ("5.3: MP_UNREACH too short",          EXTERNAL, "80 0f 02 0002", Reset(3, 9)),
    ("5.3: MP_UNREACH prefix too long",    EXTERNAL, "80 0f 04 0002 01 81", Reset(3, 9)),
    ("5.3: MP_UNREACH prefix overruns",    EXTERNAL, "80 0f 05 0002 01 20 20", Reset(3, 9)),
    ("5.3: MP_UNREACH flags",              EXTERNAL, "c0 0f 03 0002 01", Reset(3, 4)),
    ("7.1: ORIGIN length",                 EXTERNAL, "40 01 02 0000", Withdraw),
    ("7.1: ORIGIN value",                  EXTERNAL, "40 01 01 03", Withdraw),
    ("7.2: unknown segment",               EXTERNAL, "40 02 06 05 01 00000001", Withdraw),
    ("7.2: segment overruns",              EXTERNAL, "40 02 06 02 02 00000001", Withdraw),
    ("7.2: one octet left over",           EXTERNAL, "40 02 07 02 01 00000001 02", Withdraw),
    ("7.2: empty segment",                 EXTERNAL, "40 02 02 02 00", Withdraw),
    ("7.2: an empty path is well-formed",  INTERNAL, "40 02 00", Sound),
    ("RFC 7607: AS 0 in the path",         EXTERNAL, "40 02 06 02 01 00000000", Withdraw),
    ("RFC 5065: foreign confederation",    EXTERNAL, "40 02 06 03 01 0000fde9", Withdraw),
    ("7.3: NEXT_HOP length",               EXTERNAL, "40 03 05 c000020200", Withdraw),
    ("7.4: MED length",                    EXTERNAL, "80 04 03 000001", Withdraw),
    ("7.5: LOCAL_PREF from outside",       EXTERNAL, "40 05 04 00000064", Discard),
    ("7.5: even a malformed one",          EXTERNAL, "40 05 01 00", Discard),
    ("7.5: LOCAL_PREF length",             INTERNAL, "40 05 03 000064", Withdraw),
    ("7.6: ATOMIC_AGGREGATE length",       EXTERNAL, "40 06 01 00", Discard),
    ("7.7: AGGREGATOR of an old peer",     EXTERNAL, "c0 07 06 0001 01010101", Discard),
    ("7.7: AGGREGATOR of a new peer",      OLD,      "c0 07 08 00000001 01010101", Discard),
    ("RFC 7607: AS 0 as aggregator",       EXTERNAL, "c0 07 08 00000000 01010101", Discard),
    ("7.8: COMMUNITIES length",            EXTERNAL, "c0 08 05 0001000100", Withdraw),
    ("7.8: COMMUNITIES empty",             EXTERNAL, "c0 08 00", Withdraw),
    ("7.9: ORIGINATOR_ID from outside",    EXTERNAL, "80 09 04 01010101", Discard),
    ("7.9: ORIGINATOR_ID length",          INTERNAL, "80 09 03 010101", Withdraw),
    ("7.10: CLUSTER_LIST from outside",    EXTERNAL, "80 0a 04 01010101", Discard),
    ("7.10: CLUSTER_LIST length",          INTERNAL, "80 0a 05 0101010101", Withdraw),
    ("7.10: CLUSTER_LIST empty",           INTERNAL, "80 0a 00", Withdraw),
    ("7.11: next hop length",              EXTERNAL, "80 0e 0b 0002 01 04 c0000202 00 08 20", Reset(3, 9)),
    ("7.14: extended communities length",  EXTERNAL, "c0 10 04 00020001", Withdraw),
    ("7.14: of a type unknown",            EXTERNAL, "c0 10 08 3f3f000000000000", Sound),
    ("7.15: IPv6 communities length",      EXTERNAL, "c0 19 08 0002000100000001", Withdraw),
    ("RFC 6793: AS4_PATH from a new peer", EXTERNAL, "c0 11 06 02 01 00010000", Discard),
    ("RFC 6793: AS4_PATH malformed",       OLD,      "c0 11 04 02 01 0001", Discard),
    ("RFC 6793: AS4_AGGREGATOR length",    OLD,      "c0 12 06 0001 01010101", Discard),
    ("RFC 8092: large community length",   EXTERNAL, "c0 20 08 0000000100000001", Withdraw),
    ("RFC 9234: OTC length",               EXTERNAL, "c0 23 02 0001", Withdraw),
    ("RFC 4271: unknown and optional",     EXTERNAL, "c0 63 01 00  80 64 00", Sound),
    ("RFC 4271: unknown and well-known",   EXTERNAL, "40 63 01 00", Reset(3, 2)),
];

#[test]
fn a_malformed_attribute_costs_no_more_than_it_must() {
    for (case, codec, attribute, expected) in ATTRIBUTES {
        let path = if codec.four_octet { PATH } else { "40 02 04 02 01 fbf5" };
        let body = update("", &[attribute, ORIGIN, path, NEXT_HOP], NLRI);
        assert_eq!(outcome(&body, *codec), *expected, "{case}");
    }
}

#[test]
fn a_malformed_message_costs_the_session_only_if_its_prefixes_are_in_doubt() {
    let sound = [ORIGIN, PATH, NEXT_HOP];
    for (case, body, expected) in [
        ("sound", update("08 0a", &sound, NLRI), Sound),
        ("3b: withdrawn length", hex("0009 0000"), Reset(3, 1)),
        ("3b: attribute length", hex("0000 0009 4001"), Reset(3, 1)),
        ("3d: no ORIGIN", update("", &[PATH, NEXT_HOP], NLRI), Withdraw),
        ("3d: no AS_PATH", update("", &[MP_REACH, ORIGIN], ""), Withdraw),
        ("3d: no NEXT_HOP", update("", &[ORIGIN, PATH], NLRI), Withdraw),
        ("3d: MP_REACH needs none", update("", &[MP_REACH, ORIGIN, PATH, "40 03 00"], ""), Sound),
        ("3g: MP_REACH twice", update("", &[MP_REACH, MP_REACH, ORIGIN, PATH], ""), Reset(3, 1)),
        ("3i: withdrawn prefix", update("21 0a00000000", &[], ""), Reset(3, 10)),
        ("4: overrun", update("", &[ORIGIN, PATH, NEXT_HOP, "80 04 09 00"], NLRI), Withdraw),
        ("4: two octets left", update("", &[ORIGIN, PATH, NEXT_HOP, "80 04"], NLRI), Withdraw),
        ("4: three of four", update("", &[MP_REACH, ORIGIN, PATH, "90 04 00"], ""), Withdraw),
        ("4: MP_REACH overruns", update("", &[ORIGIN, PATH, "80 0e 40 0002"], NLRI), Reset(3, 1)),
        ("5.2: no prefix in sight", update("", &[ORIGIN, "40 02 40", MP_REACH], ""), Reset(3, 1)),
        ("5.2: but a mere discard", update("", &["40 06 01 00"], ""), Discard),
        ("5.3: prefix too long", update("", &sound, "21 0a00000000"), Reset(3, 10)),
        ("5.3: prefix overruns", update("", &sound, "18 0a00"), Reset(3, 10)),
    ] {
        assert_eq!(outcome(&body, EXTERNAL), expected, "{case}");
    }
}

#[test]
fn a_route_keeps_unknown_transitive_attributes_as_partial_and_loses_what_is_discarded() {
    let received = [
        "c0 63 01 07  80 64 01 07  40 05 04 00000064  40 06 01 00",
        "c0 07 06 5ba0 01010101  c0 12 08 00010000 01010101",
        "40 02 04 02 01 5ba0  c0 11 06 02 01 00010000",
        NEXT_HOP,
        ORIGIN,
    ];
    let mut kept = Vec::new();
    Attributes::parse(&hex(&received.concat()), OLD).write_retained(&mut kept);
    let expected = "40 01 01 00  40 02 06 02 01 00010000  c0 07 08 00010000 01010101  e0 63 01 07";
    assert_eq!(kept, hex(expected));
}

proptest! {
    #![proptest_config(seeded(4096))]

    #[test]
    fn what_is_kept_of_a_damaged_update_is_well_formed(
        rows in prop::collection::vec(0..ATTRIBUTES.len(), 0..3),
        damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..3),
    ) {
        let mut attributes: Vec<&str> = rows.iter().map(|&row| ATTRIBUTES[row].2).collect();
        attributes.extend([MP_REACH, ORIGIN, PATH, NEXT_HOP]);
        let mut body = update("08 0a", &attributes, NLRI);
        for (place, octet) in damage {
            *place.get_mut(&mut body) = octet;
        }
        for codec in [EXTERNAL, INTERNAL, OLD, CodecOptions { add_path: Families::BOTH, ..OLD }] {
            let Ok(parsed) = Update::parse(&body, codec) else { continue };
            let route = parsed.attributes.route();
            if parsed.announced().count() > 0 && matches!(outcome(&body, codec), Sound | Discard) {
                let mut kept = Vec::new();
                parsed.attributes.write_retained(&mut kept);
                let wide = CodecOptions { four_octet: true, ..codec };
                prop_assert_eq!(Attributes::parse(&kept, wide).route(), route);
                prop_assert!(Attribute::all_of(&kept).all(|a| rules::fault_of(a, wide).is_none()));
            }
        }
    }
}
