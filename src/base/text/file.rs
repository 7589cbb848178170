//! Text files as people save them.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, bail};

use super::Utf16;

/// The largest file that [`read`] holds in memory.
const MAX_FILE_BYTES: u64 = 256 << 20;

/// Reads a whole text file in any encoding that [`decode`] knows. Errors name the file.
pub fn read(path: &Path) -> anyhow::Result<String> {
    decode(read_bytes(path)?).with_context(|| path.display().to_string())
}

/// As [`read`], but bytes that cannot be decoded are replaced.
pub fn read_despite_encoding(path: &Path) -> anyhow::Result<String> {
    let bytes = read_bytes(path)?;
    decode(bytes.clone()).or_else(|_| decode(String::from_utf8_lossy(&bytes).as_bytes().into()))
}

fn read_bytes(path: &Path) -> anyhow::Result<Vec<u8>> {
    // Such as a webhook under `url_file`. It is a secret, so the error must not repeat it.
    if path.to_string_lossy().contains("://") && !path.exists() {
        bail!("a URL stands where the name of a file belongs");
    }
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        bail!("{} is larger than the limit of {} MiB", path.display(), MAX_FILE_BYTES >> 20);
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. Every line end becomes `\n`.
pub fn decode(bytes: Vec<u8>) -> anyhow::Result<String> {
    let mut text = match Utf16::detect(&bytes)? {
        Some(utf16) => from_utf16(&bytes, utf16)?,
        None => from_utf8(bytes)?,
    };
    // Joined files have a mark at the start of each part.
    if text.contains(['\u{FEFF}', '\r']) {
        text = text.replace('\u{FEFF}', "").replace("\r\r\n", "\n").replace("\r\n", "\n");
        text = text.replace('\r', "\n");
    }
    // The end-of-file mark of DOS tools.
    text.truncate(text.trim_end_matches('\u{1A}').len());
    Ok(text)
}

fn from_utf8(bytes: Vec<u8>) -> anyhow::Result<String> {
    String::from_utf8(bytes).map_err(|error| {
        let (good, bad) = error.as_bytes().split_at(error.utf8_error().valid_up_to());
        let line = 1 + memchr::memchr_iter(b'\n', good).count();
        anyhow::anyhow!("line {line}: byte {:#04x} is not UTF-8; save the file as UTF-8", bad[0])
    })
}

fn from_utf16(bytes: &[u8], utf16: Utf16) -> anyhow::Result<String> {
    match utf16.decode(bytes).collect() {
        Some(text) if bytes.len().is_multiple_of(2) => Ok(text),
        _ => bail!("the file starts as UTF-16 but is damaged; save it as UTF-8"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_and_line_ends_give_the_same_text() {
        let wide = |text: &str, unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(unit).collect()
        };
        for bytes in [
            "a\né\n".into(),
            "\u{FEFF}a\r\né\r\n".into(),
            "a\ré\r".into(),
            wide("\u{FEFF}a\r\né\r\n", u16::to_le_bytes),
            wide("\u{FEFF}a\né\n", u16::to_be_bytes),
            wide("a\né\n", u16::to_le_bytes),
        ] {
            assert_eq!(decode(bytes).unwrap(), "a\né\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_named_with_its_line() {
        let error = decode(b"ab\ncaf\xE9\n".to_vec()).unwrap_err().to_string();
        assert_eq!(error, "line 2: byte 0xe9 is not UTF-8; save the file as UTF-8");
    }
}
