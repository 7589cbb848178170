//! A few routers, each in its namespace. Router `n` is AS 64500 + `n`, and its addresses end in `n`.

use std::collections::BTreeMap;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::appliance::Appliance;
use crate::support::bird::{Bird, KERNEL};
use crate::support::namespace::{Namespace, Process};
use crate::support::{wait_for, wait_until};

pub type Router = u32;

/// Has the lowest router id, so it wins ties.
pub const ATTACKER: Router = 1;
pub const UPSTREAM: Router = 2;
pub const CLIENT: Router = 3;
/// The operator's own router, when the appliance only injects.
pub const EDGE: Router = 4;
pub const DEFENDER: Router = 7;
/// Further appliances in the same AS.
pub const TWINS: [Router; 2] = [5, 6];
pub const SECOND_DEFENDER: Router = 8;

pub const CHAIN: [(Router, Router); 3] =
    [(ATTACKER, UPSTREAM), (UPSTREAM, DEFENDER), (DEFENDER, CLIENT)];

/// The client's address space in one family.
pub struct Space {
    pub channel: &'static str,
    pub whole: &'static str,
    pub halves: [&'static str; 2],
    /// In the second half.
    pub host: &'static str,
}

pub const IPV4: Space = Space {
    channel: "ipv4",
    whole: "10.3.0.0/23",
    halves: ["10.3.0.0/24", "10.3.1.0/24"],
    host: "10.3.1.2",
};

pub const IPV6: Space = Space {
    channel: "ipv6",
    whole: "2001:db8:2::/47",
    halves: ["2001:db8:2::/48", "2001:db8:3::/48"],
    host: "2001:db8:3::2",
};

/// The client's keys for an automatic defence that nobody has to wait for.
pub const AUTO: &str =
    "mitigation = 'announce'\napproval = 'auto'\nhold_down = '1s'\ndrain = '1s'\n";

/// How one BIRD differs from one that gives transit to all.
#[derive(Default)]
pub struct Quirks<'a> {
    pub definitions: &'a str,
    /// Options of each BGP session.
    pub session: &'a str,
    /// Statements of the filters.
    pub import: &'a str,
    pub export: &'a str,
}

pub struct Network {
    pub space: Space,
    links: Vec<(Router, Router)>,
    namespaces: BTreeMap<Router, Namespace>,
}

fn link_number(one: Router, other: Router) -> u32 {
    10 * one.min(other) + one.max(other)
}

pub fn asn(router: Router) -> u32 {
    64500 + if router == EDGE || TWINS.contains(&router) { DEFENDER } else { router }
}

impl Network {
    /// `None` where there are no namespaces, which skips the test.
    pub fn new(space: Space, links: &[(Router, Router)]) -> Option<Network> {
        if !Namespace::available() {
            return None;
        }
        let mut network = Network { space, links: links.into(), namespaces: BTreeMap::new() };
        for router in links.iter().flat_map(|&(one, other)| [one, other]) {
            let own = network.own_address(router);
            network.namespaces.entry(router).or_insert_with(|| {
                let namespace = Namespace::new();
                namespace.add_addresses("lo", &own);
                namespace
            });
        }
        let length = if network.is_ipv4() { 24 } else { 64 };
        for &(one, other) in links {
            let end = |at, towards| format!("{}/{length}", network.address(at, towards));
            let name = Network::interface_name(one, other);
            network.at(one).link(&name, &end(one, other), network.at(other), &end(other, one));
        }
        network.at(CLIENT).add_addresses("lo", network.space.host);
        Some(network)
    }

    fn is_ipv4(&self) -> bool {
        self.space.channel == "ipv4"
    }

    pub fn at(&self, router: Router) -> &Namespace {
        &self.namespaces[&router]
    }

    pub fn interface_name(one: Router, other: Router) -> String {
        format!("link{}", link_number(one, other))
    }

    /// That of `router` on its link `towards` another.
    pub fn address(&self, router: Router, towards: Router) -> String {
        let link = link_number(router, towards);
        match self.is_ipv4() {
            true => format!("198.18.{link}.{router}"),
            false => format!("2001:db8:ff{link}::{router}"),
        }
    }

    pub fn own_address(&self, router: Router) -> String {
        if self.is_ipv4() {
            format!("198.19.0.{router}")
        } else {
            format!("2001:db8:aaaa::{router}")
        }
    }

    fn neighbors(&self, router: Router) -> impl Iterator<Item = Router> {
        let both_ways = self.links.iter().flat_map(|&(one, other)| [(one, other), (other, one)]);
        both_ways.filter(move |&(from, _)| from == router).map(|(_, to)| to)
    }

    /// The attacker starts with `enable whole` or `enable half`.
    pub fn bird_with(&self, router: Router, quirks: Quirks) -> Bird {
        let Space { channel, whole, halves: [_, half], .. } = self.space;
        let Quirks { definitions, session, import, export } = quirks;
        let originate = |name: &str, prefix: &str, state: &str| {
            format!("protocol static {name} {{ {state} {channel}; route {prefix} unreachable; }}\n")
        };
        let own = format!("{}/{}", self.own_address(router), if self.is_ipv4() { 32 } else { 128 });
        let mut config = format!("router id 0.0.0.{router};{KERNEL}{definitions}\n");
        config += &originate("own", &own, "");
        let mut refusal = String::new();
        if router == CLIENT {
            config += &originate("whole", whole, "");
            refusal = format!("if net ~ [ {whole}+ ] then reject;");
        } else if router == ATTACKER {
            config +=
                &(originate("whole", whole, "disabled;") + &originate("half", half, "disabled;"));
        }
        for neighbor in self.neighbors(router) {
            config += &format!(
                "protocol bgp to{neighbor} from quick {{
                    local as {}; neighbor {} as {}; {session}
                    {channel} {{
                        import keep filtered;
                        import filter {{ {refusal} {import} accept; }};
                        export filter {{ {export} accept; }};
                    }};
                }}\n",
                asn(router),
                self.address(neighbor, router),
                asn(neighbor),
            );
        }
        Bird::start(self.at(router), &config)
    }

    pub fn bird(&self, router: Router) -> Bird {
        self.bird_with(router, Quirks::default())
    }

    /// `client` continues the client's section; `neighbor` each neighbour's.
    pub fn config(&self, defender: Router, next_hop: &str, client: &str, neighbor: &str) -> String {
        let mut config = format!(
            "[[client]]\nname = 'acme'\norigins = [{}]\nprefixes = ['{}']\nnext_hops = ['{next_hop}']\n\
             {client}\n[speaker]\nasn = {}\nrouter_id = '0.0.0.{defender}'\n",
            asn(CLIENT),
            self.space.whole,
            asn(defender),
        );
        for router in self.neighbors(defender) {
            let (address, asn) = (self.address(router, defender), asn(router));
            config += &format!(
                "[[neighbor]]\naddress = '{address}'\nheadroom = 100\nasn = {asn}\n{neighbor}\n"
            );
        }
        config
    }

    pub fn transit_config(&self, defender: Router, client: &str) -> String {
        let next_hop = self.address(CLIENT, defender);
        let config = self.config(defender, &next_hop, client, "import = 'all'\nexport = 'all'");
        config + "[kernel]\ninstall = 'all'\n"
    }

    pub fn transit(&self, defender: Router, client: &str) -> Appliance<'_> {
        Appliance::start_in(self.at(defender), &self.transit_config(defender, client))
    }

    /// Starts BIRD as the attacker, the upstream and the client.
    pub fn birds(&self) -> [Bird; 3] {
        let birds = [ATTACKER, UPSTREAM, CLIENT].map(|router| self.bird(router));
        self.wait_until_connected();
        birds
    }

    /// Until packets get from the attacker to the client and back, and so do routes.
    pub fn wait_until_connected(&self) {
        self.wait_for_packets(ATTACKER, true);
    }

    #[track_caller]
    pub fn wait_for_packets(&self, from: Router, arrive: bool) {
        let what =
            format!("packets from router {from} to {}", if arrive { "arrive" } else { "be lost" });
        wait_until(&what, || {
            self.at(from).pings(&self.own_address(from), self.space.host) == arrive
        });
    }

    /// The prefixes of the kernel's routes that lie within the client's, and who gets the packets.
    pub fn specifics_in_kernel(&self, router: Router) -> Vec<String> {
        let family = if self.is_ipv4() { "-4" } else { "-6" };
        let routes = self.at(router).ip(&format!("{family} route show root {}", self.space.whole));
        let brief = routes.lines().map(|line| Vec::from_iter(line.split(' ').take(3)).join(" "));
        brief.filter(|route| !route.starts_with(self.space.whole)).collect()
    }
}

impl Appliance<'_> {
    /// The newest plan in this state.
    #[track_caller]
    pub fn wait_for_plan(&self, state: &str) -> Value {
        let newest = || self.items(&format!("plans?state={state}")).into_iter().next();
        wait_for(&format!("a plan that is {state}"), newest)
    }

    #[track_caller]
    pub fn wait_until_plans_end(&self) {
        let is_over = || self.items("plans").iter().all(|plan| plan["state"] == "ended");
        wait_until("every plan to end", is_over);
    }

    /// Those of this check in the audit that the appliance keeps.
    fn findings_of(&self, check: &str) -> Vec<Value> {
        let reports = self.items("readiness");
        let findings = reports.iter().flat_map(|it| it["findings"].as_array().unwrap());
        findings.filter(|finding| finding["check"] == check).cloned().collect()
    }

    pub fn finding(&self, check: &str) -> Option<Value> {
        self.findings_of(check).into_iter().next()
    }

    /// Until the audit has a finding of this check and severity that says `words`.
    #[track_caller]
    pub fn wait_for_finding(&self, check: &str, severity: &str, words: &str) {
        let fits = |it: Value| {
            it["severity"] == severity && it["summary"].as_str().unwrap().contains(words)
        };
        wait_until(&format!("the audit to say {words:?}"), || {
            self.findings_of(check).into_iter().any(fits)
        });
    }

    /// Until a plan in this state gives `words` as its reason.
    #[track_caller]
    pub fn wait_for_detail(&self, state: &str, words: &str) {
        let says = |plan: &Value| plan["detail"].as_str().unwrap().contains(words);
        let plans = || self.items(&format!("plans?state={state}"));
        wait_until(&format!("a {state} plan to say {words:?}"), || plans().iter().any(says));
    }

    /// Of all incidents ever.
    pub fn offenders(&self) -> Vec<Value> {
        self.items("incidents").iter().map(|incident| incident["offender"].clone()).collect()
    }

    /// The steps of plans on an incident's timeline.
    pub fn plan_steps(&self, incident: &Value) -> Vec<String> {
        let timeline = self.items(&format!("incidents/{}/timeline", incident.as_str().unwrap()));
        let step = |entry: &Value| Some(entry["step"].as_str()?.strip_prefix("plan_")?.to_owned());
        timeline.iter().filter_map(step).collect()
    }
}

/// Pings the client 200 times a second.
pub struct Pings {
    process: Process,
    _folder: TempDir,
}

impl Pings {
    pub fn start(network: &Network, at: Router, source: &str) -> Pings {
        let folder = TempDir::new().unwrap();
        let mut ping = network.at(at).command("ping");
        ping.args(["-n", "-i", "0.005", "-c", "65000", "-I", source, network.space.host]);
        Pings { process: Process::spawn(&mut ping, &folder.path().join("log")), _folder: folder }
    }

    /// The sequence numbers of those that were answered.
    fn answered(&self) -> Vec<usize> {
        let number =
            |line: &str| line.split_once("icmp_seq=")?.1.split_once(" ttl=")?.0.parse().ok();
        self.process.log().lines().filter_map(number).collect()
    }

    /// Waits for some more answers, and checks that none so far is missing.
    #[track_caller]
    pub fn assert_none_lost(&self, when: &str) {
        let wanted = self.answered().len() + 100;
        wait_until("more pings to be answered", || self.answered().len() >= wanted);
        let mut answered = self.answered();
        answered.sort_unstable();
        let lost = (1..).zip(answered).find(|(expected, found)| expected != found);
        assert_eq!(lost, None, "pings were lost {when}");
    }
}
