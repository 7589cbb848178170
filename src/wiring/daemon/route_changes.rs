//! Notes where routes may have changed, so that the audit need not look everywhere.

use crate::detect::Touched;
use crate::route::{Change, Prefix, Sighting};

/// With more, the audit looks at everything.
const MAX_PREFIXES: usize = 10_000;

/// `None` is everywhere, as at the start.
#[derive(Default)]
pub struct RouteChanges(Option<Vec<Prefix>>);

impl RouteChanges {
    pub fn add(&mut self, prefixes: impl IntoIterator<Item = Prefix>) {
        if let Some(known) = &mut self.0 {
            known.extend(prefixes.into_iter().take(MAX_PREFIXES));
        }
        self.0.take_if(|known| known.len() >= MAX_PREFIXES);
    }

    pub fn add_everything(&mut self) {
        self.0 = None;
    }

    pub fn add_sightings(&mut self, sightings: &[Sighting]) {
        for sighting in sightings {
            match sighting.change {
                Change::Announce(nlri, _) | Change::Withdraw(nlri) => self.add([nlri.prefix]),
                Change::PeerDown | Change::TableEnd if sighting.source.is_first_hand() => {
                    self.add_everything();
                }
                // Public peers fall all the time. The audit's periodic look at everything covers them.
                Change::PeerDown | Change::PeerUp | Change::TableEnd | Change::Path(_) => {}
            }
        }
    }

    pub fn take(&mut self) -> Touched {
        self.0.replace(Vec::new()).map_or_else(Touched::everything, Touched::from_iter)
    }
}
