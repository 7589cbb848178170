//! What can be wrong with a route.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rulebook::Rule;
use crate::config::AsFilter;
use crate::route::{AsPath, Asn, Hop, Prefix};
use crate::rpki::Validation;

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// The origin is not allowed (type 0).
    Origin,
    /// The origin is right, and a link that leads to it is not (type 1 and beyond).
    Path,
    /// The path breaks export rules or an ASPA.
    Leak,
    /// The path is clean, and no range allows the length (type U).
    Unexpected,
    /// The client's own route has dropped out of sight.
    Visibility,
    /// The client's own route is RPKI-invalid, or something has happened to its ROA.
    Rpki,
    /// The client's AS originates a prefix that is not listed.
    Misconfiguration,
}

impl Kind {
    pub const ALL: [Kind; 7] = [
        Kind::Origin,
        Kind::Path,
        Kind::Leak,
        Kind::Unexpected,
        Kind::Visibility,
        Kind::Rpki,
        Kind::Misconfiguration,
    ];

    /// Whether another AS is to blame. `Unexpected` is not: it may be the client's own doing.
    pub fn is_hijack_or_leak(self) -> bool {
        matches!(self, Kind::Origin | Kind::Path | Kind::Leak)
    }

    /// Whether somebody else draws the client's traffic, so that mitigation can help.
    pub fn is_attack(self) -> bool {
        match self {
            Kind::Origin | Kind::Path | Kind::Leak | Kind::Unexpected => true,
            Kind::Visibility | Kind::Rpki | Kind::Misconfiguration => false,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    Exact,
    Subprefix,
    Squat,
    /// A less-specific around the client's space.
    Covering,
}

/// Which warning of the kind `rpki` it is, or that a leak shows as a detour.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "RpkiCause")]
pub enum Cause {
    Invalid,
    RoaChanged,
    RoaVanished,
    RoaExpiring,
    Detour,
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Confidence {
    Low,
    Medium,
    High,
}

impl Confidence {
    pub(super) fn raised(self) -> Confidence {
        if self == Confidence::Low { Confidence::Medium } else { Confidence::High }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Confidence {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// Routes to one prefix with the same offence are one incident.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
pub struct Offence {
    pub kind: Kind,
    /// How many hops lie between the origin and the offender.
    pub depth: Option<u8>,
    pub offender: Option<Asn>,
    pub cause: Option<Cause>,
}

impl Offence {
    pub const UNEXPECTED: Offence = Offence::plain(Kind::Unexpected);
    pub const VISIBILITY: Offence = Offence::plain(Kind::Visibility);
    pub const MISCONFIGURATION: Offence = Offence::plain(Kind::Misconfiguration);
    /// It sorts before every offence, so a range of them can start here.
    pub(super) const LEAST: Offence = Offence::plain(Kind::ALL[0]);

    const fn plain(kind: Kind) -> Offence {
        Offence { kind, depth: None, offender: None, cause: None }
    }

    pub fn leak(leaker: Asn) -> Offence {
        Offence { offender: Some(leaker), ..Offence::plain(Kind::Leak) }
    }

    pub fn rpki(cause: Cause) -> Offence {
        Offence { cause: Some(cause), ..Offence::plain(Kind::Rpki) }
    }

    /// Whether it is a state of affairs that lasts until it is cleared, with no route to carry it.
    pub(super) fn is_standing(self) -> bool {
        self.kind == Kind::Visibility
            || matches!(self.cause, Some(Cause::RoaVanished | Cause::RoaExpiring))
    }

    /// Whether the configuration alone decides it.
    pub fn rests_on_rules(self) -> bool {
        self.kind == Kind::Unexpected || self.depth.is_some_and(|depth| depth < 2)
    }

    /// Whether the rules alone say that the route leads to somebody else.
    pub(super) fn is_hijack_by_rules(self) -> bool {
        matches!(self.kind, Kind::Origin | Kind::Path) && self.rests_on_rules()
    }

    pub fn origin(offender: Asn) -> Offence {
        Offence { depth: Some(0), offender: Some(offender), ..Offence::plain(Kind::Origin) }
    }

    pub fn path(depth: u8, offender: Asn) -> Offence {
        Offence { depth: Some(depth), offender: Some(offender), ..Offence::plain(Kind::Path) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Finding {
    Allowed,
    /// Seen inside one of the operator's own ASes, which it never leaves.
    Internal,
    /// Originated by us, or by another of the client's defenders.
    Mitigation,
    /// A foreign origin that a ROA authorises, for a client that trusts the RPKI.
    Trusted,
    Offence(Offence),
}

/// The outcome for one route within the clients' space.
#[derive(Debug, Clone)]
pub struct Verdict<'a> {
    pub prefix: Prefix,
    /// As judged: cleaned, and with the local AS supplied.
    pub path: AsPath,
    /// The rule that allows the route, or else the one that came closest.
    pub rule: Rule<'a>,
    pub finding: Finding,
    pub confidence: Confidence,
    /// The grounds of an offence that rests on inference. Empty if a rule forbids the route.
    pub inferences: Vec<String>,
    /// Only an offending route has one, and only while there is a table.
    pub rpki: Option<Validation>,
    /// Whether the origin is our own speaker's AS, for which a ROA proves nothing.
    pub poses_as_us: bool,
    /// Whether a foreign origin stands behind the client and one of its allowed neighbours.
    pub is_behind_client: bool,
    /// Whether a leak is proved, by the configuration or by what ASes have signed.
    pub is_proved: bool,
    /// Other ASes that may be to blame.
    pub suspects: Vec<Asn>,
    /// For a covering announcement: how many other clients it concerns. Who they are is not for
    /// this one to read.
    pub other_clients: usize,
}

impl<'a> Verdict<'a> {
    pub(super) fn new(prefix: Prefix, path: AsPath, rule: Rule<'a>, finding: Finding) -> Self {
        let is_doubtful = finding == Finding::Offence(Offence::UNEXPECTED) && rule.range.is_some();
        let confidence = if is_doubtful { Confidence::Medium } else { Confidence::High };
        Verdict {
            prefix,
            poses_as_us: false,
            is_behind_client: false,
            is_proved: false,
            suspects: Vec::new(),
            other_clients: 0,
            path,
            rule,
            finding,
            confidence,
            inferences: Vec::new(),
            rpki: None,
        }
    }

    pub fn offence(&self) -> Option<Offence> {
        match self.finding {
            Finding::Offence(offence) => Some(offence),
            _ => None,
        }
    }

    pub fn scope(&self) -> Scope {
        match self.rule.range {
            _ if self.prefix.length() < self.rule.prefix.length() => Scope::Covering,
            None => Scope::Squat,
            Some(_) if self.prefix == self.rule.prefix => Scope::Exact,
            Some(_) => Scope::Subprefix,
        }
    }

    /// The path from `asn` to the origin.
    pub(super) fn hops_from(&self, asn: Asn) -> &[Hop] {
        let hops = self.path.hops();
        &hops[hops.iter().rposition(|hop| hop.members().contains(&asn)).unwrap_or(0)..]
    }

    /// The hop that `asn` claims to have the route from, passing over reserved AS numbers.
    pub(super) fn claimed_by(&self, asn: Asn) -> Option<&Hop> {
        self.hops_from(asn).iter().skip(1).find(|hop| !hop.asn().is_some_and(Asn::is_reserved))
    }

    pub(super) fn origins(&self) -> &[Asn] {
        self.path.hops().last().map_or(&[], |hop| hop.members())
    }

    /// From the client outwards, without the client and what stands behind it.
    pub(super) fn beyond_the_client(&self) -> impl Iterator<Item = Asn> {
        let is_client = |asn: &Asn| self.rule.origins.allows(*asn);
        self.path.asns().rev().skip_while(move |asn| !is_client(asn)).skip(1)
    }

    pub(super) fn neighbor(&self) -> Option<Asn> {
        self.beyond_the_client().next()
    }

    /// From the client's neighbour outwards, without it.
    pub(super) fn beyond_the_neighbor(&self) -> impl Iterator<Item = Asn> {
        self.beyond_the_client().skip(1)
    }

    /// Whether only learned links can say who may stand next to the origin.
    pub(super) fn has_open_first_hop(&self) -> bool {
        *self.rule.neighbors == AsFilter::Any && self.rule.via.is_empty()
    }

    /// Whether the rules find the origin and its neighbours right.
    pub(super) fn has_clean_path(&self) -> bool {
        matches!(self.finding, Finding::Allowed | Finding::Offence(Offence::UNEXPECTED))
    }

    /// Replaces the finding with one that rests on inference.
    pub(super) fn infer(&mut self, offence: Offence, confidence: Confidence, reasons: Vec<String>) {
        self.finding = Finding::Offence(offence);
        self.confidence = confidence;
        self.inferences = reasons;
    }
}
