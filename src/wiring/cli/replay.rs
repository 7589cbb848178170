//! `routeward replay`

use std::io::{self, Write};
use std::sync::Arc;

use super::options::{ConfigFile, Format};
use super::recordings::Recordings;
use super::report::write_incident;
use crate::detect::{Engine, Incident, State};
use crate::route::Timestamp;
use crate::text::count;

/// Incidents are printed in the order in which they began. To keep memory bounded, that holds only
/// within runs of about this many witnesses.
const MAX_WITNESSES_HELD_BACK: usize = 20_000;
/// How often the incidents that have ended are taken from the engine.
const SIGHTINGS_PER_ROUND: u32 = 100_000;

#[derive(clap::Args)]
pub struct Replay {
    #[command(flatten)]
    config: ConfigFile,
    /// Before this time updates only build up state, such as 2008-02-24T12:00:00Z
    #[arg(long, value_name = "TIME")]
    since: Option<Timestamp>,
    /// JSON is one incident a line, in its final state
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    recordings: Recordings,
}

impl Replay {
    pub fn run(self) -> anyhow::Result<()> {
        let mut engine = super::offline::engine(self.config.load()?)?;
        if let Some(since) = self.since {
            engine.report_from(since);
        }
        let mut report =
            Report { format: self.format, held_back: Vec::new(), witnesses: 0, printed: 0 };
        let mut until_round = SIGHTINGS_PER_ROUND;
        let totals = self.recordings.read(Arc::new(engine.watchlist()), |sighting| {
            engine.advance(sighting.time);
            engine.finish_backlog();
            engine.observe(&sighting);
            engine.finish_backlog();
            until_round -= 1;
            if until_round == 0 {
                until_round = SIGHTINGS_PER_ROUND;
                report.collect_ended(&mut engine)?;
            }
            Ok(())
        })?;
        if let Some(last) = totals.last {
            engine.advance(last);
            engine.finish_backlog();
        }
        report.collect_ended(&mut engine)?;
        report.held_back.extend(engine.incidents().cloned());
        report.print()?;

        if let Some(since) = self.since.filter(|&since| totals.last < Some(since)) {
            eprintln!(
                "warning: the recordings end before {}, so nothing was judged",
                since.readable()
            );
        }
        summarise(&engine, report.printed);
        Ok(())
    }
}

struct Report {
    format: Format,
    held_back: Vec<Incident>,
    witnesses: usize,
    printed: usize,
}

impl Report {
    fn collect_ended(&mut self, engine: &mut Engine) -> io::Result<()> {
        for incident in engine.take_changes().incidents {
            if incident.state == State::Ended {
                self.witnesses += incident.vantage_points + 1;
                self.held_back.push(incident);
            }
        }
        if self.witnesses > MAX_WITNESSES_HELD_BACK { self.print() } else { Ok(()) }
    }

    fn print(&mut self) -> io::Result<()> {
        let mut out = io::BufWriter::new(io::stdout().lock());
        self.held_back.sort_by_key(|incident| (incident.first_seen, incident.key()));
        self.printed += self.held_back.len();
        self.witnesses = 0;
        for incident in self.held_back.drain(..) {
            write_incident(&mut out, &incident, self.format)?;
        }
        out.flush()
    }
}

fn summarise(engine: &Engine, incidents: usize) {
    let disregarded = engine.disregarded();
    if disregarded.over_cap > 0 {
        eprintln!(
            "warning: {} went unlisted; raise `incidents_per_client` under [limits]",
            count(disregarded.over_cap as usize, "offending announcement")
        );
    }
    if disregarded.outdated > 0 {
        let outdated = count(disregarded.outdated as usize, "update");
        eprintln!("Passed over {outdated}, older than what the same peer had already said.");
    }
    if disregarded.over_limit > 0 {
        eprintln!(
            "warning: {} went unjudged, from too many vantage points or ADD-PATH identifiers",
            count(disregarded.over_limit as usize, "route")
        );
    }
    eprintln!("{}", engine.learning());
    match (incidents, engine.incidents().count()) {
        (0, _) if engine.rib().prefix_count() == 0 => {
            eprintln!("No incidents, and no recent route to any client's prefix either.");
        }
        (0, _) => eprintln!("No incidents."),
        (_, open) => eprintln!("{}, {open} still open at the end.", count(incidents, "incident")),
    }
}
