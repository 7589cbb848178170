//! The appliance itself: health, metrics, reload, notifications and the audit log.

use std::time::{Duration, Instant};

use serde_json::json;
use warp::http::StatusCode;

use crate::access::Action::{Administer, View};
use crate::alert::{Alert, Severity};
use crate::api::endpoint::Access::{Global, Public, Scoped};
use crate::api::endpoint::Endpoint;
use crate::api::exchange::{CURSOR, Failure, LIMIT, Outcome, Request, items, json, typed};
use crate::route::Timestamp;

const TEST_PATIENCE: Duration = Duration::from_secs(12);

#[rustfmt::skip]
pub const ENDPOINTS: &[Endpoint] = &[
    Endpoint::get("/healthz", Public, health, "text/plain", "Whether the engine runs"),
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
    if request.service.daemon.is_alive() {
        typed("text/plain", "ok\n")
    } else {
        unavailable("the engine is not running")
    }
}

fn readiness(request: &Request) -> Outcome {
    if request.call(|core, _| Ok(core.is_seeing()))? {
        typed("text/plain", "ok\n")
    } else {
        unavailable("blind: no feed and no BGP session works")
    }
}

fn metrics(request: &Request) -> Outcome {
    let scrape = request.call(|core, _| Ok(core.measure()))?;
    request.service.daemon.readiness.measure(&scrape);
    let text =
        scrape.text().map_err(|error| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    typed("text/plain; version=0.0.4; charset=utf-8", text)
}

fn status(request: &Request) -> Outcome {
    json(&request.call(|core, grant| Ok(core.status(grant)))?)
}

fn identity(request: &Request) -> Outcome {
    json(&request.grant)
}

fn feeds(request: &Request) -> Outcome {
    items(&request.call(|core, _| Ok(Vec::from_iter(core.feeds.statuses())))?)
}

fn reload(request: &Request) -> Outcome {
    let refused = |error| Failure::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{error:#}"));
    json(&request.service.daemon.reload().map_err(refused)?)
}

fn receivers(request: &Request) -> Outcome {
    items(&request.call(|core, _| Ok(core.journal.notifier.statuses()))?)
}

/// Takes the way of a real notification: store, outbox, courier.
fn test_alert(request: &Request) -> Outcome {
    let summary = format!("This is a test alert, sent by {}.", request.grant.identity);
    let mut test = Alert::new("RoutewardTest", "test", summary, Timestamp::now());
    // Routed like a hijack, and never taken for a repeat of the last test.
    test.severity = Severity::Critical;
    test.labels.insert("test".into(), test.id.clone());
    test.log();
    let store = request.service.daemon.store.clone();
    let places = request.call(move |core, _| {
        let places = store.write(|db| core.journal.notifier.file(db, &test))?;
        core.journal.notifier.wake();
        Ok(places)
    })?;
    let deadline = Instant::now() + TEST_PATIENCE;
    loop {
        let statuses = request.call(|core, _| Ok(core.journal.notifier.statuses()))?;
        let results: Vec<_> = (places.iter())
            .map(|(name, place)| {
                let status = statuses.iter().find(|status| status.name == *name);
                let is_delivered = status.is_some_and(|status| status.delivered_through >= *place);
                let error = status.and_then(|status| status.last_error.as_ref());
                json!({"name": name, "delivered": is_delivered, "error": error.filter(|_| !is_delivered)})
            })
            .collect();
        if results.iter().all(|result| result["delivered"] == true) || Instant::now() > deadline {
            return items(&results);
        }
        std::thread::sleep(Duration::from_millis(50));
    }
}

fn audit(request: &Request) -> Outcome {
    json(&request.service.access.audit_log(request.optional("cursor")?, request.limit()?)?)
}
