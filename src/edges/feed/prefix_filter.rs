//! Where decoded records become sightings, and everything outside the watchlist is left behind.

use std::fmt;
use std::hash::{BuildHasher, Hasher};
use std::net::IpAddr;
use std::sync::Arc;

use foldhash::quality::FixedState;

use super::guess::{Guess, Guessed, Guesses};
use super::outcomes::{Outcome, Outcomes};
use super::skip::{Skip, malformed};
use crate::route::{
    Asn, Change, DefectCause, Nlri, Route, Sighting, Source, Timestamp, VantagePoint, Watchlist,
};
use crate::wire::{Attribute, Attributes, CodecOptions, Update, code};

/// When and where a route was seen: all of a sighting but its change.
#[derive(Debug, Clone, Copy)]
pub struct Provenance<'a> {
    pub time: Timestamp,
    pub collector: &'a Arc<str>,
    pub peer: IpAddr,
    pub peer_asn: Asn,
    pub source: Source,
}

impl fmt::Display for Provenance<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} at {}", self.peer, self.collector)
    }
}

pub struct PrefixFilter {
    watchlist: Arc<Watchlist>,
    /// What has passed and not been collected yet.
    pub sightings: Vec<Sighting>,
    /// Those that have not been collected yet.
    pub guesses: Guesses,
    recent_paths: RecentPaths,
    /// Set by every route that is read, watched or not. The caller resets it.
    pub has_read_a_route: bool,
    /// Only a live feed keeps these.
    pub outcomes: Option<Outcomes>,
}

fn unreadable_path() -> Skip {
    malformed("the AS path is missing or unreadable")
}

/// Whether the block ends where an attribute does.
fn is_whole(attributes: &[u8]) -> bool {
    let length: usize = Attribute::all_of(attributes).map(|it| it.whole.len()).sum();
    length == attributes.len()
}

impl PrefixFilter {
    pub fn new(watchlist: Arc<Watchlist>) -> PrefixFilter {
        let (sightings, guesses, recent_paths) = Default::default();
        PrefixFilter {
            watchlist,
            sightings,
            guesses,
            recent_paths,
            has_read_a_route: false,
            outcomes: None,
        }
    }

    #[inline]
    pub fn watchlist(&self) -> &Arc<Watchlist> {
        &self.watchlist
    }

    /// Uses this watchlist from now on. Returns whether it is another one than before.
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

    /// The peer has announced a route that we could use, whether or not we watch its prefix.
    #[inline]
    pub fn note_usable(&mut self, provenance: &Provenance) {
        self.has_read_a_route = true;
        if let Some(outcomes) = &mut self.outcomes {
            outcomes.note_usable(provenance.collector, provenance.peer);
        }
    }

    fn note(&mut self, provenance: &Provenance, outcome: impl FnOnce() -> Outcome) {
        if let Some(outcomes) = &mut self.outcomes {
            outcomes
                .noted
                .push((outcomes.sender(provenance.collector, provenance.peer), outcome()));
        }
    }

    /// Says which peer sent the message that is about to be skipped.
    #[cold]
    pub fn blame(&mut self, provenance: &Provenance, skip: Skip) -> Skip {
        if let Some(outcomes) = &mut self.outcomes {
            outcomes.blamed = Some(outcomes.sender(provenance.collector, provenance.peer));
        }
        skip
    }

    pub fn push(&mut self, provenance: &Provenance, change: Change) {
        match change {
            Change::Announce(..) | Change::Path(_) => self.note_usable(provenance),
            Change::PeerDown => self.note(provenance, || Outcome::PeerDown),
            // It matters only to a probe, which a replay does not make.
            Change::PeerUp if self.outcomes.is_none() => return,
            Change::Withdraw(_) | Change::PeerUp | Change::TableEnd => {}
        }
        self.sightings.push(Sighting {
            time: provenance.time,
            vantage: VantagePoint {
                collector: Arc::clone(provenance.collector),
                peer: provenance.peer,
            },
            peer_asn: provenance.peer_asn,
            source: provenance.source,
            change,
        });
    }

    #[cold]
    pub fn note_guess(&mut self, guess: Guess, source: &dyn fmt::Display) {
        let once = Guessed { messages: 1, source: source.to_string() };
        self.guesses.entry(guess).or_default().add(once);
    }

    /// Whether to pass on the path of an unwatched route. `spelling` is the path as the source
    /// wrote it, such as AS_PATH and AS4_PATH; it is only hashed, to find repeats.
    #[inline]
    pub fn wants_path(&mut self, provenance: &Provenance, spelling: [&[u8]; 2]) -> bool {
        if !self.watchlist.wants_paths {
            return false;
        }
        // A fixed seed, so that a replay gives the same result every time.
        let mut hasher = FixedState::default().build_hasher();
        hasher.write(provenance.collector.as_bytes());
        hasher.write(spelling[0]);
        if !spelling[1].is_empty() {
            hasher.write(spelling[1]);
        }
        hasher.write_u128(match provenance.peer {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits(),
        });
        self.recent_paths.is_news(hasher.finish(), provenance.time)
    }

    /// Takes all of an UPDATE or, if its path is needed and unreadable, none.
    #[inline]
    pub fn update(&mut self, provenance: &Provenance, update: &Update) -> Result<(), Skip> {
        let start = self.sightings.len();
        update.withdrawn().for_each(|nlri| {
            if self.watchlist.covers(nlri.prefix) {
                self.push(provenance, Change::Withdraw(nlri));
            }
        });
        if !update.announces() {
            self.has_read_a_route |= update.withdrawn().next().is_some();
            if update.is_of_other_family() {
                let detail = "they are not IPv4 or IPv6 unicast routes";
                self.note(provenance, || Outcome::Failed(DefectCause::PassedOver, detail.into()));
            }
            return Ok(());
        }
        self.announce(provenance, update).ok_or_else(|| {
            self.sightings.truncate(start);
            unreadable_path()
        })?;
        // The path of an unwatched route may not have been looked at. Only health needs to.
        if self.outcomes.is_some() && !update.attributes.has_readable_path() {
            // What it withdraws stands.
            return if self.sightings.len() > start { Ok(()) } else { Err(unreadable_path()) };
        }
        self.note_usable(provenance);
        Ok(())
    }

    #[inline]
    fn announce(&mut self, provenance: &Provenance, update: &Update) -> Option<()> {
        let mut shared: Option<Arc<Route>> = None;
        update.announced().try_for_each(|nlri| {
            if self.watchlist.covers(nlri.prefix) {
                let route = match &shared {
                    Some(route) => route,
                    None => shared.insert(Arc::new(update.attributes.route()?)),
                };
                self.push(provenance, Change::Announce(nlri, Arc::clone(route)));
            }
            Some(())
        })?;
        if shared.is_none() && self.wants_path(provenance, update.attributes.path_bytes()) {
            self.push(provenance, Change::Path(update.attributes.path()?));
        }
        Some(())
    }

    /// Takes one route of a table dump, with its block of attributes.
    #[inline]
    pub fn table_entry(
        &mut self,
        provenance: &Provenance,
        nlri: Nlri,
        attributes: &[u8],
        four_octet: bool,
    ) -> Result<(), Skip> {
        self.has_read_a_route = true;
        let is_watched = self.watchlist.covers(nlri.prefix);
        if !is_watched && !self.watchlist.wants_paths {
            return Ok(());
        }
        let parsed =
            Attributes::parse(attributes, CodecOptions { four_octet, ..CodecOptions::default() });
        // The routes that the dumping router made itself have no path.
        let is_local = parsed.raw(code::AS_PATH).is_none() && is_whole(attributes);
        if is_watched {
            let route = parsed.route().or(is_local.then(Route::default));
            let route = route.ok_or_else(|| self.blame(provenance, unreadable_path()))?;
            self.push(provenance, Change::Announce(nlri, Arc::new(route)));
        } else if !is_local && self.wants_path(provenance, parsed.path_bytes()) {
            let path = parsed.path().ok_or_else(|| self.blame(provenance, unreadable_path()))?;
            self.push(provenance, Change::Path(path));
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
