//! FRR and GoBGP, monitored over BMP. The router is AS64500, and BIRD plays all of its peers.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use serde_json::json;

use super::messages::openbmp;
use super::routeviews::Broker;
use super::*;
use crate::support::bgp::{self, Neighbor, Update};
use crate::support::bird::Bird;
use crate::support::frr::Frr;
use crate::support::gobgp::Gobgp;
use crate::support::namespace::Namespace;
use crate::support::{routeward, succeed, wait_until};

const CONFIG: &str = "
[[client]]
name = 'us'
origins = [64500]
prefixes = ['198.18.0.0/22', '2001:db8:100::/40']
hold_down = '0s'
[[client]]
name = 'customer'
origins = [64510]
neighbors = [64505]
prefixes = ['198.19.0.0/22']
[[feed]]
type = 'bmp'
";

/// Peer N is at 10.0.N.2, and the router at 10.0.N.1. The first is the upstream.
const PEER_ASNS: [u32; 5] = [64501, 64510, 65001, 64502, 64500];
/// One route from each of the other peers that must raise nothing: a customer's more-specific, a
/// private AS with two-octet numbers, the customer through a route server, and iBGP.
const ORDINARY: [(&str, &str); 4] = [
    ("198.19.1.0/24", ""),
    ("198.18.3.0/26", "enable as4 off;"),
    ("198.19.2.0/24", "rs client;"),
    ("198.18.3.64/26", ""),
];
/// Without a path id, the /25 also reads as a path id and a default route.
const HIJACKS: [&str; 2] = ["198.18.1.0/25", "2001:db8:101::/48"];
/// The router's policy rejects this one. GoBGP shows it before policy; FRR shows a withdrawal.
const REJECTED: &str = "198.18.2.0/24";
/// From the upstream. After policy, FRR leaves out the first route with a next hop that is new.
const UNRELATED: &str = "2001:db8:200::/48";

#[derive(Clone, Copy, PartialEq)]
enum Make {
    Frr,
    Gobgp,
}

#[derive(Clone, Copy, PartialEq)]
enum View {
    Before,
    After,
    Both,
}

enum Router<'a> {
    Frr(Frr<'a>),
    Gobgp(Gobgp<'a>),
}

fn linked_namespaces() -> Option<(Namespace, Namespace)> {
    let (ours, theirs) = Namespace::available().then(|| (Namespace::new(), Namespace::new()))?;
    let addresses = |host| {
        let ipv4 = (0..PEER_ASNS.len()).map(|peer| format!(" 10.0.{peer}.{host}/24"));
        format!("2001:db8::{host}/64{}", String::from_iter(ipv4))
    };
    ours.link("peers", &addresses(1), &theirs, &addresses(2));
    Some((ours, theirs))
}

/// The protocols `attack4` and `attack6` start disabled.
fn peers_config(add_path: bool) -> String {
    let paths = if add_path { "add paths tx;" } else { "" };
    let [ipv4, ipv6] = HIJACKS;
    let forged = "blackhole { bgp_path.prepend(666); }";
    let mut config = format!(
        "router id 10.0.0.2;
         protocol static attack4 {{ disabled; ipv4; route {ipv4} {forged}; route {REJECTED} {forged}; }}
         protocol static attack6 {{ disabled; ipv6; route {ipv6} {forged}; }}
         protocol static {{ ipv6; route {UNRELATED} blackhole; }}
         protocol bgp upstream from quick {{
             local 10.0.0.2 as 64501; neighbor 10.0.0.1 as 64500;
             ipv4 {{ import none; export where proto = \"attack4\"; {paths} }};
             ipv6 {{ import none; export all; {paths} }};
         }}"
    );
    for (peer, (prefix, option)) in (1..).zip(ORDINARY) {
        let path = if option == "rs client;" { "{ bgp_path.prepend(64510); }" } else { "" };
        config += &format!(
            "protocol static own{peer} {{ ipv4; route {prefix} blackhole {path}; }}
             protocol bgp from quick {{
                 local 10.0.{peer}.2 as {}; neighbor 10.0.{peer}.1 as 64500; {option}
                 ipv4 {{ import none; export where proto = \"own{peer}\"; {paths} }};
             }}",
            PEER_ASNS[peer],
        );
    }
    config
}

fn frr_config() -> String {
    let mut config = format!(
        "ip prefix-list WANTED deny {REJECTED}
         ip prefix-list WANTED permit any
         router bgp 64500
         bgp router-id 10.0.0.1
         no bgp ebgp-requires-policy
         no bgp network import-check
         network 198.18.3.128/26\n"
    );
    for (peer, asn) in PEER_ASNS.into_iter().enumerate() {
        config += &format!(
            "neighbor 10.0.{peer}.2 remote-as {asn}
             neighbor 10.0.{peer}.2 passive
             neighbor 10.0.{peer}.2 soft-reconfiguration inbound\n"
        );
    }
    config
        + "neighbor 10.0.0.2 prefix-list WANTED in
           address-family ipv6 unicast
           neighbor 10.0.0.2 activate
           neighbor 10.0.0.2 soft-reconfiguration inbound"
}

fn frr_bmp(asn: u32, views: &[&str]) -> String {
    let mut config = format!("router bgp {asn}\nbmp targets routeward\n");
    for view in views {
        config += &format!("bmp monitor ipv4 unicast {view}\nbmp monitor ipv6 unicast {view}\n");
    }
    config + "bmp connect 127.0.0.1 port 11019 min-retry 100 max-retry 1000"
}

fn gobgp_config() -> String {
    let mut config = format!(
        "[global]
         config = {{ as = 64500, router-id = '10.0.0.1' }}
         apply-policy.config.import-policy-list = ['wanted']
         [[defined-sets.prefix-sets]]
         prefix-set-name = 'unwanted'
         prefix-list = [{{ ip-prefix = '{REJECTED}' }}]
         [[policy-definitions]]
         name = 'wanted'
         [[policy-definitions.statements]]
         conditions.match-prefix-set.prefix-set = 'unwanted'
         actions.route-disposition = 'reject-route'\n"
    );
    for (peer, asn) in PEER_ASNS.into_iter().enumerate() {
        config += &format!(
            "[[neighbors]]
             config = {{ neighbor-address = '10.0.{peer}.2', peer-as = {asn} }}
             transport.config.passive-mode = true\n"
        );
        for family in ["ipv4", "ipv6"] {
            config += &format!(
                "[[neighbors.afi-safis]]
                 config.afi-safi-name = '{family}-unicast'
                 add-paths.config.receive = true\n"
            );
        }
    }
    config
}

impl<'a> Router<'a> {
    fn start(make: Make, namespace: &'a Namespace) -> Router<'a> {
        match make {
            Make::Frr => Router::Frr(Frr::start(namespace, &["bgpd"], &frr_config())),
            Make::Gobgp => Router::Gobgp(Gobgp::start(namespace, &gobgp_config(), "10.0.4.2")),
        }
    }

    fn connect(&mut self, view: View) {
        let (of_frr, of_gobgp) = match view {
            View::Before => (&["pre-policy"][..], "pre"),
            View::After => (&["post-policy"][..], "post"),
            View::Both => (&["pre-policy", "post-policy"][..], "all"),
        };
        match self {
            Router::Frr(frr) => frr.configure(&frr_bmp(64500, of_frr)),
            Router::Gobgp(it) => drop(it.gobgp(&format!("bmp add 127.0.0.1:11019 {of_gobgp}"))),
        }
    }

    fn wait_for_routes(&self, prefixes: &[&str]) {
        wait_until("the router's routes", || prefixes.iter().all(|it| self.has_route(it)));
    }

    fn has_route(&self, prefix: &str) -> bool {
        let family = if prefix.contains(':') { "ipv6" } else { "ipv4" };
        let table = match self {
            Router::Frr(frr) => frr.vtysh(&format!("show bgp {family} unicast")),
            Router::Gobgp(gobgp) => gobgp.gobgp(&format!("global rib -a {family}")),
        };
        // FRR marks a route from iBGP with an `i`.
        ["*> ", "*>i"].iter().any(|mark| table.contains(&format!("{mark}{prefix}")))
    }
}

fn switch_attack(peers: &Bird, command: &str) {
    peers.birdc(&format!("{command} \"attack*\""));
}

fn wait_for_ordinary_routes(appliance: &Appliance, router: &Router) {
    router.wait_for_routes(&[UNRELATED]);
    for (prefix, _) in ORDINARY {
        let is_seen =
            || appliance.get(&format!("seen?prefix={prefix}")).to_string().contains("10.0.");
        wait_until(&format!("the route to {prefix}"), is_seen);
    }
}

/// Sees the hijacks open with the path that the upstream sent, and end, and nothing else happen.
fn follow_attack(appliance: &Appliance, peers: &Bird, shows_rejected: bool) {
    let hijacks = Vec::from_iter(HIJACKS.into_iter().chain(shows_rejected.then_some(REJECTED)));
    for prefix in &hijacks {
        let incident = appliance.wait_for_incident(&format!("state=open&prefix={prefix}"));
        assert_eq!(incident["offender"], 666);
        assert_eq!(incident["evidence"]["sample_paths"], json!([[64500, 64501, 666]]));
    }
    switch_attack(peers, "disable");
    for prefix in &hijacks {
        appliance.wait_for_incident(&format!("state=ended&prefix={prefix}"));
    }
    let incidents = appliance.items("incidents");
    assert_eq!(incidents.len(), hijacks.len(), "{incidents:#?}");
}

fn a_hijack_opens_and_ends(make: Make, view: View, add_path: bool) {
    let Some((ours, theirs)) = linked_namespaces() else { return };
    let mut appliance = Appliance::start_in(&ours, CONFIG);
    let mut router = Router::start(make, &ours);
    router.connect(view);
    wait_until_up(&appliance);
    let peers = Bird::start(&theirs, &peers_config(add_path));
    if make == Make::Frr && view == View::After {
        // Each is the first route with its next hop, so only a new connection is sure to show it.
        router.wait_for_routes(&ORDINARY.map(|(prefix, _)| prefix));
        appliance.restart();
    }
    wait_for_ordinary_routes(&appliance, &router);
    switch_attack(&peers, "enable");
    // Only GoBGP, and only before policy, passes on the UPDATEs as they came.
    let is_verbatim = make == Make::Gobgp && view == View::Before;
    follow_attack(&appliance, &peers, is_verbatim);

    let feed = wait_until_up(&appliance);
    assert!(feed["skipped"].as_object().unwrap().values().all(|count| count == 0), "{feed}");
    let guesses = &feed["guesses"];
    assert_eq!(guesses["no_path_ids"].is_object(), add_path && !is_verbatim, "{feed}");
    assert_eq!(guesses["two_octet_as"].is_object(), make == Make::Frr, "{feed}");
}

fn a_hijack_from_before_the_connection_ends(make: Make) {
    let Some((ours, theirs)) = linked_namespaces() else { return };
    let appliance = Appliance::start_in(&ours, CONFIG);
    let mut router = Router::start(make, &ours);
    let peers = Bird::start(&theirs, &peers_config(true));
    switch_attack(&peers, "enable");
    router.wait_for_routes(&HIJACKS);
    router.wait_for_routes(&ORDINARY.map(|(prefix, _)| prefix));
    // FRR's first table before policy has the rejected route, which it then never withdraws.
    router.connect(if make == Make::Frr { View::After } else { View::Both });
    wait_for_ordinary_routes(&appliance, &router);
    follow_attack(&appliance, &peers, make == Make::Gobgp);
}

macro_rules! with_each_router {
    ($($name:ident: $scenario:ident($($argument:expr),*);)*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn frr() {
                $scenario(Make::Frr, $($argument),*);
            }

            #[test]
            fn gobgp() {
                $scenario(Make::Gobgp, $($argument),*);
            }
        }
    )*};
}

with_each_router! {
    before_policy: a_hijack_opens_and_ends(View::Before, false);
    before_policy_with_add_path: a_hijack_opens_and_ends(View::Before, true);
    after_policy: a_hijack_opens_and_ends(View::After, false);
    after_policy_with_add_path: a_hijack_opens_and_ends(View::After, true);
    in_the_first_table: a_hijack_from_before_the_connection_ends();
}

#[test]
fn a_hijack_that_stops_while_frr_is_dead_ends_when_it_is_back() {
    let Some((ours, theirs)) = linked_namespaces() else { return };
    let appliance = Appliance::start_in(&ours, CONFIG);
    let config = format!("{}\n{}", frr_config(), frr_bmp(64500, &["post-policy"]));
    let mut frr = Frr::start(&ours, &["bgpd"], &config);
    let peers = Bird::start(&theirs, &peers_config(false));
    frr.wait_established("10.0.0.2");
    switch_attack(&peers, "enable");
    appliance.wait_for_incident("state=open&offender=666");

    frr.process("bgpd").kill();
    wait_until_down(&appliance, "no router is heard");
    switch_attack(&peers, "disable");
    assert!(is_open(&appliance, 666));
    frr.restart("bgpd");
    wait_until("the hijack to end", || !is_open(&appliance, 666));
}

#[test]
fn frr_may_show_a_peer_another_as_than_its_own() {
    let Some((ours, theirs)) = linked_namespaces() else { return };
    let appliance = Appliance::start_in(&ours, &format!("{CONFIG}asn = 64500"));
    let mut config = frr_config() + "\nexit-address-family";
    let mut peers = peers_config(false);
    for (peer, manner) in [(1, ""), (2, "no-prepend"), (3, "no-prepend replace-as")] {
        config += &format!("\nneighbor 10.0.{peer}.2 local-as 64499 {manner}");
        peers = peers.replace(&format!("{peer}.1 as 64500"), &format!("{peer}.1 as 64499"));
    }
    let mut router = Router::Frr(Frr::start(&ours, &["bgpd"], &config));
    router.connect(View::Both);
    let peers = Bird::start(&theirs, &peers);
    wait_for_ordinary_routes(&appliance, &router);
    switch_attack(&peers, "enable");
    follow_attack(&appliance, &peers, false);
}

#[test]
fn the_routes_that_frr_makes_itself_are_its_own_in_its_table_dump() {
    let Some((ours, _theirs)) = linked_namespaces() else { return };
    let config = "router bgp 64500
                  no bgp network import-check
                  network 198.18.0.0/22
                  network 198.18.3.128/26
                  network 10.1.0.0/16";
    let mut frr = Frr::start(&ours, &["bgpd"], config);
    let run = |arguments: &str, frr: &Frr| {
        let mut command = routeward();
        command.current_dir(frr.path("")).args(arguments.split(' ')).arg("table");
        command
    };
    let dump = format!("dump bgp routes-mrt {}", frr.path("table").display());
    wait_until("a table with the routes", || {
        frr.configure(&dump);
        let routes = run("dump", &frr).output().unwrap().stdout;
        String::from_utf8_lossy(&routes).matches(" AS0 ").count() == 3
    });
    let draft = succeed(&mut run("init --asn 64500", &frr)).stdout;
    let drafted = ["198.18.0.0/22", "198.18.3.128/26", "10.1.0.0/16"].map(|it| draft.contains(it));
    assert_eq!(drafted, [true, false, false], "{draft}");
    std::fs::write(frr.path("draft.toml"), draft).unwrap();
    let replayed = succeed(&mut run("replay --config draft.toml", &frr)).stdout;
    assert!(!replayed.contains("OPEN"), "{replayed}");
}

/// Reads BMP messages until they have announced, or withdrawn, these prefixes after policy.
fn read_until(station: &mut TcpStream, is_announced: bool, prefixes: &[u32]) -> Vec<Vec<u8>> {
    let (mut messages, mut found) = (Vec::new(), 0);
    while found < prefixes.len() {
        let mut message = vec![0; 6];
        station.read_exact(&mut message).unwrap();
        message.resize(u32::from_be_bytes(message[1..5].try_into().unwrap()) as usize, 0);
        station.read_exact(&mut message[6..]).unwrap();
        if message[5] == 0 && message[7] == 0x40 {
            let update = Update::of(&message[48 + 19..]);
            let changes = update.changes().filter(|change| change.1 == is_announced);
            found += changes.filter(|change| prefixes.contains(&change.0)).count();
        }
        messages.push(message);
    }
    messages
}

/// FRR stamps most withdrawals with the second of their announcement, give or take a microsecond.
#[test]
fn a_thousand_hijacks_that_a_collector_withdraws_all_end() {
    const TOPIC: &str = "routeviews.linx.64501.bmp_raw";
    let Some((ours, theirs)) = linked_namespaces() else { return };
    let listener = ours.enter(|| TcpListener::bind("127.0.0.1:11019").unwrap());
    // If FRR dials too, its refused call can take the session down, and our peer never returns.
    let collector = "router bgp 6447
                     no bgp ebgp-requires-policy
                     neighbor 10.0.0.2 remote-as 64501
                     neighbor 10.0.0.2 passive";
    let config = format!("{collector}\n{}", frr_bmp(6447, &["pre-policy", "post-policy"]));
    let collector = Router::Frr(Frr::start(&ours, &["bgpd"], &config));
    let mut station = listener.accept().unwrap().0;
    station.set_read_timeout(Some(std::time::Duration::from_secs(90))).unwrap();
    let address = Ipv4Addr::new(10, 0, 0, 2);
    let establish = || Neighbor::establish(address, 64501, 0, ([10, 0, 0, 1], 179).into()).ok();
    let peer = theirs.enter(|| wait_for("a session", establish));
    // After policy, FRR leaves out the routes that come before their next hop is resolved.
    peer.stream().write_all(&bgp::announcement(&[64501], address, &[], &[0xCB_0071])).unwrap();
    collector.wait_for_routes(&["203.0.113.0/24"]);

    let mut values = Vec::new();
    for prefixes in Vec::from_iter((0..1000).map(|n| 100 << 16 | 64 << 8 | n)).chunks(50) {
        let announcement = bgp::announcement(&[64501, 666], address, &[], prefixes);
        for (update, is_announced) in [(announcement, true), (bgp::withdrawal(prefixes), false)] {
            peer.stream().write_all(&update).unwrap();
            let messages = read_until(&mut station, is_announced, prefixes);
            values.extend(messages.iter().map(|message| openbmp(now(), message)));
        }
    }

    let broker = Broker::start();
    broker.produce(TOPIC, b"history");
    let appliance = Appliance::start(&broker.config().replace("198.18.0.0/22", "100.64.0.0/14"));
    wait_until_up(&appliance);
    broker.produce_all(TOPIC, &values);
    let count = |state| {
        let query = format!("incidents/export?format=json&state={state}&offender=666");
        appliance.get(&query).as_array().unwrap().len()
    };
    feed_when(&appliance, "every message", |feed| feed["messages"] == values.len());
    wait_until("all of them to end", || count("ended") == 1000);
    assert!(appliance.items("incidents?state=open").is_empty());
}
