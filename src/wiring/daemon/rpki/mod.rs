//! Keeps the RPKI sources running, offers their table, and says when a source is in trouble.

mod sources;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use crate::alert::Severity;
use crate::config::{Config, Rpki};
use crate::core::Alarm;
use crate::metrics::Scrape;
use crate::route::Timestamp;
use crate::rpki::{Health, Limits, Selection, Snapshot, SourceStatus, Table};
use crate::sync::lock;

/// Stored incidents are judged again at the start, which should not happen without the table.
const FIRST_LOAD_TIMEOUT: Duration = Duration::from_secs(15);
/// A cache that restarts, or a file caught while it is written, is not worth an alarm.
const OUTAGE_ALARM_DELAY: Duration = Duration::from_secs(10);

pub enum Supply {
    /// No source has answered yet. After a reload, the old table serves meanwhile.
    Starting,
    /// `None` without a usable source.
    Ready(Option<Snapshot>),
}

#[derive(Default)]
pub struct RpkiSources(Mutex<Sources>);

#[derive(Default)]
struct Sources {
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
    const FETCH_TIMEOUT: Duration = Duration::from_secs(120);
    let runtime = tokio::runtime::Runtime::new()?;
    let running = runtime.block_on(async { Running::start(settings) });
    let began = Instant::now();
    let statuses = loop {
        let statuses = lock(&running.selection).statuses(Timestamp::now());
        let is_settled = statuses.iter().any(|it| it.in_use)
            || statuses.iter().all(|it| it.state != Health::Starting);
        if is_settled || began.elapsed() >= FETCH_TIMEOUT {
            break statuses;
        }
        std::thread::sleep(Duration::from_millis(10));
    };
    let table = lock(&running.selection).snapshot().map(|snapshot| snapshot.table);
    runtime.shutdown_background();
    Ok((table, statuses))
}

impl Sources {
    fn statuses(&self) -> Vec<SourceStatus> {
        let of = |running: &Running| lock(&running.selection).statuses(Timestamp::now());
        self.running.as_ref().map(of).unwrap_or_default()
    }

    fn note_outages(&mut self, statuses: &[SourceStatus]) {
        let down = || statuses.iter().filter(|status| status.state == Health::Down);
        self.down_since.retain(|name, _| down().any(|status| status.name == *name));
        for status in down() {
            self.down_since.entry(status.name.clone()).or_insert_with(Instant::now);
        }
    }
}

impl RpkiSources {
    /// Starts the sources within the runtime, and waits a while for their first table.
    pub(super) fn start(config: &Config) -> (RpkiSources, Option<Snapshot>) {
        let sources = RpkiSources::default();
        sources.configure(config);
        let deadline = Instant::now() + FIRST_LOAD_TIMEOUT;
        loop {
            match sources.supply() {
                Supply::Ready(snapshot) => return (sources, snapshot),
                Supply::Starting if Instant::now() >= deadline => return (sources, None),
                Supply::Starting => std::thread::sleep(Duration::from_millis(10)),
            }
        }
    }

    /// Sources whose settings are unchanged keep running.
    pub(super) fn configure(&self, config: &Config) {
        let mut sources = lock(&self.0);
        if sources.running.as_ref().map(|running| &running.settings) != config.rpki.as_ref() {
            sources.running = config.rpki.as_ref().map(Running::start);
            sources.generation += 1;
        }
    }

    pub fn statuses(&self) -> Vec<SourceStatus> {
        lock(&self.0).statuses()
    }

    pub(super) fn supply(&self) -> Supply {
        let mut sources = lock(&self.0);
        let statuses = sources.statuses();
        sources.note_outages(&statuses);
        let is_any_starting = statuses.iter().any(|status| status.state == Health::Starting);
        if is_any_starting && !statuses.iter().any(|status| status.in_use) {
            return Supply::Starting;
        }
        let Some(running) = &sources.running else { return Supply::Ready(None) };
        let mut selection = lock(&running.selection);
        selection.advance(Timestamp::now());
        let mut snapshot = selection.snapshot();
        if let Some(snapshot) = &mut snapshot {
            snapshot.series += sources.generation << 32;
        }
        Supply::Ready(snapshot)
    }

    pub(super) fn alarms(&self) -> Vec<Alarm> {
        let sources = lock(&self.0);
        let statuses = sources.statuses();
        let is_passing = |status: &SourceStatus| {
            let down_for = sources.down_since.get(&status.name).map(Instant::elapsed);
            status.state == Health::Down && down_for.unwrap_or_default() < OUTAGE_ALARM_DELAY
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
