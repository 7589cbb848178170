use std::net::{IpAddr, Ipv6Addr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Family, Prefix};

/// This host's interfaces at one moment.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(inline)]
pub struct Interfaces(pub Vec<Interface>);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Interface {
    pub index: u32,
    pub name: String,
    /// Enabled, and with carrier.
    pub is_up: bool,
    /// Each of our addresses, with the subnet or the far end that it reaches directly.
    pub addresses: Vec<(IpAddr, Prefix)>,
}

/// Why packets cannot be handed to a next hop.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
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

impl Interfaces {
    /// The interface that reaches `next_hop` without a router between.
    pub fn towards(&self, next_hop: IpAddr) -> Result<&Interface, Unusable> {
        if self.holding(next_hop).is_some() || next_hop.is_loopback() {
            return Err(Unusable::Ours(next_hop));
        }
        // Every link has the same link-local subnet, so such an address names none.
        let attached = (self.0.iter())
            .flat_map(|interface| {
                interface.addresses.iter().map(move |&(_, subnet)| (interface, subnet))
            })
            .filter(|(_, subnet)| subnet.contains(next_hop) && !is_link_local(next_hop));
        match attached.max_by_key(|(interface, subnet)| (subnet.length(), interface.is_up)) {
            Some((interface, _)) if interface.is_up => Ok(interface),
            Some((interface, _)) => Err(Unusable::Down(next_hop, interface.name.clone())),
            None => Err(Unusable::Remote(next_hop)),
        }
    }

    /// Whether `prefix` lies within the subnet of an interface that is up.
    pub fn attaches(&self, prefix: Prefix) -> bool {
        let mut addresses = self
            .0
            .iter()
            .filter(|interface| interface.is_up)
            .flat_map(|interface| &interface.addresses);
        addresses.any(|(_, subnet)| subnet.covers(prefix))
    }

    /// Whether [`Interfaces::towards`] and [`Interfaces::attaches`] decide alike for both.
    pub fn reaches_the_same_as(&self, other: &Interfaces) -> bool {
        self.routable_addresses().eq(other.routable_addresses())
    }

    fn routable_addresses(&self) -> impl Iterator<Item = (&(IpAddr, Prefix), bool)> {
        let all = self
            .0
            .iter()
            .flat_map(|interface| interface.addresses.iter().map(|it| (it, interface.is_up)));
        all.filter(|((ours, _), _)| !is_link_local(*ours))
    }

    /// The interface that has one of our own addresses.
    pub fn holding(&self, address: IpAddr) -> Option<&Interface> {
        self.0.iter().find(|interface| interface.addresses.iter().any(|&(ours, _)| ours == address))
    }
}

impl Interface {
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
