//! `[[feed]]`: where the running appliance hears about routes.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

use super::duration::{self, seconds};
use super::problem::at;
use super::values::{one_or_many, yes};
use super::{Client, Problems, Secret};
use crate::net::{self, has_port};
use crate::route::{Asn, Prefix, is_of_ris, short_name};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
pub enum Feed {
    RisLive(RisLiveFeed),
    Routeviews(RouteviewsFeed),
    Archive(ArchiveFeed),
    Ripestat(RipestatFeed),
    Bmp(BmpFeed),
    File(FileFeed),
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RisLiveFeed {
    name: Option<String>,
    #[serde(default = "default_ris_live_url")]
    pub url: String,
    pub ca_file: Option<PathBuf>,
    proxy: Option<Secret>,
    /// Subscribe to every route, not only the clients', to learn AS links from.
    #[serde(default)]
    pub all_routes: bool,
    #[serde(default = "seconds::<60>", deserialize_with = "duration::required")]
    pub silent_after: Duration,
}

fn default_ris_live_url() -> String {
    "wss://ris-live.ripe.net/v1/ws/".into()
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RouteviewsFeed {
    name: Option<String>,
    #[serde(default = "default_brokers", deserialize_with = "one_or_many")]
    pub brokers: Vec<String>,
    /// Empty for all.
    #[serde(default, deserialize_with = "one_or_many")]
    pub collectors: Vec<String>,
    /// Empty for all.
    #[serde(default)]
    pub peer_asns: Vec<Asn>,
    #[serde(default = "seconds::<60>", deserialize_with = "duration::required")]
    pub discover_every: Duration,
    #[serde(default = "seconds::<120>", deserialize_with = "duration::required")]
    pub silent_after: Duration,
}

fn default_brokers() -> Vec<String> {
    vec!["stream.routeviews.org:9092".into()]
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ArchiveFeed {
    name: Option<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub collectors: Vec<String>,
    /// A mirror. Without it, each collector's own project.
    pub url: Option<String>,
    pub ca_file: Option<PathBuf>,
    proxy: Option<Secret>,
    /// Whether to begin with the latest table.
    #[serde(default = "yes")]
    pub table: bool,
    /// How far back to go for what was missed while the appliance was stopped.
    #[serde(default = "seconds::<86_400>", deserialize_with = "duration::required")]
    pub backfill: Duration,
    #[serde(default = "seconds::<120>", deserialize_with = "duration::required")]
    pub poll_every: Duration,
    #[serde(default = "seconds::<3600>", deserialize_with = "duration::required")]
    pub silent_after: Duration,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RipestatFeed {
    name: Option<String>,
    /// Without it, the server that the environment names, or else the public one.
    pub url: Option<String>,
    pub ca_file: Option<PathBuf>,
    proxy: Option<Secret>,
    #[serde(default = "default_requests_per_day")]
    pub requests_per_day: u32,
    /// How often the incidents' prefixes are asked for when there is no gap.
    #[serde(default = "seconds::<3600>", deserialize_with = "duration::required")]
    pub recheck_every: Duration,
}

impl RipestatFeed {
    pub const KIND: &str = "ripestat";
}

/// RIPEstat asks those who regularly make more to register.
fn default_requests_per_day() -> u32 {
    1000
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BmpFeed {
    name: Option<String>,
    #[serde(default = "default_bmp_address", deserialize_with = "socket_address")]
    pub listen: SocketAddr,
    /// Empty only on loopback, where everybody is allowed.
    #[serde(default, deserialize_with = "addresses_or_prefixes")]
    pub allow: Vec<Prefix>,
    /// The routers' AS, where they do not tell it in a Peer Up message.
    pub asn: Option<Asn>,
    /// The VRFs that hold the Internet, each by its route distinguisher or its name.
    #[serde(default, deserialize_with = "one_or_many")]
    pub vrfs: Vec<String>,
    #[serde(default = "an_hour", deserialize_with = "duration::or_never")]
    pub silent_after: Option<Duration>,
}

fn default_bmp_address() -> SocketAddr {
    ([127, 0, 0, 1], 11019).into()
}

fn an_hour() -> Option<Duration> {
    Some(seconds::<3600>())
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FileFeed {
    name: Option<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub path: Vec<PathBuf>,
    pub collector: Option<String>,
    /// Seconds of the recording for each of ours. `inf` plays without waiting.
    #[serde(default = "real_time")]
    pub speed: f64,
    #[serde(default, deserialize_with = "duration::or_never")]
    pub max_pause: Option<Duration>,
    /// Whether sightings bear the time at which they are played.
    #[serde(default = "yes")]
    pub shift_to_now: bool,
}

fn real_time() -> f64 {
    1.0
}

fn socket_address<'de, D: Deserializer<'de>>(input: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(input)?;
    text.trim().parse().map_err(|_| {
        de::Error::custom(format!("{text:?} is no address and port, such as \"[::]:11019\""))
    })
}

fn addresses_or_prefixes<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Prefix>, D::Error> {
    let parse = |text: String| text.parse::<IpAddr>().map(Prefix::from).or_else(|_| text.parse());
    one_or_many(input)?.into_iter().map(|text| parse(text).map_err(de::Error::custom)).collect()
}

impl Feed {
    /// Whether it fetches what this collector heard while the appliance was not listening.
    pub fn backfills(&self, collector: &str) -> bool {
        let Feed::Archive(feed) = self else { return false };
        feed.collectors.iter().any(|name| short_name(name) == collector)
    }

    /// Whether RIPEstat is the only one of `feeds` to tell of this collector. It shows the routes
    /// when it is asked, so between its answers a change goes unseen.
    pub fn only_polls(feeds: &[Feed], collector: &str) -> bool {
        let follows = |feed: &Feed| {
            matches!(feed, Feed::RisLive(_) | Feed::File(_)) || feed.backfills(collector)
        };
        is_of_ris(collector)
            && feeds.iter().any(|feed| matches!(feed, Feed::Ripestat(_)))
            && !feeds.iter().any(follows)
    }

    /// Whether it passes on what public collectors hear, as they hear it.
    pub fn is_stream(&self) -> bool {
        matches!(self, Feed::RisLive(_) | Feed::Routeviews(_))
    }

    /// As `type` spells it.
    pub fn kind(&self) -> &'static str {
        match self {
            Feed::RisLive(_) => "ris-live",
            Feed::Routeviews(_) => "routeviews",
            Feed::Archive(_) => "archive",
            Feed::Ripestat(_) => RipestatFeed::KIND,
            Feed::Bmp(_) => "bmp",
            Feed::File(_) => "file",
        }
    }

    /// Unique within a configuration.
    pub fn name(&self) -> &str {
        let (Feed::RisLive(RisLiveFeed { name, .. })
        | Feed::Routeviews(RouteviewsFeed { name, .. })
        | Feed::Archive(ArchiveFeed { name, .. })
        | Feed::Ripestat(RipestatFeed { name, .. })
        | Feed::Bmp(BmpFeed { name, .. })
        | Feed::File(FileFeed { name, .. })) = self;
        name.as_deref().unwrap_or(self.kind())
    }

    fn name_mut(&mut self) -> &mut Option<String> {
        let (Feed::RisLive(RisLiveFeed { name, .. })
        | Feed::Routeviews(RouteviewsFeed { name, .. })
        | Feed::Archive(ArchiveFeed { name, .. })
        | Feed::Ripestat(RipestatFeed { name, .. })
        | Feed::Bmp(BmpFeed { name, .. })
        | Feed::File(FileFeed { name, .. })) = self;
        name
    }

    /// For the feeds that speak HTTP.
    pub fn net_options(&self) -> net::Options<'_> {
        match self {
            Feed::RisLive(RisLiveFeed { ca_file, proxy, .. })
            | Feed::Ripestat(RipestatFeed { ca_file, proxy, .. })
            | Feed::Archive(ArchiveFeed { ca_file, proxy, .. }) => net::Options {
                ca_file: ca_file.as_deref(),
                proxy: proxy.as_ref().map(Secret::expose),
            },
            _ => net::Options::default(),
        }
    }
}

/// Anchors paths at `folder`, and names the unnamed: `ris-live`, then `ris-live-2`.
pub(super) fn complete(feeds: &mut [Feed], folder: &Path) {
    let mut taken: HashSet<_> =
        feeds.iter_mut().filter_map(|feed| feed.name_mut().clone()).collect();
    for feed in feeds {
        let kind = feed.kind();
        if feed.name_mut().is_none() {
            let numbered = (2..).map(|number| format!("{kind}-{number}"));
            let mut names = std::iter::once(kind.to_owned()).chain(numbered);
            *feed.name_mut() = names.find(|name| taken.insert(name.clone()));
        }
        let paths = match feed {
            Feed::RisLive(RisLiveFeed { ca_file, .. })
            | Feed::Ripestat(RipestatFeed { ca_file, .. })
            | Feed::Archive(ArchiveFeed { ca_file, .. }) => ca_file.as_mut_slice(),
            Feed::File(file) => &mut file.path,
            Feed::Routeviews(_) | Feed::Bmp(_) => &mut [],
        };
        paths.iter_mut().for_each(|path| *path = folder.join(&path));
    }
}

fn is_plain_name(name: &str) -> bool {
    (1..=64).contains(&name.len())
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
}

pub(super) fn validate(feeds: &[Feed], problems: &mut Problems) {
    for (index, feed) in feeds.iter().enumerate() {
        let mut report = |key: &'static str, message: String| {
            problems.error(at!["feed", index, key], message);
        };
        let name = feed.name();
        if !is_plain_name(name) {
            report("name", format!("{name:?} is no name; use letters, digits, `-`, `_` and `.`"));
        } else if feeds[..index].iter().any(|earlier| earlier.name() == name) {
            report("name", format!("another feed is named {name:?}; rename one"));
        }
        validate_addresses(feed, &mut report);
        validate_selection(feed, &mut report);
        for (key, period) in periods(feed) {
            if period < Duration::from_millis(100) {
                report(key, format!("`{key}` must be at least \"100ms\""));
            }
        }
    }
}

/// A prefix takes two or three requests at the start, and a fifth of them is kept for incidents.
pub(super) fn warn_of_allowance(feeds: &[Feed], clients: &[Client], problems: &mut Problems) {
    for (index, feed) in feeds.iter().enumerate() {
        let Feed::Ripestat(feed) = feed else { continue };
        let prefixes = HashSet::<Prefix>::from_iter(clients.iter().flat_map(Client::owned)).len();
        let room = feed.requests_per_day as usize * 3 / 10;
        if prefixes > room {
            let message = format!(
                "`requests_per_day` is enough for about {room} of the {prefixes} prefixes, so the \
                 start may take days; register with stat@ripe.net and raise it"
            );
            problems.warning(at!["feed", index, "requests_per_day"], message);
        }
    }
}

fn periods(feed: &Feed) -> Vec<(&'static str, Duration)> {
    match feed {
        Feed::RisLive(feed) => vec![("silent_after", feed.silent_after)],
        Feed::Routeviews(feed) => {
            vec![("silent_after", feed.silent_after), ("discover_every", feed.discover_every)]
        }
        Feed::Archive(feed) => {
            vec![("silent_after", feed.silent_after), ("poll_every", feed.poll_every)]
        }
        Feed::Bmp(feed) => Vec::from_iter(feed.silent_after.map(|after| ("silent_after", after))),
        Feed::Ripestat(feed) => vec![("recheck_every", feed.recheck_every)],
        Feed::File(_) => Vec::new(),
    }
}

fn validate_addresses(feed: &Feed, report: &mut impl FnMut(&'static str, String)) {
    let mut check_url = |key, url: Option<&str>, schemes: &[&str]| {
        if let Some(Err(error)) = url.map(|url| net::parse_url(url, schemes)) {
            report(key, error.to_string());
        }
    };
    check_url("proxy", feed.net_options().proxy, &["http"]);
    match feed {
        Feed::RisLive(feed) => check_url("url", Some(&feed.url), &["wss", "ws"]),
        Feed::Archive(feed) => check_url("url", feed.url.as_deref(), &["https", "http"]),
        Feed::Ripestat(feed) => check_url("url", feed.url.as_deref(), &["https", "http"]),
        Feed::Routeviews(RouteviewsFeed { brokers, .. }) => {
            if brokers.is_empty() || !brokers.iter().all(|broker| has_port(broker)) {
                report("brokers", "write each broker as \"HOST:PORT\"".into());
            }
        }
        Feed::Bmp(feed) if feed.allow.is_empty() && !feed.listen.ip().is_loopback() => {
            let fix = "list the routers, as in allow = [\"192.0.2.1\", \"2001:db8::/64\"]";
            report("allow", format!("BMP has no login, and its routes are trusted; {fix}"));
        }
        Feed::Bmp(_) | Feed::File(_) => {}
    }
    if let Some(Err(error)) = feed.net_options().ca_file.map(net::read_certificates) {
        report("ca_file", format!("{error:#}"));
    }
}

fn validate_selection(feed: &Feed, report: &mut impl FnMut(&'static str, String)) {
    match feed {
        Feed::Archive(feed) if feed.collectors.is_empty() => {
            report("collectors", "name a collector, such as \"rrc00\" or \"route-views2\"".into());
        }
        Feed::Archive(ArchiveFeed { collectors, .. })
        | Feed::Routeviews(RouteviewsFeed { collectors, .. }) => {
            for name in collectors.iter().filter(|name| !is_plain_name(name)) {
                let fix = "write one such as \"rrc00\" or \"route-views2\"";
                report("collectors", format!("{name:?} is no collector; {fix}"));
            }
        }
        Feed::File(feed) => {
            if feed.speed.is_nan() || feed.speed < 0.001 {
                report(
                    "speed",
                    "the speed must be at least 0.001: 1 is real time, inf no wait".into(),
                );
            }
            if feed.path.is_empty() {
                report("path", "name a recording, or a folder of them".into());
            }
            for path in feed.path.iter().filter(|path| !path.exists()) {
                report("path", format!("{} does not exist", path.display()));
            }
        }
        Feed::Ripestat(feed) if feed.requests_per_day < 10 => {
            report("requests_per_day", "`requests_per_day` must be at least 10".into());
        }
        Feed::Bmp(feed) if feed.vrfs.iter().any(String::is_empty) => {
            report("vrfs", "write a route distinguisher, such as \"64500:1\", or a name".into());
        }
        Feed::RisLive(_) | Feed::Ripestat(_) | Feed::Bmp(_) => {}
    }
}

#[cfg(test)]
mod tests {
    use super::super::Config;
    use super::*;

    fn parse(feeds: &str) -> Result<Vec<Feed>, String> {
        let client = "[[client]]\nname = 'a'\norigins = [1]\nprefixes = ['192.0.2.0/24']";
        let config = Config::parse(&format!("{feeds}\n{client}"), Path::new("f"));
        config.map(|config| config.feeds).map_err(|error| error.to_string())
    }

    #[test]
    fn feeds_get_unique_names() {
        let (plain, named) = ("[[feed]]\ntype = 'bmp'\n", "name = 'bmp-2'\n");
        let feeds = parse(&[plain, plain, plain, named].concat()).unwrap();
        assert_eq!(feeds.iter().map(Feed::name).collect::<Vec<_>>(), ["bmp", "bmp-3", "bmp-2"]);
        assert!(parse(&[plain, named, plain, named].concat()).unwrap_err().starts_with("f:6: "));
    }

    #[test]
    fn an_archive_backfills_a_collector_however_it_is_spelled() {
        let feeds = parse("[[feed]]\ntype = 'archive'\ncollectors = ['linx', 'rrc01.ripe.net']");
        let feed = &feeds.unwrap()[0];
        let backfilled = ["route-views.linx", "rrc01", "rrc00"].map(|it| feed.backfills(it));
        assert_eq!(backfilled, [true, true, false]);
    }

    #[test]
    fn more_prefixes_than_ripestat_may_be_asked_for_are_a_warning() {
        for (count, setting, expected) in
            [(300, "", false), (301, "", true), (301, "requests_per_day = 2000", false)]
        {
            let prefixes = Vec::from_iter((0..count).map(|n| format!("2001:db8:{n:x}::/48")));
            let text = format!(
                "[[client]]\nname = 'a'\norigins = [1]\nprefixes = {prefixes:?}\n\
                 [[feed]]\ntype = 'ripestat'\n{setting}"
            );
            let warnings = Config::parse(&text, Path::new("f")).unwrap().warnings.concat();
            assert_eq!(warnings.contains("`requests_per_day`"), expected, "{warnings}");
        }
    }

    #[test]
    fn mistakes_are_named_with_their_fix() {
        for (lines, expected) in [
            ("type = 'rislive'", "did you mean `ris-live`?"),
            ("type = 'ris-live'\nuri = 'ws://a/'", "f:3: unknown key `uri`; did you mean `url`?"),
            ("type = 'ris-live'\nurl = 'https://a/'", "f:3: this is no usable URL; write wss://"),
            ("type = 'ris-live'\nsilent_after = '0s'", "f:3: `silent_after` must be at least"),
            ("type = 'ris-live'\nca_file = 'lost.pem'", "f:3: cannot read lost.pem"),
            ("type = 'routeviews'\nbrokers = 'kafka'", "f:3: write each broker as"),
            ("type = 'archive'\ncollectors = ['../x']", "f:3: \"../x\" is no collector"),
            ("type = 'ripestat'\nrequests_per_day = 0", "f:3: `requests_per_day` must be at"),
            ("type = 'bmp'\nlisten = '0.0.0.0:1790'", "f:1: BMP has no login"),
            ("type = 'bmp'\nallow = ['10.0.0.1/8']", "host bits set"),
            ("type = 'bmp'\nvrfs = ['']", "f:3: write a route distinguisher"),
            ("type = 'file'\npath = 'src'\nspeed = 0", "f:4: the speed must be at least 0.001"),
            ("type = 'file'\npath = 'lost'", "f:3: lost does not exist"),
        ] {
            let error = parse(&format!("[[feed]]\n{lines}")).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}
