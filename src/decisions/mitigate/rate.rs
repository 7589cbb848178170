//! Enforces `max_announcements_per_minute`, and spreads a burst of plans over some seconds.

use std::collections::BTreeSet;
use std::time::Duration;

use super::plan::Plan;
use super::record::Charge;
use crate::route::Timestamp;

/// How long an announcement counts against the rate.
const RATE_WINDOW: Duration = Duration::from_secs(60);

/// Within one second, only a part of the minute's announcements go out. So the circuit breaker sees
/// the harm of the first before the rest follow, and a short burst of hijacks is over before then.
const RAMP_WINDOW: Duration = Duration::from_secs(1);
const RAMP_PARTS: usize = 20;
const MIN_RAMP: usize = 10;

#[derive(Debug)]
struct Entry {
    charge: Charge,
    client: String,
    is_by_hand: bool,
}

/// Each plan also keeps its own charges, so that they are stored and count after a restart.
#[derive(Debug, Default)]
pub(super) struct RateLimiter {
    entries: Vec<Entry>,
    /// Whether an incident's plan has had to wait in this step for the whole limit, and for which
    /// clients' halves of it. Later plans then wait too, or small ones would overtake it for ever.
    is_exhausted: bool,
    exhausted_clients: BTreeSet<String>,
}

/// A charge that lies in the future, because the clock was set back, does not count.
fn is_current(charge: Charge, now: Timestamp) -> bool {
    charge.at <= now && now.since(charge.at) < RATE_WINDOW
}

impl RateLimiter {
    /// Counts the charges of a plan that was stored.
    pub fn restore(&mut self, plan: &Plan) {
        for &charge in &plan.history.charges {
            self.add(plan, charge);
        }
    }

    pub fn begin_step(&mut self) {
        self.is_exhausted = false;
        self.exhausted_clients.clear();
    }

    /// Counts the announcements, unless they exceed the limit. One client may use half of it, and
    /// so may all plans that people started. A plan that needs more gets a minute to itself.
    pub fn try_charge(
        &mut self,
        plan: &mut Plan,
        announcements: usize,
        now: Timestamp,
        limit: usize,
    ) -> bool {
        if announcements == 0 {
            return true;
        }
        self.entries.retain(|entry| is_current(entry.charge, now));
        let (mut in_all, mut just_now, mut by_client, mut by_hand) = (0, 0, 0, 0);
        for entry in &self.entries {
            in_all += entry.charge.announcements;
            if now.since(entry.charge.at) < RAMP_WINDOW {
                just_now += entry.charge.announcements;
            }
            if entry.client == plan.client {
                by_client += entry.charge.announcements;
            }
            if entry.is_by_hand && plan.is_by_hand() {
                by_hand += entry.charge.announcements;
            }
        }
        let fits = |used: usize, limit: usize| used == 0 || used + announcements <= limit;
        let half = limit.div_ceil(2);
        let ramp = (limit / RAMP_PARTS).max(MIN_RAMP);
        if self.exhausted_clients.contains(&plan.client) || !fits(by_client, half) {
            self.exhausted_clients.extend((!plan.is_by_hand()).then(|| plan.client.clone()));
            return false;
        }
        if self.is_exhausted || !fits(in_all, limit) {
            self.is_exhausted |= !plan.is_by_hand();
            return false;
        }
        if !fits(just_now, ramp) || !fits(by_hand, half) {
            return false;
        }
        let charge = Charge { at: now, announcements };
        self.add(plan, charge);
        plan.history.charges.retain(|&earlier| is_current(earlier, now));
        plan.history.charges.push(charge);
        true
    }

    /// The plans of one burst share an entry, since each new charge looks at all entries.
    fn add(&mut self, plan: &Plan, charge: Charge) {
        let is_by_hand = plan.is_by_hand();
        let is_alike = |it: &&mut Entry| {
            it.charge.at == charge.at && it.client == plan.client && it.is_by_hand == is_by_hand
        };
        match self.entries.last_mut().filter(is_alike) {
            Some(last) => last.charge.announcements += charge.announcements,
            None => self.entries.push(Entry { charge, client: plan.client.clone(), is_by_hand }),
        }
    }
}
