//! TCP as BGP needs it: signed (RFC 2385), and with a guarded TTL (RFC 5082).

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::Context;
use socket2::{Domain, SockAddr, SockRef, Socket, Type};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::config::{Neighbor, Password};
use crate::route::Asn;

/// Keeps bulk out of the kernel's buffer, where an urgent UPDATE could not overtake it.
const MAX_UNSENT: u32 = 128 << 10;

/// `struct tcp_md5sig` of linux/tcp.h.
#[repr(C)]
struct Signature {
    address: socket2::SockAddrStorage,
    flags_and_prefix_length: [u8; 2],
    key_length: u16,
    interface: libc::c_int,
    key: [u8; Password::MAX_BYTES],
}

#[expect(unsafe_code)]
fn set_option<T>(
    socket: &Socket,
    level: libc::c_int,
    name: libc::c_int,
    value: &T,
) -> io::Result<()> {
    let (pointer, length) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the kernel only reads `length` bytes at `pointer`, which are those of `value`.
    let status = unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, length) };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// `None` removes the key.
fn set_password(socket: &Socket, peer: IpAddr, password: Option<&Password>) -> io::Result<()> {
    let bytes = password.map_or(&[][..], Password::as_bytes);
    let mut signature = Signature {
        address: SockAddr::from(SocketAddr::new(peer, 0)).as_storage(),
        flags_and_prefix_length: [0; 2],
        key_length: bytes.len() as u16,
        interface: 0,
        key: [0; Password::MAX_BYTES],
    };
    signature.key[..bytes.len()].copy_from_slice(bytes);
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG, &signature).map_err(|error| {
        io::Error::other(format!("the kernel refuses a TCP MD5 key for {peer}: {error}"))
    })
}

fn set_ttl(socket: &Socket, is_ipv4: bool, ttl: u8) -> io::Result<()> {
    if is_ipv4 { socket.set_ttl_v4(ttl.into()) } else { socket.set_unicast_hops_v6(ttl.into()) }
}

/// Sets up a connection to or from `neighbor`.
pub fn prepare(socket: &Socket, neighbor: &Neighbor, our_asn: Asn) -> io::Result<()> {
    let is_ipv4 = neighbor.address.is_ipv4();
    let is_far = neighbor.asn == our_asn && !neighbor.ttl_security;
    let hops = neighbor.multihop.unwrap_or(if is_far { u8::MAX } else { 1 });
    set_ttl(socket, is_ipv4, if neighbor.ttl_security { u8::MAX } else { hops })?;
    if neighbor.ttl_security {
        let (level, name) = match is_ipv4 {
            true => (libc::IPPROTO_IP, libc::IP_MINTTL),
            false => (libc::IPPROTO_IPV6, libc::IPV6_MINHOPCOUNT),
        };
        set_option(socket, level, name, &(256 - libc::c_int::from(hops)))?;
    }
    // Network control (CS6), which routers queue ahead of the traffic that they carry.
    if is_ipv4 {
        socket.set_tos_v4(0xC0)?
    } else {
        socket.set_tclass_v6(0xC0)?
    }
    socket.set_tcp_nodelay(true)?;
    socket.set_keepalive(true)?;
    set_send_timeout(socket, neighbor)?;
    socket.set_tcp_notsent_lowat(MAX_UNSENT)
}

/// Our send hold timer sees only a full socket; this covers the little that fits into one.
pub fn set_send_timeout(socket: &Socket, neighbor: &Neighbor) -> io::Result<()> {
    socket.set_tcp_user_timeout(Some(neighbor.send_hold_time() + Duration::from_secs(5)))
}

/// Whether an accepted connection's SYN passes TTL security. The socket option checks only
/// the segments that come after it is set.
#[expect(unsafe_code)]
pub fn passes_ttl_security(socket: &Socket, neighbor: &Neighbor) -> bool {
    let mut headers = [0u8; 512];
    let mut length = headers.len() as libc::socklen_t;
    let (descriptor, pointer) = (socket.as_raw_fd(), headers.as_mut_ptr().cast());
    // SAFETY: the kernel writes at most `length` bytes at `pointer`, which are those of `headers`.
    unsafe {
        libc::getsockopt(descriptor, libc::IPPROTO_TCP, libc::TCP_SAVED_SYN, pointer, &mut length)
    };
    // Where no SYN was saved this is zero, which fails.
    let ttl = headers[if neighbor.address.is_ipv4() { 8 } else { 7 }];
    !neighbor.ttl_security || ttl > u8::MAX - neighbor.multihop.unwrap_or(1)
}

pub async fn connect(neighbor: &Neighbor, our_asn: Asn) -> io::Result<TcpStream> {
    let socket =
        if neighbor.address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    prepare(&SockRef::from(&socket), neighbor, our_asn)?;
    if let Some(password) = &neighbor.password {
        set_password(&SockRef::from(&socket), neighbor.address, Some(password))?;
    }
    if let Some(local) = neighbor.local_address {
        socket.bind((local, 0).into())?;
    }
    socket.connect((neighbor.address, neighbor.port).into()).await
}

pub struct Listener {
    pub socket: TcpListener,
    pub address: SocketAddr,
    passwords: BTreeMap<IpAddr, Password>,
}

impl Listener {
    /// `None` for `[::]` on a host without IPv6, since that is listened on by default.
    pub fn bind(address: SocketAddr, neighbors: &[Neighbor]) -> anyhow::Result<Option<Listener>> {
        let bind = || {
            let socket =
                Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
            if address.is_ipv6() {
                socket.set_only_v6(true)?;
            }
            socket.set_reuse_address(true)?;
            // The answer to a SYN must pass the TTL security of any neighbour.
            set_ttl(&socket, address.is_ipv4(), u8::MAX)?;
            set_option(&socket, libc::IPPROTO_TCP, libc::TCP_SAVE_SYN, &1i32)?;
            socket.bind(&address.into())?;
            // The keys come first, or an unsigned connection could slip in.
            let mut passwords = BTreeMap::new();
            update_passwords(&socket, address, &mut passwords, neighbors)?;
            socket.listen(128)?;
            io::Result::Ok(Listener {
                socket: TcpListener::from_std(socket.into())?,
                address,
                passwords,
            })
        };
        match bind() {
            Ok(listener) => Ok(Some(listener)),
            Err(error)
                if error.raw_os_error() == Some(libc::EAFNOSUPPORT)
                    && address.ip().is_unspecified() =>
            {
                tracing::warn!("not listening for BGP on {address}: {error}");
                Ok(None)
            }
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => anyhow::bail!(
                "listening for BGP on {address} needs the capability CAP_NET_BIND_SERVICE; grant \
                 it, or set `listen = []` under [speaker] to only connect"
            ),
            Err(error) => Err(error).context(format!("cannot listen for BGP on {address}")),
        }
    }

    pub fn set_passwords(&mut self, neighbors: &[Neighbor]) -> io::Result<()> {
        update_passwords(&SockRef::from(&self.socket), self.address, &mut self.passwords, neighbors)
    }
}

fn update_passwords(
    socket: &Socket,
    address: SocketAddr,
    set: &mut BTreeMap<IpAddr, Password>,
    neighbors: &[Neighbor],
) -> io::Result<()> {
    let wanted: BTreeMap<IpAddr, &Password> = (neighbors.iter())
        .filter(|neighbor| neighbor.address.is_ipv4() == address.is_ipv4())
        .filter_map(|neighbor| Some((neighbor.address, neighbor.password.as_ref()?)))
        .collect();
    for (peer, _) in set.extract_if(.., |peer, _| !wanted.contains_key(peer)) {
        set_password(socket, peer, None)?;
    }
    for (peer, password) in wanted {
        if set.get(&peer) != Some(password) {
            set_password(socket, peer, Some(password))?;
            set.insert(peer, password.clone());
        }
    }
    Ok(())
}
