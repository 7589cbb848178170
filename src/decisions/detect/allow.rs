//! The lines of configuration that would make an offending route right.

use super::rulebook::Rulebook;
use super::verdict::{Kind, Offence, Verdict};
use crate::config::{self, AsFilter, Exception};
use crate::route::{Asn, Hop};

impl Verdict<'_> {
    /// TOML that allows this route, and leaves all that was allowed as it was.
    pub(super) fn allow_with(&self, rulebook: &Rulebook) -> Option<String> {
        let exception = match self.offence()? {
            Offence { kind: Kind::Rpki, .. } => return None,
            Offence { kind: Kind::Leak, offender, .. } => {
                Exception { leaker: offender, link: None }
            }
            Offence { offender: Some(offender), .. } if !self.inferences.is_empty() => {
                let claimed = self.hops_from(offender).get(1)?.asn()?;
                Exception { link: Some([offender, claimed]), leaker: None }
            }
            offence => return Some(self.allowing_rules(offence, rulebook)),
        };
        Some(exception.to_string())
    }

    fn allowing_rules(&self, offence: Offence, rulebook: &Rulebook) -> String {
        let prefix = self.prefix;
        let mut toml = String::new();
        if self.rule.range.is_none() && prefix == self.rule.prefix {
            toml += &format!("# Remove \"{prefix}\" from `unannounced`, and add:\n");
        }
        let origins = self.origins().iter().copied().collect();
        let mut allowing = config::Rule::new(vec![prefix.into()], origins, AsFilter::Any);
        match (offence.depth, offence.offender.map(|offender| self.hops_from(offender))) {
            (Some(1), Some([neighbor, ..])) => {
                allowing.neighbors = neighbor.members().iter().copied().collect();
            }
            (Some(2..), Some([before @ .., _])) => {
                let hops: Option<Vec<Asn>> = before.iter().map(Hop::asn).collect();
                allowing.via.extend(hops);
            }
            _ if offence == Offence::UNEXPECTED => {
                (allowing.neighbors, allowing.via) =
                    (self.rule.neighbors.clone(), self.rule.via.into());
            }
            _ => {}
        }
        toml += &allowing.to_string();
        if prefix != self.rule.prefix {
            // The new prefix is the longest, so it hides the old rules: repeat them within it.
            for rule in rulebook.rules_for(prefix) {
                if let Some(range) = rule.range.and_then(|range| range.within(prefix)) {
                    let repeated = config::Rule {
                        via: rule.via.into(),
                        no_export: rule.no_export,
                        ..config::Rule::new(
                            vec![range],
                            rule.origins.clone(),
                            rule.neighbors.clone(),
                        )
                    };
                    toml += &repeated.to_string();
                }
            }
        }
        toml
    }
}
