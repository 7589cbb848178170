//! Learned links in the state folder: a line `FROM|TO|SECONDS` for each.
//!
//! They are a file of their own, so that writing half a million never holds up the database.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, ErrorKind, Write};
use std::path::Path;

use anyhow::Context;

use super::learned::{LearnedLinks, Link};
use crate::route::Timestamp;

const FILE: &str = "learned-links";

/// Nothing, if none were ever saved.
pub fn load(state_dir: &Path) -> anyhow::Result<LearnedLinks> {
    let path = state_dir.join(FILE);
    let parse = |line: &str| {
        let mut fields = line.split('|');
        let link = Link { from: fields.next()?.parse().ok()?, to: fields.next()?.parse().ok()? };
        Some((link, Timestamp::from_seconds(fields.next()?.parse().ok()?)))
    };
    let read = || match File::open(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(LearnedLinks::default()),
        file => (1u64..)
            .zip(BufReader::new(file?).lines())
            .map(|(number, line)| {
                parse(&line?).with_context(|| format!("line {number} is damaged"))
            })
            .collect(),
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Replaces the file whole, or not at all. The lines are sorted, whatever the order of `links`.
pub fn save(state_dir: &Path, links: &[(Link, Timestamp)]) -> anyhow::Result<()> {
    let path = state_dir.join(FILE);
    let draft = path.with_extension("new");
    let mut sorted = links.to_vec();
    sorted.sort_unstable();
    let write = || {
        let mut out = BufWriter::new(File::create(&draft)?);
        for (link, seen) in &sorted {
            writeln!(out, "{}|{}|{}", link.from.0, link.to.0, seen.micros() / 1_000_000)?;
        }
        out.into_inner()?.sync_all()?;
        std::fs::rename(&draft, &path)
    };
    // On a full disk, half a file would keep the room that the database needs.
    let written = write().inspect_err(|_| drop(std::fs::remove_file(&draft)));
    written.with_context(|| format!("cannot write {}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::route::Asn;
    use crate::testing::at;

    #[test]
    fn links_come_back_as_they_were_saved_and_damage_is_named() {
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(load(folder.path()).unwrap().count(), 0);
        let links = [(Link { from: Asn(1), to: Asn(4_200_000_000) }, at(7))];
        save(folder.path(), &links).unwrap();
        assert!(load(folder.path()).unwrap().iter().eq(links));
        std::fs::write(folder.path().join(FILE), "1|2|3\n1|").unwrap();
        assert!(format!("{:#}", load(folder.path()).unwrap_err()).ends_with("line 2 is damaged"));
    }
}
