//! The one thread that changes the database.

use std::collections::BTreeSet;
use std::fs::File;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use rusqlite::Connection;

use super::database::Error;
use super::disk::Database;
use super::{groups, incidents, marks, outbox, plans};
use crate::core::{Batch, Durability};
use crate::sync::lock;

pub type Job = Box<dyn FnOnce(&mut Writer) + Send>;

/// What the writer lets others see without asking it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Condition {
    /// Why the store carries on in memory, if it does.
    pub outage: Option<String>,
    /// How often it was found damaged, and may have lost rows.
    pub salvages: u64,
    /// Rises when an outage begins or ends. Connections opened before may be to another file.
    pub generation: u64,
}

pub struct Writer {
    database: Database,
    condition: Arc<Mutex<Condition>>,
    /// The clients whose history has grown since it was last pruned.
    pub grown: BTreeSet<String>,
    /// Keeps other instances out for as long as we may write.
    _folder_lock: File,
}

impl Writer {
    pub fn new(database: Database, condition: Arc<Mutex<Condition>>, folder_lock: File) -> Writer {
        let writer =
            Writer { database, condition, grown: BTreeSet::new(), _folder_lock: folder_lock };
        writer.publish();
        writer
    }

    /// Returns when nobody can send a job any more.
    pub fn run(mut self, jobs: Receiver<Job>) {
        loop {
            let job = match self.database.retry_at() {
                Some(at) => jobs.recv_timeout(at.saturating_duration_since(Instant::now())),
                None => jobs.recv().map_err(RecvTimeoutError::from),
            };
            match job {
                Ok(job) => job(&mut self),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            self.database.recover();
            self.publish();
        }
    }

    pub fn read<T>(
        &mut self,
        query: impl Fn(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Error> {
        let outcome = self.database.read(query);
        self.publish();
        Ok(outcome?)
    }

    pub fn write<T>(
        &mut self,
        change: impl Fn(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Error> {
        let outcome = self.database.write(change);
        self.publish();
        Ok(outcome?)
    }

    pub fn commit(&mut self, batch: &Batch) -> Durability {
        if let Err(error) = self.write(|db| save(db, batch)) {
            return Durability::Failed(error.to_string());
        }
        let incidents = batch.incidents.iter().map(|it| (&it.client, it.ended_at));
        let plans = batch.plans.iter().map(|it| (&it.client, it.life.ended_at));
        let ended = incidents.chain(plans).filter(|(_, ended_at)| ended_at.is_some());
        self.grown.extend(ended.map(|(client, _)| client.clone()));
        match self.database.outage() {
            Some(cause) => Durability::InMemory(cause.into()),
            None => Durability::Durable,
        }
    }

    fn publish(&self) {
        let mut condition = lock(&self.condition);
        let outage = self.database.outage();
        condition.generation += u64::from(condition.outage.is_some() != outage.is_some());
        condition.outage = outage.map(Into::into);
        condition.salvages = self.database.salvages();
    }
}

fn save(db: &Connection, batch: &Batch) -> rusqlite::Result<()> {
    for incident in &batch.incidents {
        incidents::save(db, incident)?;
    }
    for group in &batch.groups {
        groups::save(db, group)?;
    }
    for (mark, fate) in &batch.marks {
        marks::save(db, mark, *fate)?;
    }
    plans::save(db, batch)?;
    for (incident, entry) in &batch.timeline {
        incidents::append(db, incident, entry)?;
    }
    // These come first, since an alert of the same batch may resolve one of them.
    for alert in &batch.still_firing {
        outbox::keep_firing(db, alert)?;
    }
    for alert in &batch.alerts {
        outbox::enqueue(db, alert, &batch.receivers)?;
    }
    Ok(())
}
