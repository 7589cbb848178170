//! Supplies the core with new rules and RPKI tables. What they change is worked out here, and what
//! they replace is freed here, so that the core's thread does neither.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::core_link::{CoreLink, Request, Stopped};
use super::edges::Edges;
use super::rpki::Supply;
use crate::detect::{RpkiChange, Rulebook, RulesChange};
use crate::route::{Prefix, Watchlist};
use crate::rpki::{self, Table, Validity};
use crate::speaker::Validator;
use crate::topology::Relationships;

/// What the core was last given. One lock around it keeps reloads and RPKI changes apart.
pub struct Knowledge {
    rules: Arc<Rulebook>,
    rpki: Option<rpki::Snapshot>,
    /// The unlisted prefixes that the sources were last told to watch.
    unlisted: Arc<BTreeSet<Prefix>>,
}

impl Knowledge {
    pub fn new(rules: Arc<Rulebook>, rpki: Option<rpki::Snapshot>, edges: &Edges) -> Knowledge {
        let knowledge = Knowledge { rules, rpki, unlisted: Arc::default() };
        knowledge.enforce_rpki(edges);
        knowledge
    }

    pub fn rules(&self) -> &Arc<Rulebook> {
        &self.rules
    }

    pub fn reload(
        &mut self,
        rules: Arc<Rulebook>,
        relationships: Option<Arc<Relationships>>,
        core: &CoreLink,
    ) -> Result<(), Stopped> {
        let before = core.snapshot();
        // The engine judges everything again unless it gets the very graph that it has.
        let is_same_graph = relationships == before.relationships;
        let relationships =
            if is_same_graph { before.relationships.clone() } else { relationships };
        let table = self.rpki.as_ref().map(|snapshot| &*snapshot.table);
        let change = RulesChange::between(&self.rules, rules.clone(), table);
        core.request(|answer| Request::Rules(change, relationships, answer))?
            .map_err(|_| Stopped)?;
        self.rules = rules;
        Ok(())
    }

    pub fn watch(&self, configured: &Watchlist, edges: &Edges) {
        let watchlist = configured.with_unlisted(self.unlisted.iter().copied());
        edges.intake.watchlist.send_replace(Arc::new(watchlist));
    }

    pub fn review(&mut self, edges: &Edges, core: &CoreLink) -> Result<(), Stopped> {
        if let Supply::Ready(latest) = edges.rpki.supply() {
            self.adopt_rpki(latest, edges, core)?;
        }
        let unlisted = core.snapshot().unlisted.clone();
        if unlisted != self.unlisted {
            self.unlisted = unlisted;
            let current = edges.intake.watchlist.borrow().clone();
            self.watch(&current, edges);
        }
        Ok(())
    }

    fn adopt_rpki(
        &mut self,
        latest: Option<rpki::Snapshot>,
        edges: &Edges,
        core: &CoreLink,
    ) -> Result<(), Stopped> {
        let table_of = |it: &Option<rpki::Snapshot>| it.as_ref().map(|it| Arc::as_ptr(&it.table));
        if table_of(&latest) == table_of(&self.rpki) {
            return Ok(());
        }
        if latest.is_none() {
            tracing::warn!("There is no RPKI table in use any more.");
        }
        let _freed_here = core.snapshot();
        let change = RpkiChange::between(&self.rules, self.rpki.as_ref(), latest.clone());
        core.request(|answer| Request::Rpki(change, answer))?.map_err(|_| Stopped)?;
        self.rpki = latest;
        self.enforce_rpki(edges);
        Ok(())
    }

    fn enforce_rpki(&self, edges: &Edges) {
        if let Some(speaker) = &edges.routing.speaker {
            speaker.set_validator(self.rpki.as_ref().map(|it| validator(it.table.clone())));
        }
    }
}

fn validator(table: Arc<Table>) -> Validator {
    Arc::new(move |prefix, origin| table.validity(prefix, origin) == Validity::Invalid)
}
