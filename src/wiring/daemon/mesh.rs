//! What the audit and the metrics read of the mesh.

use crate::audit::MeshFacts;
use crate::mesh::overlay::Misdeed;
use crate::mesh::{LeaseStatus, MeshStatus};
use crate::metrics::Scrape;

pub(super) fn facts(status: &MeshStatus) -> MeshFacts {
    let reachable = status.partners().filter(|it| it.reachable).map(|it| it.name.clone());
    MeshFacts { serial: status.serial, reachable: status.speaking.then(|| reachable.collect()) }
}

pub(super) fn measure(status: &MeshStatus, scrape: &Scrape) {
    let gauge = |name, help, value: f64| scrape.gauge(name, help, &[]).add(&[], value);
    gauge("mesh_speaking", "1 while this process speaks for its member.", status.speaking.into());
    gauge("mesh_manifest_serial", "The serial of the manifest in force.", status.serial as f64);
    gauge("mesh_faults", "How many members may be intruders.", status.faults as f64);
    gauge("mesh_neighbors", "Members that have a link to us.", status.linked_partners() as f64);
    gauge("mesh_quarantines", "Links that routed messages avoid.", status.quarantines.len() as f64);
    gauge("mesh_replacements", "Spares that were voted in.", status.replacements.len() as f64);
    let help = "Handshakes that others began.";
    let (handshakes, counts) =
        (scrape.counter("mesh_handshakes_total", help, &["outcome"]), status.handshakes);
    handshakes.add(&["accepted"], counts.accepted as f64);
    handshakes.add(&["refused"], counts.refused as f64);
    handshakes.add(&["failed"], counts.failed as f64);
    handshakes.add(&["ignored"], counts.ignored as f64);
    let help = "Messages dropped here that are nobody's proven fault.";
    let (dropped, counts) =
        (scrape.counter("mesh_dropped_total", help, &["reason"]), status.dropped);
    dropped.add(&["expired"], counts.expired as f64);
    dropped.add(&["evicted"], counts.evicted as f64);
    dropped.add(&["over_budget"], counts.over_budget as f64);
    dropped.add(&["foreign"], counts.foreign as f64);
    dropped.add(&["undelivered"], counts.undelivered as f64);
    measure_members(status, scrape);
    measure_links(status, scrape);
}

fn measure_members(status: &MeshStatus, scrape: &Scrape) {
    let gauge = |name, help| scrape.gauge(name, help, &["member"]);
    let reachable = gauge("mesh_member_reachable", "1 while links that are up lead to it.");
    let offset = gauge("mesh_clock_offset_seconds", "How far its clock is ahead of ours.");
    let help = "Its messages that were accepted here, to deliver or to relay.";
    let messages = scrape.counter("mesh_messages_total", help, &["member"]);
    let help = "What it did against the protocol.";
    let misdeeds = scrape.counter("mesh_misdeeds_total", help, &["member", "misdeed"]);
    for member in status.partners() {
        reachable.add(&[&member.name], member.reachable);
        messages.add(&[&member.name], member.messages as f64);
        if let Some(seconds) = member.clock_offset_seconds {
            offset.add(&[&member.name], seconds);
        }
    }
    let leases = scrape.gauge("mesh_leases", "Its statements that stand now.", &["member", "kind"]);
    for member in status.members.iter().filter(|member| member.active) {
        let counts = status.lease_counts.get(&member.name);
        for kind in LeaseStatus::kinds() {
            let count = counts.and_then(|counts| counts.get(kind)).copied().unwrap_or(0);
            leases.add(&[&member.name, kind], count as f64);
        }
    }
    // Spares too. Each series starts at zero, so that `increase` sees the first misdeed.
    for member in status.members.iter().filter(|it| Some(&it.name) != status.node.as_ref()) {
        for misdeed in Misdeed::ALL {
            let times = member.misdeeds.get(&misdeed).copied().unwrap_or(0);
            misdeeds.add(&[&member.name, misdeed.name()], times as f64);
        }
    }
}

fn measure_links(status: &MeshStatus, scrape: &Scrape) {
    let gauge = |name, help| scrape.gauge(name, help, &["neighbor"]);
    let counter = |name, help| scrape.counter(name, help, &["neighbor"]);
    let up = gauge("mesh_link_up", "1 while our link to it is up.");
    let paths = gauge("mesh_link_paths_up", "Pairs of addresses that work.");
    let round_trip = gauge("mesh_link_round_trip_seconds", "Of the pair that is in use.");
    let drops = counter("mesh_link_drops_total", "Times that the link went down.");
    let changes = counter("mesh_link_path_changes_total", "Moves to another connection.");
    let help = "Bytes of frames, without QUIC's own.";
    let bytes = scrape.counter("mesh_link_bytes_total", help, &["neighbor", "direction"]);
    for link in &status.neighbors {
        let name = &[link.name.as_str()];
        up.add(name, link.up);
        paths.add(name, link.paths.iter().filter(|path| path.up).count() as f64);
        if let Some(ms) = link.paths.iter().find(|it| it.in_use).and_then(|it| it.round_trip_ms) {
            round_trip.add(name, ms / 1e3);
        }
        drops.add(name, link.drops as f64);
        changes.add(name, link.path_changes as f64);
        bytes.add(&[&link.name, "sent"], link.bytes_sent as f64);
        bytes.add(&[&link.name, "received"], link.bytes_received as f64);
    }
}
