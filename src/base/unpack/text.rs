//! Large text files as they are published: plain or packed, in UTF-8 or UTF-16.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::Context;

use super::{Parallelism, Window, layers, utf16};
use crate::text::Utf16;

const MAX_BYTES: u64 = 2 << 30;
/// Real exports pack by 15 to 30 times. Small files may pack as well as they like.
const MAX_EXPANSION: u64 = 250;
const SMALL_FILE_BYTES: u64 = 16 << 20;

pub fn open(path: &Path) -> anyhow::Result<impl BufRead + use<>> {
    let opened = File::open(path).map_err(anyhow::Error::from).and_then(text);
    opened.with_context(|| format!("cannot read {}", path.display()))
}

/// Streams the text as UTF-8, without a byte-order mark.
pub fn text(input: impl Read + Send + 'static) -> anyhow::Result<BufReader<Text>> {
    let packed = Arc::<AtomicU64>::default();
    let window = layers::start(Counted(input, packed.clone()), Parallelism::OneThread);
    let mut window = layers::peel_the_rest(window, Parallelism::OneThread);
    if let Some(utf16) = Utf16::detect(window.peek(4))? {
        window = utf16::decode(window, utf16);
    }
    if window.peek(3).starts_with("\u{FEFF}".as_bytes()) {
        window.consume(3);
    }
    Ok(BufReader::with_capacity(1 << 16, Text { window, packed }))
}

struct Counted<R>(R, Arc<AtomicU64>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(out)?;
        self.1.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}

/// At a limit it fails. Just ending there would make the file look complete.
pub struct Text {
    window: Window,
    packed: Arc<AtomicU64>,
}

impl Read for Text {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let max_unpacked = SMALL_FILE_BYTES.max(self.packed.load(Relaxed) * MAX_EXPANSION);
        let fault = if self.window.offset() > MAX_BYTES {
            format!("it is larger than the limit of {} GiB", MAX_BYTES >> 30)
        } else if self.window.bytes_read() > max_unpacked {
            format!("it unpacks to over {MAX_EXPANSION} times its size; is it a compression bomb?")
        } else {
            self.window.note_progress();
            return self.window.read(out);
        };
        Err(io::Error::other(fault))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;

    fn all(mut input: impl Read) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        input.read_to_end(&mut bytes).map(|_| bytes)
    }

    fn gzip(input: impl Read) -> Vec<u8> {
        all(flate2::read::GzEncoder::new(input, Default::default())).unwrap()
    }

    #[test]
    fn every_packing_and_encoding_gives_the_same_text() {
        let plain = "\u{FEFF}1|2|0\n";
        for bytes in [
            plain.into(),
            plain.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            plain.encode_utf16().skip(1).flat_map(u16::to_be_bytes).collect(),
            gzip(plain.as_bytes()),
            all(::bzip2::read::BzEncoder::new(plain.as_bytes(), Default::default())).unwrap(),
        ] {
            assert_eq!(all(text(Cursor::new(bytes)).unwrap()).unwrap(), b"1|2|0\n");
        }
    }

    #[test]
    fn a_bomb_is_refused_early() {
        let plain = gzip(io::repeat(b' ').take(1 << 20)).repeat(1000);
        let long_name = [&b"\x1F\x8B\x08\x08\0\0\0\0\0\0"[..], &[b'a'; 60_000], b"\0"].concat();
        let one_blank = [long_name, gzip(&b" "[..]).split_off(10)].concat();
        let trickle = gzip(&one_blank.repeat(16)[..]).repeat(1000);
        for bomb in [plain, trickle] {
            let mut input = text(Cursor::new(gzip(&bomb[..]))).unwrap();
            let error = io::copy(&mut input, &mut io::sink()).unwrap_err().to_string();
            assert!(error.contains("compression bomb"), "{error}");
            assert!(input.get_ref().window.bytes_read() < 2 * SMALL_FILE_BYTES);
        }
    }
}
