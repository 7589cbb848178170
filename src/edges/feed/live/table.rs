//! A collector's latest table, read once from its archive.

use std::sync::Arc;

use anyhow::{Context, bail};

use super::archive::OLDEST_TABLE;
use super::listing::{Content, Shelf};
use crate::feed::collector::short_name;
use crate::feed::recording::{Recording, Step};
use crate::feed::sieve::Sieve;
use crate::feed::skip::Reason;
use crate::net;
use crate::route::{Sighting, Timestamp, Watchlist};
use crate::unpack::{self, Appetite};

/// Returns how many malformed records were skipped. Half a table is an error.
pub fn read_latest_table(
    collector: &str,
    mirror: Option<&str>,
    watchlist: Arc<Watchlist>,
    mut visit: impl FnMut(Sighting),
) -> anyhow::Result<u64> {
    let (collector, now) = (short_name(collector), Timestamp::now());
    let shelf = Shelf::new(collector, mirror);
    let agent = net::agent(&shelf.url, net::Options::default())?;
    let tables = shelf.list(&agent, Content::Table, now - OLDEST_TABLE, now)?;
    let file =
        tables.last().with_context(|| format!("the archive has no recent table of {collector}"))?;
    let answer = agent.get(format!("{}/{}", shelf.url, file.path)).call()?;
    let window = unpack::start(answer.into_body().into_reader(), Appetite::Greedy);
    let mut recording = Recording::open(window, Appetite::Greedy, collector.into())?;
    let (mut sieve, mut skipped) = (Sieve::new(watchlist), 0);
    loop {
        match recording.step(&mut sieve) {
            Step::Record(_) => sieve.sightings.drain(..).for_each(&mut visit),
            Step::Skipped(skip) if skip.reason == Reason::Truncated => {
                bail!("{}: {skip}", file.path)
            }
            Step::Skipped(_) => skipped += 1,
            Step::End => return Ok(skipped),
        }
    }
}
