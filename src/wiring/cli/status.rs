//! `routeward status`

use std::io::Write;

use serde_json::Value;

use super::options::Format;
use super::remote::{ApiClient, Remote};
use super::report::write_group_line;
use crate::daemon;
use crate::detect::Group;
use crate::route::Severity;
use crate::store::Page;
use crate::text::{count, printable};

/// For each severity.
const MAX_GROUPS_SHOWN: usize = 10;

#[derive(clap::Args)]
pub struct Status {
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Print one line, and exit as a monitoring plug-in: 0 OK, 1 WARNING, 2 CRITICAL, 3 UNKNOWN
    #[arg(long, conflicts_with = "format")]
    pub check: bool,
    #[command(flatten)]
    pub remote: Remote,
}

impl Status {
    pub fn run(self) -> anyhow::Result<()> {
        let api = self.remote.connect()?;
        let answer: Value = api.get("status", &[])?;
        let mut out = std::io::stdout().lock();
        if self.format == Format::Json {
            return Ok(writeln!(out, "{answer}")?);
        }
        let status: daemon::Status = serde_json::from_value(answer)?;
        let has_ignored = write_open_groups(&mut out, &api)?;
        let beside = if has_ignored { ", not counting what is ignored" } else { "" };
        let clients = count(status.clients, "client");
        writeln!(out, "{} for {clients}{beside}.", count(status.open_incidents, "open incident"))?;
        let sight = if status.seeing { "Seeing" } else { "BLIND" };
        writeln!(out, "{sight}: {} of {} up.", status.sources_up, count(status.sources, "source"))?;
        writeln!(out, "{}", status.learning)?;
        status.openflow.iter().try_for_each(|it| write_switches(&mut out, it))?;
        if let Some(mesh) = &status.mesh {
            writeln!(out, "Mesh: {}.", printable(&mesh.to_string()))?;
        }
        for gap in &status.checks_off {
            writeln!(out, "Note: {}", printable(gap))?;
        }
        for alarm in &status.alarms {
            let severity = alarm.severity.to_string().to_uppercase();
            writeln!(out, "{severity}: {}", printable(&alarm.summary))?;
        }
        writeln!(
            out,
            "routeward {}, running since {}.",
            status.version,
            status.started_at.readable()
        )?;
        Ok(())
    }
}

fn write_switches(out: &mut dyn Write, status: &crate::openflow::Status) -> std::io::Result<()> {
    for switch in &status.switches {
        let mut facts = Vec::new();
        facts.extend(switch.address.map(|address| format!("up, from {address}")));
        facts.extend(switch.role.map(|role| format!("we are {role}")));
        facts.extend(switch.up.then(|| count(switch.flows, "flow")));
        facts.extend(switch.problem.as_ref().map(|it| format!("PROBLEM: {}", printable(it))));
        writeln!(out, "Switch {}: {}.", switch.dpid, facts.join("; "))?;
    }
    for refused in &status.refused {
        let (time, reason) = (refused.time.readable(), printable(&refused.reason));
        writeln!(
            out,
            "Refused an OpenFlow connection from {} at {time}: {reason}.",
            refused.address
        )?;
    }
    Ok(())
}

/// The critical ones first. An ignored attack still takes traffic, so it is shown too. Says whether
/// any was.
fn write_open_groups(out: &mut dyn Write, api: &ApiClient) -> anyhow::Result<bool> {
    let mut has_ignored = false;
    for severity in [Severity::Critical, Severity::Warning] {
        let query = [
            ("state", "open".to_owned()),
            ("severity", severity.to_string()),
            ("limit", MAX_GROUPS_SHOWN.to_string()),
        ];
        let page: Page<Group> = api.get("groups", &query)?;
        for group in &page.items {
            let is_ignored = group.notified.is_none();
            let mark = if is_ignored { "IGNORED: " } else { "" };
            write_group_line(out, group, &format!("{mark}{}", group.summary))?;
            has_ignored |= is_ignored;
        }
        if page.next.is_some() {
            writeln!(out, "There are more: routeward groups --state open --severity {severity}")?;
        }
    }
    Ok(has_ignored)
}
