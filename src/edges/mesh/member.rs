//! The mesh's thread. It joins the links, the overlay and the leases, and gives them the time.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::alarms::{self, Alarms};
use super::keeper::Keeper;
use super::leases::Leases;
use super::link::{Failure, Links, News, Peer};
use super::membership::Membership;
use super::overlay::{Event, Misdeed, Overlay, Setup};
use super::saved::Saved;
use super::status::MeshStatus;
use crate::core::Alarm;
use crate::manifest::{Manifest, Node, SignedManifest};
use crate::partners::{Hearing, Speech};
use crate::route::{PrefixMap, Timestamp};

const REPORT_INTERVAL: Duration = Duration::from_millis(250);
/// Two processes with one key must not outbid each other as fast as they can.
const OUTBID_INTERVAL: Duration = Duration::from_secs(10);

/// What the other threads want. The newest replaces the rest.
#[derive(Clone, Default)]
pub struct Orders {
    pub speech: Arc<Speech>,
    pub manifest: Option<SignedManifest>,
    pub is_stopping: bool,
}

/// What the other threads may read.
pub struct Report {
    pub manifest: Arc<Manifest>,
    pub status: Arc<MeshStatus>,
    pub alarms: Vec<Alarm>,
}

impl Report {
    /// That of a process which does not speak.
    pub fn new(membership: &Membership) -> Report {
        let status = Arc::new(MeshStatus::silent(membership));
        Report { manifest: membership.manifest.manifest().clone(), status, alarms: Vec::new() }
    }
}

pub struct Outlets {
    pub hearings: watch::Sender<Option<Arc<Hearing>>>,
    pub reports: watch::Sender<Report>,
    pub keeper: Keeper,
}

/// What exists only while this process speaks for the member, under one epoch.
struct Run {
    overlay: Overlay,
    leases: Leases,
    is_superseded: bool,
}

pub struct Member {
    /// With the manifest in force, and the highest epoch known.
    membership: Membership,
    listen: Vec<SocketAddr>,
    links: Links,
    outlets: Outlets,
    run: Option<Run>,
    speech: Arc<Speech>,
    attacked: PrefixMap<()>,
    alarms: Alarms,
    report_at: Timestamp,
    may_outbid_at: Timestamp,
}

impl Member {
    pub fn new(membership: Membership, links: Links, outlets: Outlets) -> Member {
        let mut member = Member {
            membership,
            listen: Vec::new(),
            links,
            outlets,
            run: None,
            speech: Arc::default(),
            attacked: PrefixMap::default(),
            alarms: Alarms::default(),
            report_at: Timestamp::EPOCH,
            may_outbid_at: Timestamp::EPOCH,
        };
        member.apply_membership(Timestamp::now());
        member
    }

    pub async fn run(mut self, mut orders: watch::Receiver<Orders>) {
        loop {
            self.turn(Timestamp::now());
            let idle = self.deadline().since(Timestamp::now());
            tokio::select! {
                changed = orders.changed() => {
                    let latest = orders.borrow_and_update().clone();
                    if changed.is_err() || latest.is_stopping {
                        return self.links.leave().await;
                    }
                    self.obey(latest, Timestamp::now());
                }
                () = self.links.wait() => {}
                () = tokio::time::sleep(idle) => {}
            }
        }
    }

    fn deadline(&self) -> Timestamp {
        let Some(run) = &self.run else { return self.report_at };
        let deadline = self.report_at.min(run.overlay.deadline());
        deadline.min(run.leases.deadline())
    }

    fn obey(&mut self, Orders { speech, manifest, .. }: Orders, now: Timestamp) {
        if !Arc::ptr_eq(&speech.attacked, &self.speech.attacked) {
            self.attacked = speech.attacked.iter().map(|&prefix| (prefix, ())).collect();
        }
        self.speech = speech;
        let serial = self.membership.manifest.manifest().serial;
        if let Some(offer) = manifest.filter(|offer| offer.manifest().serial > serial) {
            match &mut self.run {
                // It fails for another authority or an equal serial, and neither gets this far.
                Some(run) => drop(run.overlay.offer_manifest(offer, now)),
                None => self.adopt(offer, now),
            }
        }
        match &mut self.run {
            Some(run) if self.speech.speaks => run.leases.say(&self.speech, &mut run.overlay, now),
            Some(_) => self.fall_silent(now),
            None if self.speech.speaks => self.begin_run(now),
            None => {}
        }
    }

    /// The clock gives an epoch that needs no disk, and the last one makes up for a clock set back.
    fn begin_run(&mut self, now: Timestamp) {
        let Membership { settings, key, manifest, last_epoch, .. } = &mut self.membership;
        *last_epoch = last_epoch.saturating_add(1).max(now.micros().unsigned_abs());
        let name: Arc<str> = settings.node.as_str().into();
        let setup = Setup {
            name: name.clone(),
            key: key.clone(),
            authority: settings.authority,
            manifest: manifest.clone(),
            epoch: *last_epoch,
            seed: fastrand::u64(..),
        };
        let mut overlay =
            Overlay::new(setup, now).expect("the manifest was verified and validated");
        let mut leases = Leases::new(name, &overlay);
        leases.say(&self.speech, &mut overlay, now);
        self.links.reset(*last_epoch);
        self.run = Some(Run { overlay, leases, is_superseded: false });
        self.apply_membership(now);
    }

    fn fall_silent(&mut self, now: Timestamp) {
        // A manifest that the overlay has just taken must not be lost with it.
        self.take_events(now);
        self.run = None;
        self.outlets.hearings.send_replace(None);
        self.links.reset(self.membership.last_epoch);
        self.apply_membership(now);
    }

    fn adopt(&mut self, signed: SignedManifest, now: Timestamp) {
        tracing::info!(
            serial = signed.manifest().serial,
            "A new manifest of the mesh is in force."
        );
        self.membership.manifest = signed;
        self.apply_membership(now);
    }

    /// Brings the disk and the links into line with the epoch and the manifest.
    fn apply_membership(&mut self, now: Timestamp) {
        let Membership { manifest, last_epoch, .. } = &self.membership;
        self.outlets.keeper.save(Saved::new(*last_epoch, manifest));
        self.report_at = now;
        // A member that was dropped stays where a later manifest can find it.
        let addresses = self.membership.addresses(manifest.manifest());
        if !addresses.is_empty() {
            self.listen = addresses;
        }
        let Some(Run { overlay, .. }) = &mut self.run else {
            return self.links.configure(&self.listen, Vec::new(), |_| Vec::new());
        };
        let neighbors = overlay.neighbors();
        let peer = |node: Node| {
            let is_neighbor = neighbors.contains(&node);
            let addresses = if is_neighbor { node.addresses } else { Vec::new() };
            Peer { name: node.name, key: node.key, addresses }
        };
        let peers = overlay.accepted().into_iter().map(peer).collect();
        self.links.configure(&self.listen, peers, |dropped| {
            let last_frames = std::iter::from_fn(|| overlay.poll_frame(dropped, now)).collect();
            overlay.link_down(dropped, now);
            last_frames
        });
    }

    fn turn(&mut self, now: Timestamp) {
        let is_superseded = self.run.as_ref().is_some_and(|run| run.is_superseded);
        if is_superseded && self.speech.is_sole && self.may_outbid_at <= now {
            self.may_outbid_at = now + OUTBID_INTERVAL;
            self.begin_run(now);
        }
        self.take_news(now);
        self.take_events(now);
        if let Some(Run { overlay, leases, .. }) = &mut self.run {
            if let Some(hearing) = leases.poll(overlay, now) {
                self.outlets.hearings.send_replace(Some(hearing));
            }
            self.links.send(&self.attacked, |neighbor| overlay.poll_frame(neighbor, now));
        }
        if self.report_at <= now {
            self.report_at = now + REPORT_INTERVAL;
            self.report(now);
        }
    }

    fn take_news(&mut self, now: Timestamp) {
        let Some(Run { overlay, .. }) = &mut self.run else { return };
        for (neighbor, news) in self.links.take_news() {
            match news {
                News::Up => overlay.link_up(&neighbor, now),
                News::Frame(frame) => overlay.receive(&neighbor, frame, now),
                News::Down(failure) => {
                    overlay.link_down(&neighbor, now);
                    if failure == Failure::Violation {
                        overlay.accuse(&neighbor, Misdeed::Malformed, now);
                    }
                }
            }
        }
        overlay.tick(now);
    }

    fn take_events(&mut self, now: Timestamp) {
        while let Some(run) = &mut self.run
            && let Some(event) = run.overlay.poll_event()
        {
            run.leases.handle(&event, &mut run.overlay, now);
            match event {
                Event::NewManifest(signed) => self.adopt(signed, now),
                Event::Superseded { epoch } => {
                    tracing::warn!("The mesh knows a later start of this member than ours.");
                    self.membership.last_epoch = epoch.max(self.membership.last_epoch);
                    run.is_superseded = true;
                }
                Event::UnreadableManifest { serial, error } => {
                    tracing::error!(serial, error, "A new manifest of the mesh is not in force.");
                }
                Event::Replaced { lost, spare } => {
                    tracing::warn!(%lost, %spare, "A spare was voted in for a member of the mesh.");
                }
                Event::Misbehaved { member, misdeed } => {
                    let misdeed = misdeed.name();
                    tracing::warn!(%member, misdeed, "A member of the mesh misbehaves.");
                }
                Event::Delivered { .. } | Event::NewEpoch { .. } => {}
            }
        }
    }

    fn report(&mut self, now: Timestamp) {
        let mut status = match &self.run {
            Some(run) => MeshStatus::speaking(run.overlay.status(now), &run.leases),
            None => MeshStatus::silent(&self.membership),
        };
        status.neighbors = self.links.statuses();
        status.listeners = self.links.listeners();
        status.handshakes = self.links.handshakes();
        let mut alarms = self.alarms.update(&status, now);
        alarms.extend(self.outlets.keeper.failure().as_deref().map(alarms::not_saved));
        status.problems = alarms.iter().map(|alarm| alarm.summary.clone()).collect();
        let manifest = self.membership.manifest.manifest().clone();
        self.outlets.reports.send_replace(Report { manifest, status: Arc::new(status), alarms });
    }
}
