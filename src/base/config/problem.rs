//! Turns what is wrong with a configuration into a message with file, line and fix.

use std::path::Path;

use toml::de::{DeTable, DeValue};

use crate::text::printable;

/// One step towards a value: `[Key::Name("client"), Key::Index(2), Key::Name("origins")]`.
#[derive(Debug, Clone, Copy)]
pub enum Key {
    Name(&'static str),
    Index(usize),
}

/// Builds the way to a value: `at!["client", index, "origins"]`.
macro_rules! at {
    ($($step:expr),*) => { &[$($crate::config::Key::from($step)),*] };
}
pub(super) use at;

impl From<&'static str> for Key {
    fn from(name: &'static str) -> Key {
        Key::Name(name)
    }
}

impl From<usize> for Key {
    fn from(index: usize) -> Key {
        Key::Index(index)
    }
}

/// Of errors, and of warnings. A generated file may repeat one mistake a million times.
const MAX_SHOWN: usize = 20;

#[derive(Default)]
struct Findings {
    shown: Vec<(Vec<Key>, String)>,
    omitted: usize,
}

impl Findings {
    fn push(&mut self, place: &[Key], message: String) {
        if self.shown.len() < MAX_SHOWN {
            self.shown.push((place.to_vec(), message));
        } else {
            self.omitted += 1;
        }
    }
}

/// What validation found. Lines are looked up only when there is something to say.
#[derive(Default)]
pub struct Problems {
    errors: Findings,
    warnings: Findings,
}

impl Problems {
    pub fn error(&mut self, place: &[Key], message: impl Into<String>) {
        self.errors.push(place, message.into());
    }

    pub fn warning(&mut self, place: &[Key], message: impl Into<String>) {
        self.warnings.push(place, message.into());
    }

    /// The warnings, unless there are errors.
    pub(super) fn finish(self, text: &str, file: &Path) -> anyhow::Result<Vec<String>> {
        let failed = !self.errors.shown.is_empty();
        let findings = if failed { self.errors } else { self.warnings };
        if findings.shown.is_empty() {
            return Ok(Vec::new());
        }
        let document = DeTable::parse(text)?.into_inner();
        let mut lines: Vec<String> = (findings.shown.iter())
            .map(|(place, message)| {
                let (line, _) = line_at(text, offset_of(&document, place));
                format!("{}:{line}: {}", file.display(), printable(message))
            })
            .collect();
        if findings.omitted > 0 {
            lines.push(format!("and {} more", findings.omitted));
        }
        if failed { Err(anyhow::anyhow!(lines.join("\n"))) } else { Ok(lines) }
    }
}

/// Where the value starts or, if it was left out, the table that lacks it.
fn offset_of(document: &DeTable, place: &[Key]) -> usize {
    let Some((Key::Name(section), steps)) = place.split_first() else { return 0 };
    let Some(mut value) = document.get(*section) else { return 0 };
    for step in steps {
        let next = match (value.get_ref(), step) {
            (DeValue::Table(table), Key::Name(name)) => table.get(*name),
            (DeValue::Array(array), Key::Index(index)) => array.get(*index),
            _ => None,
        };
        let Some(next) = next else { break };
        value = next;
    }
    value.span().start
}

/// The number and the text of the line around a byte.
fn line_at(text: &str, offset: usize) -> (usize, &str) {
    let before = &text[..text.floor_char_boundary(offset)];
    let start = before.rfind('\n').map_or(0, |end| end + 1);
    (1 + before.matches('\n').count(), text[start..].lines().next().unwrap_or(""))
}

/// How serde ends a message, and what that means to a person.
const PLAIN_TYPES: [(&str, &str); 6] = [
    ("expected u8", "a whole number up to 255"),
    ("expected u16", "a whole number up to 65535"),
    ("expected u32", "a whole number"),
    ("expected usize", "a whole number"),
    ("expected f64", "a number"),
    ("expected a boolean", "true or false"),
];

pub(super) fn from_toml(error: &toml::de::Error, text: &str, file: &Path) -> anyhow::Error {
    let mut offset = error.span().map_or(0, |span| span.start);
    let mut message = error.message().trim().replace("missing field", "missing key");
    if let Some((noun, unknown, known)) = unknown_name(error.message()) {
        message = format!("unknown {noun} `{unknown}`; {}", suggestion(unknown, &known));
        // In a table with a `type`, serde can only point at the table's header.
        offset += key_offset(&text[text.floor_char_boundary(offset)..], unknown).unwrap_or(0);
    }
    for (rust, plain) in PLAIN_TYPES {
        if let Some(start) = message.strip_suffix(rust) {
            message = format!("{start}expected {plain}, without quotes");
        }
    }
    let (number, line) = line_at(text, offset);
    if let Some(hint) = syntax_hint(line).filter(|_| DeTable::parse(text).is_err()) {
        message = format!("{message}; {hint}");
    }
    // The line itself is not quoted: it may hold a password, and the API relays this message.
    anyhow::anyhow!("{}:{number}: {}", file.display(), printable(&message))
}

/// Takes apart serde's "unknown field `a`, expected one of `b`, `c`".
fn unknown_name(message: &str) -> Option<(&'static str, &str, Vec<&str>)> {
    let noun = match message.split('`').next()? {
        "unknown field " => "key",
        "unknown variant " => "value",
        _ => return None,
    };
    let mut quoted = message.split('`').skip(1).step_by(2);
    Some((noun, quoted.next()?, quoted.collect()))
}

fn suggestion(unknown: &str, known: &[&str]) -> String {
    let unknown = unknown.to_lowercase();
    let scored = known.iter().map(|name| (strsim::jaro_winkler(&unknown, name), name));
    let choices = crate::text::list(known.iter().map(|name| format!("`{name}`")));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, nearest)) if likeness > 0.75 => format!("did you mean `{nearest}`?"),
        Some((_, nearest)) => format!("the nearest is `{nearest}`, of {choices}"),
        None => "remove it".into(),
    }
}

/// Where `key = …` stands in the table that `text` starts with.
fn key_offset(text: &str, key: &str) -> Option<usize> {
    let mut lines = text.split_inclusive('\n');
    let mut offset = lines.next().filter(|header| header.starts_with("[["))?.len();
    for line in lines.take_while(|line| !line.starts_with('[')) {
        if line.split('=').next().is_some_and(|name| name.trim() == key) {
            return Some(offset);
        }
        offset += line.len();
    }
    None
}

fn syntax_hint(line: &str) -> Option<&'static str> {
    if line.contains(['“', '”', '‘', '’']) {
        Some("replace the curly quotes with straight ones")
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii() || c == '\u{200B}') {
        Some("the line holds a no-break or invisible space; retype it")
    } else if line.contains('=') && !line.contains(['"', '\'']) {
        Some("anything but a plain number needs quotes, as in \"AS64500\" or \"203.0.113.0/24\"")
    } else {
        None
    }
}
