//! The appliance itself: health, metrics, reload, notifications and the audit log.

use std::time::{Duration, Instant};

use serde::Serialize;
use warp::http::StatusCode;

use crate::access::Action::{Administer, View};
use crate::alert::{Alert, Severity};
use crate::api::endpoint::Access::{Global, Public, Scoped};
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{CURSOR, Failure, LIMIT, Outcome, Request, items, json, typed};
use crate::daemon::{Status, log_alert};
use crate::notify::ReceiverStatus;
use crate::route::Timestamp;
use crate::text::list;

const TEST_TIMEOUT: Duration = Duration::from_secs(12);

#[rustfmt::skip]
pub const ENDPOINTS: &[Endpoint] = &[
    Endpoint::get("/healthz", Public, health, "text/plain", "Whether every essential thread runs"),
    Endpoint::get("/readyz", Public, readiness, "text/plain", "Whether any feed or session works"),
    Endpoint::get("/metrics", Global(View), metrics, "text/plain", "Metrics for Prometheus"),
    Endpoint::get("/api/v1/status", Scoped(View), status, "Status", "Are we under attack, and able to see?"),
    Endpoint::get("/api/v1/identity", Scoped(View), identity, "Grant", "What the caller may do"),
    Endpoint::get("/api/v1/feeds", Global(View), feeds, "Feeds", "How each feed is doing"),
    Endpoint::post("/api/v1/reload", Global(Administer), reload, "Reloaded", "Read the configuration again"),
    Endpoint::get("/api/v1/notifications", Global(View), receivers, "Receivers", "How deliveries go"),
    Endpoint::post("/api/v1/notifications/test", Global(Administer), test_alert, "TestAlert",
        "Send a test alert to every receiver, and wait for them"),
    Endpoint::get("/api/v1/audit", Global(Administer), audit, "AuditPage", "Who changed what")
        .query(&[LIMIT, CURSOR]),
];

fn unavailable(why: &str) -> Outcome {
    Err(Failure::new(StatusCode::SERVICE_UNAVAILABLE, why))
}

fn health(request: &Request) -> Outcome {
    let dead = request.service.daemon.dead_threads();
    if dead.is_empty() {
        typed("text/plain", "ok\n")
    } else {
        unavailable(&format!("these threads have stopped, so restart routeward: {}", list(dead)))
    }
}

fn readiness(request: &Request) -> Outcome {
    if request.service.daemon.edges.is_seeing(request.snapshot().config()) {
        typed("text/plain", "ok\n")
    } else {
        unavailable("blind: no feed and no BGP session works")
    }
}

fn metrics(request: &Request) -> Outcome {
    let text = request.service.daemon.measure().text();
    let text = text.map_err(|error| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    typed("text/plain; version=0.0.4; charset=utf-8", text)
}

fn status(request: &Request) -> Outcome {
    let daemon = &request.service.daemon;
    json(&Status::of(&daemon.core.settled_snapshot(), &daemon.edges, &request.grant))
}

fn identity(request: &Request) -> Outcome {
    json(&request.grant)
}

fn feeds(request: &Request) -> Outcome {
    items(&request.service.daemon.edges.feeds.statuses())
}

fn reload(request: &Request) -> Outcome {
    let refused = |error| Failure::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{error:#}"));
    json(&request.service.daemon.reload().map_err(refused)?)
}

fn receivers(request: &Request) -> Outcome {
    items(&request.service.daemon.edges.notifier.statuses_with_backlog())
}

/// What became of a test alert at one receiver.
#[derive(Serialize)]
struct TestResult {
    name: String,
    delivered: bool,
    error: Option<String>,
}

impl TestResult {
    /// `place` is the alert's in the receiver's outbox.
    fn of(name: &str, place: i64, statuses: &[ReceiverStatus]) -> TestResult {
        let status = statuses.iter().find(|status| status.name == name);
        let delivered = status.is_some_and(|status| status.delivered_through >= place);
        let error = status.and_then(|status| status.last_error.clone()).filter(|_| !delivered);
        TestResult { name: name.into(), delivered, error }
    }
}

/// Takes the way of a real alert: through the outbox and each receiver's worker.
fn test_alert(request: &Request) -> Outcome {
    let summary = format!("This is a test alert, sent by {}.", request.grant.identity);
    let test = Alert::new("RoutewardTest", "test", summary, Timestamp::now());
    let mut test = test.with_id(fastrand::u128(..));
    // Routed like a hijack, and never taken for a repeat of the last test.
    test.severity = Severity::Critical;
    test.labels.insert("test".into(), test.id.clone());
    log_alert(&test);
    let places = request.store().enqueue(test, request.snapshot().config().receivers.clone())?;
    let notifier = &request.service.daemon.edges.notifier;
    notifier.wake();
    let deadline = Instant::now() + TEST_TIMEOUT;
    loop {
        let statuses = notifier.statuses();
        let results = places.iter().map(|(name, place)| TestResult::of(name, *place, &statuses));
        let results: Vec<TestResult> = results.collect();
        if results.iter().all(|result| result.delivered) || Instant::now() > deadline {
            return items(&results);
        }
        std::thread::sleep(Duration::from_millis(50));
    }
}

fn audit(request: &Request) -> Outcome {
    json(&request.service.access.audit_log(request.optional("cursor")?, request.limit()?)?)
}
