//! Covering announcements: which are news, and which client under them is told.

use std::collections::BTreeSet;

use super::cases::Cases;
use super::classify::{MAX_COVERED, split_at_aggregator};
use super::knowledge::Knowledge;
use super::rib::{AdjRibIn, PathEntry};
use super::rulebook::{Rule, Rulebook};
use super::silence::Silences;
use super::verdict::{Confidence, Finding, Kind, Offence, Scope, Verdict};
use crate::route::{Asn, Prefix, Severity, Timestamp};
use crate::rpki::Validity;

#[derive(Clone, Copy)]
pub(super) struct Context<'a, 'b> {
    pub rulebook: &'a Rulebook,
    pub rib: &'b AdjRibIn,
    pub cases: &'b Cases,
    pub silences: &'b Silences,
    pub now: Timestamp,
}

/// As [`examine`], for a covering route that has arrived. `is_history` says that it is not new to the
/// world, only to us.
pub(super) fn receive<'a>(
    verdict: Verdict<'a>,
    is_history: bool,
    context: Context<'a, '_>,
    knowledge: &mut Knowledge,
    now: Timestamp,
) -> Option<Verdict<'a>> {
    let (prefix, sender) = (verdict.prefix, offence_by_rules(&verdict)?.offender);
    let news = examine(verdict, context, knowledge);
    let offence = news.as_ref().and_then(Verdict::offence);
    let offender = offence.and_then(|offence| offence.offender);
    let case = offence.and_then(|offence| context.cases.get((prefix, offence)));
    if is_history && case.is_none() {
        for asn in sender.into_iter().chain(offender) {
            if !knowledge.new_aggregates.contains(prefix, asn) {
                knowledge.aggregates.remember(prefix, asn);
            }
        }
        return None;
    }
    let verdict = news?;
    knowledge.new_aggregates.note(prefix, offender?, now);
    // Else the forger could repeat the route until its link is learned.
    if let Some(incident) = case.map(|case| &case.incident)
        && !verdict.inferences.is_empty()
        && incident.vantage_points_now + 1 >= context.rulebook.config().topology.min_peer_ases
    {
        knowledge.forgeries.accuse_link_of(incident.key(), &verdict.path, now);
    }
    Some(verdict)
}

/// One client's own aggregate has a foreign origin for the other clients under it.
fn offence_by_rules(verdict: &Verdict) -> Option<Offence> {
    verdict.offence().or_else(|| Some(Offence::origin(split_at_aggregator(&verdict.path)?.0)))
}

/// Takes the rules' verdict on a covering announcement further, and leaves any other as it is.
/// `None` if the aggregate is old, or comes from somebody who may have one.
pub(super) fn examine<'a>(
    mut verdict: Verdict<'a>,
    context: Context<'a, '_>,
    knowledge: &Knowledge,
) -> Option<Verdict<'a>> {
    if verdict.scope() != Scope::Covering {
        return Some(verdict);
    }
    let Context { rulebook, rib, cases, silences, now } = context;
    let (outer, offence) = (verdict.prefix, offence_by_rules(&verdict)?);
    let is_old = |offence: Offence| {
        !cases.contains((outer, offence))
            && offence.offender.is_some_and(|asn| knowledge.aggregates.contains(outer, asn))
    };
    // An old aggregate, or a client's own, is worth a report only where it takes traffic.
    let is_everyday = verdict.offence().is_none() || is_old(offence);
    let is_concerned = |rule: &Rule, offence: Offence| {
        !is_everyday
            || cases.contains((outer, offence))
            || is_dark(rule.prefix, outer, rulebook, rib)
    };
    let mut rules = Vec::new();
    if !is_old(offence) {
        rules = surprised_by(outer, offence, context, knowledge);
        rules.retain(|rule| is_concerned(rule, offence));
    }
    if rules.is_empty() {
        // Anybody can write the right origin, but not without a link to it.
        let (forged, link) = knowledge.forgeries.suspect_link(&verdict)?;
        knowledge.blame_link(&mut verdict, (forged, link), &rulebook.config().topology);
        if verdict.inferences.is_empty() || is_old(forged) {
            return None;
        }
        rules.extend(rulebook.rules_within(outer).filter(|rule| is_concerned(rule, forged)));
    } else if verdict.offence().is_none() {
        verdict.finding = Finding::Offence(offence);
        verdict.confidence = Confidence::Medium;
    }
    let key = (outer, verdict.offence()?);
    let has_window = |client: &str| silences.has_window(client, key, now);
    // An incident has one client: the one that it has paged, or else one that loses traffic.
    // One client's maintenance must not keep the news from another that loses traffic too.
    let paged = cases.get(key).map(|case| &case.incident).filter(|it| {
        it.severity == Severity::Critical && (it.ignored_until.is_none() || !has_window(&it.client))
    });
    verdict.rule = *rules.iter().min_by_key(|rule| {
        let (name, is_dark) = (&rule.client.name, is_dark(rule.prefix, outer, rulebook, rib));
        let was_paged = paged.is_some_and(|it| it.client == *name);
        (!was_paged, !is_dark, is_dark && has_window(name), rule.prefix, name)
    })?;
    let clients = BTreeSet::from_iter(rules.iter().map(|rule| &rule.client.name));
    verdict.other_clients = clients.len() - 1;
    Some(verdict)
}

/// The rules under a covering route whose clients have no reason to expect it from its sender.
fn surprised_by<'a>(
    outer: Prefix,
    offence: Offence,
    Context { rulebook, rib, .. }: Context<'a, '_>,
    knowledge: &Knowledge,
) -> Vec<Rule<'a>> {
    let mut rules = Vec::from_iter(rulebook.rules_within(outer));
    let Offence { kind: Kind::Origin, offender: Some(origin), .. } = offence else { return rules };
    let validity = knowledge.latest_table().map(|table| table.validity(outer, Some(origin)));
    let expects_it = |rule: &&Rule| match validity {
        _ if rule.origins.listed().contains(&origin) => true,
        Some(Validity::Valid) => true,
        Some(Validity::Invalid) => false,
        // A client's space is often a part of its provider's.
        _ => is_neighbor(origin, rule, rulebook, rib),
    };
    let expecting = BTreeSet::from_iter(rules.iter().filter(expects_it).map(|it| &it.client.name));
    rules.retain(|rule| !expecting.contains(&rule.client.name));
    rules
}

/// The rules under a covering route whose traffic it takes, unless their own provider sent it.
pub fn losers<'a>(
    outer: Prefix,
    sender: Option<Asn>,
    rulebook: &'a Rulebook,
    rib: &AdjRibIn,
) -> Vec<Rule<'a>> {
    let is_stranger = |rule: &Rule| sender.is_none_or(|asn| !is_neighbor(asn, rule, rulebook, rib));
    let dark = rulebook.rules_within(outer).filter(|it| is_dark(it.prefix, outer, rulebook, rib));
    dark.filter(is_stranger).collect()
}

fn is_neighbor(asn: Asn, rule: &Rule, rulebook: &Rulebook, rib: &AdjRibIn) -> bool {
    if rule.neighbors.listed().contains(&asn) {
        return true;
    }
    let (mut all, mut showing) = (BTreeSet::new(), BTreeSet::new());
    for (vantage, entry, route) in rib.sound_routes(rule.prefix) {
        all.insert(vantage.peer_asn);
        if entry.offence.is_none() && route.path.cleaned().asns().nth_back(1) == Some(asn) {
            showing.insert(vantage.peer_asn);
        }
    }
    let is_usual = 2 * showing.len() >= all.len().max(1);
    // A forger can show its link to fewer peer ASes than this, and go unreported.
    let min_peer_ases = rulebook.config().topology.min_peer_ases;
    is_usual || showing.iter().filter(|&&peer| peer != asn).count() >= min_peer_ases
}

/// Whether routes to exactly this prefix keep its traffic from a less-specific.
fn keeps_traffic(prefix: Prefix, rulebook: &Rulebook, rib: &AdjRibIn) -> bool {
    let is_hijack = |entry: &PathEntry| entry.offence.is_some_and(Offence::is_hijack_by_rules);
    let routes = rib.sound_routes(prefix).filter(|(_, entry, _)| !is_hijack(entry));
    let peer_ases = BTreeSet::from_iter(routes.map(|(vantage, ..)| vantage.peer_asn));
    // A route that no rule expects may be a decoy, or may never leave the client's network.
    let is_expected = rulebook.rules_for(prefix).any(|rule| rule.allows_length_of(prefix));
    let needed = if is_expected { 1 } else { rib.audience.widespread(prefix.family()) };
    peer_ases.len() >= needed && !rib.is_withdrawn(prefix)
}

/// Whether the traffic to a configured prefix would follow a route to `outer`.
pub(super) fn is_dark(prefix: Prefix, outer: Prefix, rulebook: &Rulebook, rib: &AdjRibIn) -> bool {
    let is_announced = |it: Prefix| keeps_traffic(it, rulebook, rib);
    let is_unannounced = rulebook.rules_for(prefix).all(|rule| rule.range.is_none());
    let mut around = rib.prefixes_covering(prefix).filter(|it| it.length() > outer.length());
    // A client that has split its prefix still has the traffic.
    let mut parts = rib.prefixes_within(prefix).take(MAX_COVERED).filter(|_| !is_unannounced);
    (is_unannounced || rib.is_withdrawn(prefix))
        && !around.any(is_announced)
        && !parts.any(is_announced)
}
