//! The whole state as one `.tar.gz`, and putting that back.
//!
//! A restore has two halves. [`prepare_restore`] unpacks and checks the files beside the present
//! ones, and may fail without harm. [`finish_restore`] only renames, and needs the folder's lock. A
//! crash in the second half is made good at the next start.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use rusqlite::Connection;

use super::replace::{unless_missing, with};
use super::{access, database, disk, outbox, plans};
use crate::mesh::{SAVED_FILE as MESH, Saved};
use crate::mitigate::Halt;
use crate::route::Timestamp;
use crate::topology::saved;

const DATABASES: [(&str, &[&str]); 2] =
    [(disk::FILE, disk::MIGRATIONS), (access::FILE, access::MIGRATIONS)];
const FIRST_TOKEN: &str = "token";
/// Each is replaced whole when it changes, so a plain copy is sound.
const PLAIN_FILES: [&str; 4] = [saved::LINKS, saved::AGGREGATES, MESH, FIRST_TOKEN];
/// SQLite's files beside a database, which must move with it.
const SIDE_FILES: [&str; 3] = ["-wal", "-shm", "-journal"];
/// It is there once all that is to be restored is on the disk.
const READY: &str = "restore-ready";

fn names() -> impl Iterator<Item = &'static str> {
    DATABASES.into_iter().map(|(name, _)| name).chain(PLAIN_FILES)
}

fn staged(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("restoring-{name}"))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FirstToken {
    Included,
    LeftOut,
}

/// Each database is as it was at one moment. `scratch` needs room for a copy of the larger.
pub fn write(
    folder: &Path,
    scratch: &Path,
    token: FirstToken,
    out: impl Write,
) -> anyhow::Result<()> {
    let mut archive = tar::Builder::new(GzEncoder::new(out, Compression::fast()));
    for (name, _) in DATABASES {
        let (path, copy) = (folder.join(name), tempfile::NamedTempFile::new_in(scratch)?);
        snapshot(&path, copy.path()).with_context(|| format!("cannot copy {}", path.display()))?;
        archive.append_file(name, &mut copy.reopen()?)?;
    }
    for name in
        PLAIN_FILES.into_iter().filter(|&it| it != FIRST_TOKEN || token == FirstToken::Included)
    {
        // The folder's owner may have left a link there, for root to follow.
        match File::options().read(true).custom_flags(libc::O_NOFOLLOW).open(folder.join(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            file => archive
                .append_file(name, &mut file.with_context(|| format!("cannot read {name}"))?)?,
        }
    }
    Ok(archive.into_inner()?.finish()?.flush()?)
}

fn snapshot(source: &Path, target: &Path) -> anyhow::Result<()> {
    let mut copy = Connection::open(target)?;
    disk::copy(&database::open_to_read(source)?, &mut copy)?;
    // So that it is whole in one file.
    copy.pragma_update(None, "journal_mode", "DELETE")?;
    Ok(disk::check(&copy)?)
}

/// Whether the file starts as a backup does.
pub fn is_backup(file: impl Read) -> bool {
    let mut archive = tar::Archive::new(GzDecoder::new(file));
    let first = archive.entries().ok().and_then(|mut entries| entries.next()?.ok());
    first.is_some_and(|entry| *entry.path_bytes() == *disk::FILE.as_bytes())
}

/// Returns whether mitigation will be stopped.
pub fn prepare_restore(folder: &Path, backup: impl Read, now: Timestamp) -> anyhow::Result<bool> {
    database::create_folder(folder)?;
    ensure!(
        !is_restore_waiting(folder),
        "another restore is under way; start routeward to finish it"
    );
    cancel_restore(folder)?;
    let prepared = unpack(folder, backup).and_then(|()| make_safe(folder, now));
    let ready = prepared.and_then(|is_halted| {
        database::private_file(&folder.join(READY))?.sync_all()?;
        File::open(folder)?.sync_all()?;
        Ok(is_halted)
    });
    if ready.is_err() {
        cancel_restore(folder)?;
    }
    ready
}

fn unpack(folder: &Path, backup: impl Read) -> anyhow::Result<()> {
    let mut archive = tar::Archive::new(GzDecoder::new(backup));
    for entry in archive.entries()? {
        let mut entry = entry?;
        let path = entry.path()?.into_owned();
        // The names are ours and never the archive's, so nothing is written outside the folder.
        let Some(name) = names().find(|name| path == Path::new(name)) else {
            bail!("it holds {path:?}, which this routeward does not know");
        };
        let mut file = database::private_file(&staged(folder, name))?;
        io::copy(&mut entry, &mut file)?;
        file.sync_all()?;
    }
    // The checksum is at the very end.
    io::copy(&mut archive.into_inner(), &mut io::sink())?;
    for (name, _) in DATABASES {
        let size = staged(folder, name).metadata().map_or(0, |file| file.len());
        ensure!(size > 0, "it holds no {name}");
    }
    Ok(())
}

/// An old state must not undo a revocation or a stop, nor announce for an attack that is long over.
fn make_safe(folder: &Path, now: Timestamp) -> anyhow::Result<bool> {
    let [main, tokens] = DATABASES.map(|(name, migrations)| {
        let db = database::open(&staged(folder, name), migrations);
        db.and_then(|db| Ok(disk::check(&db).map(|()| db)?)).with_context(|| format!("its {name}"))
    });
    let (main, tokens) = (main?, tokens?);
    // The present state may be missing or damaged, which is why people restore.
    let present = |name| database::open_to_read(&folder.join(name)).ok();
    if let Some(present) = present(access::FILE).filter(|db| disk::check(db).is_ok()) {
        access::copy_revocations(&present, &tokens)?;
    }
    outbox::inherit_id(&main, present(disk::FILE).as_ref())?;
    // The mesh's epoch and its manifest's serial only grow, so the present ones are the better.
    if Saved::read(folder).is_ok_and(|present| present.epoch > 0) {
        remove_whole(&staged(folder, MESH))?;
    }
    if let Some(present) = present(disk::FILE).and_then(|db| plans::to_restore(&db).ok()) {
        plans::carry_over(&present, &main)?;
    }
    let has_running_plan = plans::to_restore(&main)?.plans.iter().any(|it| it.state.is_engaged());
    let halt = present(disk::FILE).and_then(|db| plans::halt(&db).ok()?);
    let halt = halt.or(has_running_plan.then(|| Halt { by: "A restore".into(), at: now }));
    halt.iter().try_for_each(|halt| plans::set_halt(&main, halt))?;
    Ok(plans::halt(&main)?.is_some())
}

pub fn is_restore_waiting(folder: &Path) -> bool {
    folder.join(READY).exists()
}

pub fn cancel_restore(folder: &Path) -> io::Result<()> {
    unless_missing(fs::remove_file(folder.join(READY)))?;
    names().try_for_each(|name| remove_whole(&staged(folder, name)))
}

fn remove_whole(path: &Path) -> io::Result<()> {
    let mut suffixes = SIDE_FILES.into_iter().chain([""]);
    suffixes.try_for_each(|suffix| unless_missing(fs::remove_file(with(path, suffix))))
}

/// False if an appliance runs on the folder. That one finishes the restore itself.
pub fn finish_restore_unless_running(folder: &Path) -> anyhow::Result<bool> {
    let Some(_lock) = database::lock_folder(folder)? else { return Ok(false) };
    finish_restore(folder)?;
    Ok(true)
}

/// What it replaces is kept as `replaced-NAME`, until the next restore.
pub(super) fn finish_restore(folder: &Path) -> io::Result<()> {
    if !is_restore_waiting(folder) {
        return Ok(());
    }
    for name in names().filter(|name| staged(folder, name).exists()) {
        let (path, aside) = (folder.join(name), folder.join(format!("replaced-{name}")));
        if path.exists() {
            remove_whole(&aside)?;
        }
        for suffix in [""].into_iter().chain(SIDE_FILES) {
            unless_missing(fs::rename(with(&path, suffix), with(&aside, suffix)))?;
        }
        fs::rename(staged(folder, name), path)?;
    }
    File::open(folder)?.sync_all()?;
    fs::remove_file(folder.join(READY))
}
