//! `routeward test-alert`

use std::io::Write;

use serde_json::{Value, json};

use super::remote::Remote;
use crate::text::printable;

pub fn run(remote: &Remote) -> anyhow::Result<()> {
    let answer: Value = remote.connect()?.post("notifications/test", &json!({}))?;
    let results = answer["items"].as_array().map_or(&[][..], Vec::as_slice);
    anyhow::ensure!(
        !results.is_empty(),
        "the alert went only to the log; add a [[notify]] section"
    );
    for result in results {
        let outcome = match (result["delivered"] == true, result["error"].as_str()) {
            (true, _) => "delivered".into(),
            (false, error) => {
                format!("NOT delivered: {}", error.unwrap_or("it still waits its turn"))
            }
        };
        let line = format!("{}: {outcome}", result["name"].as_str().unwrap_or_default());
        writeln!(std::io::stdout(), "{}", printable(&line))?;
    }
    let all_delivered = results.iter().all(|result| result["delivered"] == true);
    anyhow::ensure!(
        all_delivered,
        "not every receiver took the alert; unless it was refused, the appliance keeps trying"
    );
    Ok(())
}
