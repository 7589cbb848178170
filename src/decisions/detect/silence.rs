//! What keeps an incident from raising an alarm: an ignore of its routes, or a maintenance window.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::incident::{Incident, IncidentKey};
use super::verdict::Kind;
use crate::route::{Prefix, Timestamp};

#[derive(Debug, Clone, PartialEq)]
pub struct Silence {
    /// Of the ignore or the window.
    pub id: Arc<str>,
    pub until: Timestamp,
}

/// Which of a client's incidents a maintenance window is for.
#[derive(Debug, Clone, PartialEq)]
pub struct Maintenance {
    pub from: Timestamp,
    pub until: Timestamp,
    pub prefix: Option<Prefix>,
    /// Empty is all.
    pub kinds: Vec<Kind>,
}

impl Maintenance {
    fn covers(&self, (prefix, offence): IncidentKey, opened_at: Timestamp) -> bool {
        self.from <= opened_at
            && self.prefix.is_none_or(|own| own.covers(prefix))
            && (self.kinds.is_empty() || self.kinds.contains(&offence.kind))
    }
}

#[derive(Debug, Default)]
pub(super) struct Silences {
    /// These outlive their incidents, so that a flapping route stays ignored.
    pub ignores: HashMap<IncidentKey, Silence>,
    /// By client, and then by id.
    pub windows: BTreeMap<String, BTreeMap<Arc<str>, Maintenance>>,
}

impl Silences {
    /// Whether a window of the client would silence an incident that opened now.
    pub fn has_window(&self, client: &str, key: IncidentKey, now: Timestamp) -> bool {
        let mut windows = self.windows.get(client).into_iter().flat_map(BTreeMap::values);
        windows.any(|window| window.covers(key, now) && now < window.until)
    }

    /// The one that lasts longest. A window is not for what had opened before it began.
    pub fn covering(
        &self,
        incident: &Incident,
        opened_at: Timestamp,
        now: Timestamp,
    ) -> Option<Silence> {
        let windows = self.windows.get(&incident.client).into_iter().flatten();
        let windows = windows.filter(|(_, window)| window.covers(incident.key(), opened_at));
        let windows = windows.map(|(id, window)| Silence { id: id.clone(), until: window.until });
        let all = windows.chain(self.ignores.get(&incident.key()).cloned());
        all.filter(|silence| silence.until > now).max_by_key(|silence| silence.until)
    }
}
