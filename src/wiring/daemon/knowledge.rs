//! Supplies the engine with what it knows beyond the configuration and the routes.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Core;
use super::alarms::Alarm;
use super::links::{self, LinkKeeper};
use super::rpki::RpkiSources;
use crate::detect::Engine;
use crate::metrics::Scrape;
use crate::route::Prefix;
use crate::rpki::{Table, Validity};
use crate::speaker::Validator;
use crate::store::Store;

pub struct Knowledge {
    pub rpki: RpkiSources,
    links: LinkKeeper,
    /// The table by which the speaker rejects routes.
    enforced: Option<Arc<Table>>,
    /// The unlisted prefixes that the sources were last told to watch.
    unlisted: BTreeSet<Prefix>,
}

impl Knowledge {
    /// Comes before stored incidents are restored, as they are judged again.
    pub(super) fn start(engine: &mut Engine, store: &Store) -> anyhow::Result<Knowledge> {
        let links = LinkKeeper::restore(engine);
        let mut rpki = RpkiSources::start(engine, store)?;
        rpki.supply(engine, store);
        Ok(Knowledge { rpki, links, enforced: None, unlisted: BTreeSet::new() })
    }

    pub(super) fn configure(&mut self, engine: &Engine) {
        self.rpki.configure(engine.rulebook().config());
        self.unlisted.clear();
    }

    pub(super) fn stop(&mut self, engine: &Engine) {
        self.links.save_now(engine);
    }

    pub(super) fn alarms(&self) -> impl Iterator<Item = Alarm> {
        self.rpki.alarms().into_iter().chain(self.links.alarm())
    }

    pub(super) fn measure(&self, engine: &Engine, scrape: &Scrape) {
        self.rpki.measure(scrape);
        links::measure(engine, scrape);
    }
}

fn validator(table: Arc<Table>) -> Validator {
    Arc::new(move |prefix, origin| table.validity(prefix, origin) == Validity::Invalid)
}

impl Core {
    pub(super) fn review_knowledge(&mut self) {
        let Core { knowledge, engine, store, intake, routing, .. } = self;
        knowledge.rpki.supply(engine, store);
        if let Some(speaker) = &routing.speaker
            && knowledge.enforced.as_ref().map(Arc::as_ptr) != engine.rpki().map(Arc::as_ptr)
        {
            knowledge.enforced = engine.rpki().cloned();
            speaker.set_validator(knowledge.enforced.clone().map(validator));
        }
        knowledge.links.review(engine);
        let unlisted = engine.unlisted_prefixes();
        if unlisted != knowledge.unlisted {
            let watchlist = intake.watchlist.borrow().with_unlisted(unlisted.iter().copied());
            intake.watchlist.send_replace(Arc::new(watchlist));
            knowledge.unlisted = unlisted;
        }
    }
}
