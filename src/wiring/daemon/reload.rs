//! Changes the configuration in force: by a reload, or by a client that is made through the API.

use std::sync::Arc;

use serde_json::Value;

use super::handle::Daemon;
use super::prepared::Prepared;
use super::status::Reloaded;
use crate::access::Grant;
use crate::config::{Config, Definitions};
use crate::core::Command;
use crate::core::mark::{ApiClient, Mark};
use crate::detect::Rulebook;
use crate::route::Watchlist;
use crate::sync::lock;
use crate::topology::Relationships;

impl Daemon {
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

        let before = lock(&self.knowledge).rules().config().clone();
        let is_watched = |prefix| rules.rules_for(prefix).next().is_some();
        warnings.extend(config.removals_since(&before, is_watched));
        anyhow::ensure!(before.cluster == config.cluster, "a change to [cluster] needs a restart");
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
}
