//! The one clock that the process reads. It never steps, whatever the system's clock does.
//!
//! A step forwards would cut every hold-down and drain short, and expire all history. A step back
//! would make new routes look older than those we hold. So we count the time since boot, and only
//! lean towards the system's clock.

use std::sync::LazyLock;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, UNIX_EPOCH};

use super::time::Timestamp;

/// While it catches up, the clock gains or loses one part in this many.
const SLEW: i64 = 10;

static CLOCK: LazyLock<Clock> = LazyLock::new(|| Clock::new(uptime(), system_time()));

/// In nanoseconds. It takes no lock, since every thread reads it for every message.
struct Clock {
    /// What to add to the uptime.
    offset: AtomicI64,
    /// The uptime and our time at the latest reading.
    uptime: AtomicI64,
    latest: AtomicI64,
}

fn nanoseconds(duration: Duration) -> i64 {
    i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX)
}

impl Clock {
    fn new(uptime: Duration, system: Duration) -> Clock {
        let (uptime, system) = (nanoseconds(uptime), nanoseconds(system));
        Clock { offset: (system - uptime).into(), uptime: uptime.into(), latest: system.into() }
    }

    /// Our time since 1970.
    fn read(&self, uptime: Duration, system: Duration) -> Duration {
        let (uptime, system) = (nanoseconds(uptime), nanoseconds(system));
        // Each span of uptime is claimed by one reader, which may slew by a part of it.
        let passed = (uptime - self.uptime.fetch_max(uptime, Relaxed)).max(0);
        let error = (system - uptime).saturating_sub(self.offset.load(Relaxed));
        let correction = error.clamp(-passed / SLEW, passed / SLEW);
        let offset = self.offset.fetch_add(correction, Relaxed) + correction;
        let ours = uptime.saturating_add(offset);
        Duration::from_nanos(self.latest.fetch_max(ours, Relaxed).max(ours).unsigned_abs())
    }
}

fn system_time() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Unlike `Instant`, it goes on while the machine is suspended.
#[expect(unsafe_code)]
fn uptime() -> Duration {
    let mut time = libc::timespec::default();
    // SAFETY: the pointer is to a `timespec` that outlives the call.
    unsafe { libc::clock_gettime(libc::CLOCK_BOOTTIME, &raw mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

impl Timestamp {
    /// Reads the clock, which the engine, the planner and the session state machine never do.
    pub fn now() -> Timestamp {
        Timestamp::EPOCH + CLOCK.read(uptime(), system_time())
    }

    /// What the system's clock says, which differs from [`Timestamp::now`] after it was stepped.
    pub fn of_system() -> Timestamp {
        Timestamp::EPOCH + system_time()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_of_the_system_clock_is_made_up_for_gradually() {
        let seconds = Duration::from_secs;
        for (step, after_ten_seconds) in [(0, 1010), (60, 1011), (-60, 1009)] {
            let start = seconds(1000);
            let clock = Clock::new(seconds(0), start);
            let at = |uptime: u64| {
                clock.read(seconds(uptime), seconds((1000 + uptime).strict_add_signed(step)))
            };
            assert_eq!((at(0), at(10)), (start, seconds(after_ten_seconds)));
            assert_eq!(at(600), seconds(1600u64.strict_add_signed(step)));
        }
    }
}
