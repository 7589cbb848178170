//! Whether an incident should wake somebody. This is the one place that decides it.

use std::fmt;

use super::audience::WIDESPREAD;
use super::verdict::{Cause, Confidence, Kind, Offence, Scope, Verdict};
use crate::route::{Asn, Severity};
use crate::rpki::Validity;
use crate::text::count;

/// A leak takes a large share when it draws one in this many of a prefix's peer ASes.
const LARGE_SHARE: usize = 4;

/// How far an incident has come, and what else its severity rests on.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Reach {
    /// The peer ASes that carry it now, other than the offender: what one AS shows about its own
    /// links says little.
    pub peer_ases: usize,
    /// How many of them make a route widespread.
    pub needed: usize,
    /// Whether one of our own routers carries it.
    pub is_first_hand: bool,
    /// For a leak: the peer ASes that left another route for it, and all that have the prefix.
    pub drawn: usize,
    pub drawn_from: usize,
    /// An AS beyond the neighbour that all its paths cross, and the client's others do not.
    pub third_party: Option<Asn>,
    /// For a covering announcement: whether it covers space that the client does not announce.
    pub covers_dark_space: bool,
}

/// Why an incident has its severity.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ground {
    ForeignOrigin,
    OriginBehindClient,
    CoversAnnouncedSpace,
    CoversDarkSpace,

    NeighborAtOurRouters,
    NeighborsAreStrict,
    NeighborIsWidespread(usize),
    NeighborIsLocal { needed: usize },
    MoreSpecificThroughStranger,
    LinkIsForged,
    LinkMayBeNew,
    LinkIsLocal,

    MoreSpecificIsInvalid,
    ThroughThirdParty(Asn),
    OwnDeaggregation,

    LeakIsProved,
    LeakDrawsMany { drawn: usize, of: usize },
    LeakIsLimited,
    Detour,
    LeakMovesNothing,

    OwnRoutes,
    Hearsay,
}

impl Ground {
    pub fn of(verdict: &Verdict, offence: Offence, reach: &Reach) -> Ground {
        match offence.kind {
            _ if verdict.scope() == Scope::Covering => of_covering(verdict, offence, reach),
            Kind::Origin => of_origin(verdict, reach),
            Kind::Path => of_path(verdict, offence, reach),
            Kind::Unexpected => of_more_specific(verdict, reach),
            Kind::Leak => of_leak(verdict, offence, reach),
            Kind::Visibility | Kind::Rpki | Kind::Misconfiguration => Ground::OwnRoutes,
        }
    }

    pub fn severity(self) -> Severity {
        use Ground::*;
        match self {
            ForeignOrigin
            | CoversDarkSpace
            | NeighborAtOurRouters
            | NeighborsAreStrict
            | NeighborIsWidespread(_)
            | MoreSpecificThroughStranger
            | LinkIsForged
            | MoreSpecificIsInvalid
            | ThroughThirdParty(_)
            | LeakIsProved
            | LeakDrawsMany { .. } => Severity::Critical,
            OriginBehindClient
            | CoversAnnouncedSpace
            | NeighborIsLocal { .. }
            | LinkMayBeNew
            | OwnDeaggregation
            | LeakIsLimited
            | Detour
            | Hearsay
            | OwnRoutes => Severity::Warning,
            LinkIsLocal | LeakMovesNothing => Severity::Info,
        }
    }
}

impl Verdict<'_> {
    /// The severity of its offence while one public vantage point carries the route.
    pub fn first_severity(&self) -> Option<Severity> {
        let reach = Reach { peer_ases: 1, needed: WIDESPREAD, ..Reach::default() };
        Some(Ground::of(self, self.offence()?, &reach).severity())
    }
}

fn of_covering(verdict: &Verdict, offence: Offence, reach: &Reach) -> Ground {
    let is_inferred = !verdict.inferences.is_empty();
    let is_local = reach.peer_ases < reach.needed;
    if is_inferred && is_local {
        Ground::LinkIsLocal
    } else if !reach.covers_dark_space {
        Ground::CoversAnnouncedSpace
    } else if is_inferred && verdict.confidence == Confidence::Low {
        Ground::LinkMayBeNew
    } else if offence.kind == Kind::Path && is_local {
        Ground::NeighborIsLocal { needed: reach.needed }
    } else {
        Ground::CoversDarkSpace
    }
}

fn of_origin(verdict: &Verdict, reach: &Reach) -> Ground {
    if !verdict.is_behind_client {
        return Ground::ForeignOrigin;
    }
    // An attacker can write the client and its neighbour too, but cannot leave itself out.
    let forger = verdict.suspects.first().copied().filter(|_| reach.peer_ases >= reach.needed);
    reach.third_party.or(forger).map_or(Ground::OriginBehindClient, Ground::ThroughThirdParty)
}

fn of_path(verdict: &Verdict, offence: Offence, reach: &Reach) -> Ground {
    let is_inferred = !verdict.inferences.is_empty();
    let takes_all_traffic = !verdict.rule.allows_length_of(verdict.prefix);
    let may_be_new = is_inferred && verdict.confidence == Confidence::Low;
    // The client's own de-aggregation also brings new links to light, further out.
    let is_through_stranger = !may_be_new
        || offence.depth == Some(1)
        || reach.third_party.is_some()
        || is_invalid(verdict);
    if takes_all_traffic && is_through_stranger && (reach.peer_ases > 0 || reach.is_first_hand) {
        Ground::MoreSpecificThroughStranger
    } else if may_be_new {
        Ground::LinkMayBeNew
    } else if is_inferred && offence.depth > Some(1) {
        Ground::LinkIsForged
    } else if reach.is_first_hand {
        Ground::NeighborAtOurRouters
    } else if verdict.rule.client.strict_neighbors {
        Ground::NeighborsAreStrict
    } else if reach.peer_ases >= reach.needed {
        Ground::NeighborIsWidespread(reach.peer_ases)
    } else {
        Ground::NeighborIsLocal { needed: reach.needed }
    }
}

fn of_more_specific(verdict: &Verdict, reach: &Reach) -> Ground {
    match reach.third_party {
        Some(asn) => Ground::ThroughThirdParty(asn),
        None if is_invalid(verdict) => Ground::MoreSpecificIsInvalid,
        None => Ground::OwnDeaggregation,
    }
}

fn is_invalid(verdict: &Verdict) -> bool {
    verdict.rpki.as_ref().is_some_and(|validation| validation.validity == Validity::Invalid)
}

fn of_leak(verdict: &Verdict, offence: Offence, reach: &Reach) -> Ground {
    let is_more_specific = !verdict.rule.allows_length_of(verdict.prefix);
    let is_large = reach.drawn >= reach.needed && reach.drawn * LARGE_SHARE >= reach.drawn_from;
    let rests_on_the_file = verdict.confidence == Confidence::Low;
    if verdict.is_proved {
        Ground::LeakIsProved
    } else if offence.cause == Some(Cause::Detour) && verdict.confidence == Confidence::Low {
        Ground::Detour
    } else if is_large {
        Ground::LeakDrawsMany { drawn: reach.drawn, of: reach.drawn_from }
    } else if is_more_specific && (reach.third_party.is_some() || is_invalid(verdict)) {
        // That its path also looks like a leak must not make it less of an attack.
        of_more_specific(verdict, reach)
    } else if rests_on_the_file && reach.drawn < 2 && !reach.is_first_hand && !is_more_specific {
        Ground::LeakMovesNothing
    } else {
        Ground::LeakIsLimited
    }
}

impl fmt::Display for Ground {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        use Ground::*;
        let sentence = match *self {
            ForeignOrigin => "A foreign origin takes the traffic.",
            OriginBehindClient => {
                "The origin stands behind the client and an allowed neighbour, as a customer or the \
                 client's own aggregate would."
            }
            CoversAnnouncedSpace => {
                "The client's own routes are more specific, and keep the traffic."
            }
            CoversDarkSpace => "It takes the traffic of space that is unannounced or withdrawn.",
            NeighborAtOurRouters => "Our own routers carry the route through this neighbour.",
            NeighborsAreStrict => "The client has `strict_neighbors`.",
            NeighborIsWidespread(peers) => {
                let peers = count(peers, "other peer AS");
                return write!(f, "The route through this neighbour has spread to {peers}.");
            }
            NeighborIsLocal { needed } => {
                return write!(
                    f,
                    "This is usually a peer that no collector had shown. It pages once {needed} other \
                     peer ASes or our own routers carry the route."
                );
            }
            MoreSpecificThroughStranger => {
                "A forbidden more-specific through a stranger takes all the traffic."
            }
            LinkIsForged => "The link is unlikely to be real.",
            LinkMayBeNew => "Most such links are merely new.",
            LinkIsLocal => "Few peer ASes show the link, and most such links are local.",
            MoreSpecificIsInvalid => {
                "The more-specific is RPKI-invalid, and takes all the traffic."
            }
            ThroughThirdParty(asn) => {
                return write!(
                    f,
                    "The route spreads only through {asn}, which the client's other routes do not use."
                );
            }
            OwnDeaggregation => {
                "This looks like the client's own de-aggregation. It pages if it spreads only through \
                 an AS that the client's other routes do not use."
            }
            Detour => {
                "An upstream that changes its own provider causes a detour too. It pages if the new \
                 AS stands between two much larger networks."
            }
            LeakIsProved => "The leak is proved.",
            LeakDrawsMany { drawn, of } => {
                return write!(
                    f,
                    "It has drawn {drawn} of the {of} peer ASes that have the prefix."
                );
            }
            LeakIsLimited => {
                "The leak is not proved. It pages if it draws a quarter of the peer ASes."
            }
            LeakMovesNothing => {
                "It rests on the relationship file alone, and has moved no traffic."
            }
            Hearsay => {
                "It rests on the word of too few members of the mesh. It pages once our own sources \
                 show it, its owner asks for help, or more members attest it."
            }
            OwnRoutes => {
                "It concerns the client's own routes, and nobody else takes their traffic."
            }
        };
        f.write_str(sentence)
    }
}
