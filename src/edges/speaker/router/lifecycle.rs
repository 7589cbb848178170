//! What becomes of a neighbour's routes when its session comes, goes or restarts.

use std::time::Duration;

use super::{Live, Now, Router};
use crate::config::Import;
use crate::route::{Change, Family, Source};
use crate::speaker::export::{Exporter, our_next_hops};
use crate::speaker::outbox::Witness;
use crate::speaker::session::{Agreement, Complaint, ConnectionId, Slot};
use crate::speaker::status::Occurrence;
use crate::wire::{Families, Reason};

/// How long we wait for End-of-RIB, which not every speaker sends.
const LOADING_TIME: Duration = Duration::from_secs(600);
/// A neighbour that sent too much would do it again at once.
const REST_AFTER_LIMIT: Duration = Duration::from_secs(300);

impl Router {
    pub(super) fn witness(&self, slot: Slot) -> Witness {
        let terms = &self.terms[usize::from(slot)];
        let source = match terms.internal {
            true => Source::Inside { local_asn: Some(terms.neighbor.asn) },
            false => Source::Session,
        };
        Witness { address: terms.neighbor.address, asn: terms.neighbor.asn, source }
    }

    pub(super) fn session_up(&mut self, connection: ConnectionId, agreement: Agreement, now: Now) {
        let slot = connection.slot;
        let terms = &mut self.terms[usize::from(slot)];
        tracing::info!(
            "neighbor {} ({}) is established",
            terms.neighbor.address,
            terms.neighbor.asn
        );
        terms.local_address = Some(agreement.local_address);
        let mut exporter =
            Exporter::new(agreement, our_next_hops(terms, &agreement, &self.policy.interfaces));
        exporter.queue.interval = terms.neighbor.advertisement_interval;
        self.locals.keys().for_each(|&id| exporter.queue.note_urgent(id));

        let source = self.rib.source_mut(slot);
        source.add_path |= !agreement.dialect.add_path.is_empty();
        let earlier_id = std::mem::replace(&mut source.standing.router_id, agreement.router_id);
        let preserved =
            agreement.restart.map_or(Families::NONE, |r| r.preserved.shared_with(r.families));
        for family in Family::ALL {
            if !preserved.contains(family) || earlier_id != agreement.router_id {
                self.drop_stale(slot, family);
            }
        }
        let peer = self.peer(slot);
        peer.restart_ends = None;
        peer.since = now.time;
        peer.history.established += 1;
        peer.history.last_failure = None;
        let loading = Some((agreement.families, now.instant + LOADING_TIME));
        peer.live = Some(Live { connection, agreement, loading, exporter, last_sighting: 0 });
        self.sessions_changed = true;
    }

    pub(super) fn session_down(&mut self, slot: Slot, why: String, silently: bool, now: Now) {
        let Witness { address, asn, .. } = self.witness(slot);
        tracing::warn!("neighbor {address} ({asn}) is down: {why}");
        let peer = self.peer(slot);
        peer.since = now.time;
        peer.history.last_down = Some(Occurrence { time: now.time, reason: why });
        let restart = peer.live.take().and_then(|live| live.agreement.restart).filter(|_| silently);
        self.sessions_changed = true;
        let Some(restart) = restart else { return self.forget_routes(slot, now) };
        self.peer(slot).restart_ends =
            Some(now.instant + Duration::from_secs(restart.seconds.into()));
        for family in Family::ALL {
            self.rib.source_mut(slot).retire(family, restart.families.contains(family));
        }
        self.sweep.tidy(&self.rib);
    }

    pub(super) fn attempt_failed(&mut self, slot: Slot, why: String, now: Now) {
        let Witness { address, asn, .. } = self.witness(slot);
        let last_failure = &mut self.peer(slot).history.last_failure;
        if last_failure.as_ref().is_none_or(|last| last.reason != why) {
            tracing::warn!("neighbor {address} ({asn}) does not come up: {why}");
        }
        *last_failure = Some(Occurrence { time: now.time, reason: why });
    }

    pub(super) fn forget_routes(&mut self, slot: Slot, now: Now) {
        self.peer(slot).restart_ends = None;
        for family in Family::ALL {
            self.rib.source_mut(slot).retire(family, false);
        }
        self.sweep.tidy(&self.rib);
        self.outbox.push(self.witness(slot), now.time, Change::PeerDown);
    }

    fn drop_stale(&mut self, slot: Slot, family: Family) {
        if self.rib.source_mut(slot).drop_stale(family) {
            self.sweep.tidy(&self.rib);
        }
    }

    pub(super) fn end_of_rib(&mut self, slot: Slot, family: Family) {
        self.drop_stale(slot, family);
        let peer = &mut self.peers[usize::from(slot)];
        let (Some(Live { loading, .. }), since) = (&mut peer.live, peer.since) else { return };
        let is_complete = |(awaited, _): &mut (Families, _)| {
            awaited.set(family, false);
            awaited.is_empty()
        };
        if loading.take_if(is_complete).is_some()
            && self.terms[usize::from(slot)].neighbor.import != Import::None
        {
            self.outbox.push(self.witness(slot), since, Change::TableEnd);
        }
    }

    pub(super) fn expire(&mut self, slot: Slot, now: Now) {
        let peer = self.peer(slot);
        let loading = peer.live.as_ref().and_then(|live| live.loading);
        if peer.restart_ends.is_some_and(|ends| ends <= now.instant) {
            self.forget_routes(slot, now);
        }
        if loading.is_some_and(|(_, ends)| ends <= now.instant) {
            Family::ALL.into_iter().for_each(|family| self.end_of_rib(slot, family));
        }
    }

    /// Ends a connection over something that the neighbour sent.
    pub(super) fn reset(&mut self, id: ConnectionId, complaint: Complaint, now: Now) {
        self.drive(id.slot, now, |session| match complaint.notification.reason {
            Reason::TOO_MANY_PREFIXES | Reason::OUT_OF_RESOURCES => {
                session.stop(complaint, REST_AFTER_LIMIT, now.instant);
            }
            _ => session.complain(id, complaint, now.instant),
        });
    }
}
