//! Starts the appliance and its threads, and stops it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::broadcast;
use tokio::task::JoinHandle;

use super::cluster::{self, TokenSharing};
use super::core_link::{CoreLink, Request, Stopped};
use super::driver::Driver;
use super::edges::Edges;
use super::exit::{Exit, RunMarker};
use super::feeds::Feeds;
use super::housekeeping::Housekeeping;
use super::intake::Intake;
use super::knowledge::Knowledge;
use super::links::LinkKeeper;
use super::prepared::Prepared;
use super::publish::{Published, Publisher};
use super::readiness::Readiness;
use super::routing::Routing;
use super::rpki::RpkiSources;
use super::threads::Threads;
use super::{detection, measure};
use crate::config::{self, Config, Definitions};
use crate::core::mark::ApiClient;
use crate::core::{Core, Health, Setup};
use crate::etcd::Etcd;
use crate::mesh::Mesh;
use crate::metrics::Scrape;
use crate::notify::Notifier;
use crate::route::Timestamp;
use crate::store::{AccessStore, Store};
use crate::sync::lock;

/// A core that has not come round for this long is stuck.
const CORE_TIMEOUT: Duration = Duration::from_secs(30);
const HEALTH_INTERVAL: Duration = Duration::from_millis(100);
const LOG_INTERVAL: Duration = Duration::from_millis(500);
const KNOWLEDGE_INTERVAL: Duration = Duration::from_millis(200);

pub struct Daemon {
    pub core: CoreLink,
    pub edges: Arc<Edges>,
    pub readiness: Readiness,
    pub(super) knowledge: Arc<Mutex<Knowledge>>,
    pub(super) threads: Threads,
    pub(super) config_file: PathBuf,
    /// The clients made through the API. The lock keeps changes of the configuration in order.
    pub(super) definitions: Mutex<Definitions>,
    /// Settings that a reload cannot change.
    pub(super) state_dir: PathBuf,
    pub(super) api: config::Api,
}

impl Daemon {
    /// Call within the runtime, on a thread that may block. The handle completes when the core stops.
    pub fn start(
        mut config: Config,
        file: &Path,
        store: Store,
    ) -> anyhow::Result<(Daemon, JoinHandle<()>)> {
        let mut restored = store.restore(Timestamp::now())?;
        let definitions = ApiClient::definitions_in(&restored.marks);
        config.add_api_clients(&definitions);
        config.curtailed.values().for_each(|warning| tracing::warn!("{warning}"));
        let Prepared { rules, watchlist, receivers, relationships, membership } =
            Prepared::new(config)?;
        let (config, store) = (rules.config(), Arc::new(store));
        membership.iter().flat_map(|it| &it.warnings).for_each(|it| tracing::warn!("{it}"));
        let mesh = membership.map(|it| Mesh::start(it, &config.state_dir)).transpose()?;
        let (link_keeper, links, aggregates) = LinkKeeper::open(&config.state_dir);
        let (rpki_sources, rpki) = RpkiSources::start(config);

        let seed = fastrand::u64(..);
        let setup = Setup {
            node: config.cluster.as_ref().map(|cluster| cluster.node.as_str().into()),
            rules: rules.clone(),
            relationships,
            rpki: rpki.clone(),
            links,
            aggregates,
            seed,
        };
        let marker = RunMarker::of(config);
        let is_graceful = marker.is_graceful_restart(config);
        restored.mitigation.is_graceful = is_graceful;
        let core = Core::new(setup, restored, Timestamp::now());
        let retained = is_graceful.then(|| core.retained().clone());
        let (link, inbox, snapshots) = CoreLink::new(core.snapshot(Timestamp::now()));

        let (intake, queues) = Intake::new(watchlist);
        let edges = Arc::new(Edges {
            etcd: config.cluster.as_ref().map(Etcd::start).transpose()?,
            routing: Routing::start(config, &intake, core.desired_routes().clone(), retained)?,
            notifier: Notifier::new(store.clone()),
            feeds: Feeds::new(&intake, store.clone()),
            rpki: rpki_sources,
            publisher: Publisher::new(),
            links: link_keeper,
            reload_error: Mutex::default(),
            mesh,
            intake,
            store,
        });
        marker.set(config);
        edges.notifier.configure(receivers);
        detection::connect(&link, &edges);
        edges.feeds.configure(&config.feeds);

        let mut threads = Threads::default();
        let daemon = Daemon {
            readiness: Readiness::start(&link, &edges, &mut threads)?,
            knowledge: Arc::new(Mutex::new(Knowledge::new(rules.clone(), rpki, &edges))),
            core: link,
            edges: edges.clone(),
            threads,
            config_file: file.to_owned(),
            definitions: definitions.into(),
            state_dir: config.state_dir.clone(),
            api: config.api.clone(),
        };
        let daemon = daemon.with_background_threads()?;

        let driver = Driver::new(core, edges.clone(), snapshots, queues, inbox);
        let runtime = tokio::runtime::Handle::current();
        let finished = tokio::task::spawn_blocking(move || {
            let learned = runtime.block_on(driver.run(marker));
            edges.links.save(learned);
            edges.feeds.save_positions();
        });
        daemon.core.wait_for_first_batch()?;
        Ok((daemon, finished))
    }

    fn with_background_threads(mut self) -> std::io::Result<Daemon> {
        let (edges, mut reported) = (self.edges.clone(), Health::default());
        self.threads.repeat("monitor", &self.core, move |core| {
            let snapshot = core.snapshot();
            let delivered = cluster::delivered_through(&snapshot, &edges.store);
            let delivered_through = delivered.unwrap_or(reported.delivered_through);
            let health = Health { delivered_through, ..edges.health(snapshot.config()) };
            if health != reported {
                reported = health.clone();
                core.send(Request::Health(health))?;
            }
            Ok(HEALTH_INTERVAL)
        })?;

        let (edges, knowledge) = (self.edges.clone(), self.knowledge.clone());
        self.threads.repeat("knowledge", &self.core, move |core| {
            lock(&knowledge).review(&edges, core)?;
            Ok(KNOWLEDGE_INTERVAL)
        })?;

        let edges = self.edges.clone();
        self.threads.repeat("log", &self.core, move |_| {
            edges.publisher.log_unstored();
            Ok(LOG_INTERVAL)
        })?;

        if self.edges.etcd.is_some() {
            match AccessStore::open(&self.state_dir).map(TokenSharing::new) {
                Ok(mut tokens) => {
                    self.threads.repeat("tokens", &self.core, move |core| tokens.round(core))?
                }
                Err(error) => tracing::error!("Tokens are not shared with the cluster: {error:#}"),
            }
        }

        let mut housekeeping = Housekeeping::new(self.edges.clone(), &self.core.snapshot());
        self.threads.repeat("housekeeping", &self.core, move |core| housekeeping.round(core))?;
        Ok(self)
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Published>> {
        self.edges.publisher.stream.subscribe()
    }

    pub fn measure(&self) -> Scrape {
        let scrape = measure::scrape(&self.core.settled_snapshot(), &self.edges);
        self.readiness.measure(&scrape);
        scrape
    }

    /// The essential threads that have died. Only a restart brings one back.
    pub fn dead_threads(&self) -> Vec<&'static str> {
        let silence = Timestamp::now().since(self.core.snapshot().taken_at);
        let others = [
            ("core", self.core.has_stopped() || silence >= CORE_TIMEOUT),
            ("etcd", self.edges.etcd.as_ref().is_some_and(Etcd::has_failed)),
            ("mesh", self.edges.mesh.as_ref().is_some_and(Mesh::has_failed)),
            ("store", self.edges.store.has_stopped()),
            ("delivery", self.edges.notifier.has_lost_a_worker()),
        ];
        let others = others.into_iter().chain(self.edges.routing.threads());
        let dead = others.filter(|&(_, is_dead)| is_dead).map(|(name, _)| name);
        dead.chain(self.threads.stopped()).collect()
    }

    /// Asks the core to finish.
    pub fn stop(&self, exit: Exit) {
        // An error means that it already has.
        let _: Result<(), Stopped> = self.core.send(Request::Stop(exit));
    }
}
