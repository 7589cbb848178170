//! Whether a route may go to a neighbour, and what its attributes become on the way.

use std::net::IpAddr;

use super::local::{write_communities, write_large_communities};
use crate::config::{Neighbor, Role};
use crate::route::{Asn, Community, Family, Interfaces};
use crate::speaker::policy::PeerPolicy;
use crate::speaker::rib::SetBytes;
use crate::speaker::session::Negotiated;
use crate::wire::flag::PASSED_ON;
use crate::wire::{
    Attribute, code, flag, sort_attributes, two_octets, write_attribute, write_path,
};

/// A route on its way out.
#[derive(Clone, Copy)]
pub struct OutgoingRoute<'a> {
    pub set: SetBytes<'a>,
    /// `None` for our own.
    pub from: Option<&'a PeerPolicy>,
    pub local_preference: u32,
    pub prepend: u8,
}

/// The configured `role` is ours towards the neighbour, so a customer role means a provider.
fn is_provider_or_peer(neighbor: &Neighbor) -> bool {
    matches!(neighbor.role, Some(Role::Customer | Role::Peer | Role::RsClient))
}

impl OutgoingRoute<'_> {
    /// A route from a provider or a peer gets OTC as it enters (RFC 9234, section 5).
    fn otc(&self) -> Option<Asn> {
        let from = &self.from?.neighbor;
        self.set.otc().or(is_provider_or_peer(from).then_some(from.asn))
    }

    pub fn may_go_to(&self, to: &PeerPolicy) -> bool {
        // The communities of our own routes are meant for the neighbour.
        let Some(from) = self.from else { return true };
        let is_held_back = self.set.communities().any(|community| match community {
            Community::NO_ADVERTISE => true,
            Community::NO_EXPORT | Community::NO_EXPORT_SUBCONFED => !to.internal,
            _ => false,
        });
        let goes_back = from.neighbor.address == to.neighbor.address;
        let needs_reflection = from.internal && to.internal;
        let would_leak = is_provider_or_peer(&to.neighbor) && self.otc().is_some();
        !(goes_back || needs_reflection || is_held_back || would_leak)
    }

    /// Fills `out` with all attributes but the multiprotocol one, and `next_hop` for that.
    /// `None` if we would be the next hop, and have no address of the family.
    pub fn rewrite(
        &self,
        session: &ExportSession,
        family: Family,
        out: &mut Vec<u8>,
        next_hop: &mut Vec<u8>,
    ) -> Option<()> {
        let ExportSession { asn, to, four_octet, ours } = *session;
        let neighbor = &to.neighbor;
        next_hop.clear();
        let keeps_next_hop = self.from.is_none() || to.internal && !neighbor.next_hop_self;
        match (self.set.next_hop().filter(|_| keeps_next_hop), family) {
            (Some(IpAddr::V4(kept)), Family::Ipv4) => next_hop.extend(kept.octets()),
            (Some(IpAddr::V6(kept)), Family::Ipv6) if !kept.is_unicast_link_local() => {
                next_hop.extend(kept.octets());
            }
            _ => next_hop.extend(Some(&ours[family as usize]).filter(|ours| !ours.is_empty())?),
        }

        out.clear();
        write_attribute(out, flag::TRANSITIVE, code::ORIGIN, |out| out.push(self.set.origin()));
        let copies =
            if to.internal { 0 } else { self.prepend.saturating_add(1 + neighbor.prepend) };
        write_path(out, asn, copies, self.set.path(), four_octet);
        if family == Family::Ipv4 {
            write_attribute(out, flag::TRANSITIVE, code::NEXT_HOP, |out| out.extend(&*next_hop));
        }
        let (mut communities, mut large_communities) = ((&[][..], 0), (&[][..], 0));
        for attribute in self.set.attributes() {
            let Attribute { flags, value, whole, .. } = attribute;
            match attribute.code {
                code::ORIGIN | code::AS_PATH | code::LOCAL_PREF => {}
                code::ORIGINATOR_ID | code::CLUSTER_LIST => {}
                code::MED if !to.internal => {}
                code::AGGREGATOR if !four_octet => write_old_aggregator(out, attribute),
                code::COMMUNITIES if !neighbor.communities.is_empty() => {
                    communities = (value, flags)
                }
                code::LARGE_COMMUNITIES if !neighbor.large_communities.is_empty() => {
                    large_communities = (value, flags);
                }
                code::EXTENDED_COMMUNITIES if !to.internal => write_transitive(out, attribute, 8),
                code::IPV6_EXTENDED_COMMUNITIES if !to.internal => {
                    write_transitive(out, attribute, 20)
                }
                _ => out.extend_from_slice(whole),
            }
        }
        write_communities(out, communities.0, &neighbor.communities, communities.1);
        write_large_communities(
            out,
            large_communities.0,
            &neighbor.large_communities,
            large_communities.1,
        );
        if to.internal {
            let preference = self.local_preference.to_be_bytes();
            write_attribute(out, flag::TRANSITIVE, code::LOCAL_PREF, |out| out.extend(preference));
        }
        let goes_down = matches!(neighbor.role, Some(Role::Provider | Role::Peer));
        if let Some(otc) = self.otc().or(goes_down.then_some(asn))
            && self.set.otc().is_none()
        {
            write_attribute(out, PASSED_ON, code::OTC, |out| out.extend(otc.0.to_be_bytes()));
        }
        sort_attributes(out);
        Some(())
    }
}

/// The session that a route leaves by.
#[derive(Clone, Copy)]
pub struct ExportSession<'a> {
    pub asn: Asn,
    pub to: &'a PeerPolicy,
    pub four_octet: bool,
    pub ours: &'a NextHops,
}

/// Ourselves as next hop, by family and in wire form. Empty where we have no address.
pub type NextHops = [Vec<u8>; 2];

/// The configured address, else the session's own, else one of the session's interface.
pub fn our_next_hops(
    to: &PeerPolicy,
    negotiated: &Negotiated,
    interfaces: &Interfaces,
) -> NextHops {
    let interface = interfaces.holding(negotiated.local_address);
    let shares_interface =
        interfaces.towards(to.neighbor.address).is_ok_and(|near| Some(near) == interface);
    Family::ALL.map(|family| {
        let fits = |address: &IpAddr| Family::of(*address) == family;
        let configured = to.neighbor.next_hops.iter().copied().find(fits);
        let own = Some(negotiated.local_address)
            .filter(fits)
            .or_else(|| interface?.global_address(family));
        match configured.or(own) {
            None => Vec::new(),
            Some(IpAddr::V4(address)) => address.octets().to_vec(),
            Some(IpAddr::V6(address)) => {
                // RFC 2545, section 3. Over iBGP the route may travel on, beyond this link.
                let is_near = shares_interface && configured.is_none() && !to.internal;
                let link_local = interface
                    .filter(|_| is_near)
                    .and_then(|interface| interface.link_local_address());
                [address].into_iter().chain(link_local).flat_map(|hop| hop.octets()).collect()
            }
        }
    })
}

fn write_old_aggregator(out: &mut Vec<u8>, aggregator: Attribute) {
    let Some((&asn, address)) = aggregator.value.split_first_chunk() else { return };
    let asn = Asn(u32::from_be_bytes(asn));
    write_attribute(out, aggregator.flags, code::AGGREGATOR, |out| {
        out.extend(two_octets(asn).iter().chain(address));
    });
    if asn.0 > u16::MAX.into() {
        write_attribute(out, PASSED_ON, code::AS4_AGGREGATOR, |out| out.extend(aggregator.value));
    }
}

/// Leaves out the extended communities that must stay within an AS (RFC 4360).
fn write_transitive(out: &mut Vec<u8>, list: Attribute, size: usize) {
    let mut kept = list.value.chunks_exact(size).filter(|item| item[0] & 0x40 == 0).peekable();
    if kept.peek().is_some() {
        write_attribute(out, list.flags, list.code, |out| out.extend(kept.flatten()));
    }
}
