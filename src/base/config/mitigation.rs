//! Whether the rest of the configuration lets a client's mitigation be carried out.

use std::net::IpAddr;
use std::time::Duration;

use super::problem::at;
use super::speaker::{MAX_COMMUNITIES, MAX_PREPENDS};
use super::{Approval, AskPartners, Client, Config, Deployment, Export, Mode, Origin, Problems};
use crate::route::{Family, Prefix, PrefixRange};

pub(super) fn validate(config: &Config, problems: &mut Problems) {
    for (index, client) in config.clients.iter().enumerate() {
        let mut review = Review { config, client, index, problems };
        review.mode();
        review.announcements();
        review.requests();
    }
}

struct Review<'a> {
    config: &'a Config,
    client: &'a Client,
    index: usize,
    problems: &'a mut Problems,
}

impl Review<'_> {
    fn say(&self, message: &str) -> String {
        format!("client {:?}: {message}", self.client.name)
    }

    fn error(&mut self, key: &'static str, message: &str) {
        self.problems.error(at!["client", self.index, key], self.say(message));
    }

    fn warning(&mut self, key: &'static str, message: &str) {
        self.problems.warning(at!["client", self.index, key], self.say(message));
    }

    fn mode(&mut self) {
        let Review { config, client, .. } = *self;
        let mode = client.mitigation.mode;
        let added = client.mitigation.filter.then_some(Mode::Filter);
        let mut modes = [Some(mode), added].into_iter().flatten();
        if let Some((mode, lack)) = modes.find_map(|mode| Some((mode, config.lacks_for(mode)?))) {
            return self.error("mitigation", &format!("mitigation \"{mode}\" {lack}"));
        }
        if client.next_hops.iter().any(|hop| hop.is_unspecified() || hop.is_multicast()) {
            self.error("next_hops", "a next hop must be the address of one router");
        }
        if mode < Mode::Redirect {
            return;
        }
        for next_hop in client.next_hops.iter().filter(|&&it| config.lacks_path_to(it)) {
            let message =
                format!("no [[openflow.path]] leads to {next_hop}; add one, or a [kernel]");
            self.error("next_hops", &message);
        }
        let squats = client.unannounced.iter().copied().filter(|_| client.mitigate_squats);
        let defended: Vec<Prefix> =
            client.ranges().map(PrefixRange::prefix).chain(squats).collect();
        // Our routers show where the client's routes lead.
        let injects = config.deployment() == Deployment::Injection;
        let has = |family: &Family| defended.iter().any(|prefix| prefix.family() == *family);
        let (served, unserved): (Vec<Family>, Vec<Family>) = (Family::ALL.into_iter().filter(has))
            .partition(|&family| injects || client.next_hop(family).is_some());
        for family in unserved {
            let fix = format!("add the {family} address of its router to `next_hops`");
            if served.is_empty() {
                self.error("next_hops", &format!("\"{mode}\" has nowhere to send traffic; {fix}"));
            } else {
                self.warning("next_hops", &format!("{family} will not be mitigated; {fix}"));
            }
        }
        if mode != Mode::Announce {
            return;
        }
        for family in served {
            let targets = Vec::from_iter(config.announces_to(client, family).map(|it| it.address));
            let is_next_hop = |&address: &IpAddr| Some(address) == client.next_hop(family);
            if !targets.is_empty() && targets.iter().all(is_next_hop) {
                let message = "a router drops a route that names itself as next hop; give the address \
                               of the client's router";
                self.error("next_hops", message);
            }
            if targets.is_empty() {
                let message = format!(
                    "no neighbor would be sent its {family} announcements; its own session never is"
                );
                self.warning("mitigation", &message);
            }
        }
        if config.lacks_public_asn(client) {
            let message = "our AS is private, so the Internet sees our routes under another; give \
                           that as `public_asn` in [speaker], or they may be taken for a hijack";
            self.warning("mitigation", message);
        }
        if client.approval == Approval::Auto && config.rpki.is_none() {
            let message = "with no [rpki] source, `auto` announces blind: networks drop our routes \
                           if the client's ROAs forbid them";
            self.warning("approval", message);
        }
        if client.probe_after.is_some_and(|interval| interval < Duration::from_millis(100)) {
            self.error("probe_after", "`probe_after` must be at least \"100ms\", or \"never\"");
        }
    }

    fn requests(&mut self) {
        if self.client.ask_partners != AskPartners::Never && self.config.mesh.is_none() {
            self.error("ask_partners", "`ask_partners` needs a [mesh]; without one there are none");
        }
    }

    fn announcements(&mut self) {
        let Review { config, client, index, .. } = *self;
        let announce = &*client.announce;
        let mut error = |key: &'static str, message: String| {
            let message = format!("client {:?}: {message}", client.name);
            self.problems.error(at!["client", index, "announce", key], message);
        };
        for (key, family) in [("longest_ipv4", Family::Ipv4), ("longest_ipv6", Family::Ipv6)] {
            if !(1..=family.max_length()).contains(&announce.longest(family)) {
                error(key, format!("`{key}` must be from 1 to {}", family.max_length()));
            }
        }
        if announce.prepend > MAX_PREPENDS {
            error("prepend", format!("`prepend` must be at most {MAX_PREPENDS}"));
        }
        if announce.communities.len() + announce.large_communities.len() > MAX_COMMUNITIES {
            error("communities", format!("give at most {MAX_COMMUNITIES} communities"));
        }
        if announce.origin == Origin::Client && client.origins.listed().is_empty() {
            error("origin", "to keep the client as origin, list its AS under `origins`".into());
        }
        if !announce.subprefixes.is_empty() {
            let owned: crate::route::Watchlist = client.owned().collect();
            for &prefix in &announce.subprefixes {
                let longest = announce.longest(prefix.family());
                if !owned.covers(prefix) {
                    error("subprefixes", format!("{prefix} is not within the client's prefixes"));
                } else if prefix.length() > longest {
                    let key = format!("longest_{}", prefix.family()).to_lowercase();
                    error("subprefixes", format!("{prefix} is longer than `{key}`, {longest}"));
                }
            }
        }
        for address in announce.to.iter().flatten() {
            let neighbor = config.neighbors.iter().find(|neighbor| neighbor.address == *address);
            if neighbor.is_none_or(|neighbor| neighbor.export == Export::None) {
                error("to", format!("{address} is no [[neighbor]] that we export to"));
            }
        }
        if config
            .speaker
            .as_ref()
            .is_some_and(|speaker| client.defenders.contains(&speaker.public_asn()))
        {
            let message = "`defenders` holds our own AS, so nobody would notice it being forged; \
                           list only the others";
            self.error("defenders", message);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    const SPEAKER: &str = "[speaker]\nasn = 64496\nrouter_id = '192.0.2.1'\n";
    const UPSTREAM: &str = "[[neighbor]]\naddress = '192.0.2.2'\nasn = 64501\nexport = 'all'\n";
    const ROUTER: &str =
        "[[neighbor]]\naddress = '192.0.2.3'\nasn = 64496\nexport = 'mitigations'\n";
    const KERNEL: &str = "[kernel]\ninstall = 'mitigations'\n";
    const ANNOUNCE: &str = "mitigation = 'announce'\nnext_hops = ['192.0.2.6']\n";

    fn parse(parts: &[&str]) -> Result<Config, String> {
        let client = "[[client]]\nname = 'acme'\norigins = [64500]\n\
                      prefixes = ['10.0.0.0/22', '2001:db8::/32']\n";
        Config::parse(&format!("{client}{}", parts.concat()), Path::new("f"))
            .map_err(|error| error.to_string())
    }

    #[test]
    fn a_mode_that_cannot_be_carried_out_is_refused() {
        let announcing = |table| vec![ANNOUNCE, "[client.announce]\n", table, SPEAKER, ROUTER];
        for (parts, expected) in [
            (vec![ANNOUNCE], "f:5: client \"acme\": mitigation \"announce\" needs a [speaker]"),
            (vec![ANNOUNCE, SPEAKER, KERNEL], "needs a [[neighbor]] with `export"),
            (vec![ANNOUNCE, SPEAKER, UPSTREAM], "traffic that we cannot deliver"),
            (vec![ANNOUNCE, SPEAKER, ROUTER, "import = 'none'"], "must see the client's route"),
            (vec!["mitigation = 'redirect'\n", SPEAKER, ROUTER], "needs kernel routes"),
            (vec!["mitigation = 'redirect'\n", SPEAKER, KERNEL], "nowhere to send traffic"),
            (vec!["mitigation = ['redirect', 'filter']\n", SPEAKER, KERNEL], "nothing to filter"),
            (
                vec!["mitigation = 'announce'\nnext_hops = ['192.0.2.3']\n", SPEAKER, ROUTER],
                "names itself",
            ),
            (vec!["canaries = ['10.0.4.1']\n"], "f:5: client \"acme\": the canary 10.0.4.1 is not"),
            (vec!["defenders = [64496]\n", SPEAKER], "holds our own AS"),
            (vec!["[mitigation]\nmax_routes = 0"], "f:6: `max_routes` must be at least 1"),
            (
                announcing("subprefixes = ['10.0.4.0/24']\n"),
                "f:8: client \"acme\": 10.0.4.0/24 is not",
            ),
            (announcing("subprefixes = ['10.0.0.0/25']\n"), "longer than `longest_ipv4`, 24"),
            (announcing("to = ['192.0.2.9']\n"), "192.0.2.9 is no [[neighbor]]"),
            (announcing("longest_ipv4 = 33\n"), "must be from 1 to 32"),
        ] {
            let error = parse(&parts).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }

    #[test]
    fn both_deployments_need_no_further_keys_and_weak_spots_are_warnings() {
        let injection = parse(&[ANNOUNCE, SPEAKER, ROUTER]).unwrap();
        assert_eq!(injection.deployment(), Deployment::Injection);
        let transit = parse(&[ANNOUNCE, "approval = 'auto'\n", SPEAKER, UPSTREAM, KERNEL]).unwrap();
        assert_eq!(transit.deployment(), Deployment::Transit);
        let [family, blind] = &transit.warnings[..] else { panic!("{:?}", transit.warnings) };
        assert!(family.contains("IPv6 will not be mitigated"), "{family}");
        assert!(blind.contains("announces blind"), "{blind}");
    }
}
