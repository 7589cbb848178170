//! Keeps the process's memory close to what it uses.
//!
//! glibc has an arena for nearly every thread, and left alone each stays as large as it has ever been.
//! Work moves between threads, so the process would grow for hours with nothing leaked.

#![cfg_attr(target_env = "gnu", expect(unsafe_code))]

/// glibc's own first value. A block of this size gets its own mapping, and an arena keeps no more
/// than this free at its end, where [`release_free_pages`] does not reach.
#[cfg(target_env = "gnu")]
const LARGE_BLOCK: libc::c_int = 128 << 10;
/// With only one arena for each core, a feed and the engine often wait for the same lock.
#[cfg(target_env = "gnu")]
const SPARE_ARENAS: usize = 3;

/// To be called before any thread starts.
pub fn tune_allocator() {
    #[cfg(target_env = "gnu")]
    {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        // SAFETY: it takes no pointer, and the allocator locks what it changes.
        unsafe {
            // glibc would allow eight for each core.
            libc::mallopt(libc::M_ARENA_MAX, (cores + SPARE_ARENAS) as libc::c_int);
            // glibc would raise both once a large block is freed. The tables of a feed that
            // reconnects would then be cleared page by page, in one arena after another.
            libc::mallopt(libc::M_MMAP_THRESHOLD, LARGE_BLOCK);
            libc::mallopt(libc::M_TRIM_THRESHOLD, LARGE_BLOCK);
            libc::mallopt(libc::M_TOP_PAD, 0);
        }
    }
}

pub fn release_free_pages() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and locks each arena in turn.
    unsafe {
        libc::malloc_trim(0);
    }
}
