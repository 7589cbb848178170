//! Reads lines that end in LF, CR or CRLF, in bounded memory.

use std::io::{self, BufRead};

pub struct Line<'a> {
    /// From 1.
    pub number: u64,
    /// Without the line end. Of a line that is too long, only its start.
    pub bytes: &'a [u8],
    pub is_too_long: bool,
}

pub struct LineReader {
    max_length: usize,
    /// Of the line that is read next.
    number: u64,
    /// Gathers a line that spans several of the input's buffers.
    partial: Vec<u8>,
    /// The next bytes are the rest of a line that was damaged or too long.
    is_skipping: bool,
    follows_carriage_return: bool,
}

impl LineReader {
    pub fn new(max_length: usize) -> LineReader {
        LineReader {
            max_length,
            number: 1,
            partial: Vec::new(),
            is_skipping: false,
            follows_carriage_return: false,
        }
    }

    /// Of the line that is read next, or in which the input has just failed.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// For input that resumes in the middle of a line.
    pub fn skip_rest_of_line(&mut self) {
        self.is_skipping = true;
    }

    /// Gives the next line to `visit`, in place if it lies within one buffer. `None` at the end.
    /// An error costs the line that it falls in; reading may go on if the input does.
    #[inline]
    pub fn read<T>(
        &mut self,
        input: &mut impl BufRead,
        visit: impl FnOnce(Line) -> T,
    ) -> io::Result<Option<T>> {
        self.partial.clear();
        loop {
            let buffer = input.fill_buf().inspect_err(|_| self.skip_rest_of_line())?;
            if buffer.is_empty() && self.partial.is_empty() {
                return Ok(None);
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let piece = &buffer[..end.unwrap_or(buffer.len())];
            let used = end.map_or(buffer.len(), |end| end + 1);
            let completes_crlf = self.follows_carriage_return && buffer.starts_with(b"\n");
            self.follows_carriage_return = end.is_some_and(|end| buffer[end] == b'\r');
            let is_complete = end.is_some() || buffer.is_empty();
            let is_too_long = self.partial.len() + piece.len() > self.max_length;

            if completes_crlf {
                input.consume(used);
            } else if self.is_skipping {
                self.advance(input, used, is_complete);
            } else if !is_complete && !is_too_long {
                self.partial.extend_from_slice(piece);
                input.consume(used);
            } else {
                let bytes = if self.partial.is_empty() {
                    piece
                } else {
                    self.partial.extend_from_slice(piece);
                    &self.partial
                };
                let outcome = visit(Line { number: self.number, bytes, is_too_long });
                self.advance(input, used, is_complete);
                return Ok(Some(outcome));
            }
        }
    }

    /// Passes over `used` bytes, and then over the rest of their line if they do not end it.
    fn advance(&mut self, input: &mut impl BufRead, used: usize, ends_line: bool) {
        input.consume(used);
        self.number += u64::from(ends_line);
        self.is_skipping = !ends_line;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    const MAX_LENGTH: usize = 4;

    proptest! {
        #![proptest_config(seeded(512))]

        #[test]
        fn lines_do_not_depend_on_line_ends_or_on_the_buffer(
            text in "[abc\r\n]{0,40}",
            capacity in 1..12usize,
        ) {
            let plain = text.replace("\r\n", "\n").replace('\r', "\n");
            let fitting = |line: &str| (line.len() <= MAX_LENGTH).then(|| line.as_bytes().to_vec());
            let expected: Vec<_> = (1..).zip(plain.lines().map(fitting)).collect();

            let mut input = io::BufReader::with_capacity(capacity, text.as_bytes());
            let mut reader = LineReader::new(MAX_LENGTH);
            let copy = |line: Line| (line.number, (!line.is_too_long).then(|| line.bytes.to_vec()));
            let found: Vec<_> = std::iter::from_fn(|| reader.read(&mut input, copy).unwrap()).collect();
            prop_assert_eq!(found, expected);
        }
    }
}
