//! The circuit breaker. For a while after we announce, it watches what worked before: the client's own
//! route, our sessions and the canaries. If one of them is lost, we are the likeliest cause.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::cause::Harm;
use super::context::{Context, is_attack};
use super::data_plane::{LossCause, SessionLoss};
use super::plan::Plan;
use super::state::State;
use crate::config::{Client, Config, Deployment, Role};
use crate::detect::Incident;
use crate::route::{AsPath, Asn, Family, Prefix, Timestamp, VantagePoint};

/// Long enough for routes to spread, and for the public feeds to tell of it.
const WATCH_TIME: Duration = Duration::from_secs(120);
/// A neighbour that closes a session without a word is taken to object only this soon.
const SILENT_OBJECTION_TIME: Duration = Duration::from_secs(30);
/// A loss of routes must show at two looks in a row. If the client's link has failed, our own
/// routers have said so by then.
const LOOK_INTERVAL: Duration = Duration::from_millis(250);
/// How many of one client's covering prefixes are watched.
const MAX_WATCHED_PREFIXES: usize = 8;
const MAX_INNER_PREFIXES: usize = 64;
/// An upstream matters if one in this many vantage points reached the client through it.
const UPSTREAM_SHARE: usize = 5;

/// Why and since when `auto` is stopped for a client. It is stored, so its names must not change.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Trip {
    pub at: Timestamp,
    pub harm: Harm,
}

/// By client.
pub type Trips = BTreeMap<String, Trip>;

/// The public vantage points that carried one of the client's routes, each with our upstream on its path.
type Carriers = BTreeMap<VantagePoint, Option<Asn>>;

/// What worked for one client before we announced.
#[derive(Debug, Default)]
struct Watch {
    since: Timestamp,
    last_announced_at: Timestamp,
    routes: BTreeMap<Prefix, Carriers>,
    /// For each of those routes, the carriers that an attack on it has taken since. They have lost
    /// nothing by us, also after the attacker withdraws. Or it could trip the breaker by doing so.
    taken: BTreeMap<Prefix, BTreeSet<VantagePoint>>,
    /// The hijacked prefixes, and the routes with which we answer.
    fought: BTreeSet<Prefix>,
    announced: BTreeSet<Prefix>,
    recipients: BTreeSet<IpAddr>,
    /// The sessions that had been lost when we last announced. That announcement is not their cause.
    earlier_losses: BTreeMap<IpAddr, SessionLoss>,
    canaries: BTreeSet<IpAddr>,
    looked_at: Timestamp,
    had_lost_routes: bool,
}

#[derive(Debug, Default)]
pub(super) struct Breaker {
    watches: BTreeMap<String, Watch>,
    /// The latest refusal by each neighbour that has been dealt with.
    refusals: BTreeMap<IpAddr, Timestamp>,
    /// The neighbours that refused our routes, but on which the client does not depend. They are sent
    /// none while any plan runs.
    pub refusers: BTreeSet<IpAddr>,
    pub trips: Trips,
}

impl Breaker {
    /// To be called just before the plan announces something new.
    pub fn arm(&mut self, context: Context, plan: &Plan) {
        let Some(client) = context.rules().client(&plan.client) else { return };
        let new = || Watch { since: context.now, ..Watch::default() };
        let watch = self.watches.entry(plan.client.clone()).or_insert_with(new);
        watch.last_announced_at = context.now;
        watch.earlier_losses.clone_from(&context.data_plane.losses);
        watch.fought.insert(plan.prefix);
        watch.announced.extend(plan.measures.announced());
        watch.recipients.extend(plan.measures.announcements.iter().flat_map(|ours| &ours.to));
        watch.canaries.extend(answering_canaries(context, client));
        for covering in context.engine.rib().prefixes_covering(plan.prefix) {
            if is_the_clients(context, &client.name, covering)
                && watch.routes.len() < MAX_WATCHED_PREFIXES
                && !watch.routes.contains_key(&covering)
            {
                let carriers = carriers(context, covering);
                watch.routes.extend((!carriers.is_empty()).then_some((covering, carriers)));
            }
        }
    }

    /// Trips for the clients that have come to harm, and returns them.
    pub fn check<'a>(
        &mut self,
        context: Context,
        plans: impl Iterator<Item = &'a Plan>,
    ) -> Vec<(String, Harm)> {
        let mut plans = plans.peekable();
        if plans.peek().is_none() {
            self.refusers.clear();
        }
        let refusers = self.take_refusers(context);
        if self.watches.is_empty() && refusers.is_empty() {
            return Vec::new();
        }
        // What follows a withdrawal, or a failure that plans deal with themselves, is not our doing.
        let announces =
            |plan: &&Plan| plan.state == State::Active && !plan.measures.announcements.is_empty();
        let plans = Vec::from_iter(plans.filter(announces));
        let announcing = BTreeSet::from_iter(plans.iter().map(|plan| &plan.client));
        let mut tripped = Vec::new();
        for (neighbor, cause) in refusers {
            let clients = self.refused_by(neighbor, cause, &plans);
            if may_trip(context, neighbor) {
                tripped.extend(clients.into_iter().map(|it| (it, Harm::SessionRefused(neighbor))));
            } else if !clients.is_empty() {
                self.refusers.insert(neighbor);
            }
        }
        self.watches.retain(|client, watch| {
            if !announcing.contains(client)
                || context.now.since(watch.last_announced_at) > WATCH_TIME
            {
                return false;
            }
            let harm = watch.harm(context, client);
            tripped.extend(harm.map(|harm| (client.clone(), harm)));
            harm.is_none()
        });
        for (client, harm) in &tripped {
            self.watches.remove(client);
            self.trips.insert(client.clone(), Trip { at: context.now, harm: *harm });
        }
        tripped
    }

    /// The neighbours that have newly closed their session over our routes.
    fn take_refusers(&mut self, context: Context) -> Vec<(IpAddr, LossCause)> {
        let is_refusal = |cause| matches!(cause, LossCause::UpdateError | LossCause::PrefixLimit);
        let refusals = context.data_plane.losses.iter().filter(|(_, loss)| is_refusal(loss.cause));
        let new = refusals
            .filter(|&(&neighbor, loss)| self.refusals.insert(neighbor, loss.at) != Some(loss.at));
        new.map(|(&neighbor, loss)| (neighbor, loss.cause)).collect()
    }

    /// The clients whose routes the neighbour got last. If none is new at a prefix limit, older ones
    /// have used up room that it needs now, and it would close the session over them again and again.
    fn refused_by(&self, neighbor: IpAddr, cause: LossCause, plans: &[&Plan]) -> BTreeSet<String> {
        let is_sent =
            |plan: &&&Plan| plan.measures.announcements.iter().any(|it| it.to.contains(&neighbor));
        let mut clients =
            BTreeSet::from_iter(plans.iter().filter(is_sent).map(|it| it.client.clone()));
        let has_new = clients.iter().any(|client| self.watches.contains_key(client));
        if has_new || cause != LossCause::PrefixLimit {
            clients.retain(|client| self.watches.contains_key(client));
        }
        clients
    }
}

impl Watch {
    fn harm(&mut self, context: Context, client: &str) -> Option<Harm> {
        if let Some(harm) = self.lost_session(context) {
            return Some(harm);
        }
        if context.now.distance(self.looked_at) < LOOK_INTERVAL {
            return None;
        }
        self.looked_at = context.now;
        self.note_taken(context);
        let is_lost = |&&canary: &&IpAddr| {
            context.data_plane.canaries.get(&canary) == Some(&false)
                && !self.is_taken(context, canary)
        };
        let canary = self.canaries.iter().find(is_lost).map(|&canary| Harm::CanaryLost(canary));
        // We no longer hear of a prefix that a reload has taken from the client.
        self.routes.retain(|&prefix, _| is_the_clients(context, client, prefix));
        let mut routes = self.routes.iter();
        let route = routes.find_map(|(&prefix, before)| {
            let taken = self.taken.entry(prefix).or_default();
            lost_route(context, prefix, before, taken, self.fought.contains(&prefix))
        });
        let is_repeated = std::mem::replace(&mut self.had_lost_routes, route.is_some());
        canary.or(route.filter(|_| is_repeated))
    }

    fn note_taken(&mut self, context: Context) {
        for (&prefix, carriers) in &self.routes {
            let witnesses = attacks_on(context, prefix).flat_map(|attack| &attack.witnesses);
            let points = witnesses.map(|it| &it.vantage).filter(|it| carriers.contains_key(*it));
            self.taken.entry(prefix).or_default().extend(points.cloned());
        }
    }

    fn lost_session(&self, context: Context) -> Option<Harm> {
        // Where we inject, the end of a session costs only our own routes.
        let forwards = context.config().deployment() == Deployment::Transit;
        self.recipients.iter().find_map(|&neighbor| {
            let is_new = |loss: &&SessionLoss| {
                loss.at >= self.since && self.earlier_losses.get(&neighbor) != Some(loss)
            };
            let loss = context.data_plane.losses.get(&neighbor).filter(is_new)?;
            let is_suspect = match loss.cause {
                LossCause::Hangup => loss.at.since(self.last_announced_at) <= SILENT_OBJECTION_TIME,
                // The traffic that we attract may have filled the link.
                LossCause::Timeout => true,
                LossCause::UpdateError | LossCause::PrefixLimit => false,
            };
            let is_own_fault = loss.at < context.data_plane.stalled_until;
            let is_harm = forwards && is_suspect && !is_own_fault && may_trip(context, neighbor);
            is_harm.then_some(Harm::SessionLost(neighbor))
        })
    }

    /// Whether an attack has the canary's packets, since none of our routes to it is longer. One that
    /// has just gone, or that ours masks, counts too: a canary takes time to answer again.
    fn is_taken(&self, context: Context, canary: IpAddr) -> bool {
        let Some(host) = host(canary) else { return false };
        let ours = self.announced.iter().filter(|it| it.covers(host)).map(|it| it.length()).max();
        // Our own probes follow our kernel routes, wherever the Internet's packets go.
        let forwards = context.config().uses_kernel();
        let wins =
            |attack: &Prefix| ours.is_none_or(|ours| attack.length() >= ours + u8::from(forwards));
        let rib = context.engine.rib();
        let mut routes = rib.prefixes_covering(host).filter(wins).flat_map(|it| rib.routes(it));
        routes.any(|(_, entry, _)| is_attack(entry.offence))
            || host.covering_from(0).filter(wins).any(|it| attacks_on(context, it).next().is_some())
    }
}

/// Whether the client depends on the neighbour: it is our own router or an upstream. Any other could
/// end a defence by closing its session, and so could an upstream that is the attacker.
fn may_trip(context: Context, address: IpAddr) -> bool {
    let config = context.config();
    let Some(neighbor) = config.neighbors.iter().find(|it| it.address == address) else {
        return false;
    };
    let attacks = || {
        let founded = context.engine.incidents().filter(|incident| !incident.is_hearsay());
        let mut offences = founded.map(|incident| incident.offence);
        offences.any(|it| it.kind.is_attack() && it.offender == Some(neighbor.asn))
    };
    config.is_internal(neighbor)
        || matches!(neighbor.role, None | Some(Role::Customer)) && !attacks()
}

fn attacks_on(context: Context<'_>, prefix: Prefix) -> impl Iterator<Item = &Incident> {
    let incidents = context.engine.incidents_on(prefix);
    incidents.filter(|incident| incident.offence.kind.is_attack() && !incident.is_hearsay())
}

fn is_the_clients(context: Context, client: &str, prefix: Prefix) -> bool {
    context.rules().rules_for(prefix).any(|rule| rule.client.name == client)
}

fn host(address: IpAddr) -> Option<Prefix> {
    Prefix::new(address, Family::of(address).max_length())
}

fn answering_canaries(context: Context, client: &Client) -> impl Iterator<Item = IpAddr> {
    let answering = context.data_plane.canaries.iter().filter(|(_, answers)| **answers);
    answering.map(|(&canary, _)| canary).filter(move |&canary| {
        host(canary).is_some_and(|it| is_the_clients(context, &client.name, it))
    })
}

fn carriers(context: Context, prefix: Prefix) -> Carriers {
    let routes = context.engine.rib().routes(prefix);
    let public =
        routes.filter(|(_, entry, _)| entry.is_blameless() && !entry.source.is_first_hand());
    public
        .map(|(vantage, _, route)| (vantage.point.clone(), upstream(context.config(), &route.path)))
        .collect()
}

/// The AS to which we gave the route, if it passes through us.
fn upstream(config: &Config, path: &AsPath) -> Option<Asn> {
    let mut from_us = path.asns().rev().skip_while(|&asn| !config.is_our_asn(asn));
    from_us.find(|&asn| !config.is_our_asn(asn))
}

/// A vantage point that has fallen silent, or that an attack has taken since, has lost nothing by us.
/// If the prefix itself `is_fought` for, the attack may be what removed it, and our parts replace it.
fn lost_route(
    context: Context,
    prefix: Prefix,
    before: &Carriers,
    taken: &BTreeSet<VantagePoint>,
    is_fought: bool,
) -> Option<Harm> {
    let rib = context.engine.rib();
    let routes = rib.routes(prefix).map(|(vantage, entry, route)| (&vantage.point, (entry, route)));
    let now = BTreeMap::from_iter(routes);
    let parts = || {
        let inner = rib.prefixes_within(prefix).take(MAX_INNER_PREFIXES);
        let routes = inner.flat_map(|it| rib.routes(it));
        routes.filter(|(_, entry, _)| entry.is_blameless() || is_fought && entry.is_mitigation)
    };
    let has_parts = |point: &VantagePoint| parts().any(|(vantage, ..)| vantage.point == *point);
    let has_lost = |point: &VantagePoint| {
        !now.contains_key(point)
            && !taken.contains(point)
            && !rib.is_down(point)
            && !has_parts(point)
    };
    let (lost, of) = (before.keys().filter(|point| has_lost(point)).count(), before.len());
    if lost >= 2 && 2 * lost > of {
        return Some(Harm::RouteLost { prefix, lost, of });
    }
    let mut users = BTreeMap::<Asn, Vec<&VantagePoint>>::new();
    for (point, upstream) in before {
        upstream.iter().for_each(|&upstream| users.entry(upstream).or_default().push(point));
    }
    users.into_iter().find_map(|(lost, users)| {
        let has_left = |point: &&VantagePoint| match now.get(*point) {
            Some((entry, _)) => entry.is_blameless() && !taken.contains(*point),
            None => has_lost(point),
        };
        let is_in_use = || {
            let ours = parts().filter(|(_, entry, _)| entry.is_mitigation).map(|(.., route)| route);
            let mut routes = now.values().map(|&(_, route)| route).chain(ours);
            routes.any(|route| upstream(context.config(), &route.path) == Some(lost))
        };
        // One vantage point's choice says nothing, unless it is the upstream itself.
        let is_witness = |point: &&VantagePoint| {
            rib.routes(prefix)
                .any(|(vantage, ..)| vantage.point == **point && vantage.peer_asn == lost)
        };
        let matters = users.len() * UPSTREAM_SHARE >= of
            && (users.len() >= 2 || users.iter().any(is_witness));
        (matters && users.iter().all(has_left) && !is_in_use())
            .then_some(Harm::UpstreamLost { prefix, upstream: lost })
    })
}
