//! Holds back a prefix whose routes we have withdrawn again and again. The Internet would damp it
//! otherwise, whichever incident each withdrawal belonged to.

use std::collections::BTreeMap;
use std::time::Duration;

use super::cause::Cause;
use super::plan::Plan;
use super::record::Damping;
use crate::route::{Prefix, Timestamp};

/// How long a plan waits after its second withdrawal. Each further one doubles the wait.
const FIRST_WAIT: Duration = Duration::from_secs(5);
const MAX_DOUBLINGS: u32 = 8;
/// Withdrawals that an attacker can bring about raise the count only this far, which is a wait of 20
/// seconds. Otherwise it could flap its hijack until the defence stays away for most of the time.
const MAX_PROVOKED_WITHDRAWALS: u32 = 4;
/// A prefix that was announced, or left alone, for this long has not been flapping.
pub const STEADY_TIME: Duration = Duration::from_secs(3600);

/// The latest damping of any plan for each hijacked prefix.
#[derive(Debug, Default)]
pub(super) struct Flaps(BTreeMap<Prefix, Damping>);

impl Flaps {
    pub fn note(&mut self, plan: &Plan) {
        let Some(damping) = plan.history.damping else { return };
        let known = self.0.entry(plan.prefix).or_insert(damping);
        if damping.last_at >= known.last_at {
            *known = damping;
        }
    }

    pub fn of(&self, prefix: Prefix, now: Timestamp) -> Option<Damping> {
        self.0.get(&prefix).copied().filter(|damping| now.since(damping.last_at) < STEADY_TIME)
    }

    pub fn expire(&mut self, now: Timestamp) {
        self.0.retain(|_, damping| now.since(damping.last_at) < STEADY_TIME);
    }
}

/// `steady_since` is when the routes that are now withdrawn went out.
pub(super) fn count_withdrawal(
    plan: &mut Plan,
    cause: &Cause,
    steady_since: Option<Timestamp>,
    now: Timestamp,
) {
    let was_steady = steady_since.is_some_and(|since| now.since(since) >= STEADY_TIME);
    let earlier = plan.history.damping.filter(|_| !was_steady).map_or(0, |it| it.withdrawals);
    let is_provoked = *cause == Cause::IncidentEnded || cause.is_lack_of_room();
    let most = if is_provoked { MAX_PROVOKED_WITHDRAWALS } else { u32::MAX };
    let withdrawals = earlier.saturating_add(1).min(most);
    plan.history.damping = Some(Damping { withdrawals, last_at: now });
}

/// `Some` while the plan must not announce.
pub(super) fn hold(plan: &Plan, now: Timestamp) -> Option<Cause> {
    let Damping { withdrawals, last_at } = plan.history.damping?;
    let doublings = withdrawals.checked_sub(2)?.min(MAX_DOUBLINGS);
    let wait = FIRST_WAIT * (1 << doublings);
    (now.since(last_at) < wait).then_some(Cause::Damped { withdrawals, wait })
}
