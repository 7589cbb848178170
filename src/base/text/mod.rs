//! Text on its way in, and on its way out.

mod encoding;
mod file;
mod id;
mod lines;
mod show;
mod words;

pub use encoding::Utf16;
pub use file::{decode, read, read_despite_encoding};
pub use id::id_from;
pub use lines::{Line, LineReader};
pub use show::{count, hex, list, percent_encode, printable, shorten, shorten_pieces};
pub use words::words;
