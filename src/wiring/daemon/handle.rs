//! Starts the core's thread, and lets others reach it.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{broadcast, mpsc};
use tokio::task::JoinHandle;

use super::caller::{Caller, Stopped};
use super::core::{Core, Prepared};
use super::readiness::Readiness;
use super::{Published, Reloaded};
use crate::config::Config;
use crate::route::Timestamp;
use crate::store::Store;
use crate::sync::lock;

const QUEUED_COMMANDS: usize = 64;
/// A core that has not come round for this long is stuck.
const LONGEST_TURN: Duration = Duration::from_secs(30);

pub struct Daemon {
    pub store: Arc<Store>,
    pub readiness: Readiness,
    core: Caller,
    stream: broadcast::Sender<Arc<Published>>,
    heartbeat: Arc<AtomicI64>,
    /// The lock keeps two reloads from overtaking each other.
    config_file: Mutex<PathBuf>,
    config_at_start: Arc<Config>,
}

impl Daemon {
    /// Call within the runtime, on a thread that may block. The handle completes when the core stops.
    pub fn start(
        config: Config,
        file: &Path,
        store: Store,
    ) -> anyhow::Result<(Daemon, JoinHandle<()>)> {
        let store = Arc::new(store);
        let (core, queues) = Core::new(Prepared::new(config)?, store.clone())?;
        let (commands, command_queue) = mpsc::channel(QUEUED_COMMANDS);
        let daemon = Daemon {
            store,
            readiness: Readiness::start(Caller(commands.clone()))?,
            core: Caller(commands),
            stream: core.journal.stream.clone(),
            heartbeat: core.heartbeat.clone(),
            config_file: file.to_owned().into(),
            config_at_start: core.config().clone(),
        };
        let runtime = tokio::runtime::Handle::current();
        let run = move || runtime.block_on(core.run(command_queue, queues));
        Ok((daemon, tokio::task::spawn_blocking(run)))
    }

    /// Runs `work` on the core's thread and waits for it. Detection waits too, so keep it short.
    /// All that `work` saw or changed is stored by the time this returns.
    pub fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Core) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.core.call(work)
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Published>> {
        self.stream.subscribe()
    }

    pub fn is_alive(&self) -> bool {
        let beat = Timestamp::from_micros(self.heartbeat.load(Ordering::Relaxed));
        !self.core.0.is_closed() && Timestamp::now().since(beat) < LONGEST_TURN
    }

    /// Reads the file again. If anything is wrong with it, the old rules stay in force.
    pub fn reload(&self) -> anyhow::Result<Reloaded> {
        let file = lock(&self.config_file);
        let outcome = Config::load(&file).and_then(|config| {
            let mut warnings = config.warnings.clone();
            let running = &self.config_at_start;
            for (key, is_changed) in [
                ("state_dir", config.state_dir != running.state_dir),
                ("[api]", config.api != running.api),
            ] {
                if is_changed {
                    warnings.push(format!("the change to {key} takes effect at the next start"));
                }
            }
            let reloaded = Reloaded { clients: config.clients.len(), warnings };
            let prepared = Prepared::new(config)?;
            self.call(|core| core.configure(prepared))?.map(|()| reloaded)
        });
        let error = outcome.as_ref().err().map(|error| format!("{error:#}"));
        match &outcome {
            Ok(reloaded) => {
                reloaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                tracing::info!(clients = reloaded.clients, "Reloaded the configuration.");
            }
            Err(_) => tracing::error!(error, "The reload failed; the old rules stay in force."),
        }
        self.call(|core| core.reload_error = error)?;
        outcome
    }

    /// Asks the core to finish.
    pub fn stop(&self) {
        // An error means that it already has.
        let _ = self.call(|core| core.is_stopping = true);
    }
}
