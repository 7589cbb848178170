//! The fields of a frame that we read.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::route::Asn;

/// A string that is borrowed from the frame unless it holds escapes.
#[derive(Debug, Deserialize, Default, PartialEq)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// A value that is left unparsed.
#[derive(Debug, Clone, Copy)]
pub struct Json<'a>(pub &'a str);

impl<'de: 'a, 'a> Deserialize<'de> for Json<'a> {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        <&RawValue>::deserialize(input).map(|value| Json(value.get()))
    }
}

#[derive(Deserialize)]
pub struct Envelope<'a> {
    #[serde(rename = "type", borrow)]
    pub kind: Text<'a>,
    #[serde(borrow)]
    pub data: Option<Data<'a>>,
}

/// Most frames concern nobody, so what only a watched route needs is left unparsed.
#[derive(Debug, Deserialize, Default)]
#[serde(bound(deserialize = "'de: 'a"))]
pub struct Data<'a> {
    pub timestamp: Option<f64>,
    pub peer: Option<Text<'a>>,
    pub peer_asn: Option<Asn>,
    pub host: Option<Text<'a>>,
    #[serde(rename = "type")]
    pub kind: Option<Text<'a>>,
    pub path: Option<Json<'a>>,
    pub community: Option<Json<'a>>,
    pub announcements: Option<Vec<Announcement<'a>>>,
    pub withdrawals: Option<Vec<Text<'a>>>,
    pub raw: Option<Json<'a>>,
    pub state: Option<Text<'a>>,
    pub message: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
pub struct Announcement<'a> {
    #[serde(borrow, default)]
    pub prefixes: Vec<Text<'a>>,
}
