//! The routes that an operator has allowed, although the rules or inference would not.

use foldhash::HashMap;

use super::incident::IncidentKey;
use super::rulebook::Rulebook;
use super::verdict::{Finding, Scope, Verdict};

/// Each is as narrow as one incident. It adds no prefix to a client, so it cannot widen what we
/// may announce.
#[derive(Debug, Default)]
pub(super) struct Exceptions(HashMap<IncidentKey, Vec<String>>);

impl Exceptions {
    pub fn insert(&mut self, client: &str, key: IncidentKey) {
        let clients = self.0.entry(key).or_default();
        if clients.iter().all(|name| name != client) {
            clients.push(client.into());
        }
    }

    pub fn remove(&mut self, client: &str, key: IncidentKey) {
        let Some(clients) = self.0.get_mut(&key) else { return };
        clients.retain(|name| name != client);
        if clients.is_empty() {
            self.0.remove(&key);
        }
    }

    /// Makes the route allowed, if there is an exception for its offence. True if there is.
    pub fn apply(&self, verdict: &mut Verdict, rulebook: &Rulebook) -> bool {
        let clients = verdict.offence().and_then(|offence| self.0.get(&(verdict.prefix, offence)));
        // A covering route passes from client to client as their routes come and go.
        let is_covered = |name: &String| {
            verdict.scope() == Scope::Covering
                && rulebook.rules_within(verdict.prefix).any(|rule| rule.client.name == *name)
        };
        let counts = |name: &String| *name == verdict.rule.client.name || is_covered(name);
        let is_excepted = clients.is_some_and(|clients| clients.iter().any(counts));
        if is_excepted {
            verdict.finding = Finding::Allowed;
        }
        is_excepted
    }
}
