//! Records for tests, spelled out octet by octet.

use std::sync::Arc;

use super::prefix_filter::PrefixFilter;
use crate::route::{Change, Sighting, Watchlist};
use crate::wire::samples::{NEXT_HOP, NLRI, ORIGIN, PATH, hex, update};

/// AS64501 at 192.0.2.2 speaks to AS64496 at 192.0.2.1.
pub const SESSION: &str = "fbf5 fbf0 0000 0001 c0000202 c0000201";
pub const SESSION_AS4: &str = "0000fbf5 0000fbf0 0000 0001 c0000202 c0000201";

pub fn record(seconds: u32, kind: u16, subtype: u16, body: &[u8]) -> Vec<u8> {
    let (kind, subtype, length) = (kind.to_be_bytes(), subtype.to_be_bytes(), body.len() as u32);
    [&seconds.to_be_bytes()[..], &kind, &subtype, &length.to_be_bytes(), body].concat()
}

pub fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xFF; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[kind], body].concat()
}

/// The message that announces 203.0.113.0/24 by 64501 64500.
pub fn announcing_message() -> Vec<u8> {
    message(2, &update("", &[ORIGIN, PATH, NEXT_HOP], NLRI))
}

pub fn announcing_record(seconds: u32) -> Vec<u8> {
    record(seconds, 16, 4, &[hex(SESSION_AS4), announcing_message()].concat())
}

pub fn live_filter() -> PrefixFilter {
    let mut filter = PrefixFilter::new(Arc::new(Watchlist::everything()));
    filter.outcomes.get_or_insert_default();
    filter
}

/// `rrc00 192.0.2.2 +203.0.113.0/24 64501 64500`
pub fn brief(sighting: &Sighting) -> String {
    let id = |path_id| if path_id == 0 { String::new() } else { format!("#{path_id}") };
    let change = match &sighting.change {
        Change::Announce(nlri, route) => {
            format!("+{}{} {}", nlri.prefix, id(nlri.path_id), route.path)
        }
        Change::Withdraw(nlri) => format!("-{}{}", nlri.prefix, id(nlri.path_id)),
        other => format!("{other:?}"),
    };
    format!("{} {} {change}", sighting.vantage.collector, sighting.vantage.peer)
}
