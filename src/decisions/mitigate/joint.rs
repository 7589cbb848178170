//! When the members of a mesh probe. A probe shows the attack only if all withdraw at once.
//!
//! While an owner's request stands, the owner sets the time: it could end the request anyway. Without
//! one, each waits for the last that is ready, so nobody can make another withdraw early.

use std::time::Duration;

use super::context::Context;
use super::plan::Plan;
use crate::detect::{Incident, Partner, Stance};
use crate::route::{Prefix, Source, Timestamp};

/// The first to see the attack again would hide it from the others by announcing at once. So it gives
/// them this long, or half its hold-down, to see it too.
const MAX_LINGER: Duration = Duration::from_secs(30);

/// A request that stands for a prefix: ours, or its owner's.
#[derive(Clone, Copy)]
pub(super) struct Call {
    /// `None` while no probe is planned, or the owner cannot be heard.
    pub probe_at: Option<Timestamp>,
}

impl Call {
    pub fn is_joined_by(self, plan: &Plan) -> bool {
        self.probe_at.is_some() && self.probe_at == plan.joined_call
    }

    pub fn is_for(self, plan: &Plan, now: Timestamp) -> bool {
        self.probe_at.is_some_and(|at| at <= now)
            && self.probe_at != plan.joined_call
            && plan.measures.announces(plan.prefix)
    }
}

pub(super) fn call(context: Context, prefix: Prefix) -> Option<Call> {
    context.config().mesh.as_ref()?;
    let times = context.engine.incidents_on(prefix).filter_map(|incident| {
        let help = incident.mesh.as_ref()?;
        match &help.request {
            Some(request) if help.is_asked() => Some(request.probe_at),
            _ => help.requester().map(|owner| owner.probe_at.filter(|_| !owner.lost)),
        }
    });
    // One request that plans no probe keeps the route up.
    times.max_by_key(|at| at.unwrap_or(Timestamp::MAX)).map(|probe_at| Call { probe_at })
}

/// Whether our own sources show the attack, so that a probe could only expose traffic.
pub(super) fn is_carried_here(incident: &Incident) -> bool {
    incident.own_witnesses().any(|witness| witness.dropped_at.is_none())
}

/// When the plan probes if no owner says. It waits for others no longer than it has waited itself,
/// since one of them may be an intruder that is never ready.
pub(super) fn agreed_time(plan: &Plan, incident: &Incident) -> Option<Timestamp> {
    let own = plan.life.next_probe_at?;
    let latest = own + own.since(plan.life.masked_since.unwrap_or(own));
    let theirs = fellows(plan, incident).map(|partner| partner.probe_at.unwrap_or(latest)).max();
    Some(theirs.unwrap_or(own).clamp(own, latest))
}

/// The members that contest the same prefix.
fn fellows<'a>(plan: &Plan, incident: &'a Incident) -> impl Iterator<Item = &'a Partner> {
    let partners = incident.mesh.iter().flat_map(|help| &help.partners);
    partners.filter(|partner| {
        let is_in_force = matches!(partner.stance, Some(Stance::Announcing | Stance::Probing));
        is_in_force && !partner.lost && partner.has_route_to(plan.prefix)
    })
}

/// Whether a probe that has lasted for `silence` is to end, because the attack shows.
pub(super) fn has_shown(
    plan: &Plan,
    incident: &Incident,
    call: Option<Call>,
    silence: Duration,
    hold_down: Duration,
) -> bool {
    let is_joint = match call {
        Some(call) => call.is_joined_by(plan),
        None => fellows(plan, incident).next().is_some(),
    };
    let must_linger = is_joint && silence < MAX_LINGER.min(hold_down / 2);
    // An owner's request is a witness too, but it stands through the probe.
    let mut carriers = incident.witnesses.iter().filter(|witness| witness.dropped_at.is_none());
    let is_attested = call.is_none() && carriers.any(|witness| witness.source == Source::Partner);
    is_attested || is_carried_here(incident) && !must_linger
}
