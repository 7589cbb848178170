//! Notifications as alerts of Alertmanager's API, version 2.

use std::time::Duration;

use serde_json::{Value, json};

use crate::alert::{Alert, Standing};
use crate::route::Timestamp;
use crate::text::list;

/// Alertmanager keeps alerts only in memory, so those that fire are repeated this often.
pub const REPEAT_INTERVAL: Duration = Duration::from_secs(60);
/// Long, because an appliance that dies must not look like an attack that ended.
const FIRING_LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// Long enough to outlast a `group_wait`.
const PASSING_LIFETIME: Duration = Duration::from_secs(300);

/// An end that is not yet past when it arrives loses against the one that the firing alert has.
const RESOLVED_AGO: Duration = Duration::from_secs(2);
/// Well above what a slow request can account for.
const TOLERATED_LAG: Duration = Duration::from_secs(30);

/// Whether alerts made for the time `assumed` meant what they should to a server that answered
/// at `date`, which is rounded down to the second.
pub fn was_timely(assumed: Timestamp, date: Timestamp) -> bool {
    (date - TOLERATED_LAG..=date + RESOLVED_AGO / 2).contains(&assumed)
}

pub fn endpoint(url: &str) -> String {
    format!("{}/api/v2/alerts", url.trim_end_matches('/').trim_end_matches("/api/v2/alerts"))
}

pub fn body(notifications: &[Alert], now: Timestamp) -> String {
    Value::from_iter(notifications.iter().map(|notification| alert(notification, now))).to_string()
}

fn alert(notification: &Alert, now: Timestamp) -> Value {
    let mut labels = notification.labels.clone();
    labels.insert("alertname".into(), notification.name.clone());
    labels.insert("severity".into(), notification.severity.to_string());
    labels.insert("service".into(), "routeward".into());
    labels.extend(notification.client.clone().map(|client| ("client".into(), client)));

    let mut annotations = json!({"summary": notification.summary, "event": notification.event});
    if let Some(incident) = &notification.incident {
        annotations["description"] = incident.evidence.reason.clone().into();
        annotations["vantage_points"] = incident.vantage_points.to_string().into();
        annotations["as_path"] = notification.as_path().unwrap_or_default().into();
    }
    if let Some(group) = &notification.group {
        annotations["kind"] = group.kind.to_string().into();
        annotations["offenders"] = list(&group.offenders).into();
        annotations["incidents"] = group.incidents.to_string().into();
        annotations["vantage_points"] = group.vantage_points.to_string().into();
        annotations["as_path"] = notification.as_path().unwrap_or_default().into();
    }
    let ends_at = match notification.standing {
        Standing::Firing => now + FIRING_LIFETIME,
        Standing::Passing => now + PASSING_LIFETIME,
        Standing::Resolved => now - RESOLVED_AGO,
    };
    json!({
        "labels": labels,
        "annotations": annotations,
        "startsAt": notification.since.min(now).min(ends_at),
        "endsAt": ends_at,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_url_may_name_the_server_or_the_endpoint() {
        for url in ["http://am:9093", "http://am:9093/", "http://am:9093/api/v2/alerts"] {
            assert_eq!(endpoint(url), "http://am:9093/api/v2/alerts");
        }
    }
}
