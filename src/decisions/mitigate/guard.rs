//! The choke point. Whatever a feed, the API or the journal says, a route is originated only if
//! it passes here.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::budget::Allotment;
use super::context::Context;
use super::data_plane::DataPlaneState;
use super::plan::Plan;
use super::routes::{Announcement, Filter};
use super::state::State;
use crate::config::{Deployment, Install};
use crate::detect::{Offence, Rulebook};
use crate::route::{Prefix, Severity};

/// Announcements of the last run, each with a neighbour that may still hold it.
pub type Retained = BTreeSet<(Prefix, IpAddr)>;

/// All that the data plane and the speaker should hold for us now.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct DesiredState {
    kernel_routes: BTreeMap<Prefix, IpAddr>,
    announcements: BTreeMap<Prefix, Announcement>,
    filters: BTreeSet<Filter>,
    retained: Retained,
}

/// Whether we may announce `prefix` for this client. The longest configured prefix that covers it
/// must be the client's.
pub(super) fn owns(rules: &Rulebook, client: &str, prefix: Prefix) -> bool {
    rules.rules_for(prefix).any(|rule| {
        rule.client.name == client
            && !rule.client.is_watch_only
            && (rule.range.is_some() || rule.client.mitigate_squats)
    })
}

/// Whether we may install a route that another node of the cluster asks for.
pub fn may_forward(rules: &Rulebook, prefix: Prefix, next_hop: IpAddr) -> bool {
    let mut clients = rules.rules_for(prefix).map(|rule| rule.client);
    clients.any(|client| client.next_hops.contains(&next_hop) && owns(rules, &client.name, prefix))
}

impl DesiredState {
    /// The union of the plans' measures. So a route that two plans need stays until both are done.
    pub(super) fn of<'a>(
        plans: impl Iterator<Item = &'a Plan> + Clone,
        rules: &Rulebook,
        data_plane: &DataPlaneState,
    ) -> DesiredState {
        let mut desired = DesiredState::default();
        // Draining routes come first, so that an engaged plan's next hop replaces theirs.
        if forwards(rules) {
            for plan in plans.clone() {
                desired.kernel_routes.extend(&plan.life.draining_routes);
            }
        }
        for plan in plans.filter(|plan| plan.state.is_engaged()) {
            desired.add(plan, rules, data_plane);
        }
        desired
    }

    fn add(&mut self, plan: &Plan, rules: &Rulebook, data_plane: &DataPlaneState) {
        let Some(journalled) = &plan.journalled else { return };
        let measures = &plan.measures;
        let is_owned = |prefix| owns(rules, &plan.client, prefix) && plan.is_cleared(prefix);
        if measures.filter == journalled.filter {
            self.filters.extend(measures.filter.filter(|filter| plan.is_cleared(filter.prefix)));
        }
        if forwards(rules) && plan.state.wants_kernel_routes() {
            for (prefix, next_hop) in plan.kernel_routes() {
                if is_owned(prefix) && journalled.kernel_routes.contains(&prefix) {
                    self.kernel_routes.insert(prefix, next_hop);
                }
            }
        }
        if plan.is_retained() {
            for ours in measures.announcements.iter().filter(|ours| is_owned(ours.prefix)) {
                self.retained.extend(ours.to.iter().map(|&to| (ours.prefix, to)));
            }
            return;
        }
        if plan.state != State::Active {
            return;
        }
        for announcement in &measures.announcements {
            let prefix = announcement.prefix;
            let is_deliverable = if forwards(rules) {
                let is_installed = |next_hop| data_plane.is_installed(prefix, next_hop);
                measures.kernel_routes.contains(&prefix)
                    && measures.next_hop.is_some_and(is_installed)
            } else {
                announcement.next_hop.is_some()
            };
            if is_owned(prefix) && is_deliverable && journalled.announces(prefix) {
                self.announcements.insert(prefix, announcement.clone());
            }
        }
    }

    /// Keeps each announcement from the neighbours that have no room for it.
    pub(super) fn within(mut self, allotment: &Allotment) -> DesiredState {
        self.announcements.retain(|&prefix, ours| {
            ours.to.retain(|&neighbor| allotment.allows(prefix, neighbor));
            !ours.to.is_empty()
        });
        self
    }

    /// Filters the attacks within what we announce, whatever their own plans do. Otherwise the speaker
    /// would install them, and we would hand the traffic that we attract to the attacker.
    pub(super) fn shielded(mut self, context: Context) -> DesiredState {
        if self.announcements.is_empty() || context.config().kernel.install != Install::All {
            return self;
        }
        let is_within_ours = |inner: Prefix| {
            inner.covering_from(0).any(|it| it != inner && self.announcements.contains_key(&it))
        };
        for incident in context.engine.incidents() {
            let Offence { kind, offender, depth, .. } = incident.offence;
            let takes_traffic = kind.is_attack() && incident.severity == Severity::Critical;
            if takes_traffic && is_within_ours(incident.prefix) {
                self.filters.insert(Filter { prefix: incident.prefix, offender, depth });
            }
        }
        self
    }

    /// Whether routes of the plan are to be announced, and no session is there to carry any of them.
    pub fn lacks_sessions_for(&self, plan: &Plan, context: Context) -> bool {
        let announced = plan.measures.announced().filter_map(|it| self.announcements.get(&it));
        let mut recipients = announced.flat_map(|ours| &ours.to).peekable();
        recipients.peek().is_some()
            && !recipients.any(|&to| context.data_plane.carries(to, plan.prefix.family()))
    }

    pub fn kernel_routes(&self) -> &BTreeMap<Prefix, IpAddr> {
        &self.kernel_routes
    }

    pub fn announcements(&self) -> &BTreeMap<Prefix, Announcement> {
        &self.announcements
    }

    /// What is neither announced nor withdrawn yet, after a graceful restart.
    pub fn retained(&self) -> &Retained {
        &self.retained
    }

    pub fn filters(&self) -> &BTreeSet<Filter> {
        &self.filters
    }
}

/// Whether this host carries the traffic itself, rather than injecting routes into other routers.
fn forwards(rules: &Rulebook) -> bool {
    rules.config().deployment() == Deployment::Transit
}
