//! Our requests with which nobody helps.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::core::alarms::Alarm;
use crate::detect::{Engine, Incident, Partner};
use crate::route::{Prefix, Severity, Timestamp};
use crate::text::count;

/// A partner's operator may have to be woken first.
const ANSWER_TIME: Duration = Duration::from_secs(300);

/// The prefixes, each with its client.
#[derive(Default)]
pub(super) struct Unanswered(BTreeMap<Prefix, String>);

impl Unanswered {
    pub fn review(&mut self, prefix: Prefix, engine: &Engine, now: Timestamp) {
        let is_unanswered = |incident: &&Incident| {
            let Some(help) = incident.mesh.as_ref().filter(|it| it.is_asked()) else {
                return false;
            };
            let asked_at = help.request.as_ref().and_then(|request| request.at).unwrap_or(now);
            now.since(asked_at) >= ANSWER_TIME && !help.partners.iter().any(Partner::helps)
        };
        match engine.incidents_on(prefix).find(is_unanswered) {
            Some(incident) => _ = self.0.insert(prefix, incident.client.clone()),
            None => _ = self.0.remove(&prefix),
        }
    }

    pub fn alarms(&self) -> impl Iterator<Item = Alarm> {
        let mut by_client = BTreeMap::<&str, usize>::new();
        for client in self.0.values() {
            *by_client.entry(client).or_default() += 1;
        }
        by_client.into_iter().map(|(client, number)| {
            let summary = format!(
                "No member of the mesh helps with {} for {client}. The incidents show why.",
                count(number, "request")
            );
            Alarm::new("BgpRequestUnanswered", Severity::Warning, summary).for_client(client)
        })
    }
}
