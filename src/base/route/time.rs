use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::Duration;

use super::{ParseError, serde_as_text};

/// A moment in UTC, to the microsecond, from 1970 to 9999. RFC 3339 as text.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Timestamp(i64);

impl Timestamp {
    pub const EPOCH: Timestamp = Timestamp(0);
    /// 9999-01-01, which RFC 3339 can still spell.
    pub const MAX: Timestamp = Timestamp(253_370_764_800_000_000);

    pub fn from_micros(micros: i64) -> Timestamp {
        Timestamp(micros.clamp(0, Timestamp::MAX.0))
    }

    pub fn from_seconds(seconds: i64) -> Timestamp {
        Timestamp::from_micros(seconds.saturating_mul(1_000_000))
    }

    pub fn from_fractional(seconds: f64) -> Timestamp {
        Timestamp::from_micros((seconds * 1e6).round() as i64)
    }

    pub fn micros(self) -> i64 {
        self.0
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// Zero if `earlier` is later.
    pub fn since(self, earlier: Timestamp) -> Duration {
        Duration::from_micros((self.0 - earlier.0).try_into().unwrap_or(0))
    }

    pub fn distance(self, other: Timestamp) -> Duration {
        self.since(other).max(other.since(self))
    }

    /// For `strftime` and calendar arithmetic.
    pub fn civil(self) -> jiff::Timestamp {
        jiff::Timestamp::from_microsecond(self.0).expect("every constructor clamps")
    }

    /// For people: `2008-02-24 18:47:57 UTC`.
    pub fn readable(self) -> String {
        self.civil().strftime("%Y-%m-%d %H:%M:%S UTC").to_string()
    }
}

fn micros(duration: Duration) -> i64 {
    duration.as_micros().try_into().unwrap_or(i64::MAX)
}

impl Add<Duration> for Timestamp {
    type Output = Timestamp;
    fn add(self, duration: Duration) -> Timestamp {
        Timestamp::from_micros(self.0.saturating_add(micros(duration)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Timestamp;
    fn sub(self, duration: Duration) -> Timestamp {
        Timestamp::from_micros(self.0.saturating_sub(micros(duration)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.civil().fmt(f)
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Timestamp {
    type Err = ParseError;

    /// RFC 3339, seconds since 1970, or a date with or without a time, which is taken as UTC.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let trimmed = text.trim().trim_end_matches(" UTC");
        let calendar = trimmed.parse::<jiff::Timestamp>().or_else(|_| {
            jiff::tz::Offset::UTC.to_timestamp(trimmed.parse::<jiff::civil::DateTime>()?)
        });
        match (calendar, trimmed.parse::<f64>()) {
            (Ok(time), _) => Ok(Timestamp::from_micros(time.as_microsecond())),
            (_, Ok(seconds)) if (0.0..=Timestamp::MAX.seconds()).contains(&seconds) => {
                Ok(Timestamp::from_fractional(seconds))
            }
            _ => Err(ParseError(format!(
                "{text:?} is not a time; write one such as 2008-02-24T18:00:00Z"
            ))),
        }
    }
}

serde_as_text!(Timestamp, "a time, such as \"2008-02-24T18:00:00Z\"", format = "date-time");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_as_people_write_them() {
        for text in [
            "2008-02-24T12:00:00Z",
            "2008-02-24 12:00",
            "2008-02-24 12:00:00 UTC",
            "2008-02-24T13:00:00+01:00",
            "1203854400",
        ] {
            assert_eq!(text.parse::<Timestamp>().unwrap().to_string(), "2008-02-24T12:00:00Z");
        }
        assert!("noon".parse::<Timestamp>().is_err());
    }

    #[test]
    fn extreme_times_saturate() {
        assert_eq!((Timestamp::MAX + Duration::MAX).to_string(), "9999-01-01T00:00:00Z");
        assert_eq!(Timestamp::from_seconds(-5), Timestamp::EPOCH);
    }
}
