//! The BGP speaker and the data plane, as parts of the appliance.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::intake::Intake;
use super::{bfd, bgp, openflow};
use crate::alert::Severity;
use crate::bfd::{Bfd, SessionStatus};
use crate::config::{Config, Import, Install};
use crate::core::{Alarm, DesiredRoutes};
use crate::dataplane::DataPlane;
use crate::kernel::{self, Kernel};
use crate::metrics::Scrape;
use crate::mitigate::Retained;
use crate::openflow::OpenFlow;
use crate::probe::Prober;
use crate::route::{Interfaces, Timestamp};
use crate::speaker::{self, Leftovers, NeighborStatus, Speaker, State, Wiring};

const FINISH_INTERVAL: Duration = Duration::from_millis(50);
const FINISH_TIMEOUT: Duration = Duration::from_secs(10);

/// Which parts exist is settled at the start.
#[derive(Default)]
pub struct Routing {
    pub speaker: Option<Speaker>,
    pub data_plane: Option<DataPlane>,
    /// What implements the data plane.
    pub(super) kernel: Option<Kernel>,
    pub openflow: Option<OpenFlow>,
    pub(super) prober: Prober,
    /// Set if `interfaces` is.
    pub(super) bfd: Option<Bfd>,
    /// Set if there is a speaker or a data plane.
    pub interfaces: Option<watch::Receiver<Arc<Interfaces>>>,
}

/// For the speaker and the kernel, which answer from threads of their own.
pub fn wait_for<T>(answer: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| tokio::runtime::Handle::current().block_on(answer))
}

impl Routing {
    /// Of the kernel routes that an earlier run left, only those to `keep` stay. In a graceful
    /// restart, which has `retained`, its BGP routes stay too until the speaker has replaced them.
    pub(super) fn start(
        config: &Config,
        intake: &Intake,
        keep: DesiredRoutes,
        retained: Option<Retained>,
    ) -> anyhow::Result<Routing> {
        let crate::config::Kernel { install, table, protocol, metric } = config.kernel;
        let settings = kernel::Settings { table, protocol, metric };
        if install == Install::None {
            // Another program's full table takes seconds to read.
            std::thread::spawn(move || warn_of_leftovers(settings));
        }
        if config.speaker.is_none() && install == Install::None && config.openflow.is_none() {
            let routing = Routing::default();
            routing.prober.configure(config)?;
            return Ok(routing);
        }
        let interfaces = kernel::watch_interfaces()?;
        let bfd = Bfd::new(interfaces.clone());
        bfd.check(config)?;
        let prober = Prober::new(interfaces.clone());
        prober.configure(config)?;
        let (mut kernel_plane, mut kernel) = (None, None);
        // Before the kernel is touched, since the address may be taken.
        let (switches_plane, openflow) = openflow::start(config, &keep)?.unzip();
        let mut leftovers =
            retained.map(|announced| Leftovers { announced, installed: Vec::new() });
        if install != Install::None {
            let relayed = leftovers.as_mut().filter(|_| install == Install::All);
            let installed = relayed.map(|leftovers| &mut leftovers.installed);
            let (plane, port) = DataPlane::new(keep.clone());
            let inputs = kernel::Inputs {
                interfaces: interfaces.clone(),
                watchlist: intake.watchlist.subscribe(),
                probes: prober.results(),
            };
            kernel = Some(Kernel::start(settings, config, port, inputs, installed)?);
            kernel_plane = Some(plane);
        }
        let data_plane = match (kernel_plane, switches_plane) {
            (Some(kernel), Some(switches)) => {
                let (both, port) = DataPlane::new(keep);
                port.share(kernel, switches);
                Some(both)
            }
            (kernel, switches) => kernel.or(switches),
        };
        bfd.configure(config)?;
        if leftovers.is_some() {
            wait_for(bfd::outlast_earlier_sessions(bfd.statuses(), config));
        }
        let wiring = Wiring {
            sightings: intake.urgent.clone(),
            watchlist: intake.watchlist.subscribe(),
            interfaces: interfaces.clone(),
            kernel: kernel.as_ref().filter(|_| install == Install::All).map(Kernel::learned),
            leftovers,
        };
        let speaker =
            speaker::Settings::of(config).map(|settings| Speaker::start(settings, wiring));
        let speaker = speaker.transpose()?;
        if let Some(speaker) = &speaker {
            tokio::spawn(bfd::tell_speaker(bfd.statuses(), speaker.clone()));
        }
        Ok(Routing {
            speaker,
            bfd: Some(bfd),
            data_plane,
            kernel,
            openflow,
            prober,
            interfaces: Some(interfaces),
        })
    }

    /// An error leaves everything as it was.
    pub(super) fn configure(&self, running: &Config, new: &Config) -> anyhow::Result<()> {
        // Mitigation would otherwise go by settings that are not in force.
        anyhow::ensure!(running.kernel == new.kernel, "a change to [kernel] needs a restart");
        let paths = openflow::prepare(running, new)?;
        self.bfd.iter().try_for_each(|bfd| bfd.check(new))?;
        match (&self.speaker, speaker::Settings::of(new)) {
            (Some(speaker), Some(settings)) => wait_for(speaker.configure(settings))?,
            (None, None) => {}
            _ => anyhow::bail!("adding or removing [speaker] needs a restart"),
        }
        self.kernel.iter().for_each(|kernel| kernel.configure(new));
        if let Some((openflow, paths)) = self.openflow.as_ref().zip(paths) {
            openflow.configure(paths);
        }
        self.bfd.iter().try_for_each(|bfd| bfd.configure(new))?;
        Ok(self.prober.configure(new)?)
    }

    /// The neighbours stop sending us traffic before its routes go.
    pub(super) async fn stop(&self) {
        if let Some(speaker) = &self.speaker {
            speaker.stop("routeward is stopping").await;
        }
        // After BGP, since some routers end a session when its BFD is turned off.
        if let Some(bfd) = &self.bfd {
            bfd.stop().await;
        }
        if let Some(kernel) = &self.kernel {
            kernel.stop().await;
        }
        if let Some(openflow) = &self.openflow {
            openflow.finish_removals().await;
        }
    }

    /// A router drops the routes that are still stale when our session closes again (RFC 4724,
    /// section 4.2). So a restart first lets the one before it finish.
    pub async fn finish_restart(&self) {
        let Some(speaker) = &self.speaker else { return };
        let finished = async {
            while speaker.status().await.is_ok_and(|status| status.owes_end_of_rib) {
                tokio::time::sleep(FINISH_INTERVAL).await;
            }
        };
        if tokio::time::timeout(FINISH_TIMEOUT, finished).await.is_err() {
            tracing::warn!("The last restart is not over, so routers may drop some of our routes.");
        }
    }

    /// Leaves our routes with the neighbours and in the kernel.
    pub(super) async fn stop_for_restart(&self) {
        if let Some(speaker) = &self.speaker {
            speaker.stop_for_restart().await;
        }
        // Without AdminDown the neighbours would see BFD fail, and might drop our routes.
        if let Some(bfd) = &self.bfd {
            bfd.stop().await;
        }
    }

    /// Each by its name, and whether it has died.
    pub(super) fn threads(&self) -> [(&'static str, bool); 5] {
        [
            ("BFD", self.bfd.as_ref().is_some_and(Bfd::has_failed)),
            ("probes", self.prober.has_failed()),
            ("speaker", self.has_speaker_failed()),
            ("data plane", self.data_plane.as_ref().is_some_and(DataPlane::has_stopped)),
            ("interfaces", self.interfaces.as_ref().is_some_and(|it| it.has_changed().is_err())),
        ]
    }

    pub fn bfd_sessions(&self) -> Vec<SessionStatus> {
        let sessions = |bfd: &Bfd| bfd.statuses().borrow().values().cloned().collect();
        self.bfd.as_ref().map(sessions).unwrap_or_default()
    }

    fn has_speaker_failed(&self) -> bool {
        self.speaker.as_ref().is_some_and(|speaker| speaker.sessions().has_changed().is_err())
    }

    /// Those that are not shut down on purpose.
    fn wanted_neighbors(&self, config: &Config) -> Vec<NeighborStatus> {
        let shut_down: Vec<IpAddr> =
            config.neighbors.iter().filter(|n| n.shutdown.is_some()).map(|n| n.address).collect();
        let all = self.speaker.iter().flat_map(|speaker| speaker.recent_status().neighbors);
        all.filter(|neighbor| !shut_down.contains(&neighbor.address)).collect()
    }

    /// For each session that detection listens to, whether it is up and yields usable routes.
    pub(super) fn sources_up(&self, config: &Config) -> impl Iterator<Item = (IpAddr, bool)> {
        let has_failed = self.has_speaker_failed();
        let works = |it: &NeighborStatus| it.state == State::Established && it.unusable.is_none();
        (self.wanted_neighbors(config).into_iter())
            .filter(|neighbor| neighbor.import != Import::None)
            .map(move |neighbor| (neighbor.address, works(&neighbor) && !has_failed))
    }

    pub(super) fn alarms(&self, config: &Config, now: Timestamp) -> Vec<Alarm> {
        let mut alarms =
            Vec::from_iter(self.bfd_sessions().iter().filter_map(|it| bfd::alarm(it, now)));
        alarms.extend(self.openflow.iter().flat_map(|it| openflow::alarms(it, now)));
        if self.has_speaker_failed() {
            let summary = "The BGP speaker has stopped unexpectedly; restart the appliance.";
            alarms.push(Alarm::new("RoutewardSpeakerStopped", Severity::Critical, summary.into()));
        }
        alarms.extend(self.speaker.as_ref().and_then(|it| bgp::unsent_alarm(&it.recent_status())));
        for neighbor in self.wanted_neighbors(config) {
            alarms.extend(bgp::defect_alarm(&neighbor, now));
            alarms.extend(bgp::session_alarm(&neighbor, now));
        }
        alarms
    }

    pub(super) fn measure(&self, scrape: &Scrape) {
        bfd::measure(&self.bfd_sessions(), scrape);
        self.openflow.iter().for_each(|it| openflow::measure(&it.status(), scrape));
        if let Some(speaker) = &self.speaker {
            bgp::measure(&speaker.recent_status(), scrape);
        }
        if let Some(status) = self.kernel.as_ref().map(Kernel::counters) {
            scrape
                .gauge("kernel_routes", "Our routes in the kernel.", &[])
                .add(&[], status.installed as f64);
            let errors =
                scrape.counter("kernel_errors_total", "Changes that the kernel refused.", &[]);
            errors.add(&[], status.errors as f64);
        }
    }
}

fn warn_of_leftovers(settings: kernel::Settings) {
    if let Ok(count @ 1..) = kernel::count_routes(settings) {
        let kernel::Settings { table, protocol, .. } = settings;
        tracing::warn!(
            "The kernel still holds {count} routes of our protocol, and `install` is \"none\". \
             Remove them with `ip route flush table {table} proto {protocol}`, and again with `ip -6`."
        );
    }
}
