//! The alarms and the metrics of the BGP speaker.

use super::defects;
use crate::alert::Severity;
use crate::core::Alarm;
use crate::metrics::Scrape;
use crate::route::{DefectCause, Timestamp};
use crate::speaker::{self, NeighborStatus, State};

/// With this many, a session is as good as down, although it never stays down for long.
const ALARMING_FLAPS: u32 = 4;
const MAX_PREFIXES_NAMED: usize = 8;

pub(super) fn unsent_alarm(status: &speaker::Status) -> Option<Alarm> {
    (!status.unsent.is_empty()).then(|| {
        let summary = format!(
            "A mitigation's {} reaches no neighbour. See to their `export_prefixes`, `families` \
             and `next_hops`.",
            crate::text::list(status.unsent.iter().take(MAX_PREFIXES_NAMED)),
        );
        Alarm::new("RoutewardAnnouncementUnsent", Severity::Critical, summary)
    })
}

pub(super) fn session_alarm(neighbor: &NeighborStatus, now: Timestamp) -> Option<Alarm> {
    let NeighborStatus { address, asn, since, state, flaps, .. } = *neighbor;
    let trouble = match now.since(since) >= speaker::STABLE_TIME {
        true if state != State::Established => format!("is down since {}", since.readable()),
        false if flaps >= ALARMING_FLAPS => format!("has fallen {flaps} times in a row"),
        _ => return None,
    };
    let last = neighbor.last_failure.as_ref().or(neighbor.last_down.as_ref());
    let why = last.map_or("it does not connect", |last| &last.reason);
    let summary = format!("The session with {address} ({asn}) {trouble}: {why}");
    Some(Alarm::new("RoutewardSessionDown", Severity::Warning, summary).of(&address.to_string()))
}

pub(super) fn defect_alarm(neighbor: &NeighborStatus, now: Timestamp) -> Option<Alarm> {
    let NeighborStatus { address, asn, session, .. } = neighbor;
    let defect = neighbor.unusable.as_ref().filter(|defect| defects::is_due(defect, now))?;
    let mut summary = format!("The session with {address} ({asn}) is up, but {}.", defect.reason);
    if defect.cause == DefectCause::NoRoutes {
        // A router that has just started holds its routes back until it has heard its own peers.
        if session.as_ref()?.loading && now.since(defect.since) < speaker::STABLE_TIME {
            return None;
        }
        summary += " See to its export policy. If it is meant to be silent, give it \
                    `expect_routes = false`, or `import = \"none\"`.";
    }
    Some(defects::alarm(defect.cause, Severity::Warning, summary).of(&address.to_string()))
}

pub(super) fn measure(status: &speaker::Status, scrape: &Scrape) {
    let up =
        scrape.gauge("bgp_session_up", "1 while the session is established.", &["neighbor", "asn"]);
    let routes =
        scrape.gauge("bgp_routes", "Routes from and to a neighbour.", &["neighbor", "state"]);
    let counter = |name, help| scrape.counter(name, help, &["neighbor"]);
    let established = counter("bgp_sessions_established_total", "How often the session came up.");
    let received = counter("bgp_updates_received_total", "UPDATE messages received.");
    let malformed =
        counter("bgp_updates_malformed_total", "UPDATE messages with a faulty attribute.");
    let help = "1 while the established session yields no usable route.";
    let unusable = scrape.gauge("bgp_session_unusable", help, &["neighbor", "cause"]);
    for neighbor in &status.neighbors {
        let (address, counts) = (neighbor.address.to_string(), neighbor.routes);
        up.add(&[&address, &neighbor.asn.0.to_string()], neighbor.state == State::Established);
        defects::measure(&unusable, &address, &neighbor.unusable);
        established.add(&[&address], neighbor.times_established as f64);
        received.add(&[&address], neighbor.updates_received as f64);
        malformed.add(&[&address], neighbor.updates_malformed as f64);
        for (state, count) in [
            ("received", counts.received),
            ("accepted", counts.accepted),
            ("stale", counts.stale),
            ("advertised", counts.advertised),
        ] {
            routes.add(&[&address, state], count as f64);
        }
    }
    let sets = scrape.gauge("bgp_attribute_sets", "Distinct sets of attributes in the RIB.", &[]);
    sets.add(&[], status.attribute_sets as f64);
    for (name, help, count) in [
        (
            "bgp_paths_skipped_total",
            "Paths that no link was learned from, for lack of time.",
            status.paths_skipped,
        ),
        (
            "bgp_connections_refused_total",
            "Connections from no active neighbour.",
            status.connections_refused,
        ),
    ] {
        scrape.counter(name, help, &[]).add(&[], count as f64);
    }
}
