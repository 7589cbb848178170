//! Chooses which source's table to use, and keeps a bad source from reaching detection.
//! It holds no socket and reads no clock.

use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::table::Table;
use crate::route::{Timestamp, format_duration};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// How old an export may be. An RTR cache sets that limit itself.
    pub max_age: Option<Duration>,
    pub max_shrink_percent: u8,
}

/// A source that stays small for this long is small, and not broken.
const SHRINK_ACCEPTED_AFTER: Duration = Duration::from_secs(24 * 3600);
/// In a small table, removing a few ROAs by hand is a large share.
const MIN_SUSPICIOUS_LOSS: usize = 10;

#[derive(Debug)]
pub enum Report {
    Loaded {
        table: Arc<Table>,
        /// When the data was current.
        as_of: Timestamp,
        /// How long after that it may be used, if the source says.
        lifetime: Option<Duration>,
    },
    Failed(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "RpkiSourceState")]
pub enum Health {
    Starting,
    Up,
    Down,
    Stale,
    Shrunken,
}

impl std::fmt::Display for Health {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.serialize(f)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "RpkiSource")]
pub struct SourceStatus {
    pub name: String,
    pub state: Health,
    /// Whether the table in use came from this source.
    pub in_use: bool,
    pub vrps: usize,
    pub aspas: usize,
    pub as_of: Option<Timestamp>,
    pub problem: Option<String>,
}

/// The table to judge routes by.
#[derive(Debug, Clone)]
pub struct Snapshot {
    pub table: Arc<Table>,
    /// Tables of one series follow from each other, so what differs between them has changed in
    /// the RPKI. A failover or a gap starts a new series.
    pub series: u64,
}

struct Data {
    table: Arc<Table>,
    as_of: Timestamp,
    expires: Timestamp,
}

struct SourceState {
    name: String,
    data: Option<Data>,
    failure: Option<String>,
}

struct Selected {
    source: usize,
    table: Arc<Table>,
    expires: Timestamp,
}

pub struct Selection {
    limits: Limits,
    /// The most preferred first.
    sources: Vec<SourceState>,
    selected: Option<Selected>,
    series: u64,
    /// The size of the last table selected, and when a source last vouched for it.
    usual_size: Option<(usize, Timestamp)>,
}

impl Selection {
    pub fn new(names: impl IntoIterator<Item = String>, limits: Limits) -> Selection {
        let sources = names.into_iter().map(|name| SourceState { name, data: None, failure: None });
        Selection {
            limits,
            sources: sources.collect(),
            selected: None,
            series: 0,
            usual_size: None,
        }
    }

    pub fn report(&mut self, source: usize, report: Report, now: Timestamp) {
        let source = &mut self.sources[source];
        match report {
            Report::Failed(failure) => source.failure = Some(failure),
            Report::Loaded { table, as_of, lifetime } => {
                let lifetime = lifetime.or(self.limits.max_age);
                let expires = lifetime.map_or(Timestamp::MAX, |lifetime| as_of + lifetime);
                source.data = Some(Data { table, as_of, expires });
                source.failure = None;
            }
        }
        self.advance(now);
    }

    /// Lets data expire. To be called every few seconds.
    pub fn advance(&mut self, now: Timestamp) {
        self.usual_size.take_if(|(_, vouched)| now.since(*vouched) >= SHRINK_ACCEPTED_AFTER);
        self.selected.take_if(|selected| selected.expires <= now);
        let is_up = |source: &SourceState| self.health(source, now).0 == Health::Up;
        let Some(index) = self.sources.iter().position(is_up) else { return };
        let Some(Data { table, expires, .. }) = &self.sources[index].data else { return };
        let continues = self.selected.as_ref().is_some_and(|selected| {
            selected.source == index && !self.is_suspicious_loss(selected.table.len(), table.len())
        });
        if !continues {
            self.series += 1;
        }
        self.usual_size = Some((table.len(), now));
        self.selected = Some(Selected { source: index, table: table.clone(), expires: *expires });
    }

    /// `None` while no source has usable data: no validity is better than a wrong one.
    pub fn snapshot(&self) -> Option<Snapshot> {
        let table = self.selected.as_ref()?.table.clone();
        Some(Snapshot { table, series: self.series })
    }

    pub fn statuses(&self, now: Timestamp) -> Vec<SourceStatus> {
        let status = |(index, source): (usize, &SourceState)| {
            let (state, problem) = self.health(source, now);
            let data = source.data.as_ref();
            SourceStatus {
                name: source.name.clone(),
                state,
                in_use: self.selected.as_ref().is_some_and(|selected| selected.source == index),
                vrps: data.map_or(0, |data| data.table.len()),
                aspas: data.map_or(0, |data| data.table.aspas.len()),
                as_of: data.map(|data| data.as_of),
                problem,
            }
        };
        self.sources.iter().enumerate().map(status).collect()
    }

    fn is_suspicious_loss(&self, before: usize, after: usize) -> bool {
        let lost = before.saturating_sub(after);
        lost >= MIN_SUSPICIOUS_LOSS
            && lost * 100 > before * usize::from(self.limits.max_shrink_percent)
    }

    fn health(&self, source: &SourceState, now: Timestamp) -> (Health, Option<String>) {
        if let Some(failure) = &source.failure {
            return (Health::Down, Some(failure.clone()));
        }
        let Some(data) = &source.data else { return (Health::Starting, None) };
        if data.expires <= now {
            let age = format_duration(data.expires.since(data.as_of));
            let problem = format!("its data is of {}, over {age} ago", data.as_of.readable());
            return (Health::Stale, Some(problem));
        }
        // The other sources count too: at the start there is no usual size yet, and an empty source
        // is the quickest to answer.
        let fresh = self.sources.iter().filter(|other| other.failure.is_none());
        let fresh = fresh.filter_map(|other| other.data.as_ref().filter(|it| it.expires > now));
        let sizes = fresh.map(|it| it.table.len()).chain(self.usual_size.map(|(usual, _)| usual));
        match sizes.max() {
            Some(usual) if self.is_suspicious_loss(usual, data.table.len()) => {
                let problem = format!("it has {} VRPs, where {usual} are usual", data.table.len());
                (Health::Shrunken, Some(problem))
            }
            _ => (Health::Up, None),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::route::Asn;
    use crate::rpki::Vrp;
    use crate::testing::{at, prefix};

    const HOUR: i64 = 3600;

    fn selection() -> Selection {
        let limits = Limits { max_age: Some(Duration::from_secs(7200)), max_shrink_percent: 5 };
        Selection::new(["first".into(), "second".into()], limits)
    }

    fn load(selection: &mut Selection, source: usize, size: u32, time: i64) {
        let vrp = |asn| Vrp { prefix: prefix("10.0.0.0/8"), max_length: 8, asn: Asn(asn) };
        let table = Arc::new((0..size).map(vrp).collect());
        selection.report(
            source,
            Report::Loaded { table, as_of: at(time), lifetime: None },
            at(time),
        );
    }

    fn in_use(selection: &Selection) -> Option<(usize, u64)> {
        selection.snapshot().map(|snapshot| (snapshot.table.len(), snapshot.series))
    }

    #[test]
    fn fails_over_and_back_and_starts_a_series_each_time() {
        let mut selection = selection();
        load(&mut selection, 0, 1000, 0);
        load(&mut selection, 1, 1001, 0);
        load(&mut selection, 0, 999, 1);
        assert_eq!(in_use(&selection), Some((999, 1)));
        selection.report(0, Report::Failed("refused".into()), at(2));
        assert_eq!(in_use(&selection), Some((1001, 2)));
        load(&mut selection, 0, 1000, 3);
        assert_eq!(in_use(&selection), Some((1000, 3)));
    }

    #[test]
    fn an_empty_source_that_answered_first_gives_way_to_a_full_one() {
        let mut selection = selection();
        load(&mut selection, 0, 0, 0);
        load(&mut selection, 1, 1000, 1);
        assert_eq!(selection.statuses(at(1))[0].state, Health::Shrunken);
        assert_eq!(in_use(&selection), Some((1000, 2)));
    }

    #[test]
    fn a_lost_source_s_table_serves_until_it_expires() {
        let mut selection = selection();
        load(&mut selection, 0, 1000, 0);
        selection.report(0, Report::Failed("refused".into()), at(1));
        selection.advance(at(2 * HOUR - 1));
        assert_eq!(in_use(&selection), Some((1000, 1)));
        selection.advance(at(2 * HOUR));
        assert_eq!(in_use(&selection), None);
    }

    #[test]
    fn a_source_that_stops_changing_goes_stale() {
        let mut selection = selection();
        load(&mut selection, 0, 1000, 0);
        selection.advance(at(2 * HOUR));
        assert_eq!(selection.statuses(at(2 * HOUR))[0].state, Health::Stale);
        assert_eq!(in_use(&selection), None);
    }

    #[test]
    fn a_shrunken_table_is_believed_only_after_a_day() {
        let mut selection = selection();
        load(&mut selection, 0, 1000, 0);
        load(&mut selection, 0, 900, 1);
        assert_eq!(selection.statuses(at(1))[0].state, Health::Shrunken);
        assert_eq!(in_use(&selection), Some((1000, 1)));
        load(&mut selection, 0, 900, 23 * HOUR);
        assert_eq!(in_use(&selection), None);
        load(&mut selection, 0, 900, 24 * HOUR);
        assert_eq!(in_use(&selection), Some((900, 2)));
    }

    #[test]
    fn removing_a_few_roas_from_a_small_table_is_no_fault() {
        let mut selection = selection();
        load(&mut selection, 0, 3, 0);
        load(&mut selection, 0, 0, 1);
        assert_eq!(in_use(&selection), Some((0, 1)));
    }
}
