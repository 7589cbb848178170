//! `[client.announce]`: how a client's mitigation routes look.

use std::net::IpAddr;

use serde::Deserialize;

use crate::route::{Community, Family, LargeCommunity, Prefix};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Announce {
    /// Announced in place of the halves, where they lie within the hijacked prefix.
    pub subprefixes: Vec<Prefix>,
    pub longest_ipv4: u8,
    pub longest_ipv6: u8,
    pub origin: Origin,
    pub allow_invalid: bool,
    /// Whether somebody publishes the ROAs that a plan asks for, so that the audit may count on it.
    pub roas_on_demand: bool,
    /// Further copies of our AS number, over eBGP.
    pub prepend: u8,
    pub communities: Vec<Community>,
    pub large_communities: Vec<LargeCommunity>,
    pub local_preference: Option<u32>,
    /// The neighbours' addresses. Left out: all that take mitigations.
    pub to: Option<Vec<IpAddr>>,
}

impl Default for Announce {
    fn default() -> Announce {
        Announce {
            subprefixes: Vec::new(),
            longest_ipv4: 24,
            longest_ipv6: 48,
            origin: Origin::Auto,
            allow_invalid: false,
            roas_on_demand: false,
            prepend: 0,
            communities: Vec::new(),
            large_communities: Vec::new(),
            local_preference: None,
            to: None,
        }
    }
}

impl Announce {
    /// Whether a plan against an attack on `attacked` may announce `part`, which lies within it.
    pub fn answers(&self, attacked: Prefix, part: Prefix) -> bool {
        let length = (attacked.length() + 1).min(self.longest(part.family()));
        part.length() == length || self.subprefixes.contains(&part)
    }

    pub fn longest(&self, family: Family) -> u8 {
        match family {
            Family::Ipv4 => self.longest_ipv4,
            Family::Ipv6 => self.longest_ipv6,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    /// Our AS, unless the RPKI allows only the client's.
    Auto,
    Own,
    Client,
}
