//! Big-endian fields, read with bounds checked.

use std::net::IpAddr;

use crate::feed::skip::{Skip, malformed};
use crate::route::{Asn, Family, Prefix};

pub struct Fields<'a>(pub &'a [u8]);

#[cold]
fn too_short() -> Skip {
    malformed("a field runs past the end of the record")
}

impl<'a> Fields<'a> {
    #[inline]
    pub fn take(&mut self, count: usize) -> Result<&'a [u8], Skip> {
        self.0.split_off(..count).ok_or_else(too_short)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Skip> {
        let (array, rest) = self.0.split_first_chunk().ok_or_else(too_short)?;
        self.0 = rest;
        Ok(*array)
    }

    #[inline]
    pub fn u8(&mut self) -> Result<u8, Skip> {
        self.array().map(u8::from_be_bytes)
    }

    #[inline]
    pub fn u16(&mut self) -> Result<u16, Skip> {
        self.array().map(u16::from_be_bytes)
    }

    #[inline]
    pub fn u32(&mut self) -> Result<u32, Skip> {
        self.array().map(u32::from_be_bytes)
    }

    /// Bytes that follow their two-octet length.
    #[inline]
    pub fn counted(&mut self) -> Result<&'a [u8], Skip> {
        let length = self.u16()?;
        self.take(length.into())
    }

    #[inline]
    pub fn asn(&mut self, four_octets: bool) -> Result<Asn, Skip> {
        Ok(Asn(if four_octets { self.u32()? } else { self.u16()?.into() }))
    }

    #[inline]
    pub fn address(&mut self, family: Family) -> Result<IpAddr, Skip> {
        Ok(match family {
            Family::Ipv4 => self.array::<4>()?.into(),
            Family::Ipv6 => self.array::<16>()?.into(),
        })
    }

    /// A length in bits, and as many octets as that needs.
    #[inline]
    pub fn prefix(&mut self, family: Family) -> Result<Prefix, Skip> {
        let (prefix, rest) = crate::wire::read_prefix(family, self.0)
            .ok_or_else(|| malformed("a prefix is too long, or cut short"))?;
        self.0 = rest;
        Ok(prefix)
    }

    pub fn finish(self) -> Result<(), Skip> {
        match self.0.len() {
            0 => Ok(()),
            extra => Err(malformed(format_args!("{extra} bytes follow the record's last field"))),
        }
    }
}

/// From an address family identifier.
#[inline]
pub fn family(afi: u16) -> Option<Family> {
    match afi {
        1 => Some(Family::Ipv4),
        2 => Some(Family::Ipv6),
        _ => None,
    }
}
