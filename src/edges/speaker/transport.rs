//! Moves bytes between the sockets and the router, a fair share for each at every turn.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

use super::router::{Now, Router, SocketCommand};
use super::session::ConnectionId;
use super::socket::{self, Listener};
use crate::config::{self, Neighbor};
use crate::route::Asn;
use crate::wire::EXTENDED_MAX_LENGTH;

/// What all connections together may read in one turn, which keeps a turn to a millisecond or two.
const READ_PER_TURN: usize = 64 << 10;
const MIN_READ: usize = 4 << 10;
const ACCEPTS_PER_TURN: usize = 16;
/// After an error such as too many open files, which would repeat at once.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);
/// How long a last NOTIFICATION has to get through.
const LINGER_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_LINGERING: usize = 128;

enum Connection {
    Connecting(Pin<Box<dyn Future<Output = io::Result<TcpStream>> + Send>>),
    Open(Stream),
}

struct Stream {
    socket: TcpStream,
    /// The start of a message.
    unread: Vec<u8>,
    unsent: Vec<u8>,
}

impl From<TcpStream> for Connection {
    fn from(socket: TcpStream) -> Connection {
        Connection::Open(Stream { socket, unread: Vec::new(), unsent: Vec::new() })
    }
}

pub struct Transport {
    asn: Asn,
    listeners: Vec<Listener>,
    connections: BTreeMap<ConnectionId, Connection>,
    lingering: JoinSet<()>,
    buffer: Vec<u8>,
    /// How many connections had input at the last turn.
    readers: usize,
    has_new_attempt: bool,
    pub accepts_again: Option<Instant>,
    pub refused: u64,
}

impl Transport {
    pub fn new(asn: Asn) -> Transport {
        Transport {
            asn,
            listeners: Vec::new(),
            connections: BTreeMap::new(),
            lingering: JoinSet::new(),
            buffer: vec![0; EXTENDED_MAX_LENGTH + READ_PER_TURN],
            readers: 0,
            has_new_attempt: false,
            accepts_again: None,
            refused: 0,
        }
    }

    pub fn configure(
        &mut self,
        speaker: &config::Speaker,
        neighbors: &[Neighbor],
    ) -> anyhow::Result<()> {
        self.asn = speaker.asn;
        self.listeners.retain(|listener| speaker.listen.contains(&listener.address));
        for &address in &speaker.listen {
            match self.listeners.iter_mut().find(|listener| listener.address == address) {
                Some(listener) => listener.set_passwords(neighbors)?,
                None => self.listeners.extend(Listener::bind(address, neighbors)?),
            }
        }
        for connection in self.connections.values() {
            // One that fails here is closing, which the next read will find.
            if let Connection::Open(Stream { socket, .. }) = connection
                && let Ok(remote) = socket.peer_addr()
                && let Some(neighbor) = neighbors.iter().find(|it| it.address == remote.ip())
            {
                socket::set_send_timeout(&SockRef::from(socket), neighbor).ok();
            }
        }
        Ok(())
    }

    /// Accepts and reads. Returns whether anything happened; if not, `context` will be woken.
    pub fn take_input(&mut self, context: &mut Context, router: &mut Router, now: Now) -> bool {
        self.run_commands(router);
        let mut is_busy = self.accept(context, router, now);
        self.run_commands(router);
        let (fair_share, mut left) = (READ_PER_TURN / self.readers.max(1), READ_PER_TURN);
        self.readers = 0;
        for (&id, connection) in &mut self.connections {
            match connection {
                Connection::Connecting(connecting) => {
                    let Poll::Ready(outcome) = connecting.as_mut().poll(context) else { continue };
                    match outcome.and_then(|socket| Ok((socket.local_addr()?, socket))) {
                        Ok((local, socket)) => {
                            *connection = socket.into();
                            router.connected(id, local.ip(), now);
                        }
                        Err(error) => router.lost(id, &format!("cannot connect: {error}"), now),
                    }
                }
                Connection::Open(_) if !router.may_read(id, now) => continue,
                Connection::Open(stream) => {
                    let (held, share) = (stream.unread.len(), fair_share.min(left).max(MIN_READ));
                    let mut space = ReadBuf::new(&mut self.buffer[held..held + share]);
                    let Poll::Ready(outcome) =
                        Pin::new(&mut stream.socket).poll_read(context, &mut space)
                    else {
                        continue;
                    };
                    match outcome.map(|()| space.filled().len()) {
                        Ok(0) => router.lost(id, "it closed the connection", now),
                        Ok(count) => {
                            self.buffer[..held].copy_from_slice(&stream.unread);
                            let rest = router.receive(id, &self.buffer[..held + count], now);
                            rest.clone_into(&mut stream.unread);
                            self.readers += 1;
                            left = left.saturating_sub(count);
                        }
                        Err(error) => {
                            router.lost(id, &format!("the connection failed: {error}"), now)
                        }
                    }
                }
            }
            is_busy = true;
        }
        self.run_commands(router);
        is_busy
    }

    fn accept(&mut self, context: &mut Context, router: &mut Router, now: Now) -> bool {
        self.accepts_again.take_if(|again| *again <= now.instant);
        let mut is_busy = false;
        for index in 0..self.listeners.len() {
            for _ in 0..ACCEPTS_PER_TURN {
                if self.accepts_again.is_some() {
                    return is_busy;
                }
                match self.listeners[index].socket.poll_accept(context) {
                    Poll::Pending => break,
                    Poll::Ready(Ok((socket, remote))) => self.admit(socket, remote, router, now),
                    Poll::Ready(Err(error)) => {
                        tracing::warn!("cannot accept a BGP connection: {error}");
                        self.accepts_again = Some(now.instant + ACCEPT_PAUSE);
                    }
                }
                is_busy = true;
            }
        }
        is_busy
    }

    fn admit(&mut self, socket: TcpStream, remote: SocketAddr, router: &mut Router, now: Now) {
        if let Some(neighbor) = router.neighbor(remote.ip())
            && socket::passes_ttl_security(&SockRef::from(&socket), neighbor)
            && socket::prepare(&SockRef::from(&socket), neighbor, self.asn).is_ok()
            && let Ok(local) = socket.local_addr()
            && let Some(id) = router.accept(remote.ip(), local.ip(), now)
        {
            self.connections.insert(id, socket.into());
            return;
        }
        self.refused += 1;
        if self.refused.is_power_of_two() {
            let (address, count) = (remote.ip(), self.refused);
            tracing::warn!(
                "refused a BGP connection from {address}, which is no active neighbor or fails TTL security ({count} so far)"
            );
        }
    }

    /// Writes what the sockets take. Returns whether more can be done without waiting.
    pub fn give_output(&mut self, context: &mut Context, router: &mut Router, now: Now) -> bool {
        self.run_commands(router);
        let mut is_busy = false;
        for (&id, connection) in &mut self.connections {
            let Connection::Open(stream) = connection else { continue };
            if stream.unsent.is_empty() && router.has_output(id, now) {
                router.pull(id, &mut stream.unsent, now);
                is_busy = true;
            }
            if stream.unsent.is_empty() {
                continue;
            }
            match Pin::new(&mut stream.socket).poll_write(context, &stream.unsent) {
                Poll::Pending => router.wrote(id, false, now),
                Poll::Ready(Ok(count)) => {
                    stream.unsent.drain(..count);
                    router.wrote(id, true, now);
                    is_busy = true;
                }
                Poll::Ready(Err(error)) => {
                    // A NOTIFICATION that came before the reset says more than the error does.
                    let held = stream.unread.len();
                    self.buffer[..held].copy_from_slice(&stream.unread);
                    let count = stream.socket.try_read(&mut self.buffer[held..]).unwrap_or(0);
                    router.receive(id, &self.buffer[..held + count], now);
                    router.lost(id, &format!("the connection failed: {error}"), now);
                    is_busy = true;
                }
            }
        }
        self.run_commands(router);
        // A new attempt is first polled at the next turn.
        is_busy || std::mem::take(&mut self.has_new_attempt)
    }

    fn run_commands(&mut self, router: &mut Router) {
        while let Some(command) = router.socket_commands.pop_front() {
            match command {
                SocketCommand::Connect(id, neighbor) => {
                    let asn = self.asn;
                    let connecting = async move { socket::connect(&neighbor, asn).await };
                    self.connections.insert(id, Connection::Connecting(Box::pin(connecting)));
                    self.has_new_attempt = true;
                }
                SocketCommand::Send(id, bytes) => {
                    if let Some(Connection::Open(stream)) = self.connections.get_mut(&id) {
                        stream.unsent.extend(bytes);
                    }
                }
                SocketCommand::Close(id) => {
                    while self.lingering.try_join_next().is_some() {}
                    if let Some(Connection::Open(stream)) = self.connections.remove(&id)
                        && !stream.unsent.is_empty()
                    {
                        self.close_lingering(stream);
                    }
                }
            }
        }
    }

    /// Sends what is left, and reads until the neighbour closes too. Closing with unread input
    /// would send a reset, which may overtake our NOTIFICATION.
    fn close_lingering(&mut self, Stream { mut socket, unsent, .. }: Stream) {
        if self.lingering.len() >= MAX_LINGERING {
            socket.try_write(&unsent).ok();
            return;
        }
        let linger = async move {
            socket.write_all(&unsent).await?;
            socket.shutdown().await?;
            tokio::io::copy(&mut socket, &mut tokio::io::sink()).await
        };
        self.lingering.spawn(async { drop(tokio::time::timeout(LINGER_TIMEOUT, linger).await) });
    }

    /// Stops listening, and waits until the last messages are out.
    pub async fn close(mut self, router: &mut Router) {
        self.listeners.clear();
        self.run_commands(router);
        self.lingering.join_all().await;
    }
}
