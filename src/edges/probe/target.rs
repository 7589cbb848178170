//! An address that is probed, and what its answers and its silence mean.

use std::collections::BTreeSet;
use std::fmt;
use std::net::IpAddr;

use super::attempt::Outcome;
use crate::config::Config;
use crate::route::{Liveness, Unusable};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Target {
    pub address: IpAddr,
    pub role: Role,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Canary,
    NextHop(Forwarder),
}

/// What hands the rescued packets to a next hop.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Forwarder {
    Kernel,
    Switches,
    Both,
}

pub fn targets(config: &Config) -> BTreeSet<Target> {
    let forwarder = match (config.uses_kernel(), config.openflow.is_some()) {
        (true, false) => Some(Forwarder::Kernel),
        (false, true) => Some(Forwarder::Switches),
        (true, true) => Some(Forwarder::Both),
        (false, false) => None,
    };
    let mut targets = BTreeSet::new();
    for client in &config.clients {
        let canaries = client.canaries.iter();
        targets.extend(canaries.map(|&address| Target { address, role: Role::Canary }));
        if let Some(role) = forwarder.map(Role::NextHop) {
            targets.extend(client.next_hops.iter().map(|&address| Target { address, role }));
        }
    }
    targets
}

impl Target {
    /// Whether flows name it by a MAC address, which the audit checks.
    pub fn has_flows(self) -> bool {
        matches!(self.role, Role::NextHop(Forwarder::Switches | Forwarder::Both))
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let role = if self.role == Role::Canary { "canary" } else { "next hop" };
        write!(f, "{role} {}", self.address)
    }
}

/// What the attempts so far have shown.
pub struct History {
    role: Role,
    pub liveness: Liveness,
    /// The last attempt.
    pub was_unanswered: bool,
    /// Any attempt.
    has_answered: bool,
}

impl History {
    pub fn new(role: Role) -> History {
        History { role, liveness: Liveness::Unknown, was_unanswered: false, has_answered: false }
    }

    /// The error says why this host has no link to the next hop.
    pub fn note(&mut self, outcome: Result<Outcome, Unusable>) {
        self.liveness = match (self.role, outcome) {
            (_, Ok(Outcome::Answered)) => Liveness::Answers,
            (Role::NextHop(Forwarder::Switches), outcome) => self.behind_switches(outcome.err()),
            (Role::NextHop(_), Ok(Outcome::Unanswered { is_certain: false }))
                if !self.has_answered =>
            {
                Liveness::Mute
            }
            _ => Liveness::Silent,
        };
        self.was_unanswered = self.liveness != Liveness::Answers;
        self.has_answered |= !self.was_unanswered;
    }

    /// Our probes do not follow the flows, and the switches need not carry them at all. So only a
    /// next hop that stops answering is dead, and the loss of our own link tells nothing new.
    fn behind_switches(&self, fault: Option<Unusable>) -> Liveness {
        match (self.liveness, fault) {
            (Liveness::Answers | Liveness::Silent, None) => Liveness::Silent,
            (Liveness::Silent, Some(Unusable::Down(..))) => Liveness::Silent,
            _ => Liveness::Unknown,
        }
    }
}

#[cfg(test)]
mod tests {
    use Liveness::{Answers, Mute, Silent, Unknown};

    use super::*;

    /// Each letter is an attempt: answered, unanswered, perhaps filtered, link down, remote.
    fn after(role: Role, attempts: &str) -> Liveness {
        let (mut history, address) = (History::new(role), IpAddr::from([192, 0, 2, 6]));
        for letter in attempts.chars() {
            history.note(match letter {
                'a' => Ok(Outcome::Answered),
                'u' | 'f' => Ok(Outcome::Unanswered { is_certain: letter == 'u' }),
                'd' => Err(Unusable::Down(address, "eth".into())),
                _ => Err(Unusable::Remote(address)),
            });
        }
        history.liveness
    }

    #[test]
    fn behind_switches_only_a_next_hop_that_stops_answering_is_dead() {
        for (attempts, of_kernel, of_switches) in [
            ("u", Silent, Unknown),
            ("f", Mute, Unknown),
            ("r", Silent, Unknown),
            ("au", Silent, Silent),
            ("aff", Silent, Silent),
            ("aua", Answers, Answers),
            ("ad", Silent, Unknown),
            ("adu", Silent, Unknown),
            ("aud", Silent, Silent),
            ("aur", Silent, Unknown),
        ] {
            let found = [Forwarder::Kernel, Forwarder::Both, Forwarder::Switches]
                .map(|forwarder| after(Role::NextHop(forwarder), attempts));
            assert_eq!(found, [of_kernel, of_kernel, of_switches], "{attempts}");
        }
        assert_eq!(after(Role::Canary, "f"), Silent);
    }
}
