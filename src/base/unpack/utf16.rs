//! UTF-16, as PowerShell's `>` writes it, turned into UTF-8 while it streams.

use std::io::{self, Cursor, Read};

use super::Window;
use crate::text::Utf16;

/// A window on the same text in UTF-8.
pub fn decode(window: Window, utf16: Utf16) -> Window {
    window.through(|source| Decoder { source, utf16, decoded: Cursor::default() })
}

struct Decoder {
    source: Window,
    utf16: Utf16,
    decoded: Cursor<String>,
}

impl Read for Decoder {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.decoded.position() == self.decoded.get_ref().len() as u64 {
            let bytes = self.source.peek(2);
            let used = bytes.len() - bytes.len() % 2;
            if used == 0 {
                self.source.consume(1);
                return self.source.take_error().map_or(Ok(0), Err);
            }
            // Every field that we read is ASCII, so a surrogate pair split by a read is no loss.
            let characters = self.utf16.decode(bytes);
            let text = characters.map(|found| found.unwrap_or(char::REPLACEMENT_CHARACTER));
            self.decoded = Cursor::new(text.collect());
            self.source.consume(used);
        }
        self.decoded.read(out)
    }
}
