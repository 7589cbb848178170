//! A model of the Internet and of the data plane, and the configurations that go with them.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};

use crate::core::{DataPlaneReport, DesiredRoutes, NextHops, Reachability};
use crate::detect::Rulebook;
use crate::route::{
    Asn, Change, Interface, Interfaces, Prefix, Sighting, Source, Timestamp, VantagePoint,
};
use crate::testing::{path, prefix, rules};

/// A client that announces, with short timers.
macro_rules! client {
    ($keys:literal) => {
        concat!(
            "\n[[client]]",
            $keys,
            "mitigation = \"announce\"\nhold_down = \"2s\"\ndrain = \"3s\"\nprobe_after = \"10s\"\n"
        )
    };
}

pub const APPLIANCE: &str = concat!(
    r#"
speaker = {asn = 64496, router_id = "192.0.2.1"}
kernel = {install = "all"}
neighbor = [{address = "192.0.2.2", asn = 64502, import = "all", export = "all"}]
"#,
    client!(
        r#"
name = "manual"
origins = [64510]
prefixes = ["10.1.0.0/22"]
next_hops = ["192.0.2.7"]
"#
    )
);

pub const AUTO: &str = client!(
    r#"
name = "auto"
origins = [64500]
prefixes = ["10.0.0.0/22", "2001:db8::/32"]
next_hops = ["192.0.2.6", "2001:db8:ffff::6"]
approval = "auto"
"#
);

/// Its plans conflict with those for the whole of the client `manual`, which lies around it.
pub const INNER: &str = client!(
    r#"
name = "inner"
origins = [64520]
prefixes = ["10.1.2.0/24"]
next_hops = ["192.0.2.9"]
approval = "auto"
"#
);

/// The first is the usual one. The others remove, rename, shrink, move or overlap a client, or change
/// what is done for it.
pub static CONFIGURATIONS: LazyLock<[Arc<Rulebook>; 10]> = LazyLock::new(|| {
    [
        AUTO.into(),
        String::new(),
        AUTO.replace("name = \"auto\"", "name = 'renamed'"),
        AUTO.replace("\"10.0.0.0/22\", ", ""),
        AUTO.replace("10.0.0.0/22", "10.0.0.0/23"),
        AUTO.replace("192.0.2.6", "192.0.2.8"),
        AUTO.to_owned() + &INNER.replace("10.1.2.0/24", "10.0.1.0/24"),
        AUTO.replace("\"announce\"", "'alert'"),
        AUTO.replace("\"announce\"", "'redirect'"),
        AUTO.to_owned() + "announce.origin = 'client'",
    ]
    .map(|client| rules(&format!("{APPLIANCE}{client}")))
});

/// What attackers announce: the clients' prefixes, parts of them, and a stranger's.
pub static TARGETS: LazyLock<[Prefix; 6]> = LazyLock::new(|| {
    ["10.0.0.0/22", "10.0.1.0/24", "2001:db8::/32", "10.1.0.0/22", "10.1.2.0/24", "11.0.0.0/22"]
        .map(prefix)
});

pub const OWN_SESSION: u8 = 2;
/// Our own session, and two peers of a public collector. Each is in an AS of its own.
pub const VANTAGE_POINTS: [u8; 3] = [OWN_SESSION, 3, 4];

pub fn address(last: u8) -> IpAddr {
    IpAddr::from([192, 0, 2, last])
}

/// One attacker's route, as one vantage point has it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Attack {
    pub prefix: Prefix,
    pub vantage: u8,
    pub origin: u32,
}

impl Attack {
    fn sighting(self, is_carried: bool, time: Timestamp) -> Sighting {
        let (collector, source) = match self.vantage {
            OWN_SESSION => (VantagePoint::SPEAKER, Source::Session),
            _ => ("rrc00", Source::Collector),
        };
        let peer_asn = 64_500 + u32::from(self.vantage);
        let route = || Arc::new(path(&format!("{peer_asn} {}", self.origin)).into());
        Sighting {
            time,
            vantage: VantagePoint { collector: collector.into(), peer: address(self.vantage) },
            peer_asn: Asn(peer_asn),
            source,
            change: match is_carried {
                true => Change::Announce(self.prefix.into(), route()),
                false => Change::Withdraw(self.prefix.into()),
            },
        }
    }
}

#[derive(Default)]
pub struct Internet {
    attacks: BTreeSet<Attack>,
    /// What the vantage points have told this run of the appliance.
    shown: BTreeSet<Attack>,
    /// All that they have told any run.
    pub ever_shown: BTreeSet<Attack>,
    has_restarted: bool,
    /// With more of our routes, the upstream closes the session. That cuts everybody off.
    pub prefix_limit: Option<usize>,
}

impl Internet {
    pub fn attack(&mut self, attack: Attack) {
        self.attacks.retain(|it| (it.prefix, it.vantage) != (attack.prefix, attack.vantage));
        self.attacks.insert(attack);
    }

    pub fn end_attacks_on(&mut self, prefix: Prefix) {
        self.attacks.retain(|attack| attack.prefix != prefix);
    }

    pub fn is_cut_off_by(&self, ours: &BTreeSet<Prefix>) -> bool {
        self.prefix_limit.is_some_and(|limit| ours.len() > limit)
    }

    /// The sources connect again, and give their whole tables.
    pub fn reconnect(&mut self) {
        self.has_restarted = true;
    }

    /// Every vantage point prefers our route to the very same prefix, which masks the attack.
    pub fn news(&mut self, ours: &BTreeSet<Prefix>, now: Timestamp) -> Vec<Sighting> {
        let mut visible = self.attacks.clone();
        visible.retain(|attack| !ours.contains(&attack.prefix));
        let nothing = BTreeSet::new();
        let (may_have_gone, known) = match std::mem::take(&mut self.has_restarted) {
            true => (&self.ever_shown, &nothing),
            false => (&self.shown, &self.shown),
        };
        let gone = may_have_gone.difference(&visible).map(|it| it.sighting(false, now));
        let new = visible.difference(known).map(|it| it.sighting(true, now));
        let news = gone.chain(new).collect();
        self.ever_shown.extend(&visible);
        self.shown = visible;
        news
    }
}

/// A data plane that may lag behind, refuse routes, or lose the link to the clients.
#[derive(Default)]
pub struct Forwarder {
    pub is_lagging: bool,
    pub is_refusing: bool,
    pub is_link_down: bool,
    /// What it has been asked for, and has yet to do, in order.
    queue: Vec<DesiredRoutes>,
    done: DesiredRoutes,
    pub last_report: DataPlaneReport,
}

impl Forwarder {
    pub fn start(&mut self, keep: DesiredRoutes) {
        self.queue.clear();
        self.done = keep;
        self.last_report = DataPlaneReport::default();
    }

    pub fn ask(&mut self, routes: DesiredRoutes) {
        self.queue.push(routes);
    }

    /// What it holds now, and every set that it will hold.
    pub fn present_and_future(&self) -> impl Iterator<Item = &NextHops> {
        std::iter::once(&self.done).chain(&self.queue).map(|routes| &routes.next_hops)
    }

    /// Does one request, and reports if that is news.
    pub fn work(&mut self) -> Option<DataPlaneReport> {
        if !self.is_lagging && !self.queue.is_empty() {
            self.done = self.queue.remove(0);
        }
        let refused = self.done.next_hops.keys().filter(|_| self.is_refusing);
        let report = DataPlaneReport {
            serial: self.done.serial,
            failures: refused.map(|&prefix| (prefix, "refused".into())).collect(),
            reachability: Reachability {
                interfaces: INTERFACES[usize::from(self.is_link_down)].clone(),
                ..Reachability::default()
            },
            ..DataPlaneReport::default()
        };
        (report != self.last_report).then(|| {
            self.last_report = report.clone();
            report
        })
    }
}

/// With the link up, and with it down.
static INTERFACES: LazyLock<[Arc<Interfaces>; 2]> = LazyLock::new(|| {
    let addresses = vec![
        (address(1), prefix("192.0.2.0/24")),
        ("2001:db8:ffff::1".parse().unwrap(), prefix("2001:db8:ffff::/64")),
    ];
    [true, false].map(|is_up| {
        let addresses = addresses.clone();
        Arc::new(Interfaces(vec![Interface { index: 2, name: "eth0".into(), is_up, addresses }]))
    })
});
