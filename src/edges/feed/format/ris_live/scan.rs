//! The quick way through a frame as RIS Live writes it: no escapes, and nothing out of the
//! ordinary.
//! It gives up on all else, which serde then reads, or explains. `docs/benchmarks.md` has the gain.

use std::borrow::Cow;
use std::net::IpAddr;

use super::schema::{Announcement, Data, Json, Text};
use crate::route::{Asn, Family, Prefix};

/// Few paths have more hops, and few routes more communities.
const USUAL_NUMBERS: usize = 32;

struct Scanner<'a> {
    text: &'a str,
    at: usize,
}

/// Most strings are so short that a call of `memchr` costs more than the search.
#[inline(always)]
fn find_quote(bytes: &[u8]) -> Option<usize> {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let mut searched = 0;
    for &word in bytes.as_chunks().0.iter().take(4) {
        let zero_at_quotes = u64::from_le_bytes(word) ^ (ONES * u64::from(b'"'));
        let found = zero_at_quotes.wrapping_sub(ONES) & !zero_at_quotes & ONES << 7;
        if found != 0 {
            return Some(searched + found.trailing_zeros() as usize / 8);
        }
        searched += 8;
    }
    Some(searched + memchr::memchr(b'"', &bytes[searched..])?)
}

impl<'a> Scanner<'a> {
    #[inline]
    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> Option<()> {
        (self.peek()? == byte).then(|| self.at += 1)
    }

    /// A comma or a colon, and the space that some writers put after it.
    #[inline]
    fn separator(&mut self, byte: u8) -> Option<()> {
        self.eat(byte)?;
        self.eat(b' ');
        Some(())
    }

    #[inline(always)]
    fn string(&mut self) -> Option<&'a str> {
        self.eat(b'"')?;
        let rest = self.text.get(self.at..)?;
        let length = find_quote(rest.as_bytes())?;
        self.at += length + 1;
        rest.get(..length)
    }

    #[inline(always)]
    fn text(&mut self) -> Option<Text<'a>> {
        self.string().map(|text| Text(Cow::Borrowed(text)))
    }

    #[inline]
    fn number(&mut self) -> Option<&'a str> {
        let rest = self.text.get(self.at..)?;
        let length = rest.bytes().position(|byte| !matches!(byte, b'0'..=b'9' | b'.'))?;
        self.at += length;
        rest.get(..length).filter(|number| !number.is_empty())
    }

    /// Nothing that JSON forbids, such as a leading zero.
    #[inline]
    fn integer<T: TryFrom<u32>>(&mut self) -> Option<T> {
        let (start, mut value) = (self.at, 0u32);
        while let Some(digit @ b'0'..=b'9') = self.peek() {
            value = value.checked_mul(10)?.checked_add((digit - b'0').into())?;
            self.at += 1;
        }
        match self.text.as_bytes()[start..self.at] {
            [] | [b'0', _, ..] => None,
            _ => value.try_into().ok(),
        }
    }

    #[inline]
    fn pair(&mut self) -> Option<(u16, u16)> {
        self.eat(b'[')?;
        let first = self.integer()?;
        self.separator(b',')?;
        let second = self.integer()?;
        self.eat(b']').map(|()| (first, second))
    }

    /// Nested lists of numbers, which end before the next key or with their object. Whoever needs
    /// the value checks it further.
    #[inline]
    fn number_lists(&mut self) -> Option<&'a str> {
        let rest = self.text.get(self.at..)?;
        let before = rest.get(..memchr::memchr2(b'"', b'}', rest.as_bytes())?)?.trim_ascii_end();
        let lists = before.strip_suffix(',').unwrap_or(before);
        self.at += lists.len();
        lists.ends_with(']').then_some(lists)
    }

    /// The items between two brackets.
    #[inline]
    fn each(
        &mut self,
        ends: &[u8; 2],
        mut item: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.eat(ends[0])?;
        if self.peek()? != ends[1] {
            loop {
                item(self)?;
                if self.separator(b',').is_none() {
                    break;
                }
            }
        }
        self.eat(ends[1])
    }

    #[inline]
    fn object(&mut self, mut value: impl FnMut(&mut Self, &'a str) -> Option<()>) -> Option<()> {
        self.each(b"{}", |scanner| {
            let key = scanner.string()?;
            scanner.separator(b':')?;
            value(scanner, key)
        })
    }

    #[inline]
    fn list<T>(&mut self, item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        self.list_into(Vec::new(), item)
    }

    #[inline]
    fn list_into<T>(
        &mut self,
        mut items: Vec<T>,
        mut item: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        self.each(b"[]", |scanner| item(scanner).map(|item| items.push(item)))?;
        Some(items)
    }

    #[inline]
    fn json(&mut self) -> Option<Json<'a>> {
        let start = self.at;
        match self.peek()? {
            b'"' => self.string(),
            b'[' => self.number_lists(),
            _ => self.number(),
        }?;
        self.text.get(start..self.at).map(Json)
    }

    fn announcement(&mut self) -> Option<Announcement<'a>> {
        let mut prefixes = Vec::new();
        self.object(|scanner, key| match key {
            "prefixes" => scanner.list(Scanner::text).map(|list| prefixes = list),
            _ => scanner.json().map(drop),
        })?;
        Some(Announcement { prefixes })
    }

    #[inline]
    fn field(&mut self, key: &str, data: &mut Data<'a>) -> Option<()> {
        match key {
            "timestamp" => data.timestamp = Some(self.number()?.parse().ok()?),
            "peer" => data.peer = Some(self.text()?),
            "peer_asn" => data.peer_asn = Some(Asn(self.string()?.parse().ok()?)),
            "host" => data.host = Some(self.text()?),
            "type" => data.kind = Some(self.text()?),
            "path" => data.path = Some(self.json()?),
            "community" => data.community = Some(self.json()?),
            "announcements" => data.announcements = Some(self.list(Scanner::announcement)?),
            "withdrawals" => data.withdrawals = Some(self.list(Scanner::text)?),
            "raw" => data.raw = Some(self.json()?),
            "state" => data.state = Some(self.text()?),
            _ => self.json().map(drop)?,
        }
        Some(())
    }
}

/// The data of a `ris_message`.
#[inline]
pub fn message(text: &str) -> Option<Data<'_>> {
    if memchr::memchr(b'\\', text.as_bytes()).is_some() {
        return None;
    }
    let (mut scanner, mut data, mut is_message) = (Scanner { text, at: 0 }, Data::default(), false);
    scanner.object(|scanner, key| match key {
        "type" => scanner.string().map(|kind| is_message = kind == "ris_message"),
        "data" => scanner.object(|scanner, key| scanner.field(key, &mut data)),
        _ => None,
    })?;
    (is_message && text[scanner.at..].trim_ascii().is_empty()).then_some(data)
}

#[inline]
fn whole_list<'a, T>(
    text: &'a str,
    item: impl FnMut(&mut Scanner<'a>) -> Option<T>,
) -> Option<Vec<T>> {
    let mut scanner = Scanner { text, at: 0 };
    scanner.list_into(Vec::with_capacity(USUAL_NUMBERS), item).filter(|_| scanner.at == text.len())
}

/// A path without sets.
pub fn sequence(text: &str) -> Option<Vec<Asn>> {
    whole_list(text, |scanner| scanner.integer().map(Asn))
}

/// Communities, each as its two halves.
pub fn pairs(text: &str) -> Option<Vec<(u16, u16)>> {
    whole_list(text, Scanner::pair)
}

/// Takes a number up to 255, and then `end`: a byte, or the end of the text.
#[inline(always)]
fn octet(rest: &mut &[u8], end: Option<u8>) -> Option<u8> {
    let (value, after) = match *rest {
        [a @ b'1'..=b'2', b @ b'0'..=b'9', c @ b'0'..=b'9', after @ ..] => {
            (((a - b'0') * 100).checked_add((b - b'0') * 10 + (c - b'0'))?, after)
        }
        [a @ b'1'..=b'9', b @ b'0'..=b'9', after @ ..] => ((a - b'0') * 10 + (b - b'0'), after),
        [a @ b'0'..=b'9', after @ ..] => (a - b'0', after),
        _ => return None,
    };
    *rest = after.get(1..).unwrap_or_default();
    (after.first().copied() == end).then_some(value)
}

#[inline(always)]
fn four_octets(rest: &mut &[u8], end: Option<u8>) -> Option<[u8; 4]> {
    Some([
        octet(rest, Some(b'.'))?,
        octet(rest, Some(b'.'))?,
        octet(rest, Some(b'.'))?,
        octet(rest, end)?,
    ])
}

#[inline]
pub fn ipv4_address(text: &str) -> Option<IpAddr> {
    let mut rest = text.as_bytes();
    four_octets(&mut rest, None).map(IpAddr::from)
}

/// An IPv4 prefix in its one usual spelling.
#[inline]
pub fn ipv4_prefix(text: &str) -> Option<Prefix> {
    let mut rest = text.as_bytes();
    let address = u32::from_be_bytes(four_octets(&mut rest, Some(b'/'))?);
    let length = octet(&mut rest, None)?;
    Prefix::from_bits(Family::Ipv4, u128::from(address) << 96, length)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::schema::Envelope;
    use super::*;
    use crate::testing::{seeded, shared_data};

    /// Serde's numbers may be a last bit off.
    fn comparable(data: Data) -> String {
        format!("{:?}", Data { timestamp: data.timestamp.map(|time| (time * 1e4).round()), ..data })
    }

    fn by_serde(text: &str) -> Option<String> {
        serde_json::from_str::<Envelope>(text)
            .ok()
            .map(|all| comparable(all.data.unwrap_or_default()))
    }

    #[test]
    fn every_real_update_takes_the_quick_way_to_serdes_result() {
        for name in ["2019-1000-frames", "2019-as-set", "2026-frames"] {
            let Some(file) = shared_data(&format!("ris-live/{name}.jsonl")) else { return };
            for line in
                std::fs::read_to_string(file).unwrap().lines().filter(|l| l.contains("UPDATE"))
            {
                assert_eq!(message(line).map(comparable), by_serde(line));
            }
        }
    }

    const FRAME: &str = r#"{"type":"ris_message","data":{"timestamp":1.5,"peer":"::1","peer_asn":"1","id":"x","path":[1,[2]],"announcements":[{"next_hop":"::1","prefixes":["::/0","eor"]}],"withdrawals":[]}}"#;

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn where_both_read_a_changed_frame_they_agree(
            place in 0..FRAME.len(),
            removed in 0..3usize,
            added in r#"[\[\]{}",: 0.\\é]{0,2}"#,
        ) {
            let mut text = FRAME.to_owned();
            text.replace_range(place..FRAME.len().min(place + removed), &added);
            if let (Some(quick), Some(thorough)) = (message(&text), by_serde(&text)) {
                prop_assert_eq!(comparable(quick), thorough);
            }
        }

        #[test]
        fn a_quickly_read_prefix_is_the_same_prefix(text in r"([0-2]?[0-9]{1,2}\.){3}[0-9]{1,3}/[0-4]?[0-9]") {
            if let Some(prefix) = ipv4_prefix(&text) {
                prop_assert_eq!(Prefix::parse_masking(&text), Ok(prefix));
            }
            let address = text.split('/').next().unwrap();
            prop_assert_eq!(ipv4_address(address), address.parse().ok());
        }

        #[test]
        fn a_quickly_read_list_is_serdes_list(
            flat in r"\[([0-9]{1,10}, ?){0,2}[0-9]{0,10}\]{1,2}",
            nested in r"\[(\[[0-9]{1,5}, ?[0-9]{0,5}\],?){0,2}\]",
        ) {
            prop_assert_eq!(sequence(&flat), serde_json::from_str(&flat).ok());
            prop_assert_eq!(pairs(&nested), serde_json::from_str(&nested).ok());
        }

        #[test]
        fn the_first_quote_is_found(text in "[!#é]{0,40}(\"[!\"#]{0,9})?") {
            prop_assert_eq!(find_quote(text.as_bytes()), text.find('"'));
        }
    }
}
