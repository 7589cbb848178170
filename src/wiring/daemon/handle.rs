//! Starts the appliance, reloads it and stops it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::Value;
use tokio::sync::broadcast;
use tokio::task::JoinHandle;

use super::allocator;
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
use super::publish::{Published, Publisher};
use super::readiness::Readiness;
use super::routing::Routing;
use super::rpki::RpkiSources;
use super::status::Reloaded;
use super::threads::Threads;
use super::{detection, measure};
use crate::access::Grant;
use crate::config::{self, Config, Definitions};
use crate::core::mark::{ApiClient, Mark};
use crate::core::{Command, Core, Health, Setup};
use crate::detect::Rulebook;
use crate::etcd::Etcd;
use crate::mesh::{Membership, Mesh};
use crate::metrics::Scrape;
use crate::notify::{Notifier, Receivers};
use crate::route::{Timestamp, Watchlist};
use crate::store::{AccessStore, Store};
use crate::sync::lock;
use crate::topology::Relationships;

/// A core that has not come round for this long is stuck.
const CORE_TIMEOUT: Duration = Duration::from_secs(30);
const HEALTH_INTERVAL: Duration = Duration::from_millis(100);
const LOG_INTERVAL: Duration = Duration::from_millis(500);
const KNOWLEDGE_INTERVAL: Duration = Duration::from_millis(200);

/// A configuration with all that may fail or take long already done.
struct Prepared {
    rules: Arc<Rulebook>,
    watchlist: Watchlist,
    receivers: Receivers,
    relationships: Option<Arc<Relationships>>,
    membership: Option<Membership>,
}

impl Prepared {
    fn new(config: Config) -> anyhow::Result<Prepared> {
        let relationships = config.topology.relationships.as_deref().map(Relationships::open);
        Ok(Prepared {
            relationships: relationships.transpose()?.map(Arc::new),
            membership: Membership::load(&config)?,
            receivers: Receivers::prepare(&config)?,
            watchlist: config.watchlist(),
            rules: Arc::new(Rulebook::new(Arc::new(config))),
        })
    }
}

pub struct Daemon {
    pub core: CoreLink,
    pub edges: Arc<Edges>,
    pub readiness: Readiness,
    knowledge: Arc<Mutex<Knowledge>>,
    pub(super) threads: Threads,
    config_file: PathBuf,
    /// The clients made through the API. The lock keeps changes of the configuration in order.
    definitions: Mutex<Definitions>,
    /// Settings that a reload cannot change.
    state_dir: PathBuf,
    api: config::Api,
}

impl Daemon {
    /// Call within the runtime, on a thread that may block. The handle completes when the core stops.
    pub fn start(
        mut config: Config,
        file: &Path,
        store: Store,
    ) -> anyhow::Result<(Daemon, JoinHandle<()>)> {
        allocator::map_large_blocks();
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

    /// Reads the file again. If anything is wrong with it, the old rules stay in force.
    pub fn reload(&self) -> anyhow::Result<Reloaded> {
        let definitions = lock(&self.definitions);
        let outcome = Config::load(&self.config_file).and_then(|mut config| {
            config.add_api_clients(&definitions);
            self.configure(config)
        });
        let error = outcome.as_ref().err().map(|error| format!("{error:#}"));
        match &outcome {
            Ok(reloaded) => {
                reloaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                tracing::info!(clients = reloaded.clients, "Reloaded the configuration.");
            }
            Err(_) => tracing::error!(error, "The reload failed; the old rules stay in force."),
        }
        *lock(&self.edges.reload_error) = error;
        outcome
    }

    /// Whatever can fail comes before whatever changes anything.
    fn configure(&self, config: Config) -> anyhow::Result<Reloaded> {
        let mut warnings = config.warnings.clone();
        for (key, is_changed) in [
            ("state_dir", config.state_dir != self.state_dir),
            ("[api]", self.api.needs_restart_for(&config.api)),
        ] {
            if is_changed {
                warnings.push(format!("the change to {key} takes effect at the next start"));
            }
        }
        let Prepared { rules, watchlist, receivers, relationships, membership } =
            Prepared::new(config)?;
        let config = rules.config();

        let is_same_cluster = self.core.snapshot().config().cluster == config.cluster;
        anyhow::ensure!(is_same_cluster, "a change to [cluster] needs a restart");
        let mesh = self.edges.mesh.as_ref();
        let is_still_so = mesh.is_some() == membership.is_some();
        anyhow::ensure!(is_still_so, "adding or removing [mesh] needs a restart");
        let mesh = mesh.zip(membership);
        mesh.iter().try_for_each(|(mesh, membership)| mesh.check(membership))?;
        self.put_in_force(&rules, &watchlist, relationships)?;
        if let Some((mesh, membership)) = mesh {
            mesh.offer(membership.manifest);
            warnings.extend(membership.warnings);
        }
        self.edges.notifier.configure(receivers);
        self.edges.feeds.configure(&config.feeds);
        Ok(Reloaded { clients: config.clients.len(), warnings })
    }

    fn put_in_force(
        &self,
        rules: &Arc<Rulebook>,
        watchlist: &Watchlist,
        relationships: Option<Arc<Relationships>>,
    ) -> anyhow::Result<()> {
        let config = rules.config();
        let mut knowledge = lock(&self.knowledge);
        self.edges.routing.configure(knowledge.rules().config(), config)?;
        knowledge.reload(rules.clone(), relationships, &self.core)?;
        knowledge.watch(watchlist, &self.edges);
        self.edges.rpki.configure(config);
        Ok(())
    }

    /// Adds or replaces a client. Returns the warnings.
    pub fn put_client(&self, by: Grant, client: ApiClient) -> anyhow::Result<Vec<String>> {
        let mut definitions = lock(&self.definitions);
        let (name, definition) = (client.client.clone(), client.definition.clone());
        let mut config = self.config_in_force();
        let warnings = config.put_api_client(&name, &definition)?;
        self.change_clients(config, Command::Put { by, marks: vec![Mark::Client(client)] })?;
        definitions.insert(name, definition);
        Ok(warnings)
    }

    /// Returns its definition, or `None` if the API has made no such client.
    pub fn delete_client(&self, by: Grant, name: &str) -> anyhow::Result<Option<Value>> {
        let mut definitions = lock(&self.definitions);
        if definitions.contains_key(name) {
            let mut config = self.config_in_force();
            config.remove_api_client(name);
            self.change_clients(
                config,
                Command::Remove { by, id: ApiClient::id_of(name), note: None },
            )?;
        }
        Ok(definitions.remove(name))
    }

    /// Puts the clients in force that were made, changed or deleted at other nodes of the cluster. They
    /// are held to this node's file, as its own are.
    pub fn follow_api_clients(&self) {
        let mut definitions = lock(&self.definitions);
        let Some(shared) = self.core.snapshot().api_clients.clone() else { return };
        if *shared == *definitions {
            return;
        }
        let (mut config, mut changed) = (self.config_in_force(), Definitions::clone(&shared));
        changed.retain(|name, definition| definitions.get(name) != Some(definition));
        let outdated = definitions.iter().filter(|&(name, it)| shared.get(name) != Some(it));
        outdated.for_each(|(name, _)| config.remove_api_client(name));
        config.add_api_clients(&changed);
        for warning in changed.keys().filter_map(|name| config.curtailed.get(name)) {
            tracing::warn!("{warning}");
        }
        match self.put_clients_in_force(config) {
            Ok(()) => *definitions = Definitions::clone(&shared),
            Err(error) => tracing::error!("The cluster's clients are not in force here: {error:#}"),
        }
    }

    /// Not the file, which somebody may be half-way through editing.
    fn config_in_force(&self) -> Config {
        Config::clone(lock(&self.knowledge).rules().config())
    }

    /// The rules change first, so that what a client no longer needs is withdrawn whatever the disk does.
    fn change_clients(&self, config: Config, record: Command) -> anyhow::Result<()> {
        self.put_clients_in_force(config)?;
        self.core.command(record)??;
        Ok(())
    }

    fn put_clients_in_force(&self, config: Config) -> anyhow::Result<()> {
        let watchlist = config.watchlist();
        let rules = Arc::new(Rulebook::new(Arc::new(config)));
        self.put_in_force(&rules, &watchlist, self.core.snapshot().relationships.clone())
    }

    /// Asks the core to finish.
    pub fn stop(&self, exit: Exit) {
        // An error means that it already has.
        let _: Result<(), Stopped> = self.core.send(Request::Stop(exit));
    }
}
