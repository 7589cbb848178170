//! Connections, and the limits that hold before a request is looked at.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Context;
use bytes::{Buf, BufMut};
use futures_util::{Stream, StreamExt};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::timeout;
use warp::Filter;
use warp::http::{HeaderValue, StatusCode};
use warp::path::FullPath;
use warp::reply::Response;

use super::exchange::{Failure, Outcome};
use super::gate::{self, RawRequest};
use super::rate_limit::{RateLimit, caller};
use super::service::Service;
use super::tls::Tls;
use crate::config;
use crate::route::Prefix;
use crate::sync::lock;

const MAX_CONNECTIONS: usize = 512;
const MAX_CONNECTIONS_PER_CALLER: usize = 128;
/// A handler runs on after its caller has hung up, so connections alone do not bound them.
const MAX_HANDLERS: usize = 256;
const MAX_WITHDRAWAL_HANDLERS: usize = 64;
const MAX_HEAD_BYTES: usize = 16 << 10;
const MAX_BODY_BYTES: usize = 64 << 10;
const TLS_HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// This is also how long a connection may idle between requests.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
const BODY_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a caller may leave an answer unread.
const SEND_TIMEOUT: Duration = Duration::from_secs(60);

const SECURITY_HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "no-referrer"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub struct Server {
    listener: TcpListener,
    tls: Option<Tls>,
}

struct Shared {
    service: Arc<Service>,
    ordinary: Lane,
    /// So that no number of other requests can hold up a withdrawal.
    withdrawals: Lane,
}

struct Lane {
    rate_limit: Mutex<RateLimit>,
    handlers: Arc<Semaphore>,
}

impl Lane {
    fn new(settings: &config::Api, handlers: usize) -> Lane {
        let rate_limit = RateLimit::new(settings.requests_per_second()).into();
        Lane { rate_limit, handlers: Arc::new(Semaphore::new(handlers)) }
    }
}

impl Server {
    pub async fn bind(settings: &config::Api) -> anyhow::Result<Server> {
        let tls = Tls::load(settings)?;
        let listener = (TcpListener::bind(settings.listen).await).with_context(|| {
            format!("the API cannot listen on {}; see [api] listen", settings.listen)
        })?;
        Ok(Server { listener, tls })
    }

    pub fn url(&self) -> std::io::Result<String> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        Ok(format!("{scheme}://{}", self.listener.local_addr()?))
    }

    /// Of its certificate, if it has one.
    pub fn fingerprint(&self) -> Option<&str> {
        self.tls.as_ref().map(|tls| &*tls.fingerprint)
    }

    /// Dropping the future closes every connection.
    pub async fn serve(self, service: Arc<Service>) {
        let ordinary = Lane::new(&service.settings, MAX_HANDLERS);
        let withdrawals = Lane::new(&service.settings, MAX_WITHDRAWAL_HANDLERS);
        let shared = Arc::new(Shared { service, ordinary, withdrawals });
        let mut connections = JoinSet::new();
        let mut callers: HashMap<tokio::task::Id, Prefix> = HashMap::new();
        loop {
            let accepted = tokio::select! {
                Some(done) = connections.join_next_with_id() => {
                    callers.remove(&done.map_or_else(|error| error.id(), |(id, ())| id));
                    continue;
                }
                accepted = self.listener.accept(), if callers.len() < MAX_CONNECTIONS => accepted,
            };
            let failed = |error: &_| tracing::warn!(%error, "The API cannot accept a connection.");
            let Ok((socket, remote)) = accepted.inspect_err(failed) else {
                // Most likely no descriptor is free.
                tokio::time::sleep(Duration::from_secs(1)).await;
                continue;
            };
            let from = remote.ip();
            let open = callers.values().filter(|&&other| other == caller(from)).count();
            if open >= MAX_CONNECTIONS_PER_CALLER && !from.is_loopback() {
                continue;
            }
            // The connection still works if either option cannot be set.
            let _ = socket.set_nodelay(true);
            let _ = socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(SEND_TIMEOUT));
            let (tls, shared) = (self.tls.as_ref().map(|it| it.acceptor.clone()), shared.clone());
            let task = connections.spawn(async move {
                match tls {
                    None => serve_connection(Box::new(socket), from, shared).await,
                    Some(tls) => {
                        if let Ok(Ok(socket)) =
                            timeout(TLS_HANDSHAKE_TIMEOUT, tls.accept(socket)).await
                        {
                            serve_connection(Box::new(socket), from, shared).await;
                        }
                    }
                }
            });
            callers.insert(task.id(), caller(from));
        }
    }
}

async fn serve_connection(socket: Box<dyn crate::net::Stream>, from: IpAddr, shared: Arc<Shared>) {
    let query = warp::query().or(warp::any().map(Vec::new)).unify();
    let filter = (warp::method().and(warp::path::full()).and(query))
        .and(warp::header::headers_cloned())
        .and(warp::body::stream())
        .then(move |method, path: FullPath, query, headers, body| {
            let path = path.as_str().into();
            let raw = RawRequest { from, method, path, query, headers, body: Vec::new() };
            let shared = shared.clone();
            async move { into_response(answer(&shared, raw, body).await) }
        });
    let connection = hyper::server::conn::http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(socket), TowerToHyperService::new(warp::service(filter)));
    // An error here means that the caller hung up or sent bad HTTP, which is not worth a log line.
    let _ = connection.await;
}

async fn answer(
    shared: &Shared,
    mut raw: RawRequest,
    body: impl Stream<Item = Result<impl Buf, warp::Error>>,
) -> Outcome {
    let lane = if gate::is_withdrawal(&raw) { &shared.withdrawals } else { &shared.ordinary };
    if !lock(&lane.rate_limit).allows(raw.from, Instant::now()) {
        let limit = shared.service.settings.requests_per_second();
        let message = format!("more than {limit} requests a second from your address");
        return Err(Failure::new(StatusCode::TOO_MANY_REQUESTS, message));
    }
    raw.body = (timeout(BODY_TIMEOUT, read_body(body)).await)
        .map_err(|_| Failure::new(StatusCode::REQUEST_TIMEOUT, "the body took too long"))??;
    let service = shared.service.clone();
    // The health check never blocks, and must answer even when every other handler is stuck.
    if raw.path == "/healthz" {
        return gate::admit(service, raw);
    }
    let permit = lane.handlers.clone().acquire_owned().await;
    let handle = move || {
        let _running = permit;
        gate::admit(service, raw)
    };
    (tokio::task::spawn_blocking(handle).await).map_err(|_| {
        Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "the request failed; see the log")
    })?
}

async fn read_body(
    body: impl Stream<Item = Result<impl Buf, warp::Error>>,
) -> Result<Vec<u8>, Failure> {
    let (mut body, mut bytes) = (std::pin::pin!(body), Vec::new());
    while let Some(chunk) = body.next().await {
        bytes.put(chunk.map_err(Failure::bad_request)?);
        if bytes.len() > MAX_BODY_BYTES {
            let message = format!("the body is larger than {} KiB", MAX_BODY_BYTES >> 10);
            return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, message));
        }
    }
    Ok(bytes)
}

fn into_response(outcome: Outcome) -> Response {
    let mut response = outcome.unwrap_or_else(Failure::into_response);
    let advice = match response.status() {
        StatusCode::UNAUTHORIZED => Some(("www-authenticate", "Bearer")),
        StatusCode::TOO_MANY_REQUESTS => Some(("retry-after", "1")),
        _ => None,
    };
    for (name, value) in SECURITY_HEADERS.into_iter().chain(advice) {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
