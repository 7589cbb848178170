//! What is attacked and how, which AS has which role, and what the real planner makes of it.

use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Context, ensure};

use super::network::Network;
use crate::config::{Config, Mitigation, Origin};
use crate::detect::{Offence, Rulebook};
use crate::mitigate::{Measures, Planner, Reason, Threat};
use crate::route::{Asn, Family, Prefix};
use crate::rpki::{Table, Vrp};
use crate::topology::Node;

/// What the attacker writes behind its own AS.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Forgery {
    /// This many hops. The last is the victim, and the others are made up. With 0, the attacker
    /// is the origin.
    Depth(u8),
    /// Its true path to the victim (type U).
    Unaltered,
    Path(Vec<Asn>),
}

#[derive(Debug, Clone)]
pub struct Scenario {
    pub prefix: Prefix,
    pub attack_prefix: Prefix,
    /// Where packets are sent.
    pub target: IpAddr,
    pub forgery: Forgery,
    pub mitigation: Mitigation,
    pub origin: Origin,
    pub allow_invalid: bool,
    /// `None` stands for those that the audit recommends.
    pub roas: Option<Vec<Vrp>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Parties {
    pub victim: Node,
    pub attacker: Node,
    pub defenders: Vec<Node>,
}

impl Parties {
    /// An AS that attacks does not defend.
    pub fn new(victim: Node, attacker: Node, defenders: &[Node]) -> Parties {
        let defenders = defenders.iter().copied().filter(|&node| node != attacker).collect();
        Parties { victim, attacker, defenders }
    }
}

impl Scenario {
    pub fn check(&self) -> anyhow::Result<()> {
        let Scenario { prefix, attack_prefix, target, .. } = *self;
        ensure!(
            prefix.covers(attack_prefix),
            "the attack's prefix {attack_prefix} must be the victim's {prefix}, or lie within it"
        );
        ensure!(attack_prefix.contains(target), "the target {target} is outside {attack_prefix}");
        Ok(())
    }

    pub(super) fn rpki(&self, network: &Network, parties: &Parties) -> Table {
        if let Some(roas) = &self.roas {
            return roas.iter().copied().collect();
        }
        let prefix = self.prefix;
        let roa = |node, max_length| Vrp { prefix, max_length, asn: network.asn(node) };
        let longest = network.longest_for(prefix).max(prefix.length());
        let origin =
            |&defender| if self.origin == Origin::Client { parties.victim } else { defender };
        let for_defence = parties.defenders.iter().map(|defender| roa(origin(defender), longest));
        for_defence.chain([roa(parties.victim, prefix.length())]).collect()
    }

    /// As detection would classify a route with `forged` behind the attacker.
    pub(super) fn offence(&self, attacker: Asn, forged: &[Asn]) -> Offence {
        match (&self.forgery, forged.len()) {
            (Forgery::Unaltered, _) if self.attack_prefix == self.prefix => Offence::leak(attacker),
            (Forgery::Unaltered, _) => Offence::UNEXPECTED,
            (_, 0) => Offence::origin(attacker),
            (_, depth) => Offence::path(depth.try_into().unwrap_or(u8::MAX), attacker),
        }
    }

    /// What an appliance in `defender` would do. A refusal is a plan with only its reason.
    pub(super) fn plan(
        &self,
        network: &Network,
        [victim, defender]: [Asn; 2],
        offence: Offence,
        rpki: &Table,
    ) -> anyhow::Result<Measures> {
        let rules = Rulebook::new(Arc::new(self.appliance(network, victim, defender)?));
        let plan = Planner { rules: &rules, rpki: Some(rpki) }.plan(Threat {
            prefix: self.attack_prefix,
            client: &rules.config().clients[0],
            mitigation: self.mitigation,
            offence: Some(offence),
            client_announces: &|_| false,
        });
        let refused =
            |refusal| Measures { reasons: vec![Reason::Refused(refusal)], ..Measures::default() };
        Ok(plan.unwrap_or_else(refused))
    }

    /// A transit appliance with the victim as its client. One neighbour stands for all.
    fn appliance(&self, network: &Network, victim: Asn, defender: Asn) -> anyhow::Result<Config> {
        const TEMPLATE: &str = r#"
            speaker = { asn = 64496, router_id = "192.0.2.1" }
            kernel = { install = "all" }
            neighbor = [{ address = "192.0.2.2", asn = 64497, import = "all", export = "all" }]
            [[client]]
            name = "the victim"
            next_hops = ["192.0.2.3", "2001:db8::3"]
        "#;
        let mut config: Config = toml::from_str(TEMPLATE)?;
        config.speaker.as_mut().context("the template has a speaker")?.asn = defender;
        config.neighbors[0].asn = Asn(!victim.0);
        let client = &mut config.clients[0];
        client.origins = [victim].into_iter().collect();
        client.prefixes = vec![self.prefix.into()];
        let announce = &mut client.announce;
        announce.longest_ipv4 = network.longest[Family::Ipv4 as usize];
        announce.longest_ipv6 = network.longest[Family::Ipv6 as usize];
        announce.origin = self.origin;
        announce.allow_invalid = self.allow_invalid;
        Ok(config)
    }
}
