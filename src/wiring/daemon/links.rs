//! Keeps the learned AS links across restarts.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::alert::Severity;
use crate::core::Alarm;
use crate::route::Timestamp;
use crate::sync::lock;
use crate::topology::{LearnedLinks, Link, saved};

pub struct LinkKeeper {
    /// Locked while the file is written.
    state_dir: Mutex<PathBuf>,
    failure: Mutex<Option<String>>,
}

impl LinkKeeper {
    pub fn open(state_dir: &Path) -> (LinkKeeper, LearnedLinks) {
        let links = saved::load(state_dir).unwrap_or_else(|error| {
            tracing::error!("AS links must be learned again: {error:#}");
            LearnedLinks::default()
        });
        (LinkKeeper { state_dir: Mutex::new(state_dir.into()), failure: Mutex::default() }, links)
    }

    pub fn save(&self, links: &[(Link, Timestamp)]) {
        if links.is_empty() {
            return;
        }
        let failure = saved::save(&lock(&self.state_dir), links).err();
        let failure = failure.map(|error| format!("{error:#}"));
        if let Some(error) = &failure {
            tracing::error!(error, "AS links were not saved.");
        }
        *lock(&self.failure) = failure;
    }

    pub fn alarm(&self) -> Option<Alarm> {
        let cause = lock(&self.failure).clone()?;
        let summary = format!("Learned AS links would not survive a restart: {cause}");
        Some(Alarm::new("RoutewardLinksNotSaved", Severity::Warning, summary))
    }
}
