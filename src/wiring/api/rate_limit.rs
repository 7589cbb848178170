//! Limits how often one address may ask.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use crate::route::Prefix;

/// An address may use this much of its future allowance at once.
const BURST: Duration = Duration::from_secs(2);
const MAX_ADDRESSES: usize = 10_000;

pub struct RateLimit {
    cost: Duration,
    /// When each caller will have paid for its past requests.
    paid_at: HashMap<Prefix, Instant>,
}

/// An IPv6 host has a whole /64 to ask from.
pub fn caller(address: IpAddr) -> Prefix {
    let address = address.to_canonical();
    Prefix::new(address, 64).unwrap_or(address.into())
}

impl RateLimit {
    pub fn new(per_second: u32) -> RateLimit {
        RateLimit { cost: Duration::from_secs(1) / per_second.max(1), paid_at: HashMap::new() }
    }

    pub fn allows(&mut self, address: IpAddr, now: Instant) -> bool {
        let caller = caller(address);
        if self.paid_at.len() >= MAX_ADDRESSES && !self.paid_at.contains_key(&caller) {
            self.paid_at.retain(|_, paid_at| *paid_at > now);
            if self.paid_at.len() >= MAX_ADDRESSES {
                return false;
            }
        }
        let paid_at = self.paid_at.entry(caller).or_insert(now);
        let next = now.max(*paid_at) + self.cost;
        let is_allowed = next <= now + BURST;
        if is_allowed {
            *paid_at = next;
        }
        is_allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_allowed_and_then_the_rate_for_each_caller() {
        let (mut limit, start) = (RateLimit::new(10), Instant::now());
        let mut allowed = |address: &str, now| {
            (0..100).filter(|_| limit.allows(address.parse().unwrap(), now)).count()
        };
        assert_eq!(allowed("2001:db8::1", start), 20);
        assert_eq!(allowed("2001:db8::2", start), 0);
        assert_eq!(allowed("192.0.2.1", start), 20);
        assert_eq!(allowed("2001:db8::1", start + Duration::from_secs(1)), 10);
    }
}
