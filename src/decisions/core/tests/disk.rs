//! A model of the store: it can be slow, hang, be locked or fail.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::alert::{Alert, Standing};
use crate::core::mark::{Fate, Mark, MarkId};
use crate::core::{ALARM_KEY_PREFIX, Batch, Durability, Receipt, Restored};
use crate::detect::{self, Group, GroupId, GroupState, Incident, IncidentId, OwnRoute};
use crate::mitigate::{self, Halt, PlanId, PlanRecord, Trips};
use crate::route::{Asn, Prefix, Timestamp};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Mood {
    #[default]
    Sound,
    Slow(Duration),
    Hanging,
    /// It carries on in memory.
    Locked,
    Failing,
}

#[derive(Clone, Default)]
pub struct Tables {
    pub incidents: BTreeMap<IncidentId, Incident>,
    pub groups: BTreeMap<GroupId, Group>,
    pub marks: BTreeMap<MarkId, Mark>,
    pub plans: BTreeMap<PlanId, PlanRecord>,
    own_routes: BTreeMap<(Prefix, Vec<Asn>), OwnRoute>,
    pub halt: Option<Option<Halt>>,
    pub trips: Trips,
    pub firing: BTreeMap<String, Alert>,
    /// The key and the event of every alert.
    pub outbox: Vec<(String, String)>,
}

impl Tables {
    fn write(&mut self, batch: &Batch) {
        self.incidents.extend(batch.incidents.iter().map(|it| (it.id.clone(), it.clone())));
        self.groups.extend(batch.groups.iter().map(|it| (it.id.clone(), it.clone())));
        self.plans.extend(batch.plans.iter().map(|it| (it.id.clone(), it.clone())));
        for (mark, fate) in &batch.marks {
            match fate {
                Fate::InForce => self.marks.insert(mark.id().clone(), mark.clone()),
                Fate::Removed | Fate::Lapsed => self.marks.remove(mark.id()),
            };
        }
        for route in &batch.own_routes {
            self.own_routes.insert((route.prefix, route.path.clone()), route.clone());
        }
        if batch.halt.is_some() {
            self.halt.clone_from(&batch.halt);
        }
        if let Some(trips) = &batch.trips {
            self.trips.clone_from(trips);
        }
        for alert in &batch.still_firing {
            self.firing.entry(alert.alert.clone()).or_insert_with(|| alert.clone());
        }
        for alert in &batch.alerts {
            match alert.standing {
                Standing::Firing => self.firing.insert(alert.alert.clone(), alert.clone()),
                _ => self.firing.remove(&alert.alert),
            };
            self.outbox.push((alert.alert.clone(), alert.event.clone()));
        }
    }

    pub fn open_incidents(&self) -> impl Iterator<Item = &Incident> {
        self.incidents.values().filter(|incident| incident.state != detect::State::Ended)
    }

    pub fn live_groups(&self) -> impl Iterator<Item = &Group> {
        self.groups.values().filter(|group| group.state != GroupState::Ended)
    }

    pub fn is_halted(&self) -> bool {
        matches!(self.halt, Some(Some(_)))
    }

    pub fn restored(&self) -> Restored {
        let mut incidents: Vec<Incident> = self.incidents.values().cloned().collect();
        incidents.sort_by_key(|incident| (incident.ended_at.is_none(), incident.first_seen));
        let mut plans: Vec<PlanRecord> = self.plans.values().cloned().collect();
        plans.sort_by_key(|plan| plan.life.created_at);
        let own_routes = self.own_routes.values().cloned().collect();
        let alarms = self.firing.values().filter(|it| it.alert.starts_with(ALARM_KEY_PREFIX));
        Restored {
            incidents,
            groups: self.live_groups().cloned().collect(),
            marks: self.marks.values().cloned().collect(),
            mitigation: mitigate::Restored {
                plans,
                own_routes,
                halt: self.halt.clone().flatten(),
                trips: self.trips.clone(),
                ..Default::default()
            },
            has_halt_record: self.halt.is_some(),
            alarms: alarms.cloned().collect(),
            trusted: Vec::new(),
        }
    }
}

#[derive(Default)]
pub struct Disk {
    pub mood: Mood,
    /// What a crash leaves.
    pub durable: Tables,
    memory: Option<Tables>,
    /// The batch that is being written, and since when.
    writing: Option<(Arc<Batch>, Timestamp)>,
    last_kept: u64,
}

impl Disk {
    /// What the API would read.
    pub fn readable(&self) -> &Tables {
        self.memory.as_ref().unwrap_or(&self.durable)
    }

    pub fn submit(&mut self, batch: Arc<Batch>, now: Timestamp) {
        assert!(self.writing.is_none(), "a second batch was sent before the first was answered");
        assert_eq!(batch.number, self.last_kept + 1, "a batch was skipped or repeated");
        self.writing = Some((batch, now));
    }

    pub fn answer(&mut self, now: Timestamp) -> Option<Receipt> {
        let mood = self.mood;
        let (batch, _) = self.writing.take_if(|(_, since)| match mood {
            Mood::Hanging => false,
            Mood::Slow(delay) => now.since(*since) >= delay,
            _ => true,
        })?;
        let number = batch.number;
        let durability = match mood {
            Mood::Failing => {
                return Some(Receipt { number, durability: Durability::Failed("broken".into()) });
            }
            Mood::Locked => {
                self.memory.get_or_insert_with(|| self.durable.clone()).write(&batch);
                Durability::InMemory("locked".into())
            }
            _ => {
                if let Some(memory) = self.memory.take() {
                    self.durable = memory;
                }
                self.durable.write(&batch);
                Durability::Durable
            }
        };
        self.last_kept = number;
        Some(Receipt { number, durability })
    }

    /// The batch that was being written may have reached the disk, or not.
    pub fn crash(&mut self, keeps_last_batch: bool) {
        let is_on_disk = self.memory.take().is_none();
        if let Some((batch, _)) = self.writing.take().filter(|_| keeps_last_batch && is_on_disk) {
            self.durable.write(&batch);
        }
        self.last_kept = 0;
    }
}
