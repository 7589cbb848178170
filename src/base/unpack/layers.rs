//! Finds the layers of packing, and removes them one by one.

use std::io::{self, Read};

use super::{Parallelism, Window, bzip2, utf16};
use crate::text::Utf16;

/// A download may be packed twice. A file that unpacks to itself is packed without end.
const MAX_LAYERS: usize = 3;

/// Starts unpacking in the background and returns at once. [`unpack`] does the rest.
pub fn start(source: impl Read + Send + 'static, parallelism: Parallelism) -> Window {
    peel(Window::guarded(source), parallelism)
}

/// Removes the layers of a recording that remain after [`start`].
pub fn unpack(window: Window, parallelism: Parallelism) -> Window {
    let mut window = peel_the_rest(window, parallelism);
    let start = window.peek(4);
    match Utf16::detect(start) {
        Ok(Some(utf16)) if starts_as_text_recording(start, utf16) => utf16::decode(window, utf16),
        _ => window,
    }
}

/// An MRT timestamp may look like UTF-16 too, so the text must start as one of our formats does.
fn starts_as_text_recording(start: &[u8], utf16: Utf16) -> bool {
    let characters: Vec<_> = utf16.decode(start).take(2).flatten().collect();
    matches!(characters[..], ['\u{FEFF}', ..] | ['{', ..='\u{FF}'] | ['B', 'G'] | ['T', 'A'])
}

pub(super) fn peel_the_rest(mut window: Window, parallelism: Parallelism) -> Window {
    for _ in 1..MAX_LAYERS {
        window = peel(window, parallelism);
    }
    window
}

fn peel(mut window: Window, parallelism: Parallelism) -> Window {
    match window.peek(5) {
        [0x1F, 0x8B, 8, ..] => window.through(|it| Gzip(flate2::read::MultiGzDecoder::new(it))),
        // As an MRT timestamp these letters are a moment in April 2005, but then a zero follows.
        [b'B', b'Z', b'h', b'1'..=b'9', 1..=0xFF, ..] => {
            window.through(|packed| bzip2::Decoder::new(packed, parallelism))
        }
        _ => window,
    }
}

/// Says where in the packed data an error lies.
struct Gzip(flate2::read::MultiGzDecoder<Window>);

impl Read for Gzip {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        // What one call has unpacked is lost if that call meets damage, so calls are small.
        let most = out.len().min(16 << 10);
        self.0.read(&mut out[..most]).map_err(|error| {
            let offset = self.0.get_ref().offset();
            io::Error::other(match error.kind() {
                io::ErrorKind::UnexpectedEof => {
                    format!("the gzip data is truncated after {offset} bytes")
                }
                _ => format!("the gzip data is unreadable by byte {offset}: {error}"),
            })
        })
    }
}
