//! The lines of configuration that would make an offending route right.

use super::rulebook::{Rule, Rulebook};
use super::verdict::{Kind, Offence, Scope, Verdict};
use crate::config::{self, AsFilter, Exception};
use crate::route::{Asn, Hop};

/// Whoever sends a route chooses the size of its sets, and must not choose that of our evidence.
const MAX_SET_MEMBERS: usize = 128;

/// TOML that allows this route, and leaves all that was allowed as it was.
pub(super) fn allowing_toml(verdict: &Verdict, rulebook: &Rulebook) -> Option<String> {
    let client = Some(verdict.rule.client.name.clone());
    let exception = match verdict.offence()? {
        Offence { kind: Kind::Rpki, .. } => return None,
        _ if verdict.path.hops().iter().any(|it| it.members().len() > MAX_SET_MEMBERS) => {
            return None;
        }
        // A rule would make the stranger's prefix the client's.
        _ if verdict.scope() == Scope::Covering => return None,
        Offence { kind: Kind::Misconfiguration, offender: Some(_), .. } => return None,
        Offence { kind: Kind::Leak, offender, .. } => {
            Exception { client, leaker: offender, link: None }
        }
        Offence { offender: Some(offender), .. } if !verdict.inferences.is_empty() => {
            let claimed = verdict.claimed_by(offender)?.asn()?;
            Exception { client, link: Some([offender, claimed]), leaker: None }
        }
        Offence { kind: Kind::Path, offender: Some(offender), .. }
            if verdict.hops_from(offender).iter().filter_map(Hop::asn).any(Asn::is_reserved) =>
        {
            return None;
        }
        offence => return Some(allowing_rules(verdict, offence, rulebook)),
    };
    Some(exception.to_string())
}

fn allowing_rules(verdict: &Verdict, offence: Offence, rulebook: &Rulebook) -> String {
    let prefix = verdict.prefix;
    let mut toml = String::new();
    if verdict.rule.range.is_none() && prefix == verdict.rule.prefix {
        toml += &format!("# Remove \"{prefix}\" from `unannounced`, and add:\n");
    }
    let origins = verdict.origins().iter().copied().collect();
    let mut allowing = config::Rule::new(vec![prefix.into()], origins, AsFilter::Any);
    allowing.client = Some(verdict.rule.client.name.clone());
    match (offence.depth, offence.offender.map(|offender| verdict.hops_from(offender))) {
        (Some(1), Some([neighbor, ..])) => {
            allowing.neighbors = neighbor.members().iter().copied().collect();
        }
        (Some(2..), Some([before @ .., _])) => {
            let hops: Option<Vec<Asn>> = before.iter().map(Hop::asn).collect();
            allowing.via.extend(hops);
        }
        _ if offence == Offence::UNEXPECTED => {
            allowing.neighbors = verdict.rule.neighbors.clone();
            allowing.via = verdict.rule.via.into();
        }
        _ => {}
    }
    toml += &allowing.to_string();
    if prefix != verdict.rule.prefix {
        // The new prefix is the longest, so it hides the old rules: repeat them within it.
        // Another client's rules are not this one's to read.
        let is_own = |rule: &Rule| rule.client.name == verdict.rule.client.name;
        if !rulebook.rules_for(prefix).all(|rule| is_own(&rule)) {
            toml += &format!(
                "# Another client shares this space. Repeat its rules for {prefix} too.\n"
            );
        }
        for rule in rulebook.rules_for(prefix).filter(is_own) {
            if let Some(range) = rule.range.and_then(|range| range.within(prefix)) {
                let repeated = config::Rule {
                    client: allowing.client.clone(),
                    via: rule.via.into(),
                    no_export: rule.no_export,
                    ..config::Rule::new(vec![range], rule.origins.clone(), rule.neighbors.clone())
                };
                toml += &repeated.to_string();
            }
        }
    }
    toml
}
