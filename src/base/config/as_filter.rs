//! `origins` and `neighbors`: a list of ASes, or any.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::SeqAccessDeserializer;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::route::Asn;

/// `"any"`, or a list of AS numbers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum AsFilter {
    Any,
    /// Sorted.
    Only(Vec<Asn>),
}

impl AsFilter {
    pub(super) fn any() -> AsFilter {
        AsFilter::Any
    }

    pub fn nobody() -> AsFilter {
        AsFilter::Only(Vec::new())
    }

    pub fn allows(&self, asn: Asn) -> bool {
        match self {
            AsFilter::Any => true,
            AsFilter::Only(listed) => listed.binary_search(&asn).is_ok(),
        }
    }

    /// Empty for `Any`.
    pub fn listed(&self) -> &[Asn] {
        match self {
            AsFilter::Any => &[],
            AsFilter::Only(listed) => listed,
        }
    }
}

impl FromIterator<Asn> for AsFilter {
    fn from_iter<I: IntoIterator<Item = Asn>>(asns: I) -> Self {
        let mut listed: Vec<Asn> = asns.into_iter().collect();
        listed.sort_unstable();
        listed.dedup();
        AsFilter::Only(listed)
    }
}

impl fmt::Display for AsFilter {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            AsFilter::Any => f.write_str("any AS"),
            AsFilter::Only(listed) if listed.is_empty() => f.write_str("no AS"),
            AsFilter::Only(listed) => f.write_str(&crate::text::list(listed)),
        }
    }
}

impl JsonSchema for AsFilter {
    fn schema_name() -> Cow<'static, str> {
        "AsFilter".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "A list of AS numbers, or `any`.",
            "anyOf": [generator.subschema_for::<Vec<Asn>>(), {"type": "string", "enum": ["any"]}],
        })
    }
}

impl Serialize for AsFilter {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            AsFilter::Any => serializer.serialize_str("any"),
            AsFilter::Only(listed) => listed.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for AsFilter {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct AnyOrList;
        impl<'de> de::Visitor<'de> for AnyOrList {
            type Value = AsFilter;
            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a list of AS numbers, such as [64500], or \"any\"")
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<AsFilter, E> {
                self.visit_str(&number.to_string())
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<AsFilter, E> {
                if text.trim().eq_ignore_ascii_case("any") {
                    return Ok(AsFilter::Any);
                }
                let only = text.parse().map(|asn| AsFilter::Only(vec![asn]));
                only.map_err(|error| E::custom(format!("{error}, or \"any\"")))
            }
            fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<AsFilter, A::Error> {
                Vec::<Asn>::deserialize(SeqAccessDeserializer::new(list)).map(AsFilter::from_iter)
            }
        }
        input.deserialize_any(AnyOrList)
    }
}
