//! `[speaker]` and `[[neighbor]]`: who we are in BGP, and whom we talk to.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::problem::at;
use super::values::yes;
use super::{Problems, Secret, duration};
use crate::route::{Asn, Community, Family, LargeCommunity, Prefix, PrefixRange};

const BGP_PORT: u16 = 179;
/// The capability has twelve bits for it.
const MAX_RESTART_SECONDS: u64 = 4095;
const MAX_NEIGHBORS: usize = 10_000;
pub(super) const MAX_PREPENDS: u8 = 16;
pub(super) const MAX_COMMUNITIES: usize = 100;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Speaker {
    pub asn: Asn,
    /// The AS by which the Internet knows us, such as a confederation's identifier.
    pub(super) public_asn: Option<Asn>,
    pub router_id: Ipv4Addr,
    #[serde(default = "every_address")]
    pub listen: Vec<SocketAddr>,
    /// Our own networks, for the neighbours that get all routes.
    #[serde(default)]
    pub originate: Vec<Prefix>,
    /// How long neighbours keep our routes while we restart (RFC 4724). Zero turns that off.
    #[serde(default, deserialize_with = "duration::required")]
    pub graceful_restart: Duration,
}

impl Speaker {
    /// The AS that our routes bear on the Internet. Only our sessions use `asn`.
    pub fn public_asn(&self) -> Asn {
        self.public_asn.unwrap_or(self.asn)
    }
}

fn every_address() -> Vec<SocketAddr> {
    vec![(Ipv4Addr::UNSPECIFIED, BGP_PORT).into(), (Ipv6Addr::UNSPECIFIED, BGP_PORT).into()]
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Neighbor {
    pub address: IpAddr,
    pub asn: Asn,
    pub description: Option<String>,
    /// Keeps the session down, and tells the neighbour this text.
    pub shutdown: Option<String>,

    #[serde(default = "bgp_port")]
    pub port: u16,
    #[serde(default)]
    pub passive: bool,
    pub local_address: Option<IpAddr>,
    /// How many hops away the neighbour may be.
    pub multihop: Option<u8>,
    #[serde(default)]
    pub ttl_security: bool,
    #[serde(default)]
    pub bfd: bool,
    pub password: Option<Password>,
    #[serde(default = "both_families")]
    pub families: Vec<Family>,
    /// Ours, towards this neighbour (RFC 9234).
    pub role: Option<Role>,
    #[serde(default)]
    pub require_role: bool,
    #[serde(default = "yes")]
    pub graceful_restart: bool,

    #[serde(default = "duration::seconds::<90>", deserialize_with = "duration::required")]
    pub hold_time: Duration,
    #[serde(default = "duration::seconds::<30>", deserialize_with = "duration::required")]
    pub connect_retry: Duration,
    #[serde(default, deserialize_with = "some_duration")]
    send_hold_time: Option<Duration>,
    #[serde(default, deserialize_with = "duration::required")]
    pub advertisement_interval: Duration,

    #[serde(default)]
    pub import: Import,
    /// False for a neighbour that may rightly have no route to send.
    #[serde(default = "yes")]
    pub expect_routes: bool,
    pub import_prefixes: Option<Vec<PrefixRange>>,
    #[serde(default = "default_max_prefixes")]
    pub max_prefixes: usize,
    check_first_as: Option<bool>,
    /// Whether RPKI-invalid routes are neither selected nor relayed.
    #[serde(default)]
    pub reject_invalid: bool,
    /// Whether routes with an AS_SET are selected and relayed, against RFC 9774.
    #[serde(default)]
    pub accept_as_sets: bool,
    pub local_preference: Option<u32>,

    #[serde(default)]
    pub export: Export,
    pub export_prefixes: Option<Vec<PrefixRange>>,
    /// How many routes of each family our plans may announce to it.
    pub headroom: Option<usize>,
    /// Further copies of our AS number.
    #[serde(default)]
    pub prepend: u8,
    #[serde(default)]
    pub communities: Vec<Community>,
    #[serde(default)]
    pub large_communities: Vec<LargeCommunity>,
    /// What we name as next hop in place of our own address; one per family.
    #[serde(default)]
    pub next_hops: Vec<IpAddr>,
    #[serde(default)]
    pub next_hop_self: bool,
}

fn bgp_port() -> u16 {
    BGP_PORT
}

fn both_families() -> Vec<Family> {
    Family::ALL.to_vec()
}

/// About three times today's table, so that only a runaway meets it.
fn default_max_prefixes() -> usize {
    4_000_000
}

fn some_duration<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    duration::required(input).map(Some)
}

impl Neighbor {
    /// The default is that of RFC 9687, section 6.
    pub fn send_hold_time(&self) -> Duration {
        self.send_hold_time.unwrap_or(Duration::from_secs(480).max(2 * self.hold_time))
    }

    /// A route server leaves its own AS out of the path.
    pub fn checks_first_as(&self) -> bool {
        self.check_first_as.unwrap_or(self.role != Some(Role::RsClient))
    }

    /// Whether our own announcements of this family can reach it.
    pub fn takes_mitigations(&self, family: Family) -> bool {
        self.export != Export::None && self.families.contains(&family) && self.shutdown.is_none()
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "ImportPolicy")]
pub enum Import {
    /// Not even detection hears its routes.
    None,
    /// Its routes feed detection, and are never selected or relayed.
    #[default]
    Monitor,
    All,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "ExportPolicy")]
pub enum Export {
    #[default]
    None,
    Mitigations,
    All,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Provider,
    Customer,
    Peer,
    RsClient,
}

/// A TCP MD5 key (RFC 2385). Neither `Debug` nor an error shows it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Password(Secret);

impl Password {
    /// Linux takes no more.
    pub const MAX_BYTES: usize = 80;

    pub fn as_bytes(&self) -> &[u8] {
        self.0.expose().as_bytes()
    }
}

impl<'de> Deserialize<'de> for Password {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        (Secret::deserialize(input).ok())
            .filter(|text| text.expose().len() <= Password::MAX_BYTES)
            .map(Password)
            .ok_or_else(|| de::Error::custom("a password is text of 1 to 80 bytes, in quotes"))
    }
}

pub(super) fn validate(speaker: Option<&Speaker>, neighbors: &[Neighbor], problems: &mut Problems) {
    let Some(speaker) = speaker else {
        if !neighbors.is_empty() {
            let message = "a neighbor needs a [speaker] with our `asn` and `router_id`; add one";
            problems.error(at!["neighbor", 0], message);
        }
        return;
    };
    if is_reserved(speaker.asn) {
        problems.error(at!["speaker", "asn"], format!("{} is reserved; give ours", speaker.asn));
    }
    if let Some(asn) = speaker.public_asn.filter(|&asn| is_reserved(asn)) {
        problems.error(at!["speaker", "public_asn"], format!("{asn} is reserved; give ours"));
    }
    if speaker.router_id.is_unspecified() {
        problems.error(at!["speaker", "router_id"], "give one of our IPv4 addresses, not 0.0.0.0");
    }
    let restart_time = speaker.graceful_restart;
    if restart_time.subsec_nanos() != 0 || restart_time.as_secs() > MAX_RESTART_SECONDS {
        let message =
            "`graceful_restart` must be whole seconds up to \"4095s\", or \"0s\" for none";
        problems.error(at!["speaker", "graceful_restart"], message);
    }
    if neighbors.len() > MAX_NEIGHBORS {
        problems.error(at!["neighbor", MAX_NEIGHBORS], "give at most 10,000 neighbors");
    }
    let mut addresses = HashSet::new();
    for (index, neighbor) in neighbors.iter().enumerate() {
        let mut error = |key: &'static str, message: &str| {
            let message = format!("neighbor {}: {message}", neighbor.address);
            problems.error(at!["neighbor", index, key], message);
        };
        if !addresses.insert(neighbor.address) {
            error("address", "it is listed twice; keep one");
        }
        for (key, is_wrong, message) in checks(speaker, neighbor) {
            if is_wrong {
                error(key, message);
            }
        }
    }
}

fn is_reserved(asn: Asn) -> bool {
    asn.0 == 0 || asn == Asn::TRANS
}

/// The key to point at, whether it is wrong, and the fix.
fn checks(speaker: &Speaker, neighbor: &Neighbor) -> Vec<(&'static str, bool, &'static str)> {
    let Neighbor { address, hold_time, .. } = *neighbor;
    let family = Family::of(address);
    let internal = neighbor.asn == speaker.asn;
    let is_no_host = |address: IpAddr| address.is_unspecified() || address.is_multicast();
    let is_link_local = matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local());
    let next_hops_of =
        |family| neighbor.next_hops.iter().filter(|&&a| Family::of(a) == family).count();
    let day = Duration::from_secs(86_400);
    vec![
        ("address", is_no_host(address), "give the address of one router"),
        ("address", is_link_local, "link-local addresses are not supported; give a global one"),
        ("address", address != address.to_canonical(), "write an IPv4 address as IPv4"),
        ("asn", is_reserved(neighbor.asn), "AS0 and AS23456 are reserved; give its real number"),
        ("port", neighbor.port == 0, "`port` must be 1 to 65535"),
        (
            "passive",
            neighbor.passive && !speaker.listen.iter().any(|on| Family::of(on.ip()) == family),
            "it is passive, but [speaker] has no `listen` address of its family; add one",
        ),
        (
            "local_address",
            neighbor.local_address.is_some_and(|local| Family::of(local) != family),
            "`local_address` must be of the same family as `address`",
        ),
        ("multihop", neighbor.multihop == Some(0), "`multihop` must be 1 to 255"),
        ("families", neighbor.families.is_empty(), "list \"ipv4\", \"ipv6\" or both"),
        ("role", internal && neighbor.role.is_some(), "iBGP has no roles; remove `role`"),
        ("require_role", neighbor.require_role && neighbor.role.is_none(), "give our `role` too"),
        (
            "hold_time",
            hold_time.subsec_nanos() != 0 || matches!(hold_time.as_secs(), 1 | 2 | 65_536..),
            "`hold_time` must be whole seconds from \"3s\" to \"65535s\", or \"0s\" for none",
        ),
        (
            "connect_retry",
            !(Duration::from_secs(1)..=day).contains(&neighbor.connect_retry),
            "`connect_retry` must be from \"1s\" to \"1d\"",
        ),
        (
            "send_hold_time",
            neighbor.send_hold_time.is_some_and(|time| time <= hold_time || time > day),
            "`send_hold_time` must be longer than `hold_time`, and at most \"1d\"",
        ),
        (
            "advertisement_interval",
            neighbor.advertisement_interval > day,
            "`advertisement_interval` must be at most \"1d\"",
        ),
        ("max_prefixes", neighbor.max_prefixes == 0, "to take no routes, set `import = \"none\"`"),
        ("prepend", neighbor.prepend > MAX_PREPENDS, "`prepend` must be at most 16"),
        (
            "prepend",
            internal && neighbor.prepend > 0,
            "over iBGP it would see our AS as a loop; remove `prepend`",
        ),
        (
            "communities",
            neighbor.communities.len() + neighbor.large_communities.len() > MAX_COMMUNITIES,
            "give at most 100 communities",
        ),
        (
            "next_hops",
            Family::ALL.map(next_hops_of).iter().any(|&count| count > 1)
                || neighbor.next_hops.iter().copied().any(is_no_host),
            "give at most one host address of each family",
        ),
    ]
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use crate::config::{Config, Export, Import};

    fn parse(neighbor: &str) -> Result<Config, String> {
        let text = format!(
            "[[client]]\nname = 'a'\nunannounced = ['10.0.0.0/8']\n\
             [speaker]\nasn = 64496\nrouter_id = '192.0.2.1'\n\
             [[neighbor]]\naddress = '192.0.2.6'\nasn = 64500\n{neighbor}"
        );
        Config::parse(&text, Path::new("f")).map_err(|error| error.to_string())
    }

    #[test]
    fn by_default_a_neighbor_is_only_listened_to() {
        let neighbor = &parse("").unwrap().neighbors[0];
        assert_eq!((neighbor.import, neighbor.export), (Import::Monitor, Export::None));
        assert!(neighbor.checks_first_as());
        assert!(!parse("role = 'rs-client'").unwrap().neighbors[0].checks_first_as());
    }

    #[test]
    fn errors_name_the_line_and_the_fix() {
        for (neighbor, expected) in [
            ("hold_time = '2s'", "f:10: neighbor 192.0.2.6: `hold_time` must be whole seconds"),
            ("local_address = '::1'", "f:10: neighbor 192.0.2.6: `local_address` must be of"),
            ("export = 'mitigation'", "f:10: unknown value `mitigation`; did you mean"),
            ("[[neighbor]]\naddress = '192.0.2.6'\nasn = 1", "f:11: neighbor 192.0.2.6: it is"),
        ] {
            let error = parse(neighbor).unwrap_err();
            assert!(error.starts_with(expected), "{error}");
        }
    }

    #[test]
    fn the_restart_time_must_fit_the_capability() {
        for (time, fits) in [("0s", true), ("4095s", true), ("4096s", false), ("1500ms", false)] {
            let text = format!(
                "[[client]]\nname = 'a'\nunannounced = ['10.0.0.0/8']\n\
                 [speaker]\nasn = 1\nrouter_id = '192.0.2.1'\ngraceful_restart = '{time}'"
            );
            let error = Config::parse(&text, Path::new("f")).err().map(|it| it.to_string());
            assert_eq!(error.is_none(), fits, "{time}");
            assert!(error.is_none_or(|it| it.starts_with("f:7: `graceful_restart` must be")));
        }
    }

    #[test]
    fn a_password_is_never_shown() {
        assert!(!format!("{:?}", parse("password = 'hunter2'").unwrap()).contains("hunter2"));
        assert!(!parse("password = 31337").unwrap_err().contains("31337"));
    }
}
