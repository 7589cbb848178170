//! One appliance: its core, and the models of its edges. Every rig is made of these.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::disk::Disk;
use super::network::{Forwarder, Internet, OWN_SESSION, address};
use crate::core::{Core, Input, Output, Restored, Sessions, Setup, Snapshot, Ticket};
use crate::detect::{Rulebook, RulesChange};
use crate::mitigate::{PlanRecord, State};
use crate::route::{Prefix, Timestamp};
use crate::testing::{at, prefix};

pub struct Host {
    pub core: Core,
    pub rules: Arc<Rulebook>,
    pub disk: Disk,
    pub forwarder: Forwarder,
    pub internet: Internet,
    pub announced: BTreeSet<Prefix>,
    pub snapshot: Arc<Snapshot>,
}

/// The one session is up.
pub fn session() -> Sessions {
    Sessions { established: [address(OWN_SESSION)].into(), ..Sessions::default() }
}

fn new_core(rules: &Arc<Rulebook>, restored: Restored, seed: u64, now: Timestamp) -> Core {
    let setup = Setup {
        node: rules.config().cluster.as_ref().map(|cluster| cluster.node.as_str().into()),
        rules: rules.clone(),
        relationships: None,
        rpki: None,
        links: Default::default(),
        aggregates: Default::default(),
        seed,
    };
    Core::new(setup, restored, now)
}

impl Host {
    pub fn new(rules: Arc<Rulebook>) -> Host {
        let core = new_core(&rules, Restored::default(), 0, at(0));
        let (disk, forwarder, internet, announced) = Default::default();
        let snapshot = Arc::new(core.snapshot(at(0)));
        Host { core, rules, disk, forwarder, internet, announced, snapshot }
    }

    /// Starts from what the disk holds.
    pub fn start(&mut self, seed: u64, now: Timestamp) {
        self.core = new_core(&self.rules, self.disk.durable.restored(), seed, now);
        self.internet.reconnect();
        self.forwarder.start(self.core.desired_routes().clone());
    }

    /// `kill -9`.
    pub fn kill(&mut self, keeps_last_batch: bool) {
        self.disk.crash(keeps_last_batch);
        self.announced.clear();
    }

    /// Returns the input that tells the core.
    pub fn change_rules(&mut self, rules: &Arc<Rulebook>, ticket: Ticket) -> Input {
        let change = RulesChange::between(&self.rules, rules.clone(), None);
        self.rules = rules.clone();
        Input::Rules(ticket, change, None)
    }

    /// Does what concerns the host's own edges.
    pub fn carry_out(&mut self, output: &Output, now: Timestamp) {
        match output {
            Output::Speaker(desired) => {
                self.announced = desired.announcements().keys().copied().collect();
            }
            Output::DataPlane(routes) => self.forwarder.ask(routes.clone()),
            Output::Snapshot(snapshot) => self.snapshot = snapshot.clone(),
            Output::Store(batch) => self.disk.submit(batch.clone(), now),
            Output::Cluster(_) | Output::Mesh(_) | Output::Unstored(_) | Output::Reply(..) => {}
        }
    }

    /// Those that have not ended.
    pub fn plans(&self) -> impl Iterator<Item = &PlanRecord> {
        self.disk.durable.plans.values().filter(|plan| plan.state != State::Ended)
    }

    #[track_caller]
    pub fn plan(&self, target: &str) -> &PlanRecord {
        self.plans().find(|plan| plan.prefix == prefix(target)).expect("a plan")
    }
}
