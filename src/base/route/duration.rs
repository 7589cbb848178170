use std::time::Duration;

use super::ParseError;

const UNITS: [(&str, u64); 5] =
    [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1_000), ("ms", 1)];
/// A century: long enough for anybody, and safe to add to any clock.
const MAX_MILLIS: u64 = 36_500 * 86_400_000;

/// Reads `250ms`, `90s`, `5m`, `1h30m` or `7d`.
pub fn parse_duration(text: &str) -> Result<Duration, ParseError> {
    let compact = text.split_whitespace().collect::<String>().to_ascii_lowercase();
    let total = || {
        let (mut rest, mut millis) = (compact.as_str(), 0u64);
        loop {
            let (count, tail) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit())?);
            let (unit, tail) =
                tail.split_at(tail.find(|c: char| c.is_ascii_digit()).unwrap_or(tail.len()));
            let (_, size) = UNITS.iter().find(|(name, _)| *name == unit)?;
            millis = millis.checked_add(count.parse::<u64>().ok()?.checked_mul(*size)?)?;
            if tail.is_empty() {
                return (millis <= MAX_MILLIS).then_some(millis);
            }
            rest = tail;
        }
    };
    total().map(Duration::from_millis).ok_or_else(|| {
        ParseError(format!(
            "{text:?} is not a duration; write whole numbers with a unit (ms, s, m, h, d), such \
             as \"5m\" or \"1h30m\", up to 36500d"
        ))
    })
}

/// The two largest units, in the form that [`parse_duration`] reads: `2h13m`.
pub fn format_duration(duration: Duration) -> String {
    let millis = u64::try_from(duration.as_millis()).unwrap_or(u64::MAX);
    let Some(first) = UNITS.iter().position(|&(_, size)| millis >= size) else {
        return "0s".into();
    };
    let (unit, size) = UNITS[first];
    match UNITS.get(first + 1).map(|&(unit, next)| (millis % size / next, unit)) {
        Some((count @ 1.., next)) if next != "ms" => {
            format!("{}{unit}{count}{next}", millis / size)
        }
        _ => format!("{}{unit}", millis / size),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_units() {
        assert_eq!(parse_duration("1h 30M"), Ok(Duration::from_secs(5400)));
        assert_eq!(parse_duration("250ms"), Ok(Duration::from_millis(250)));
        for text in ["", "5", "m", "1h5", "-5s", "1.5h", "99999999999999d"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
        assert_eq!(format_duration(Duration::from_secs(8017)), "2h13m");
        assert_eq!(format_duration(Duration::ZERO), "0s");
    }
}
