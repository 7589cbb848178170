//! Plays recordings as if they were happening now.

use std::sync::Arc;
use std::time::Duration;

use super::{Leash, Monitor, Outlet};
use crate::config::FileFeed;
use crate::feed::skip::Reason;
use crate::feed::{Merge, Observer};
use crate::route::{Change, Timestamp};

impl Observer for Monitor {
    fn warn(&self, message: &str) {
        Monitor::warn(self, message);
    }

    fn skipped(&self, reason: Reason) {
        self.count_skip(reason);
    }
}

pub fn run(feed: &FileFeed, mut outlet: Outlet, leash: Leash) {
    if let Err(error) = play(feed, &mut outlet, &leash) {
        outlet.deliver_blocking();
        outlet.monitor.set_down(&format!("{error:#}"));
    }
}

fn play(feed: &FileFeed, outlet: &mut Outlet, leash: &Leash) -> anyhow::Result<()> {
    let (watchlist, monitor) = (Arc::clone(outlet.sieve.watchlist()), Arc::clone(&outlet.monitor));
    let mut merge = Merge::open(&feed.path, feed.collector.as_deref(), watchlist, monitor)?;
    outlet.monitor.set_up();
    let (mut tempo, mut played) = (None, None);
    let deliver = |outlet: &mut Outlet, played: Option<Timestamp>| {
        outlet.deliver_blocking();
        played.into_iter().for_each(|time| outlet.monitor.reach(time));
    };
    while let Some(mut sighting) = merge.next()? {
        let now = Timestamp::now();
        let tempo = tempo.get_or_insert(Tempo { feed, recorded: sighting.time, played: now });
        let due = tempo.due(sighting.time);
        if due > now || outlet.is_full() {
            deliver(outlet, played);
            if !leash.holds_for(due.since(Timestamp::now())) {
                return Ok(());
            }
            outlet.refresh_watchlist();
            merge.watch(outlet.sieve.watchlist());
        }
        sighting.time = match sighting.change {
            _ if !feed.shift_to_now => outlet.sane([Some(sighting.time)]),
            // It bears the time at which its table began, and must stay before the table's routes.
            Change::TableEnd => due,
            _ if feed.speed.is_infinite() => now,
            _ => due,
        };
        played = played.max(Some(sighting.time));
        let named = outlet.collectors.named(Some(&sighting.vantage.collector), sighting.time);
        let outcome = named.map(drop);
        outlet.count(outcome);
        outlet.sieve.sightings.push(sighting);
    }
    deliver(outlet, played);
    outlet.monitor.set_finished();
    Ok(())
}

/// Maps the recording's clock to ours.
struct Tempo<'a> {
    feed: &'a FileFeed,
    /// The recording's latest moment so far, and when it is played.
    recorded: Timestamp,
    played: Timestamp,
}

impl Tempo<'_> {
    fn due(&mut self, recorded: Timestamp) -> Timestamp {
        let scaled = |span: Duration| span.div_f64(self.feed.speed);
        if recorded < self.recorded {
            return self.played - scaled(self.recorded.since(recorded));
        }
        let pause = scaled(recorded.since(self.recorded));
        let pause = self.feed.max_pause.map_or(pause, |longest| pause.min(longest));
        (self.recorded, self.played) = (recorded, self.played + pause);
        self.played
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::at;

    #[test]
    fn pauses_are_scaled_then_capped_and_disorder_is_kept() {
        let feed = toml::from_str("path = 'a'\nspeed = 10\nmax_pause = '5s'").unwrap();
        let mut tempo = Tempo { feed: &feed, recorded: at(1000), played: at(0) };
        let due = [1000, 1020, 1010, 9000, 9010].map(|recorded| tempo.due(at(recorded)));
        assert_eq!(due, [0, 2, 1, 7, 8].map(at));
    }
}
