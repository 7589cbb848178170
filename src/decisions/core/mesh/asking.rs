//! Whether we ask the other members for help. A request is a mark, so it outlasts a restart and is
//! the same on every node of a cluster.

use std::time::Duration;

use super::parts::Parts;
use crate::config::{AskPartners, Client};
use crate::core::mark::{Author, Mark, Request};
use crate::core::marks::Marks;
use crate::detect::{HelpRequest, Incident, IncidentKey, RequestState};
use crate::mitigate::{self, Context, Mitigator};
use crate::partners::Hearing;
use crate::route::Timestamp;

/// A request from another node may come before its incident.
const ORPHAN_TIME: Duration = Duration::from_secs(60);
const BLACKHOLED: &str =
    "The route is tagged BLACKHOLE, and is never fought without a person's word.";

pub(super) fn request_for(key: IncidentKey, marks: &Marks) -> Option<&Request> {
    match marks.get(&Request::id_of(key))? {
        Mark::Request(request) => Some(request),
        _ => None,
    }
}

/// Removes the requests that have no incident.
pub(super) fn remove_orphans(parts: &mut Parts) {
    let is_orphan = |mark: &&Mark| match mark {
        Mark::Request(request) => {
            parts.facts.engine.incident_of((request.prefix, request.offence)).is_none()
                && parts.now.distance(request.author.created_at) >= ORPHAN_TIME
        }
        _ => false,
    };
    for id in Vec::from_iter(parts.marks.iter().filter(is_orphan).map(|mark| mark.id().clone())) {
        parts.change_marks(|marks, to| marks.remove(&id, None, to));
    }
}

/// `author` is `None` for `auto`.
pub fn mark_of(
    incident: &Incident,
    author: Option<Author>,
    is_cancelled: bool,
    now: Timestamp,
) -> Mark {
    let (prefix, offence) = incident.key();
    Mark::Request(Request {
        id: Request::id_of(incident.key()),
        client: incident.client.clone(),
        is_automatic: author.is_none(),
        author: author.unwrap_or(Author { by: "auto".into(), created_at: now, note: None }),
        prefix,
        offence,
        is_cancelled,
    })
}

/// Why not even a person can ask for help with the incident.
pub fn check_may_ask(incident: &Incident, client: &Client) -> Result<(), &'static str> {
    if client.ask_partners == AskPartners::Never {
        Err("the client has `ask_partners = \"never\"`")
    } else if !incident.can_be_fought() {
        Err("no announcement could answer this incident")
    } else {
        Ok(())
    }
}

pub(super) struct Asker<'a> {
    pub context: Context<'a>,
    pub mitigator: &'a Mitigator,
    pub hearing: &'a Hearing,
    pub incident: &'a Incident,
    /// Another owner of the prefix, whose request stands.
    pub other_requester: Option<&'a str>,
}

impl Asker<'_> {
    fn client(&self) -> Option<&Client> {
        let client = self.context.engine.rulebook().client(&self.incident.client);
        client.filter(|client| check_may_ask(self.incident, client).is_ok())
    }

    /// Whether `auto` asks now: on the evidence that would satisfy a plan's `auto`.
    pub fn asks_by_itself(&self) -> bool {
        let Asker { context, incident, .. } = *self;
        self.client().is_some_and(|client| {
            client.ask_partners == AskPartners::Auto
                && self.obstacle(true).is_none()
                && self.defending_offender().is_none()
                && mitigate::is_beyond_doubt(context, incident, client)
                && mitigate::has_current_evidence(context, incident, self.mitigator.running_since)
        })
    }

    fn obstacle(&self, is_automatic: bool) -> Option<String> {
        let Asker { context, incident, .. } = *self;
        Some(if !self.hearing.roster.is_ours(incident.prefix) {
            format!("The manifest does not list {} under our `owns`.", incident.prefix)
        } else if self.mitigator.halt().is_some() {
            "All mitigation is stopped, until `routeward plans resume`.".into()
        } else if context.engine.rulebook().config().mitigation.dry_run {
            "Nobody is asked in a dry run.".into()
        } else if is_automatic && mitigate::is_blackholed(context, incident) {
            BLACKHOLED.into()
        } else {
            format!("{}, which also owns the prefix, has asked.", self.other_requester?)
        })
    }

    /// It may see an attack that we do not. Members that fight each other would never stop. A request
    /// that stands goes on, or the offender could end the defence with a word.
    fn defending_offender(&self) -> Option<&str> {
        let Incident { prefix, offence, .. } = *self.incident;
        let mut members = self.hearing.roster.others();
        let (name, _) = members.find(|(_, member)| Some(member.asn) == offence.offender)?;
        let answers = prefix.covering_from(0).filter_map(|it| self.hearing.answer(name, it));
        answers.flat_map(|it| &it.routes).any(|route| route.prefix == prefix).then_some(name)
    }

    /// For an incident that has no obstacle to a person's request.
    fn why_auto_waits(&self) -> String {
        match self.defending_offender() {
            Some(name) => format!("The offender is {name}, a member that says it defends."),
            None if mitigate::is_blackholed(self.context, self.incident) => BLACKHOLED.into(),
            None => "The evidence is too weak for `auto`.".into(),
        }
    }

    /// The request as people see it, without its probe.
    pub fn request(&self, mark: Option<&Request>) -> Option<HelpRequest> {
        let client = self.client()?;
        let how = format!("To ask, run `routeward mesh ask {}`.", self.incident.id);
        let obstacle = self.obstacle(mark.is_some_and(|mark| mark.is_automatic));
        let (state, detail) = match (mark, obstacle) {
            (Some(mark), _) if mark.is_cancelled => (RequestState::Cancelled, how),
            (_, Some(obstacle)) => (RequestState::Withheld, obstacle),
            (Some(_), None) => {
                (RequestState::Asked, "The other members are asked for help.".into())
            }
            (None, None) if client.ask_partners == AskPartners::Auto => {
                (RequestState::Proposed, format!("{} {how}", self.why_auto_waits()))
            }
            (None, None) => (RequestState::Proposed, how),
        };
        Some(HelpRequest {
            state,
            detail,
            by: mark.filter(|mark| !mark.is_automatic).map(|mark| mark.author.by.clone()),
            at: mark.map(|mark| mark.author.created_at),
            probe_at: None,
        })
    }
}
