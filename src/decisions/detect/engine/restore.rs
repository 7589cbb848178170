//! Going on after a restart.

use super::{AN_INSTANT, Engine};
use crate::detect::incident::{Incident, State};
use crate::detect::rib::PathEntry;

impl Engine {
    /// Takes back stored incidents, oldest first: those not ended, and those that ended within
    /// [`super::WITHDRAWAL_MEMORY`], which an old table would otherwise bring back.
    pub fn restore(&mut self, incidents: Vec<Incident>) {
        for incident in incidents {
            let is_ended = incident.state == State::Ended;
            for witness in &incident.witnesses {
                let (path, now) = (&witness.route.path, self.tracker.now);
                self.knowledge.forgeries.recall(incident.prefix, incident.offence, path, now);
                let Some(vantage) = self.rib.identify(&witness.vantage, witness.peer_asn) else {
                    continue;
                };
                let is_carried = witness.dropped_at.is_none() && !is_ended;
                let time = witness.dropped_at.unwrap_or(witness.last_seen);
                for &path_id in if is_carried { &witness.path_ids[..] } else { &[0] } {
                    let known = self.rib.held_by(incident.prefix, vantage);
                    if !is_carried && known.iter().any(|held| held.route.is_some()) {
                        continue;
                    }
                    let held = PathEntry {
                        vantage,
                        path_id,
                        time: if is_carried { time } else { time + AN_INSTANT },
                        source: witness.source,
                        node: witness.node,
                        route: is_carried.then(|| witness.route.clone()),
                        offence: is_carried.then_some(incident.offence),
                        is_mitigation: false,
                    };
                    self.rib.put(incident.prefix, held);
                }
            }
            self.tracker.restore(incident, &self.rulebook);
        }
        // The rules may have changed while we were away.
        self.review_warnings(None);
        self.rejudge(self.rib.prefixes());
        self.end_masked_if_allowed();
    }
}
