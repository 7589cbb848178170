//! Puts a verdict into words, and works out the configuration that would allow the route.

use serde::Serialize;

use super::rulebook::Rulebook;
use super::verdict::{Confidence, Finding, Kind, Offence, Scope, Verdict};
use crate::config::AsFilter;
use crate::route::{AsPath, Asn, Hop, Prefix};
use crate::rpki::Validity;
use crate::text::list;

/// What a route would cause, and why.
#[derive(Debug, Clone, Serialize)]
pub struct Explanation {
    pub prefix: Prefix,
    /// As judged.
    pub path: AsPath,
    pub outcome: Outcome,
    pub summary: String,
    pub reason: String,
    pub client: Option<String>,
    pub configured_prefix: Option<Prefix>,
    pub scope: Option<Scope>,
    pub kind: Option<Kind>,
    pub depth: Option<u8>,
    pub offender: Option<Asn>,
    pub confidence: Option<Confidence>,
    /// What the confidence rests on.
    pub reasons: Vec<String>,
    pub rpki: Option<Validity>,
    /// Every rule that applies.
    pub rules: Vec<String>,
    /// What to add to the client, if the route is legitimate.
    pub allow_with: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Unwatched,
    Allowed,
    Incident,
}

impl Explanation {
    pub fn unwatched(prefix: Prefix, path: AsPath) -> Explanation {
        Explanation {
            prefix,
            path,
            outcome: Outcome::Unwatched,
            summary: format!("{prefix} is not watched."),
            reason: "No configured prefix covers it.".into(),
            client: None,
            configured_prefix: None,
            scope: None,
            kind: None,
            depth: None,
            offender: None,
            confidence: None,
            reasons: Vec::new(),
            rpki: None,
            rules: Vec::new(),
            allow_with: None,
        }
    }

    pub(super) fn of(verdict: &Verdict, rulebook: &Rulebook) -> Explanation {
        let offence = verdict.offence();
        let rules = rulebook.rules_for(verdict.prefix);
        Explanation {
            prefix: verdict.prefix,
            path: verdict.path.clone(),
            outcome: if offence.is_some() { Outcome::Incident } else { Outcome::Allowed },
            summary: verdict.summary(),
            reason: verdict.reason(),
            client: Some(verdict.rule.client.name.clone()),
            configured_prefix: Some(verdict.rule.prefix),
            scope: offence.map(|_| verdict.scope()),
            kind: offence.map(|offence| offence.kind),
            depth: offence.and_then(|offence| offence.depth),
            offender: offence.and_then(|offence| offence.offender),
            confidence: offence.map(|_| verdict.confidence),
            reasons: verdict.reasons(),
            rpki: verdict.rpki.as_ref().map(|validation| validation.validity),
            rules: rules.map(|rule| format!("{}: {rule}", rule.client.name)).collect(),
            allow_with: verdict.allow_with(rulebook),
        }
    }
}

impl Verdict<'_> {
    /// What happened, in one sentence.
    pub(super) fn summary(&self) -> String {
        let (prefix, configured, client) = (self.prefix, self.rule.prefix, &self.rule.client.name);
        let target = match self.scope() {
            Scope::Exact => format!("{client}'s {prefix}"),
            Scope::Subprefix => format!("{prefix}, a more-specific of {client}'s {configured}"),
            Scope::Squat if prefix == configured => format!("{client}'s unannounced {prefix}"),
            Scope::Squat => format!("{prefix}, a part of {client}'s unannounced {configured}"),
        };
        let origin = list(self.origins());
        match self.offence() {
            None => format!("This route to {prefix} is fine."),
            Some(Offence { kind: Kind::Origin, offender: Some(offender), .. }) => {
                format!("{offender} posed as the origin of {target}.")
            }
            Some(Offence { kind: Kind::Leak, offender: Some(leaker), .. }) => {
                format!("{leaker} leaked the route to {target}.")
            }
            Some(Offence { offender: Some(offender), .. }) => {
                let claimed =
                    self.hops_from(offender).get(1).map_or(origin, |it| list(it.members()));
                format!("{offender} posed as a neighbour of {claimed} on the way to {target}.")
            }
            Some(Offence { kind: Kind::Rpki, .. }) => {
                format!("{client}'s own route to {prefix} from {origin} is RPKI-invalid.")
            }
            Some(Offence::MISCONFIGURATION) => {
                format!("{client}'s {origin} originated {prefix}, which is not listed.")
            }
            Some(_) => format!("{origin} unexpectedly announced {target}."),
        }
    }

    pub(super) fn reason(&self) -> String {
        let rule = &self.rule;
        match self.finding {
            Finding::Allowed => format!("The rule \"{rule}\" allows it."),
            Finding::Internal => "It stays inside the operator's own network.".into(),
            Finding::Mitigation => "It is a mitigation by one of the client's defenders.".into(),
            Finding::Trusted => {
                "A ROA authorises the origin, and the client trusts the RPKI.".into()
            }
            Finding::Offence(_) if !self.inferences.is_empty() => self.inferences[0].clone(),
            Finding::Offence(Offence { kind: Kind::Rpki, .. }) => {
                "The rules allow the route, but networks that validate origins drop it.".into()
            }
            Finding::Offence(Offence::MISCONFIGURATION) => {
                "No configured prefix covers it, and the client has `warn_unlisted`.".into()
            }
            Finding::Offence(_) if rule.range.is_none() => {
                format!("{} is listed as unannounced.", rule.prefix)
            }
            Finding::Offence(Offence { kind: Kind::Origin, .. }) => {
                format!("The origin must be {}.", one_of(rule.origins))
            }
            Finding::Offence(Offence { kind: Kind::Path, .. }) if !rule.via.is_empty() => {
                "The origin is right, but the hops before it are not those of the rule.".into()
            }
            Finding::Offence(Offence { kind: Kind::Path, .. }) => {
                format!(
                    "The origin is right, but its neighbour must be {}.",
                    one_of(rule.neighbors)
                )
            }
            Finding::Offence(_) => {
                format!(
                    "The path is clean, but no range allows this origin a /{}.",
                    self.prefix.length()
                )
            }
        }
    }

    /// What the confidence rests on, and what the RPKI says.
    pub(super) fn reasons(&self) -> Vec<String> {
        let mut reasons = self.inferences.clone();
        match self.offence() {
            Some(Offence::UNEXPECTED) if self.confidence < Confidence::High => reasons.push(
                "The client may have announced it, or somebody who copied a real path.".into(),
            ),
            Some(offence) if reasons.is_empty() && offence.kind != Kind::Rpki => {
                reasons.push("It contradicts the configuration.".into());
            }
            _ => {}
        }
        reasons.extend(self.rpki.iter().map(|validation| format!("RPKI {validation}.")));
        reasons
    }

    /// The path from `asn` to the origin.
    pub(super) fn hops_from(&self, asn: Asn) -> &[Hop] {
        let hops = self.path.hops();
        &hops[hops.iter().rposition(|hop| hop.members().contains(&asn)).unwrap_or(0)..]
    }

    pub(super) fn origins(&self) -> &[Asn] {
        self.path.hops().last().map_or(&[], |hop| hop.members())
    }
}

fn one_of(filter: &AsFilter) -> String {
    match filter.listed() {
        [] => "absent".into(),
        [only] => only.to_string(),
        _ => format!("one of {filter}"),
    }
}
