//! Reads a recording that is text, line by line.

use std::sync::Arc;

use super::Step;
use crate::feed::collector::Collectors;
use crate::feed::format::bgpdump;
use crate::feed::format::ris_live::{self, Frame};
use crate::feed::sieve::Sieve;
use crate::feed::skip::{Reason, Skip, malformed};
use crate::route::Timestamp;
use crate::unpack::Window;

/// The largest BGP message makes a frame of about half this.
pub const LONGEST: usize = 1 << 20;

/// Without white space, the byte-order mark of each joined file, and DOS's end-of-file mark.
pub fn trimmed(line: &[u8]) -> &[u8] {
    let line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line);
    line.strip_suffix(b"\x1A").unwrap_or(line).trim_ascii()
}

pub struct Lines {
    collectors: Collectors,
    /// Of the line that is read next.
    number: u64,
    /// The next bytes are the rest of a line whose start is lost.
    is_mid_line: bool,
    follows_carriage_return: bool,
    latest: Option<Timestamp>,
}

impl Lines {
    pub fn new(collector: Arc<str>, is_mid_line: bool) -> Lines {
        let collectors = Collectors::new(collector);
        Lines { collectors, number: 1, is_mid_line, follows_carriage_return: false, latest: None }
    }

    pub fn step(&mut self, window: &mut Window, sieve: &mut Sieve) -> Step {
        loop {
            let number = self.number;
            let placed = |skip: Skip| skip.reason.because(format_args!("line {number}: {skip}"));
            let (length, ending) = line_length(window);
            if ending.is_none() && length <= LONGEST {
                if let Some(error) = window.take_error() {
                    window.consume(length);
                    self.is_mid_line = true;
                    return Step::Skipped(placed(Reason::Truncated.because(error)));
                } else if length == 0 {
                    return Step::End;
                }
            }
            let line = trimmed(&window.peek(0)[..length]);
            let outcome = if self.is_mid_line || line.is_empty() || line.starts_with(b"#") {
                None
            } else if length > LONGEST {
                Some(Err(Reason::Oversized.because("it is longer than 1 MiB")))
            } else {
                Some(self.decode(line, sieve))
            };
            window.consume(length + 1 - usize::from(ending.is_none()));
            let completes_crlf =
                self.follows_carriage_return && (length, ending) == (0, Some(b'\n'));
            self.number += u64::from(ending.is_some() && !completes_crlf);
            self.follows_carriage_return = ending == Some(b'\r');
            self.is_mid_line = ending.is_none();
            match outcome {
                Some(Ok(time)) => return Step::Record(time),
                Some(Err(skip)) => return Step::Skipped(placed(skip)),
                None => {}
            }
        }
    }

    fn decode(&mut self, line: &[u8], sieve: &mut Sieve) -> Result<Option<Timestamp>, Skip> {
        let line = str::from_utf8(line).map_err(|_| malformed("it is not UTF-8"))?;
        if !line.starts_with('{') {
            return bgpdump::decode(line, self.collectors.unnamed(), sieve).map(Some);
        }
        let Frame::Message(message) = ris_live::parse(line)? else { return Ok(None) };
        self.latest = message.time().or(self.latest);
        let time = self
            .latest
            .ok_or_else(|| malformed("the frame has no timestamp in seconds since 1970"))?;
        message.sift(time, &mut self.collectors, sieve)?;
        match message.time() {
            Some(_) => Ok(Some(time)),
            None => Err(Reason::BadTime.because("no usable timestamp; took the previous frame's")),
        }
    }
}

/// How long the next line is and which byte ends it. Gives up beyond [`LONGEST`].
fn line_length(window: &mut Window) -> (usize, Option<u8>) {
    let mut searched = 0;
    loop {
        let data = window.peek(searched + 1);
        match memchr::memchr2(b'\n', b'\r', &data[searched..]) {
            Some(place) => return (searched + place, Some(data[searched + place])),
            None if data.len() == searched || data.len() > LONGEST => return (data.len(), None),
            None => searched = data.len(),
        }
    }
}
