//! How a run ends, and how the next one knows whether its routes were left in place.

use std::io::ErrorKind;
use std::path::PathBuf;

use crate::config::Config;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    /// Withdraws everything.
    Final,
    /// Withdraws nothing, as a crash would.
    Restart,
}

/// An empty file that is there from the start until everything has been withdrawn.
pub(super) struct RunMarker(PathBuf);

impl RunMarker {
    pub fn of(config: &Config) -> RunMarker {
        RunMarker(config.state_dir.join("routes-in-place"))
    }

    /// Whether this start follows a crash or a stop for a restart, with `graceful_restart` set.
    pub fn is_graceful_restart(&self, config: &Config) -> bool {
        config.speaker.as_ref().is_some_and(|it| !it.graceful_restart.is_zero()) && self.0.exists()
    }

    /// Also without `graceful_restart`, which a reload may set.
    pub fn set(&self, config: &Config) {
        if config.speaker.is_some()
            && let Err(error) = std::fs::File::create_new(&self.0)
            && error.kind() != ErrorKind::AlreadyExists
        {
            tracing::warn!(%error, "The next restart may not be graceful: cannot write {:?}.", self.0);
        }
    }

    pub fn clear(&self) {
        if let Err(error) = std::fs::remove_file(&self.0)
            && error.kind() != ErrorKind::NotFound
        {
            tracing::warn!(%error, "The next start will be taken for a restart: {:?} stays.", self.0);
        }
    }
}
