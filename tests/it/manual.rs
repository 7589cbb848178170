//! What the manual prints is what works.

use std::fs;

use serde_json::json;

use crate::support::appliance::{ACME, Appliance};
use crate::support::bird::Bird;
use crate::support::frr::Frr;
use crate::support::gobgp::Gobgp;
use crate::support::namespace::Namespace;
use crate::support::openbgpd::OpenBgpd;
use crate::support::{project, wait_until};

fn page(name: &str) -> String {
    fs::read_to_string(project("docs").join(name)).unwrap()
}

/// The first block of code under a heading.
fn example(name: &str, heading: &str) -> String {
    let page = page(name);
    let (_, section) = page.split_once(&format!("\n{heading}\n")).unwrap();
    section.split("```").nth(1).unwrap().trim_start_matches("toml").into()
}

/// `start` runs a router that originates `acme`'s prefix.
fn sends_its_table<T>(heading: &str, router: &Namespace, start: impl FnOnce(&str) -> T) {
    let host = Namespace::new();
    host.link("lan", "192.0.2.1/24", router, "192.0.2.2/24");
    let _router = start(&example("routers.md", heading));
    let app = Appliance::start_in(&host, &format!("{ACME}{}", example("routers.md", "## iBGP")));
    wait_until(heading, || app.items("neighbors")[0]["routes"]["received"] == 1);
}

#[test]
fn each_routers_snippet_sends_its_table() {
    if !Namespace::available() {
        return;
    }
    let router = Namespace::new();
    sends_its_table("### BIRD", &router, |snippet| {
        let own = "router id 192.0.2.2; protocol static { ipv4; route 198.18.0.0/22 blackhole; }";
        Bird::start(&router, &format!("{own}{snippet}"))
    });
    let router = Namespace::new();
    sends_its_table("### FRR", &router, |snippet| {
        let own = " no bgp network import-check\n address-family ipv4\n  network 198.18.0.0/22";
        Frr::start(&router, &["bgpd"], &format!("{snippet}{own}"))
    });
    let router = Namespace::new();
    sends_its_table("### OpenBGPD", &router, |snippet| {
        let own = "AS 64501\nrouter-id 192.0.2.2\nfib-update no\nnetwork 198.18.0.0/22";
        OpenBgpd::start(&router, &format!("{own}{snippet}"))
    });
}

/// `start` runs a router whose upstream, AS64502 at 198.51.100.1, sends it a hijack.
fn shows_a_hijack_over_bmp<T>(heading: &str, router: &Namespace, start: impl FnOnce(&str) -> T) {
    let (host, upstream) = (Namespace::new(), Namespace::new());
    host.link("lan", "192.0.2.1/24", router, "192.0.2.2/24");
    upstream.link("wan", "198.51.100.1/24", router, "198.51.100.2/24");
    let app = Appliance::start_in(&host, &format!("{ACME}{}", example("routers.md", "## BMP")));
    let _router = start(&example("routers.md", heading));
    let _upstream = Bird::start(
        &upstream,
        "router id 198.51.100.1;
         protocol static { ipv4; route 198.18.1.0/24 blackhole { bgp_path.prepend(666); }; }
         protocol bgp from quick {
             local as 64502; neighbor 198.51.100.2 as 64501; ipv4 { import none; export all; };
         }",
    );
    let incident = app.wait_for_incident("state=open&offender=666");
    assert_eq!(incident["evidence"]["sample_paths"], json!([[64501, 64502, 666]]));
}

#[test]
fn each_routers_bmp_snippet_shows_a_hijack() {
    if !Namespace::available() {
        return;
    }
    let router = Namespace::new();
    shows_a_hijack_over_bmp("### FRR over BMP", &router, |snippet| {
        let own = "router bgp 64501
                   no bgp ebgp-requires-policy
                   neighbor 198.51.100.1 remote-as 64502";
        Frr::start(&router, &["bgpd"], &format!("{own}{snippet}"))
    });
    let router = Namespace::new();
    shows_a_hijack_over_bmp("### GoBGP over BMP", &router, |snippet| {
        let own = "global.config = { as = 64501, router-id = '192.0.2.2' }
                   [[neighbors]]
                   config = { neighbor-address = '198.51.100.1', peer-as = 64502 }";
        Gobgp::start(&router, &format!("{own}{snippet}"), "198.51.100.1")
    });
}

#[test]
fn the_files_that_the_architecture_points_to_exist() {
    let page = page("architecture.md");
    let table = page.split("\n## ").find(|it| it.starts_with("Where is it")).unwrap();
    let rows = Vec::from_iter(table.lines().filter_map(|row| row.strip_suffix("` |")));
    assert!(!rows.is_empty());
    for row in rows {
        let mut file = project("src");
        for name in row.rsplit('|').next().unwrap().split('`').skip(1).step_by(2) {
            file = match name.contains('/') {
                true => project("src").join(name),
                false => file.with_file_name(name),
            };
            assert!(file.is_file(), "there is no {}", file.display());
        }
    }
}
