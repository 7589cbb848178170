use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Asn, ParseError};

/// Up to this length, comparing every pair of hops is quicker than hashing them.
const SHORT_PATH: usize = 32;

/// One step of an AS path.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Hop {
    As(Asn),
    Set(Box<[Asn]>),
    /// A member of a confederation (RFC 5065), which the outside should never see.
    Confed(Asn),
    ConfedSet(Box<[Asn]>),
}

impl Hop {
    pub fn members(&self) -> &[Asn] {
        match self {
            Hop::As(asn) | Hop::Confed(asn) => std::slice::from_ref(asn),
            Hop::Set(members) | Hop::ConfedSet(members) => members,
        }
    }

    /// The AS, unless this is a set or inside a confederation.
    pub fn asn(&self) -> Option<Asn> {
        match self {
            Hop::As(asn) => Some(*asn),
            _ => None,
        }
    }

    pub fn is_confed(&self) -> bool {
        matches!(self, Hop::Confed(_) | Hop::ConfedSet(_))
    }
}

/// An AS path as received: the nearest AS first, the origin last. Cheap to clone.
/// In JSON it is an array of numbers, in which a set is a nested array.
#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct AsPath(Arc<[Hop]>);

impl AsPath {
    pub fn hops(&self) -> &[Hop] {
        &self.0
    }

    /// Every AS named, members of sets included.
    pub fn asns(&self) -> impl DoubleEndedIterator<Item = Asn> {
        self.0.iter().flat_map(|hop| hop.members().iter().copied())
    }

    /// From the origin outwards, the hops that name one AS. A set of several and a reserved number name
    /// none. They are passed over, so that writing one hides no link.
    pub fn named_ases(&self) -> impl Iterator<Item = Asn> {
        self.hops().iter().rev().filter_map(|hop| {
            let (&asn, others) = hop.members().split_first()?;
            (!asn.is_reserved() && others.iter().all(|&other| other == asn)).then_some(asn)
        })
    }

    /// `None` for an empty path, or one that ends in a set.
    pub fn origin(&self) -> Option<Asn> {
        self.0.last()?.asn()
    }

    pub fn prepended(&self, asn: Asn) -> AsPath {
        std::iter::once(Hop::As(asn)).chain(self.0.iter().cloned()).collect()
    }

    /// The path that verdicts rest on: no confederation hops or empty sets, prepends collapsed,
    /// and loops cut out, walking from the origin.
    pub fn cleaned(&self) -> AsPath {
        let is_noise = |hop: &Hop| hop.is_confed() || hop.members().is_empty();
        let hops = self.hops();
        let is_flawed = |(i, hop)| is_noise(hop) || hops[..i].contains(hop);
        let is_short = hops.len() <= SHORT_PATH;
        if is_short && !hops.iter().enumerate().any(is_flawed) {
            return self.clone();
        }
        let mut from_origin: Vec<&Hop> = Vec::with_capacity(hops.len());
        let mut positions = HashMap::new();
        for hop in hops.iter().rev().filter(|hop| !is_noise(hop)) {
            let earlier = if is_short {
                from_origin.iter().position(|&kept| kept == hop)
            } else {
                positions.get(hop).copied().filter(|&at| from_origin.get(at) == Some(&hop))
            };
            if let Some(position) = earlier {
                from_origin.truncate(position + 1);
            } else {
                positions.extend((!is_short).then_some((hop, from_origin.len())));
                from_origin.push(hop);
            }
        }
        from_origin.into_iter().rev().cloned().collect()
    }
}

impl FromIterator<Hop> for AsPath {
    fn from_iter<I: IntoIterator<Item = Hop>>(hops: I) -> Self {
        AsPath(hops.into_iter().collect())
    }
}

impl FromIterator<Asn> for AsPath {
    fn from_iter<I: IntoIterator<Item = Asn>>(asns: I) -> Self {
        asns.into_iter().map(Hop::As).collect()
    }
}

impl FromStr for AsPath {
    type Err = ParseError;

    /// Reads the notation of routers: `1 2 {3,4}`, with `(5 6)` and `[7,8]` for confederations.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let asns = |list: &str| -> Result<Box<[Asn]>, ParseError> {
            let words = list.split(|c: char| c == ',' || c.is_whitespace());
            words.filter(|word| !word.is_empty()).map(str::parse).collect()
        };
        let mut hops = Vec::new();
        let mut rest = text;
        while let Some(start) = rest.find(['{', '(', '[']) {
            hops.extend(asns(&rest[..start])?.into_iter().map(Hop::As));
            let closer = match rest.as_bytes()[start] {
                b'{' => '}',
                b'(' => ')',
                _ => ']',
            };
            let (inner, after) = rest[start + 1..]
                .split_once(closer)
                .ok_or_else(|| ParseError(format!("the path {text:?} lacks a closing {closer}")))?;
            match closer {
                '}' => hops.push(Hop::Set(asns(inner)?)),
                ')' => hops.extend(asns(inner)?.into_iter().map(Hop::Confed)),
                _ => hops.push(Hop::ConfedSet(asns(inner)?)),
            }
            rest = after;
        }
        hops.extend(asns(rest)?.into_iter().map(Hop::As));
        Ok(AsPath(hops.into()))
    }
}

impl fmt::Display for AsPath {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let hops = self.hops();
        let is_member =
            |i: Option<usize>| matches!(i.and_then(|i| hops.get(i)), Some(Hop::Confed(_)));
        for (i, hop) in hops.iter().enumerate() {
            let (open, close) = match hop {
                Hop::As(_) => ("", ""),
                Hop::Set(_) => ("{", "}"),
                Hop::ConfedSet(_) => ("[", "]"),
                Hop::Confed(_) => (
                    if is_member(i.checked_sub(1)) { "" } else { "(" },
                    if is_member(Some(i + 1)) { "" } else { ")" },
                ),
            };
            write!(f, "{}{open}", if i == 0 { "" } else { " " })?;
            for (n, asn) in hop.members().iter().enumerate() {
                write!(f, "{}{}", if n == 0 { "" } else { "," }, asn.0)?;
            }
            f.write_str(close)?;
        }
        Ok(())
    }
}

impl fmt::Debug for AsPath {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}

impl JsonSchema for Hop {
    fn schema_name() -> Cow<'static, str> {
        "Hop".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "An AS number, or an AS_SET.",
            "anyOf": [generator.subschema_for::<Asn>(), generator.subschema_for::<Vec<Asn>>()],
        })
    }
}

impl Serialize for Hop {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Hop::As(asn) | Hop::Confed(asn) => asn.serialize(serializer),
            Hop::Set(members) | Hop::ConfedSet(members) => members.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Hop {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct NumberOrSet;
        impl<'de> de::Visitor<'de> for NumberOrSet {
            type Value = Hop;
            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an AS number or an array of them")
            }
            fn visit_u64<E: de::Error>(self, number: u64) -> Result<Hop, E> {
                Asn::deserialize(de::value::U64Deserializer::new(number)).map(Hop::As)
            }
            fn visit_seq<A: de::SeqAccess<'de>>(self, members: A) -> Result<Hop, A::Error> {
                Deserialize::deserialize(de::value::SeqAccessDeserializer::new(members))
                    .map(Hop::Set)
            }
        }
        input.deserialize_any(NumberOrSet)
    }
}

impl JsonSchema for AsPath {
    fn schema_name() -> Cow<'static, str> {
        "Path".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "An AS path. The origin is last.",
            "type": "array",
            "items": generator.subschema_for::<Hop>(),
        })
    }
}

impl Serialize for AsPath {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for AsPath {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Deserialize::deserialize(input).map(AsPath)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::path;

    #[test]
    fn cleaning_collapses_prepends_and_cuts_loops_from_the_origin() {
        for (received, cleaned) in [
            ("1 2 2 2 3 3", "1 2 3"),
            ("1 3 666 3", "1 3"),
            ("1 2 4 2 3", "1 2 3"),
            ("1 2 3 2 3", "1 2 3"),
            ("(65001 65002) 1 {} {2,3}", "1 {2,3}"),
            ("", ""),
        ] {
            let long = format!("{}{received}", "{} ".repeat(SHORT_PATH));
            for received in [received, &long] {
                assert_eq!(path(received).cleaned(), path(cleaned), "{received}");
            }
        }
    }

    #[test]
    fn text_and_json_keep_sets() {
        let text = "(65001 65002) [65003,65004] 1 2 {3,4}";
        assert_eq!(path(text).to_string(), text);
        assert_eq!(serde_json::to_string(&path("1 {3,4}")).unwrap(), "[1,[3,4]]");
        assert_eq!(serde_json::from_str::<AsPath>("[1,[3,4]]").unwrap(), path("1 {3,4}"));
        assert!("1 {2".parse::<AsPath>().is_err());
    }
}
