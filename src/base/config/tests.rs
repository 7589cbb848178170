use std::path::Path;

use super::*;
use crate::route::Asn;

const CLIENT: &str = "[[client]]\nname = \"acme\"\norigins = [64500]\n";

fn parse(text: &str) -> Result<Config, String> {
    Config::parse(text, Path::new("etc/routeward.toml")).map_err(|error| error.to_string())
}

#[test]
fn errors_name_the_file_the_line_and_the_fix() {
    for (rest, expected) in [
        ("prefixs = []", ":4: unknown key `prefixs`; did you mean `prefixes`?"),
        (
            "prefixes = [\n\"10.0.0.0/8\",\n\"10.0.0.1/24\"]",
            ":6: \"10.0.0.1/24\" has host bits set; did you mean \"10.0.0.0/24\"?",
        ),
        ("prefixes = [\"10.0.0.0/24^8-16\"]", ":4: \"10.0.0.0/24^8-16\" is a range that cannot"),
        ("mitigation = \"anounce\"", ":4: unknown value `anounce`; did you mean `announce`?"),
        ("hold_down = 5", ":4: invalid type: integer `5`, expected a duration with its unit"),
        ("min_vantage_points = \"3\"", ":4: invalid type: text, expected a whole number, without"),
        ("", ":1: client \"acme\": nothing to protect"),
        (
            "prefixes = [\"10.0.0.0/8\"]\nunannounced = [\"10.0.0.0/8\"]",
            ":5: 10.0.0.0/8 is listed under `prefixes` too",
        ),
    ] {
        let error = parse(&format!("{CLIENT}{rest}")).unwrap_err();
        assert!(error.starts_with(&format!("etc/routeward.toml{expected}")), "{error}");
    }
}

#[test]
fn an_unquoted_value_gets_a_hint() {
    let error = parse(&format!("{CLIENT}neighbors = [AS64501]")).unwrap_err();
    assert!(error.contains(":4: ") && error.contains("quote"), "{error}");
}

#[test]
fn as_numbers_may_be_text_and_paths_start_at_the_file() {
    let rest = "neighbors = [\"AS64502\", \"64501\"]\nprefixes = [\"2001:DB8::/32\"]";
    let config = parse(&format!("{CLIENT}{rest}")).unwrap();
    assert_eq!(config.clients[0].neighbors.listed(), [Asn(64501), Asn(64502)]);
    assert_eq!(config.state_dir, Path::new("etc/state"));
}

#[test]
fn a_file_without_clients_is_refused() {
    assert!(parse("").unwrap_err().contains("add a [[client]]"));
}

#[test]
fn a_wrong_key_is_pointed_to_its_section_and_no_far_fetched_spelling_is_suggested() {
    for (rest, expected) in [
        ("public_url = 'a'", "`public_url`; it belongs under [api]"),
        ("[api]\nstate_dir = 'a'", "it belongs at the top of the file, before the first section"),
        ("prepend = 1", "; it belongs under [client.announce]"),
        ("[client.announce]\nhold_down = '1s'", "; it belongs under [[client]]"),
        ("[[feed]]\ntype = 'ris-live'\nbackfill = 1", "under [[feed]] with type = \"archive\""),
        ("[announce]", "; it belongs in a header of its own, [client.announce]"),
        ("dry-run = true", "did you mean `dry_run`, which belongs under [mitigation]?"),
        ("origin = 1", "did you mean `origins`? If not, it belongs under [client.announce]"),
        ("neighbours = []", "did you mean `neighbors`?"),
        ("[[notify]]\ntoken_file = 'a'", "did you mean `bearer_token_file`?"),
        ("[[notify]]\ntype = 'sms'", "`sms`; choose from `alertmanager`, "),
        ("colour = 1", "`colour`; the keys here are `name`, "),
        ("[api]\nlicense = 1", "`license`; the keys here are `listen`, "),
    ] {
        let error = parse(&format!("{CLIENT}{rest}")).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_secret_in_the_wrong_place_is_not_repeated() {
    for rest in [
        "[rpki]\nsources = 'https://me:hunter2@a.test/'",
        "[cluster]\nnode = 'a'\netcd = 'https://me:hunter2@a.test/'",
        "[[feed]]\ntype = 'ris-live'\nall_routes = 'hunter2'",
        "[[feed]]\ntype = 'ris-live'\nca_file = 'https://a.test/hunter2'",
    ] {
        let error = parse(&format!("{CLIENT}prefixes = ['10.0.0.0/8']\n{rest}")).unwrap_err();
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[test]
fn a_common_slip_gets_a_hint() {
    for (rest, expected) in [
        ("prefixes = '10.0.0.0/8'", "put brackets around it"),
        ("[feed]\ntype = 'ris-live'", "so write [[NAME]]"),
        ("[[api]]\nrequire_token = true", "so write [NAME]"),
        ("[api]\n[api]", "merge the two"),
        ("[api]\nlisten = 'localhost:8179'", "write an IP address and a port"),
        ("```", "remove the lines of backticks"),
        ("[[speaker]]\nasn = 1", "so write [NAME]"),
    ] {
        let error = parse(&format!("{CLIENT}{rest}")).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}
