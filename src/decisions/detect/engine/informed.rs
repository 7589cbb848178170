//! How the engine is told what is known beyond the configuration.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Engine;
use crate::detect::forgery::Learning;
use crate::detect::verdict::Kind;
use crate::detect::{roas, visibility};
use crate::route::{AsPath, Prefix, Sighting, Timestamp, Watchlist};
use crate::rpki::{Snapshot, Table};
use crate::topology::{LearnedLinks, Link, Relationships};

impl Engine {
    /// `None` without a usable source.
    pub fn rpki(&self) -> Option<&Arc<Table>> {
        self.knowledge.table()
    }

    /// Judges again whatever the change touches.
    pub fn set_rpki(&mut self, snapshot: Option<Snapshot>) {
        let before = std::mem::replace(&mut self.knowledge.rpki, snapshot.clone());
        self.knowledge.lapsed_rpki = match (&before, &snapshot) {
            (Some(before), None) => Some(before.table.clone()),
            (None, None) => return,
            (_, Some(_)) => None,
        };
        let mut touched = self.rib.prefixes();
        let mut predecessor = None;
        if let (Some(before), Some(now)) = (&before, &snapshot) {
            if Arc::ptr_eq(&before.table, &now.table) {
                return;
            }
            if before.table.aspas == now.table.aspas {
                touched.retain(|&it| before.table.covering(it).ne(now.table.covering(it)));
            }
            predecessor = (before.series == now.series).then_some(&*before.table);
        }
        self.review_warnings(predecessor);
        self.rejudge(touched);
    }

    /// Until a source delivers, origins that this table authorises stay trusted.
    pub fn recall_trust(&mut self, table: Table) {
        self.knowledge.lapsed_rpki = Some(Arc::new(table));
    }

    /// The configuration's watchlist, and the unlisted prefixes whose withdrawal must be heard.
    pub fn watchlist(&self) -> Watchlist {
        let configured = self.rulebook.config().watchlist();
        let unlisted = self.unlisted_prefixes();
        if unlisted.is_empty() {
            return configured;
        }
        let mut watchlist: Watchlist = configured.prefixes().chain(unlisted).collect();
        (watchlist.wants_paths, watchlist.origins) = (configured.wants_paths, configured.origins);
        watchlist
    }

    pub fn unlisted_prefixes(&self) -> BTreeSet<Prefix> {
        let unlisted = self.incidents().filter(|it| it.offence.kind == Kind::Misconfiguration);
        unlisted.map(|incident| incident.prefix).collect()
    }

    /// Does nothing if they are the ones in use.
    pub fn set_relationships(&mut self, relationships: Option<Arc<Relationships>>) {
        let in_use = &mut self.knowledge.forgeries.relationships;
        if in_use.as_ref().map(Arc::as_ptr) != relationships.as_ref().map(Arc::as_ptr) {
            *in_use = relationships;
            self.assess_readiness();
            self.rejudge(self.rib.prefixes());
        }
    }

    pub fn relationships(&self) -> Option<&Arc<Relationships>> {
        self.knowledge.forgeries.relationships.as_ref()
    }

    pub fn learning(&self) -> Learning {
        self.knowledge.forgeries.learning(&self.rulebook.config().topology)
    }

    pub fn learned_links(&self) -> impl ExactSizeIterator<Item = (Link, Timestamp)> {
        self.knowledge.forgeries.learned.iter()
    }

    /// To be called before [`Engine::restore`].
    pub fn restore_links(&mut self, links: LearnedLinks) {
        self.knowledge.forgeries.learned = links;
        self.assess_readiness();
    }

    pub(super) fn learn_from(&mut self, path: &AsPath, sighting: &Sighting) {
        if self.rulebook.config().topology.learn {
            let now = self.tracker.now;
            self.knowledge.forgeries.hear_world(path, sighting.source, sighting.time, now);
        }
    }

    pub(super) fn assess_readiness(&mut self) {
        let (settings, tracker) = (&self.rulebook.config().topology, &self.tracker);
        self.knowledge.forgeries.assess_readiness(settings, !tracker.is_muted, tracker.now);
    }

    /// Brings the warnings that no route carries in line with the rules and the RPKI.
    pub(super) fn review_warnings(&mut self, earlier_table: Option<&Table>) {
        let is_watched = |prefix: Prefix, kind| match kind {
            Kind::Visibility => visibility::is_watched(&self.rulebook, prefix),
            _ => self.rulebook.is_configured(prefix) && self.rulebook.config().rpki.is_some(),
        };
        for (prefix, offence) in self.tracker.standing_warnings() {
            if !is_watched(prefix, offence.kind) {
                self.tracker.clear_warning((prefix, offence));
            }
        }
        if let Some(table) = self.knowledge.table() {
            roas::review(&mut self.tracker, &self.rulebook, table, earlier_table);
        }
    }
}
