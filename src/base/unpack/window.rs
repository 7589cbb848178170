//! A look ahead into a stream, so that records are read in place.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const READ_SIZE: usize = 64 << 10;
/// A small packed file can stand for an endless one. All its layers together may yield this much
/// with nothing of use in it, which is several times the longest record and what is read ahead.
const MAX_BARREN_BYTES: u64 = 64 << 20;

/// Part of a stream is lost, but more follows. Travels inside an [`io::Error`].
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Gap(pub String);

pub struct Window {
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    ended: bool,
    /// What ended the data early. It waits until the bytes before it have been used.
    error: Option<io::Error>,
    effort: Option<Arc<Effort>>,
}

/// The bytes that a window and all those beneath it have read.
#[derive(Default)]
struct Effort {
    total: AtomicU64,
    /// The total at the last [`Window::note_progress`].
    fruitful: AtomicU64,
}

impl Window {
    pub fn new(source: impl Read + Send + 'static) -> Window {
        let source = Box::new(source);
        Window {
            source,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            offset: 0,
            ended: false,
            error: None,
            effort: None,
        }
    }

    /// One that breaks off unless its reader keeps calling [`Window::note_progress`].
    pub fn guarded(source: impl Read + Send + 'static) -> Window {
        Window { effort: Some(Arc::default()), ..Window::new(source) }
    }

    /// A window on what `decoder` makes of this one.
    pub fn through<R: Read + Send + 'static>(self, decoder: impl FnOnce(Window) -> R) -> Window {
        Window { effort: self.effort.clone(), ..Window::new(decoder(self)) }
    }

    #[inline]
    pub fn note_progress(&self) {
        self.effort.iter().for_each(|it| it.fruitful.store(it.total.load(Relaxed), Relaxed));
    }

    /// What all layers of a guarded window have yielded.
    pub fn effort(&self) -> u64 {
        self.effort.as_ref().map_or(0, |effort| effort.total.load(Relaxed))
    }

    fn check_progress(&self, count: usize) -> io::Result<usize> {
        let barren = |effort: &Effort| {
            let total = effort.total.fetch_add(count as u64, Relaxed);
            total.saturating_sub(effort.fruitful.load(Relaxed))
        };
        match self.effort.as_deref().map(barren) {
            Some(MAX_BARREN_BYTES..) => Err(io::Error::other(format!(
                "gave up after {} MiB with nothing readable in them; is it a compression bomb?",
                MAX_BARREN_BYTES >> 20
            ))),
            _ => Ok(count),
        }
    }

    /// At least `wanted` bytes, unless the data ends or breaks before.
    #[inline]
    pub fn peek(&mut self, wanted: usize) -> &[u8] {
        if self.end - self.start < wanted {
            self.refill(wanted);
        }
        &self.buffer[self.start..self.end]
    }

    fn refill(&mut self, wanted: usize) {
        while self.end - self.start < wanted && !self.ended {
            if self.buffer.len() - self.end < READ_SIZE / 4 {
                self.buffer.copy_within(self.start..self.end, 0);
                (self.start, self.end) = (0, self.end - self.start);
                // Grown as data arrives: a length field alone reserves nothing.
                self.buffer.resize(self.buffer.len().max(self.end + self.end / 4 + READ_SIZE), 0);
            }
            let read = self.source.read(&mut self.buffer[self.end..]);
            match read.and_then(|count| self.check_progress(count)) {
                Ok(0) => self.ended = true,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => (self.ended, self.error) = (true, Some(error)),
            }
        }
    }

    #[inline]
    pub fn consume(&mut self, count: usize) {
        let count = count.min(self.end - self.start);
        self.start += count;
        self.offset += count as u64;
    }

    /// How many bytes have been consumed.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn is_broken(&self) -> bool {
        self.error.is_some()
    }

    /// What broke the data, if anything did. After a [`Gap`], reading goes on.
    pub fn take_error(&mut self) -> Option<io::Error> {
        let error = self.error.take()?;
        self.ended = !error.get_ref().is_some_and(|inner| inner.is::<Gap>());
        Some(error)
    }
}

impl Read for Window {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.peek(1).read(out)?;
        self.consume(count);
        if count > 0 { Ok(count) } else { self.take_error().map_or(Ok(0), Err) }
    }
}
