//! What other members of the mesh say of an attack. Each becomes a witness of the incident, which so
//! opens and goes on. Their routes stay out of our RIB, and count towards no reach.

use std::net::IpAddr;
use std::sync::Arc;

use super::allies;
use super::incident::{EndReason, Incident, IncidentKey, Witness};
use super::partner::{Grounds, Help, Partner, Word};
use super::pipeline::Pipeline;
use super::rulebook::Rulebook;
use super::verdict::{Confidence, Finding, Offence, Verdict};
use crate::route::{AsPath, Asn, Prefix, Route, Source, Timestamp, VantagePoint};

/// How many prefixes under an attacked one are judged again when a partner's routes change.
const MAX_REJUDGED: usize = 256;

/// One member's word on one route.
#[derive(Debug, Clone)]
pub struct Testimony {
    pub member: Arc<str>,
    pub asn: Asn,
    pub address: IpAddr,
    pub word: Word,
    pub prefix: Prefix,
    pub path: AsPath,
    /// As the member judges it.
    pub offence: Offence,
}

impl Testimony {
    fn witness(&self, now: Timestamp) -> Witness {
        Witness {
            vantage: VantagePoint {
                collector: VantagePoint::of_member(&self.member).into(),
                peer: self.address,
            },
            peer_asn: self.asn,
            source: Source::Partner,
            heard_by: Vec::new(),
            is_relayed: false,
            route: Arc::new(self.path.clone().into()),
            path_ids: vec![0],
            first_seen: now,
            last_seen: now,
            dropped_at: None,
        }
    }
}

impl Pipeline {
    /// The incident that the word is about. `None` if we do not take the route for an attack.
    pub fn key_of_testimony(&self, testimony: &Testimony) -> Option<IncidentKey> {
        let verdict = self.judge_testimony(testimony, &self.rulebook)?;
        let key = (testimony.prefix, verdict.offence()?);
        let (cases, config) = (self.tracker.cases(), self.rulebook.config());
        // A member that has not heard of a defence takes it for an attack.
        let is_a_defence = self.own.has_path_of(&verdict, config, self.tracker.now)
            || testimony.word != Word::Request && allies::is_an_allys(&verdict, cases, config);
        (cases.contains(key) || !is_a_defence).then_some(key)
    }

    /// Our own rules decide. Only the owner's word stands where they find nothing wrong.
    fn judge_testimony<'a>(&self, said: &Testimony, rules: &'a Rulebook) -> Option<Verdict<'a>> {
        let route = Route::from(said.path.clone());
        let mut verdict = rules.judge(said.prefix, &route, Source::Session, said.asn)?;
        self.knowledge.examine(&mut verdict, &route, Source::Session, &rules.config().topology);
        // An intruder chooses the rest of the path, and must not cast doubt on an incident with it.
        verdict.suspects.clear();
        if std::mem::take(&mut verdict.is_behind_client) {
            verdict.confidence = Confidence::High;
        }
        let is_attack = |verdict: &Verdict| verdict.offence().is_some_and(|it| it.kind.is_attack());
        if said.word == Word::Request && !is_attack(&verdict) {
            verdict.finding = Finding::Offence(said.offence);
            verdict.confidence = Confidence::High;
            verdict.inferences = vec![
                "Our rules allow the route, but the prefix's owner says that it is wrong.".into(),
            ];
        }
        self.exceptions.apply(&mut verdict, rules);
        is_attack(&verdict).then_some(verdict)
    }

    /// Takes all who carry the incident now, in place of the earlier ones.
    pub fn testify(&mut self, key: IncidentKey, said: &[&Testimony], grounds: Option<&Grounds>) {
        let rules = self.rulebook.clone();
        let strongest = said.iter().max_by_key(|testimony| testimony.word);
        let verdict = strongest.and_then(|testimony| self.judge_testimony(testimony, &rules));
        let witnesses = said.iter().map(|testimony| testimony.witness(self.tracker.now)).collect();
        self.tracker.testify(key, witnesses, verdict.as_ref(), grounds, &rules);
    }

    pub fn set_help(&mut self, key: IncidentKey, mut help: Help) {
        let Some(incident) = self.tracker.cases().opened(key) else { return };
        help.hearsay = incident.is_hearsay();
        let help = (help != Help::default()).then(|| Box::new(help));
        if incident.mesh == help {
            return;
        }
        let (id, client) = (incident.id.clone(), incident.client.clone());
        let after = help.as_ref().map(|help| help.partners.clone()).unwrap_or_default();
        let Some(incident) = self.tracker.incident_mut(&id) else { return };
        let before = std::mem::replace(&mut incident.mesh, help).unwrap_or_default().partners;
        self.follow_partners((key.0, &client), &before, &after, self.tracker.now);
    }

    /// The routes of an ended incident's partners are excused no longer, but for their echo.
    pub fn release_partners(&mut self, incident: &Incident, at: Timestamp) {
        if let Some(help) = incident.mesh.as_ref().filter(|_| incident.ended_at.is_some()) {
            self.follow_partners((incident.prefix, &incident.client), &help.partners, &[], at);
        }
    }

    fn follow_partners(
        &mut self,
        (prefix, client): (Prefix, &str),
        before: &[Partner],
        after: &[Partner],
        at: Timestamp,
    ) {
        if allies::excuse_alike(before, after) {
            return;
        }
        let grace = self.rulebook.client(client).map(|it| it.echo_grace).unwrap_or_default();
        for echo in allies::echoes(before, after, (at, at + grace), self.rulebook.config()) {
            // A member can name any number of other parts, and each echo is kept for a day.
            if echo.prefix.length() <= prefix.length() + 1 || self.rib.contains(echo.prefix) {
                self.own.record(echo);
            }
        }
        let is_contested = |&part: &Prefix| {
            self.rib.entries(part).iter().any(|it| it.is_mitigation || it.offence.is_some())
        };
        let parts = self.rib.prefixes_within(prefix).filter(is_contested).take(MAX_REJUDGED);
        for part in Vec::from_iter(parts) {
            self.rejudge(part);
        }
        self.end_hidden_defences(prefix);
        self.tracker.end_overdue();
    }

    /// A defence that was taken for an attack may be masked by now. Then its last routes are judged.
    fn end_hidden_defences(&mut self, attacked: Prefix) {
        let (cases, rules) = (self.tracker.cases(), &self.rulebook);
        let is_a_defence = |incident: &&Incident| {
            let is_excused = |Witness { route, source, peer_asn, .. }: &Witness| {
                let verdict = rules.judge(incident.prefix, route, *source, *peer_asn);
                verdict.is_some_and(|it| allies::is_an_allys(&it, cases, rules.config()))
            };
            incident.vantage_points_now == 0
                && incident.own_witnesses().next().is_some()
                && incident.own_witnesses().all(is_excused)
        };
        let defences = cases.incidents_within(attacked).take(MAX_REJUDGED).filter(is_a_defence);
        for key in Vec::from_iter(defences.map(Incident::key)) {
            self.tracker.end(key, EndReason::Allowed);
        }
    }
}
