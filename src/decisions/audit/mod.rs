//! Would the defence work, if the attack came now? Nothing here holds a socket or reads a clock.
//!
//! Four imagined attacks on a prefix pass through the real rules and the real planner (`drill`).
//! The plans are then held against the RPKI (`attestations`) and against this host and its sessions
//! (`delivery`). What cannot be seen from here goes on a `checklist`.

mod attestations;
mod checklist;
mod delivery;
mod drill;
mod facts;
mod report;

pub use facts::{Facts, Running, Session};
pub use report::{Chore, Counts, Finding, Readiness, Status};

use crate::config::{Client, Config, Mode};
use crate::detect::{Rule, Rulebook};
use crate::route::{Asn, Prefix, PrefixRange};
use crate::rpki::Table;

#[derive(Clone, Copy)]
pub struct Auditor<'a> {
    pub rules: &'a Rulebook,
    /// `None` although sources are configured means that they have failed, unless `facts` say that
    /// nothing was asked.
    pub rpki: Option<&'a Table>,
    pub facts: &'a Facts,
}

impl<'a> Auditor<'a> {
    /// The client's prefixes in order, each once. Space left to any origin is not its worry.
    pub fn prefixes(self, client: &'a Client) -> impl Iterator<Item = Prefix> {
        let mut prefixes: Vec<Prefix> = client.owned().collect();
        prefixes.sort_unstable();
        prefixes.dedup();
        prefixes.into_iter().filter(move |&prefix| self.subject(client, prefix).is_some())
    }

    /// `None` unless it is one of [`Auditor::prefixes`].
    pub fn report(self, client: &'a Client, prefix: Prefix) -> Option<Readiness> {
        let subject = self.subject(client, prefix)?;
        let mut readiness = subject.examine();
        readiness.checklist = subject.checklist(&readiness.attacks);
        Some(readiness)
    }

    /// That of the report, for less work.
    pub fn status(self, client: &'a Client, prefix: Prefix) -> Option<Status> {
        Some(self.subject(client, prefix)?.examine().status)
    }

    fn subject(self, client: &'a Client, prefix: Prefix) -> Option<Subject<'a>> {
        let Auditor { rules, rpki, facts } = self;
        let is_it = |rule: &Rule| rule.client.name == client.name && rule.is_examined;
        let rule = rules.rules_for(prefix).find(is_it)?;
        Some(Subject { rules, config: rules.config(), rpki, facts, client, rule, prefix })
    }
}

/// One configured prefix under audit.
struct Subject<'a> {
    rules: &'a Rulebook,
    config: &'a Config,
    rpki: Option<&'a Table>,
    facts: &'a Facts,
    client: &'a Client,
    rule: Rule<'a>,
    prefix: Prefix,
}

/// A prefix may have billions of parts of one length. So many stand for all.
const SAMPLED_BITS: u8 = 8;

impl Subject<'_> {
    /// The longest prefix that networks accept.
    fn limit(&self) -> u8 {
        self.client.announce.longest(self.prefix.family())
    }

    /// The client's mode, as far as it applies to this prefix.
    fn mode(&self) -> Mode {
        let mitigation = self.client.mitigation;
        match self.rule.range {
            None if self.client.mitigate_squats => mitigation.mode,
            None if mitigation.filter => Mode::Filter,
            None => Mode::Alert,
            Some(_) => mitigation.mode,
        }
    }

    fn own_asn(&self) -> Option<Asn> {
        self.config.speaker.as_ref().map(|speaker| speaker.asn)
    }

    /// The origins that are neither we nor another defender.
    fn clients_origins(&self) -> impl Iterator<Item = Asn> {
        let listed = self.rule.origins.listed().iter().copied();
        listed.filter(|asn| Some(*asn) != self.own_asn() && !self.client.defenders.contains(asn))
    }

    /// All that a plan for this prefix may announce.
    fn announceable(&self) -> Option<PrefixRange> {
        PrefixRange::new(self.prefix, self.limit().min(self.prefix.length() + 1), self.limit())
    }

    /// Whether no longer configured prefix takes `part` over.
    fn governs(&self, part: Prefix) -> bool {
        self.rules.rules_for(part).next().is_some_and(|rule| rule.prefix == self.prefix)
    }

    /// The parts of `outer` with this length that the prefix governs; of very many, an even sample.
    fn parts(&self, outer: Prefix, length: u8) -> impl Iterator<Item = Prefix> {
        let bits = length.saturating_sub(outer.length()).min(SAMPLED_BITS);
        let shift = 128u32.saturating_sub((outer.length() + bits).into());
        let part = move |index: u128| {
            let offset = index.checked_shl(shift).unwrap_or(0);
            Prefix::from_bits(outer.family(), outer.bits() | offset, length)
        };
        (0..1 << bits).filter_map(part).filter(|&part| self.governs(part))
    }
}

#[cfg(test)]
mod tests;
