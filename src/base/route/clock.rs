//! The one clock that the process reads. It never steps, whatever the system's clock does.
//!
//! A step forwards would cut every hold-down and drain short, and expire all history. A step back
//! would make new routes look older than those we hold. So we count the time since boot, and only
//! lean towards the system's clock.

use std::sync::Mutex;
use std::time::{Duration, UNIX_EPOCH};

use super::Timestamp;
use crate::sync::lock;

/// While it catches up, the clock gains or loses one part in this many.
const SLEW: u32 = 10;

static CLOCK: Mutex<Option<Clock>> = Mutex::new(None);

/// Both times count from 1970.
#[derive(Clone, Copy)]
struct Clock {
    ours: Duration,
    system: Duration,
    uptime: Duration,
}

impl Clock {
    fn read() -> Clock {
        let mut shared = lock(&CLOCK);
        let (uptime, system) = (uptime(), UNIX_EPOCH.elapsed().unwrap_or_default());
        let clock = shared.get_or_insert(Clock { ours: system, system, uptime });
        clock.advance(uptime, system);
        *clock
    }

    fn advance(&mut self, uptime: Duration, system: Duration) {
        let passed = uptime.saturating_sub(self.uptime);
        let (expected, leeway) = (self.ours + passed, passed / SLEW);
        let ours = system.clamp(expected - leeway, expected + leeway);
        *self = Clock { ours, system, uptime };
    }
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
        Timestamp::EPOCH + Clock::read().ours
    }

    /// What the system's clock says, which differs from [`Timestamp::now`] after it was stepped.
    pub fn of_system() -> Timestamp {
        Timestamp::EPOCH + Clock::read().system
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
            let mut clock = Clock { ours: start, system: start, uptime: seconds(0) };
            let mut at = |uptime: u64| {
                clock.advance(seconds(uptime), seconds((1000 + uptime).strict_add_signed(step)));
                clock.ours
            };
            assert_eq!((at(0), at(10)), (start, seconds(after_ten_seconds)));
            assert_eq!(at(600), seconds(1600u64.strict_add_signed(step)));
        }
    }
}
