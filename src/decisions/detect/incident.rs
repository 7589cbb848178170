//! An incident and its evidence. This is also its JSON, in `replay`, the API and the store.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize, Serializer};

use super::allow::allowing_toml;
use super::partner::{Grounds, Help};
use super::prose;
use super::rulebook::{Rule, Rulebook};
use super::severity::{Ground, Reach};
use super::verdict::{Cause, Confidence, Finding, Kind, Offence, Scope, Verdict};
use crate::route::{AsPath, Asn, Hop, Prefix, Route, Severity, Source, Timestamp, VantagePoint};
use crate::rpki::{Table, Validity};

const MAX_SAMPLE_PATHS: usize = 5;
const MAX_POLLUTED_ASES: usize = 2_000;

pub type IncidentId = Arc<str>;

/// What makes routes one incident.
pub type IncidentKey = (Prefix, Offence);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "IncidentState")]
pub enum State {
    Open,
    /// Our own mitigation hides whether the attack goes on.
    Masked,
    Ended,
}

/// Why the last vantage point stopped carrying the route, or what else ended the incident.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum EndReason {
    Withdrawn,
    Replaced,
    PeerDown,
    /// The rules changed.
    Allowed,
    /// The routes now count towards another incident.
    Reclassified,
    /// What a warning was about is over.
    Cleared,
    /// By an operator.
    Resolved,
    /// No source has shown the route since a gap, not even while a plan withdrew to look.
    Unconfirmed,
    /// We knew of it only through its owner, who asks for help no longer.
    RequestEnded,
}

impl EndReason {
    /// Whether our judgement changed, and not the routes.
    pub(super) fn is_new_verdict(self) -> bool {
        matches!(self, EndReason::Allowed | EndReason::Reclassified)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for EndReason {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            EndReason::Withdrawn => "the last vantage point withdrew the route",
            EndReason::Replaced => "the last vantage point replaced the route",
            EndReason::PeerDown => "the last vantage point's session went down",
            EndReason::Allowed => "the rules no longer forbid the route",
            EndReason::Reclassified => "its routes now count towards another incident",
            EndReason::Cleared => "the warning no longer holds",
            EndReason::Resolved => "an operator resolved it",
            EndReason::RequestEnded => "the prefix's owner has ended its request",
            EndReason::Unconfirmed => {
                "no source has shown the route since a gap, even during a probe"
            }
        })
    }
}

/// The routes to one prefix that commit the same offence against one client.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Incident {
    pub id: IncidentId,
    pub summary: String,
    pub client: String,
    pub prefix: Prefix,
    pub configured_prefix: Prefix,
    pub scope: Scope,
    #[serde(flatten)]
    pub offence: Offence,
    #[serde(default = "unassessed")]
    pub severity: Severity,
    /// The id of the event that it is part of. Null if it ended before there were groups.
    #[serde(default)]
    pub group: Option<Arc<str>>,
    pub confidence: Confidence,
    /// Of the route's origin. Null without a usable RPKI source.
    pub rpki: Option<Validity>,
    pub state: State,
    pub first_seen: Timestamp,
    /// The latest announcement.
    pub last_seen: Timestamp,
    pub ended_at: Option<Timestamp>,
    pub end_reason: Option<EndReason>,
    /// How many ever carried it.
    pub vantage_points: usize,
    pub vantage_points_now: usize,
    /// How many could show it: those that have shown a route to the client's space. It never falls.
    /// Zero if the incident ended before this was counted.
    #[serde(default)]
    pub vantage_points_total: usize,
    pub acknowledged: Option<Acknowledgement>,
    pub ignored_until: Option<Timestamp>,
    /// The id of the ignore or the maintenance window that it is ignored by.
    #[serde(default)]
    pub ignored_by: Option<Arc<str>>,
    pub evidence: Evidence,
    /// What other members of the mesh say and do. Left out if there is nothing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mesh: Option<Box<Help>>,
    /// Sorted by vantage point. Left out of lists and notifications, for its size.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub witnesses: Vec<Witness>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Acknowledgement {
    pub by: String,
    pub at: Timestamp,
    pub note: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Evidence {
    /// The rule that fired.
    pub rule: String,
    pub reason: String,
    /// What the confidence rests on.
    pub reasons: Vec<String>,
    /// Why it has its severity.
    #[serde(default)]
    pub severity: String,
    /// Other ASes that may be to blame, if the offender is only the likeliest.
    #[serde(default)]
    pub suspects: Vec<Asn>,
    pub sample_paths: Vec<AsPath>,
    /// The ASes between the vantage points and the offender.
    pub polluted_ases: BTreeSet<Asn>,
    /// TOML to add to the configuration, if the route is legitimate.
    pub allow_with: Option<String>,
}

/// A vantage point that carries the route, or did.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Witness {
    #[serde(flatten)]
    pub vantage: VantagePoint,
    pub peer_asn: Asn,
    pub source: Source,
    /// In a cluster: the other nodes to which it shows the route now.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub heard_by: Vec<Arc<str>>,
    /// Whether only other nodes have heard it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_relayed: bool,
    /// The latest offending route, as received. JSON leaves out its confederation segments.
    #[serde(flatten, serialize_with = "without_confederation")]
    pub route: Arc<Route>,
    /// The offending paths that it carries now; `[0]` without ADD-PATH.
    pub path_ids: Vec<u32>,
    pub first_seen: Timestamp,
    pub last_seen: Timestamp,
    /// Null while it carries the route.
    pub dropped_at: Option<Timestamp>,
}

/// JSON cannot tell such hops from others, so the route would be judged otherwise after a restart.
fn without_confederation<S: Serializer>(route: &Route, output: S) -> Result<S::Ok, S::Error> {
    let hops = route.path.hops();
    if !hops.iter().any(Hop::is_confed) {
        return route.serialize(output);
    }
    let path = hops.iter().filter(|hop| !hop.is_confed()).cloned().collect();
    Route { path, ..route.clone() }.serialize(output)
}

/// For a row that was salvaged from a damaged store before it could be migrated.
fn unassessed() -> Severity {
    Severity::Critical
}

impl Incident {
    /// Without an id or a witness yet.
    pub(super) fn new(
        verdict: &Verdict,
        offence: Offence,
        rulebook: &Rulebook,
        time: Timestamp,
    ) -> Incident {
        let mut incident = Incident::blank(verdict, offence, time);
        incident.describe(verdict, rulebook);
        incident
    }

    /// A warning about the rule's own prefix. It needs at least one reason.
    pub(super) fn warning(
        rule: &Rule,
        offence: Offence,
        summary: String,
        reasons: Vec<String>,
        time: Timestamp,
    ) -> Incident {
        let verdict =
            Verdict::new(rule.prefix, AsPath::default(), *rule, Finding::Offence(offence));
        let evidence = Evidence {
            rule: rule.to_string(),
            reason: reasons.join(" "),
            reasons,
            severity: Ground::OwnRoutes.to_string(),
            ..Evidence::default()
        };
        let client = rule.client.name.clone();
        let severity = Ground::OwnRoutes.severity();
        Incident { summary, client, severity, evidence, ..Incident::blank(&verdict, offence, time) }
    }

    /// Sets `rpki` to the validity of the rule's prefix from its origin, or from the best of several.
    pub(super) fn validate_own_route(&mut self, rule: &Rule, table: Option<&Table>) {
        let (Some(table), Some(_)) = (table, rule.range) else {
            self.rpki = None;
            return;
        };
        let origins = rule.origins.listed().iter();
        let validities = origins.map(|&asn| table.validity(rule.prefix, Some(asn)));
        self.rpki = validities.max_by_key(|&validity| validity == Validity::Valid);
    }

    fn blank(verdict: &Verdict, offence: Offence, time: Timestamp) -> Incident {
        Incident {
            id: IncidentId::default(),
            summary: String::new(),
            client: String::new(),
            prefix: verdict.prefix,
            configured_prefix: verdict.rule.prefix,
            scope: verdict.scope(),
            offence,
            severity: Severity::Info,
            group: None,
            confidence: verdict.confidence,
            rpki: None,
            state: State::Open,
            first_seen: time,
            last_seen: time,
            ended_at: None,
            end_reason: None,
            vantage_points: 0,
            vantage_points_now: 0,
            vantage_points_total: 0,
            acknowledged: None,
            ignored_until: None,
            ignored_by: None,
            evidence: Evidence::default(),
            mesh: None,
            witnesses: Vec::new(),
        }
    }

    /// Fills in all that depends on the rules.
    pub(super) fn describe(&mut self, verdict: &Verdict, rulebook: &Rulebook) {
        self.summary = prose::summary(verdict, self.third_party());
        // A plain foreign origin rests on no suspect, whatever route came before it.
        let is_plain_hijack = self.offence.kind == Kind::Origin && !verdict.is_behind_client;
        if is_plain_hijack || !verdict.suspects.is_empty() {
            self.evidence.suspects.clone_from(&verdict.suspects);
        }
        self.client.clone_from(&verdict.rule.client.name);
        self.configured_prefix = verdict.rule.prefix;
        self.scope = verdict.scope();
        self.evidence.rule = verdict.rule.to_string();
        self.evidence.reason = prose::reason(verdict);
        self.evidence.reasons = prose::reasons(verdict);
        self.evidence.allow_with = allowing_toml(verdict, rulebook);
        self.confidence = verdict.confidence;
        self.rpki = verdict.rpki.as_ref().map(|validation| validation.validity);
    }

    pub fn without_witnesses(&self) -> Incident {
        Incident { witnesses: Vec::new(), ..self.clone() }
    }

    /// Those that we or our cluster have heard, without the word of other members of the mesh.
    pub fn own_witnesses(&self) -> impl Iterator<Item = &Witness> {
        self.witnesses.iter().filter(|witness| witness.source != Source::Partner)
    }

    /// A covering prefix is not the client's, so there is nothing that we could announce.
    pub fn can_be_fought(&self) -> bool {
        self.offence.kind.is_attack() && self.scope != Scope::Covering
    }

    pub fn is_hearsay(&self) -> bool {
        self.mesh.as_ref().is_some_and(|help| help.hearsay)
    }

    pub(super) fn mark_as_hearsay(&mut self) {
        self.mesh.get_or_insert_default().hearsay = true;
        self.severity = Ground::Hearsay.severity();
        self.evidence.severity = Ground::Hearsay.to_string();
    }

    /// There is better evidence than a member's word. That may have been an intruder's, so nothing of
    /// it stays in the evidence or the times. The caller gives the new severity.
    pub(super) fn confirm(&mut self, now: Timestamp) {
        let Some(help) = self.mesh.as_mut().filter(|help| help.hearsay) else { return };
        help.hearsay = false;
        self.first_seen = self.own_witnesses().map(|it| it.first_seen).min().unwrap_or(now);
        self.evidence.severity.clear();
        self.evidence.sample_paths.clear();
        self.evidence.polluted_ases.clear();
        let has_own = self.own_witnesses().next().is_some();
        for witness in self.witnesses.iter().filter(|it| !has_own || it.source != Source::Partner) {
            self.evidence.add_path(&witness.route.path.cleaned(), self.offence);
        }
    }

    /// True if that makes it graver.
    pub(super) fn rest_on(&mut self, grounds: &Grounds, now: Timestamp) -> bool {
        self.confirm(now);
        let is_graver = self.severity < Severity::Critical;
        if is_graver {
            self.severity = Severity::Critical;
            self.evidence.severity = format!("It rests on {grounds}.");
        }
        is_graver
    }

    pub fn key(&self) -> IncidentKey {
        // A third party shows only in all the routes together, so no single route is filed under it.
        let offence =
            if self.offence.kind == Kind::Unexpected { Offence::UNEXPECTED } else { self.offence };
        (self.prefix, offence)
    }

    fn third_party(&self) -> Option<Asn> {
        self.offence.offender.filter(|_| self.offence.kind == Kind::Unexpected)
    }

    /// False for a warning about a state of affairs, which no exception could allow.
    pub fn is_about_routes(&self) -> bool {
        !self.offence.is_standing() && self.offence.cause != Some(Cause::RoaChanged)
    }

    /// Whether the configuration alone decides it.
    pub fn rests_on_rules(&self) -> bool {
        self.offence.rests_on_rules() && !self.has_inferred_neighbor()
    }

    /// Whether the origin's neighbour is blamed by learned links, and not by a rule.
    pub fn has_inferred_neighbor(&self) -> bool {
        let Offence { kind, depth, .. } = self.offence;
        (kind, depth) == (Kind::Path, Some(1)) && self.confidence < Confidence::High
    }

    /// Whether a new route could still raise its severity, or name who is to blame.
    pub(super) fn may_grow_worse(&self) -> bool {
        // An unlisted neighbour may be a real upstream whose route somebody else has leaked.
        let may_gain_suspect = self.offence.depth == Some(1) && self.evidence.suspects.is_empty();
        self.severity < Severity::Critical
            || self.offence == Offence::UNEXPECTED
            || may_gain_suspect
    }

    /// The severity never falls: what paged once is not taken back while it lasts. True if it has
    /// risen, or an offender was named.
    pub(super) fn assess(&mut self, verdict: &Verdict, reach: &Reach) -> bool {
        let ground = Ground::of(verdict, self.key().1, reach);
        let named = match ground {
            Ground::ThroughThirdParty(asn) if self.offence == Offence::UNEXPECTED => Some(asn),
            _ => None,
        };
        let is_worse = ground.severity() > self.severity || named.is_some();
        if is_worse || self.evidence.severity.is_empty() && ground.severity() == self.severity {
            self.severity = ground.severity();
            self.evidence.severity = ground.to_string();
            if named.is_some() {
                self.offence.offender = named;
                self.summary = prose::summary(verdict, named);
            }
        }
        if self.evidence.suspects.is_empty() {
            let suspect = reach.third_party.filter(|&asn| Some(asn) != self.offence.offender);
            self.evidence.suspects.extend(suspect);
        }
        is_worse
    }

    /// The same recording gives the same ids.
    pub(super) fn assign_id(&mut self, opened_at: Timestamp, serial: u64) {
        let seed = format!("{} {:?} {opened_at} {serial}", self.prefix, self.offence);
        self.id = crate::text::id_from(&seed).into();
    }

    /// When the last vantage point dropped the route, if none carries it.
    pub fn quiet_since(&self) -> Option<Timestamp> {
        let drops = self.witnesses.iter().filter_map(|witness| witness.dropped_at);
        drops.max().filter(|_| self.vantage_points_now == 0)
    }

    /// Moves times that lie in the future back to `now`. An incident that was stored while the clock
    /// ran ahead would otherwise outdate every new sighting.
    pub fn pull_back_to(&mut self, now: Timestamp) {
        let of_witnesses = self.witnesses.iter_mut().flat_map(|seen| {
            [&mut seen.first_seen, &mut seen.last_seen].into_iter().chain(&mut seen.dropped_at)
        });
        for time in of_witnesses.chain([&mut self.first_seen, &mut self.last_seen]) {
            *time = now.min(*time);
        }
    }

    /// Another node's incident, without its witnesses and without what people have done to it there.
    pub(super) fn adopted(theirs: &Incident, now: Timestamp) -> Incident {
        let mut incident = Incident {
            state: State::Open,
            ended_at: None,
            end_reason: None,
            acknowledged: None,
            ignored_until: None,
            ignored_by: None,
            vantage_points: 0,
            vantage_points_now: 0,
            ..theirs.without_witnesses()
        };
        incident.pull_back_to(now);
        incident
    }

    /// Takes another node's judgement, if that is graver. True if it is.
    pub(super) fn escalate_to(&mut self, theirs: &Incident) -> bool {
        let is_graver = theirs.severity > self.severity;
        if is_graver {
            (self.severity, self.offence) = (theirs.severity, theirs.offence);
            self.summary.clone_from(&theirs.summary);
            self.evidence.severity.clone_from(&theirs.evidence.severity);
        }
        is_graver
    }
}

impl Evidence {
    pub(super) fn add_path(&mut self, path: &AsPath, offence: Offence) {
        if self.sample_paths.len() < MAX_SAMPLE_PATHS && !self.sample_paths.contains(path) {
            self.sample_paths.push(path.clone());
        }
        if !offence.kind.is_attack() {
            return;
        }
        let offender = offence.offender.or(path.origin());
        for asn in path.asns().take_while(|&asn| Some(asn) != offender) {
            if self.polluted_ases.len() < MAX_POLLUTED_ASES {
                self.polluted_ases.insert(asn);
            }
        }
    }
}
