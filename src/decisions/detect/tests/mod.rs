//! The engine on virtual time.

mod backlog;
mod census;
mod groups;
mod hostile;
mod inference;
mod lives;
mod own;
mod severity;
mod verdicts;
mod warnings;

use std::net::Ipv4Addr;
use std::sync::Arc;

use super::incident::EndReason;
use super::*;
use crate::route::{Asn, Change, Nlri, Route, Sighting, Source, VantagePoint};
use crate::testing::{at, path, prefix, rules};

const ACME: &str = r#"
[[client]]
name = "acme"
origins = [64500]
neighbors = [64501, 64502]
prefixes = ["10.0.0.0/22^22-23", "2001:db8::/32^32-40"]
unannounced = ["10.9.0.0/16"]
"#;

fn announce(target: &str, hops: &str) -> Change {
    Change::Announce(prefix(target).into(), Arc::new(path(hops).into()))
}

fn withdraw(target: &str) -> Change {
    Change::Withdraw(prefix(target).into())
}

fn sighting(second: i64, peer: u8, change: Change) -> Sighting {
    Sighting {
        time: at(second),
        vantage: VantagePoint {
            collector: "rrc00".into(),
            peer: Ipv4Addr::new(192, 0, 2, peer).into(),
        },
        peer_asn: Asn(peer.into()),
        source: Source::Collector,
        change,
    }
}

/// Plays (second, peer, change) as a recording would.
fn play(engine: &mut Engine, script: impl IntoIterator<Item = (i64, u8, Change)>) {
    for (second, peer, change) in script {
        engine.advance(at(second));
        engine.observe(&sighting(second, peer, change));
    }
}
