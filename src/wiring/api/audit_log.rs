//! Writes the audit log on a thread of its own, so that a hanging disk holds up no command.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use crate::store::{AccessStore, AuditEntry};

const MAX_QUEUED_ENTRIES: usize = 1024;
/// How long an answer waits for its entry to be stored.
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);
/// Keeps the tokens fresh that a withdrawal goes by while their database is locked.
const TOKEN_REFRESH_INTERVAL: Duration = Duration::from_millis(500);

/// Each entry comes with a sender that is dropped once it is written.
pub struct AuditLog(SyncSender<(AuditEntry, SyncSender<()>)>);

impl AuditLog {
    pub fn start(access: Arc<AccessStore>) -> std::io::Result<AuditLog> {
        let (entries, queue) = mpsc::sync_channel(MAX_QUEUED_ENTRIES);
        std::thread::Builder::new()
            .name("audit log".into())
            .spawn(move || serve(&access, &queue))?;
        Ok(AuditLog(entries))
    }

    pub fn record(&self, entry: AuditEntry) {
        let AuditEntry { identity, from, status, action, .. } = &entry;
        tracing::info!(identity, from, status, "{action}");
        let (written, wait_for_write) = mpsc::sync_channel(0);
        match self.0.try_send((entry, written)) {
            Ok(()) => drop(wait_for_write.recv_timeout(WRITE_TIMEOUT)),
            Err(error) => log_loss(&error),
        }
    }
}

fn serve(access: &AccessStore, queue: &Receiver<(AuditEntry, SyncSender<()>)>) {
    loop {
        access.refresh_tokens();
        match queue.recv_timeout(TOKEN_REFRESH_INTERVAL) {
            Ok((entry, _written)) => access.audit(&entry).unwrap_or_else(|error| log_loss(&error)),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

fn log_loss(error: &dyn std::error::Error) {
    tracing::error!(%error, "The audit log could not be written; the request's log line stands in.");
}
