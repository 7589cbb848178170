//! Works out the cluster's status, and what is wrong with it.

use std::collections::BTreeMap;
use std::time::Duration;

use super::member::Member;
use super::record::{Kind, Record};
use super::status::{ClusterNode, ClusterStatus, NO_QUORUM};
use crate::route::{Timestamp, format_duration};
use crate::text::{count, list};

const QUORUM_ALARM_DELAY: Duration = Duration::from_secs(10);
/// Long enough for a restart or a reload to reach every node.
const DIFFERENCE_ALARM_DELAY: Duration = Duration::from_secs(300);
const NODE_ALARM_DELAY: Duration = Duration::from_secs(60);
/// A node that `succession` does not name is forgotten after this long.
const NODE_MEMORY: Duration = Duration::from_secs(86_400);
/// How long we tell of something that has happened once.
const NOTICE_TIME: Duration = Duration::from_secs(600);

impl Member {
    pub fn status(&mut self, now: Timestamp) -> ClusterStatus {
        let quorum = self.has_quorum(now);
        let runs =
            |record: Option<&Record>| matches!(record, Some(Record::Plan(plan)) if plan.runs());
        let mut status = ClusterStatus {
            node: Some(self.me.node.clone()),
            quorum,
            reason: self.trouble().filter(|_| !quorum).map(|(_, why)| why.clone()),
            leader: self.mirror.leader().filter(|_| quorum).map(|leader| leader.node.clone()),
            nodes: self.nodes(now),
            agreed_plans: self.mirror.all(Kind::Plan).filter(|(_, it)| runs(it.record())).count(),
            revision: self.mirror.revision,
            leader_changes: self.oddities.leader_changes,
            ..ClusterStatus::default()
        };
        match self.trouble().filter(|_| !quorum) {
            Some((since, why)) => {
                let starts = if self.settings.start_without_quorum {
                    "starts plans without the others"
                } else {
                    "starts none"
                };
                let summary = format!(
                    "Node {} has no quorum since {}: {why}. It keeps its plans, and {starts}.",
                    self.me.node,
                    since.readable()
                );
                let is_alarming = now.since(*since) >= QUORUM_ALARM_DELAY;
                status.add_problem(NO_QUORUM, Some(&self.me.node), summary, is_alarming);
            }
            None => self.add_problems_of_nodes(&mut status, now),
        }
        self.add_problems_of_etcd(&mut status, now);
        status
    }

    fn nodes(&mut self, now: Timestamp) -> Vec<ClusterNode> {
        let is_named = |name: &str| self.settings.succession.iter().any(|it| it == name);
        self.oddities
            .absent_since
            .retain(|name, since| is_named(name) || now.since(*since) < NODE_MEMORY);
        let work = BTreeMap::from_iter(self.mirror.work().map(|(node, work)| (node, &work.plans)));
        let present = self.mirror.nodes().map(|(name, node)| ClusterNode {
            name: name.clone(),
            up: true,
            version: Some(node.version.clone()),
            clients: Some(node.clients.clone()),
            started_at: Some(node.started_at),
            forwards_only: !node.forwards_for.is_empty(),
            active_plans: work.get(name).map_or(0, |it| it.announcing.len() + it.installed.len()),
        });
        let absent = self.oddities.absent_since.keys().chain([&self.me.node]);
        let absent =
            absent.map(|name| ClusterNode { name: name.clone(), ..ClusterNode::default() });
        let by_name =
            BTreeMap::from_iter(absent.chain(present).map(|node| (node.name.clone(), node)));
        by_name.into_values().collect()
    }

    fn add_problems_of_nodes(&mut self, status: &mut ClusterStatus, now: Timestamp) {
        let leads = self.is_leader();
        for (name, since) in &self.oddities.absent_since {
            let summary =
                format!("Node {name} is down, or cut off from etcd, since {}.", since.readable());
            let is_alarming = leads && now.since(*since) >= NODE_ALARM_DELAY;
            status.add_problem("RoutewardClusterNodeDown", Some(name), summary, is_alarming);
        }
        for (name, offset) in &self.oddities.clock_offsets {
            let summary = format!(
                "The clocks of {} and {name} are {} apart.",
                self.me.node,
                format_duration(*offset)
            );
            status.add_problem("RoutewardClusterClocks", Some(name), summary, leads);
        }
        let nodes = Vec::from_iter(self.mirror.nodes());
        let clients = Vec::from_iter(nodes.iter().map(|(name, it)| (name, &it.clients)));
        let versions = Vec::from_iter(nodes.iter().map(|(name, it)| (name, &it.version)));
        let mut differences = Vec::from([("clients", clients), ("versions", versions)]);
        differences.retain(|(_, values)| values.iter().any(|(_, value)| *value != values[0].1));
        let since = self.oddities.differs_since.unwrap_or(now);
        self.oddities.differs_since = (!differences.is_empty()).then_some(since);
        for (what, values) in differences {
            let values = list(values.iter().map(|(name, value)| format!("{name} has {value}")));
            let is_alarming = leads && now.since(since) >= DIFFERENCE_ALARM_DELAY;
            let summary = format!("The nodes' {what} differ: {values}.");
            status.add_problem("RoutewardClusterDiffers", Some(what), summary, is_alarming);
        }
    }

    fn add_problems_of_etcd(&self, status: &mut ClusterStatus, now: Timestamp) {
        let me = Some(&*self.me.node);
        let lately = |time: Option<Timestamp>| time.filter(|&time| now.since(time) < NOTICE_TIME);
        if let Some(time) = lately(self.oddities.restored_at) {
            let summary = format!(
                "etcd had gone back to an earlier state at {}. Node {} has written what it knew again.",
                time.readable(),
                self.me.node
            );
            status.add_problem("RoutewardClusterRestored", me, summary, true);
        }
        if lately(self.oddities.name_taken_at).is_some() {
            let summary =
                format!("Two appliances are called {}; give each its own `node`.", self.me.node);
            status.add_problem("RoutewardClusterNameTaken", me, summary, true);
        }
        if let number @ 1.. = self.mirror.unreadable.len() + self.oddities.unknown_keys {
            let example = self
                .mirror
                .unreadable
                .first()
                .map(|key| format!(", such as {:?}", key.to_string()));
            let summary = format!(
                "Node {} cannot read {} in etcd{}. If a later version wrote that, upgrade this node.",
                self.me.node,
                count(number, "key"),
                example.unwrap_or_default()
            );
            status.add_problem("RoutewardClusterUnreadable", me, summary, true);
        }
    }
}
