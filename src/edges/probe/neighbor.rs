//! ARP and NDP. The kernel asks on our behalf, so this needs no packet socket.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::neighbour::{
    NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState as State,
};
use rtnetlink::packet_core::NLM_F_CREATE;

use crate::netlink::{Netlink, address_family};
use crate::route::{Family, Mac};

const FIRST_LOOK: Duration = Duration::from_millis(1);
const MAX_PAUSE: Duration = Duration::from_millis(64);

/// One entry of the kernel's neighbour table.
pub struct Neighbor {
    netlink: Netlink,
    address: IpAddr,
    link: u32,
    /// Whether the kernel's present round of questions is our doing.
    has_begun_round: bool,
}

impl Neighbor {
    pub fn open(address: IpAddr, link: u32) -> io::Result<Neighbor> {
        Ok(Neighbor { netlink: Netlink::open()?, address, link, has_begun_round: false })
    }

    /// Has the kernel ask. False if it will not, as on a point-to-point link or for a static entry.
    /// Packets keep flowing meanwhile.
    pub fn solicit(&mut self) -> bool {
        match self.state() {
            State::Reachable | State::Stale | State::Delay => {
                self.has_begun_round = true;
                self.change(State::Probe, NeighbourFlags::empty())
            }
            // The kernel would repeat its question only once a second.
            State::Probe if self.has_begun_round => {
                self.change(State::Stale, NeighbourFlags::empty())
                    && self.change(State::Probe, NeighbourFlags::empty())
            }
            // An older round must run out, or a new link-layer address would never be found.
            State::Probe | State::Incomplete => true,
            State::None | State::Failed => {
                self.change(State::None, NeighbourFlags::Use)
                    && matches!(self.state(), State::Incomplete | State::Reachable)
            }
            _ => false,
        }
    }

    /// After [`Neighbor::solicit`]: whether the answer has come.
    pub fn has_answered(&mut self) -> bool {
        self.state() == State::Reachable
    }

    /// Waits for the answer. Safe to cancel.
    pub async fn answer(&mut self) {
        let mut pause = FIRST_LOOK;
        while !self.has_answered() {
            tokio::time::sleep(pause).await;
            pause = MAX_PAUSE.min(2 * pause);
        }
    }

    /// Its link-layer address, if the kernel knows one and the link is Ethernet.
    pub fn mac(&mut self) -> Option<Mac> {
        let answer = self.netlink.get(Message::GetNeighbour(self.message()));
        let Ok(Ok(Message::NewNeighbour(entry))) = answer else { return None };
        entry.attributes.into_iter().find_map(|attribute| match attribute {
            NeighbourAttribute::LinkLayerAddress(octets) => octets.try_into().ok().map(Mac),
            _ => None,
        })
    }

    fn message(&self) -> NeighbourMessage {
        let mut message = NeighbourMessage::default();
        message.header.family = address_family(Family::of(self.address));
        message.header.ifindex = self.link;
        message.attributes.push(NeighbourAttribute::Destination(self.address.into()));
        message
    }

    /// An entry that another program manages counts as permanent, so that we leave it alone.
    fn state(&mut self) -> State {
        let is_managed = |attribute: &NeighbourAttribute| matches!(attribute, NeighbourAttribute::ExtFlags(flags) if !flags.is_empty());
        match self.netlink.get(Message::GetNeighbour(self.message())) {
            Ok(Ok(Message::NewNeighbour(entry)))
                if !entry.header.flags.contains(NeighbourFlags::ExtLearned)
                    && !entry.attributes.iter().any(is_managed) =>
            {
                entry.header.state
            }
            Ok(Err(error)) if error.kind() == io::ErrorKind::NotFound => State::None,
            _ => State::Permanent,
        }
    }

    fn change(&mut self, state: State, flags: NeighbourFlags) -> bool {
        let mut message = self.message();
        (message.header.state, message.header.flags) = (state, flags);
        let answers = self.netlink.execute(vec![(Message::NewNeighbour(message), NLM_F_CREATE)]);
        answers.is_ok_and(|answers| answers.iter().all(Result::is_ok))
    }
}
