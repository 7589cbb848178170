//! The engine and the mitigator together on virtual time, with a stand-in for the daemon.

mod backlog;
mod breaker;
mod budgets;
mod changes;
mod confederation;
mod currency;
mod graceful;
mod injection;
mod laws;
mod lives;
mod plans;
mod restarts;
mod safeguards;
mod tight_roas;
mod twins;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::config::Config;
use crate::detect::{Engine, Incident, OwnRoute, Rulebook};
use crate::route::{
    Asn, Change, Interface, Interfaces, Prefix, Route, Sighting, Source, Timestamp, VantagePoint,
};
use crate::rpki::{Table, Vrp};
use crate::testing::{at, path, prefix};

const ACME: &str = r#"
[[client]]
name = "acme"
origins = [64500]
prefixes = ["10.0.0.0/22", "2001:db8::/32"]
unannounced = ["10.9.0.0/16"]
next_hops = ["192.0.2.6", "2001:db8:ffff::6"]
mitigation = "announce"
approval = "auto"
"#;

const TRANSIT: &str = r#"
[speaker]
asn = 64496
router_id = "192.0.2.1"
[kernel]
install = "all"
[[neighbor]]
address = "192.0.2.2"
asn = 64502
import = "all"
export = "all"
[[neighbor]]
address = "192.0.2.6"
asn = 64500
import = "all"
export = "all"
"#;

const INJECTION: &str = r#"
[speaker]
asn = 64496
router_id = "192.0.2.1"
[[neighbor]]
address = "192.0.2.2"
asn = 64496
export = "mitigations"
"#;

const WHOLE: &str = "10.0.0.0/22";
const HALVES: [&str; 2] = ["10.0.0.0/23", "10.0.2.0/23"];
const SLASH_24: &str = "10.0.1.0/24";
const NOTHING: [&str; 0] = [];

fn rules(parts: &[&str]) -> Arc<Rulebook> {
    let config = Config::parse(&parts.join("\n"), Path::new("test.toml")).unwrap();
    Arc::new(Rulebook::new(Arc::new(config)))
}

fn manual() -> String {
    ACME.replace("\"auto\"", "'manual'")
}

fn address(last: u8) -> IpAddr {
    IpAddr::from([192, 0, 2, last])
}

fn roas(list: &[(&str, u8, u32)]) -> Table {
    let vrp = |&(text, max_length, asn)| Vrp { prefix: prefix(text), max_length, asn: Asn(asn) };
    list.iter().map(vrp).collect()
}

fn interfaces(is_up: bool) -> Arc<Interfaces> {
    let addresses = vec![
        (address(1), prefix("192.0.2.0/24")),
        ("2001:db8:ffff::1".parse().unwrap(), prefix("2001:db8:ffff::/64")),
    ];
    Arc::new(Interfaces(vec![Interface { index: 2, name: "eth0".into(), is_up, addresses }]))
}

/// Does what the daemon does, and checks at every change that the order of things is right.
struct Rig {
    now: Timestamp,
    engine: Engine,
    mitigator: Mitigator,
    rpki: Option<Table>,
    data_plane: DataPlaneState,
    direct_routes: DirectRoutes,
    kernel_fails: bool,
    /// What the kernel and the speaker hold.
    kernel: BTreeMap<Prefix, IpAddr>,
    desired: DesiredState,
    stored_plans: BTreeMap<PlanId, PlanRecord>,
    stored_routes: Vec<OwnRoute>,
    stored_halt: Option<Halt>,
    stored_trips: Trips,
    stored_incidents: BTreeMap<Arc<str>, Incident>,
    unsaved: Vec<Changes>,
    events: Vec<Event>,
}

impl Rig {
    fn new(parts: &[&str]) -> Rig {
        let rules = rules(parts);
        let established = rules.config().neighbors.iter().map(|it| it.address).collect();
        let mut rig = Rig {
            now: at(0),
            engine: Engine::new(rules.clone()),
            mitigator: Mitigator::restore(Restored::default(), &rules, at(0)).0,
            rpki: None,
            data_plane: DataPlaneState {
                interfaces: interfaces(true),
                established,
                ..DataPlaneState::default()
            },
            direct_routes: DirectRoutes::default(),
            kernel_fails: false,
            kernel: BTreeMap::new(),
            desired: DesiredState::default(),
            stored_plans: BTreeMap::new(),
            stored_routes: Vec::new(),
            stored_halt: None,
            stored_trips: Trips::new(),
            stored_incidents: BTreeMap::new(),
            unsaved: Vec::new(),
            events: Vec::new(),
        };
        rig.settle();
        rig
    }

    /// One round of the daemon's loop. False once nothing changes any more.
    fn round(&mut self) -> bool {
        self.engine.advance(self.now);
        let incidents = self.engine.take_changes().incidents;
        let mut is_moving = !incidents.is_empty();
        for incident in incidents {
            self.mitigator.notice(incident.id.clone());
            self.stored_incidents.insert(incident.id.clone(), incident);
        }
        for route in self.command(|mitigator, context| mitigator.step(context)) {
            self.engine.record_own(route);
        }
        let changes = self.mitigator.take_changes();
        changes.unconfirmed.iter().for_each(|id| self.engine.end_unconfirmed(id));
        is_moving |= !changes.unconfirmed.is_empty() || self.desired != *self.mitigator.desired();
        let is_switched = changes.halt.is_some() || changes.trips.is_some();
        if !changes.plans.is_empty() || !changes.own_routes.is_empty() || is_switched {
            self.events.extend(changes.events.iter().cloned());
            self.unsaved.push(changes);
            is_moving = true;
        }
        self.desired = self.mitigator.desired().clone();
        self.check_order();
        if self.data_plane.journal_failure.is_none() {
            is_moving |= !self.unsaved.is_empty();
            self.save();
        }
        let wanted = self.desired.kernel_routes().clone();
        let refused = wanted.keys().filter(|_| self.kernel_fails);
        let failures: BTreeMap<_, _> = refused.map(|&it| (it, "no memory".to_owned())).collect();
        is_moving |= wanted != self.data_plane.kernel_answered
            || failures != self.data_plane.kernel_failures;
        self.kernel = if self.kernel_fails { BTreeMap::new() } else { wanted.clone() };
        (self.data_plane.kernel_answered, self.data_plane.kernel_failures) = (wanted, failures);
        is_moving || self.mitigator.has_backlog()
    }

    fn check_order(&self) {
        for (prefix, announcement) in self.desired.announcements() {
            let is_routed = |routes: &BTreeMap<_, _>| routes.contains_key(prefix);
            assert!(
                announcement.next_hop.is_some()
                    || is_routed(&self.kernel) && is_routed(self.desired.kernel_routes()),
                "{prefix} is announced without a kernel route"
            );
            let mut stored = self.stored_plans.values();
            assert!(
                stored.any(|plan| plan.state.is_engaged() && plan.measures.announces(*prefix)),
                "{prefix} is announced without the journal knowing"
            );
        }
    }

    fn save(&mut self) {
        for changes in self.unsaved.drain(..) {
            for (id, plan) in changes.plans {
                self.mitigator.journalled(&plan);
                let json = serde_json::to_string(&plan).unwrap();
                let read: PlanRecord = serde_json::from_str(&json).unwrap();
                assert_eq!(read, plan, "a record is read as it was written");
                self.stored_plans.insert(id, read);
            }
            for route in changes.own_routes {
                self.stored_routes
                    .retain(|old| (old.prefix, &old.path) != (route.prefix, &route.path));
                self.stored_routes.push(route);
            }
            self.stored_trips = changes.trips.unwrap_or(self.stored_trips.clone());
            self.stored_halt = changes.halt.unwrap_or(self.stored_halt.take());
        }
    }

    fn settle(&mut self) {
        assert!((0..30).any(|_| !self.round()), "it never comes to rest: {:#?}", self.events);
    }

    fn wait(&mut self, seconds: u64) {
        self.now = self.now + Duration::from_secs(seconds);
        self.settle();
    }

    /// As after `kill -9`: the speaker forgets all, the kernel nothing.
    fn restart(&mut self) {
        let speaker = self.engine.rulebook().config().speaker.as_ref();
        let journal = Restored {
            is_graceful: speaker.is_some_and(|it| !it.graceful_restart.is_zero()),
            plans: self.stored_plans.values().cloned().collect(),
            own_routes: self.stored_routes.clone(),
            halt: self.stored_halt.clone(),
            trips: self.stored_trips.clone(),
            ..Restored::default()
        };
        self.data_plane.unbroken_since = self.now;
        self.engine = Engine::new(self.engine.rulebook().clone());
        self.engine.advance(self.now);
        let (mitigator, own_routes) = Mitigator::restore(journal, self.engine.rulebook(), self.now);
        own_routes.into_iter().for_each(|route| self.engine.record_own(route));
        let mut incidents: Vec<Incident> = self.stored_incidents.values().cloned().collect();
        incidents.sort_by_key(|it| (it.ended_at.is_none(), it.first_seen));
        self.engine.restore(incidents);
        (self.mitigator, self.desired) = (mitigator, DesiredState::default());
        self.unsaved.clear();
        self.data_plane.kernel_answered.clear();
    }

    fn reload(&mut self, parts: &[&str]) {
        self.engine.reload_at_once(rules(parts));
        self.mitigator.review_all();
    }

    fn command<T>(&mut self, command: impl FnOnce(&mut Mitigator, Context) -> T) -> T {
        let Rig { now, engine, rpki, data_plane, direct_routes, mitigator, .. } = self;
        command(
            mitigator,
            Context { now: *now, engine, rpki: rpki.as_ref(), data_plane, direct_routes },
        )
    }

    fn execute(&mut self, command: impl FnOnce(&mut Mitigator, Context) -> Result<(), Denial>) {
        self.command(command).unwrap();
        self.settle();
    }

    /// Peer 2 is our upstream or our router, and 6 the client. All others are a public feed's.
    fn observe(&mut self, peer: u8, change: Change) {
        let config = self.engine.rulebook().config();
        let neighbor = config.neighbors.iter().find(|it| it.address == address(peer));
        let (collector, source) = match neighbor {
            Some(it) if config.is_internal(it) => {
                (VantagePoint::SPEAKER, Source::Inside { local_asn: Some(it.asn) })
            }
            Some(_) => (VantagePoint::SPEAKER, Source::Session),
            None => ("rrc00", Source::Collector),
        };
        let peer_asn = neighbor.map_or(Asn(peer.into()), |it| it.asn);
        let vantage = VantagePoint { collector: collector.into(), peer: address(peer) };
        self.engine.advance(self.now);
        let sighting = Sighting { time: self.now, vantage, peer_asn, source, change };
        self.engine.observe(&sighting);
        self.direct_routes.learn(&sighting, self.engine.rulebook());
    }

    fn hears(&mut self, peer: u8, target: &str, hops: &str) {
        let route = Arc::new(Route::from(path(hops)));
        self.observe(peer, Change::Announce(prefix(target).into(), route));
        self.settle();
    }

    fn approves(&mut self, target: &str) {
        let id = self.plan_id(target);
        self.execute(|mitigator, context| mitigator.approve(context, &id, &[], "kim"));
    }

    /// Two peer ASes of a public feed show a hijack.
    fn hijacked(&mut self, target: &str, origin: u32) {
        for peer in [7, 8] {
            self.hears(peer, target, &format!("{peer} {origin}"));
        }
    }

    fn drops(&mut self, peer: u8, target: &str) {
        self.observe(peer, Change::Withdraw(prefix(target).into()));
        self.settle();
    }

    fn announced(&self) -> Vec<String> {
        self.desired.announcements().keys().map(Prefix::to_string).collect()
    }

    fn routed(&self) -> Vec<String> {
        self.kernel.keys().map(Prefix::to_string).collect()
    }

    /// The newest plan for a prefix that has not ended.
    fn plan(&self, target: &str) -> Plan {
        let plans = self.mitigator.plans().filter(|plan| plan.prefix == prefix(target));
        plans.max_by_key(|plan| plan.life.created_at).expect("a plan").clone()
    }

    fn plan_id(&self, target: &str) -> PlanId {
        self.plan(target).id.clone()
    }

    #[track_caller]
    fn assert_state(&self, target: &str, state: State, detail: &str) {
        let plan = self.plan(target);
        assert!(plan.state == state && plan.view().detail.contains(detail), "{plan:#?}");
    }

    /// Those since the last call.
    fn steps(&mut self) -> Vec<String> {
        self.events.drain(..).map(|event| event.step.to_string()).collect()
    }
}
