//! The choke point. Whatever a feed, the API or the journal says, a route is originated only if
//! it passes here.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::delivery::DataPlaneState;
use super::measures::{Announcement, Filter};
use super::plan::{Plan, State};
use crate::config::Deployment;
use crate::detect::Rulebook;
use crate::route::Prefix;

/// All that the kernel and the speaker are to hold for us now.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Orders {
    kernel_routes: BTreeMap<Prefix, IpAddr>,
    announcements: BTreeMap<Prefix, Announcement>,
    filters: BTreeSet<Filter>,
}

/// Whether the longest configured prefix that covers `prefix` is this client's to have announced.
pub(super) fn owns(rules: &Rulebook, client: &str, prefix: Prefix) -> bool {
    rules.rules_for(prefix).any(|rule| {
        rule.client.name == client && (rule.range.is_some() || rule.client.mitigate_squats)
    })
}

impl Orders {
    /// The union of the plans' measures, so a route that two need stays until both are done.
    pub(super) fn of<'a>(
        plans: impl Iterator<Item = &'a Plan> + Clone,
        rules: &Rulebook,
        around: &DataPlaneState,
    ) -> Orders {
        let mut orders = Orders::default();
        let forwards = rules.config().deployment() == Deployment::Transit;
        for plan in plans.clone().filter(|_| forwards) {
            orders.kernel_routes.extend(&plan.draining_routes);
        }
        for plan in plans.filter(|plan| plan.state.is_engaged()) {
            let Some(journalled) = &plan.notes.journalled else { continue };
            let is_owned = |prefix| owns(rules, &plan.client, prefix);
            let filter = plan.measures.filter.filter(|&filter| journalled.filter == Some(filter));
            orders.filters.extend(filter);
            if forwards && plan.state.wants_kernel_routes() {
                orders.kernel_routes.extend(plan.kernel_routes().filter(|&(prefix, _)| {
                    is_owned(prefix) && journalled.kernel_routes.contains(&prefix)
                }));
            }
            let is_permitted = |announcement: &&Announcement| {
                let prefix = announcement.prefix;
                let is_deliverable = if forwards {
                    plan.measures.kernel_routes.contains(&prefix)
                        && plan
                            .measures
                            .next_hop
                            .is_some_and(|hop| around.is_installed(prefix, hop))
                } else {
                    announcement.next_hop.is_some()
                };
                plan.state == State::Active
                    && is_owned(prefix)
                    && is_deliverable
                    && journalled.announces(prefix)
            };
            for announcement in plan.measures.announcements.iter().filter(is_permitted) {
                orders.announcements.insert(announcement.prefix, announcement.clone());
            }
        }
        orders
    }

    pub fn kernel_routes(&self) -> &BTreeMap<Prefix, IpAddr> {
        &self.kernel_routes
    }

    pub fn announcements(&self) -> &BTreeMap<Prefix, Announcement> {
        &self.announcements
    }

    pub fn filters(&self) -> &BTreeSet<Filter> {
        &self.filters
    }
}
