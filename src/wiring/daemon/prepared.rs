//! The part of a start or a reload that may fail or take long, done before anything changes.

use std::sync::Arc;

use crate::config::Config;
use crate::detect::Rulebook;
use crate::mesh::Membership;
use crate::notify::Receivers;
use crate::route::Watchlist;
use crate::topology::Relationships;

pub(super) struct Prepared {
    pub rules: Arc<Rulebook>,
    pub watchlist: Watchlist,
    pub receivers: Receivers,
    pub relationships: Option<Arc<Relationships>>,
    pub membership: Option<Membership>,
}

impl Prepared {
    pub fn new(config: Config) -> anyhow::Result<Prepared> {
        let relationships = config.topology.relationships.as_deref().map(Relationships::open);
        Ok(Prepared {
            relationships: relationships.transpose()?.map(Arc::new),
            membership: Membership::load(&config)?,
            receivers: Receivers::prepare(&config)?,
            watchlist: config.watchlist(),
            rules: Arc::new(Rulebook::new(Arc::new(config))),
        })
    }
}
