//! Does what the daemon does, and checks the laws after every turn of the core.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use super::host::{Host, session};
use super::laws::{Scene, never_worse_than_the_attack};
use super::network::{APPLIANCE, Attack, CONFIGURATIONS, OWN_SESSION, address};
use crate::access::{Action, Grant};
use crate::core::{Command, Input, Output, Reply, Sessions, Ticket};
use crate::detect::Rulebook;
use crate::mitigate::{LossCause, SessionLoss};
use crate::route::Timestamp;
use crate::testing::{at, prefix, rules};

/// More turns than this at one instant mean that the core and its edges chase each other.
const MAX_TURNS: usize = 100;

pub struct Rig {
    pub now: Timestamp,
    host: Host,
    is_halted: bool,
    /// `None` until it is answered.
    pub replies: BTreeMap<Ticket, Option<Reply>>,
    /// Of all outputs, in order.
    pub digest: DefaultHasher,
    /// The names of the alerts that were logged without being stored.
    pub unstored: Vec<String>,
    pub announcements_made: usize,
}

pub fn operator() -> Grant {
    Grant::over_all_clients("operator", &Action::ALL)
}

impl Deref for Rig {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

impl DerefMut for Rig {
    fn deref_mut(&mut self) -> &mut Host {
        &mut self.host
    }
}

impl Rig {
    pub fn new() -> Rig {
        let mut rig = Rig {
            now: at(0),
            host: Host::new(CONFIGURATIONS[0].clone()),
            is_halted: false,
            replies: BTreeMap::new(),
            digest: DefaultHasher::new(),
            unstored: Vec::new(),
            announcements_made: 0,
        };
        rig.start();
        rig
    }

    /// `clients` takes the place of the client `auto`.
    pub fn with(clients: &str) -> Rig {
        let mut rig = Rig::new();
        rig.configure(clients);
        rig
    }

    /// `kill -9`, and a new start a second later.
    pub fn crash(&mut self, keeps_last_batch: bool) {
        self.host.kill(keeps_last_batch);
        self.replies.clear();
        self.is_halted = self.disk.durable.is_halted();
        self.now = self.now + Duration::from_secs(1);
        self.start();
    }

    fn start(&mut self) {
        self.host.start(self.now.micros().unsigned_abs(), self.now);
        self.give(Input::Sessions(session()));
    }

    /// The attack shows on our own session.
    pub fn attack(&mut self, target: &str) {
        self.internet.attack(Attack { prefix: prefix(target), vantage: OWN_SESSION, origin: 666 });
        self.settle();
    }

    pub fn command(&mut self, command: Command) -> Ticket {
        match command {
            Command::StopAll { .. } => self.is_halted = true,
            Command::Resume => self.is_halted = false,
            _ => {}
        }
        let ticket = self.ticket();
        self.give(Input::Command(ticket, command));
        ticket
    }

    pub fn reload(&mut self, rules: &Arc<Rulebook>) {
        let ticket = self.ticket();
        let input = self.host.change_rules(rules, ticket);
        self.give(input);
    }

    /// Reloads with `clients` in the place of the client `auto`.
    pub fn configure(&mut self, clients: &str) {
        self.reload(&rules(&format!("{APPLIANCE}{clients}")));
        self.settle();
    }

    fn ticket(&mut self) -> Ticket {
        let ticket = self.replies.len() as Ticket;
        self.replies.insert(ticket, None);
        ticket
    }

    /// Lets time pass, and then the edges answer.
    pub fn pass(&mut self, duration: Duration) {
        self.now = self.now + duration;
        self.poll();
        self.settle();
    }

    /// A second at a time, since the core takes a longer gap for a freeze.
    pub fn run(&mut self, seconds: u64) {
        (0..seconds).for_each(|_| self.pass(Duration::from_secs(1)));
    }

    /// Lets the edges answer until they have no more to say.
    pub fn settle(&mut self) {
        let has_come_to_rest = (0..MAX_TURNS).any(|_| !self.exchange());
        never_worse_than_the_attack(&self.announced, &self.internet, &self.forwarder);
        assert!(has_come_to_rest, "it does not come to rest");
    }

    /// Each edge gives its next input, if it has one. False if none had.
    pub fn exchange(&mut self) -> bool {
        // So that a withdrawal and a new announcement never bear the same time.
        self.now = self.now + Duration::from_micros(1);
        let mut has_given = false;
        let sightings = self.host.internet.news(&self.host.announced, self.now);
        if !sightings.is_empty() {
            has_given = true;
            self.give(Input::Sightings(sightings));
        }
        if let Some(receipt) = self.host.disk.answer(self.now) {
            has_given = true;
            self.give(Input::Stored(receipt));
        }
        if let Some(report) = self.forwarder.work() {
            has_given = true;
            self.give(Input::DataPlane(report));
        }
        if self.internet.is_cut_off_by(&self.announced) {
            has_given = true;
            let loss = SessionLoss { at: self.now, cause: LossCause::PrefixLimit };
            self.give(Input::Sessions(Sessions {
                losses: [(address(OWN_SESSION), loss)].into(),
                ..session()
            }));
        }
        has_given
    }

    pub fn give(&mut self, input: Input) {
        self.host.core.handle(input, self.now);
        self.poll();
    }

    fn poll(&mut self) {
        let before = self.announced.clone();
        for output in self.host.core.poll(self.now) {
            self.carry_out(output);
        }
        let scene = Scene {
            config: self.rules.config(),
            announced: &self.announced,
            new: &self.announced - &before,
            is_halted: self.is_halted,
            disk: &self.disk,
            forwarder: &self.forwarder,
            internet: &self.internet,
            snapshot: &self.snapshot,
        };
        scene.check();
        self.announcements_made += scene.new.len();
    }

    fn carry_out(&mut self, output: Output) {
        self.host.carry_out(&output, self.now);
        match output {
            Output::Speaker(_) => (self.now, &self.host.announced).hash(&mut self.digest),
            Output::DataPlane(routes) => (self.now, &routes.next_hops).hash(&mut self.digest),
            Output::Snapshot(_) => {}
            Output::Store(batch) => {
                for alert in &batch.alerts {
                    (&alert.id, &alert.alert, &alert.event).hash(&mut self.digest);
                }
            }
            Output::Cluster(_) => panic!("a lone appliance writes to etcd"),
            Output::Mesh(_) => panic!("an appliance without a mesh speaks to one"),
            Output::Unstored(alerts) => self.unstored.extend(alerts.into_iter().map(|it| it.name)),
            Output::Reply(ticket, reply) => {
                let earlier = self.replies.insert(ticket, Some(reply));
                assert!(matches!(earlier, Some(None)), "a reply that nobody waits for");
            }
        }
    }
}
