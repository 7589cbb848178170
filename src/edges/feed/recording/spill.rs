//! Sightings set aside on disk, when more recordings overlap than should be open at once.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};
use std::sync::Arc;

use crate::route::{AsPath, Change, Hop, Sighting};

pub struct Writer(BufWriter<File>);

impl Writer {
    /// The file has no name, so nothing is left behind.
    pub fn new() -> io::Result<Writer> {
        tempfile::tempfile().map(BufWriter::new).map(Writer)
    }

    pub fn write(&mut self, sighting: &Sighting) -> io::Result<()> {
        // A path's JSON does not mark the members of a confederation; its text does.
        let path = match &sighting.change {
            Change::Announce(_, route) => Some(&route.path),
            Change::Path(path) => Some(path),
            _ => None,
        };
        let exact = path.filter(|path| path.hops().iter().any(Hop::is_confed));
        serde_json::to_writer(&mut self.0, &(sighting, exact.map(AsPath::to_string)))?;
        self.0.write_all(b"\n")
    }

    pub fn finish(self) -> io::Result<Reader> {
        let mut file = self.0.into_inner()?;
        file.rewind()?;
        Ok(Reader { file: BufReader::new(file), line: String::new() })
    }
}

pub struct Reader {
    file: BufReader<File>,
    line: String,
}

impl Reader {
    pub fn read(&mut self) -> io::Result<Option<Sighting>> {
        self.line.clear();
        if self.file.read_line(&mut self.line)? == 0 {
            return Ok(None);
        }
        let (mut sighting, exact): (Sighting, Option<&str>) = serde_json::from_str(&self.line)?;
        if let Some(exact) = exact {
            let exact = exact.parse().map_err(io::Error::other)?;
            match &mut sighting.change {
                Change::Announce(_, route) => Arc::make_mut(route).path = exact,
                change => *change = Change::Path(exact),
            }
        }
        Ok(Some(sighting))
    }
}
