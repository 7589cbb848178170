//! How other threads have the core do something.

use std::sync::{Arc, Mutex};

use tokio::sync::{mpsc, oneshot};

use super::core::{Command, Core};
use crate::sync::lock;

#[derive(Debug, thiserror::Error)]
#[error("the appliance is stopping")]
pub struct Stopped;

#[derive(Clone)]
pub(super) struct Caller(pub mpsc::Sender<Command>);

impl Caller {
    /// See [`super::Daemon::call`].
    pub fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Core) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.look(move |core| {
            let value = work(core);
            core.commit();
            value
        })
    }

    /// For `work` that changes nothing, and shows nobody an incident or a plan.
    pub fn look<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Core) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let answer = Arc::new(Mutex::new(None));
        let slot = answer.clone();
        self.run(Box::new(move |core| *lock(&slot) = Some(work(core))))?;
        lock(&answer).take().ok_or(Stopped)
    }

    fn run(&self, work: Command) -> Result<(), Stopped> {
        let (done, is_done) = oneshot::channel();
        let command: Command = Box::new(move |core| {
            work(core);
            // Fails only if the caller is gone.
            let _ = done.send(());
        });
        self.0.blocking_send(command).map_err(|_| Stopped)?;
        is_done.blocking_recv().map_err(|_| Stopped)
    }
}
