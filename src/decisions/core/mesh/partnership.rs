//! Keeps the incidents in step with what we hear, and what we say in step with them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::agenda::Agenda;
use super::asking::{remove_orphans, request_for};
use super::listening::{self, Listener};
use super::parts::Parts;
use super::probing::Probes;
use super::speaking::{Speaker, Voice};
use super::unanswered::Unanswered;
use super::{help, probing};
use crate::config::Config;
use crate::core::alarms::Alarm;
use crate::core::mark::Request;
use crate::detect::{Engine, Incident};
use crate::partners::{Hearing, Roster, Speech};
use crate::route::{Prefix, Severity, Timestamp};

#[derive(Default)]
pub struct Partnership {
    /// `None` until we know the members.
    hearing: Option<Arc<Hearing>>,
    /// Until the engine has been told of it.
    new_roster: Option<Arc<Roster>>,
    speaks: bool,
    pub is_sole: bool,
    listener: Listener,
    probes: Probes,
    voice: Voice,
    /// The prefixes with a critical incident.
    attacked: Arc<BTreeSet<Prefix>>,
    unanswered: Unanswered,
    /// What the edge was last given.
    told: Option<Speech>,
    agenda: Agenda,
    was_halted: bool,
}

impl Partnership {
    /// `None` without `[mesh]`. `stored` has the incidents that have ended too, the oldest first.
    pub fn of(config: &Config, stored: &[Incident]) -> Option<Box<Partnership>> {
        config.mesh.as_ref()?;
        let is_alone = config.cluster.is_none();
        Some(Box::new(Partnership {
            speaks: is_alone,
            is_sole: is_alone,
            listener: Listener::restore(stored),
            ..Partnership::default()
        }))
    }

    pub fn speaks(&self) -> bool {
        self.speaks
    }

    /// In a cluster: whether this node is the member.
    pub fn set_speaks(&mut self, speaks: bool) {
        if speaks != std::mem::replace(&mut self.speaks, speaks) {
            self.probes = Probes::default();
            self.agenda.start_over();
            self.lose_hearing();
        }
    }

    /// Nobody passes on what the members say, so what we hold of it will grow old.
    pub fn lose_hearing(&mut self) {
        let is_heard = |it: &&Arc<Hearing>| {
            !it.statements.is_empty() || it.roster.members.values().any(|it| it.is_heard)
        };
        if let Some(hearing) = self.hearing.as_ref().filter(is_heard) {
            let roster = Arc::new(hearing.roster.unheard());
            self.hear(Arc::new(Hearing { roster, statements: BTreeMap::new() }));
        }
    }

    pub fn hear(&mut self, hearing: Arc<Hearing>) {
        let before = self.hearing.replace(hearing.clone()).unwrap_or_default();
        self.agenda.urgent.extend(hearing.differences(&before));
        if hearing.roster != before.roster {
            self.agenda.skip_pause();
            self.new_roster = Some(hearing.roster.clone());
        }
    }

    /// For the other nodes of a cluster: what we hear, and what we say.
    pub fn shared_hearing(&self) -> Option<Hearing> {
        let hearing = self.hearing.as_ref().filter(|_| self.agenda.has_covered_all());
        let mut hearing = Hearing::clone(hearing?);
        hearing.statements.insert(hearing.roster.me.clone(), self.voice.statements.clone());
        Some(hearing)
    }

    /// Tells of a prefix whose incidents, plans or marks have changed.
    pub fn notice(&mut self, prefix: Prefix) {
        // Until we know the members, nothing is reviewed. Then everything is.
        if self.hearing.is_some() {
            self.agenda.urgent.insert(prefix);
        }
    }

    pub fn note_end(&mut self, incident: &Incident, parts: &mut Parts) {
        self.listener.note_end(incident);
        if self.hearing.is_none() {
            parts.facts.engine.set_masked_by_partners(incident.prefix, false);
        }
        if self.speaks && incident.can_be_fought() {
            parts.change_marks(|marks, to| marks.remove(&Request::id_of(incident.key()), None, to));
        }
    }

    /// To be called at each step of the plans.
    pub fn notice_probes(&mut self, now: Timestamp) {
        self.agenda.urgent.extend(self.probes.running(now));
    }

    pub fn has_backlog(&self) -> bool {
        !self.agenda.urgent.is_empty()
    }

    /// Looks at the prefixes that need it. True if the plans should take a step at once.
    pub fn review(&mut self, parts: &mut Parts) -> bool {
        let engine = &mut parts.facts.engine;
        if let Some(roster) = self.new_roster.take() {
            engine.set_members(roster.others().map(|(_, member)| member.asn).collect());
        }
        engine.end_grace();
        let Some(hearing) = self.hearing.clone() else { return false };
        let is_halted = parts.mitigator.halt().is_some();
        if std::mem::replace(&mut self.was_halted, is_halted) != is_halted {
            self.agenda.hurry();
        }
        if self.agenda.is_round_due(parts.now) {
            self.begin_round(&hearing, parts);
        }
        let mut must_step = false;
        for prefix in self.agenda.take() {
            must_step |= self.review_prefix(prefix, &hearing, parts);
        }
        must_step
    }

    fn begin_round(&mut self, hearing: &Hearing, parts: &mut Parts) {
        let engine = &parts.facts.engine;
        let attacked = engine.incidents().filter(|it| it.can_be_fought()).map(|it| it.prefix);
        let planned = parts.mitigator.busy_plans().map(|plan| plan.prefix);
        let said = self.voice.statements.keys().map(|topic| topic.prefix);
        let all = attacked.chain(planned).chain(said).chain(hearing.prefixes());
        self.agenda.begin_round(all.collect(), parts.now);
        self.listener.expire(parts.now);
        if self.speaks {
            remove_orphans(parts);
        }
    }

    fn review_prefix(&mut self, prefix: Prefix, hearing: &Hearing, parts: &mut Parts) -> bool {
        let is_asked = |key| request_for(key, parts.marks).is_some_and(|it| !it.is_cancelled);
        let mut all = listening::gather(prefix, hearing, &parts.facts.engine, is_asked);
        self.listener.sift(prefix, &mut all, &hearing.roster, &parts.facts.engine);
        let mut must_step = false;
        for (&key, words) in &all {
            let (faults, engine) = (hearing.roster.faults, &mut parts.facts.engine);
            self.listener.apply(key, words, faults, engine, parts.now);
            must_step |= help::review(key, words, hearing, self.speaks, parts);
        }
        let probe_at = match self.speaks {
            true => self.probes.update(prefix, parts.facts.at(parts.now)),
            false => hearing.claims(&hearing.roster.me, prefix).find_map(|claim| claim.probe_at),
        };
        must_step |= probing::record(prefix, probe_at, parts);

        let context = parts.facts.at(parts.now);
        let speaker = Speaker { context, mitigator: parts.mitigator, hearing };
        self.voice.say(prefix, speaker.statements(prefix));
        self.note_attack(prefix, &parts.facts.engine);
        self.unanswered.review(prefix, &parts.facts.engine, parts.now);
        must_step
    }

    fn note_attack(&mut self, prefix: Prefix, engine: &Engine) {
        let is_grave = |it: &Incident| it.can_be_fought() && it.severity == Severity::Critical;
        match (engine.incidents_on(prefix).any(is_grave), self.attacked.contains(&prefix)) {
            (true, false) => _ = Arc::make_mut(&mut self.attacked).insert(prefix),
            (false, true) => _ = Arc::make_mut(&mut self.attacked).remove(&prefix),
            _ => {}
        }
    }

    /// What the edge is to be given, if that has changed.
    pub fn take_speech(&mut self) -> Option<Arc<Speech>> {
        let is_ready = self.speaks && self.agenda.has_covered_all();
        let statements = is_ready.then(|| self.voice.statements.clone());
        let (speaks, is_sole) = (self.speaks, self.is_sole);
        let speech = Speech { speaks, is_sole, statements, attacked: self.attacked.clone() };
        let address = |speech: &Speech| {
            (
                speech.speaks,
                speech.is_sole,
                speech.statements.as_ref().map(Arc::as_ptr),
                Arc::as_ptr(&speech.attacked),
            )
        };
        // We hold the last one, so any change has made a copy.
        let is_news = self.told.as_ref().is_none_or(|told| address(told) != address(&speech));
        is_news.then(|| Arc::new(self.told.insert(speech).clone()))
    }

    /// Only the node that speaks raises them.
    pub fn alarms(&self) -> Vec<Alarm> {
        match self.speaks {
            true => self.unanswered.alarms().chain(self.voice.alarm()).collect(),
            false => Vec::new(),
        }
    }
}
