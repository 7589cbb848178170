//! The appliance's log, on standard error.

use std::io::{self, Write};

use super::options::Format;

#[derive(clap::Args)]
pub struct Logging {
    /// One line per event either way
    #[arg(long, value_enum, default_value_t, env = "ROUTEWARD_LOG_FORMAT")]
    log_format: Format,
    /// error, warn, info or debug
    #[arg(long, default_value = "info", env = "ROUTEWARD_LOG_LEVEL")]
    log_level: tracing::Level,
}

impl Logging {
    pub fn start(&self) {
        use tracing_subscriber::filter::{LevelFilter, Targets};
        use tracing_subscriber::prelude::*;
        // The libraries would repeat what we report, less clearly.
        let ours =
            Targets::new().with_default(LevelFilter::OFF).with_target("routeward", self.log_level);
        let log = tracing_subscriber::fmt::layer().with_target(false).log_internal_errors(false);
        let log = match self.log_format {
            Format::Text => log.with_writer(|| OneLine).boxed(),
            Format::Json => log.json().flatten_event(true).with_writer(io::stderr).boxed(),
        };
        tracing_subscriber::registry().with(log).with(ours).init();
    }
}

/// Gets one whole event per write, and keeps it to one line whatever text from outside it holds.
struct OneLine;

impl Write for OneLine {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let line =
            format!("{}\n", crate::text::printable(String::from_utf8_lossy(event).trim_end()));
        io::stderr().write_all(line.as_bytes()).map(|()| event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
