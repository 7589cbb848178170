//! The appliance's database, which carries on in memory when the disk fails it.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, Result, ffi};

use super::database::{self, is_damage, is_disk_trouble};
use super::replace;
use super::salvage::salvage;
use crate::sync::lock;

const FILE: &str = "routeward.db";
pub(super) const MIGRATIONS: &[&str] = &[include_str!("schema/1.sql")];
const RETRY_PAUSE: Duration = Duration::from_secs(2);

pub struct Store {
    path: PathBuf,
    state: Mutex<State>,
    _lock: File,
}

struct State {
    db: Connection,
    /// Set while `db` is a copy in memory.
    outage: Option<Outage>,
}

struct Outage {
    cause: String,
    retry_at: Instant,
    /// Whether memory holds all that the file did. If not, it must never replace the file.
    is_whole: bool,
}

impl Store {
    /// Refuses a folder that another instance is using.
    pub fn open(folder: &Path) -> anyhow::Result<Store> {
        database::create_folder(folder)?;
        let lock = database::private_file(&folder.join("lock"))
            .with_context(|| format!("cannot write to the state folder {}", folder.display()))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!(
                "another routeward is already running on the state folder {}; stop it, or choose \
                 another state_dir",
                folder.display()
            ),
            other => other.context("cannot lock the state folder")?,
        }
        let path = folder.join(FILE);
        let state =
            State::open(&path).with_context(|| format!("cannot open {}", path.display()))?;
        Ok(Store { path, state: Mutex::new(state), _lock: lock })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// If it meets damage, `query` runs a second time, on what could be saved.
    pub fn read<T>(&self, query: impl Fn(&Connection) -> Result<T>) -> Result<T> {
        self.state().attempt(is_damage, |db| query(db))
    }

    /// As [`Store::read`], for a query that may take long: detection does not wait for it.
    pub fn browse<T>(&self, query: impl Fn(&Connection) -> Result<T>) -> Result<T> {
        let own = self.outage().is_none().then(|| database::open_to_read(&self.path).ok());
        match own.flatten().map(|db| query(&db)) {
            Some(Ok(value)) => Ok(value),
            // The appliance's own connection knows what to do about trouble.
            _ => self.read(query),
        }
    }

    /// One transaction, on disk when this returns unless [`Store::outage`] says otherwise.
    /// If the disk fails, `change` runs a second time, in memory.
    pub fn write<T>(&self, mut change: impl FnMut(&Connection) -> Result<T>) -> Result<T> {
        let is_fatal = |error: &rusqlite::Error| is_disk_trouble(error) || is_damage(error);
        self.state().attempt(is_fatal, |db| {
            let transaction = db.transaction()?;
            let value = change(&transaction)?;
            transaction.commit().map(|()| value)
        })
    }

    /// Why what is written now would not survive a restart.
    pub fn outage(&self) -> Option<String> {
        self.state().outage.as_ref().map(|outage| outage.cause.clone())
    }

    /// Where a damaged database lies, until the operator takes it away.
    pub fn damaged_file(&self) -> Option<PathBuf> {
        replace::damaged_file(&self.path)
    }

    /// During an outage, tries now and then to move back to the disk. True if it has.
    pub fn recover(&self) -> bool {
        let mut state = self.state();
        state.outage.as_ref().is_some_and(|outage| outage.retry_at <= Instant::now())
            && state.move_to_disk(&self.path)
    }
}

impl Outage {
    /// With a database in memory: a copy of `source`, or what can be read of it.
    fn begin(error: &rusqlite::Error, source: Option<&Connection>) -> Result<(Connection, Outage)> {
        let mut db = Connection::open_in_memory()?;
        let is_whole = !is_damage(error)
            && source.is_some_and(|source| copy(source, &mut db).is_ok() && check(&db).is_ok());
        if !is_whole {
            db = Connection::open_in_memory()?;
        }
        database::migrate(&mut db, MIGRATIONS).map_err(|_| failure(ffi::SQLITE_CANTOPEN))?;
        if let Some(source) = source.filter(|_| !is_whole) {
            salvage(source, &mut db)?;
        }
        // Damage is no reason to think that the disk is full.
        let pause = if is_damage(error) { Duration::ZERO } else { RETRY_PAUSE };
        Ok((db, Outage { cause: error.to_string(), retry_at: Instant::now() + pause, is_whole }))
    }
}

impl State {
    fn open(path: &Path) -> anyhow::Result<State> {
        replace::finish(path)?;
        let checked = on_disk(path).and_then(|db| Ok(check(&db).map(|()| db)?));
        let error = match checked {
            Ok(db) => return Ok(State { db, outage: None }),
            Err(error) => error,
        };
        let cause = error.downcast_ref::<rusqlite::Error>();
        let Some(cause) = cause.filter(|cause| is_damage(cause) || is_disk_trouble(cause)) else {
            return Err(error);
        };
        // Alone with the file, SQLite can read it without making its shared-memory index.
        let alone = Connection::open(path)
            .and_then(|db| db.pragma_update(None, "locking_mode", "EXCLUSIVE").map(|()| db));
        let (db, outage) = Outage::begin(cause, alone.ok().as_ref())?;
        let mut state = State { db, outage: Some(outage) };
        if is_damage(cause) {
            state.move_to_disk(path);
        }
        Ok(state)
    }

    /// After an error that `is_fatal` to the file, `work` runs again in memory.
    fn attempt<T>(
        &mut self,
        is_fatal: fn(&rusqlite::Error) -> bool,
        mut work: impl FnMut(&mut Connection) -> Result<T>,
    ) -> Result<T> {
        match work(&mut self.db) {
            Err(error) if self.outage.is_none() && is_fatal(&error) => {
                let (memory, outage) = Outage::begin(&error, Some(&self.db))?;
                (self.db, self.outage) = (memory, Some(outage));
                work(&mut self.db)
            }
            outcome => outcome,
        }
    }

    fn move_to_disk(&mut self, path: &Path) -> bool {
        let (Some(outage), started) = (&mut self.outage, Instant::now()) else { return false };
        let mut write_back = || {
            if !outage.is_whole {
                let successor = replace::make_way(path)?;
                copy(&self.db, &mut database::open(&successor, MIGRATIONS)?)?;
                replace::set_aside(path)?;
                outage.is_whole = true;
                return on_disk(path);
            }
            let mut disk = on_disk(path)?;
            copy(&self.db, &mut disk)?;
            anyhow::Ok(disk)
        };
        match write_back() {
            Ok(disk) => (self.db, self.outage) = (disk, None),
            // Detection waits meanwhile, so a large database is tried less often.
            Err(_) => outage.retry_at = Instant::now() + RETRY_PAUSE.max(started.elapsed() * 50),
        }
        self.outage.is_none()
    }
}

fn on_disk(path: &Path) -> anyhow::Result<Connection> {
    let db = database::open(path, MIGRATIONS)?;
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 8388608",
    )?;
    Ok(db)
}

fn check(db: &Connection) -> Result<()> {
    let verdict: String = db.pragma_query_value(None, "quick_check", |row| row.get(0))?;
    if verdict == "ok" { Ok(()) } else { Err(failure(ffi::SQLITE_CORRUPT)) }
}

fn copy(source: &Connection, target: &mut Connection) -> Result<()> {
    match Backup::new(source, target)?.step(-1)? {
        StepResult::Done => Ok(()),
        _ => Err(failure(ffi::SQLITE_BUSY)),
    }
}

fn failure(code: i32) -> rusqlite::Error {
    rusqlite::Error::SqliteFailure(ffi::Error::new(code), None)
}
