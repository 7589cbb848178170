//! Bounds how often one client is paged. An attacker can invent any part of a path behind itself, so
//! no clue tells all of its routes from those of many attackers.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;

use super::group::GroupId;
use crate::route::Timestamp;

const MAX_PAGES: usize = 5;
const WINDOW: Duration = Duration::from_secs(3600);

/// For each client, the last groups that have turned critical, the latest first.
#[derive(Debug, Default)]
pub(super) struct Pages(HashMap<String, VecDeque<(Timestamp, GroupId)>>);

impl Pages {
    pub fn note(&mut self, client: &str, group: GroupId, now: Timestamp) {
        let latest = self.0.entry(client.into()).or_default();
        latest.push_front((now, group));
        latest.truncate(MAX_PAGES);
    }

    /// The groups that have used up the client's pages, the latest first. None while it has one left.
    pub fn used_up_by(&self, client: &str, now: Timestamp) -> impl Iterator<Item = &GroupId> {
        let is_used_up = |latest: &&VecDeque<(Timestamp, GroupId)>| {
            latest.get(MAX_PAGES - 1).is_some_and(|(time, _)| now.since(*time) < WINDOW)
        };
        self.0.get(client).filter(is_used_up).into_iter().flatten().map(|(_, group)| group)
    }

    pub fn forget_old(&mut self, now: Timestamp) {
        self.0.retain(|_, latest| latest.iter().any(|(time, _)| now.since(*time) < WINDOW));
    }
}
