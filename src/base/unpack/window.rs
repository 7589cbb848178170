//! A look ahead into a stream, so that records are read in place.

use std::io::{self, BufRead, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const READ_SIZE: usize = 64 << 10;
/// A small packed file can unpack without end. We give up once its layers have yielded this much
/// without a usable record. It is several times the longest record plus what is read ahead.
const MAX_BYTES_WITHOUT_PROGRESS: u64 = 64 << 20;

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
    bytes_read: Option<Arc<BytesRead>>,
}

/// The bytes that a window and all those beneath it have read.
#[derive(Default)]
struct BytesRead {
    total: AtomicU64,
    /// The total at the last [`Window::note_progress`].
    at_last_progress: AtomicU64,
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
            bytes_read: None,
        }
    }

    /// Guards against compression bombs: it breaks off unless its reader keeps calling
    /// [`Window::note_progress`].
    pub fn guarded(source: impl Read + Send + 'static) -> Window {
        Window { bytes_read: Some(Arc::default()), ..Window::new(source) }
    }

    /// A window on what `decoder` makes of this one.
    pub fn through<R: Read + Send + 'static>(self, decoder: impl FnOnce(Window) -> R) -> Window {
        Window { bytes_read: self.bytes_read.clone(), ..Window::new(decoder(self)) }
    }

    #[inline]
    pub fn note_progress(&self) {
        if let Some(bytes_read) = &self.bytes_read {
            bytes_read.at_last_progress.store(bytes_read.total.load(Relaxed), Relaxed);
        }
    }

    /// What all layers of a guarded window have yielded.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.as_ref().map_or(0, |bytes_read| bytes_read.total.load(Relaxed))
    }

    fn check_progress(&self, count: usize) -> io::Result<usize> {
        let count_since_progress = |bytes_read: &BytesRead| {
            let total = bytes_read.total.fetch_add(count as u64, Relaxed);
            total.saturating_sub(bytes_read.at_last_progress.load(Relaxed))
        };
        match self.bytes_read.as_deref().map(count_since_progress) {
            Some(MAX_BYTES_WITHOUT_PROGRESS..) => Err(io::Error::other(format!(
                "gave up after {} MiB with nothing readable in them; is it a compression bomb?",
                MAX_BYTES_WITHOUT_PROGRESS >> 20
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

impl BufRead for Window {
    #[inline]
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.peek(1).is_empty()
            && let Some(error) = self.take_error()
        {
            return Err(error);
        }
        Ok(self.peek(0))
    }

    #[inline]
    fn consume(&mut self, count: usize) {
        Window::consume(self, count);
    }
}
