//! The routes of those whom we have asked can hide the attack from us. So we tell them when to withdraw
//! together, and judge what we see meanwhile. If that is nothing, the incident ends after its hold-down,
//! and the request with it.

use std::collections::BTreeMap;

use super::parts::Parts;
use crate::detect::{Incident, State};
use crate::mitigate::{Context, can_see, probe_interval};
use crate::route::{Prefix, Timestamp};

#[derive(Default)]
struct Schedule {
    probes: u32,
    masked_since: Option<Timestamp>,
    /// It lies in the past during the probe.
    probe_at: Option<Timestamp>,
}

#[derive(Default)]
pub(super) struct Probes(BTreeMap<Prefix, Schedule>);

impl Probes {
    /// The prefixes that are being probed.
    pub fn running(&self, now: Timestamp) -> impl Iterator<Item = Prefix> {
        let running = self.0.iter().filter(move |(_, it)| it.probe_at.is_some_and(|at| at <= now));
        running.map(|(&prefix, _)| prefix)
    }

    /// Returns the time of the prefix's next or present probe.
    pub fn update(&mut self, prefix: Prefix, context: Context) -> Option<Timestamp> {
        let is_asked = |it: &&Incident| it.mesh.as_ref().is_some_and(|help| help.is_asked());
        let asked = Vec::from_iter(context.engine.incidents_on(prefix).filter(is_asked));
        let Some(client) =
            asked.first().and_then(|it| context.engine.rulebook().client(&it.client))
        else {
            self.0.remove(&prefix);
            return None;
        };
        let schedule = self.0.entry(prefix).or_default();
        let would_show = asked.iter().all(|incident| can_see(context, incident));
        let is_masked = |incident: &&Incident| incident.state == State::Masked;
        match schedule.probe_at.filter(|&at| at <= context.now) {
            Some(began_at) => {
                let has_shown = asked.iter().any(|incident| incident.vantage_points_now > 0);
                // A partner that has not heard our call hides the attack as before.
                let is_hidden =
                    |it: &&Incident| is_masked(it) || context.engine.is_hidden_by_partners(it);
                let have_routes_gone = context.now.since(began_at) >= client.hold_down / 2;
                if has_shown || !would_show || have_routes_gone && asked.iter().any(is_hidden) {
                    *schedule = Schedule { probes: schedule.probes + 1, ..Schedule::default() };
                }
            }
            None if asked.iter().all(is_masked) => {
                let since = *schedule.masked_since.get_or_insert(context.now);
                let interval = client.probe_after.map(|it| probe_interval(it, schedule.probes));
                let due = interval.filter(|_| would_show).map(|interval| since + interval);
                schedule.probe_at = due.map(|due| due.max(context.now));
            }
            None => (schedule.masked_since, schedule.probe_at) = (None, None),
        }
        schedule.probe_at
    }
}

/// Writes the probe's time into our requests, and tells the engine whether partners hide the attack
/// from us. True if the time has changed.
pub(super) fn record(prefix: Prefix, probe_at: Option<Timestamp>, parts: &mut Parts) -> bool {
    let engine = &mut parts.facts.engine;
    let outdated = engine.incidents_on(prefix).filter_map(|incident| {
        let help = incident.mesh.as_ref().filter(|help| help.is_asked())?;
        (help.request.as_ref()?.probe_at != probe_at).then(|| (incident.key(), *help.clone()))
    });
    let outdated = Vec::from_iter(outdated);
    let has_changed = !outdated.is_empty();
    for (key, mut help) in outdated {
        help.request.iter_mut().for_each(|request| request.probe_at = probe_at);
        engine.set_help(key, help);
    }

    let is_probing = probe_at.is_some_and(|at| at <= parts.now) || parts.mitigator.probes(prefix);
    // Those whom we have asked are believed, since the next probe shows the truth.
    let is_hidden = |incident: &Incident| {
        let asked = incident.mesh.iter().filter(|help| help.is_asked());
        asked.flat_map(|help| &help.partners).any(|partner| partner.announces(prefix))
            || engine.is_hidden_by_partners(incident)
    };
    let is_masked = !is_probing && engine.incidents_on(prefix).any(is_hidden);
    engine.set_masked_by_partners(prefix, is_masked);
    has_changed
}
