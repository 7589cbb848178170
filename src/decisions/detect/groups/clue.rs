//! What links one incident to another.

use crate::detect::incident::Incident;
use crate::detect::verdict::{Kind, Offence};
use crate::route::{Asn, Hop, Prefix, Severity};

/// What incidents of one client have in common if they are one event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Clue {
    Offender(Asn),
    /// What pages is kept apart from the warnings of its kind, which may go on for ever.
    NoOffender {
        kind: Kind,
        is_critical: bool,
    },
    /// A critical hijack of this prefix, whose offenders may take turns.
    Target(Prefix, Kind),
    /// A critical hijack whose offender stood behind this AS. It leads nowhere, since two hijackers
    /// may share a provider.
    Upstream(Asn),
    /// Two of those, with different offenders. The AS probably makes them up.
    Inventor(Asn),
}

impl Clue {
    pub fn cause_of(incident: &Incident) -> Clue {
        let Offence { kind, offender, .. } = incident.offence;
        let is_critical = incident.severity == Severity::Critical;
        offender.map_or(Clue::NoOffender { kind, is_critical }, Clue::Offender)
    }

    pub fn target_of(incident: &Incident) -> Option<Clue> {
        // A more-specific that has paged becomes a forged path once its new link has spread.
        let kind = match incident.offence.kind {
            Kind::Unexpected => Kind::Path,
            kind => kind,
        };
        let is_hijack = matches!(kind, Kind::Origin | Kind::Path);
        let pages = incident.severity == Severity::Critical;
        (is_hijack && pages).then_some(Clue::Target(incident.prefix, kind))
    }
}

/// The AS that claims to have a critical hijack from its offender.
pub(super) fn upstream_of(incident: &Incident) -> Option<Asn> {
    Clue::target_of(incident)?;
    let offender = incident.offence.offender?;
    let hops = incident.evidence.sample_paths.first()?.hops().iter().rev();
    let outwards = hops.skip_while(|hop| !hop.members().contains(&offender)).skip(1);
    outwards.filter_map(Hop::asn).find(|asn| !asn.is_reserved())
}

/// An incident is the return of an earlier one if they have the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Signature {
    prefix: Prefix,
    kind: Kind,
    cause: Clue,
}

impl Signature {
    pub fn of(incident: &Incident) -> Signature {
        let (prefix, kind) = (incident.prefix, incident.offence.kind);
        Signature { prefix, kind, cause: Clue::cause_of(incident) }
    }
}
