//! The thread that owns the table, and decides what comes next.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::unix::AsyncFd;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

use super::netlink::Netlink;
use super::table::Table;
use super::{Learned, Request, Status};
use crate::route::Interfaces;

/// Between audits, so that a flapping link leaves time for other work.
const AUDIT_PAUSE: Duration = Duration::from_millis(200);
const RETRY_PAUSE: Duration = Duration::from_secs(30);

pub struct Worker {
    pub table: Table,
    pub request_queue: mpsc::Receiver<Request>,
    pub learned_queue: mpsc::Receiver<Learned>,
    pub interfaces: watch::Receiver<Arc<Interfaces>>,
    pub publisher: watch::Sender<Status>,
}

impl Worker {
    #[expect(unsafe_code)]
    pub fn spawn(self, monitor: Netlink) -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        monitor.set_nonblocking()?;
        let monitor = {
            let _inside = runtime.enter();
            // SAFETY: `Netlink` owns its socket, and the monitor is never given another.
            unsafe { AsyncFd::register(monitor) }?
        };
        let thread = std::thread::Builder::new().name("kernel".into());
        thread.spawn(move || runtime.block_on(self.run(monitor))).map(drop)
    }

    async fn run(mut self, mut monitor: AsyncFd<Netlink>) {
        let mut audited = Instant::now();
        loop {
            if self.table.is_auditing() {
                audited = Instant::now();
            }
            let wants_audit = self.table.in_doubt || self.table.was_refused;
            let audit_due = audited + if self.table.in_doubt { AUDIT_PAUSE } else { RETRY_PAUSE };
            let may_audit = wants_audit && !self.table.is_auditing();
            let outcome = tokio::select! {
                biased;
                request = self.request_queue.recv() => match request {
                    Some(Request::Mitigate(routes, reply)) => {
                        let failures = self.table.set_mitigations(routes);
                        self.publish();
                        reply.send(failures).ok();
                        Ok(())
                    }
                    Some(Request::Stop(reply)) => {
                        self.table.forget_learned();
                        report(self.table.finish_work());
                        reply.send(()).ok();
                        return;
                    }
                    None => return,
                },
                Ok(()) = self.interfaces.changed() => {
                    self.table.set_interfaces(self.interfaces.borrow_and_update().clone());
                    Ok(())
                }
                Ok(mut ready) = monitor.readable_mut() => {
                    if !self.read_events(ready.get_inner_mut()) {
                        ready.clear_ready();
                    }
                    Ok(())
                }
                () = sleep_until(audit_due), if may_audit => {
                    audited = Instant::now();
                    self.table.start_audit()
                }
                Some(changes) = self.learned_queue.recv(), if !self.table.has_work() => {
                    self.table.learn(changes);
                    Ok(())
                }
                () = std::future::ready(()), if self.table.has_work() => Ok(()),
            };
            report(outcome);
            if self.table.has_work() {
                report(self.table.work());
                tokio::task::yield_now().await;
            }
            self.publish();
        }
    }

    /// Reads several batches' worth, and says whether more may wait.
    fn read_events(&mut self, monitor: &mut Netlink) -> bool {
        for _ in 0..1024 {
            match monitor.receive() {
                Ok(events) => events.for_each(|event| self.table.notice(event)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return false,
                // The socket overflowed, and events are lost.
                Err(_) => self.table.in_doubt = true,
            }
        }
        true
    }

    fn publish(&self) {
        let status = self.table.status();
        // Watchers wake for failures only; the counts are read when somebody asks.
        self.publisher
            .send_if_modified(|known| std::mem::replace(known, status).failures != known.failures);
    }
}

fn report(outcome: io::Result<()>) {
    if let Err(error) = outcome {
        tracing::error!("cannot read the kernel's routes: {error}");
    }
}
