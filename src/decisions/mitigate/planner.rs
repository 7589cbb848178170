//! Works out what to do about one threat, from the configuration and the RPKI alone.

use std::net::IpAddr;

use super::guard::owns;
use super::measures::{Announcement, Filter, Measures};
use crate::config::{Client, Deployment, Mitigation, Mode, Origin};
use crate::detect::{Offence, Rule, Rulebook};
use crate::route::{Asn, Prefix};
use crate::rpki::{Table, Validity};
use crate::text::list;

/// A hijack that is real, or only imagined.
#[derive(Clone, Copy)]
pub struct Threat<'a> {
    pub prefix: Prefix,
    pub client: &'a Client,
    pub mitigation: Mitigation,
    /// `None` when a person asks for a plan.
    pub offence: Option<Offence>,
    /// Whether the client now announces this more-specific itself.
    pub client_announces: &'a dyn Fn(Prefix) -> bool,
}

/// Why nothing can be done, in whole sentences.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(pub String);

#[derive(Clone, Copy)]
pub struct Planner<'a> {
    pub rules: &'a Rulebook,
    pub rpki: Option<&'a Table>,
}

impl Planner<'_> {
    pub fn plan(self, threat: Threat) -> Result<Measures, Refusal> {
        let Threat { prefix, client, mitigation, .. } = threat;
        let Some(rule) = self.rules.rules_for(prefix).find(|rule| rule.client.name == client.name)
        else {
            return Err(Refusal(format!(
                "{prefix} is not within the prefixes of {}.",
                client.name
            )));
        };
        let mut draft = Draft { planner: self, threat, rule, measures: Measures::default() };
        if let Some(lack) = self.rules.config().lacks_for(mitigation.mode) {
            return Err(Refusal(format!("Mitigation \"{}\" {lack}.", mitigation.mode)));
        }
        if mitigation.filter {
            draft.filter();
        }
        match mitigation.mode {
            Mode::Alert => draft.explain("The mitigation is \"alert\", which does nothing.".into()),
            Mode::Filter => {}
            Mode::Redirect | Mode::Announce => draft.rescue(),
        }
        let measures = draft.measures;
        if measures.is_empty() { Err(Refusal(measures.reasons.join(" "))) } else { Ok(measures) }
    }
}

/// Whether the rules for this prefix allow none of the client's own origins.
pub(super) fn is_delegated(rules: &Rulebook, client: &Client, prefix: Prefix) -> bool {
    let own = client.origins.listed();
    let allows_client = |rule: Rule| own.iter().any(|&asn| rule.origins.allows(asn));
    !own.is_empty() && !rules.rules_for(prefix).any(allows_client)
}

struct Draft<'a> {
    planner: Planner<'a>,
    threat: Threat<'a>,
    /// The client's rule for the hijacked prefix.
    rule: Rule<'a>,
    measures: Measures,
}

impl Draft<'_> {
    fn explain(&mut self, reason: String) {
        self.measures.reasons.push(reason);
    }

    fn filter(&mut self) {
        let Some(Offence { offender, depth, .. }) = self.threat.offence else {
            return self.explain("Without an incident there is no route to filter.".into());
        };
        let filter = Filter { prefix: self.threat.prefix, offender, depth };
        self.measures.filter = Some(filter);
        self.explain(format!("We neither select nor relay {filter}."));
    }

    fn rescue(&mut self) {
        let Threat { prefix, client, mitigation, .. } = self.threat;
        if self.rule.range.is_none() && !client.mitigate_squats {
            return self.explain(format!(
                "{prefix} is unannounced space, which is only fought for with `mitigate_squats`."
            ));
        }
        let Some(next_hop) = client.next_hop(prefix.family()) else {
            let family = prefix.family();
            return self
                .explain(format!("{} has no {family} address in `next_hops`.", client.name));
        };
        if mitigation.mode == Mode::Announce {
            self.announce(next_hop);
        }
        if self.planner.rules.config().deployment() == Deployment::Transit {
            // Each announced prefix gets its own, or a route learned for it would be the longer.
            let parts = self.measures.announced().filter(|&part| part != prefix);
            self.measures.kernel_routes = [prefix].into_iter().chain(parts).collect();
            self.explain(format!("What reaches us for {prefix} is sent to {next_hop}."));
        }
        if !self.measures.kernel_routes.is_empty() || !self.measures.announcements.is_empty() {
            self.measures.next_hop = Some(next_hop);
        }
    }

    fn announce(&mut self, next_hop: IpAddr) {
        let Threat { prefix, client, .. } = self.threat;
        let (config, settings) = (self.planner.rules.config(), &client.announce);
        let Some(own_asn) = config.speaker.as_ref().map(|speaker| speaker.asn) else { return };
        let neighbors = config.announces_to(client, prefix.family());
        let to: Vec<IpAddr> = neighbors.map(|neighbor| neighbor.address).collect();
        if to.is_empty() {
            let family = prefix.family();
            return self.explain(format!("No neighbour takes our {family} announcements."));
        }
        for part in self.parts() {
            match self.leave_alone(part).map_or_else(|| self.origin(part, own_asn), Err) {
                Err(reason) => self.explain(format!("{part} is withheld: {reason}.")),
                Ok(origin) => self.measures.announcements.push(Announcement {
                    prefix: part,
                    path: if origin == own_asn { vec![own_asn] } else { vec![own_asn, origin] },
                    prepend: settings.prepend,
                    communities: settings.communities.clone(),
                    large_communities: settings.large_communities.clone(),
                    local_preference: settings.local_preference,
                    next_hop: (config.deployment() == Deployment::Injection).then_some(next_hop),
                    to: to.clone(),
                }),
            }
        }
        if self.planner.rpki.is_none() && !self.measures.announcements.is_empty() {
            self.explain("No RPKI data is at hand, so validity is unchecked.".into());
        }
    }

    /// The prefixes that would win the traffic back.
    fn parts(&mut self) -> Vec<Prefix> {
        let Threat { prefix, client, .. } = self.threat;
        let longest = client.announce.longest(prefix.family());
        let mut listed = client.announce.subprefixes.clone();
        listed.retain(|&part| prefix.covers(part));
        listed.sort_unstable();
        listed.dedup();
        if listed.len() > 1 {
            listed.retain(|&part| part != prefix);
        }
        let (parts, reason) = match prefix.halves() {
            _ if prefix.length() > longest => (
                Vec::new(),
                format!(
                    "Networks filter what is longer than /{longest}, so {prefix} is not announced."
                ),
            ),
            _ if !listed.is_empty() => (
                listed,
                format!("The client's `subprefixes` say what to announce within {prefix}."),
            ),
            Some(halves) if prefix.length() < longest => (
                halves.to_vec(),
                format!(
                    "The halves of {prefix} are longer than the hijack, so they win where accepted."
                ),
            ),
            _ => (
                vec![prefix],
                format!(
                    "Networks filter what is longer than /{longest}, so we announce {prefix} itself. \
                     It wins only where our path is preferred."
                ),
            ),
        };
        self.explain(reason);
        parts
    }

    /// Why a part of the hijacked prefix must keep the path that it has.
    fn leave_alone(&self, part: Prefix) -> Option<String> {
        let Threat { prefix, client, client_announces, .. } = self.threat;
        if !owns(self.planner.rules, &client.name, part) {
            return Some("it is another client's, or must never appear".into());
        }
        let is_longer = |rule: Rule| rule.prefix != self.rule.prefix;
        let rules = self.planner.rules;
        if rules.rules_for(part).any(is_longer) && is_delegated(rules, client, part) {
            return Some("a rule delegates it to another origin".into());
        }
        let between = (prefix.length() + 1..=part.length())
            .filter_map(|length| Prefix::from_bits(part.family(), part.bits(), length));
        let own = between.into_iter().find(|&specific| client_announces(specific))?;
        Some(format!("the client announces {own} itself, which already beats the hijack"))
    }

    /// Our own AS makes the shortest path, so it is the origin unless that would be invalid.
    fn origin(&mut self, part: Prefix, own_asn: Asn) -> Result<Asn, String> {
        let client = self.threat.client;
        let is_the_clients = |asn: &Asn| {
            let own = client.origins.listed();
            *asn != own_asn
                && !client.defenders.contains(asn)
                && (own.is_empty() || own.contains(asn))
        };
        let clients = self.rule.origins.listed().iter().copied().filter(is_the_clients);
        let mut candidates: Vec<Asn> = match client.announce.origin {
            Origin::Own => vec![own_asn],
            Origin::Auto => [own_asn].into_iter().chain(clients).collect(),
            Origin::Client => clients.collect(),
        };
        if candidates.is_empty() {
            candidates.push(own_asn);
        }
        let Some(rpki) = self.planner.rpki else { return Ok(candidates[0]) };
        let grounds =
            |origin: Asn| format!("from {origin} it is {}", rpki.validate(part, Some(origin)));
        let is_acceptable = |asn: &&Asn| rpki.validity(part, Some(**asn)) != Validity::Invalid;
        match candidates.iter().find(is_acceptable) {
            Some(&origin) if origin == candidates[0] => Ok(origin),
            Some(&origin) => {
                let grounds = grounds(candidates[0]);
                self.explain(format!("{part} keeps {origin} as origin, since {grounds}."));
                Ok(origin)
            }
            None if client.announce.allow_invalid => {
                let grounds = grounds(candidates[0]);
                self.explain(format!("{part} is announced by `allow_invalid`, though {grounds}."));
                Ok(candidates[0])
            }
            None => {
                let all: Vec<String> = candidates.iter().copied().take(3).map(grounds).collect();
                let origins = list(candidates.iter().take(3));
                Err(format!(
                    "in the RPKI, {}. A ROA for it with one of {origins} would allow it",
                    all.join("; ")
                ))
            }
        }
    }
}
