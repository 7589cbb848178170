//! Configuration for the speaker's unit tests.

use std::net::IpAddr;

use crate::config::Neighbor;

/// 192.0.2.`n`.
pub fn address(n: u8) -> IpAddr {
    [192, 0, 2, n].into()
}

/// At [`address`]`(n)`, with further settings in TOML.
pub fn neighbor(n: u8, asn: u32, settings: &str) -> Neighbor {
    toml::from_str(&format!(
        "address = '{}'\nasn = {asn}\n{}",
        address(n),
        settings.replace(';', "\n")
    ))
    .unwrap()
}
