//! What follows from several sections together: who forwards, which AS is ours, and who is sent a
//! client's announcements.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Client, Config, Export, Import, Install, Mode, Neighbor};
use crate::route::{Asn, Family};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Deployment {
    /// We forward the traffic that we attract.
    Transit,
    /// We only hand routes to the operator's routers, over iBGP.
    Injection,
}

impl Config {
    pub fn deployment(&self) -> Deployment {
        if self.forwards() { Deployment::Transit } else { Deployment::Injection }
    }

    pub(super) fn forwards(&self) -> bool {
        self.uses_kernel() || self.openflow.is_some()
    }

    /// Whether this host itself forwards the traffic that we attract.
    pub fn uses_kernel(&self) -> bool {
        self.kernel.install != Install::None
    }

    /// Whether switches alone forward for us, and no path through them leads to this next hop.
    pub fn lacks_path_to(&self, next_hop: IpAddr) -> bool {
        !self.uses_kernel() && self.openflow.as_ref().is_some_and(|it| !it.has_path_to(next_hop))
    }

    pub fn is_internal(&self, neighbor: &Neighbor) -> bool {
        self.speaker.as_ref().is_some_and(|speaker| speaker.asn == neighbor.asn)
    }

    /// Whether the client is the operator's own AS.
    pub fn is_own_as(&self, client: &Client) -> bool {
        let origins = client.origins.listed();
        !origins.is_empty() && origins.iter().all(|&asn| self.is_our_asn(asn))
    }

    /// Whether the operator's own AS is among the client's origins.
    pub fn is_partly_own_as(&self, client: &Client) -> bool {
        client.origins.listed().iter().any(|&asn| self.is_our_asn(asn))
    }

    pub fn is_our_asn(&self, asn: Asn) -> bool {
        self.speaker
            .as_ref()
            .is_some_and(|speaker| speaker.asn == asn || speaker.public_asn == Some(asn))
    }

    /// Whether our routes for a client reach the Internet under an AS that we were not told: ours is
    /// private, and the client's is not. A confederation or an upstream then puts its own in place.
    pub fn lacks_public_asn(&self, client: &Client) -> bool {
        let Some(speaker) = &self.speaker else { return false };
        let listed = || client.origins.listed().iter().chain(client.neighbors.listed());
        speaker.public_asn.is_none()
            && speaker.asn.is_private()
            && listed().any(|asn| !asn.is_private())
            && listed().all(|&asn| asn != speaker.asn)
    }

    /// The neighbours that are sent our announcements for a client. Its own sessions are not: it
    /// would hand the traffic back to us.
    pub fn announces_to(&self, client: &Client, family: Family) -> impl Iterator<Item = &Neighbor> {
        self.neighbors.iter().filter(move |neighbor| {
            let is_internal = self.is_internal(neighbor);
            let is_suited = match self.deployment() {
                Deployment::Injection => is_internal,
                Deployment::Transit => {
                    !client.next_hops.contains(&neighbor.address)
                        && (is_internal || !client.origins.listed().contains(&neighbor.asn))
                }
            };
            let is_chosen =
                client.announce.to.as_ref().is_none_or(|to| to.contains(&neighbor.address));
            is_suited && is_chosen && neighbor.takes_mitigations(family)
        })
    }

    /// What the appliance lacks to carry out a mode for any client, with the fix.
    pub fn lacks_for(&self, mode: Mode) -> Option<&'static str> {
        let any = |test: &dyn Fn(&Neighbor) -> bool| self.neighbors.iter().any(test);
        let exports = |neighbor: &Neighbor| neighbor.export != Export::None;
        let injects = self.deployment() == Deployment::Injection;
        Some(match mode {
            Mode::Alert => return None,
            Mode::Redirect if self.openflow.is_some() => return None,
            _ if self.speaker.is_none() => "needs a [speaker]; without one routeward only monitors",
            Mode::Filter if !any(&|neighbor| neighbor.import == Import::All) => {
                "has nothing to filter, as no route is selected; it needs a [[neighbor]] with \
                 `import = \"all\"`"
            }
            Mode::Redirect if injects => {
                "needs kernel routes or flows; add a [kernel] with `install = \"mitigations\"`, or \
                 an [openflow]"
            }
            Mode::Announce if !any(&exports) => {
                "needs a [[neighbor]] with `export = \"mitigations\"` or `export = \"all\"`"
            }
            Mode::Announce if injects && !any(&|n| exports(n) && self.is_internal(n)) => {
                "would attract traffic that we cannot deliver; add a [kernel] with \
                 `install = \"mitigations\"`, or export to your own routers over iBGP"
            }
            Mode::Announce
                if injects && !any(&|n| self.is_internal(n) && n.import != Import::None) =>
            {
                "must see the client's route over iBGP before it injects; remove `import = \"none\"`"
            }
            _ => return None,
        })
    }
}
