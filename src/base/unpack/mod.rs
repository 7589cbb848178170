//! From the bytes of a file to the bytes of its records: gzip, bzip2 and UTF-16, told by content.

mod bzip2;
mod bzip2_block;
mod text;
mod utf16;
mod window;

use std::io::{self, Read};

pub use self::bzip2::workers;
pub use text::{open, text};
pub use window::Window;

/// A download may be packed twice. A file that unpacks to itself is packed without end.
const MAX_LAYERS: usize = 3;

/// How much of the machine unpacking may take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Appetite {
    /// The caller's thread, and nothing ahead: for a glance at a file, or beside live feeds.
    Frugal,
    /// Every core.
    Greedy,
}

/// Starts unpacking in the background and returns at once. [`unpack`] does the rest.
pub fn start(source: impl Read + Send + 'static, appetite: Appetite) -> Window {
    peel(Window::guarded(source), appetite)
}

/// Removes the layers that remain after [`start`].
pub fn unpack(window: Window, appetite: Appetite) -> Window {
    let mut window = peel_the_rest(window, appetite);
    let unit = match window.peek(4) {
        [0xFF, 0xFE, ..] | [b'{', 0, _, 0, ..] | [b'B' | b'T', 0, b'G' | b'A', 0, ..] => {
            u16::from_le_bytes
        }
        [0xFE, 0xFF, ..] | [0, b'{', 0, _, ..] | [0, b'B' | b'T', 0, b'G' | b'A', ..] => {
            u16::from_be_bytes
        }
        _ => return window,
    };
    window.through(|wide| utf16::Decoder::new(wide, unit))
}

fn peel_the_rest(mut window: Window, appetite: Appetite) -> Window {
    for _ in 1..MAX_LAYERS {
        window = peel(window, appetite);
    }
    window
}

fn peel(mut window: Window, appetite: Appetite) -> Window {
    match window.peek(5) {
        [0x1F, 0x8B, 8, ..] => window.through(|it| Gzip(flate2::read::MultiGzDecoder::new(it))),
        // As an MRT timestamp these letters are a moment in April 2005, but then a zero follows.
        [b'B', b'Z', b'h', b'1'..=b'9', 1..=0xFF, ..] => {
            window.through(|packed| bzip2::Decoder::new(packed, appetite))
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

#[cfg(test)]
mod tests;
