//! Probes the configured addresses all the time, so that the result is there when a hijack comes.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use tokio::sync::{Semaphore, watch};

use super::attempt::{INTERVAL, Outcome, attempt};
use super::neighbor::Neighbor;
use super::target::{History, Role, Target, targets};
use crate::config::Config;
use crate::route::{Interfaces, Liveness, Probes, Unusable};
use crate::sync::lock;
use crate::tasks::Tasks;

/// With the pause before them, a loss shows after 2 to 2.4 seconds.
const TRIES: u8 = 5;
/// An attempt holds a few descriptors. Addresses that are silent already get only half the places.
const MAX_ATTEMPTS: usize = 512;

pub struct Prober {
    tasks: Mutex<Tasks<Target>>,
    shared: Arc<Shared>,
}

struct Shared {
    results: watch::Sender<Probes>,
    interfaces: watch::Receiver<Arc<Interfaces>>,
    attempts: Semaphore,
    silent_attempts: Semaphore,
}

impl Default for Prober {
    /// For canaries alone.
    fn default() -> Prober {
        Prober::new(watch::channel(Arc::default()).1)
    }
}

impl Prober {
    pub fn new(interfaces: watch::Receiver<Arc<Interfaces>>) -> Prober {
        let shared = Shared {
            results: watch::Sender::default(),
            interfaces,
            attempts: Semaphore::new(MAX_ATTEMPTS),
            silent_attempts: Semaphore::new(MAX_ATTEMPTS / 2),
        };
        Prober { tasks: Mutex::default(), shared: Arc::new(shared) }
    }

    /// When it returns, the results name every address of this configuration.
    pub fn configure(&self, config: &Config) -> io::Result<()> {
        let targets = targets(config);
        let (canaries, next_hops): (Vec<Target>, Vec<Target>) =
            targets.iter().partition(|target| target.role == Role::Canary);
        self.shared.results.send_modify(|results| {
            results.next_hops = carry_over(&results.next_hops, &next_hops);
            results.canaries = carry_over(&results.canaries, &canaries);
            results.macs.retain(|address, _| results.next_hops.contains_key(address));
        });
        lock(&self.tasks).keep("probes", &targets, |target| self.shared.clone().watch(target))
    }

    pub fn results(&self) -> watch::Receiver<Probes> {
        self.shared.results.subscribe()
    }

    pub fn has_failed(&self) -> bool {
        lock(&self.tasks).has_lost_one()
    }
}

fn carry_over(
    known: &BTreeMap<IpAddr, Liveness>,
    targets: &[Target],
) -> BTreeMap<IpAddr, Liveness> {
    let liveness = |address| known.get(&address).copied().unwrap_or(Liveness::Unknown);
    targets.iter().map(|target| (target.address, liveness(target.address))).collect()
}

impl Shared {
    async fn watch(self: Arc<Shared>, target: Target) {
        let (mut history, mut has_failed) = (History::new(target.role), false);
        loop {
            let outcome = self.ask(target, history.was_unanswered).await;
            let had_failed = std::mem::replace(&mut has_failed, outcome.is_err());
            match outcome {
                Ok(outcome) => history.note(outcome),
                // That we have run out of sockets says nothing of the address.
                Err(error) if !had_failed => tracing::error!("{target} cannot be probed: {error}"),
                Err(_) => {}
            }
            self.publish(target, history.liveness);
            if target.has_flows() {
                self.publish_mac(target, history.liveness);
            }
            // The jitter spreads the probes of many addresses.
            tokio::time::sleep(INTERVAL.mul_f32(0.9 + fastrand::f32() / 10.0)).await;
        }
    }

    /// The interface of a next hop. An answer that came by another way would prove nothing.
    fn link_to(&self, target: Target) -> Result<Option<u32>, Unusable> {
        match target.role {
            Role::Canary => Ok(None),
            Role::NextHop(_) => Ok(Some(self.interfaces.borrow().towards(target.address)?.index)),
        }
    }

    async fn ask(
        &self,
        target: Target,
        was_unanswered: bool,
    ) -> io::Result<Result<Outcome, Unusable>> {
        let link = match self.link_to(target) {
            Ok(link) => link,
            Err(fault) => return Ok(Err(fault)),
        };
        let _silent_place = match was_unanswered {
            true => Some(self.silent_attempts.acquire().await),
            false => None,
        };
        let _place = self.attempts.acquire().await;
        let outcome = attempt(target.address, link, TRIES).await?;
        // Our own link may have failed meanwhile.
        Ok(self.link_to(target).map(|_| outcome))
    }

    fn publish(&self, target: Target, liveness: Liveness) {
        let mut before = liveness;
        self.results.send_if_modified(|results| {
            let entry = match target.role {
                Role::NextHop(_) => results.next_hops.get_mut(&target.address),
                Role::Canary => results.canaries.get_mut(&target.address),
            };
            // A reload may just have removed it.
            before = entry.map_or(liveness, |entry| std::mem::replace(entry, liveness));
            before != liveness
        });
        match (before, liveness) {
            (Liveness::Unknown | Liveness::Answers, Liveness::Silent | Liveness::Mute) => {
                tracing::warn!("{target} does not answer");
            }
            (Liveness::Silent | Liveness::Mute, Liveness::Answers) => {
                tracing::info!("{target} answers again");
            }
            _ => {}
        }
    }

    fn publish_mac(&self, target: Target, liveness: Liveness) {
        let address = target.address;
        let link = self.link_to(target).ok().flatten().filter(|_| liveness == Liveness::Answers);
        let mac = link.and_then(|link| Neighbor::open(address, link).ok()?.mac());
        self.results.send_if_modified(|results| {
            let before = match mac.filter(|_| results.next_hops.contains_key(&address)) {
                Some(mac) => results.macs.insert(address, mac),
                None => results.macs.remove(&address),
            };
            before != mac
        });
    }
}
