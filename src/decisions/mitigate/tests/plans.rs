//! The planner alone.

use super::super::planner::{Planner, Threat};
use super::*;
use crate::detect::Offence;

fn plan_with(parts: &[&str], rpki: Option<&Table>, target: &str) -> Result<Measures, String> {
    let rules = rules(parts);
    let client = &rules.config().clients[0];
    let threat = Threat {
        prefix: prefix(target),
        client,
        mitigation: client.mitigation,
        offence: Some(Offence::origin(Asn(666))),
        client_announces: &|specific| specific == prefix("2001:db8:8000::/33"),
    };
    Planner { rules: &rules, rpki }.plan(threat).map_err(|refusal| refusal.to_string())
}

fn announced(measures: &Measures) -> Vec<String> {
    measures.announced().map(|prefix| prefix.to_string()).collect()
}

#[test]
fn a_prefix_is_halved_down_to_the_length_that_networks_accept() {
    for (target, expected) in [
        (WHOLE, &HALVES[..]),
        ("10.0.2.0/23", &["10.0.2.0/24", "10.0.3.0/24"]),
        (SLASH_24, &[SLASH_24]),
        ("10.0.1.128/25", &[]),
        ("2001:db8:2::/47", &["2001:db8:2::/48", "2001:db8:3::/48"]),
        ("2001:db8:3::/48", &["2001:db8:3::/48"]),
        ("2001:db8:3::/64", &[]),
    ] {
        let measures = plan_with(&[ACME, TRANSIT], None, target).unwrap();
        assert_eq!(announced(&measures), expected);
        assert_eq!(measures.kernel_routes[0], prefix(target));
        assert!(measures.announced().all(|part| measures.kernel_routes.contains(&part)));
    }
}

#[test]
fn announcements_follow_the_clients_settings_and_spare_its_own_session() {
    let settings = "[client.announce]\nlongest_ipv4 = 25\nprepend = 2\ncommunities = ['64496:1']\n\
                    subprefixes = ['10.0.0.0/24', '10.0.1.0/24', '10.0.2.0/23']";
    let plan = |target| plan_with(&[ACME, settings, TRANSIT], None, target).unwrap();
    assert_eq!(announced(&plan(WHOLE)), ["10.0.0.0/24", SLASH_24, "10.0.2.0/23"]);
    assert_eq!(announced(&plan(SLASH_24)), [SLASH_24]);
    assert_eq!(announced(&plan("10.0.3.0/24")), ["10.0.3.0/25", "10.0.3.128/25"]);
    let first = &plan(WHOLE).announcements[0];
    assert_eq!((first.prepend, first.communities[0].to_string()), (2, "64496:1".into()));
    assert_eq!((&first.to[..], first.next_hop), (&[address(2)][..], None));
}

#[test]
fn injection_names_the_clients_next_hop_and_leaves_the_kernel_alone() {
    let measures = plan_with(&[ACME, INJECTION], None, WHOLE).unwrap();
    assert_eq!(measures.kernel_routes, []);
    assert_eq!(measures.announcements[0].next_hop, Some(address(6)));
    let refusal = plan_with(&[ACME, INJECTION], None, "10.0.0.0/25").unwrap_err();
    assert!(refusal.contains("longer than /24"), "{refusal}");
}

#[test]
fn the_origin_is_one_that_the_rpki_allows() {
    let path = |settings: &str, table: Table| {
        let measures = plan_with(&[ACME, settings, TRANSIT], Some(&table), WHOLE).unwrap();
        let path = measures
            .announcements
            .first()
            .map(|it| Vec::from_iter(it.path.iter().map(|asn| asn.0)));
        (path.unwrap_or_default(), MeasuresView::from(&measures).reasons.join(" "))
    };
    let (own, kept): (Vec<u32>, Vec<u32>) = (vec![64496], vec![64496, 64500]);
    assert_eq!(path("", roas(&[])).0, own);
    assert_eq!(path("", roas(&[(WHOLE, 24, 64500), (WHOLE, 23, 64496)])).0, own);
    assert_eq!(path("", roas(&[(WHOLE, 24, 64500)])).0, kept);
    assert_eq!(path("[client.announce]\norigin = 'client'", roas(&[])).0, kept);
    let (withheld, reasons) = path("", roas(&[(WHOLE, 22, 64500)]));
    assert!(withheld.is_empty() && reasons.contains("has maxLength 22"), "{reasons}");
    assert_eq!(path("[client.announce]\nallow_invalid = true", roas(&[(WHOLE, 22, 64500)])).0, own);
}

#[test]
fn more_specifics_that_are_in_other_hands_keep_their_path() {
    let half = HALVES[1];
    for other in [
        format!("[[client]]\nname = 'other'\norigins = [64510]\nprefixes = ['{half}']"),
        format!("[[client]]\nname = 'other'\nunannounced = ['{half}']"),
        format!("[[client.rule]]\norigins = [64510]\nprefixes = ['{half}']"),
    ] {
        let measures = plan_with(&[ACME, &other, TRANSIT], None, WHOLE).unwrap();
        assert_eq!(announced(&measures), [HALVES[0]], "{other}");
        assert!(!measures.kernel_routes.contains(&prefix(half)));
    }
    let listed = "[client.announce]\nsubprefixes = ['2001:db8:1::/48', '2001:db8:8001::/48']";
    let plan = |settings| plan_with(&[ACME, settings, TRANSIT], None, "2001:db8::/32").unwrap();
    assert_eq!(announced(&plan("")), ["2001:db8::/33"]);
    assert_eq!(announced(&plan(listed)), ["2001:db8:1::/48"]);
}

#[test]
fn a_squat_is_only_filtered_unless_the_client_opts_in() {
    let squat = "10.9.0.0/16";
    assert!(plan_with(&[ACME, TRANSIT], None, squat).unwrap_err().contains("`mitigate_squats`"));
    let filtering = ACME.replace("\"announce\"", "['announce', 'filter']");
    let measures = plan_with(&[&filtering, TRANSIT], None, squat).unwrap();
    assert_eq!(measures.to_string(), "filter AS666's route to 10.9.0.0/16");
    let measures = plan_with(&[ACME, "mitigate_squats = true", TRANSIT], None, squat).unwrap();
    assert_eq!(announced(&measures), ["10.9.0.0/17", "10.9.128.0/17"]);
}

#[test]
fn nothing_is_planned_beyond_the_clients_prefixes() {
    for target in ["10.0.0.0/21", "10.0.4.0/24", "0.0.0.0/0"] {
        assert!(plan_with(&[ACME, TRANSIT], None, target).unwrap_err().contains("not within"));
    }
}
