//! Keeps the learned AS links across restarts, and says whether forged ones are looked for yet.

use std::path::PathBuf;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::alarms::Alarm;
use crate::alert::Severity;
use crate::detect::{Confidence, Engine, Kind, LearningState};
use crate::metrics::Scrape;
use crate::topology::saved;

/// When there are new links, or when only their times have changed.
const SAVE_GROWN: Duration = Duration::from_secs(60);
const SAVE_ANYWAY: Duration = Duration::from_secs(3600);

pub(super) struct LinkKeeper {
    state_dir: PathBuf,
    saved_at: Instant,
    saved_count: usize,
    saving: Option<JoinHandle<anyhow::Result<()>>>,
    failure: Option<String>,
    told: Option<LearningState>,
}

impl LinkKeeper {
    pub fn restore(engine: &mut Engine) -> LinkKeeper {
        let state_dir = engine.rulebook().config().state_dir.clone();
        match saved::load(&state_dir) {
            Ok(links) => engine.restore_links(links),
            Err(error) => tracing::error!("AS links must be learned again: {error:#}"),
        }
        let saved_count = engine.learned_links().len();
        LinkKeeper {
            state_dir,
            saved_at: Instant::now(),
            saved_count,
            saving: None,
            failure: None,
            told: None,
        }
    }

    pub fn review(&mut self, engine: &Engine) {
        let learning = engine.learning();
        let has_changed = self.told.replace(learning.state) != Some(learning.state);
        if has_changed {
            tracing::info!("{learning}");
        }
        if self.saving.as_ref().is_some_and(JoinHandle::is_finished) {
            self.finish_saving();
        }
        let has_news = engine.learned_links().len() != self.saved_count || self.failure.is_some();
        let pause = if has_news { SAVE_GROWN } else { SAVE_ANYWAY };
        let is_milestone = has_changed && learning.state == LearningState::Ready;
        if self.saving.is_none() && (is_milestone || self.saved_at.elapsed() >= pause) {
            self.start_saving(engine);
        }
    }

    pub fn save_now(&mut self, engine: &Engine) {
        self.finish_saving();
        self.start_saving(engine);
        self.finish_saving();
    }

    fn start_saving(&mut self, engine: &Engine) {
        let links: Vec<_> = engine.learned_links().collect();
        (self.saved_at, self.saved_count) = (Instant::now(), links.len());
        if links.is_empty() {
            return;
        }
        let folder = self.state_dir.clone();
        match std::thread::Builder::new().spawn(move || saved::save(&folder, &links)) {
            Ok(thread) => self.saving = Some(thread),
            Err(error) => self.failure = Some(error.to_string()),
        }
    }

    fn finish_saving(&mut self) {
        if let Some(Ok(outcome)) = self.saving.take().map(JoinHandle::join) {
            self.failure = outcome.err().map(|error| format!("{error:#}"));
            self.failure
                .iter()
                .for_each(|error| tracing::error!(error, "AS links were not saved."));
        }
    }

    pub fn alarm(&self) -> Option<Alarm> {
        let summary =
            format!("Learned AS links would not survive a restart: {}", self.failure.as_ref()?);
        Some(Alarm::new("RoutewardLinksNotSaved", Severity::Warning, summary))
    }
}

pub(super) fn measure(engine: &Engine, scrape: &Scrape) {
    let learning = engine.learning();
    scrape.gauge("as_links", "AS links known.", &[]).add(&[], learning.links as f64);
    let help = "Sightings of new AS links for which there was no room.";
    scrape.counter("as_links_refused_total", help, &[]).add(&[], learning.links_refused as f64);
    let help = "Those of the open `path` incidents whose confidence is low.";
    let doubtful = scrape.gauge("incidents_doubtful", help, &["client", "kind"]);
    for incident in engine.alarming_incidents() {
        if (incident.offence.kind, incident.confidence) == (Kind::Path, Confidence::Low) {
            doubtful.add(&[&incident.client, "path"], 1);
        }
    }
    let help = "1 while too few AS links are known to look for forged ones.";
    scrape.gauge("learning", help, &[]).add(&[], learning.state == LearningState::Learning);
}
