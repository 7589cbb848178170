//! What a reload takes away. A file that is cut short, or an included one that has vanished, can
//! still be valid, so the operator is told what has gone.

use std::collections::BTreeSet;

use super::{Client, Config};
use crate::route::Prefix;
use crate::text::{count, list};

const MAX_NAMED: usize = 10;

impl Config {
    /// A warning for each kind of thing that `before` has and we lack. `is_watched` goes by our rules.
    pub fn removals_since(
        &self,
        before: &Config,
        is_watched: impl Fn(Prefix) -> bool,
    ) -> Vec<String> {
        let gone = |names: fn(&Config) -> BTreeSet<String>| &names(before) - &names(self);
        let unwatched = before.clients.iter().flat_map(Client::owned);
        let unwatched = unwatched.filter(|&prefix| !is_watched(prefix));
        let removals = [
            ("client", gone(|it| it.clients.iter().map(|it| it.name.clone()).collect())),
            ("prefix", unwatched.map(|prefix| prefix.to_string()).collect()),
            ("feed", gone(|it| it.feeds.iter().map(|it| it.name().into()).collect())),
            ("neighbor", gone(|it| it.neighbors.iter().map(|it| it.address.to_string()).collect())),
            ("receiver", gone(|it| it.receivers.iter().map(|it| it.name()).collect())),
        ];
        let removals = removals.iter().filter(|(_, names)| !names.is_empty());
        removals.map(|(noun, names)| describe(noun, names)).collect()
    }
}

fn describe(noun: &str, names: &BTreeSet<String>) -> String {
    let (number, named) = (count(names.len(), noun), list(names.iter().take(MAX_NAMED)));
    let more = if names.len() > MAX_NAMED { ", and more" } else { "" };
    format!("this reload removes {number}: {named}{more}")
}
