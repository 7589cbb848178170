//! Route leaks (RFC 7908): an AS passes to a provider or a peer what was meant for its customers.

use super::verdict::{Confidence, Verdict};
use crate::route::{AsPath, Asn};
use crate::rpki::{Aspas, Direction, PathValidity};
use crate::topology::{Relationships, Role};

/// A client's neighbour may still show the route to a vantage point next to it.
const MAX_NO_EXPORT_PATH: usize = 3;

pub(super) struct Leak {
    pub leaker: Asn,
    pub confidence: Confidence,
    pub is_proved: bool,
    pub reason: String,
}

/// Finds leaks with the two sources that say whether a route went up or down a link.
#[derive(Clone, Copy)]
pub(super) struct LeakDetector<'a> {
    pub aspas: Option<&'a Aspas>,
    pub relationships: Option<&'a Relationships>,
}

impl LeakDetector<'_> {
    /// The best-founded leak in the path, by an AS that the client has not excepted.
    pub fn find_leak(self, verdict: &Verdict, otc: Option<Asn>) -> Option<Leak> {
        if !verdict.rule.no_export && self.aspas.is_none() && self.relationships.is_none() {
            return None;
        }
        let ases: Vec<Asn> = verdict.path.named_ases().collect();
        let is_excepted = |leak: &Leak| verdict.rule.client.excuses(leak.leaker);
        if let Some(leak) = against_no_export(verdict, &ases).filter(|leak| !is_excepted(leak)) {
            return Some(leak);
        }
        let mut rest = &ases[..];
        loop {
            let leak = self
                .against_aspa(rest)
                .or_else(|| self.after_summit(rest, otc))
                .or_else(|| self.valley(rest))?;
            if !is_excepted(&leak) {
                return Some(leak);
            }
            // The route may climb anew from the excepted AS, so the search goes on there.
            let excepted = rest.iter().position(|&asn| asn == leak.leaker)?;
            rest = &rest[excepted.max(1)..];
        }
    }

    fn is_attested_provider(self, customer: Asn, other: Asn) -> Option<bool> {
        self.aspas?.is_provider(customer, other)
    }

    fn role(self, asn: Asn, other: Asn) -> Option<Role> {
        self.relationships?.role(asn, other)
    }

    fn against_aspa(self, ases: &[Asn]) -> Option<Leak> {
        let path: AsPath = ases.iter().rev().copied().collect();
        let PathValidity::Invalid { suspects, summit, receiver: Some(receiver) } =
            self.aspas?.verify(&path, Direction::Downstream)
        else {
            return None;
        };
        let inferred = self.valley(ases).map(|leak| leak.leaker);
        let leaker = match inferred {
            Some(asn) if suspects.contains(&asn) => asn,
            _ => *suspects.first()?,
        };
        let mut reason = format!(
            "The path is ASPA-invalid: {summit} passed the route to an AS that is not its \
             provider, and {receiver} later took it from one that is not its provider either."
        );
        if suspects.len() > 1 {
            reason += &format!(" The leaker is one of {}.", crate::text::list(&suspects));
        }
        let confidence = if suspects.len() == 1 { Confidence::High } else { Confidence::Medium };
        Some(Leak { leaker, confidence, is_proved: true, reason })
    }

    /// Only To Customer (RFC 9234) or an ASPA shows where the route must start to descend.
    fn after_summit(self, ases: &[Asn], otc: Option<Asn>) -> Option<Leak> {
        let is_summit = |&[asn, next]: &[Asn; 2]| match self.is_attested_provider(asn, next) {
            Some(is_provider) => !is_provider,
            // No AS marks a route for its provider, so an AS further out has written that mark.
            None => Some(asn) == otc && self.role(asn, next) != Some(Role::Provider),
        };
        let start = ases.array_windows().position(is_summit)?;
        let summit = match ases[start] {
            asn if Some(asn) == otc => format!("{asn} sent the route marked Only To Customer"),
            asn => format!("The route left {asn} for an AS that its ASPA does not list"),
        };
        ases[start + 1..].array_windows().find_map(|&[leaker, to]| {
            let goes_down = self.is_attested_provider(to, leaker);
            let goes_up = self.is_attested_provider(leaker, to);
            let (confidence, ground) = match (goes_down, goes_up, self.role(leaker, to)) {
                (Some(true), _, _) => return None,
                (Some(false), _, _) => (Confidence::High, "by ASPA is not its customer".into()),
                (_, Some(true), _) => (Confidence::High, "by ASPA is its provider".into()),
                (_, _, Some(role @ (Role::Peer | Role::Provider))) => {
                    (Confidence::Medium, format!("is inferred to be its {role}"))
                }
                _ => return None,
            };
            let reason = format!("{summit}, yet {leaker} passed it to {to}, which {ground}.");
            Some(Leak { leaker, confidence, is_proved: confidence == Confidence::High, reason })
        })
    }

    fn valley(self, ases: &[Asn]) -> Option<Leak> {
        let valley = self.relationships?.valley(ases)?;
        let (leaker, from, to) = (valley.leaker, valley.from, valley.to);
        // What an AS has signed outweighs what was inferred about it.
        let is_contradicted = self.is_attested_provider(to, leaker) == Some(true)
            || self.is_attested_provider(from, leaker) == Some(true);
        let source = match valley.from_role {
            Some(role @ (Role::Peer | Role::Provider)) => format!("from its {role} {from}"),
            _ => "that had already begun to descend".into(),
        };
        let reason = format!(
            "By inferred relationships, {leaker} passed a route {source} to its {} {to}.",
            valley.to_role
        );
        (!is_contradicted).then_some(Leak {
            leaker,
            confidence: Confidence::Low,
            is_proved: false,
            reason,
        })
    }
}

fn against_no_export(verdict: &Verdict, ases: &[Asn]) -> Option<Leak> {
    (verdict.rule.no_export && ases.len() > MAX_NO_EXPORT_PATH).then(|| Leak {
        leaker: ases[1],
        confidence: Confidence::High,
        is_proved: true,
        reason: format!("The rule is no-export, yet {} passed the route to {}.", ases[1], ases[2]),
    })
}
