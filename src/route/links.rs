use std::net::{IpAddr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use super::{Family, Prefix};

/// This host's interfaces at one moment.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Links(pub Vec<Link>);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub index: u32,
    pub name: String,
    /// Enabled, and with carrier.
    pub is_up: bool,
    /// Each of our addresses, with the subnet or the far end that it reaches directly.
    pub addresses: Vec<(IpAddr, Prefix)>,
}

/// Why packets cannot be handed to a next hop.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Unusable {
    #[error("the next hop {0} is an address of this host")]
    Ours(IpAddr),
    #[error("the next hop {0} is on no attached subnet or tunnel")]
    Remote(IpAddr),
    #[error("the next hop {0} is on {1}, which is down")]
    Down(IpAddr, String),
}

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

impl Links {
    /// The interface that reaches `next_hop` without a router between.
    pub fn towards(&self, next_hop: IpAddr) -> Result<&Link, Unusable> {
        if self.holding(next_hop).is_some() || next_hop.is_loopback() {
            return Err(Unusable::Ours(next_hop));
        }
        // Every link has the same link-local subnet, so such an address names none.
        let attached = (self.0.iter())
            .flat_map(|link| link.addresses.iter().map(move |&(_, subnet)| (link, subnet)))
            .filter(|(_, subnet)| subnet.contains(next_hop) && !is_link_local(next_hop));
        match attached.max_by_key(|(link, subnet)| (subnet.length(), link.is_up)) {
            Some((link, _)) if link.is_up => Ok(link),
            Some((link, _)) => Err(Unusable::Down(next_hop, link.name.clone())),
            None => Err(Unusable::Remote(next_hop)),
        }
    }

    /// Whether `prefix` lies within the subnet of a link that is up.
    pub fn attaches(&self, prefix: Prefix) -> bool {
        let mut addresses =
            self.0.iter().filter(|link| link.is_up).flat_map(|link| &link.addresses);
        addresses.any(|(_, subnet)| subnet.covers(prefix))
    }

    /// Whether [`Links::towards`] and [`Links::attaches`] decide alike for both.
    pub fn reaches_the_same_as(&self, other: &Links) -> bool {
        self.routable_addresses().eq(other.routable_addresses())
    }

    fn routable_addresses(&self) -> impl Iterator<Item = (&(IpAddr, Prefix), bool)> {
        let all = self.0.iter().flat_map(|link| link.addresses.iter().map(|it| (it, link.is_up)));
        all.filter(|((ours, _), _)| !is_link_local(*ours))
    }

    /// The interface that has one of our own addresses.
    pub fn holding(&self, address: IpAddr) -> Option<&Link> {
        self.0.iter().find(|link| link.addresses.iter().any(|&(ours, _)| ours == address))
    }
}

impl Link {
    pub fn global_address(&self, family: Family) -> Option<IpAddr> {
        (self.addresses.iter().map(|&(ours, _)| ours))
            .find(|&ours| Family::of(ours) == family && !is_link_local(ours) && !ours.is_loopback())
    }

    pub fn link_local_address(&self) -> Option<Ipv6Addr> {
        self.addresses.iter().find_map(|&(ours, _)| match ours {
            IpAddr::V6(ours) if ours.is_unicast_link_local() => Some(ours),
            _ => None,
        })
    }
}
