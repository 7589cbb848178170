//! The kernel and the speaker, as mitigation uses them.

use std::collections::BTreeSet;
use std::future::pending;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;

use crate::daemon::routing::Routing;
use crate::kernel::{self, Kernel, Routes};
use crate::mitigate::{DataPlaneState, DesiredState};
use crate::route::Interfaces;
use crate::speaker::{Announcement, Filter, Speaker};

/// All of the drain that a stopping appliance has time for.
const LAST_DRAIN: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Outlets {
    speaker: Option<(Speaker, watch::Receiver<BTreeSet<IpAddr>>)>,
    kernel: Option<(Kernel, watch::Receiver<kernel::Status>)>,
    interfaces: Option<watch::Receiver<Arc<Interfaces>>>,
    /// What the speaker was last given.
    given: DesiredState,
    /// What the kernel was last asked for, and the part of that which it has answered.
    asked: Routes,
    answered: Routes,
    /// One at a time, so that they cannot overtake each other.
    request: Option<JoinHandle<kernel::Failures>>,
    /// Those of the last answer, until the kernel's status says otherwise.
    failures: kernel::Failures,
}

async fn change_of<T>(receiver: Option<&mut watch::Receiver<T>>) {
    match receiver {
        Some(receiver) if receiver.has_changed().is_ok() => drop(receiver.changed().await),
        _ => pending().await,
    }
}

impl Outlets {
    /// `kept` are the routes that the kernel was told to keep at its start.
    pub fn new(routing: &Routing, kept: Routes) -> Outlets {
        Outlets {
            speaker: routing.speaker.as_ref().map(|it| (it.clone(), it.established())),
            kernel: routing.kernel.as_ref().map(|it| (it.clone(), it.status())),
            interfaces: routing.interfaces.clone(),
            asked: kept,
            ..Outlets::default()
        }
    }

    /// Completes when there is news for [`Outlets::describe`]. Safe to cancel.
    pub async fn changed(&mut self) {
        let answer = async {
            match &mut self.request {
                Some(request) => request.await,
                None => pending().await,
            }
        };
        tokio::select! {
            biased;
            answer = answer => {
                self.request = None;
                // If the task was lost, nothing counts as answered and the next step asks again.
                match answer {
                    Ok(failures) => (self.answered, self.failures) = (self.asked.clone(), failures),
                    Err(_) => self.answered.clear(),
                }
                if let Some((_, status)) = &mut self.kernel {
                    status.mark_changed();
                }
            }
            () = change_of(self.kernel.as_mut().map(|(_, status)| status)) => {
                if let Some((_, status)) = &self.kernel {
                    self.failures.clone_from(&status.borrow().failures);
                }
            }
            () = change_of(self.speaker.as_mut().map(|(_, established)| established)) => {}
            () = change_of(self.interfaces.as_mut()) => {}
        }
    }

    pub fn describe(&self, around: &mut DataPlaneState) {
        if let Some(interfaces) = &self.interfaces {
            around.interfaces = interfaces.borrow().clone();
        }
        if let Some((_, established)) = &self.speaker {
            around.established.clone_from(&established.borrow());
        }
        around.kernel_answered.clone_from(&self.answered);
        around.kernel_failures.clone_from(&self.failures);
    }

    /// The speaker comes first: a withdrawal must precede the removal of its route, and a new
    /// announcement is only ordered once its route is in place.
    pub fn carry_out(&mut self, orders: &DesiredState) {
        if *orders != self.given {
            self.instruct_speaker(orders);
            self.given = orders.clone();
        }
        let (Some((kernel, _)), routes) = (&self.kernel, orders.kernel_routes()) else { return };
        if self.request.is_none() && (*routes != self.asked || *routes != self.answered) {
            self.asked.clone_from(routes);
            self.answered.retain(|prefix, next_hop| routes.get(prefix) == Some(next_hop));
            let (kernel, routes) = (kernel.clone(), routes.clone());
            self.request = Some(tokio::spawn(async move { kernel.set_mitigations(routes).await }));
        }
    }

    /// Leaves nothing behind, in case we are not started again. The plans stay in the journal.
    pub async fn clear(&mut self) {
        self.instruct_speaker(&DesiredState::default());
        let Some((kernel, _)) = &self.kernel else { return };
        if !self.given.announcements().is_empty() {
            tokio::time::sleep(LAST_DRAIN).await;
        }
        if let Some(request) = self.request.take() {
            request.await.ok();
        }
        for (prefix, error) in kernel.set_mitigations(Routes::new()).await {
            tracing::error!(%prefix, error, "A mitigation's kernel route could not be removed.");
        }
    }

    fn instruct_speaker(&self, orders: &DesiredState) {
        let Some((speaker, _)) = &self.speaker else { return };
        if orders.announcements() != self.given.announcements() {
            let announcements = orders.announcements().values().map(|ours| Announcement {
                prefix: ours.prefix,
                tail: ours.path.iter().skip(1).copied().collect(),
                prepend: ours.prepend,
                communities: ours.communities.clone(),
                large_communities: ours.large_communities.clone(),
                next_hop: ours.next_hop,
                local_preference: ours.local_preference,
                only_to: Some(ours.to.clone()),
            });
            speaker.set_announcements(announcements.collect());
        }
        if orders.filters() != self.given.filters() {
            let filters = orders.filters().iter().map(|filter| Filter {
                prefix: filter.prefix,
                offender: filter.offender,
                depth: filter.depth.map(usize::from),
            });
            speaker.set_filters(filters.collect());
        }
    }
}
