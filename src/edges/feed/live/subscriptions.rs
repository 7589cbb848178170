//! What we ask of RIS Live, and whether it agreed.

use std::collections::{BTreeSet, VecDeque};

use serde_json::{Value, json};

use crate::route::{Asn, Prefix, Watchlist};

const PREFIXES_PER_REQUEST: usize = 500;
/// Beyond so many, asking for everything is quicker, and kinder to the server.
const MAX_PREFIXES: usize = 10_000;
/// Each takes a request of its own.
const MAX_ORIGINS: usize = 100;

#[derive(Debug, Clone, PartialEq)]
enum Subscription {
    Within(Vec<Prefix>),
    /// Whatever an AS originates.
    Origin(Asn),
    AllRoutes,
    /// Messages that hold no route.
    Type(&'static str),
}

impl Subscription {
    fn to_json(&self) -> Value {
        match self {
            Subscription::Within(prefixes) => {
                json!({"type": "UPDATE", "prefix": prefixes, "moreSpecific": true, "lessSpecific": true})
            }
            Subscription::Origin(asn) => json!({"type": "UPDATE", "path": format!("{}$", asn.0)}),
            Subscription::AllRoutes => json!({"type": "UPDATE"}),
            Subscription::Type(kind) => json!({"type": kind}),
        }
    }
}

/// Of one connection.
pub struct Subscriptions {
    wants_all_routes: bool,
    /// Sent or about to be.
    active: Vec<Subscription>,
    /// `true` subscribes, and `false` unsubscribes.
    unsent: VecDeque<(Subscription, bool)>,
    /// The server answers in order.
    unanswered: VecDeque<Subscription>,
    server_acknowledges: bool,
    refusal: Option<Box<str>>,
}

impl Subscriptions {
    pub fn new(watchlist: &Watchlist, wants_all_routes: bool) -> Subscriptions {
        let mut subscriptions = Subscriptions {
            wants_all_routes,
            active: Vec::new(),
            unsent: VecDeque::new(),
            unanswered: VecDeque::new(),
            server_acknowledges: false,
            refusal: None,
        };
        subscriptions.renew(watchlist);
        // Peer states have had two names. Keepalives tell a quiet prefix from a dead stream.
        for kind in ["RIS_PEER_STATE", "STATE", "KEEPALIVE"] {
            subscriptions.unsent.push_back((Subscription::Type(kind), true));
        }
        subscriptions
    }

    /// Adds before it removes, and removes only what is wholly unwanted, so that no prefix is ever
    /// unwatched.
    pub fn renew(&mut self, watchlist: &Watchlist) {
        let wanted: BTreeSet<Prefix> = watchlist.prefixes().take(MAX_PREFIXES + 1).collect();
        let mut origins: BTreeSet<Asn> = watchlist.origins.iter().copied().collect();
        let wants_all =
            self.wants_all_routes || wanted.len() > MAX_PREFIXES || origins.len() > MAX_ORIGINS;
        if wants_all {
            origins.clear();
        }
        let mut missing = wanted.clone();
        let mut obsolete = Vec::new();
        for subscription in std::mem::take(&mut self.active) {
            match &subscription {
                Subscription::AllRoutes if wants_all => self.active.push(subscription),
                Subscription::Within(held)
                    if !wants_all && held.iter().any(|p| wanted.contains(p)) =>
                {
                    for prefix in held {
                        missing.remove(prefix);
                    }
                    self.active.push(subscription);
                }
                Subscription::Origin(asn) if origins.remove(asn) => self.active.push(subscription),
                _ if self.cancel_unsent(&subscription) => {}
                _ => obsolete.push((subscription, false)),
            }
        }
        let added: Vec<Subscription> = match wants_all {
            true => Vec::from_iter(self.active.is_empty().then_some(Subscription::AllRoutes)),
            false => (Vec::from_iter(missing).chunks(PREFIXES_PER_REQUEST))
                .map(|chunk| Subscription::Within(chunk.into()))
                .chain(origins.into_iter().map(Subscription::Origin))
                .collect(),
        };
        self.unsent
            .extend(added.iter().map(|subscription| (subscription.clone(), true)).chain(obsolete));
        self.active.extend(added);
    }

    /// Says whether the subscription was still unsent. Unlisted prefixes may come and go faster
    /// than we may send requests, and the queue must not grow with them.
    fn cancel_unsent(&mut self, subscription: &Subscription) -> bool {
        let place = self
            .unsent
            .iter()
            .position(|(queued, subscribes)| *subscribes && queued == subscription);
        place.and_then(|place| self.unsent.remove(place)).is_some()
    }

    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn next_request(&mut self) -> Option<String> {
        let (subscription, subscribes) = self.unsent.pop_front()?;
        let mut data = subscription.to_json();
        if subscribes {
            data["socketOptions"] = json!({"includeRaw": true, "acknowledge": true});
            self.unanswered.push_back(subscription);
        }
        let kind = if subscribes { "ris_subscribe" } else { "ris_unsubscribe" };
        Some(json!({"type": kind, "data": data}).to_string())
    }

    pub fn note_acknowledgement(&mut self) {
        self.server_acknowledges = true;
        self.unanswered.pop_front();
    }

    pub fn note_error(&mut self, message: &str) {
        if self
            .unanswered
            .pop_front()
            .is_some_and(|subscription| !matches!(subscription, Subscription::Type(_)))
        {
            self.refusal = Some(message.into());
        }
    }

    /// What the server said when it refused us routes. Keepalives would go on, and hide that we are
    /// blind. With a server that acknowledges nothing, we cannot tell what an error was about.
    pub fn refusal(&self) -> Option<&str> {
        self.refusal.as_deref().filter(|_| self.server_acknowledges)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::prefix;

    fn watching(prefixes: &[&str]) -> Watchlist {
        prefixes.iter().map(|text| prefix(text)).collect()
    }

    fn requests(subscriptions: &mut Subscriptions) -> Vec<String> {
        let brief = |request: String| {
            let request: Value = serde_json::from_str(&request).unwrap();
            let sign = if request["type"] == "ris_subscribe" { '+' } else { '-' };
            let data = &request["data"];
            format!("{sign}{}", data.get("prefix").unwrap_or(&data["type"])).replace('"', "")
        };
        std::iter::from_fn(|| subscriptions.next_request()).map(brief).collect()
    }

    #[test]
    fn a_reload_adds_before_it_removes() {
        let mut subscriptions = Subscriptions::new(&watching(&["10.0.0.0/8", "::/1"]), false);
        assert_eq!(requests(&mut subscriptions)[..2], ["+[10.0.0.0/8,::/1]", "+RIS_PEER_STATE"]);
        subscriptions.renew(&watching(&["10.0.0.0/8", "11.0.0.0/8"]));
        assert_eq!(requests(&mut subscriptions), ["+[11.0.0.0/8]"]);
        subscriptions.renew(&watching(&["10.0.0.0/7"]));
        let expected = ["+[10.0.0.0/7]", "-[10.0.0.0/8,::/1]", "-[11.0.0.0/8]"];
        assert_eq!(requests(&mut subscriptions), expected);

        let host = |number: u32| Prefix::from(std::net::IpAddr::from(number.to_be_bytes()));
        subscriptions.renew(&(0..=MAX_PREFIXES as u32).map(host).collect());
        assert_eq!(requests(&mut subscriptions), ["+UPDATE", "-[10.0.0.0/7]"]);
    }

    #[test]
    fn unlisted_prefixes_leave_other_subscriptions_alone_and_do_not_pile_up() {
        let configured = watching(&["10.0.0.0/8"]);
        let mut subscriptions = Subscriptions::new(&configured, false);
        requests(&mut subscriptions);
        for unlisted in ["11.0.0.0/8", "12.0.0.0/8", "10.0.0.0/7"] {
            subscriptions.renew(&configured.with_unlisted([prefix(unlisted)]));
        }
        assert_eq!(requests(&mut subscriptions), ["+[10.0.0.0/7]"]);
        subscriptions.renew(&configured);
        assert_eq!(requests(&mut subscriptions), ["-[10.0.0.0/7]"]);
    }

    #[test]
    fn only_a_refusal_of_routes_counts() {
        let mut subscriptions = Subscriptions::new(&watching(&["10.0.0.0/8"]), false);
        requests(&mut subscriptions);
        subscriptions.note_acknowledgement();
        subscriptions.note_error("unknown type");
        (0..2).for_each(|_| subscriptions.note_acknowledgement());
        assert_eq!(subscriptions.refusal(), None);

        subscriptions.renew(&watching(&["11.0.0.0/8"]));
        requests(&mut subscriptions);
        subscriptions.note_error("too many");
        assert_eq!(subscriptions.refusal(), Some("too many"));
    }
}
