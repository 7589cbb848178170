//! UTF-16, as PowerShell's `>` writes it, turned into UTF-8 while it streams.

use std::io::{self, Cursor, Read};

use super::Window;

pub struct Decoder {
    source: Window,
    unit: fn([u8; 2]) -> u16,
    decoded: Cursor<String>,
}

impl Decoder {
    pub fn new(source: Window, unit: fn([u8; 2]) -> u16) -> Decoder {
        Decoder { source, unit, decoded: Cursor::default() }
    }
}

impl Read for Decoder {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.decoded.position() == self.decoded.get_ref().len() as u64 {
            let (pairs, _) = self.source.peek(2).as_chunks();
            if pairs.is_empty() {
                self.source.consume(1);
                return self.source.take_error().map_or(Ok(0), Err);
            }
            // Every field that we read is ASCII, so a surrogate pair split by a read is no loss.
            let text = char::decode_utf16(pairs.iter().copied().map(self.unit))
                .map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER));
            self.decoded = Cursor::new(text.collect());
            let used = 2 * pairs.len();
            self.source.consume(used);
        }
        self.decoded.read(out)
    }
}
