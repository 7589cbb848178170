//! Judges one route by the configured rules.

use std::cmp::Reverse;

use super::rulebook::{Rule, Rulebook};
use super::verdict::{Confidence, Finding, Kind, Offence, Verdict};
use crate::config::AsFilter;
use crate::route::{AsPath, Asn, Community, Family, Hop, Prefix, Route, Source};

/// The configured prefixes under a covering announcement that are looked at.
pub(super) const MAX_COVERED: usize = 256;

impl Rulebook {
    /// `None` for a route that concerns no client, or that a router made and shows only to us.
    pub fn judge(
        &self,
        prefix: Prefix,
        route: &Route,
        source: Source,
        peer_asn: Asn,
    ) -> Option<Verdict<'_>> {
        if source != Source::Collector && route.is_local(peer_asn) {
            return None;
        }
        let received = route.path.cleaned();
        // An empty path is the peer's own route.
        let path = match received.hops() {
            [] => AsPath::from_iter([peer_asn]),
            _ => received.clone(),
        };
        let Some((rule, offence)) = self.closest_rule(prefix, path.hops()) else {
            // Networks give their neighbours default routes, and much else, that the world never sees.
            if source.is_first_hand() || prefix.length() == 0 {
                return None;
            }
            return match self.judge_covering(prefix, &path) {
                Some(covering) if covering.offence().is_some() => Some(covering),
                from_a_client => self.judge_unlisted(prefix, path).or(from_a_client),
            };
        };
        let is_ordinary = offence.is_none() && prefix == rule.prefix;
        let is_defended = |rule: Rule| is_from_a_defender(&rule, path.hops());
        let is_behind_client = offence.is_some_and(|offence| offence.kind == Kind::Origin)
            && self.rules_for(prefix).any(|rule| stands_behind_the_client(&rule, path.hops()));
        let is_tagged_local = || self.is_tagged_local(route, &rule, source, peer_asn);
        let finding = match offence {
            _ if !is_ordinary && self.rules_for(prefix).any(is_defended) => Finding::Mitigation,
            None => Finding::Allowed,
            Some(offence) if stays_inside(offence, &received, source) => Finding::Internal,
            Some(Offence::UNEXPECTED) if is_tagged_local() => Finding::Internal,
            Some(offence) => Finding::Offence(blame_a_real_as(offence, &rule, &path)),
        };
        // The local AS is added only now. No attacker wrote that hop, so it is shown but not judged.
        let shown = match source {
            Source::Inside { local_asn: Some(local) } if !path.asns().any(|asn| asn == local) => {
                path.prepended(local)
            }
            _ => path,
        };
        let own_asn = self.config().speaker.as_ref().map(|speaker| speaker.public_asn());
        let poses_as_us = own_asn.is_some() && shown.origin() == own_asn;
        let mut verdict = Verdict::new(prefix, shown, rule, finding);
        verdict.poses_as_us = poses_as_us;
        if is_behind_client && !poses_as_us {
            verdict.is_behind_client = true;
            verdict.confidence = Confidence::Medium;
        }
        Some(verdict)
    }

    /// A public route that bears a client's AS, to a prefix that no rule covers.
    fn judge_unlisted(&self, prefix: Prefix, path: AsPath) -> Option<Verdict<'_>> {
        let neighbor = path.named_ases().nth(1);
        let is_stranger = |rule: &Rule| neighbor.is_some_and(|it| !rule.client.lists_neighbor(it));
        let rules = self.missing_rules(prefix, path.origin()?);
        let rule = rules.min_by_key(|rule| (is_stranger(rule), &rule.client.name))?;
        let stranger = neighbor.filter(|_| is_stranger(&rule));
        let offence = Offence { offender: stranger, ..Offence::MISCONFIGURATION };
        Some(Verdict::new(prefix, path, rule, Finding::Offence(offence)))
    }

    /// A public route around a client's space. Whether it is news, and to which client, depends on
    /// more than the rules: see `covering`.
    fn judge_covering(&self, prefix: Prefix, path: &AsPath) -> Option<Verdict<'_>> {
        if prefix.length() < shortest_allocation(prefix.family()) {
            return None;
        }
        let (origin, before) = split_at_aggregator(path)?;
        let is_own = |rule: &Rule| rule.origins.listed().contains(&origin);
        let rules = Vec::from_iter(self.rules_within(prefix));
        let rule = *rules.iter().min_by_key(|it| (!is_own(it), it.prefix, &it.client.name))?;
        let verdict = |finding| Verdict::new(prefix, path.clone(), rule, finding);
        if !is_own(&rule) {
            let foreign = Finding::Offence(Offence::origin(origin));
            return Some(Verdict { confidence: Confidence::Medium, ..verdict(foreign) });
        }
        let is_listed = |asn| rules.iter().any(|it| is_own(it) && it.client.lists_neighbor(asn));
        let stranger = before.last().and_then(|hop| lowest_stranger(hop, is_listed));
        let offence = stranger.map(|asn| blame_a_real_as(Offence::path(1, asn), &rule, path));
        Some(verdict(offence.map_or(Finding::Allowed, Finding::Offence)))
    }

    /// Whether a community keeps the route inside. Anybody can write one, so it counts only on a path
    /// without a stranger.
    fn is_tagged_local(&self, route: &Route, rule: &Rule, source: Source, peer_asn: Asn) -> bool {
        let shown_by = match source {
            Source::Collector | Source::Table | Source::Partner => return false,
            Source::Session => Some(peer_asn),
            Source::Inside { local_asn } => local_asn,
        };
        let is_lab = shown_by.is_some_and(Asn::is_private);
        let is_stranger = |asn: Asn| {
            let is_inside = Some(asn) == shown_by
                || self.config().is_our_asn(asn)
                || asn.is_private() && !is_lab;
            !is_inside && !rule.origins.allows(asn) && !rule.lists(asn)
        };
        let tags = [Community::BLACKHOLE, Community::NO_EXPORT, Community::NO_ADVERTISE];
        route.communities.iter().any(|community| tags.contains(community))
            && !route.path.cleaned().asns().any(is_stranger)
    }

    /// The rules for the space under a covering announcement.
    pub(super) fn rules_within(&self, outer: Prefix) -> impl Iterator<Item = Rule<'_>> {
        let covered = self.configured_within(outer).take(MAX_COVERED);
        covered.flat_map(|it| self.rules_for(it)).filter(|it| it.is_examined)
    }

    /// The rule whose checks the route passes furthest, and the offence if it fails one.
    fn closest_rule(&self, prefix: Prefix, hops: &[Hop]) -> Option<(Rule<'_>, Option<Offence>)> {
        let mut closest: Option<(Rule, Option<Offence>)> = None;
        for rule in self.rules_for(prefix) {
            // "Any origin, at these lengths" must not vouch for a stranger at other lengths.
            let is_inapplicable = *rule.origins == AsFilter::Any
                && !rule.allows_length_of(prefix)
                && self.rules_for(prefix).any(|other| *other.origins != AsFilter::Any);
            if is_inapplicable {
                continue;
            }
            let offence = offence_against(&rule, prefix, hops);
            if closest
                .is_none_or(|(other, best)| closeness(&rule, offence) > closeness(&other, best))
            {
                closest = Some((rule, offence));
            }
        }
        closest
    }
}

/// Anything shorter is a default route in all but name, such as 128.0.0.0/1 or 2000::/3.
fn shortest_allocation(family: Family) -> u8 {
    match family {
        Family::Ipv4 => 8,
        Family::Ipv6 => 12,
    }
}

/// The origin of a covering route, and the hops before it. An aggregate is its aggregator's, whatever
/// set follows.
pub(super) fn split_at_aggregator(path: &AsPath) -> Option<(Asn, &[Hop])> {
    let hops = path.hops();
    let mut from_origin = hops.iter().enumerate().rev();
    let aggregator = from_origin.find_map(|(place, hop)| Some((hop.asn()?, &hops[..place])));
    aggregator.or_else(|| Some((path.asns().min()?, &[])))
}

fn lowest_stranger(hop: &Hop, is_allowed: impl Fn(Asn) -> bool) -> Option<Asn> {
    hop.members().iter().copied().filter(|&asn| !is_allowed(asn)).min()
}

/// Of two rules that a route passes equally far, the more lenient one counts. The last two parts only
/// keep the order of the rules from mattering.
fn closeness<'a>(rule: &Rule<'a>, offence: Option<Offence>) -> impl Ord + use<'a> {
    let names_the_first_hop = *rule.neighbors != AsFilter::Any || !rule.via.is_empty();
    let leniency =
        [!rule.no_export, !rule.is_examined, rule.range.is_some(), rule.client.trust_rpki];
    (
        checks_passed(offence),
        leniency,
        names_the_first_hop,
        Reverse(offence),
        Reverse(&rule.client.name),
    )
}

/// Whether the path comes through an allowed neighbour to the client, and goes on from there: to a
/// customer, or to the set of an aggregate.
fn stands_behind_the_client(rule: &Rule, hops: &[Hop]) -> bool {
    let is_client = |hop: &Hop| hop.asn().is_some_and(|asn| rule.origins.listed().contains(&asn));
    let before_origin = &hops[..hops.len().saturating_sub(1)];
    let Some(place) = before_origin.iter().rposition(is_client) else { return false };
    let offence = offence_against(rule, rule.prefix, &hops[..=place]);
    rule.range.is_some() && offence.is_none_or(|offence| offence.kind == Kind::Unexpected)
}

fn offence_against(rule: &Rule, prefix: Prefix, hops: &[Hop]) -> Option<Offence> {
    let stranger = |hop: &Hop, filter: &AsFilter| lowest_stranger(hop, |asn| filter.allows(asn));
    let (origin, before) = hops.split_last()?;
    if let Some(offender) = stranger(origin, rule.origins) {
        return Some(Offence::origin(offender));
    }
    // An origin that aggregates its own routes stands before their set; it is not its own neighbour.
    let is_aggregator = |hop: &Hop| {
        matches!(origin, Hop::Set(_))
            && hop.asn().is_some_and(|asn| {
                origin.members().contains(&asn) || rule.origins.listed().contains(&asn)
            })
    };
    let before = match before {
        [further @ .., nearest] if is_aggregator(nearest) => further,
        _ => before,
    };
    if let Some(offender) = before.last().and_then(|hop| stranger(hop, rule.neighbors)) {
        return Some(Offence::path(1, offender));
    }
    let is_unexpected = !rule.allows_length_of(prefix);
    departure_from_via(rule.via, before).or(is_unexpected.then_some(Offence::UNEXPECTED))
}

/// No network has a reserved AS number, so the next AS in the path wrote it. If the rule lists that
/// AS, it may have been written too, and nobody is named in place of the number.
fn blame_a_real_as(offence: Offence, rule: &Rule, path: &AsPath) -> Offence {
    let is_reserved = |asn: &Asn| offence.kind == Kind::Path && asn.is_reserved();
    let Some(reserved) = offence.offender.filter(is_reserved) else { return offence };
    let mut outwards = path.asns().rev().skip_while(|&asn| asn != reserved);
    let writer = outwards.find(|asn| !asn.is_reserved()).filter(|&asn| !rule.lists(asn));
    Offence { offender: writer.or(offence.offender), ..offence }
}

/// Where the hops before the origin leave the allowed sequence that they follow furthest.
fn departure_from_via(via: &[Vec<Asn>], before: &[Hop]) -> Option<Offence> {
    let departure = |allowed: &Vec<Asn>| {
        let mut pairs = (1..=u8::MAX).zip(before.iter().rev().zip(allowed.iter().rev()));
        pairs.find_map(|(depth, (hop, allowed))| {
            let stranger = hop.members().iter().find(|&asn| asn != allowed)?;
            Some(Offence::path(depth, *stranger))
        })
    };
    via.iter().map(departure).max_by_key(|&offence| (checks_passed(offence), Reverse(offence)))?
}

/// A defender originates the route itself, or keeps the client as origin. Each one watches for
/// forgeries of its own AS, since only it knows when it announces.
fn is_from_a_defender(rule: &Rule, hops: &[Hop]) -> bool {
    let defends = |hop: &Hop| hop.asn().is_some_and(|asn| rule.client.defenders.contains(&asn));
    match hops {
        [.., origin] if defends(origin) => true,
        [.., last, Hop::As(origin)] => defends(last) && rule.origins.allows(*origin),
        _ => false,
    }
}

/// The checks go from the origin outwards, hop by hop, and the prefix's length comes last.
fn checks_passed(offence: Option<Offence>) -> u16 {
    match offence {
        Some(Offence { depth: Some(depth), .. }) => depth.into(),
        Some(Offence { depth: None, .. }) => u16::MAX - 1,
        None => u16::MAX,
    }
}

/// Whether this is one of the routes that every network has inside and never shows the world.
/// Should one get out after all, the public feeds see it.
fn stays_inside(offence: Offence, received: &AsPath, source: Source) -> bool {
    let Source::Inside { local_asn } = source else { return false };
    // Among private ASes, as in a lab, a private origin is as real as any other.
    let is_lab = local_asn.is_some_and(Asn::is_private);
    let is_own = received.hops().is_empty() || !is_lab && received.asns().all(Asn::is_private);
    let is_from_the_client_itself = received.hops().len() == 1;
    is_own || offence.kind == Kind::Unexpected && is_from_the_client_itself
}
