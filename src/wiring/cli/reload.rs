//! `routeward reload`

use std::io::Write;

use serde_json::json;

use super::remote::Remote;
use crate::daemon::Reloaded;
use crate::text::{count, printable};

pub fn run(remote: &Remote) -> anyhow::Result<()> {
    let reloaded: Reloaded = remote.connect()?.post("reload", &json!({}))?;
    for warning in &reloaded.warnings {
        eprintln!("warning: {}", printable(warning));
    }
    Ok(writeln!(std::io::stdout(), "Reloaded: {}.", count(reloaded.clients, "client"))?)
}
