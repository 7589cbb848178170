use super::report::{Attack, Check, Outcome, Severity};
use super::*;
use crate::route::{Asn, Family, Interface, Interfaces};
use crate::rpki::Vrp;
use crate::testing::{prefix, rules};

const CONFIG: &str = r#"
    speaker = { asn = 64496, router_id = "192.0.2.1" }
    kernel = { install = "mitigations" }
    neighbor = [{ address = "192.0.2.2", asn = 64497, export = "mitigations" }]
    [[client]]
    name = "acme"
    origins = [64500]
    neighbors = [64511]
    prefixes = ["10.0.0.0/22"]
    next_hops = ["192.0.2.6", "2001:db8:ffff::6"]
    mitigation = "announce"
"#;

fn running() -> Running {
    let local_address = [192, 0, 2, 1].into();
    let addresses = vec![(local_address, prefix("192.0.2.0/24"))];
    let six = vec![("2001:db8:ffff::1".parse().unwrap(), prefix("2001:db8:ffff::/64"))];
    let link = |addresses| Interface { index: 2, name: "eth".into(), is_up: true, addresses };
    let families = Family::ALL.into();
    Running {
        cluster: None,
        links: Interfaces(vec![link(addresses), link(six)]),
        sessions: vec![Session { address: [192, 0, 2, 2].into(), local_address, families }],
        seeing: true,
        ..Running::default()
    }
}

/// A ROA is written as the audit orders it, after the verb.
fn roa(text: &str) -> Vrp {
    let words: Vec<&str> = text.split(' ').collect();
    let (max_length, asn) = (words[3].parse().unwrap(), words[4].parse().unwrap());
    Vrp { prefix: prefix(words[1]), max_length, asn }
}

fn audit_all(config: &str, roas: &[Vrp], facts: &Facts) -> Vec<Readiness> {
    let (rules, table) = (rules(config), roas.iter().copied().collect());
    let auditor = Auditor { rules: &rules, rpki: Some(&table), manifest: None, facts };
    let client = &rules.config().clients[0];
    auditor.prefixes(client).map(|prefix| auditor.report(client, prefix).unwrap()).collect()
}

fn audit(config: &str, roas: &[Vrp]) -> Readiness {
    audit_all(config, roas, &Facts::Running(running())).remove(0)
}

fn obey(found: &Readiness, roas: &mut Vec<Vrp>) {
    for order in &found.findings[0].objects {
        match order.split_once(' ').unwrap() {
            ("create", created) => roas.push(roa(created)),
            (_, removed) => roas.retain(|&it| it != roa(removed)),
        }
    }
}

fn checks(readiness: &Readiness) -> Vec<Check> {
    readiness.findings.iter().map(|finding| finding.check).collect()
}

fn outcomes(readiness: &Readiness) -> Vec<Outcome> {
    readiness.attacks.iter().map(|drill| drill.outcome).collect()
}

#[test]
fn each_mode_answers_the_four_attacks_in_its_way() {
    use Outcome::*;
    for (from, to, expected) in [
        ("", "", [Outbid, Outbid, Contested, Outbid]),
        ("\"announce\"", "\"redirect\"", [Redirected; 4]),
        ("\"announce\"", "\"alert\"", [Alerted; 4]),
        ("prefixes", "unannounced", [Alerted; 4]),
        ("name", "announce.subprefixes = ['10.0.0.0/24']\nname", [Contested; 4]),
    ] {
        let found = audit(&CONFIG.replace(from, to), &[]);
        assert_eq!((outcomes(&found), checks(&found)), (expected.into(), vec![]), "{to}");
    }
}

#[test]
fn the_ordered_roas_mend_the_fault_and_keep_the_clients_route_valid() {
    use Check::*;
    for (before, expected) in [
        (&["ROA 10.0.0.0/22 maxLength 22 AS64500"][..], RpkiInvalid),
        // Only the last /24 is forbidden.
        (&["ROA 10.0.3.0/24 maxLength 24 AS7"], RpkiInvalid),
        (&["ROA 10.0.0.0/22 maxLength 24 AS64500"], LooseMaxLength),
        (&["ROA 10.0.0.0/16 maxLength 24 AS64500"], LooseMaxLength),
    ] {
        let mut roas: Vec<Vrp> = before.iter().copied().map(roa).collect();
        let found = audit(CONFIG, &roas);
        assert_eq!(checks(&found), [expected], "{before:?}");
        obey(&found, &mut roas);
        assert_eq!(checks(&audit(CONFIG, &roas)), [], "{before:?}");
        assert!(roas.iter().any(|roa| roa.authorises(prefix("10.0.0.0/22"), Asn(64500))));
    }
}

#[test]
fn one_forbidden_part_among_millions_is_found() {
    let config = CONFIG.replace("10.0.0.0/22", "2001:d00::/24");
    let found = audit(&config, &[roa("ROA 2001:db8:1234::/48 maxLength 48 AS7")]);
    let longest = found.attacks.iter().find(|drill| drill.attack == Attack::Longest).unwrap();
    assert_eq!(longest.prefix, prefix("2001:db8:1234::/48"));
    assert!(checks(&found).contains(&Check::RpkiInvalid));
}

#[test]
fn a_max_length_is_not_loose_for_what_is_announced_and_only_a_note_where_we_need_it() {
    let wide = [roa("ROA 10.0.0.0/22 maxLength 24 AS64500")];
    assert_eq!(checks(&audit(&CONFIG.replace("/22", "/22^22-24"), &wide)), []);
    let found = audit(&format!("{CONFIG}announce.origin = 'client'"), &wide);
    assert_eq!((found.status, found.findings[0].severity), (Status::Ready, Severity::Note));
}

#[test]
fn a_session_must_carry_the_family_and_have_a_next_hop_in_it() {
    let config = CONFIG.replace("10.0.0.0/22", "2001:db8::/32");
    assert!(audit(&config, &[]).findings[0].summary.contains("we have no IPv6 address"));
    let named = config.replace("asn = 64497", "asn = 64497, next_hops = ['2001:db8:ffff::1']");
    assert_eq!(checks(&audit(&named, &[])), []);

    let mut facts = running();
    facts.sessions[0].families = vec![Family::Ipv4];
    let found = audit_all(&named, &[], &Facts::Running(facts));
    assert!(found[0].findings[0].summary.contains("192.0.2.2 has not agreed to IPv6"));
}

#[test]
fn the_checklist_spells_out_few_route_objects_and_sums_up_many() {
    let objects = |config: &str| audit(config, &[]).checklist.remove(0).objects;
    let few = objects(CONFIG);
    assert_eq!((few.len(), &few[0][..]), (6, "route:  10.0.0.0/23\norigin: AS64496"));
    let many = objects(&CONFIG.replace("/22", "/16"));
    assert_eq!(many[2..], ["route-set:  AS64496:RS-DEFENDED\nmp-members: 10.0.0.0/16^17-24"]);
    let topics: Vec<_> = audit(CONFIG, &[]).checklist.iter().map(|chore| chore.topic).collect();
    assert_eq!(topics, ["irr", "upstream_filters", "prefix_limits", "client_filter"]);
}

#[test]
fn prefixes_of_every_length_are_audited() {
    let extremes = r#""0.0.0.0/0", "10.0.0.0/25", "10.0.0.1/32", "::/0", "2001:db8::1/128""#;
    let roas = [roa("ROA 0.0.0.0/0 maxLength 32 AS64500"), roa("ROA ::/0 maxLength 128 AS64500")];
    let found = audit_all(&CONFIG.replace("\"10.0.0.0/22\"", extremes), &roas, &Facts::Offline);
    let unsplittable = found.iter().map(|it| checks(it).contains(&Check::CannotSplit));
    assert_eq!(Vec::from_iter(unsplittable), [false, true, true, false, true]);
}

#[test]
fn the_ordered_roas_leave_no_other_configured_route_invalid() {
    let config = CONFIG.replace("\"10.0.0.0/22\"", "\"10.0.0.0/22\", \"10.0.1.0/24\"");
    let shared = format!("{config}[[client.rule]]\nprefixes = ['10.0.0.0/22']\norigins = [64510]");
    for (config, before, route, origin) in [
        (&config, "ROA 10.0.0.0/22 maxLength 24 AS64500", "10.0.1.0/24", 64500),
        (&shared, "ROA 10.0.3.0/24 maxLength 24 AS7", "10.0.1.0/24", 64500),
        (&shared, "ROA 10.0.3.0/24 maxLength 24 AS7", "10.0.0.0/22", 64510),
    ] {
        let mut roas = vec![roa(before)];
        obey(&audit(config, &roas), &mut roas);
        assert!(!roas.contains(&roa("ROA 10.0.0.0/22 maxLength 24 AS64500")));
        assert!(roas.iter().any(|roa| roa.authorises(prefix(route), Asn(origin))), "{roas:?}");
    }
}

#[test]
fn a_drill_says_when_an_attack_is_a_warning_that_auto_leaves_alone() {
    use crate::route::Severity::{Critical, Warning};
    for (strict, severity, start) in
        [(false, Warning, "Once it is widespread"), (true, Critical, "We would announce")]
    {
        let config = format!("{CONFIG}approval = 'auto'\nstrict_neighbors = {strict}");
        let [exact, .., forged] = &audit(&config, &[]).attacks[..] else { panic!() };
        assert_eq!((exact.severity, forged.severity), (Some(Critical), Some(severity)));
        assert!(forged.response.starts_with(start), "{}", forged.response);
    }
}

#[test]
fn a_drill_says_that_delegated_space_waits_for_approval() {
    let rule = "[[client.rule]]\norigins = [64999]\nprefixes = ['10.0.8.0/22']";
    let config = format!("{CONFIG}approval = 'auto'\n{rule}").replace("10.0.0.0/22", "10.0.0.0/16");
    let found = audit_all(&config, &[], &Facts::Running(running()));
    let waits = found.iter().map(|it| it.attacks[0].response.starts_with("Once approved"));
    assert_eq!(Vec::from_iter(waits), [false, true]);
}

#[test]
fn a_forged_origin_in_unannounced_space_is_seen_without_neighbours() {
    let config = CONFIG.replace("prefixes", "unannounced").replace("neighbors = [64511]", "");
    assert_eq!(outcomes(&audit(&config, &[])), [Outcome::Alerted; 4]);
}

#[test]
fn a_prefix_that_the_appliance_has_not_looked_for_is_not_taken_for_routed() {
    let config = CONFIG.replace("kernel =", "#").replace("asn = 64497", "asn = 64496");
    assert_eq!(checks(&audit(&config, &[])), [Check::NoClientRoute]);
    let facts = Running { routed: [prefix("10.0.0.0/22")].into(), ..running() };
    assert_eq!(checks(&audit_all(&config, &[], &Facts::Running(facts))[0]), []);
}

#[test]
fn a_host_that_does_not_forward_fails() {
    let facts = Facts::Running(Running { not_forwarded: vec![Family::Ipv4], ..running() });
    let found = audit_all(CONFIG, &[], &facts).remove(0);
    assert_eq!((found.status, checks(&found)), (Status::Failure, vec![Check::NextHop]));
    assert!(found.findings[0].fix.contains("net.ipv4.ip_forward=1"));
}

#[test]
fn tight_roas_are_ready_once_the_operator_says_that_others_follow_on_demand() {
    let tight = [roa("ROA 10.0.0.0/22 maxLength 22 AS64500")];
    assert!(audit(CONFIG, &tight).findings[0].fix.contains("roas_on_demand"));
    let found = audit(&format!("{CONFIG}announce.roas_on_demand = true"), &tight);
    assert_eq!((found.status, outcomes(&found)), (Status::Ready, vec![Outcome::Delayed; 4]));
}

#[test]
fn auto_needs_a_budget_and_a_plan_needs_room_in_it() {
    let auto = format!("{CONFIG}approval = 'auto'");
    let with =
        |room: usize| auto.replace("asn = 64497", &format!("asn = 64497, headroom = {room}"));
    assert_eq!(checks(&audit(&auto, &[])), [Check::NoBudget]);
    assert_eq!(checks(&audit(&with(1), &[])), [Check::OverCap]);
    assert_eq!(checks(&audit(&with(2), &[])), []);
}

#[test]
fn a_next_hop_that_no_router_shows_fails() {
    let config = CONFIG.replace("kernel =", "#").replace("asn = 64497", "asn = 64496");
    let whole = [prefix("10.0.0.0/22")];
    let facts = Running { routed: whole.into(), without_next_hop: whole.into(), ..running() };
    for config in [config.replace("next_hops", "#"), config] {
        let found = audit_all(&config, &[], &Facts::Running(facts.clone())).remove(0);
        assert_eq!((found.status, checks(&found)), (Status::Failure, vec![Check::NextHop]));
    }
}

#[test]
fn an_announced_prefix_that_no_source_shows_fails() {
    let unseen = Running { unseen: [prefix("10.0.0.0/22")].into(), ..running() };
    let found = |config: &str, facts| checks(&audit_all(config, &[], &Facts::Running(facts))[0]);
    assert_eq!(found(CONFIG, unseen.clone()), [Check::NotSeen]);
    assert_eq!(found(&CONFIG.replace("prefixes", "unannounced"), unseen.clone()), []);
    assert_eq!(found(CONFIG, Running { seeing: false, ..unseen }), [Check::Blind]);
}
