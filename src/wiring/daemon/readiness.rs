//! Keeps the audit current, on a thread of its own.
//!
//! The core only hands over what it knows, in slices. Of each prefix the status alone is kept; its
//! details are worked out again for whoever asks, from the same inputs.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::Core;
use super::caller::{Caller, Stopped};
use crate::audit::{Auditor, Counts, Facts, Running, Session, Status};
use crate::config::{Deployment, Mode};
use crate::detect::Rulebook;
use crate::metrics::Scrape;
use crate::route::{Prefix, Timestamp};
use crate::rpki::Table;

const SHORTEST_REST: Duration = Duration::from_millis(500);
/// The thread rests so many times as long as it has worked.
const REST_FACTOR: u32 = 3;
/// Prefixes that the core looks up in one turn.
const SLICE: usize = 1000;

struct Inputs {
    rules: Arc<Rulebook>,
    rpki: Option<Arc<Table>>,
    facts: Facts,
}

impl Inputs {
    fn auditor(&self) -> Auditor<'_> {
        Auditor { rules: &self.rules, rpki: self.rpki.as_deref(), facts: &self.facts }
    }

    fn is_same(&self, other: &Inputs) -> bool {
        Arc::ptr_eq(&self.rules, &other.rules)
            && self.rpki.as_ref().map(Arc::as_ptr) == other.rpki.as_ref().map(Arc::as_ptr)
            && self.facts == other.facts
    }
}

pub struct Audit {
    inputs: Inputs,
    /// The worst first.
    pub rows: Vec<Row>,
    /// By client, as in the configuration.
    pub counts: Vec<Counts>,
}

pub struct Row {
    pub status: Status,
    pub client: usize,
    pub prefix: Prefix,
}

impl Audit {
    fn of(inputs: Inputs) -> Audit {
        let (auditor, clients) = (inputs.auditor(), &inputs.rules.config().clients);
        let (mut rows, mut counts) = (Vec::new(), vec![Counts::default(); clients.len()]);
        for (index, client) in clients.iter().enumerate() {
            for prefix in auditor.prefixes(client) {
                let Some(status) = auditor.status(client, prefix) else { continue };
                counts[index].add(status, 1);
                rows.push(Row { status, client: index, prefix });
            }
        }
        rows.sort_unstable_by_key(|row| (Reverse(row.status), row.client, row.prefix));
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
    core: Caller,
}

impl Readiness {
    /// The thread ends with the core.
    pub(super) fn start(core: Caller) -> std::io::Result<Readiness> {
        let (publisher, latest) = watch::channel(None);
        let caller = core.clone();
        std::thread::Builder::new()
            .name("audit".into())
            .spawn(move || keep_current(&caller, &publisher))?;
        Ok(Readiness { latest, core })
    }

    /// `None` until the first is done.
    pub fn latest(&self) -> Latest {
        self.latest.borrow().clone()
    }

    /// As of now, for an audit of another configuration.
    pub fn facts(&self) -> Result<Running, Stopped> {
        gather(&self.core).map(|(.., running)| running)
    }

    pub fn measure(&self, scrape: &Scrape) {
        let help = "Configured prefixes, by what the readiness audit says of them.";
        let prefixes = scrape.gauge("readiness_prefixes", help, &["client", "status"]);
        let help = "When the audit was last known to be current; 0 before the first.";
        let time = scrape.gauge("readiness_timestamp_seconds", help, &[]);
        let Some((audit, at)) = self.latest() else { return time.add(&[], 0) };
        time.add(&[], at.micros() as f64 / 1e6);
        for (client, counts) in audit.inputs.rules.config().clients.iter().zip(&audit.counts) {
            for status in Status::ALL {
                prefixes.add(&[&client.name, &status.to_string()], counts.of(status) as f64);
            }
        }
    }
}

fn keep_current(core: &Caller, publisher: &watch::Sender<Latest>) -> Result<(), Stopped> {
    let mut last: Option<Arc<Audit>> = None;
    loop {
        let (began, now) = (Instant::now(), Timestamp::now());
        let (rules, rpki, running) = gather(core)?;
        let inputs = Inputs { rules, rpki, facts: Facts::Running(running) };
        let still_true = last.take().filter(|audit| audit.inputs.is_same(&inputs));
        let audit = still_true.unwrap_or_else(|| Arc::new(Audit::of(inputs)));
        publisher.send_replace(Some((audit.clone(), now)));
        last = Some(audit);
        std::thread::sleep(SHORTEST_REST.max(began.elapsed() * REST_FACTOR));
    }
}

type Gathered = (Arc<Rulebook>, Option<Arc<Table>>, Running);

fn gather(core: &Caller) -> Result<Gathered, Stopped> {
    let (rules, rpki, mut running) = core.look(|core| {
        (core.engine.rulebook().clone(), core.mitigation.rpki.clone(), core.running())
    })?;
    if rules.config().deployment() == Deployment::Injection {
        let clients = rules.config().clients.iter().enumerate();
        let announcing = clients.filter(|(_, client)| client.mitigation.mode == Mode::Announce);
        let mut expected = announcing.flat_map(|(index, client)| {
            let whole = client.ranges().filter(|range| range.matches(range.prefix()));
            whole.map(move |range| (index, range.prefix()))
        });
        loop {
            let (slice, rules) = (Vec::from_iter(expected.by_ref().take(SLICE)), rules.clone());
            if slice.is_empty() {
                break;
            }
            running.routed.extend(slice.iter().map(|&(_, prefix)| prefix));
            running.unrouted.extend(core.look(move |core| core.unrouted(&rules, slice))?);
        }
    }
    running.routed.retain(|prefix| !running.unrouted.contains(prefix));
    Ok((rules, rpki, running))
}

impl Core {
    fn running(&self) -> Running {
        let neighbors = self.routing.speaker.iter().flat_map(|it| it.recent_status().neighbors);
        let sessions = neighbors.filter_map(|neighbor| {
            let (address, session) = (neighbor.address, neighbor.session?);
            Some(Session {
                address,
                local_address: session.local_address,
                families: session.families,
            })
        });
        let links = self.routing.interfaces.as_ref().map(|links| (**links.borrow()).clone());
        Running {
            links: links.unwrap_or_default(),
            sessions: sessions.collect(),
            seeing: self.is_seeing(),
            halted: self.mitigation.mitigator.halt().is_some(),
            not_forwarded: crate::kernel::families_not_forwarded(),
            unrouted: BTreeSet::new(),
            routed: BTreeSet::new(),
        }
    }

    fn unrouted(&mut self, rules: &Rulebook, prefixes: Vec<(usize, Prefix)>) -> Vec<Prefix> {
        self.with_plans(|mitigator, world| {
            let is_missing = |&(client, prefix): &(usize, Prefix)| {
                // A router that prefers our route to the very prefix stops showing the client's.
                !mitigator.desired().announcements().contains_key(&prefix)
                    && world
                        .shortest_route_to(&rules.config().clients[client].name, prefix)
                        .is_none()
            };
            prefixes.into_iter().filter(is_missing).map(|(_, prefix)| prefix).collect()
        })
    }
}
