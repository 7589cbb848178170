//! From the bytes of a file to the bytes of its records: gzip, bzip2 and UTF-16, told by content.

mod bzip2;
mod bzip2_block;
mod layers;
mod text;
mod utf16;
mod window;

pub use self::bzip2::{Parallelism, workers};
pub use layers::{start, unpack};
pub use text::{open, text};
pub use window::Window;

#[cfg(test)]
mod tests;
