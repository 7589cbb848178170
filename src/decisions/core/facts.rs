//! All that plans rest on.

use std::sync::Arc;

use crate::detect::Engine;
use crate::mitigate::{Context, DataPlaneState, DirectRoutes};
use crate::route::{Sighting, Timestamp};
use crate::rpki::Table;

pub(super) struct Facts {
    pub engine: Engine,
    /// The last that was usable: old ROAs are a better guide to the origin than none.
    pub rpki: Option<Arc<Table>>,
    pub data_plane: DataPlaneState,
    pub direct_routes: DirectRoutes,
    pub has_new_direct_route: bool,
}

impl Facts {
    pub fn at(&self, now: Timestamp) -> Context<'_> {
        Context {
            now,
            engine: &self.engine,
            rpki: self.rpki.as_deref(),
            data_plane: &self.data_plane,
            direct_routes: &self.direct_routes,
        }
    }

    pub fn observe(&mut self, sightings: &[Sighting]) {
        self.engine.observe_all(sightings);
        for sighting in sightings {
            self.has_new_direct_route |= self.direct_routes.learn(sighting, self.engine.rulebook());
        }
    }

    pub fn adopt_rpki(&mut self) {
        if self.engine.rulebook().config().rpki.is_none() {
            self.rpki = None;
        } else if let Some(table) = self.engine.rpki() {
            self.rpki = Some(table.clone());
        }
    }
}
