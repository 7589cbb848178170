//! Notes whose announcements could be used and whose could not, for the health of a live feed.

use std::net::IpAddr;
use std::sync::Arc;

use crate::route::DefectCause;

pub enum Outcome {
    Usable,
    Failed(DefectCause, Box<str>),
    PeerDown,
}

/// Whom an outcome is about, as far as the message told.
pub struct Sender {
    pub collector: Option<Arc<str>>,
    pub peer: Option<IpAddr>,
}

#[derive(Default)]
pub struct Outcomes {
    /// The router or collector that is being read, if the feed knows. It stands for its VRFs too.
    pub reading: Option<Arc<str>>,
    /// In order, since the last delivery.
    pub noted: Vec<(Sender, Outcome)>,
    /// Who sent the message in hand, if it has turned out to be faulty.
    pub blamed: Option<Sender>,
}

impl Outcomes {
    pub fn sender(&self, collector: &Arc<str>, peer: IpAddr) -> Sender {
        let collector = self.reading.as_ref().unwrap_or(collector);
        Sender { collector: Some(Arc::clone(collector)), peer: Some(peer) }
    }

    #[inline]
    pub fn note_usable(&mut self, collector: &Arc<str>, peer: IpAddr) {
        let name = self.reading.as_ref().unwrap_or(collector);
        let is_same =
            |last: &Sender| last.peer == Some(peer) && last.collector.as_ref() == Some(name);
        if !matches!(self.noted.last(), Some((last, Outcome::Usable)) if is_same(last)) {
            self.noted.push((self.sender(collector, peer), Outcome::Usable));
        }
    }
}
