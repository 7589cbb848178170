//! The writer's database, which carries on in memory when the disk fails it.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, Result, ffi};

use super::database::{self, is_busy, is_damage, is_disk_trouble};
use super::replace;
use super::salvage::salvage;

pub const FILE: &str = "routeward.db";
pub const MIGRATIONS: &[&str] = &[include_str!("schema/1.sql"), include_str!("schema/2.sql")];
const RETRY_PAUSE: Duration = Duration::from_secs(2);
/// A lock is cheap to test for, and usually goes soon.
const BUSY_RETRY_PAUSE: Duration = Duration::from_millis(100);
/// Batches wait while the database is copied back, so a failed attempt is followed by a pause this
/// many times as long.
const REST_FACTOR: u32 = 10;

pub struct Database {
    path: PathBuf,
    db: Connection,
    /// Set while `db` is a copy in memory.
    outage: Option<Outage>,
    salvages: u64,
}

struct Outage {
    cause: String,
    retry_at: Instant,
    /// Whether memory holds all that the file did. If not, it must never replace the file.
    is_whole: bool,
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
        // Neither damage nor a lock is a reason to think that the disk is full.
        let pause = if is_damage(error) || is_busy(error) { Duration::ZERO } else { RETRY_PAUSE };
        Ok((db, Outage { cause: error.to_string(), retry_at: Instant::now() + pause, is_whole }))
    }
}

impl Database {
    pub fn open(path: &Path) -> anyhow::Result<Database> {
        replace::finish(path)?;
        check_permission(path)?;
        let checked = on_disk(path).and_then(|db| Ok(check(&db).map(|()| db)?));
        let error = match checked {
            Ok(db) => return Ok(Database { path: path.into(), db, outage: None, salvages: 0 }),
            Err(error) => error,
        };
        let cause = error.downcast_ref::<rusqlite::Error>();
        let Some(cause) = cause.filter(|cause| is_damage(cause) || is_disk_trouble(cause)) else {
            return Err(error);
        };
        let (db, outage) = Outage::begin(cause, open_to_rescue(path, cause).ok().as_ref())?;
        let salvages = u64::from(!outage.is_whole);
        let mut database = Database { path: path.into(), db, outage: Some(outage), salvages };
        database.recover();
        Ok(database)
    }

    /// If it meets damage, `query` runs a second time, on what could be saved.
    pub fn read<T>(&mut self, query: impl Fn(&Connection) -> Result<T>) -> Result<T> {
        self.attempt(is_damage, |db| query(db))
    }

    /// One transaction, on disk when this returns unless [`Database::outage`] says otherwise.
    /// If the disk fails, `change` runs a second time, in memory.
    pub fn write<T>(&mut self, change: impl Fn(&Connection) -> Result<T>) -> Result<T> {
        let is_fatal = |error: &rusqlite::Error| is_disk_trouble(error) || is_damage(error);
        self.attempt(is_fatal, |db| {
            let transaction = db.transaction()?;
            let value = change(&transaction)?;
            transaction.commit().map(|()| value)
        })
    }

    /// Why what is written now would not survive a restart.
    pub fn outage(&self) -> Option<&str> {
        self.outage.as_ref().map(|outage| outage.cause.as_str())
    }

    /// How often rows had to be salvaged, of which some may have been lost.
    pub fn salvages(&self) -> u64 {
        self.salvages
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
                self.salvages += u64::from(!outage.is_whole);
                self.db = memory;
                self.outage = Some(outage);
                work(&mut self.db)
            }
            outcome => outcome,
        }
    }

    /// During an outage: when [`Database::recover`] will next try.
    pub fn retry_at(&self) -> Option<Instant> {
        self.outage.as_ref().map(|outage| outage.retry_at)
    }

    /// Moves back to the disk, if it is time to try and the disk allows it.
    pub fn recover(&mut self) {
        let started = Instant::now();
        let Some(outage) = self.outage.as_mut().filter(|outage| outage.retry_at <= started) else {
            return;
        };
        if is_locked(&self.path) {
            outage.retry_at = started + BUSY_RETRY_PAUSE;
            return;
        }
        match write_back(&self.db, &self.path, &mut outage.is_whole) {
            Ok(disk) => (self.db, self.outage) = (disk, None),
            Err(error) if error.downcast_ref().is_some_and(is_busy) => {
                outage.retry_at = Instant::now() + BUSY_RETRY_PAUSE;
            }
            Err(_) => {
                outage.retry_at = Instant::now() + RETRY_PAUSE.max(started.elapsed() * REST_FACTOR);
            }
        }
    }
}

/// A database that we may not read would be set aside as damaged, and its halt be forgotten. Call
/// this before SQLite has the file, since closing it drops the process's locks on it.
fn check_permission(path: &Path) -> std::io::Result<()> {
    for file in [path.into(), path.with_extension("db-wal"), path.with_extension("db-shm")] {
        match std::fs::File::open::<PathBuf>(file) {
            Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
                return Err(error);
            }
            _ => {}
        }
    }
    Ok(())
}

fn open_to_rescue(path: &Path, cause: &rusqlite::Error) -> Result<Connection> {
    let db = Connection::open(path)?;
    if !is_busy(cause) {
        // Alone with the file, SQLite can read it without making its shared-memory index.
        db.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
    }
    Ok(db)
}

/// Asks without waiting.
fn is_locked(path: &Path) -> bool {
    let probe = || {
        let db = Connection::open_with_flags(path, rusqlite::OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        db.busy_timeout(Duration::ZERO)?;
        db.execute_batch("BEGIN IMMEDIATE; ROLLBACK")
    };
    probe().is_err_and(|error| is_busy(&error))
}

/// A file that memory does not hold whole is set aside, not overwritten.
fn write_back(memory: &Connection, path: &Path, is_whole: &mut bool) -> anyhow::Result<Connection> {
    if *is_whole {
        let mut disk = on_disk(path)?;
        copy(memory, &mut disk)?;
        return Ok(disk);
    }
    let successor = replace::make_way(path)?;
    copy(memory, &mut database::open(&successor, MIGRATIONS)?)?;
    replace::set_aside(path)?;
    *is_whole = true;
    on_disk(path)
}

fn on_disk(path: &Path) -> anyhow::Result<Connection> {
    let db = database::open(path, MIGRATIONS)?;
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 8388608",
    )?;
    Ok(db)
}

pub fn check(db: &Connection) -> Result<()> {
    let verdict: String = db.pragma_query_value(None, "quick_check", |row| row.get(0))?;
    if verdict == "ok" { Ok(()) } else { Err(failure(ffi::SQLITE_CORRUPT)) }
}

pub fn copy(source: &Connection, target: &mut Connection) -> Result<()> {
    match Backup::new(source, target)?.step(-1)? {
        StepResult::Done => Ok(()),
        _ => Err(failure(ffi::SQLITE_BUSY)),
    }
}

fn failure(code: i32) -> rusqlite::Error {
    rusqlite::Error::SqliteFailure(ffi::Error::new(code), None)
}
