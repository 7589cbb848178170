//! Weighs what other members say of an attack.
//!
//! The owner's request, or the attestations of f + 1 members, are grounds to act. Anything less is
//! hearsay. It opens an incident, but neither pages nor keeps a better founded incident from ending.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::detect::{EndReason, Engine, Grounds, Incident, IncidentKey, Testimony, Word};
use crate::partners::{Hearing, Member, Roster};
use crate::route::{AsPath, Prefix, Timestamp, VantagePoint};

/// Of one member on one prefix. Each is judged anew whenever the prefix is looked at.
const MAX_CLAIMS_PER_WORD: usize = 32;
/// So that an intruder cannot use up a client's room for incidents.
const MAX_HEARSAY_PER_MEMBER: usize = 16;
/// Nor push the real ones out of the history: one that has ended counts for this long after it opened.
const HEARSAY_MEMORY: Duration = Duration::from_secs(3600);
/// How long detection may hold back an incident that hearsay has opened.
const OPENING_TIME: Duration = Duration::from_secs(15);
/// Members see an attack end at different times, and a frozen one's word stands for a whole lease.
/// So for this long after an incident has ended, hearsay does not open it again.
const STALE_WORD_TIME: Duration = Duration::from_secs(30);

/// One member's strongest word on one incident.
pub(super) struct Said {
    pub testimony: Testimony,
    pub probe_at: Option<Timestamp>,
    pub standing: Standing,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Current,
    /// Its lease has run out. That is a lost source, not an end.
    Lapsed,
    /// It had stopped attesting before we lost it. We would not hear if it began again.
    Unknown,
}

pub(super) type Words = BTreeMap<Arc<str>, Said>;

/// Those of all members on the prefix, with an entry for each of its incidents.
pub(super) fn gather(
    prefix: Prefix,
    hearing: &Hearing,
    engine: &Engine,
    is_asked: impl Fn(IncidentKey) -> bool,
) -> BTreeMap<IncidentKey, Words> {
    let incidents = || engine.incidents_on(prefix).filter(|incident| incident.can_be_fought());
    let mut all = BTreeMap::from_iter(incidents().map(|it| (it.key(), Words::new())));
    for (name, member) in hearing.roster.others() {
        let testimony = |word, offence, path: &AsPath| Testimony {
            member: name.clone(),
            asn: member.asn,
            address: member.address,
            word,
            prefix,
            path: path.clone(),
            offence,
        };
        let mut counts = BTreeMap::<Word, usize>::new();
        let claims = hearing.claims(name, prefix).filter(|claim| {
            let count = counts.entry(claim.word).or_default();
            *count += 1;
            *count <= MAX_CLAIMS_PER_WORD
        });
        let current = claims.map(|claim| Said {
            testimony: testimony(claim.word, claim.offence, &claim.path),
            probe_at: claim.probe_at,
            standing: Standing::Current,
        });
        let remembered = incidents().filter_map(|incident| {
            let (word, standing, path) = last_word(name, member, incident)?;
            let testimony = testimony(word, incident.key().1, path);
            Some(Said { testimony, probe_at: None, standing })
        });
        for mut said in current.chain(remembered) {
            if said.testimony.word == Word::Request && !member.owns(prefix) {
                continue;
            }
            let Some(key) = engine.key_of_testimony(&said.testimony) else { continue };
            // Two owners' requests would keep each other alive for ever, so the first name leads.
            if said.testimony.word == Word::Request && hearing.roster.me < *name && is_asked(key) {
                said.testimony.word = Word::Sighting;
            }
            let words = all.entry(key).or_default();
            if words.get(name).is_none_or(|known| known.testimony.word < said.testimony.word) {
                words.insert(name.clone(), said);
            }
        }
    }
    all
}

/// What a member that we do not hear has said of the incident.
fn last_word<'a>(
    name: &str,
    member: &Member,
    incident: &'a Incident,
) -> Option<(Word, Standing, &'a AsPath)> {
    let help = incident.mesh.as_ref().filter(|_| !member.is_heard)?;
    let collector = VantagePoint::of_member(name);
    let witness = incident.witnesses.iter().find(|it| *it.vantage.collector == collector)?;
    match help.partner(name).and_then(|partner| partner.says) {
        Some(word) => Some((word, Standing::Lapsed, &witness.route.path)),
        None if help.hearsay => None,
        None => Some((Word::Attestation, Standing::Unknown, &witness.route.path)),
    }
}

/// What the words add up to, if that is enough to act on.
fn weigh<'a>(words: impl Iterator<Item = &'a Said> + Clone, faults: usize) -> Option<Grounds> {
    let saying = |word| {
        let said = words.clone().filter(|said| said.testimony.word == word);
        Grounds { kind: word, members: said.map(|it| it.testimony.member.clone()).collect() }
    };
    let requested = Some(saying(Word::Request)).filter(|it| !it.members.is_empty());
    requested.or_else(|| Some(saying(Word::Attestation)).filter(|it| it.members.len() > faults))
}

fn current(words: &Words) -> impl Iterator<Item = &Said> + Clone {
    words.values().filter(|said| said.standing == Standing::Current)
}

/// What counts as evidence now.
pub(super) fn grounds(words: &Words, faults: usize) -> Option<Grounds> {
    weigh(current(words), faults)
}

/// Whether the words keep an incident from ending. Those of lost members count too.
pub(super) fn hold(words: &Words, faults: usize) -> bool {
    weigh(words.values(), faults).is_some()
}

#[derive(Default)]
pub(super) struct Listener {
    /// The words under which a person has resolved an incident. They count no more until they end.
    dismissed: BTreeMap<IncidentKey, BTreeMap<Arc<str>, Word>>,
    /// The incidents that each member has opened by hearsay, and when.
    hearsay: BTreeMap<Arc<str>, Vec<(IncidentKey, Timestamp)>>,
    /// When each incident last rested on more than hearsay.
    founded_at: BTreeMap<IncidentKey, Timestamp>,
}

impl Listener {
    /// Takes the stored incidents, the oldest first.
    pub fn restore(stored: &[Incident]) -> Listener {
        let mut listener = Listener::default();
        for incident in stored {
            listener.note_end(incident);
            if let Some(at) = incident.ended_at.filter(|_| !incident.is_hearsay()) {
                listener.founded_at.insert(incident.key(), at);
            }
            let opener = words_in(incident).next().filter(|_| incident.is_hearsay());
            if let Some((member, _)) = opener {
                listener
                    .hearsay
                    .entry(member)
                    .or_default()
                    .push((incident.key(), incident.first_seen));
            }
        }
        listener
    }

    pub fn note_end(&mut self, incident: &Incident) {
        for (member, word) in words_in(incident) {
            if incident.end_reason == Some(EndReason::Resolved) {
                self.dismissed.entry(incident.key()).or_default().insert(member, word);
            }
        }
    }

    /// To be called every second or so.
    pub fn expire(&mut self, now: Timestamp) {
        self.founded_at.retain(|_, at| now.distance(*at) < STALE_WORD_TIME);
    }

    /// Takes out of the prefix's words those that a person has dismissed.
    pub fn sift(
        &mut self,
        prefix: Prefix,
        all: &mut BTreeMap<IncidentKey, Words>,
        roster: &Roster,
        engine: &Engine,
    ) {
        self.dismissed.retain(|key, dismissed| {
            if key.0 != prefix {
                return true;
            }
            // Our own sources, or other members, have shown since that the attack is real.
            if engine.incident_of(*key).is_some_and(|incident| !incident.is_hearsay()) {
                return false;
            }
            let words = all.entry(*key).or_default();
            dismissed.retain(|name, word| {
                let goes_on = words.get(name).is_some_and(|said| said.testimony.word >= *word);
                goes_on || roster.members.get(name).is_some_and(|member| !member.is_heard)
            });
            words.retain(|name, said| dismissed.get(name) < Some(&said.testimony.word));
            !dismissed.is_empty()
        });
    }

    /// Opens the incident, keeps it going or lets it end.
    pub fn apply(
        &mut self,
        key: IncidentKey,
        words: &Words,
        faults: usize,
        engine: &mut Engine,
        now: Timestamp,
    ) {
        let (grounds, is_held) = (grounds(words, faults), hold(words, faults));
        let incident = engine.incident_of(key);
        if incident.is_some_and(|incident| !incident.is_hearsay()) {
            self.founded_at.insert(key, now);
        }
        let are_witnesses = match incident {
            None if grounds.is_some() => true,
            None if self.founded_at.contains_key(&key) => false,
            None => {
                current(words).any(|it| self.admit_hearsay(key, &it.testimony.member, engine, now))
            }
            Some(incident) if !is_held && rested_only_on_a_request(incident) => {
                return engine.end_with_request(key);
            }
            Some(incident) => is_held || incident.is_hearsay(),
        };
        let witnesses = words.values().filter(|_| are_witnesses).map(|said| &said.testimony);
        engine.testify(key, &Vec::from_iter(witnesses), grounds.as_ref());
    }

    fn admit_hearsay(
        &mut self,
        key: IncidentKey,
        member: &Arc<str>,
        engine: &Engine,
        now: Timestamp,
    ) -> bool {
        let opened = self.hearsay.entry(member.clone()).or_default();
        opened.retain(|&(key, at)| match engine.incident_of(key) {
            Some(incident) => incident.is_hearsay(),
            None => now.distance(at) < HEARSAY_MEMORY,
        });
        if opened.iter().any(|&(other, at)| other == key && now.distance(at) < OPENING_TIME) {
            return true;
        }
        let has_room = opened.len() < MAX_HEARSAY_PER_MEMBER;
        opened.extend(has_room.then_some((key, now)));
        has_room
    }
}

fn words_in(incident: &Incident) -> impl Iterator<Item = (Arc<str>, Word)> {
    let partners = incident.mesh.iter().flat_map(|help| &help.partners);
    partners.filter_map(|partner| Some((partner.name.clone(), partner.says?)))
}

fn rested_only_on_a_request(incident: &Incident) -> bool {
    let was_requested = incident.mesh.as_ref().is_some_and(|help| help.requester().is_some());
    was_requested && incident.own_witnesses().next().is_none()
}
