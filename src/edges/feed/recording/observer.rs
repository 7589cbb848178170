//! How the reader of recordings reports to its caller.

use crate::feed::skip::Reason;

/// Hears how the reading goes.
pub trait Observer: Send + Sync {
    fn warn(&self, message: &str);
    fn skipped(&self, _reason: Reason) {}
    /// So many more bytes of the files have been read.
    fn progress(&self, _bytes: u64) {}
}
