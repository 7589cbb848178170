//! Opens a database, and brings its schema up to date.

use std::fs::{DirBuilder, File, TryLockError};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};

/// How long we wait for another program's lock.
pub const BUSY_TIMEOUT: Duration = Duration::from_secs(2);
/// Of each connection. The kernel caches the file too, and SQLite's own 2 MB would only make the
/// process grow with its history.
const CACHE_KIB: i64 = 256;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(super) String);

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Error {
        Error(error.to_string())
    }
}

pub fn create_folder(folder: &Path) -> anyhow::Result<()> {
    let created = DirBuilder::new().recursive(true).mode(0o750).create(folder);
    created.with_context(|| {
        format!("cannot create the state folder {}; see `state_dir`", folder.display())
    })
}

/// The folder is ours for as long as the file is open. `None` if another process has it.
pub fn lock_folder(folder: &Path) -> anyhow::Result<Option<File>> {
    create_folder(folder)?;
    let file = private_file(&folder.join("lock"))
        .with_context(|| format!("cannot write to the state folder {}", folder.display()))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(None),
        other => other.map(|()| Some(file)).context("cannot lock the state folder"),
    }
}

/// Opens a file that only the folder's owner can read, even if root creates it.
pub fn private_file(path: &Path) -> std::io::Result<File> {
    // The owner may have left a link there, for root to follow.
    let mut options = File::options();
    options.append(true).mode(0o600).custom_flags(libc::O_NOFOLLOW);
    let file = match options.clone().create_new(true).open(path) {
        Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {
            return options.open(path);
        }
        created => created?,
    };
    let folder = path.parent().unwrap_or(path).metadata()?;
    if file.metadata()?.uid() == 0 && folder.uid() != 0 {
        std::os::unix::fs::fchown(&file, Some(folder.uid()), Some(folder.gid()))?;
    }
    Ok(file)
}

/// `migrations[n]` leads from version `n` to `n + 1`.
pub fn open(path: &Path, migrations: &[&str]) -> anyhow::Result<Connection> {
    // Closing any descriptor of a file drops the process's locks on it, so only touch a new one.
    if !path.exists() {
        private_file(path)?;
    }
    let mut db = connect(path, OpenFlags::default())?;
    migrate(&mut db, migrations)?;
    Ok(db)
}

pub fn open_to_read(path: &Path) -> anyhow::Result<Connection> {
    connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX)
}

fn connect(path: &Path, flags: OpenFlags) -> anyhow::Result<Connection> {
    let folder = path.parent().unwrap_or(path).canonicalize()?;
    let file = folder.join(path.file_name().unwrap_or_default());
    let db = Connection::open_with_flags(file, flags | OpenFlags::SQLITE_OPEN_NOFOLLOW)?;
    db.busy_timeout(BUSY_TIMEOUT)?;
    db.pragma_update(None, "cache_size", -CACHE_KIB)?;
    Ok(db)
}

pub fn migrate(db: &mut Connection, migrations: &[&str]) -> anyhow::Result<()> {
    db.pragma_update(None, "foreign_keys", true)?;
    db.set_prepared_statement_cache_capacity(64);
    let version = |db: &Connection| db.pragma_query_value(None, "user_version", |row| row.get(0));
    let (found, known): (u32, u32) = (version(db)?, migrations.len() as u32);
    ensure!(
        found <= known,
        "a newer routeward wrote it (schema {found}; this one knows {known}). Upgrade, or choose \
         another state_dir"
    );
    if found < known {
        let transaction = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        // Another process may have been quicker.
        for migration in migrations.iter().skip(version(&transaction)? as usize) {
            transaction.execute_batch(migration)?;
        }
        transaction.pragma_update(None, "user_version", known)?;
        transaction.commit()?;
    }
    Ok(())
}

/// SQLite has no checksums, so a spoilt value shows only when it is read.
pub fn is_damage(error: &rusqlite::Error) -> bool {
    use rusqlite::Error::*;
    let code = error.sqlite_error_code();
    matches!(code, Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
        || matches!(error, FromSqlConversionFailure(..) | InvalidColumnType(..) | Utf8Error(..))
}

/// Whether another program holds a lock on the database.
pub fn is_busy(error: &rusqlite::Error) -> bool {
    error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
}

/// Whether the disk, and not the statement, is at fault.
pub fn is_disk_trouble(error: &rusqlite::Error) -> bool {
    use ErrorCode::*;
    let code = error.sqlite_error_code();
    matches!(code, Some(DiskFull | SystemIoFailure | ReadOnly | CannotOpen | DatabaseBusy))
}
