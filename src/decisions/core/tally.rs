//! Counts incidents as they change, so that a status or a scrape need not go through them all.

use std::collections::BTreeMap;

use crate::detect::{Confidence, Incident, Kind, State};
use crate::route::Severity;

/// Of one client and kind.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Count {
    /// Neither ended nor ignored.
    pub open: usize,
    /// Those of the open ones whose confidence is low.
    pub doubtful: usize,
    /// The open ones again, by severity.
    by_severity: [usize; Severity::ALL.len()],
    /// Since the start.
    pub opened: u64,
}

impl Count {
    pub fn open_with(&self, severity: Severity) -> usize {
        self.by_severity[severity as usize]
    }
}

/// Where an open incident is counted.
#[derive(Debug, PartialEq)]
pub(super) struct Class {
    client: String,
    kind: Kind,
    severity: Severity,
    is_doubtful: bool,
}

impl Class {
    /// `None` if it has ended, or is ignored.
    pub fn of(incident: &Incident) -> Option<Class> {
        let is_open = incident.state != State::Ended && incident.ignored_until.is_none();
        is_open.then(|| Class {
            client: incident.client.clone(),
            kind: incident.offence.kind,
            severity: incident.severity,
            is_doubtful: incident.confidence == Confidence::Low,
        })
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Tally(BTreeMap<(String, Kind), Count>);

impl Tally {
    pub fn iter(&self) -> impl Iterator<Item = (&str, Kind, Count)> {
        self.0.iter().map(|((client, kind), &count)| (client.as_str(), *kind, count))
    }

    pub fn open_for(&self, client: &str) -> usize {
        let count = |kind| self.0.get(&(client.to_owned(), kind)).map_or(0, |count| count.open);
        Kind::ALL.into_iter().map(count).sum()
    }

    pub(super) fn count_opening(&mut self, incident: &Incident) {
        self.entry(&incident.client, incident.offence.kind).opened += 1;
    }

    pub(super) fn reclassify(&mut self, from: Option<&Class>, to: Option<&Class>) {
        if let Some(class) = from {
            let count = self.entry(&class.client, class.kind);
            count.open -= 1;
            count.by_severity[class.severity as usize] -= 1;
            count.doubtful -= usize::from(class.is_doubtful);
        }
        if let Some(class) = to {
            let count = self.entry(&class.client, class.kind);
            count.open += 1;
            count.by_severity[class.severity as usize] += 1;
            count.doubtful += usize::from(class.is_doubtful);
        }
    }

    fn entry(&mut self, client: &str, kind: Kind) -> &mut Count {
        self.0.entry((client.into(), kind)).or_default()
    }
}
