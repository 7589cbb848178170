//! What the core lends the mesh for one look at its prefixes.

use crate::core::facts::Facts;
use crate::core::journal::Journal;
use crate::core::marks::{Marks, Targets};
use crate::mitigate::Mitigator;
use crate::route::Timestamp;

pub struct Parts<'a> {
    pub facts: &'a mut Facts,
    pub mitigator: &'a mut Mitigator,
    pub marks: &'a mut Marks,
    pub journal: &'a mut Journal,
    pub now: Timestamp,
}

impl Parts<'_> {
    pub(super) fn change_marks(&mut self, change: impl FnOnce(&mut Marks, &mut Targets)) {
        let engine = &mut self.facts.engine;
        change(self.marks, &mut Targets { engine, journal: self.journal, now: self.now });
    }
}
