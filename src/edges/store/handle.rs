//! All that the rest of the appliance can ask of the store.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, bail};
use rusqlite::Connection;
use serde::de::DeserializeOwned;

use super::database::{self, Error};
use super::disk::{Database, FILE};
use super::groups::{self, GroupFilter};
use super::incidents::{self, IncidentFilter};
use super::marks::{self, MarkFilter};
use super::outbox::{self, Place};
use super::plans::{self, PlanFilter};
use super::rows::Page;
use super::writer::{Condition, Job, Writer};
use super::{backup, bookmarks, pruning, replace};
use crate::alert::Alert;
use crate::config::{Limits, Receiver};
use crate::core::mark::Mark;
use crate::core::{ALARM_KEY_PREFIX, Batch, Durability, Receipt, Restored, TimelineEntry};
use crate::detect::{Group, Incident};
use crate::mitigate::PlanRecord;
use crate::route::Timestamp;
use crate::rpki::Vrp;
use crate::sync::lock;

type Result<T> = std::result::Result<T, Error>;

const TRUSTED: &str = "rpki/trusted";
const MAX_QUEUED_JOBS: usize = 1024;
/// An alert wakes every receiver's thread at once, and a new reader must parse the whole schema.
const MAX_IDLE_READERS: usize = 8;
/// How long somebody who is waiting for an answer waits for the writer.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Store {
    path: PathBuf,
    condition: Arc<Mutex<Condition>>,
    /// Each with the [`Condition::generation`] in which it was opened.
    idle_readers: Mutex<Vec<(u64, Connection)>>,
    /// The damaged file that was last found, and [`Condition::generation`] then.
    damaged: Mutex<Option<(u64, Option<PathBuf>)>>,
    /// The `history_per_client` that all clients were last pruned to.
    pruned_to: Mutex<Option<usize>>,
    jobs: SyncSender<Job>,
    writer: JoinHandle<()>,
}

fn unanswered() -> Error {
    Error("its writer does not answer".into())
}

fn feed_bookmark(feed: &str) -> String {
    format!("feed/{feed}")
}

impl Store {
    /// Refuses a folder that another instance is using.
    pub fn open(folder: &Path) -> anyhow::Result<Store> {
        let Some(folder_lock) = database::lock_folder(folder)? else {
            bail!(
                "another routeward is already running on the state folder {}; stop it, or choose \
                 another state_dir",
                folder.display()
            );
        };
        backup::finish_restore(folder).context("cannot finish the restore of a backup")?;
        let path = folder.join(FILE);
        let database =
            Database::open(&path).with_context(|| format!("cannot open {}", path.display()))?;
        let condition = Arc::default();
        let writer = Writer::new(database, Arc::clone(&condition), folder_lock);
        let (jobs, queue) = mpsc::sync_channel(MAX_QUEUED_JOBS);
        let thread = std::thread::Builder::new().name("store".into());
        Ok(Store {
            path,
            condition,
            idle_readers: Mutex::default(),
            damaged: Mutex::default(),
            pruned_to: Mutex::default(),
            jobs,
            writer: thread.spawn(move || writer.run(queue))?,
        })
    }

    /// Reads them without a store, whether or not an appliance runs on the folder.
    pub fn peek_at_marks(folder: &Path) -> anyhow::Result<Vec<Mark>> {
        Ok(marks::to_restore(&database::open_to_read(&folder.join(FILE))?)?)
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// Waits for what was submitted, and frees the folder.
    #[cfg(test)]
    pub fn close(self) {
        drop((self.idle_readers, self.jobs));
        self.writer.join().unwrap();
    }

    pub fn condition(&self) -> Condition {
        lock(&self.condition).clone()
    }

    pub fn has_stopped(&self) -> bool {
        self.writer.is_finished()
    }

    /// Where a damaged database lies, until the operator takes it away.
    pub fn damaged_file(&self) -> Option<PathBuf> {
        let generation = self.condition().generation;
        let mut known = lock(&self.damaged);
        known.take_if(|(found_in, file)| {
            *found_in != generation || file.as_ref().is_some_and(|file| !file.exists())
        });
        known.get_or_insert_with(|| (generation, replace::damaged_file(&self.path))).1.clone()
    }

    /// Never waits. `answer` runs on the writer's thread, unless the batch is refused at once.
    pub fn submit(
        &self,
        batch: Arc<Batch>,
        answer: impl Fn(&Batch, Receipt) + Clone + Send + 'static,
    ) {
        let number = batch.number;
        let (submitted, on_commit) = (batch.clone(), answer.clone());
        let job = move |writer: &mut Writer| {
            let durability = writer.commit(&submitted);
            on_commit(&submitted, Receipt { number, durability });
        };
        if self.jobs.try_send(Box::new(job)).is_err() {
            let durability = Durability::Failed(unanswered().to_string());
            answer(&batch, Receipt { number, durability });
        }
    }

    fn ask_writer<T: Send + 'static>(
        &self,
        timeout: Duration,
        work: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = mpsc::sync_channel(1);
        // The reply fails only if the caller has given up.
        let job = move |writer: &mut Writer| drop(reply.send(work(writer)));
        self.jobs.try_send(Box::new(job)).map_err(|_| unanswered())?;
        answer.recv_timeout(timeout).map_err(|_| unanswered())?
    }

    /// Waits for the disk, however long it takes.
    fn write<T: Send + 'static>(
        &self,
        change: impl Fn(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.ask_writer(Duration::MAX, move |writer| writer.write(change))
    }

    /// Stops waiting after a while. The change may still be made then.
    fn write_soon<T: Send + 'static>(
        &self,
        change: impl Fn(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.ask_writer(ANSWER_TIMEOUT, move |writer| writer.write(change))
    }

    fn read<T: Send + 'static>(
        &self,
        query: impl Fn(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        if let Some((generation, db)) = self.reader()
            && let Ok(value) = query(&db)
        {
            let mut idle = lock(&self.idle_readers);
            if idle.len() < MAX_IDLE_READERS {
                idle.push((generation, db));
            }
            return Ok(value);
        }
        // The writer knows what to do about trouble.
        self.ask_writer(ANSWER_TIMEOUT, move |writer| writer.read(query))
    }

    /// `None` while the file cannot be read, or is behind the writer's memory.
    fn reader(&self) -> Option<(u64, Connection)> {
        let Condition { outage, generation, .. } = self.condition();
        let idle = {
            let mut idle = lock(&self.idle_readers);
            idle.retain(|(opened_in, _)| *opened_in == generation);
            idle.pop()
        };
        if outage.is_some() {
            return None;
        }
        idle.or_else(|| Some((generation, database::open_to_read(&self.path).ok()?)))
    }

    pub fn restore(&self, now: Timestamp) -> Result<Restored> {
        let query = move |db: &Connection| {
            Ok(Restored {
                incidents: incidents::to_restore(db, now)?,
                groups: groups::to_restore(db)?,
                marks: marks::to_restore(db)?,
                mitigation: plans::to_restore(db)?,
                has_halt_record: plans::has_halt_record(db)?,
                alarms: outbox::firing_under(db, ALARM_KEY_PREFIX)?,
                trusted: bookmarks::get(db, TRUSTED)?.unwrap_or_default(),
            })
        };
        self.ask_writer(Duration::MAX, move |writer| writer.read(query))
    }

    /// Without their witnesses.
    pub fn incidents(&self, filter: IncidentFilter, limit: u32) -> Result<Page<Incident>> {
        self.read(move |db| incidents::list(db, &filter, limit))
    }

    pub fn incident(&self, id: &str) -> Result<Option<Incident>> {
        let id = id.to_owned();
        self.read(move |db| incidents::get(db, &id))
    }

    pub fn timeline(&self, incident: &str) -> Result<Vec<TimelineEntry>> {
        let incident = incident.to_owned();
        self.read(move |db| incidents::timeline(db, &incident))
    }

    pub fn groups(&self, filter: GroupFilter, limit: u32) -> Result<Page<Group>> {
        self.read(move |db| groups::list(db, &filter, limit))
    }

    pub fn group(&self, id: &str) -> Result<Option<Group>> {
        let id = id.to_owned();
        self.read(move |db| groups::get(db, &id))
    }

    /// The newest first.
    pub fn marks<T>(&self, filter: MarkFilter, limit: u32) -> Result<Page<T>>
    where
        T: DeserializeOwned + Send + 'static,
    {
        self.read(move |db| marks::list(db, &filter, limit))
    }

    pub fn mark(&self, id: &str) -> Result<Option<Mark>> {
        let id = id.to_owned();
        self.read(move |db| marks::get(db, &id))
    }

    pub fn plans(&self, filter: PlanFilter, limit: u32) -> Result<Page<PlanRecord>> {
        self.read(move |db| plans::list(db, &filter, limit))
    }

    pub fn plan(&self, id: &str) -> Result<Option<PlanRecord>> {
        let id = id.to_owned();
        self.read(move |db| plans::get(db, &id))
    }

    /// For an alert that the core has no part in, such as a test.
    pub fn enqueue(&self, alert: Alert, receivers: Vec<Receiver>) -> Result<Vec<Place>> {
        self.write_soon(move |db| outbox::enqueue(db, &alert, &receivers))
    }

    /// The oldest that wait for this receiver, each with its place.
    pub fn undelivered(&self, receiver: &str, limit: u32) -> Result<Vec<(i64, Alert)>> {
        let receiver = receiver.to_owned();
        self.read(move |db| outbox::oldest(db, &receiver, limit))
    }

    /// Queues alerts once more, under another name.
    pub fn requeue(&self, queue: String, alerts: Vec<Alert>) -> Result<()> {
        self.write(move |db| {
            alerts.iter().try_for_each(|it| outbox::append(db, &queue, it).map(drop))
        })
    }

    pub fn mark_delivered(&self, receiver: &str, through: i64) -> Result<()> {
        let receiver = receiver.to_owned();
        self.write(move |db| outbox::remove_through(db, &receiver, through))
    }

    /// Removes all but the newest `keep` that wait, and says how many that were.
    pub fn trim_outbox(&self, receiver: &str, keep: u32) -> Result<usize> {
        let receiver = receiver.to_owned();
        self.write(move |db| outbox::trim(db, &receiver, keep))
    }

    /// How many alerts wait for each receiver.
    pub fn outbox_backlog(&self) -> Result<Vec<(String, u32)>> {
        self.read(outbox::backlog)
    }

    /// The firing alerts whose keys sort after `after`.
    pub fn firing(&self, after: &str, limit: u32) -> Result<Vec<Alert>> {
        let after = after.to_owned();
        self.read(move |db| outbox::firing(db, &after, limit))
    }

    /// How far the feed had come.
    pub fn feed_position(&self, feed: &str) -> Result<Option<Timestamp>> {
        let name = feed_bookmark(feed);
        self.read(move |db| bookmarks::get(db, &name))
    }

    pub fn save_feed_positions(&self, positions: Vec<(String, Timestamp)>) -> Result<()> {
        self.write_soon(move |db| {
            positions.iter().try_for_each(|(feed, at)| bookmarks::set(db, &feed_bookmark(feed), at))
        })
    }

    /// See [`Restored::trusted`]. Writes only if they have changed.
    pub fn save_trusted(&self, trusted: Vec<Vrp>) -> Result<()> {
        let known = self.read(|db| bookmarks::get::<Vec<Vrp>>(db, TRUSTED))?;
        if known.unwrap_or_default() == trusted {
            return Ok(());
        }
        self.write(move |db| bookmarks::set(db, TRUSTED, &trusted))
    }

    /// Removes what has ended and is beyond the limits. With `now` unknown, age is no reason.
    pub fn prune(&self, limits: &Limits, now: Option<Timestamp>) -> Result<()> {
        if let Some(now) = now {
            let horizon = now - limits.retention;
            while self.write(move |db| pruning::remove_expired(db, horizon))? > 0 {}
            self.write(move |db| pruning::remove_old_echoes(db, now))?;
        }

        let keep = limits.history_per_client;
        let take_grown = |writer: &mut Writer| Ok(std::mem::take(&mut writer.grown));
        let mut clients = self.ask_writer(Duration::MAX, take_grown)?;
        // It stays `None` after an error, so that the next round looks at all.
        let pruned_to = lock(&self.pruned_to).take();
        if pruned_to.is_none_or(|before| before > keep) {
            clients.extend(self.read(pruning::clients_with_history)?);
        }
        for client in clients {
            let remove = move |db: &Connection| pruning::remove_surplus(db, &client, keep);
            while self.write(remove.clone())? > 0 {}
        }
        *lock(&self.pruned_to) = Some(keep);
        Ok(())
    }
}
