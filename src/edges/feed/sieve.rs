//! Where decoded records become sightings, and everything outside the watchlist is left behind.

use std::hash::{BuildHasher, Hasher};
use std::net::IpAddr;
use std::sync::Arc;

use foldhash::quality::FixedState;

use super::skip::{Skip, malformed};
use crate::route::{
    Asn, Change, Nlri, NodeId, Prefix, Route, Sighting, Source, Timestamp, VantagePoint, Watchlist,
};
use crate::wire::{Attributes, Dialect, Update, code};

/// Who said something and when: all of a sighting but what was said.
#[derive(Debug, Clone, Copy)]
pub struct Heard<'a> {
    pub time: Timestamp,
    pub collector: &'a Arc<str>,
    pub peer: IpAddr,
    pub peer_asn: Asn,
    pub source: Source,
}

pub struct Sieve {
    watchlist: Arc<Watchlist>,
    /// What has passed and not been collected yet.
    pub sightings: Vec<Sighting>,
    recent_paths: RecentPaths,
}

fn unreadable_path() -> Skip {
    malformed("the AS path is missing or unreadable")
}

impl Sieve {
    pub fn new(watchlist: Arc<Watchlist>) -> Sieve {
        Sieve { watchlist, sightings: Vec::new(), recent_paths: RecentPaths::default() }
    }

    pub fn watchlist(&self) -> &Arc<Watchlist> {
        &self.watchlist
    }

    /// Says whether that is a change.
    pub fn watch(&mut self, watchlist: &Arc<Watchlist>) -> bool {
        let has_changed = !Arc::ptr_eq(watchlist, &self.watchlist);
        if has_changed {
            // Outside routes change the unlisted prefixes, and must not make us repeat every path.
            if !watchlist.shares_configuration_with(&self.watchlist) {
                self.recent_paths = RecentPaths::default();
            }
            self.watchlist = Arc::clone(watchlist);
        }
        has_changed
    }

    #[inline]
    pub fn covers(&self, prefix: Prefix) -> bool {
        self.watchlist.covers(prefix)
    }

    pub fn push(&mut self, heard: &Heard, change: Change) {
        self.sightings.push(Sighting {
            time: heard.time,
            vantage: VantagePoint { collector: Arc::clone(heard.collector), peer: heard.peer },
            peer_asn: heard.peer_asn,
            source: heard.source,
            node: NodeId::LOCAL,
            change,
        });
    }

    /// Whether to pass on the path of an unwatched route, given in any spelling of one or two parts.
    #[inline]
    pub fn wants_path(&mut self, heard: &Heard, spelling: [&[u8]; 2]) -> bool {
        if !self.watchlist.wants_paths {
            return false;
        }
        // A fixed seed, so that a replay gives the same result every time.
        let mut hasher = FixedState::default().build_hasher();
        hasher.write(heard.collector.as_bytes());
        hasher.write(spelling[0]);
        if !spelling[1].is_empty() {
            hasher.write(spelling[1]);
        }
        hasher.write_u128(match heard.peer {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits(),
        });
        self.recent_paths.is_news(hasher.finish(), heard.time)
    }

    /// Takes the body of an UPDATE: all of it or, if it is malformed, none.
    #[inline]
    pub fn update(&mut self, heard: &Heard, body: &[u8], dialect: Dialect) -> Result<(), Skip> {
        let update = Update::parse(body, dialect)
            .map_err(|error| malformed(format_args!("a malformed UPDATE ({error})")))?;
        let start = self.sightings.len();
        update.withdrawn().for_each(|nlri| {
            if self.covers(nlri.prefix) {
                self.push(heard, Change::Withdraw(nlri));
            }
        });
        if !update.announces() {
            return Ok(());
        }
        self.announce(heard, &update).ok_or_else(|| {
            self.sightings.truncate(start);
            unreadable_path()
        })
    }

    #[inline]
    fn announce(&mut self, heard: &Heard, update: &Update) -> Option<()> {
        let mut shared: Option<Arc<Route>> = None;
        update.announced().try_for_each(|nlri| {
            if self.covers(nlri.prefix) {
                let route = match &shared {
                    Some(route) => route,
                    None => shared.insert(Arc::new(update.attributes.route()?)),
                };
                self.push(heard, Change::Announce(nlri, Arc::clone(route)));
            }
            Some(())
        })?;
        if shared.is_none() && self.wants_path(heard, update.attributes.path_bytes()) {
            self.push(heard, Change::Path(update.attributes.path()?));
        }
        Some(())
    }

    /// Takes one route of a table dump, with its block of attributes.
    #[inline]
    pub fn table_entry(
        &mut self,
        heard: &Heard,
        nlri: Nlri,
        attributes: &[u8],
        four_octet: bool,
    ) -> Result<(), Skip> {
        let is_watched = self.covers(nlri.prefix);
        if !is_watched && !self.watchlist.wants_paths {
            return Ok(());
        }
        let parsed = Attributes::parse(attributes, Dialect { four_octet, ..Dialect::default() });
        // The routes that the dumping router made itself have no path.
        let is_local = parsed.raw(code::AS_PATH).is_none()
            && crate::wire::Attribute::all_of(attributes).map(|a| a.whole.len()).sum::<usize>()
                == attributes.len();
        if is_watched {
            let route = parsed.route().or(is_local.then(Route::default));
            self.push(heard, Change::Announce(nlri, Arc::new(route.ok_or_else(unreadable_path)?)));
        } else if !is_local && self.wants_path(heard, parsed.path_bytes()) {
            self.push(heard, Change::Path(parsed.path().ok_or_else(unreadable_path)?));
        }
        Ok(())
    }
}

/// Remembers which peer gave which path in the last day, in two megabytes. It may forget, which
/// costs only a repeat.
#[derive(Default)]
struct RecentPaths {
    /// Fingerprints, each with the second at which its path was passed on.
    slots: Vec<(u32, u32)>,
}

impl RecentPaths {
    const SLOTS: usize = 1 << 18;
    const SECONDS: u32 = 86_400;

    #[inline]
    fn is_news(&mut self, hash: u64, time: Timestamp) -> bool {
        if self.slots.is_empty() {
            self.slots = vec![(0, 0); Self::SLOTS];
        }
        let (fingerprint, now) = ((hash >> 32) as u32, (time.micros() / 1_000_000) as u32);
        let slot = &mut self.slots[hash as usize % Self::SLOTS];
        let is_news = slot.0 != fingerprint || now.abs_diff(slot.1) >= Self::SECONDS;
        if is_news {
            *slot = (fingerprint, now);
        }
        is_news
    }
}
