//! Keeps what an incident shows of the mesh up to date: its grounds, our request and the partners.

use super::answers::{self, Poll};
use super::asking::{Asker, mark_of, request_for};
use super::listening::{self, Words};
use super::parts::Parts;
use crate::detect::{Engine, Help, IncidentKey, RequestState, Stance, Word};
use crate::partners::Hearing;

/// For a start: what was stored of other members is no current evidence. Without `[mesh]`, it goes.
pub fn outdate_stored_words(engine: &mut Engine) {
    let is_member = engine.rulebook().config().mesh.is_some();
    let stored = engine.incidents().filter_map(|it| Some((it.key(), *it.mesh.clone()?)));
    for (key, mut help) in Vec::from_iter(stored) {
        if !is_member {
            engine.testify(key, &[], None);
            help = Help::default();
        }
        help.grounds = None;
        help.partners.iter_mut().for_each(|partner| partner.lost = true);
        help.request.iter_mut().for_each(|request| request.probe_at = None);
        if help.is_asked() && help.partners.iter().any(|partner| partner.announces(key.0)) {
            engine.set_masked_by_partners(key.0, true);
        }
        engine.set_help(key, help);
    }
}

/// True if the plans should take a step at once. `speaks` says whether this node is the member.
pub(super) fn review(
    key: IncidentKey,
    words: &Words,
    hearing: &Hearing,
    speaks: bool,
    parts: &mut Parts,
) -> bool {
    let Some(incident) = parts.facts.engine.incident_of(key) else { return false };
    let (id, before) = (incident.id.clone(), *incident.mesh.clone().unwrap_or_default());
    // Whether `auto` asks depends on the grounds.
    let grounds = listening::grounds(words, hearing.roster.faults);
    let has_new_grounds = grounds != before.grounds;
    if has_new_grounds {
        parts.facts.engine.set_help(key, Help { grounds: grounds.clone(), ..before.clone() });
        parts.mitigator.notice(id.clone());
    }
    let requested = grounds.as_ref().filter(|grounds| grounds.kind == Word::Request);
    let other_requester = requested.and_then(|it| it.members.first()).map(|name| &**name);
    let asker = asker_for(key, other_requester, hearing, parts);
    let is_unmarked = speaks && request_for(key, parts.marks).is_none();
    if let Some(asker) = asker.filter(|asker| is_unmarked && asker.asks_by_itself()) {
        let mark = mark_of(asker.incident, None, false, parts.now);
        // Nothing in a request can be invalid.
        parts.change_marks(|marks, to| _ = marks.put(&[mark], to));
    }

    let Some(asker) = asker_for(key, other_requester, hearing, parts) else { return false };
    let mark = request_for(key, parts.marks);
    let mut request = asker.request(mark);
    let is_asked = request.as_ref().is_some_and(|it| it.state == RequestState::Asked);
    if let Some((request, known)) = request.as_mut().zip(before.request.as_ref()) {
        request.probe_at = known.probe_at.filter(|_| is_asked);
    }
    // A follower hears of its leader's request through etcd, and partners' routes may be faster.
    // If etcd fails just then, it must go on expecting them after they have hidden the attack.
    let still_awaits =
        !speaks && before.partners.iter().any(|it| it.stance == Some(Stance::Unanswered));
    let is_presumed = still_awaits
        && before.request.as_ref().is_some_and(|it| it.state == RequestState::Proposed);
    let is_asked = is_asked || mark.is_none() && (is_presumed || asker.asks_by_itself());
    let rules = parts.facts.engine.rulebook();
    let partners = Poll { incident: asker.incident, words, is_asked, hearing, rules }.partners();
    let help = Help { hearsay: before.hearsay, grounds, request, partners };
    for entry in answers::news(&before, &help, parts.now) {
        parts.journal.note(&id, entry);
    }
    let call = |help: &Help| help.requester().map(|owner| (owner.probe_at, owner.lost));
    let must_step = has_new_grounds || call(&help) != call(&before);
    parts.facts.engine.set_help(key, help);
    must_step
}

fn asker_for<'a>(
    key: IncidentKey,
    other_requester: Option<&'a str>,
    hearing: &'a Hearing,
    parts: &'a Parts,
) -> Option<Asker<'a>> {
    Some(Asker {
        context: parts.facts.at(parts.now),
        mitigator: parts.mitigator,
        hearing,
        incident: parts.facts.engine.incident_of(key)?,
        other_requester,
    })
}
