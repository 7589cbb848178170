//! The daemon's own background threads.

use std::io;
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use super::core_link::{CoreLink, Stopped};

#[derive(Default)]
pub struct Threads(Vec<(&'static str, JoinHandle<()>)>);

impl Threads {
    /// Runs `round` again and again, within the runtime, until the core stops. It returns how long
    /// to rest.
    pub fn repeat(
        &mut self,
        name: &'static str,
        core: &CoreLink,
        mut round: impl FnMut(&CoreLink) -> Result<Duration, Stopped> + Send + 'static,
    ) -> io::Result<()> {
        let (core, runtime) = (core.clone(), tokio::runtime::Handle::current());
        let thread = Builder::new().name(name.into()).spawn(move || {
            let _inside = runtime.enter();
            while !core.has_stopped()
                && let Ok(rest) = round(&core)
            {
                std::thread::sleep(rest);
            }
        })?;
        self.0.push((name, thread));
        Ok(())
    }

    pub fn stopped(&self) -> impl Iterator<Item = &'static str> {
        self.0.iter().filter(|(_, thread)| thread.is_finished()).map(|&(name, _)| name)
    }
}
