//! The archives of RIS and RouteViews: the latest table, then whatever no stream delivered.
//!
//! One rule gives backfill and plain polling alike: a file of updates is read unless a stream heard
//! its collector, without a break, for all of the file's time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context as _, bail};

use super::listing::{Content, File, Shelf};
use super::{Leash, Outlet};
use crate::config::ArchiveFeed;
use crate::feed::collector::short_name;
use crate::feed::recording::{Recording, Step};
use crate::feed::skip::Reason;
use crate::net;
use crate::route::{Timestamp, Watchlist, format_duration};
use crate::unpack::{self, Appetite};

/// Tables come every 2 or 8 hours. An older one than this says little about the present.
pub(super) const OLDEST_TABLE: Duration = Duration::from_secs(2 * 86_400);
/// How long after its successors a file may still appear.
const STRAGGLERS: Duration = Duration::from_secs(3600);
/// A stream takes a moment to subscribe, and collectors' clocks differ.
const MARGIN: Duration = Duration::from_secs(60);
/// A file may be listed while it is still being written. One that stays broken is given up.
const MAX_ATTEMPTS: u32 = 5;
const RELOAD_CHECK: Duration = Duration::from_millis(200);

struct Collector {
    name: Arc<str>,
    shelf: Shelf,
    agent: Option<ureq::Agent>,
    wants_table: bool,
    /// Updates from before this are not wanted.
    floor: Timestamp,
    /// How often each recent file has been tried. One that was read counts as tried enough.
    attempts: BTreeMap<File, u32>,
    /// Everything before this has been read, streamed or given up.
    reached: Option<Timestamp>,
}

struct Reader<'a> {
    feed: &'a ArchiveFeed,
    options: net::Options<'a>,
    outlet: Outlet,
    leash: Leash,
    /// Streams know of the present watchlist's prefixes only since then.
    widened_at: Timestamp,
}

pub fn run(
    feed: &ArchiveFeed,
    options: net::Options,
    resume_from: Option<Timestamp>,
    outlet: Outlet,
    leash: Leash,
) {
    let now = Timestamp::now();
    let collector = |name: &String| Collector {
        name: short_name(name).into(),
        shelf: Shelf::new(short_name(name), feed.url.as_deref()),
        agent: None,
        wants_table: feed.table,
        floor: resume_from.map_or(now, |time| time.clamp(now - feed.backfill, now)),
        attempts: BTreeMap::new(),
        reached: None,
    };
    let mut collectors: Vec<_> = feed.collectors.iter().map(collector).collect();
    let mut reader = Reader { feed, options, outlet, leash, widened_at: Timestamp::EPOCH };
    let mut has_failed = false;
    loop {
        if has_failed {
            reader.outlet.monitor.count_reconnect();
        }
        let failures: Vec<String> = (collectors.iter_mut())
            .filter_map(|collector| {
                let failure = reader.catch_up(collector).err()?;
                Some(format!("{}: {failure:#}", collector.name))
            })
            .collect();
        if !reader.leash.holds_for(Duration::ZERO) {
            return;
        }
        has_failed = !failures.is_empty();
        let monitor = &reader.outlet.monitor;
        if has_failed {
            monitor.set_down(&failures.join("; "))
        } else {
            monitor.set_up()
        }
        if let Some(reached) = collectors.iter().map(|collector| collector.reached).min().flatten()
        {
            monitor.reach(reached);
        }
        if !reader.rest(&mut collectors) {
            return;
        }
    }
}

/// Whether a reload added something. Unlisted prefixes are no reason to read a table again.
fn is_wider(watchlist: &Watchlist, before: &Watchlist) -> bool {
    let diff = watchlist.diff_from(before);
    !diff.grown.is_empty() || diff.has_new_origins
}

impl Reader<'_> {
    /// Waits for the next poll, or for a reload that adds prefixes. `false` if the feed is to stop.
    fn rest(&mut self, collectors: &mut [Collector]) -> bool {
        let (began, period) = (Instant::now(), self.feed.poll_every);
        let period = period.mul_f64(0.9 + fastrand::f64() / 5.0);
        loop {
            let before = Arc::clone(self.outlet.sieve.watchlist());
            if self.outlet.refresh_watchlist() && is_wider(self.outlet.sieve.watchlist(), &before) {
                self.widened_at = Timestamp::now();
                for collector in collectors.iter_mut().filter(|_| self.feed.table) {
                    collector.wants_table = true;
                    collector.floor = collector.reached.unwrap_or(collector.floor);
                    collector.attempts.clear();
                }
                return true;
            }
            let Some(left) = period.checked_sub(began.elapsed()) else { return true };
            if !self.leash.holds_for(left.min(RELOAD_CHECK)) {
                return false;
            }
        }
    }

    /// Reads what is due in the order of time, since the engine ignores what is older than it knows.
    fn catch_up(&mut self, collector: &mut Collector) -> anyhow::Result<()> {
        let agent = match &collector.agent {
            Some(agent) => agent.clone(),
            None => collector.agent.insert(net::agent(&collector.shelf.url, self.options)?).clone(),
        };
        let (now, period) = (Timestamp::now(), collector.shelf.period());
        let is_open = |file: &File| collector.attempts.get(file) < Some(&MAX_ATTEMPTS);
        let mut table = None;
        if collector.wants_table {
            let tables = collector.shelf.list(&agent, Content::Table, now - OLDEST_TABLE, now)?;
            table = tables.into_iter().rfind(is_open);
        }
        let floor =
            table.as_ref().map_or(collector.floor, |table| table.start.min(collector.floor));
        let from = (floor - 2 * period).min(now - self.feed.silent_after - period);
        let mut files = collector.shelf.list(&agent, Content::Updates, from, now)?;
        let newest = files.last().map(|file| now.min(file.start + period));
        // Old files of RouteViews run a few minutes long.
        files.retain(|file| file.start + period * 5 / 4 > floor && is_open(file));
        files.extend(table);
        files.sort();
        collector.floor = floor;
        if self.outlet.monitor.status().state == super::State::Starting {
            self.outlet.monitor.set_up();
        }

        for file in files {
            self.settle(collector, &agent, file)?;
        }
        if let Some(newest) = newest {
            collector.reached = Some(newest);
            collector.floor = floor.max(newest - STRAGGLERS);
            collector
                .attempts
                .retain(|file, _| file.content == Content::Table || file.start >= from);
        }
        if newest.is_none_or(|newest| now.since(newest) > self.feed.silent_after) {
            bail!(
                "the archive has no updates from the last {}",
                format_duration(self.feed.silent_after)
            );
        }
        if collector.wants_table {
            bail!(
                "the archive has no readable table from the last {}",
                format_duration(OLDEST_TABLE)
            );
        }
        Ok(())
    }

    /// Reads the file unless a stream has told it all. Fails if it should be tried again.
    fn settle(
        &mut self,
        collector: &mut Collector,
        agent: &ureq::Agent,
        file: File,
    ) -> anyhow::Result<()> {
        let (from, until) = (file.start - MARGIN, file.start + collector.shelf.period());
        let was_streamed = file.content == Content::Updates
            && from >= self.widened_at
            && self.outlet.context.was_streamed(&collector.name, from, until);
        let outcome = if was_streamed { Ok(()) } else { self.read(collector, agent, &file) };
        self.outlet.deliver_blocking();
        let outcome = outcome.with_context(|| format!("cannot read {}", file.path));
        collector.wants_table &= file.content != Content::Table || outcome.is_err();
        let attempts = collector.attempts.entry(file).or_default();
        *attempts += 1;
        match outcome {
            Err(failure) if *attempts < MAX_ATTEMPTS => return Err(failure),
            Err(failure) => {
                self.outlet.monitor.count_skip(Reason::Truncated);
                self.outlet.monitor.warn(&format!("{failure:#}; given up"));
            }
            Ok(()) => *attempts = MAX_ATTEMPTS,
        }
        Ok(())
    }

    fn read(
        &mut self,
        collector: &Collector,
        agent: &ureq::Agent,
        file: &File,
    ) -> anyhow::Result<()> {
        let go_on =
            |leash: &Leash| leash.holds_for(Duration::ZERO).then_some(()).context("stopped");
        go_on(&self.leash)?;
        let answer = agent.get(format!("{}/{}", collector.shelf.url, file.path)).call()?;
        let window = unpack::start(answer.into_body().into_reader(), Appetite::Frugal);
        let mut recording = Recording::open(window, Appetite::Frugal, Arc::clone(&collector.name))?;
        let outlet = &mut self.outlet;
        loop {
            let start = outlet.sieve.sightings.len();
            let step = recording.step(&mut outlet.sieve);
            for place in start..outlet.sieve.sightings.len() {
                let time = outlet.sieve.sightings[place].time;
                // Late data with a wrong time must not pass for the newest.
                outlet.sieve.sightings[place].time = outlet.sane([Some(time), Some(file.start)]);
            }
            match step {
                Step::Record(time) => {
                    let time =
                        time.unwrap_or(file.start).min(file.start + collector.shelf.period());
                    let outcome = outlet.collectors.named(Some(&collector.name), time).map(drop);
                    outlet.count(outcome);
                }
                Step::Skipped(skip) if skip.reason == Reason::Truncated => bail!(skip),
                Step::Skipped(skip) => outlet.count(Err(skip)),
                Step::End => return Ok(()),
            }
            if outlet.is_full() {
                outlet.deliver_blocking();
                go_on(&self.leash)?;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::prefix;

    #[test]
    fn only_a_reload_makes_us_read_the_tables_again() {
        let (ours, other) = (prefix("203.0.113.0/24"), prefix("198.51.100.0/24"));
        let before = Watchlist::from_iter([ours]);
        assert!(!is_wider(&before.with_unlisted([other]), &before));
        assert!(!is_wider(&Watchlist::from_iter([ours]), &before));
        assert!(is_wider(&Watchlist::from_iter([ours, other]), &before));
    }
}
