//! Works out what to do about one threat, from the configuration and the RPKI alone.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::guard::owns;
use super::measures::Measures;
use super::reason::{InvalidOrigin, Reason, Refusal, Withholding};
use super::routes::{Announcement, Filter};
use crate::config::{Client, Deployment, Mitigation, Mode, Origin};
use crate::detect::{Offence, Rule, Rulebook};
use crate::route::{Asn, Prefix};
use crate::rpki::{Table, Validity};

/// How many origins are named when the RPKI allows none of them.
const MAX_ORIGINS_NAMED: usize = 3;

/// A hijack: a real one, or one that an audit or a simulation assumes.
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
            return Err(Refusal::NotTheClients { prefix, client: client.name.clone() });
        };
        let mut draft = Draft { planner: self, threat, rule, measures: Measures::default() };
        if let Some(lack) = self.rules.config().lacks_for(mitigation.mode) {
            return Err(Refusal::Unsupported { mode: mitigation.mode, lack: lack.into() });
        }
        if mitigation.filter {
            draft.filter();
        }
        match mitigation.mode {
            Mode::Alert => draft.explain(Reason::AlertOnly),
            Mode::Filter => {}
            Mode::Redirect | Mode::Announce => draft.attract_and_deliver(),
        }
        let measures = draft.measures;
        if measures.is_empty() { Err(Refusal::NoMeasures(measures.reasons)) } else { Ok(measures) }
    }
}

/// Whether the rules for this prefix allow none of the client's own origins.
pub fn is_delegated(rules: &Rulebook, client: &Client, prefix: Prefix) -> bool {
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
    fn explain(&mut self, reason: Reason) {
        self.measures.reasons.push(reason);
    }

    fn filter(&mut self) {
        let Some(Offence { offender, depth, .. }) = self.threat.offence else {
            return self.explain(Reason::NothingToFilter);
        };
        let filter = Filter { prefix: self.threat.prefix, offender, depth };
        self.measures.filter = Some(filter);
        self.explain(Reason::Filtered(filter));
    }

    fn attract_and_deliver(&mut self) {
        let Threat { prefix, client, mitigation, .. } = self.threat;
        if self.rule.range.is_none() && !client.mitigate_squats {
            return self.explain(Reason::Squat(prefix));
        }
        let next_hop = client.next_hop(prefix.family());
        let forwards = self.planner.rules.config().deployment() == Deployment::Transit;
        if forwards && next_hop.is_none() {
            let (client, family) = (client.name.clone(), prefix.family());
            return self.explain(Reason::NoNextHop { client, family });
        }
        if mitigation.mode == Mode::Announce {
            self.announce(next_hop.filter(|_| !forwards));
        }
        if let Some(next_hop) = next_hop.filter(|_| forwards) {
            // Each announced prefix gets a kernel route of its own. Otherwise a route that we learn
            // for it would be the longer match.
            let parts = self.measures.announced().filter(|&part| part != prefix);
            self.measures.kernel_routes = [prefix].into_iter().chain(parts).collect();
            self.explain(Reason::Redirected { prefix, next_hop });
        }
        if forwards || !self.measures.announcements.is_empty() || !self.measures.awaited.is_empty()
        {
            self.measures.next_hop = next_hop;
        }
    }

    fn announce(&mut self, next_hop: Option<IpAddr>) {
        let Threat { prefix, client, .. } = self.threat;
        let (config, settings) = (self.planner.rules.config(), &client.announce);
        let Some(own_asn) = config.speaker.as_ref().map(|speaker| speaker.public_asn()) else {
            return;
        };
        let neighbors = config.announces_to(client, prefix.family());
        let to: Vec<IpAddr> = neighbors.map(|neighbor| neighbor.address).collect();
        if to.is_empty() {
            return self.explain(Reason::NoNeighbor(prefix.family()));
        }
        for part in self.parts() {
            let origin = match self.must_keep_its_path(part) {
                Some(why) => Err(why),
                None => self.origin(part, own_asn),
            };
            let announcement = |origin| Announcement {
                prefix: part,
                path: if origin == own_asn { vec![own_asn] } else { vec![own_asn, origin] },
                prepend: settings.prepend,
                communities: settings.communities.clone(),
                large_communities: settings.large_communities.clone(),
                local_preference: settings.local_preference,
                next_hop,
                to: to.clone(),
                next_hops: BTreeMap::new(),
            };
            match origin {
                Ok(origin) => self.measures.announcements.push(announcement(origin)),
                Err(why) => {
                    if let Withholding::RpkiInvalid(invalid) = &why {
                        let preferred = invalid.first().map(|it| announcement(it.origin));
                        self.measures.awaited.extend(preferred);
                    }
                    self.explain(Reason::Withheld { prefix: part, why });
                }
            }
        }
        if self.planner.rpki.is_none() && !self.measures.announcements.is_empty() {
            self.explain(Reason::RpkiUnchecked);
        }
    }

    /// The prefixes that would win the traffic back.
    fn parts(&mut self) -> Vec<Prefix> {
        let Threat { prefix, client, .. } = self.threat;
        let longest = client.announce.longest(prefix.family());
        let configured = client.announce.subprefixes.iter().copied();
        let mut listed: Vec<Prefix> = configured.filter(|&part| prefix.covers(part)).collect();
        listed.sort_unstable();
        listed.dedup();
        if listed.len() > 1 {
            listed.retain(|&part| part != prefix);
        }
        let (parts, reason) = match prefix.halves() {
            _ if prefix.length() > longest => (Vec::new(), Reason::TooLong { prefix, longest }),
            _ if !listed.is_empty() => (listed, Reason::Subprefixes(prefix)),
            Some(halves) if prefix.length() < longest => (halves.to_vec(), Reason::Halved(prefix)),
            _ => (vec![prefix], Reason::Contested { prefix, longest }),
        };
        self.explain(reason);
        parts
    }

    /// Why a part of the hijacked prefix must keep the path that it has.
    fn must_keep_its_path(&self, part: Prefix) -> Option<Withholding> {
        let Threat { prefix, client, client_announces, .. } = self.threat;
        if !owns(self.planner.rules, &client.name, part) {
            return Some(Withholding::NotOwned);
        }
        let is_longer = |rule: Rule| rule.prefix != self.rule.prefix;
        let rules = self.planner.rules;
        if rules.rules_for(part).any(is_longer) && is_delegated(rules, client, part) {
            return Some(Withholding::Delegated);
        }
        let mut between = part.covering_from(prefix.length() + 1);
        let own = between.find(|&specific| client_announces(specific))?;
        Some(Withholding::ClientAnnounces(own))
    }

    /// Our own AS makes the shortest path, so it is the origin unless that would be invalid.
    fn origin(&mut self, part: Prefix, own_asn: Asn) -> Result<Asn, Withholding> {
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
        let preferred = candidates[0];
        let Some(rpki) = self.planner.rpki else { return Ok(preferred) };
        let validate =
            |origin: Asn| InvalidOrigin { origin, validation: rpki.validate(part, Some(origin)) };
        let is_acceptable = |asn: &&Asn| rpki.validity(part, Some(**asn)) != Validity::Invalid;
        match candidates.iter().find(is_acceptable) {
            Some(&origin) if origin == preferred => Ok(origin),
            Some(&origin) => {
                self.explain(Reason::OriginKept {
                    prefix: part,
                    origin,
                    invalid: validate(preferred),
                });
                Ok(origin)
            }
            None if client.announce.allow_invalid => {
                self.explain(Reason::InvalidAllowed { prefix: part, invalid: validate(preferred) });
                Ok(preferred)
            }
            None => {
                let named = candidates.into_iter().take(MAX_ORIGINS_NAMED);
                Err(Withholding::RpkiInvalid(named.map(validate).collect()))
            }
        }
    }
}
