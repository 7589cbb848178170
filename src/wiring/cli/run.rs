//! `routeward run`

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tokio::task::{JoinSet, block_in_place};

use super::logging::Logging;
use super::options::ConfigFile;
use super::remote::{FINGERPRINT_FILE, URL_FILE};
use crate::api::{Server, Service};
use crate::config::Config;
use crate::daemon::{Daemon, Exit, tune_allocator};
use crate::route::Timestamp;
use crate::store::{AccessStore, Store, backup};
use crate::text::list;

const WATCHDOG_INTERVAL: Duration = Duration::from_secs(1);
/// How soon a client that was made at another node of the cluster is in force here.
const FOLLOWING_INTERVAL: Duration = Duration::from_millis(200);
const RESTORE_INTERVAL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Run {
    #[command(flatten)]
    config: ConfigFile,
    #[command(flatten)]
    logging: Logging,
}

impl Run {
    pub fn run(self) -> anyhow::Result<()> {
        tune_allocator();
        self.logging.start();
        on_runtime(serve(&self.config.config, |_| Ok(())))
    }
}

pub fn on_runtime(work: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(work);
    // A download or a notification may be under way; neither loses anything by being cut off.
    runtime.shutdown_timeout(Duration::from_millis(200));
    outcome
}

/// Runs the appliance until a signal stops it. `on_ready` is given the API's address.
pub async fn serve(
    file: &Path,
    on_ready: impl FnOnce(&str) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    // First of all, since an early SIGHUP would otherwise be fatal.
    let mut hangup = signal(SignalKind::hangup())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut restart = signal(SignalKind::user_defined2())?;

    let config = Config::load(file)?;
    config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let (folder, settings) = (config.state_dir.clone(), config.api.clone());
    let store = Store::open(&folder).map_err(advise_on_ownership)?;
    let access = open_access(&folder)?;
    let server = Server::bind(&settings).await?;
    let url = server.url()?;
    let (daemon, mut core) = block_in_place(|| Daemon::start(config, file, store))?;
    let service = Arc::new(Service::new(daemon, access, settings)?);
    if let Err(error) = leave_address(&folder, &url, server.fingerprint()) {
        tracing::warn!(%error, "The API's address could not be left in the state folder.");
    }
    let server = tokio::spawn(server.serve(service.clone()));
    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        "Running. The console and the API are at {url}/"
    );

    on_ready(&url)?;
    tell_systemd(NotifyState::Ready);

    let mut watchdog = tokio::time::interval(WATCHDOG_INTERVAL);
    let mut reported_dead = Vec::new();
    let mut reload = JoinSet::new();
    let mut following = tokio::time::interval(FOLLOWING_INTERVAL);
    let is_clustered = service.daemon.core.snapshot().cluster.is_some();
    let (mut restore_requests, mut is_restoring) = (watch_for_restore(folder)?, false);
    let exit = loop {
        tokio::select! {
            _ = watchdog.tick() => {
                let mut dead = service.daemon.dead_threads();
                dead.extend(server.is_finished().then_some("API"));
                notify_watchdog(&dead, &reported_dead);
                reported_dead = dead;
            }
            Some(()) = restore_requests.recv() => {
                is_restoring = true;
                break Exit::Final;
            }
            Some(_) = reload.join_next() => {}
            _ = following.tick(), if is_clustered && reload.is_empty() => {
                let service = service.clone();
                reload.spawn_blocking(move || service.daemon.follow_api_clients());
            }
            _ = hangup.recv(), if reload.is_empty() => {
                let service = service.clone();
                // It logs its own outcome.
                reload.spawn_blocking(move || drop(service.daemon.reload()));
            }
            _ = terminate.recv() => break Exit::Final,
            _ = interrupt.recv() => break Exit::Final,
            _ = restart.recv() => break Exit::Restart,
            // Running on without the core would leave us blind, with nobody told.
            _ = &mut core => bail!("the engine stopped unexpectedly"),
        }
    };
    match exit {
        Exit::Final if is_restoring => tracing::info!("Stopping, to start again from a backup."),
        Exit::Final => tracing::info!("Stopping."),
        Exit::Restart => {
            tracing::info!("Stopping for a restart, and withdrawing nothing.");
            service.daemon.edges.routing.finish_restart().await;
        }
    }
    if !is_restoring {
        tell_systemd(NotifyState::Stopping);
    }
    server.abort();
    block_in_place(|| service.daemon.stop(exit));
    core.await.context("the engine failed while stopping")?;
    if is_restoring { Err(start_again()) } else { Ok(()) }
}

fn advise_on_ownership(error: anyhow::Error) -> anyhow::Error {
    match error.root_cause().downcast_ref().map(io::Error::kind) {
        Some(ErrorKind::PermissionDenied) => anyhow!(
            "{error:#}; the state folder and its files must belong to the user that runs routeward"
        ),
        _ => error,
    }
}

/// For the commands on this host.
fn leave_address(folder: &Path, url: &str, fingerprint: Option<&str>) -> io::Result<()> {
    let write = |name, line| {
        // An earlier run by root leaves a file that we may replace, but not write to.
        std::fs::remove_file(folder.join(name)).ok();
        writeln!(File::create_new(folder.join(name))?, "{line}")
    };
    write(URL_FILE, url)?;
    fingerprint.map_or(Ok(()), |fingerprint| write(FINGERPRINT_FILE, fingerprint))
}

/// On a thread of its own, since looking at a disk that hangs would stop the watchdog.
fn watch_for_restore(folder: PathBuf) -> io::Result<mpsc::Receiver<()>> {
    let (found, requests) = mpsc::channel(1);
    std::thread::Builder::new().name("restore".into()).spawn(move || {
        while !backup::is_restore_waiting(&folder) {
            std::thread::sleep(RESTORE_INTERVAL);
        }
        // It fails only if we are stopping anyway.
        found.blocking_send(()).ok();
    })?;
    Ok(requests)
}

/// In the same process, so that no supervisor is needed. It returns only if it fails.
fn start_again() -> anyhow::Error {
    // The file is gone if the program has been upgraded since it started.
    let program = std::env::current_exe().ok().filter(|file| file.exists());
    let mut command = Command::new(program.unwrap_or("/proc/self/exe".into()));
    let error = command.args(std::env::args_os().skip(1)).exec();
    anyhow::Error::new(error).context("cannot start again; the next start finishes the restore")
}

/// While an essential thread is dead, systemd's watchdog is not notified, so it restarts us.
fn notify_watchdog(dead: &[&str], reported: &[&str]) {
    if dead.is_empty() {
        tell_systemd(NotifyState::Watchdog);
    } else if dead != reported {
        let status = format!("These threads have stopped, so restart routeward: {}.", list(dead));
        tracing::error!("{status}");
        tell_systemd(NotifyState::Status(&status));
    }
}

/// Does nothing under any other supervisor.
fn tell_systemd(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::debug!(%error, "systemd could not be notified.");
    }
}

/// Without tokens nothing can be changed through the API, which is no reason not to detect.
fn open_access(folder: &Path) -> anyhow::Result<AccessStore> {
    let access = AccessStore::open(folder).or_else(|error| {
        tracing::error!(
            "Only commands on this host will work until this is mended, and a restart: {error:#}"
        );
        AccessStore::empty()
    })?;
    if let Err(error) = access.create_host_token(folder) {
        tracing::error!("Commands on this host will need a token of their own: {error:#}");
    }
    if access.is_on_disk() {
        let file = AccessStore::first_token_file(folder);
        match access.create_first_token(folder, Timestamp::now()) {
            Ok(true) => tracing::info!("The first token, for `admin`, is in {}", file.display()),
            Ok(false) => {}
            Err(error) => tracing::error!("The first token could not be made: {error:#}"),
        }
    }
    Ok(access)
}
