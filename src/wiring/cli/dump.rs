//! `routeward dump`

use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::Arc;

use indicatif::ProgressBar;

use super::options::Format;
use super::recordings::{Recordings, summarise};
use crate::route::{Change, Nlri, Prefix, Route, Sighting, Watchlist};

#[derive(clap::Args)]
pub struct Dump {
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Only routes to this prefix and within it; may be repeated
    #[arg(long, value_name = "PREFIX")]
    prefix: Vec<Prefix>,
    #[command(flatten)]
    recordings: Recordings,
}

impl Dump {
    pub fn run(self) -> anyhow::Result<()> {
        let watchlist = match self.prefix.as_slice() {
            [] => Watchlist::everything(),
            prefixes => prefixes.iter().copied().collect(),
        };
        // On one terminal, a bar would garble the lines.
        let is_terminal = io::stdout().is_terminal();
        let bar = if is_terminal { ProgressBar::hidden() } else { ProgressBar::no_length() };
        let capacity = if is_terminal { 0 } else { 64 << 10 };
        let mut out = BufWriter::with_capacity(capacity, io::stdout().lock());
        let mut printer = Printer { format: self.format, last: None, head: vec![], tail: vec![] };
        let totals = self.recordings.read_with(bar, Arc::new(watchlist), |sighting| {
            Ok(printer.print(sighting, &mut out)?)
        })?;
        out.flush()?;
        summarise(&totals);
        Ok(())
    }
}

/// The routes of one UPDATE differ only in their prefix, so the text before it (`head`) and after
/// it (`tail`) is formatted once.
struct Printer {
    format: Format,
    last: Option<Sighting>,
    head: Vec<u8>,
    tail: Vec<u8>,
}

fn route_event(sighting: &Sighting) -> Option<(Nlri, Option<&Arc<Route>>)> {
    match &sighting.change {
        Change::Announce(nlri, route) => Some((*nlri, Some(route))),
        Change::Withdraw(nlri) => Some((*nlri, None)),
        _ => None,
    }
}

fn differ_only_in_prefix(one: &Sighting, other: &Sighting) -> bool {
    let path_of = |sighting| {
        route_event(sighting).map(|(nlri, route)| (nlri.path_id, route.map(Arc::as_ptr)))
    };
    one.time == other.time
        && one.vantage == other.vantage
        && one.peer_asn == other.peer_asn
        && path_of(one) == path_of(other)
}

impl Printer {
    fn print(&mut self, sighting: Sighting, out: &mut impl Write) -> io::Result<()> {
        let Some((Nlri { prefix, path_id }, route)) = route_event(&sighting) else { return Ok(()) };
        if !self.last.as_ref().is_some_and(|last| differ_only_in_prefix(last, &sighting)) {
            self.prepare(&sighting, path_id, route)?;
            self.last = Some(sighting);
        }
        out.write_all(&self.head)?;
        write!(out, "{prefix}")?;
        out.write_all(&self.tail)
    }

    fn prepare(
        &mut self,
        sighting: &Sighting,
        path_id: u32,
        route: Option<&Arc<Route>>,
    ) -> io::Result<()> {
        let (head, tail) = (&mut self.head, &mut self.tail);
        head.clear();
        tail.clear();
        let (time, peer, asn) = (sighting.time, sighting.vantage.peer, sighting.peer_asn.0);
        let kind = if route.is_some() { "announce" } else { "withdraw" };
        let path = route.map(|route| &route.path);
        if self.format == Format::Text {
            write!(head, "{time} {kind} {peer} AS{asn} ")?;
            if let Some(path) = path.filter(|path| !path.hops().is_empty()) {
                write!(tail, " {path}")?;
            }
            return writeln!(tail);
        }
        write!(head, r#"{{"time":"{time}","type":"{kind}","peer":"{peer}","peer_asn":{asn},"#)?;
        write!(head, r#""prefix":""#)?;
        write!(tail, r#"","path":"#)?;
        serde_json::to_writer(&mut *tail, &path)?;
        write!(tail, r#","path_id":{path_id},"collector":"#)?;
        serde_json::to_writer(&mut *tail, &sighting.vantage.collector)?;
        writeln!(tail, "}}")
    }
}
