//! A BGP neighbour of the fewest words, which shares no code with the product. IPv4 only.

use std::io::{self, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

pub const OPEN: u8 = 1;
pub const UPDATE: u8 = 2;
pub const NOTIFICATION: u8 = 3;
pub const KEEPALIVE: u8 = 4;

pub fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xFF; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[kind], body].concat()
}

/// Each of `prefixes` is the first three octets of a /24.
pub fn announcement(
    path: &[u32],
    next_hop: Ipv4Addr,
    communities: &[u32],
    prefixes: &[u32],
) -> Vec<u8> {
    let octets = |numbers: &[u32]| Vec::from_iter(numbers.iter().flat_map(|n| n.to_be_bytes()));
    let attribute = |flags, code, value: &[u8]| [&[flags, code, value.len() as u8], value].concat();
    let attributes = [
        attribute(0x40, 1, &[0]),
        attribute(0x40, 2, &[vec![2, path.len() as u8], octets(path)].concat()),
        attribute(0x40, 3, &next_hop.octets()),
        if communities.is_empty() { vec![] } else { attribute(0xC0, 8, &octets(communities)) },
    ]
    .concat();
    let prefixes = octets(&Vec::from_iter(prefixes.iter().map(|prefix| 24 << 24 | prefix)));
    message(
        UPDATE,
        &[&(attributes.len() as u32).to_be_bytes()[..], &attributes, &prefixes].concat(),
    )
}

pub fn withdrawal(prefixes: &[u32]) -> Vec<u8> {
    let list = Vec::from_iter(prefixes.iter().flat_map(|prefix| (24 << 24 | prefix).to_be_bytes()));
    message(UPDATE, &[&(list.len() as u16).to_be_bytes()[..], &list, &[0, 0]].concat())
}

/// An UPDATE about /24s, whose path is one sequence.
pub struct Update<'a> {
    withdrawn: &'a [u8],
    attributes: &'a [u8],
    announced: &'a [u8],
}

fn counted(bytes: &[u8]) -> (&[u8], &[u8]) {
    bytes[2..].split_at(u16::from_be_bytes([bytes[0], bytes[1]]).into())
}

fn numbers(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().map(|&octets| u32::from_be_bytes(octets))
}

impl<'a> Update<'a> {
    pub fn of(body: &'a [u8]) -> Update<'a> {
        let (withdrawn, rest) = counted(body);
        let (attributes, announced) = counted(rest);
        Update { withdrawn, attributes, announced }
    }

    pub fn path(&self) -> impl Iterator<Item = u32> {
        let mut rest = self.attributes;
        while let [flags, code, length, after @ ..] = rest {
            let value;
            (value, rest) = if flags & 0x10 == 0 {
                after.split_at((*length).into())
            } else {
                counted(&rest[2..])
            };
            if *code == 2 {
                return numbers(&value[2..]);
            }
        }
        numbers(&[])
    }

    /// Each prefix, and whether it is announced.
    pub fn changes(&self) -> impl Iterator<Item = (u32, bool)> {
        let list = |bytes, announced| numbers(bytes).map(move |n| (n & 0xFF_FFFF, announced));
        list(self.withdrawn, false).chain(list(self.announced, true))
    }
}

pub struct Neighbor {
    reader: BufReader<TcpStream>,
    body: Vec<u8>,
}

impl Neighbor {
    /// Only connects.
    pub fn dial(from: Ipv4Addr, to: SocketAddr) -> io::Result<Neighbor> {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        socket.bind(&SocketAddr::from((from, 0)).into())?;
        socket.connect(&to.into())?;
        socket.set_read_timeout(Some(Duration::from_secs(90)))?;
        socket.set_tcp_nodelay(true)?;
        Ok(Neighbor { reader: BufReader::with_capacity(1 << 18, socket.into()), body: Vec::new() })
    }

    /// With four-octet AS numbers, and `from` as router id.
    pub fn establish(
        from: Ipv4Addr,
        asn: u16,
        hold_seconds: u16,
        to: SocketAddr,
    ) -> io::Result<Neighbor> {
        let mut neighbor = Neighbor::dial(from, to)?;
        let (asn, hold) = (asn.to_be_bytes(), hold_seconds.to_be_bytes());
        let capabilities = [14, 2, 12, 1, 4, 0, 1, 0, 1, 65, 4, 0, 0];
        let open = [&[4][..], &asn, &hold, &from.octets(), &capabilities, &asn].concat();
        neighbor.stream().write_all(&[message(OPEN, &open), message(KEEPALIVE, &[])].concat())?;
        while neighbor.read()?.0 != KEEPALIVE {}
        Ok(neighbor)
    }

    pub fn stream(&self) -> &TcpStream {
        self.reader.get_ref()
    }

    /// The next message's kind and body.
    pub fn read(&mut self) -> io::Result<(u8, &[u8])> {
        let mut header = [0; 19];
        self.reader.read_exact(&mut header)?;
        self.body.resize(usize::from(u16::from_be_bytes([header[16], header[17]])) - 19, 0);
        self.reader.read_exact(&mut self.body)?;
        Ok((header[18], &self.body))
    }

    /// Reads up to a NOTIFICATION, and returns its code and subcode.
    pub fn notification(&mut self) -> (u8, u8) {
        loop {
            if let (NOTIFICATION, &[code, subcode, ..]) = self.read().unwrap() {
                return (code, subcode);
            }
        }
    }
}
