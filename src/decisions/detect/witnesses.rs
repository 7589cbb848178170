//! How the vantage points that carry an incident's route come and go.

use super::incident::{Incident, Witness};
use super::rib::{PathEntry, Vantage};
use crate::route::{AsPath, Source, Timestamp, VantagePoint};

impl Witness {
    fn is_carrier(&self) -> bool {
        !self.path_ids.is_empty() || !self.heard_by.is_empty()
    }
}

impl Incident {
    fn witness_index(&self, point: &VantagePoint) -> Result<usize, usize> {
        self.witnesses.binary_search_by(|witness| witness.vantage.cmp(point))
    }

    pub(super) fn add_witness(&mut self, vantage: &Vantage, entry: &PathEntry, judged: &AsPath) {
        let Some(route) = &entry.route else { return };
        let index = self.witness_index(&vantage.point).unwrap_or_else(|index| {
            let witness = Witness {
                vantage: vantage.point.clone(),
                peer_asn: vantage.peer_asn,
                source: entry.source,
                heard_by: Vec::new(),
                is_relayed: false,
                route: route.clone(),
                path_ids: Vec::new(),
                first_seen: entry.time,
                last_seen: entry.time,
                dropped_at: None,
            };
            self.witnesses.reserve_exact(1);
            self.witnesses.insert(index, witness);
            index
        });
        let witness = &mut self.witnesses[index];
        self.vantage_points_now += usize::from(!witness.is_carrier());
        if !witness.path_ids.contains(&entry.path_id) {
            witness.path_ids.push(entry.path_id);
        }
        witness.dropped_at = None;
        if std::mem::take(&mut witness.is_relayed) || entry.time >= witness.last_seen {
            witness.last_seen = entry.time;
            witness.source = entry.source;
            witness.route = route.clone();
        }
        self.vantage_points = self.witnesses.len();
        self.first_seen = self.first_seen.min(entry.time);
        self.last_seen = self.last_seen.max(entry.time);
        self.evidence.add_path(judged, self.offence);
    }

    /// Takes the vantage points that other nodes hear now, in order. True if anything has changed.
    pub(super) fn set_heard_elsewhere(&mut self, heard: Vec<Witness>, now: Timestamp) -> bool {
        let mut has_changed = false;
        for witness in self.witnesses.iter_mut().filter(|it| !it.heard_by.is_empty()) {
            if heard.binary_search_by(|it| it.vantage.cmp(&witness.vantage)).is_err() {
                witness.heard_by.clear();
                witness.dropped_at = (!witness.is_carrier()).then_some(now);
                has_changed = true;
            }
        }
        for theirs in heard {
            let (first_seen, last_seen) = (theirs.first_seen.min(now), theirs.last_seen.min(now));
            let relayed = Witness {
                first_seen,
                last_seen,
                path_ids: Vec::new(),
                is_relayed: true,
                dropped_at: None,
                ..theirs
            };
            match self.witness_index(&relayed.vantage).map(|index| &mut self.witnesses[index]) {
                Ok(known)
                    if known.heard_by == relayed.heard_by
                        && (!known.is_relayed || known.route == relayed.route) =>
                {
                    continue;
                }
                Ok(known) if known.is_relayed => {
                    *known = Witness { first_seen: known.first_seen, ..relayed }
                }
                Ok(known) => (known.heard_by, known.dropped_at) = (relayed.heard_by, None),
                Err(index) => self.witnesses.insert(index, relayed),
            }
            self.last_seen = self.last_seen.max(last_seen);
            has_changed = true;
        }
        self.count_witnesses();
        has_changed
    }

    /// Takes the members of the mesh that carry it now. True if anything has changed.
    pub(super) fn set_partner_witnesses(&mut self, said: Vec<Witness>, now: Timestamp) -> bool {
        let has_gone = |known: &&mut Witness| {
            let is_carrier = known.source == Source::Partner && known.is_carrier();
            is_carrier && said.iter().all(|it| it.vantage != known.vantage)
        };
        let mut has_changed = false;
        for witness in self.witnesses.iter_mut().filter(has_gone) {
            witness.path_ids.clear();
            witness.dropped_at = Some(now);
            has_changed = true;
        }
        for theirs in said {
            let path = theirs.route.path.clone();
            match self.witness_index(&theirs.vantage).map(|index| &mut self.witnesses[index]) {
                Ok(known) if known.is_carrier() && known.route == theirs.route => continue,
                Ok(known) => *known = Witness { first_seen: known.first_seen, ..theirs },
                Err(index) => self.witnesses.insert(index, theirs),
            }
            self.evidence.add_path(&path, self.offence);
            self.last_seen = self.last_seen.max(now);
            has_changed = true;
        }
        if has_changed {
            self.count_witnesses();
        }
        has_changed
    }

    fn count_witnesses(&mut self) {
        self.vantage_points = self.witnesses.len();
        self.vantage_points_now = self.witnesses.iter().filter(|it| it.is_carrier()).count();
    }

    pub(super) fn drop_path(&mut self, point: &VantagePoint, path_id: u32, time: Timestamp) {
        let Ok(index) = self.witness_index(point) else { return };
        let witness = &mut self.witnesses[index];
        witness.path_ids.retain(|&id| id != path_id);
        if !witness.is_carrier() && witness.dropped_at.is_none() {
            witness.dropped_at = Some(time);
            self.vantage_points_now -= 1;
        }
    }
}
