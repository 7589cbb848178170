//! Keeps the engine supplied with an RPKI table, and says when a source is in trouble.

mod sources;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use super::alarms::Alarm;
use crate::alert::Severity;
use crate::config::{Config, Rpki};
use crate::detect::Engine;
use crate::metrics::Scrape;
use crate::route::Timestamp;
use crate::rpki::{Health, Limits, Selection, SourceStatus, Table, Vrp};
use crate::store::{Store, bookmarks};
use crate::sync::lock;

/// Stored incidents are judged again at the start, which should not happen without the table.
const FIRST_LOAD_PATIENCE: Duration = Duration::from_secs(15);
/// A cache that restarts, or a file caught while it is written, is not worth an alarm.
const OUTAGE_PATIENCE: Duration = Duration::from_secs(10);
const TRUSTED: &str = "rpki/trusted";

#[derive(Default)]
pub struct RpkiSources {
    running: Option<Running>,
    /// Keeps the series of successive selections apart.
    generation: u64,
    /// By source.
    down_since: HashMap<String, Instant>,
}

struct Running {
    settings: Rpki,
    selection: Arc<Mutex<Selection>>,
    _tasks: JoinSet<()>,
}

impl Running {
    fn start(settings: &Rpki) -> Running {
        let limits =
            Limits { max_age: settings.max_age, max_shrink_percent: settings.max_shrink_percent };
        let names = settings.sources.iter().map(ToString::to_string);
        let selection = Arc::new(Mutex::new(Selection::new(names, limits)));
        let mut tasks = JoinSet::new();
        for (index, source) in settings.sources.iter().enumerate() {
            let selection = selection.clone();
            let report = move |report| lock(&selection).report(index, report, Timestamp::now());
            tasks.spawn(sources::follow(source.clone(), settings.clone(), report));
        }
        Running { settings: settings.clone(), selection, _tasks: tasks }
    }
}

/// For a command: the table that an appliance starting now would use, and each source's state.
pub fn fetch_rpki(settings: &Rpki) -> anyhow::Result<(Option<Arc<Table>>, Vec<SourceStatus>)> {
    const PATIENCE: Duration = Duration::from_secs(120);
    let runtime = tokio::runtime::Runtime::new()?;
    let running = runtime.block_on(async { Running::start(settings) });
    let began = Instant::now();
    let statuses = loop {
        let statuses = lock(&running.selection).statuses(Timestamp::now());
        let is_settled = statuses.iter().any(|it| it.in_use)
            || statuses.iter().all(|it| it.state != Health::Starting);
        if is_settled || began.elapsed() >= PATIENCE {
            break statuses;
        }
        std::thread::sleep(Duration::from_millis(10));
    };
    let table = lock(&running.selection).snapshot().map(|snapshot| snapshot.table);
    runtime.shutdown_background();
    Ok((table, statuses))
}

impl RpkiSources {
    /// Starts the sources within the runtime, and gives the engine what they have at first.
    pub(super) fn start(engine: &mut Engine, store: &Store) -> anyhow::Result<RpkiSources> {
        let mut sources = RpkiSources::default();
        sources.configure(engine.rulebook().config());
        if sources.running.is_some() {
            let trusted: Option<Vec<Vrp>> = store.read(|db| bookmarks::get(db, TRUSTED))?;
            engine.recall_trust(trusted.into_iter().flatten().collect());
        }
        let deadline = Instant::now() + FIRST_LOAD_PATIENCE;
        while sources.is_starting() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(sources)
    }

    /// Sources whose settings are unchanged keep running.
    pub(super) fn configure(&mut self, config: &Config) {
        if self.running.as_ref().map(|running| &running.settings) != config.rpki.as_ref() {
            self.running = config.rpki.as_ref().map(Running::start);
            self.generation += 1;
        }
    }

    pub fn statuses(&self) -> Vec<SourceStatus> {
        let of = |running: &Running| lock(&running.selection).statuses(Timestamp::now());
        self.running.as_ref().map(of).unwrap_or_default()
    }

    fn is_starting(&self) -> bool {
        let statuses = self.statuses();
        statuses.iter().any(|it| it.state == Health::Starting)
            && !statuses.iter().any(|it| it.in_use)
    }

    pub(super) fn supply(&mut self, engine: &mut Engine, store: &Store) {
        let down = self.statuses().into_iter().filter(|status| status.state == Health::Down);
        let since = |name: &String| self.down_since.get(name).copied().unwrap_or_else(Instant::now);
        self.down_since = down.map(|status| (status.name.clone(), since(&status.name))).collect();
        // After a reload, the old table serves until the new sources have answered.
        if self.is_starting() {
            return;
        }
        let mut snapshot = self.running.as_ref().and_then(|running| {
            let mut selection = lock(&running.selection);
            selection.advance(Timestamp::now());
            selection.snapshot()
        });
        snapshot.iter_mut().for_each(|snapshot| snapshot.series += self.generation << 32);
        let is_new =
            snapshot.as_ref().map(|it| Arc::as_ptr(&it.table)) != engine.rpki().map(Arc::as_ptr);
        if is_new {
            match &snapshot {
                Some(snapshot) => {
                    remember_trust(&snapshot.table, engine.rulebook().config(), store)
                }
                None => tracing::warn!("There is no RPKI table in use any more."),
            }
            engine.set_rpki_at_once(snapshot);
        }
    }

    pub(super) fn alarms(&self) -> Vec<Alarm> {
        let statuses = self.statuses();
        let is_passing = |status: &SourceStatus| {
            status.state == Health::Down
                && self.down_since.get(&status.name).is_none_or(|it| it.elapsed() < OUTAGE_PATIENCE)
        };
        let mut alarms = Vec::new();
        for status in statuses.iter().filter(|status| !is_passing(status)) {
            if let Some(problem) = &status.problem {
                let summary =
                    format!("The RPKI source {} is {}: {problem}", status.name, status.state);
                alarms.push(
                    Alarm::new("RoutewardRpkiSourceUnhealthy", Severity::Warning, summary)
                        .of(&status.name),
                );
            }
        }
        if !alarms.is_empty() && !statuses.iter().any(|status| status.in_use) {
            let summary = "No RPKI source has usable data, so no route's validity is known.";
            alarms.push(Alarm::new("RoutewardRpkiUnavailable", Severity::Critical, summary.into()));
        }
        alarms
    }

    pub(super) fn measure(&self, scrape: &Scrape) {
        let gauge = |name, help| scrape.gauge(name, help, &["source"]);
        let up = gauge("rpki_source_up", "0 while it is starting, down, stale or shrunken.");
        let in_use = gauge("rpki_source_in_use", "1 for the source of the table in use.");
        let vrps = gauge("rpki_source_vrps", "Validated ROA payloads that it last gave.");
        let aspas = gauge("rpki_source_aspas", "ASPAs that it last gave.");
        let age = gauge("rpki_source_age_seconds", "How old its data is.");
        for status in self.statuses() {
            let source = [status.name.as_str()];
            up.add(&source, status.state == Health::Up);
            in_use.add(&source, status.in_use);
            vrps.add(&source, status.vrps as f64);
            aspas.add(&source, status.aspas as f64);
            if let Some(as_of) = status.as_of {
                age.add(&source, Timestamp::now().since(as_of).as_secs_f64());
            }
        }
    }
}

/// So that a start without a validator does not turn every trusted origin into a hijacker.
fn remember_trust(table: &Table, config: &Config, store: &Store) {
    let trusting = config.clients.iter().filter(|client| client.trust_rpki);
    let owned = trusting.flat_map(|client| client.owned());
    let mut trusted: Vec<Vrp> =
        owned.flat_map(|it| table.covering(it).chain(table.within(it))).collect();
    trusted.sort_unstable();
    trusted.dedup();
    let known = store.read(|db| bookmarks::get::<Vec<Vrp>>(db, TRUSTED));
    if !known.is_ok_and(|known| known.unwrap_or_default() == trusted)
        && let Err(error) = store.write(|db| bookmarks::set(db, TRUSTED, &trusted))
    {
        tracing::error!(%error, "The trusted origins could not be stored.");
    }
}
