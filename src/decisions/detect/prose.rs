//! Puts a verdict into words.

use std::fmt;

use super::verdict::{Confidence, Finding, Kind, Offence, Scope, Verdict};
use crate::config::AsFilter;
use crate::route::Asn;
use crate::text::{count, list};

/// How many ASes or prefixes a summary names.
const MAX_NAMED: usize = 3;

/// What happened, in one sentence. `third_party` is to blame for a forbidden more-specific.
pub(super) fn summary(verdict: &Verdict, third_party: Option<Asn>) -> String {
    let prefix = verdict.prefix;
    let configured = verdict.rule.prefix;
    let client = &verdict.rule.client.name;
    let target = match verdict.scope() {
        Scope::Exact => format!("{client}'s {prefix}"),
        Scope::Subprefix => format!("{prefix}, a more-specific of {client}'s {configured}"),
        Scope::Covering => {
            let others = match verdict.other_clients {
                0 => String::new(),
                number => format!(" and space of {}", count(number, "other client")),
            };
            format!("{prefix}, which covers {client}'s {configured}{others}")
        }
        Scope::Squat if prefix == configured => format!("{client}'s unannounced {prefix}"),
        Scope::Squat => format!("{prefix}, a part of {client}'s unannounced {configured}"),
    };
    let origin = name_some(verdict.origins(), "others");
    match verdict.offence() {
        None => format!("This route to {prefix} is fine."),
        Some(Offence { kind: Kind::Origin, .. }) if verdict.scope() == Scope::Covering => {
            format!("{origin} announced {target}.")
        }
        Some(Offence { kind: Kind::Misconfiguration, offender: Some(stranger), .. }) => {
            format!(
                "{stranger} announced {prefix}, which is not listed, in the name of {client}'s {origin}."
            )
        }
        Some(Offence { kind: Kind::Origin, offender: Some(offender), .. }) => {
            format!("{offender} posed as the origin of {target}.")
        }
        Some(Offence { kind: Kind::Leak, offender: Some(leaker), .. }) => {
            format!("{leaker} leaked the route to {target}.")
        }
        Some(Offence { offender: Some(offender), .. }) => {
            let claimed =
                verdict.claimed_by(offender).map_or(origin, |it| name_some(it.members(), "others"));
            format!("{offender} posed as a neighbour of {claimed} on the way to {target}.")
        }
        Some(Offence { kind: Kind::Rpki, .. }) => {
            format!("{client}'s own route to {prefix} from {origin} is RPKI-invalid.")
        }
        Some(Offence::MISCONFIGURATION) => {
            format!("{client}'s {origin} originated {prefix}, which is not listed.")
        }
        Some(_) => match third_party {
            Some(asn) => format!("{asn} spread {target}, in the name of {origin}."),
            None => format!("{origin} unexpectedly announced {target}."),
        },
    }
}

/// Why the route is right or wrong, in one sentence.
pub(super) fn reason(verdict: &Verdict) -> String {
    let rule = &verdict.rule;
    match verdict.finding {
        Finding::Allowed => format!("The rule \"{rule}\" allows it."),
        Finding::Internal => "It stays inside the operator's own network.".into(),
        Finding::Mitigation => "It is a mitigation by one of the client's defenders.".into(),
        Finding::Trusted => "A ROA authorises the origin, and the client trusts the RPKI.".into(),
        Finding::Offence(_) if !verdict.inferences.is_empty() => verdict.inferences[0].clone(),
        Finding::Offence(Offence { kind: Kind::Rpki, .. }) => {
            "The rules allow the route, but networks that validate origins drop it.".into()
        }
        Finding::Offence(Offence { kind: Kind::Path, .. }) if verdict.scope() == Scope::Covering => {
            "The origin is the client, but the AS next to it is no neighbour of the client.".into()
        }
        Finding::Offence(_) if verdict.scope() == Scope::Covering => {
            "The origin is not the client, nothing vouches for it, and the route is new.".into()
        }
        Finding::Offence(Offence { kind: Kind::Misconfiguration, offender: Some(_), .. }) => {
            "No configured prefix covers it, and the AS next to the origin is no neighbour of the client.".into()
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
            format!("The origin is right, but its neighbour must be {}.", one_of(rule.neighbors))
        }
        Finding::Offence(_) => {
            format!(
                "The path is clean, but no range allows this origin a /{}.",
                verdict.prefix.length()
            )
        }
    }
}

/// What the confidence rests on, and what the RPKI says.
pub(super) fn reasons(verdict: &Verdict) -> Vec<String> {
    let mut reasons = verdict.inferences.clone();
    match verdict.offence() {
        Some(Offence::UNEXPECTED) if verdict.confidence < Confidence::High => reasons
            .push("The client may have announced it, or somebody who copied a real path.".into()),
        Some(_) if verdict.scope() == Scope::Covering => {
            reasons.push(
                "It may be a new aggregate of whoever holds the space around the client's.".into(),
            );
        }
        Some(offence) if reasons.is_empty() && offence.kind != Kind::Rpki => {
            reasons.push("It contradicts the configuration.".into());
        }
        _ => {}
    }
    reasons.extend(verdict.rpki.iter().map(|validation| format!("RPKI {validation}.")));
    reasons
}

pub(super) fn name_some(items: &[impl fmt::Display], rest: &str) -> String {
    let named = list(items.iter().take(MAX_NAMED));
    if items.len() > MAX_NAMED { format!("{named} and {rest}") } else { named }
}

fn one_of(filter: &AsFilter) -> String {
    match filter.listed() {
        [] => "absent".into(),
        [only] => only.to_string(),
        _ => format!("one of {filter}"),
    }
}
