//! Our routes as netlink messages.

use std::net::IpAddr;

use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteScope, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use rtnetlink::packet_core::{NLM_F_APPEND, NLM_F_CREATE, NLM_F_EXCL, NetlinkPayload};

use super::netlink::{Raw, decode};
use crate::route::{Family, Prefix};

/// Where our routes go, and what marks them as ours.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    pub table: u32,
    pub protocol: u8,
    pub metric: u32,
}

/// A route in our table.
pub struct Found {
    pub prefix: Prefix,
    pub gateway: Option<IpAddr>,
    pub metric: u32,
    pub is_ours: bool,
    /// IPv6 routes of one metric merge, whoever made them.
    pub is_merged: bool,
}

impl Settings {
    fn route(&self, prefix: Prefix, gateway: Option<IpAddr>) -> RouteMessage {
        let mut route = RouteMessage::default();
        route.header.address_family = match prefix.family() {
            Family::Ipv4 => AddressFamily::Inet,
            Family::Ipv6 => AddressFamily::Inet6,
        };
        route.header.destination_prefix_length = prefix.length();
        route.header.protocol = self.protocol.into();
        route.attributes = vec![
            RouteAttribute::Table(self.table),
            RouteAttribute::Destination(prefix.address().into()),
            RouteAttribute::Priority(self.metric),
        ];
        route.attributes.extend(gateway.map(|gateway| RouteAttribute::Gateway(gateway.into())));
        route
    }

    /// Never replaces, which is blind to whose route it hits: a new route goes `beside` our old one.
    pub(super) fn add(
        &self,
        prefix: Prefix,
        gateway: IpAddr,
        link: u32,
        beside: bool,
    ) -> (Message, u16) {
        let mut route = self.route(prefix, Some(gateway));
        route.header.kind = RouteType::Unicast;
        route.attributes.push(RouteAttribute::Oif(link));
        (Message::NewRoute(route), NLM_F_CREATE | if beside { NLM_F_APPEND } else { NLM_F_EXCL })
    }

    /// The kernel matches protocol number and gateway, so this cannot hit another's route.
    pub(super) fn delete(&self, prefix: Prefix, gateway: Option<IpAddr>) -> (Message, u16) {
        let mut route = self.route(prefix, gateway);
        route.header.scope = RouteScope::NoWhere;
        (Message::DelRoute(route), 0)
    }

    /// `None` unless the message is about an IP route in our table.
    pub(super) fn read(&self, raw: Raw) -> Option<Found> {
        let NetlinkPayload::InnerMessage(Message::NewRoute(route) | Message::DelRoute(route)) =
            decode(raw).ok()?
        else {
            return None;
        };
        let mut destination = match route.header.address_family {
            AddressFamily::Inet => IpAddr::from([0; 4]),
            AddressFamily::Inet6 => IpAddr::from([0u8; 16]),
            _ => return None,
        };
        let (mut table, mut gateway, mut metric) = (route.header.table.into(), None, 0);
        let mut is_merged = false;
        for attribute in route.attributes {
            match attribute {
                RouteAttribute::Destination(address) => destination = ip_address(address)?,
                RouteAttribute::Gateway(address) => gateway = ip_address(address),
                RouteAttribute::MultiPath(_) => is_merged = true,
                RouteAttribute::Table(number) => table = number,
                RouteAttribute::Priority(number) => metric = number,
                _ => {}
            }
        }
        let prefix = Prefix::new(destination, route.header.destination_prefix_length)?;
        let is_ours = u8::from(route.header.protocol) == self.protocol;
        (table == self.table).then_some(Found { prefix, gateway, metric, is_ours, is_merged })
    }
}

fn ip_address(address: RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}
