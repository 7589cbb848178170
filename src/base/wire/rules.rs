//! One row per path attribute: its flags, its well-formed values, and what an error costs.

use std::fmt;

use super::flag::{self, PASSED_ON};
use super::path::WirePath;
use super::{Attribute, CodecOptions, ErrorCode, Notification};

pub mod code {
    pub const ORIGIN: u8 = 1;
    pub const AS_PATH: u8 = 2;
    pub const NEXT_HOP: u8 = 3;
    pub const MED: u8 = 4;
    pub const LOCAL_PREF: u8 = 5;
    pub const ATOMIC_AGGREGATE: u8 = 6;
    pub const AGGREGATOR: u8 = 7;
    pub const COMMUNITIES: u8 = 8;
    pub const ORIGINATOR_ID: u8 = 9;
    pub const CLUSTER_LIST: u8 = 10;
    pub const MP_REACH: u8 = 14;
    pub const MP_UNREACH: u8 = 15;
    pub const EXTENDED_COMMUNITIES: u8 = 16;
    pub const AS4_PATH: u8 = 17;
    pub const AS4_AGGREGATOR: u8 = 18;
    pub const IPV6_EXTENDED_COMMUNITIES: u8 = 25;
    pub const LARGE_COMMUNITIES: u8 = 32;
    pub const OTC: u8 = 35;
}

/// What follows from a fault (RFC 7606, section 2).
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ErrorAction {
    /// The route stands without the attribute.
    Discard,
    /// The UPDATE's routes are treated as withdrawn.
    Withdraw,
    Reset(Notification),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fault {
    pub action: ErrorAction,
    pub code: u8,
    /// Completes a sentence about the attribute.
    pub problem: &'static str,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match rule(self.code) {
            Some(rule) => write!(f, "{} {}", rule.name, self.problem),
            None => write!(f, "attribute {} {}", self.code, self.problem),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Cost {
    Attribute,
    Route,
    Session,
}

/// The sessions on which an attribute means something. On others it is dropped unread.
#[derive(Clone, Copy)]
enum Scope {
    Any,
    Internal,
    TwoOctet,
}

#[derive(Clone, Copy)]
enum Shape {
    Length(usize),
    /// At least one item of this size.
    List(usize),
    Tested(fn(&[u8], CodecOptions) -> bool),
    /// Prefixes and next hops, which `Update::parse` has read.
    Reachability,
}

pub struct Rule {
    name: &'static str,
    /// The optional and transitive bits.
    pub flags: u8,
    scope: Scope,
    shape: Shape,
    cost: Cost,
}

const WELL_KNOWN: u8 = flag::TRANSITIVE;
const ONE_HOP: u8 = flag::OPTIONAL;

/// No attribute that we know has a higher code.
pub const HIGHEST_CODE: u8 = code::OTC;

#[rustfmt::skip]
static RULES: [Option<Rule>; HIGHEST_CODE as usize + 1] = {
    use {Cost::*, Scope::*, Shape::*, code::*};
    let rows = [
        (ORIGIN,               "ORIGIN",               WELL_KNOWN, Any,      Tested(is_origin),     Route),
        (AS_PATH,              "AS_PATH",              WELL_KNOWN, Any,      Tested(is_path),       Route),
        (NEXT_HOP,             "NEXT_HOP",             WELL_KNOWN, Any,      Length(4),             Route),
        (MED,                  "MULTI_EXIT_DISC",      ONE_HOP,    Any,      Length(4),             Route),
        (LOCAL_PREF,           "LOCAL_PREF",           WELL_KNOWN, Internal, Length(4),             Route),
        (ATOMIC_AGGREGATE,     "ATOMIC_AGGREGATE",     WELL_KNOWN, Any,      Length(0),             Attribute),
        (AGGREGATOR,           "AGGREGATOR",           PASSED_ON,  Any,      Tested(is_aggregator), Attribute),
        (COMMUNITIES,          "COMMUNITIES",          PASSED_ON,  Any,      List(4),               Route),
        (ORIGINATOR_ID,        "ORIGINATOR_ID",        ONE_HOP,    Internal, Length(4),             Route),
        (CLUSTER_LIST,         "CLUSTER_LIST",         ONE_HOP,    Internal, List(4),               Route),
        (MP_REACH,             "MP_REACH_NLRI",        ONE_HOP,    Any,      Reachability,          Session),
        (MP_UNREACH,           "MP_UNREACH_NLRI",      ONE_HOP,    Any,      Reachability,          Session),
        (EXTENDED_COMMUNITIES, "EXTENDED_COMMUNITIES", PASSED_ON,  Any,      List(8),               Route),
        (AS4_PATH,             "AS4_PATH",             PASSED_ON,  TwoOctet, Tested(is_as4_path),   Attribute),
        (AS4_AGGREGATOR,       "AS4_AGGREGATOR",       PASSED_ON,  TwoOctet, Tested(is_as4_aggregator), Attribute),
        (IPV6_EXTENDED_COMMUNITIES, "IPV6_EXTENDED_COMMUNITIES", PASSED_ON, Any, List(20),          Route),
        (LARGE_COMMUNITIES,    "LARGE_COMMUNITY",      PASSED_ON,  Any,      List(12),              Route),
        (OTC,                  "OTC",                  PASSED_ON,  Any,      Length(4),             Route),
    ];
    let mut rules = [const { None }; HIGHEST_CODE as usize + 1];
    let mut row = 0;
    while row < rows.len() {
        let (code, name, flags, scope, shape, cost) = rows[row];
        rules[code as usize] = Some(Rule { name, flags, scope, shape, cost });
        row += 1;
    }
    rules
};

fn is_origin(value: &[u8], _: CodecOptions) -> bool {
    matches!(value, [0..=2])
}

/// We are in no confederation, so no external peer may show us the inside of one (RFC 5065).
fn is_path(value: &[u8], codec: CodecOptions) -> bool {
    WirePath::new(value, codec.four_octet).is_some_and(|path| {
        path.is_well_formed() && (codec.internal || !path.segments().any(|s| s.is_confed()))
    })
}

fn is_as4_path(value: &[u8], _: CodecOptions) -> bool {
    !value.is_empty() && WirePath::new(value, true).is_some_and(WirePath::is_well_formed)
}

fn is_aggregator(value: &[u8], codec: CodecOptions) -> bool {
    let width = if codec.four_octet { 4 } else { 2 };
    value.len() == width + 4 && value[..width].iter().any(|&octet| octet != 0)
}

fn is_as4_aggregator(value: &[u8], codec: CodecOptions) -> bool {
    is_aggregator(value, CodecOptions { four_octet: true, ..codec })
}

#[inline]
pub fn rule(code: u8) -> Option<&'static Rule> {
    RULES.get(usize::from(code))?.as_ref()
}

impl Rule {
    #[inline]
    pub fn applies(&self, codec: CodecOptions) -> bool {
        match self.scope {
            Scope::Any => true,
            Scope::Internal => codec.internal,
            Scope::TwoOctet => !codec.four_octet,
        }
    }

    #[inline]
    pub fn accepts(&self, value: &[u8], codec: CodecOptions) -> bool {
        match self.shape {
            Shape::Length(length) => value.len() == length,
            Shape::List(item) => !value.is_empty() && value.len().is_multiple_of(item),
            Shape::Tested(test) => test(value, codec),
            Shape::Reachability => true,
        }
    }
}

/// What is wrong with the first attribute of its code in an UPDATE.
#[inline]
pub fn fault_of(attribute: Attribute, codec: CodecOptions) -> Option<Fault> {
    let Attribute { flags, code, value, whole } = attribute;
    let fault = |action, problem| Some(Fault { action, code, problem });
    let Some(rule) = rule(code) else {
        if flags & flag::OPTIONAL != 0 {
            return None;
        }
        let notification = ErrorCode::UNRECOGNIZED_WELL_KNOWN.with(whole);
        return fault(ErrorAction::Reset(notification), "is unknown, yet flagged well-known");
    };
    if !rule.applies(codec) {
        fault(ErrorAction::Discard, "has no place on this kind of session")
    } else if flags & PASSED_ON != rule.flags {
        let action = match rule.cost {
            Cost::Session => ErrorAction::Reset(ErrorCode::ATTRIBUTE_FLAGS.with(whole)),
            Cost::Attribute | Cost::Route => ErrorAction::Withdraw,
        };
        fault(action, "has the wrong flags")
    } else if !rule.accepts(value, codec) {
        let action =
            if rule.cost == Cost::Attribute { ErrorAction::Discard } else { ErrorAction::Withdraw };
        fault(action, "is malformed")
    } else {
        None
    }
}
