//! One route in the RIB.

use super::sets::SetId;
use crate::speaker::session::Slot;

/// Each route bears the epoch in which it came. Starting a new epoch retires a million routes in
/// one step, and they are removed later. It has 15 bits.
pub type Epoch = u16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Entry {
    pub set: SetId,
    pub slot: Slot,
    /// The epoch, then one bit for whether policy accepts the route.
    pub(super) mark: u16,
}

impl Entry {
    pub(super) fn epoch(self) -> Epoch {
        self.mark >> 1
    }

    pub fn is_accepted(self) -> bool {
        self.mark & 1 == 1
    }
}
