//! bzip2 on every core.
//!
//! A bzip2 file is a row of blocks that do not depend on each other, each starting with a 48-bit
//! marker at any bit. We cut the file at the markers and give each block to a pool of threads.
//! Joined files need no special care, and a damaged block costs only itself.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, mpsc};

use super::bzip2_block::Contents;
use super::window::{Gap, Window};

const BLOCK_MARKER: u64 = 0x3141_5926_5359;
const END_MARKER: u64 = 0x1772_4538_5090;
const MARKER_BITS: usize = 48;
/// No compressor writes a block as long as this.
const MAX_PACKED: usize = 2 << 20;
/// A block of routing data unpacks to about 1.2 MB, and a crafted one to 45 MB. What exceeds this
/// is unpacked piece by piece, as it is read.
const MAX_UNPACKED: usize = 3 << 19;

/// How much of the machine unpacking may take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Parallelism {
    /// The caller's thread, with no reading ahead: for a glance at a file, or beside live feeds.
    OneThread,
    AllCores,
}

/// How many threads unpack. More would outrun the one that parses.
pub fn workers() -> usize {
    static WORKERS: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from).min(6));
    *WORKERS
}

/// Blocks given to the pool and not yet collected, by all files together.
static AHEAD: AtomicUsize = AtomicUsize::new(0);

type Job = (Arc<Block>, mpsc::SyncSender<Unpacked>);

static POOL: LazyLock<mpsc::SyncSender<Job>> = LazyLock::new(|| {
    let (jobs, queue) = mpsc::sync_channel::<Job>(64);
    let queue = Arc::new(Mutex::new(queue));
    for _ in 0..workers() {
        let queue = Arc::clone(&queue);
        let next = move || queue.lock().ok()?.recv().ok();
        std::thread::spawn(move || {
            while let Some((block, result)) = next() {
                // The reader may have left.
                result.send(block.unpack()).ok();
            }
        });
    }
    jobs
});

/// The bits from one marker to the next.
struct Block {
    bytes: Vec<u8>,
    /// Where the marker starts in the first byte.
    first_bit: usize,
    bits: usize,
    /// Of the first byte, in the file.
    offset: u64,
    /// No marker follows, not even the one that ends a stream.
    is_cut_off: bool,
}

impl Block {
    fn unpack(&self) -> Unpacked {
        let (contents, end) = Contents::decode(&self.bytes, self.first_bit + MARKER_BITS)?;
        Part::first_of(contents, end != self.first_bit + self.bits)
    }

    /// Undoes a cut at bits that only looked like a marker.
    fn joined(&self, next: &Block) -> Option<Block> {
        let end = self.first_bit + self.bits;
        (self.offset + (end / 8) as u64 == next.offset).then(|| Block {
            bytes: [&self.bytes[..end / 8], &next.bytes].concat(),
            bits: self.bits + next.bits,
            is_cut_off: next.is_cut_off,
            ..*self
        })
    }
}

/// Some bytes of a block, and the rest of it.
struct Part {
    bytes: Vec<u8>,
    rest: Option<Contents>,
    /// The block ends before the next marker, so one between was damaged.
    precedes_loss: bool,
}

/// `None` for a damaged block.
type Unpacked = Option<Part>;

impl Part {
    fn first_of(mut contents: Contents, precedes_loss: bool) -> Unpacked {
        let bytes = contents.take(MAX_UNPACKED)?;
        Some(Part { bytes, rest: (!contents.is_exhausted()).then_some(contents), precedes_loss })
    }
}

/// The first marker that starts at bit `from` or later and lies wholly in `data`.
fn find_marker(data: &[u8], from: usize) -> Option<(usize, u64)> {
    // Of the byte pairs at every fourth byte, exactly one starts in a marker's first 32 bits.
    static PAIRS: LazyLock<[u64; 1024]> = LazyLock::new(|| {
        let mut pairs = [0; 1024];
        for marker in [BLOCK_MARKER, END_MARKER] {
            for pair in (1..=32).map(|shift| usize::from((marker >> shift) as u16)) {
                pairs[pair / 64] |= 1 << (pair % 64);
            }
        }
        pairs
    });
    let marker_at = |bit: usize| {
        let end = bit + MARKER_BITS;
        let bytes = data.get(bit / 8..end.div_ceil(8))?;
        let word = bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
        let word = word >> (end.next_multiple_of(8) - end) & ((1 << MARKER_BITS) - 1);
        [BLOCK_MARKER, END_MARKER].contains(&word).then_some((bit, word))
    };
    let (pairs, mut byte) = (&*PAIRS, from / 8);
    while byte + 1 < data.len() {
        let pair = usize::from(data[byte]) << 8 | usize::from(data[byte + 1]);
        if pairs[pair / 64] >> (pair % 64) & 1 == 1 {
            let mut starts = (8 * byte).saturating_sub(31).max(from)..=8 * byte;
            if let found @ Some(_) = starts.find_map(marker_at) {
                return found;
            }
        }
        byte += 4;
    }
    None
}

/// Cuts a file into blocks.
struct Splitter {
    source: Window,
    /// The marker that starts in the window's first byte, and at which bit.
    marker: Option<(usize, u64)>,
}

impl Splitter {
    /// The next marker, or else how many bits hold none and whether the data ends there.
    fn search(&mut self, mut from: usize) -> Result<(usize, u64), (usize, bool)> {
        let mut wanted = from / 8 + 8;
        loop {
            let data = self.source.peek(wanted);
            if let Some(found) = find_marker(data, from) {
                return Ok(found);
            }
            if data.len() < wanted {
                return Err((8 * data.len(), true));
            }
            from = from.max(8 * data.len() - MARKER_BITS);
            if data.len() > MAX_PACKED {
                return Err((from, false));
            }
            wanted = data.len() + 1;
        }
    }

    fn next(&mut self) -> Option<Block> {
        loop {
            let from = self.marker.map_or(0, |(bit, _)| bit + MARKER_BITS);
            let found = self.search(from);
            let (end, is_cut_off) = found.map_or_else(|none| none, |(bit, _)| (bit, false));
            // Between streams lie a checksum, padding and a header: at most 119 bits with the
            // marker.
            let first_bit = match self.marker {
                Some((bit, BLOCK_MARKER)) => Some(bit),
                Some((bit, _)) if end - bit < 120 && (!is_cut_off || end - bit < 88) => None,
                None if end == 0 || found == Ok((32, BLOCK_MARKER)) => None,
                None if found == Ok((32, END_MARKER)) => None,
                // Anything else is reported, as a block that cannot be unpacked.
                _ => Some(0),
            };
            let block = first_bit.map(|first_bit| Block {
                offset: self.source.offset(),
                bytes: self.source.peek(0)[..end.div_ceil(8)].to_vec(),
                first_bit,
                bits: end - first_bit,
                is_cut_off,
            });
            self.source.consume(end / 8);
            self.marker = found.ok().map(|(bit, marker)| (bit % 8, marker));
            if block.is_some() || is_cut_off {
                return block;
            }
        }
    }
}

/// A block in the pool's hands.
struct Queued {
    block: Arc<Block>,
    result: mpsc::Receiver<Unpacked>,
}

impl Queued {
    fn new(block: Block) -> Queued {
        AHEAD.fetch_add(1, Ordering::Relaxed);
        let (block, (sender, result)) = (Arc::new(block), mpsc::sync_channel(1));
        POOL.send((Arc::clone(&block), sender)).expect("the pool's threads never end");
        Queued { block, result }
    }
}

impl Drop for Queued {
    fn drop(&mut self) {
        AHEAD.fetch_sub(1, Ordering::Relaxed);
    }
}

pub struct Decoder {
    splitter: Splitter,
    parallelism: Parallelism,
    queued: VecDeque<Queued>,
    /// The block being read, and what is left of it beyond `bytes`.
    current: Option<(Arc<Block>, Part)>,
    bytes: Cursor<Vec<u8>>,
}

impl Decoder {
    pub fn new(source: Window, parallelism: Parallelism) -> Decoder {
        let mut decoder = Decoder {
            splitter: Splitter { source, marker: None },
            parallelism,
            queued: VecDeque::new(),
            current: None,
            bytes: Cursor::default(),
        };
        decoder.queue_ahead();
        decoder
    }

    fn queue_ahead(&mut self) {
        while self.parallelism == Parallelism::AllCores
            && self.queued.len() < 2 * workers()
            && AHEAD.load(Ordering::Relaxed) < 2 * workers() + 6
            && let Some(block) = self.splitter.next()
        {
            self.queued.push_back(Queued::new(block));
        }
    }

    fn next_block(&mut self) -> Option<(Arc<Block>, Unpacked)> {
        self.queue_ahead();
        let (block, unpacked) = match self.queued.pop_front() {
            Some(queued) => (Arc::clone(&queued.block), queued.result.recv().ok().flatten()),
            None => {
                let block = self.splitter.next()?;
                let unpacked = block.unpack();
                (Arc::new(block), unpacked)
            }
        };
        if unpacked.is_none() {
            if self.queued.is_empty() {
                self.queued.extend(self.splitter.next().map(Queued::new));
            }
            if let Some(joined) = self.queued.front().and_then(|next| block.joined(&next.block))
                && let whole @ Some(_) = joined.unpack()
            {
                self.queued.pop_front();
                return Some((Arc::new(joined), whole));
            }
        }
        Some((block, unpacked))
    }

    /// `false` at the end of the file.
    fn advance(&mut self) -> io::Result<bool> {
        self.bytes = Cursor::default();
        let (block, unpacked) = match self.current.take() {
            Some((block, Part { rest: Some(rest), precedes_loss, .. })) => {
                (block, Part::first_of(rest, precedes_loss))
            }
            Some((block, part)) if block.is_cut_off || part.precedes_loss => (block, None),
            _ => match self.next_block() {
                Some(next) => next,
                None => return self.splitter.source.take_error().map_or(Ok(false), Err),
            },
        };
        let end = block.offset + block.bytes.len() as u64;
        match unpacked {
            Some(mut part) => {
                self.bytes = Cursor::new(std::mem::take(&mut part.bytes));
                self.current = Some((block, part));
                Ok(true)
            }
            None if block.is_cut_off => {
                Err(self.splitter.source.take_error().unwrap_or_else(|| {
                    io::Error::other(format!("the bzip2 data is truncated after {end} bytes"))
                }))
            }
            None => Err(io::Error::other(Gap(format!(
                "the bzip2 data is damaged between bytes {} and {end}, and a block is lost",
                block.offset
            )))),
        }
    }
}

impl Read for Decoder {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.bytes.read(out)?;
            if count > 0 || out.is_empty() || !self.advance()? {
                return Ok(count);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markers_are_found_at_every_bit() {
        for marker in [BLOCK_MARKER, END_MARKER] {
            for bit in 0..=80 {
                let data = (u128::from(marker) << (80 - bit)).to_be_bytes();
                for from in 0..=bit {
                    assert_eq!(find_marker(&data, from), Some((bit, marker)), "from {from}");
                }
                assert_eq!(find_marker(&data, bit + 1), None);
            }
        }
    }

    #[test]
    fn a_block_cut_at_a_false_marker_is_joined_again() {
        let text = b"a block that happens to hold the bits of a marker".repeat(9);
        let source = Window::new(Cursor::new(super::super::tests::bzip2(&text)));
        let mut decoder = Decoder::new(source, Parallelism::OneThread);
        let whole = decoder.splitter.next().unwrap();
        let head = Block { bytes: whole.bytes[..31].to_vec(), bits: 243, ..whole };
        let (bytes, bits) = (whole.bytes[30..].to_vec(), whole.bits - 243);
        let tail = Block { bytes, first_bit: 3, bits, offset: whole.offset + 30, ..whole };
        decoder.queued.extend([head, tail].map(Queued::new));

        let mut unpacked = Vec::new();
        decoder.read_to_end(&mut unpacked).unwrap();
        assert_eq!(unpacked, text);
    }
}
