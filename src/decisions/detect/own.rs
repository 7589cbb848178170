//! The routes that we originate in a mitigation, so that neither they nor their echo alarm us.

use std::collections::BTreeSet;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::rib::{PathEntry, WITHDRAWAL_MEMORY};
use super::verdict::Verdict;
use crate::config::Config;
use crate::route::{Asn, Prefix, Source, Timestamp};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct OwnRoute {
    pub prefix: Prefix,
    /// Our AS, and then the client's if it is kept as origin.
    pub path: Vec<Asn>,
    /// `None` while we announce it.
    pub echo: Option<Echo>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Echo {
    pub withdrawn_at: Timestamp,
    pub until: Timestamp,
}

impl OwnRoute {
    fn matches(&self, verdict: &Verdict, config: &Config) -> bool {
        let mut from_origin = verdict.path.hops().iter().rev();
        let is_tail = (self.path.iter().rev())
            .all(|&asn| from_origin.next().is_some_and(|hop| hop.asn() == Some(asn)));
        // Where our AS is an origin of the client, a forged link to it is still an attack.
        let stranger = verdict.offence().filter(|offence| offence.depth == Some(1));
        let is_forged = stranger.and_then(|offence| offence.offender).is_some_and(|offender| {
            self.path.len() == 1 && !config.neighbors.iter().any(|known| known.asn == offender)
        });
        is_tail && !is_forged
    }

    fn explains(&self, entry: &PathEntry, now: Timestamp, is_fresh: bool) -> bool {
        let Some(Echo { withdrawn_at, until }) = self.echo else { return true };
        // Archives run late and feeds miss withdrawals, so a distant vantage point may seem to
        // carry our route for longer. One that took it up after we withdrew must have let go.
        let is_only_stale = entry.source == Source::Table
            || !entry.source.is_first_hand() && entry.time <= withdrawn_at;
        now < until || entry.time < until && (is_fresh || is_only_stale)
    }
}

#[derive(Debug, Default)]
pub(super) struct OwnRoutes {
    routes: HashMap<Prefix, Vec<OwnRoute>>,
    /// When an echo is over, and when it is forgotten.
    deadlines: BTreeSet<(Timestamp, Prefix)>,
}

impl OwnRoutes {
    pub fn record(&mut self, route: OwnRoute) {
        let known = self.routes.entry(route.prefix).or_default();
        for old in known.extract_if(.., |old| old.path == route.path) {
            for deadline in old.echo.into_iter().flat_map(Echo::deadlines) {
                self.deadlines.remove(&(deadline, old.prefix));
            }
        }
        known.push(route);
        for route in known {
            let deadlines = route.echo.into_iter().flat_map(Echo::deadlines);
            self.deadlines.extend(deadlines.map(|deadline| (deadline, route.prefix)));
        }
    }

    pub fn is_announced(&self, prefix: Prefix) -> bool {
        self.routes.get(&prefix).is_some_and(|known| known.iter().any(|own| own.echo.is_none()))
    }

    /// `is_fresh` is false when a route that was heard earlier is judged again.
    pub fn is_ours(
        &self,
        verdict: &Verdict,
        entry: &PathEntry,
        config: &Config,
        now: Timestamp,
        is_fresh: bool,
    ) -> bool {
        // What was an attack before we announced its twin stays one.
        let known =
            self.routes.get(&verdict.prefix).filter(|_| is_fresh || entry.offence.is_none());
        let mut known = known.into_iter().flatten();
        known.any(|own| own.matches(verdict, config) && own.explains(entry, now, is_fresh))
    }

    /// The prefixes whose routes must be judged again, since an echo of ours is over.
    pub fn expire(&mut self, now: Timestamp) -> Vec<Prefix> {
        let mut over = Vec::new();
        while let Some(&(deadline, prefix)) = self.deadlines.first().filter(|due| due.0 <= now) {
            self.deadlines.pop_first();
            let Some(known) = self.routes.get_mut(&prefix) else { continue };
            if known.iter().any(|own| own.echo.is_some_and(|echo| echo.until == deadline)) {
                over.push(prefix);
            }
            known.retain(|own| own.echo.is_none_or(|echo| echo.deadlines()[1] > deadline));
            if known.is_empty() {
                self.routes.remove(&prefix);
            }
        }
        over
    }
}

impl Echo {
    fn deadlines(self) -> [Timestamp; 2] {
        [self.until, self.until + WITHDRAWAL_MEMORY]
    }
}
