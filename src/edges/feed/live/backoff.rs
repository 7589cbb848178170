//! Waiting between attempts, so that a fleet of appliances does not storm a server that is back.

use std::time::Duration;

use tokio::time::Instant;

use super::status::Monitor;

const MIN_WAIT: Duration = Duration::from_millis(500);
const MAX_WAIT: Duration = Duration::from_secs(30);
/// A connection that lasted this long starts the waits afresh.
const STABLE_TIME: Duration = Duration::from_secs(30);

pub struct Backoff {
    ceiling: Duration,
    attempt_began: Instant,
}

impl Backoff {
    pub fn new() -> Backoff {
        Backoff { ceiling: MIN_WAIT, attempt_began: Instant::now() }
    }

    /// Marks the feed down, and waits until the next attempt is due.
    pub async fn after(&mut self, failure: anyhow::Error, monitor: &Monitor) {
        // Some errors quote their own cause.
        let mut reason = failure.to_string();
        for cause in failure.chain().map(ToString::to_string) {
            if !reason.contains(&cause) {
                reason = format!("{reason}: {cause}");
            }
        }
        monitor.set_down(&reason);
        tokio::time::sleep(self.next_wait(self.attempt_began.elapsed())).await;
        self.attempt_began = Instant::now();
        monitor.count_reconnect();
    }

    fn next_wait(&mut self, attempt_lasted: Duration) -> Duration {
        if attempt_lasted >= STABLE_TIME {
            self.ceiling = MIN_WAIT;
        }
        let wait = self.ceiling.mul_f64(0.5 + fastrand::f64() / 2.0);
        self.ceiling = MAX_WAIT.min(2 * self.ceiling);
        wait
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_with_jitter_until_a_connection_lasts() {
        let mut backoff = Backoff::new();
        let waits: Vec<_> = (0..12).map(|_| backoff.next_wait(Duration::ZERO)).collect();
        for (failures, &wait) in waits.iter().enumerate() {
            let ceiling = MAX_WAIT.min(MIN_WAIT * (1 << failures));
            assert!((ceiling / 2..=ceiling).contains(&wait), "{waits:?}");
        }
        assert_ne!(waits[10], waits[11]);
        assert!(backoff.next_wait(STABLE_TIME) <= MIN_WAIT);
    }
}
