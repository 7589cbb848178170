//! An incident belongs to one client. The others that list its prefix get a copy of its alert,
//! which says nothing of the first client's name, rules, people or plans.

use super::mark::{Exception, Ignore, Mark, Window};
use crate::access::Grant;
use crate::alert::{Alert, FollowUp, SHARED_KEY_INFIX, Standing};
use crate::detect::{
    Engine, Evidence, Group, GroupStep, Incident, Kind, Rule, Rulebook, Scope, losers_to_covering,
};
use crate::route::Prefix;

/// One rule of each other client that lists the incident's configured prefix, or that loses traffic
/// to the same covering route.
pub(super) fn sharers<'a>(incident: &Incident, engine: &'a Engine) -> Vec<Rule<'a>> {
    // That is about an AS of the client, and its prefix is nobody's.
    if incident.offence.kind == Kind::Misconfiguration {
        return Vec::new();
    }
    let rulebook = engine.rulebook();
    let mut rules = Vec::from_iter(rulebook.rules_for(incident.configured_prefix));
    if incident.scope == Scope::Covering {
        let sender = incident.offence.offender;
        rules.extend(losers_to_covering(incident.prefix, sender, rulebook, engine.rib()));
    }
    rules.retain(|rule| rule.client.name != incident.client);
    rules.sort_by_key(|rule| &rule.client.name);
    rules.dedup_by_key(|rule| &rule.client.name);
    rules
}

/// Whether a mark would keep alerts from a client that the grant does not cover.
pub(super) fn silences_others(mark: &Mark, by: &Grant, engine: &Engine) -> bool {
    if by.covers_everything() {
        return false;
    }
    let rulebook = engine.rulebook();
    let shares_space = |client: &str, prefix: Option<Prefix>| {
        let owned = rulebook.client(client).into_iter().flat_map(|client| client.owned());
        let within = owned.filter(|&own| prefix.is_none_or(|prefix| prefix.covers(own)));
        let is_listed = |it| rulebook.rules_for(it).any(|rule| rule.client.name == client);
        within.chain(prefix).any(|it| is_listed(it) && concerns_others(it, by, rulebook))
    };
    match mark {
        Mark::Exception(Exception { prefix, .. })
        | Mark::Ignore(Ignore { prefix: Some(prefix), .. }) => {
            concerns_others(*prefix, by, rulebook)
        }
        // A group's ignore also covers whatever joins it later.
        Mark::Ignore(Ignore { id, client, .. }) => {
            shares_space(client, None)
                || engine.incidents_in(id).any(|it| concerns_others(it.prefix, by, rulebook))
        }
        Mark::Window(Window { client, prefix, .. }) => shares_space(client, *prefix),
        Mark::Client(_) | Mark::Request(_) | Mark::Note(_) => false,
    }
}

/// Whether a route to the prefix is judged for a client that the grant does not cover.
pub(super) fn concerns_others(prefix: Prefix, by: &Grant, rulebook: &Rulebook) -> bool {
    let has_others = |it| rulebook.rules_for(it).any(|rule| !by.covers(&rule.client.name));
    match rulebook.longest_configured(prefix) {
        Some(configured) => has_others(configured),
        // A covering route is judged once, for all the space within it.
        None => rulebook.configured_within(prefix).any(has_others),
    }
}

/// Gives an incident's firing alert its copies, one for each kind of receiver. The outbox ends
/// them together with their originals.
pub(super) fn share(alert: &mut Alert, engine: &Engine) {
    let Some(incident) = &alert.incident else { return };
    for rule in sharers(incident, engine) {
        let seen = as_seen_by(&rule, incident);
        let of_incident = Alert::about(&seen, &alert.event, Standing::Firing, alert.time);
        let of_group = Group::of_one(&seen, alert.time)
            .map(|group| Alert::about_group(&group, GroupStep::Opened, seen.severity, alert.time));
        for original in std::iter::once(of_incident).chain(of_group) {
            let key = format!("{}{SHARED_KEY_INFIX}{}", original.alert, seen.client);
            let copy = Alert { alert: key, reach: alert.reach, ..original };
            alert.queueing.follow_ups.push(FollowUp::Share(Box::new(copy)));
        }
        alert.queueing.sharers.push(seen.client);
    }
}

fn as_seen_by(rule: &Rule, incident: &Incident) -> Incident {
    let client = rule.client.name.clone();
    let (theirs, ours) = (format!("{}'s ", incident.client), format!("{client}'s "));
    let evidence = Evidence {
        rule: rule.to_string(),
        reason: format!("It concerns {}, which {client} lists.", rule.prefix),
        sample_paths: incident.evidence.sample_paths.clone(),
        polluted_ases: incident.evidence.polluted_ases.clone(),
        ..Evidence::default()
    };
    let mut summary = incident.summary.replace(&theirs, &ours);
    if rule.prefix != incident.configured_prefix {
        let theirs = format!("{ours}{}", incident.configured_prefix);
        summary = summary.replace(&theirs, &format!("{ours}{}", rule.prefix));
    }
    let configured_prefix = rule.prefix;
    Incident {
        client,
        summary,
        configured_prefix,
        evidence,
        acknowledged: None,
        ..incident.clone()
    }
}
