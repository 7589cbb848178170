//! All that can fail, and what must be so once an attack has started or ended.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use crate::members::{Members, Site, name};
use crate::network::{EDGE, Network};
use crate::receivers::Receivers;
use crate::support::etcd::Etcd;
use crate::support::frr::Frr;
use crate::support::ovs::Ovs;
use crate::targets::{SPACE, Target, Targets};
use crate::topology::*;
use crate::watch::Watch;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Phase {
    Attack,
    Retreat,
}

pub struct Lab<'a> {
    pub network: &'a Network,
    pub members: Members<'a>,
    pub etcd: Etcd<'a>,
    pub switch: Ovs<'a>,
    pub edge: Frr<'a>,
    pub receivers: Receivers<'a>,
    routers: &'a Routers,
    watch: &'a Watch<'a>,
    _certificates: TempDir,
}

impl<'a> Lab<'a> {
    pub fn start(
        network: &'a Network,
        routers: &'a Routers,
        watch: &'a Watch,
        targets: &Targets,
    ) -> Lab<'a> {
        let receivers = Receivers::start(network.at(EDGE));
        let etcd = Etcd::start(network.at(EDGE), SERVERS, 1, &["--auto-compaction-retention=5m"]);
        let folder = TempDir::new().unwrap();
        let (switch, edge) = (start_switch(network, folder.path()), start_edge(network));
        let site = Site {
            network,
            targets,
            etcd: &etcd,
            receivers: &receivers,
            certificates: folder.path(),
        };
        let members = site.start_members();
        for target in targets.all() {
            routers.upstream.wait_path(&target.prefix, Some("64507 64503"));
        }
        Lab {
            network,
            members,
            etcd,
            switch,
            edge,
            receivers,
            routers,
            watch,
            _certificates: folder,
        }
    }

    pub fn begin(&self, target: &Target, phase: Phase) {
        let verb = if phase == Phase::Attack { "enable" } else { "disable" };
        self.routers.attacker.birdc(&format!("{verb} {}", target.attack));
    }

    /// The first thing that is not yet as this phase asks.
    pub fn lack(&self, target: &Target, phase: Phase) -> Option<String> {
        let lack = if phase == Phase::Attack { self.undefended(target) } else { self.leftover() };
        lack.or_else(|| {
            let receiver = self.receivers.untold(&target.prefix, phase == Phase::Attack)?;
            Some(format!("{receiver:?} has not been told"))
        })
    }

    /// All members are honest, so none may name another.
    pub fn false_accusations(&self) -> Vec<String> {
        let mut wrong = Vec::new();
        for (&member, appliance) in &self.members {
            let log = appliance.process.log();
            let lines = log.lines().filter(|line| line.contains("misdeed="));
            wrong.extend(lines.map(|line| format!("{} cried wolf: {line}", name(member))));
        }
        wrong
    }

    fn undefended(&self, target: &Target) -> Option<String> {
        let mut routes = target.defence.iter().flat_map(|prefix| MEMBERS.map(|it| (it, prefix)));
        let (member, prefix) =
            routes.find(|(member, prefix)| !self.watch.is_delivered(*member, prefix))?;
        Some(format!("{} does not announce and deliver {prefix}", name(member)))
    }

    fn leftover(&self) -> Option<String> {
        if let Some((member, prefix)) = self.watch.any_route() {
            return Some(format!("{} still announces {prefix}", name(member)));
        }
        for partner in PARTNERS {
            let routes = self.network.at(partner).ip(&format!("route show root {SPACE}"));
            if !routes.is_empty() {
                return Some(format!("{}'s kernel still has {routes}", name(partner)));
            }
        }
        if let Some(flow) = self.switch.our_flows(1).first() {
            return Some(format!("the switch still has {flow}"));
        }
        self.members.iter().find_map(|(&member, appliance)| {
            let incident = appliance.items("incidents?state=open&severity=critical").pop()?;
            Some(format!("{} still has {incident}", name(member)))
        })
    }
}

/// Keeps the members' whole logs, since a breach is seldom near their end.
impl Drop for Lab<'_> {
    fn drop(&mut self) {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("together");
        fs::create_dir_all(&folder).unwrap();
        for (&member, appliance) in &self.members {
            fs::write(folder.join(format!("{}.log", name(member))), appliance.process.log())
                .unwrap();
        }
        println!("The members' logs are in {}.", folder.display());
    }
}
