//! Text on its way in, and on its way out.

mod file;
mod id;
mod show;

#[cfg(any(test, fuzzing))]
pub use file::decode;
pub use file::read;
pub use id::id_from;
pub use show::{count, hex, list, printable};
