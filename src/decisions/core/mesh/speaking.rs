//! What we tell the other members about one prefix.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::config::Mode;
use crate::core::alarms::Alarm;
use crate::detect::{Incident, Stance, Word};
use crate::mitigate::{self, Answer, Context, Mitigator};
use crate::partners::{Claim, Hearing, MAX_STATEMENTS, Statement, Statements, on_prefix};
use crate::route::{Prefix, Severity};
use crate::text::count;

pub(super) struct Speaker<'a> {
    pub context: Context<'a>,
    pub mitigator: &'a Mitigator,
    pub hearing: &'a Hearing,
}

impl Speaker<'_> {
    pub fn statements(&self, prefix: Prefix) -> Vec<Statement> {
        let attacks = self.context.engine.incidents_on(prefix).filter(|it| it.can_be_fought());
        let claims = attacks.flat_map(|incident| [request(incident), self.witness(incident)]);
        let claims = claims.flatten().map(Statement::Claim);
        claims.chain(self.answer(prefix).map(Statement::Answer)).collect()
    }

    /// We vouch only for our own sessions. A public feed that all share counts for nobody.
    fn witness(&self, incident: &Incident) -> Option<Claim> {
        let context = self.context;
        let witness =
            mitigate::first_hand_witness(context, incident, self.mitigator.running_since)?;
        let client = context.engine.rulebook().client(&incident.client)?;
        let is_critical = incident.severity == Severity::Critical;
        let is_worth_telling = incident.severity >= Severity::Warning
            && incident.ignored_until.is_none()
            && !incident.is_hearsay()
            && !mitigate::is_blackholed(context, incident)
            && self.hearing.roster.others().any(|(_, member)| member.owns(incident.prefix));
        let word = if is_critical && mitigate::is_beyond_doubt(context, incident, client) {
            Word::Attestation
        } else {
            is_worth_telling.then_some(Word::Sighting)?
        };
        Some(Claim::new(word, incident.key(), &witness.route.path))
    }

    /// Unasked, we tell only of routes that others may see.
    fn answer(&self, prefix: Prefix) -> Option<Answer> {
        let is_requested = self.hearing.roster.others().any(|(name, member)| {
            let mut claims = self.hearing.claims(name, prefix);
            claims.any(|claim| claim.word == Word::Request) && member.owns(prefix)
        });
        match self.mitigator.answer(prefix) {
            Some(answer) if is_requested || answer.is_about_routes() => Some(answer),
            None if is_requested => Some(Answer::declining(prefix, self.why_no_plan(prefix)?)),
            _ => None,
        }
    }

    /// `None` if the plan is about to be made.
    fn why_no_plan(&self, prefix: Prefix) -> Option<Stance> {
        let Ok(client) = self.context.owner_of(prefix) else { return Some(Stance::NotAClient) };
        if client.mitigation.mode == Mode::Alert {
            return Some(Stance::AlertOnly);
        }
        let mut incidents = self.context.engine.incidents_on(prefix);
        let has_incident = incidents.any(|it| it.can_be_fought() && !it.is_hearsay());
        (!has_incident).then_some(Stance::Dismissed)
    }
}

fn request(incident: &Incident) -> Option<Claim> {
    let help = incident.mesh.as_ref().filter(|help| help.is_asked())?;
    // The first path stays the same for as long as the incident lasts.
    let claim = Claim::new(Word::Request, incident.key(), incident.evidence.sample_paths.first()?);
    Some(Claim { probe_at: help.request.as_ref()?.probe_at, ..claim })
}

/// All that we say.
#[derive(Default)]
pub(super) struct Voice {
    pub statements: Arc<Statements>,
    /// The prefixes on which something found no room.
    unsaid: BTreeSet<Prefix>,
}

impl Voice {
    /// Replaces all that we say of the prefix.
    pub fn say(&mut self, prefix: Prefix, new: Vec<Statement>) {
        let topics = BTreeSet::from_iter(new.iter().map(Statement::topic));
        let old = on_prefix(&self.statements, prefix).map(|statement| statement.topic());
        for ended in Vec::from_iter(old.filter(|topic| !topics.contains(topic))) {
            Arc::make_mut(&mut self.statements).remove(&ended);
        }
        self.unsaid.remove(&prefix);
        for statement in new {
            let topic = statement.topic();
            // A flood of hijacks must leave room for requests and answers.
            let is_evidence = topic.word().is_some_and(|word| word != Word::Request);
            let room = if is_evidence { MAX_STATEMENTS / 2 } else { MAX_STATEMENTS };
            match self.statements.get(&topic) {
                Some(known) if **known == statement => {}
                None if self.statements.len() >= room => _ = self.unsaid.insert(prefix),
                _ => _ = Arc::make_mut(&mut self.statements).insert(topic, Arc::new(statement)),
            }
        }
    }

    pub fn alarm(&self) -> Option<Alarm> {
        let example = self.unsaid.first()?;
        let summary = format!(
            "The mesh takes {MAX_STATEMENTS} statements of one member, so it is not told all about \
             {}, such as {example}.",
            count(self.unsaid.len(), "prefix")
        );
        Some(Alarm::new("RoutewardMeshFull", Severity::Warning, summary))
    }
}
