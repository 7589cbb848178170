//! Keeps the audit current, on a thread of its own.
//!
//! Of each prefix the status alone is kept; its details are worked out again for whoever asks, from
//! the same inputs. After a change of ROAs or routes, only the prefixes that it touches are audited.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::core_link::{CoreLink, Question, Request, Stopped};
use super::delivery;
use super::edges::Edges;
use super::threads::Threads;
use crate::audit::{Auditor, Counts, Facts, Running, Session, Status};
use crate::core::{Presence, Snapshot};
use crate::detect::{Rulebook, Touched};
use crate::manifest::Manifest;
use crate::mesh::Mesh;
use crate::metrics::Scrape;
use crate::mitigate::Way;
use crate::route::{Prefix, Timestamp};
use crate::rpki::Table;

const MIN_REST: Duration = Duration::from_millis(500);
/// The thread rests so many times as long as it has worked.
const REST_FACTOR: u32 = 3;
/// Prefixes that the core looks up in one turn.
const SLICE: usize = 1000;
/// A verdict can change without a new route, so now and then all routes are looked up again.
const FULL_LOOKUP_INTERVAL: Duration = Duration::from_secs(600);

struct Inputs {
    rules: Arc<Rulebook>,
    rpki: Option<Arc<Table>>,
    manifest: Option<Arc<Manifest>>,
    facts: Facts,
}

impl Inputs {
    fn auditor(&self) -> Auditor<'_> {
        let (rpki, manifest) = (self.rpki.as_deref(), self.manifest.as_deref());
        Auditor { rules: &self.rules, rpki, manifest, facts: &self.facts }
    }
}

pub struct Audit {
    inputs: Inputs,
    /// The worst first.
    pub rows: Vec<Row>,
    /// By client, as in the configuration.
    pub counts: Vec<Counts>,
}

#[derive(Clone, Copy)]
pub struct Row {
    pub status: Status,
    pub client: usize,
    pub prefix: Prefix,
}

impl Audit {
    fn of(inputs: Inputs) -> Audit {
        let auditor = inputs.auditor();
        let mut rows = Vec::new();
        for (index, client) in inputs.rules.config().clients.iter().enumerate() {
            for prefix in auditor.prefixes(client) {
                let status = auditor.status(client, prefix);
                rows.extend(status.map(|status| Row { status, client: index, prefix }));
            }
        }
        Audit::with_rows(inputs, rows)
    }

    /// For inputs with the same rules, which differ only in what bears on `touched`.
    fn updated(&self, inputs: Inputs, touched: &Touched) -> Audit {
        let (auditor, clients) = (inputs.auditor(), &inputs.rules.config().clients);
        let mut rows = self.rows.clone();
        for row in rows.iter_mut().filter(|row| touched.overlaps(row.prefix)) {
            row.status = auditor.status(&clients[row.client], row.prefix).unwrap_or(row.status);
        }
        Audit::with_rows(inputs, rows)
    }

    fn with_rows(inputs: Inputs, mut rows: Vec<Row>) -> Audit {
        // This sort is quick on rows that are nearly in order.
        rows.sort_by_key(|row| (Reverse(row.status), row.client, row.prefix));
        let mut counts = vec![Counts::default(); inputs.rules.config().clients.len()];
        for row in &rows {
            counts[row.client].add(row.status, 1);
        }
        Audit { inputs, rows, counts }
    }

    pub fn auditor(&self) -> Auditor<'_> {
        self.inputs.auditor()
    }
}

/// The latest audit, and when its inputs were last found unchanged.
type Latest = Option<(Arc<Audit>, Timestamp)>;

pub struct Readiness {
    latest: watch::Receiver<Latest>,
    core: CoreLink,
    edges: Arc<Edges>,
}

impl Readiness {
    pub(super) fn start(
        core: &CoreLink,
        edges: &Arc<Edges>,
        threads: &mut Threads,
    ) -> std::io::Result<Readiness> {
        let (publisher, latest) = watch::channel(None);
        let mut keeper = Keeper {
            edges: edges.clone(),
            last: None,
            routes: Routes::default(),
            looked_up_at: Instant::now(),
        };
        threads.repeat("readiness", core, move |core| {
            let (began, now) = (Instant::now(), Timestamp::now());
            publisher.send_replace(Some((keeper.current(core)?, now)));
            Ok(MIN_REST.max(began.elapsed() * REST_FACTOR))
        })?;
        Ok(Readiness { latest, core: core.clone(), edges: edges.clone() })
    }

    /// `None` until the first is done.
    pub fn latest(&self) -> Latest {
        self.latest.borrow().clone()
    }

    /// As of now, for an audit of another configuration.
    pub fn facts(&self) -> Result<Running, Stopped> {
        let (snapshot, mut routes) = (self.core.snapshot(), Routes::default());
        routes.look_up(&snapshot.rules, &Touched::everything(), &self.core)?;
        Ok(routes.added_to(host_facts(&snapshot, &self.edges)))
    }

    pub fn measure(&self, scrape: &Scrape) {
        let help = "Configured prefixes, by what the readiness audit says of them.";
        let prefixes = scrape.gauge("readiness_prefixes", help, &["client", "status"]);
        let help = "When the audit was last known to be current; 0 before the first.";
        let time = scrape.gauge("readiness_timestamp_seconds", help, &[]);
        let Some((audit, at)) = self.latest() else { return time.add(&[], 0) };
        time.add(&[], at.seconds());
        for (client, counts) in audit.inputs.rules.config().clients.iter().zip(&audit.counts) {
            for status in Status::ALL {
                prefixes.add(&[&client.name, &status.to_string()], counts.of(status) as f64);
            }
        }
    }
}

struct Keeper {
    edges: Arc<Edges>,
    /// The last audit, and its facts without the routes.
    last: Option<(Arc<Audit>, Running)>,
    routes: Routes,
    looked_up_at: Instant,
}

impl Keeper {
    fn current(&mut self, core: &CoreLink) -> Result<Arc<Audit>, Stopped> {
        let snapshot = core.snapshot();
        let (rules, rpki) = (snapshot.rules.clone(), snapshot.rpki.clone());
        let host = host_facts(&snapshot, &self.edges);
        let last = self.last.take().filter(|(audit, _)| Arc::ptr_eq(&audit.inputs.rules, &rules));

        let mut stale = core.request(Request::TakeRouteChanges)?;
        if last.is_none() {
            self.routes = Routes::default();
        }
        if last.is_none() || self.looked_up_at.elapsed() >= FULL_LOOKUP_INTERVAL {
            stale = Touched::everything();
            self.looked_up_at = Instant::now();
        }
        let rerouted = self.routes.look_up(&rules, &stale, core)?;

        let last = last.filter(|(_, last_host)| *last_host == host).map(|(audit, _)| audit);
        let is_same_table = |audit: &Audit| {
            audit.inputs.rpki.as_ref().map(Arc::as_ptr) == rpki.as_ref().map(Arc::as_ptr)
        };
        let inputs = || {
            let facts = Facts::Running(self.routes.added_to(host.clone()));
            let manifest = self.edges.mesh.as_ref().map(Mesh::manifest);
            Inputs { rules: rules.clone(), rpki: rpki.clone(), manifest, facts }
        };
        let audit = match last {
            Some(last) if rerouted.is_empty() && is_same_table(&last) => last,
            Some(last) => match changed_roas(last.inputs.rpki.as_deref(), rpki.as_deref()) {
                Some(changed) => {
                    let touched = changed.into_iter().chain(rerouted).collect();
                    Arc::new(last.updated(inputs(), &touched))
                }
                None => Arc::new(Audit::of(inputs())),
            },
            None => Arc::new(Audit::of(inputs())),
        };
        self.last = Some((audit.clone(), host));
        Ok(audit)
    }
}

/// The prefixes whose ROAs differ. `None` if the difference may bear on any prefix.
fn changed_roas(before: Option<&Table>, after: Option<&Table>) -> Option<Vec<Prefix>> {
    match (before, after) {
        (None, None) => Some(Vec::new()),
        (Some(before), Some(after)) if before.aspas == after.aspas => {
            Some(before.changed_prefixes(after))
        }
        _ => None,
    }
}

/// The parts of [`Running`] that follow the routes.
#[derive(Default)]
struct Routes {
    ways: BTreeMap<Prefix, Way>,
    unseen: BTreeSet<Prefix>,
}

impl Routes {
    /// Asks the core about the prefixes within `stale`. Returns those whose answer has changed.
    fn look_up(
        &mut self,
        rules: &Rulebook,
        stale: &Touched,
        core: &CoreLink,
    ) -> Result<Vec<Prefix>, Stopped> {
        let mut changed = Vec::new();
        // A route also bears on the configured prefixes around it.
        let around = |&prefix: &Prefix| {
            let shorter =
                (0..prefix.length()).filter_map(move |it| Prefix::new(prefix.address(), it));
            shorter.filter(|&outer| rules.is_configured(outer))
        };
        let within = stale.prefixes().iter().flat_map(|&it| rules.configured_within(it));
        let mut configured =
            within.chain(BTreeSet::from_iter(stale.prefixes().iter().flat_map(around)));
        loop {
            let slice = Vec::from_iter(configured.by_ref().take(SLICE));
            if slice.is_empty() {
                return Ok(changed);
            }
            let answers = core.ask(|answer| Question::Presence(slice, answer))?;
            changed.extend(answers.into_iter().filter(|&it| self.record(it)).map(|it| it.prefix));
        }
    }

    /// Says whether it is news.
    fn record(&mut self, Presence { prefix, is_unseen, way }: Presence) -> bool {
        let sight_changed =
            if is_unseen { self.unseen.insert(prefix) } else { self.unseen.remove(&prefix) };
        let way_changed = way.is_some_and(|way| self.ways.insert(prefix, way) != Some(way));
        sight_changed || way_changed
    }

    fn added_to(&self, host: Running) -> Running {
        let those = |ways: &[Way]| {
            self.ways
                .iter()
                .filter(|(_, way)| ways.contains(way))
                .map(|(&prefix, _)| prefix)
                .collect()
        };
        Running {
            routed: those(&[Way::Shown, Way::NoNextHop]),
            unrouted: those(&[Way::NoRoute]),
            without_next_hop: those(&[Way::NoNextHop]),
            unseen: self.unseen.clone(),
            ..host
        }
    }
}

/// All but the routes.
fn host_facts(snapshot: &Snapshot, edges: &Edges) -> Running {
    let neighbors = edges.routing.speaker.iter().flat_map(|it| it.recent_status().neighbors);
    let sessions = neighbors.filter_map(|neighbor| {
        let (address, session) = (neighbor.address, neighbor.session?);
        Some(Session { address, local_address: session.local_address, families: session.families })
    });
    let interfaces = edges.routing.interfaces.as_ref().map(|it| (**it.borrow()).clone());
    Running {
        links: interfaces.unwrap_or_default(),
        sessions: sessions.collect(),
        seeing: edges.is_seeing(snapshot.config()),
        tripped: snapshot.plans.trips.keys().cloned().collect(),
        halted: snapshot.plans.halt.is_some(),
        not_forwarded: crate::kernel::families_not_forwarded(),
        proof: Some(Box::new(delivery::proof(&edges.routing))),
        unrouted: BTreeSet::new(),
        routed: BTreeSet::new(),
        without_next_hop: BTreeSet::new(),
        unseen: BTreeSet::new(),
        cluster: snapshot.cluster.as_deref().map(super::cluster::facts).map(Box::new),
        mesh: edges.mesh.as_ref().map(|mesh| Box::new(super::mesh::facts(&mesh.status()))),
    }
}
