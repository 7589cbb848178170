//! One block of bzip2.
//!
//! libbz2 spends two thirds of its time on routing data waiting for memory, as it undoes the
//! Burrows-Wheeler transform one dependent load after another. [`unsort`] follows many parts of
//! that chain at once, which is why we decode blocks ourselves. The tests compare us with libbz2.

const MAX_BYTES: usize = 900_000;
const SYMBOLS_PER_SELECTOR: usize = 50;
const MAX_CODE_BITS: usize = 20;
/// Codes up to this length are looked up in one step.
const SHORT_CODE: usize = 10;

/// Reads zeros beyond the end; the caller checks `position` when it is done.
struct Bits<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl Bits<'_> {
    /// `count` is from 1 to 32.
    #[inline]
    fn peek(&self, count: usize) -> usize {
        let rest = self.bytes.get(self.position / 8..).unwrap_or_default();
        let word = rest.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; 8];
            padded[..rest.len()].copy_from_slice(rest);
            padded
        });
        (u64::from_be_bytes(word) << (self.position % 8) >> (64 - count)) as usize
    }

    fn take(&mut self, count: usize) -> usize {
        let value = self.peek(count);
        self.position += count;
        value
    }

    fn flag(&mut self) -> bool {
        self.take(1) == 1
    }
}

/// A canonical Huffman code.
struct Code {
    /// By the next bits: a symbol and its length, which is zero if the code is not short.
    short: [(u16, u8); 1 << SHORT_CODE],
    /// For each length, the first code and the symbols in order.
    by_length: [(usize, Vec<u16>); MAX_CODE_BITS + 1],
}

impl Code {
    fn read(bits: &mut Bits, symbols: usize) -> Option<Code> {
        let mut code = Code { short: [(0, 0); _], by_length: Default::default() };
        let mut length = bits.take(5);
        for symbol in 0..symbols as u16 {
            while (1..=MAX_CODE_BITS).contains(&length) && bits.flag() {
                length = if bits.flag() { length - 1 } else { length + 1 };
            }
            code.by_length.get_mut(length).filter(|_| length > 0)?.1.push(symbol);
        }
        let mut next = 0;
        for (length, (first, symbols)) in code.by_length.iter_mut().enumerate() {
            *first = next;
            if let Some(spare) = SHORT_CODE.checked_sub(length) {
                for (value, &symbol) in (next..).zip(&*symbols) {
                    let spellings = value << spare..(value + 1) << spare;
                    code.short.get_mut(spellings)?.fill((symbol, length as u8));
                }
            }
            next = 2 * (next + symbols.len());
        }
        Some(code)
    }

    #[inline]
    fn decode(&self, bits: &mut Bits) -> Option<usize> {
        let next = bits.peek(MAX_CODE_BITS);
        let (symbol, length) = match self.short[next >> (MAX_CODE_BITS - SHORT_CODE)] {
            (_, 0) => (SHORT_CODE + 1..=MAX_CODE_BITS).find_map(|length| {
                let (first, symbols) = &self.by_length[length];
                let rank = (next >> (MAX_CODE_BITS - length)).checked_sub(*first)?;
                Some((*symbols.get(rank)?, length))
            })?,
            (symbol, length) => (symbol, length.into()),
        };
        bits.position += length;
        Some(symbol.into())
    }
}

#[inline]
fn move_to_front(list: &mut [u8; 256], place: usize) -> u8 {
    let item = list[place];
    // Most moves are short, and fit a register.
    if let Some(head) = list.first_chunk_mut::<16>().filter(|_| place < 16) {
        let (word, moved) = (u128::from_le_bytes(*head), u128::MAX >> (120 - 8 * place));
        *head = (word & !moved | word << 8 & moved | u128::from(item)).to_le_bytes();
    } else {
        list.copy_within(..place, 1);
        list[0] = item;
    }
    item
}

/// The last column of the sorted rotations, as runs: a length in the high 24 bits, and the byte.
fn read_runs(bits: &mut Bits) -> Option<Vec<u32>> {
    let (mut recent, mut used) = ([0; 256], 0);
    let groups = bits.take(16);
    for group in (0..16).filter(|group| groups << group & 0x8000 != 0) {
        for byte in (0..16).filter(|_| bits.flag()) {
            recent[used] = 16 * group + byte;
            used += 1;
        }
    }
    let (code_count, selector_count) = (bits.take(3), bits.take(15));
    if used == 0 || !(2..=6).contains(&code_count) {
        return None;
    }
    let mut recent_codes = std::array::from_fn(|number| number as u8);
    let selectors = (0..selector_count).map(|_| {
        (0..code_count).find(|_| !bits.flag()).map(|place| move_to_front(&mut recent_codes, place))
    });
    let selectors: Vec<u8> = selectors.collect::<Option<_>>()?;
    let codes: Vec<_> =
        (0..code_count).map(|_| Code::read(bits, used + 2)).collect::<Option<_>>()?;

    let mut runs = Vec::with_capacity(SYMBOLS_PER_SELECTOR * selectors.len());
    // Symbols 0 and 1 are the digits of how often the byte in front repeats.
    let (mut length, mut weight, mut total) = (0, 1, 0);
    for selector in selectors {
        let code = &codes[usize::from(selector)];
        for _ in 0..SYMBOLS_PER_SELECTOR {
            let symbol = code.decode(bits)?;
            if symbol < 2 {
                (length, weight) = (length + (weight << symbol), 2 * weight);
            }
            if total + length > MAX_BYTES {
                return None;
            }
            if symbol >= 2 {
                runs.push((length as u32) << 8 | u32::from(recent[0]));
                if symbol > used {
                    return Some(runs);
                }
                move_to_front(&mut recent, symbol - 1);
                (total, length, weight) = (total + length, 1, 1);
            }
        }
    }
    None
}

/// For each sorted rotation: the row of the next one in the high 24 bits, and its first byte.
fn link_rows(runs: &[u32]) -> Vec<u32> {
    let mut starts = [0; 257];
    runs.iter().for_each(|run| starts[(run & 0xFF) as usize + 1] += (run >> 8) as usize);
    (0..256).for_each(|byte| starts[byte + 1] += starts[byte]);
    let (mut links, mut row) = (vec![0; starts[256]], 0);
    for run in runs {
        let start = &mut starts[(run & 0xFF) as usize];
        for link in &mut links[*start..][..(run >> 8) as usize] {
            *link = row << 8 | run & 0xFF;
            row += 1;
        }
        *start += (run >> 8) as usize;
    }
    links
}

/// Follows the links from row `origin`. The chain is cut wherever it passes one of a set of evenly
/// spaced rows; the pieces are walked side by side, so that their loads overlap, and then joined.
fn unsort(links: &[u32], origin: usize) -> Vec<u8> {
    const SPACING: usize = 2048;
    const WALKERS: usize = 12;
    struct Walker {
        piece: usize,
        row: usize,
        bytes: Vec<u8>,
    }
    let mut starts = (origin % SPACING..links.len()).step_by(SPACING).map(|row| Walker {
        piece: row / SPACING,
        row,
        bytes: Vec::with_capacity(SPACING),
    });
    // The bytes of each piece, and which piece follows.
    let mut pieces = vec![(Vec::new(), 0); starts.len()];
    let mut walkers: Vec<Walker> = starts.by_ref().take(WALKERS).collect();
    while !walkers.is_empty() {
        // The links are a permutation, so each walker arrives, if only back at its own start.
        let arrived = 'walk: loop {
            for (place, walker) in walkers.iter_mut().enumerate() {
                let link = links[walker.row];
                walker.bytes.push(link as u8);
                walker.row = (link >> 8) as usize;
                if walker.row % SPACING == origin % SPACING {
                    break 'walk place;
                }
            }
        };
        let walker = walkers.swap_remove(arrived);
        pieces[walker.piece] = (walker.bytes, walker.row / SPACING);
        walkers.extend(starts.next());
    }
    // Data that repeats itself makes a short chain, which is then followed round and round.
    let (mut bytes, mut piece) = (Vec::with_capacity(links.len()), origin / SPACING);
    while bytes.len() < links.len() {
        let (part, next) = &pieces[piece];
        bytes.extend_from_slice(&part[..part.len().min(links.len() - bytes.len())]);
        piece = *next;
    }
    bytes
}

/// A block with all undone but the last step, in which four equal bytes are followed by a count of
/// more. That can make 45 MB of it, so it is taken in parts.
pub struct Contents {
    bytes: Vec<u8>,
    position: usize,
    checksum: flate2::Crc,
    expected_checksum: u32,
}

impl Contents {
    /// Starts at the bit after the block's marker. Also gives the bit after the block.
    pub fn decode(bytes: &[u8], position: usize) -> Option<(Contents, usize)> {
        let mut bits = Bits { bytes, position };
        let (expected_checksum, is_randomised) = (bits.take(32) as u32, bits.flag());
        let origin = bits.take(24);
        let links = link_rows(&read_runs(&mut bits)?);
        // Nothing has written randomised blocks since 1999.
        if is_randomised || origin >= links.len() || bits.position > 8 * bytes.len() {
            return None;
        }
        let (bytes, checksum) = (unsort(&links, origin), flate2::Crc::new());
        Some((Contents { bytes, position: 0, checksum, expected_checksum }, bits.position))
    }

    pub fn is_exhausted(&self) -> bool {
        self.position == self.bytes.len()
    }

    /// About `most` bytes. `None` if they are the last, and the checksum is wrong.
    pub fn take(&mut self, most: usize) -> Option<Vec<u8>> {
        let bytes = &self.bytes[..];
        let (mut out, mut at) = (Vec::with_capacity(most), self.position);
        while at + 4 < bytes.len() && out.len() < most {
            if bytes[at + 2] != bytes[at + 3] {
                at += 3;
            } else if bytes[at] != bytes[at + 1] || bytes[at + 1] != bytes[at + 2] {
                at += 1;
            } else {
                out.extend_from_slice(&bytes[self.position..at]);
                out.resize(out.len() + 4 + usize::from(bytes[at + 4]), bytes[at]);
                at += 5;
                self.position = at;
            }
        }
        if at + 4 >= bytes.len() {
            out.extend_from_slice(&bytes[self.position..]);
            self.position = bytes.len();
        }
        // bzip2's CRC is gzip's, which has hardware support, with the bits in the other order.
        let mut mirror = [0; 4096];
        for chunk in out.chunks(mirror.len()) {
            mirror[..chunk.len()].copy_from_slice(chunk);
            for word in mirror.as_chunks_mut().0 {
                *word = u128::from_le_bytes(*word).reverse_bits().to_be_bytes();
            }
            self.checksum.update(&mirror[..chunk.len()]);
        }
        let is_sound = self.checksum.sum().reverse_bits() == self.expected_checksum;
        (is_sound || !self.is_exhausted()).then_some(out)
    }
}
