//! Several cores around the model of etcd, each with its own disk, data plane and view of the Internet.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::super::host::{Host, session};
use super::super::network::{APPLIANCE, AUTO, Attack, INNER, OWN_SESSION};
use super::etcd::Etcd;
use crate::alert::{Alert, Duty};
use crate::core::cluster::ClusterStatus;
use crate::core::{Command, Health, Input, Output, Reply, Ticket};
use crate::partners::Speech;
use crate::route::{Prefix, Timestamp};
use crate::testing::{at, prefix, rules};

pub const MAX_ROUTES: usize = 7;

pub fn config(node: usize) -> String {
    format!(
        "{APPLIANCE}{AUTO}{INNER}[mitigation]\nmax_routes = {MAX_ROUTES}\n\
         [cluster]\nnode = 'n{node}'\netcd = ['http://127.0.0.1']\n"
    )
}

pub struct Node {
    host: Host,
    pub speech: Arc<Speech>,
    pub is_cut_off: bool,
    pub is_paused: bool,
    pub is_dead: bool,
    pub has_crashed: bool,
    /// How far its clock is ahead.
    pub offset: Duration,
}

impl Deref for Node {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

impl DerefMut for Node {
    fn deref_mut(&mut self) -> &mut Host {
        &mut self.host
    }
}

impl Node {
    fn runs(&self) -> bool {
        !self.is_paused && !self.is_dead
    }

    pub fn status(&self) -> &ClusterStatus {
        self.snapshot.cluster.as_ref().unwrap()
    }
}

pub struct Cluster {
    pub now: Timestamp,
    pub nodes: Vec<Node>,
    pub etcd: Etcd,
    pub replies: BTreeMap<Ticket, Reply>,
    tickets: Ticket,
    /// What the receivers have got, each with its sender.
    pub told: Vec<(usize, Alert)>,
    /// The order in which nodes began and ceased to forward and to announce.
    pub log: Vec<String>,
}

impl Cluster {
    pub fn of(size: usize) -> Cluster {
        Cluster::new(&Vec::from_iter((0..size).map(config)))
    }

    pub fn new(configs: &[String]) -> Cluster {
        let nodes = configs.iter().map(|config| Node {
            host: Host::new(rules(config)),
            speech: Arc::default(),
            is_cut_off: false,
            is_paused: false,
            is_dead: false,
            has_crashed: false,
            offset: Duration::ZERO,
        });
        let (replies, told, log) = Default::default();
        let etcd = Etcd::new(configs.len());
        let mut cluster =
            Cluster { now: at(0), nodes: nodes.collect(), etcd, replies, tickets: 0, told, log };
        (0..configs.len()).for_each(|node| cluster.revive(node));
        cluster.pass(1000);
        cluster
    }

    pub fn kill(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        node.host.kill(false);
        node.speech = Arc::default();
        (node.is_dead, node.is_paused, node.has_crashed) = (true, false, true);
        self.etcd.forget_run(index);
    }

    pub fn revive_with(&mut self, index: usize, config: &str) {
        self.nodes[index].rules = rules(config);
        self.revive(index);
    }

    pub fn revive(&mut self, index: usize) {
        self.tickets += 1;
        let node = &mut self.nodes[index];
        node.host.start(self.tickets, self.now + node.offset);
        node.is_dead = false;
        self.give(index, Input::Sessions(session()));
    }

    pub fn reload(&mut self, index: usize, config: &str) {
        self.tickets += 1;
        let input = self.nodes[index].change_rules(&rules(config), self.tickets);
        self.give(index, input);
        self.settle();
    }

    /// The attack shows on these nodes' own sessions.
    pub fn attack(&mut self, target: &str, seen_by: &[usize]) {
        for &node in seen_by {
            let attack = Attack { prefix: prefix(target), vantage: OWN_SESSION, origin: 666 };
            self.nodes[node].internet.attack(attack);
        }
        self.settle();
    }

    pub fn end_attacks_on(&mut self, target: Prefix) {
        self.nodes.iter_mut().for_each(|node| node.internet.end_attacks_on(target));
    }

    pub fn command(&mut self, node: usize, command: Command) -> Ticket {
        self.tickets += 1;
        self.give(node, Input::Command(self.tickets, command));
        self.tickets
    }

    /// Gives a command, and waits for its reply.
    #[track_caller]
    pub fn ask(&mut self, node: usize, command: Command) -> Reply {
        let ticket = self.command(node, command);
        self.settle();
        for _ in 0..10 {
            if !self.replies.contains_key(&ticket) {
                self.pass(1000);
            }
        }
        self.replies.remove(&ticket).expect("a reply")
    }

    /// In steps of a second at most, and with the network at rest after each.
    pub fn pass(&mut self, millis: u64) {
        for step in (0..millis).step_by(1000) {
            self.jump(Duration::from_millis((millis - step).min(1000)));
            self.settle();
        }
    }

    pub fn jump(&mut self, duration: Duration) {
        self.now = self.now + duration;
        self.renew_leases();
        self.etcd.expire_leases(self.now);
        for index in 0..self.nodes.len() {
            if self.nodes[index].runs() {
                self.poll(index);
            }
        }
    }

    fn renew_leases(&mut self) {
        for (index, node) in self.nodes.iter().enumerate() {
            if node.is_cut_off {
                self.etcd.disconnect(index);
            } else if node.runs() && node.rules.config().cluster.is_some() {
                self.etcd.keep_alive(index, self.now);
            }
        }
    }

    #[track_caller]
    pub fn settle(&mut self) {
        let round = |cluster: &mut Cluster| {
            (0..cluster.nodes.len()).filter(|&node| cluster.exchange(node)).count()
        };
        assert!(
            (0..300).any(|_| round(self) == 0),
            "it does not come to rest: {:#?}",
            self.etcd.history.last_chunk::<6>()
        );
    }

    /// Each of the node's edges gives its next input. False if none had one.
    pub fn exchange(&mut self, index: usize) -> bool {
        self.now = self.now + Duration::from_micros(1);
        self.renew_leases();
        let has_written = self.etcd.execute(index);
        if has_written {
            self.agreed_plans_fit_together();
        }
        let announced =
            BTreeSet::from_iter(self.nodes.iter().flat_map(|node| &node.announced).copied());
        let node = &mut self.nodes[index];
        if !node.runs() {
            return has_written;
        }
        let now = self.now + node.offset;
        let sightings = node.internet.news(&announced, now);
        let mut inputs =
            Vec::from_iter((!sightings.is_empty()).then_some(Input::Sightings(sightings)));
        inputs.extend(self.etcd.sessions[index].news.pop_front().map(Input::Cluster));
        inputs.extend(node.forwarder.work().map(Input::DataPlane));
        if let Some(receipt) = node.disk.answer(now) {
            let health = Health { delivered_through: receipt.number, ..Health::default() };
            inputs.extend([Input::Stored(receipt), Input::Health(health)]);
        }
        let is_due = node.core.deadline() <= now;
        let has_inputs = !inputs.is_empty();
        inputs.into_iter().for_each(|input| self.give(index, input));
        if is_due {
            self.poll(index);
        }
        has_written || has_inputs || is_due
    }

    pub fn give(&mut self, index: usize, input: Input) {
        let node = &mut self.nodes[index];
        node.host.core.handle(input, self.now + node.offset);
        self.poll(index);
    }

    fn poll(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        let now = self.now + node.offset;
        for output in node.core.poll(now) {
            let was_silent = node.announced.is_empty();
            node.carry_out(&output, now);
            match output {
                Output::Speaker(_) if node.announced.is_empty() != was_silent => {
                    let verb = if was_silent { "announces" } else { "withdraws" };
                    self.log.push(format!("n{index} {verb}"));
                }
                Output::DataPlane(routes) => {
                    self.log.push(format!("n{index} routes {}", routes.next_hops.len()));
                }
                Output::Store(batch) => {
                    let sent = batch.alerts.iter().filter(|it| it.queueing.duty != Duty::Anothers);
                    self.told.extend(sent.map(|alert| (index, alert.clone())));
                }
                Output::Cluster(transaction) => {
                    self.etcd.sessions[index].transaction = Some(transaction)
                }
                Output::Mesh(speech) => node.speech = speech,
                Output::Reply(ticket, reply) => drop(self.replies.insert(ticket, reply)),
                Output::Speaker(_) | Output::Snapshot(_) | Output::Unstored(_) => {}
            }
        }
        for prefix in &node.announced {
            let is_routed =
                node.forwarder.present_and_future().all(|routes| routes.contains_key(prefix));
            let mut owned = node.rules.config().clients.iter().flat_map(|client| client.owned());
            assert!(
                is_routed && owned.any(|own| own.covers(*prefix)),
                "n{index} announces {prefix}"
            );
        }
    }

    pub fn agreed_plans(&self) -> Vec<Value> {
        let mut plans = self.etcd.values("plan");
        plans.retain(|plan| plan["decision"].get("run").is_some());
        plans
    }

    fn agreed_plans_fit_together(&self) {
        let plans = self.agreed_plans();
        let routes = plans.iter().flat_map(|plan| plan["routes"].as_array().unwrap());
        assert!(BTreeSet::from_iter(routes.map(Value::as_str)).len() <= MAX_ROUTES, "{plans:#?}");
        let has = |target: &str, client: &str| {
            plans.iter().any(|it| {
                it["prefix"] == target && it["client"] == client && it["is_by_hand"] == false
            })
        };
        assert!(!(has("10.1.0.0/22", "manual") && has("10.1.2.0/24", "inner")), "{plans:#?}");
    }

    pub fn leader(&self) -> usize {
        self.etcd.values("leader")[0]["node"].as_str().unwrap()[1..].parse().unwrap()
    }

    /// For each node, how many routes it announces.
    pub fn announcing(&self) -> Vec<usize> {
        self.nodes.iter().map(|node| node.announced.len()).collect()
    }

    /// Who has sent which of the groups' alerts.
    pub fn group_alerts(&self) -> Vec<(usize, &str)> {
        let of_groups = self.told.iter().filter(|(_, alert)| alert.group.is_some());
        of_groups.map(|(node, alert)| (*node, &*alert.event)).collect()
    }
}
