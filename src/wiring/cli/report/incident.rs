//! An incident for a tired person at night: what happened in one sentence, then the evidence.

use std::io::{self, Write};

use crate::cli::options::Format;
use crate::detect::{Incident, State};
use crate::route::format_duration;
use crate::text::{count, list, printable};

const MAX_ASES_SHOWN: usize = 12;

pub fn write_incident(out: &mut dyn Write, incident: &Incident, format: Format) -> io::Result<()> {
    if format == Format::Json {
        serde_json::to_writer(&mut *out, incident)?;
        return writeln!(out);
    }
    let state = incident.state.to_string().to_uppercase();
    writeln!(out, "{state}: {}", printable(&incident.summary))?;
    let mut row = |label: &str, text: &str| super::row(out, label, text);

    let (offence, evidence) = (incident.offence, &incident.evidence);
    row("Began", &incident.first_seen.readable())?;
    match (incident.ended_at.zip(incident.end_reason), incident.quiet_since()) {
        (Some((end, why)), _) => {
            let lasted = format_duration(end.since(incident.first_seen));
            row("Ended", &format!("{}, after {lasted}: {why}", end.readable()))?;
        }
        (None, Some(quiet)) if incident.state == State::Open => {
            row("Quiet", &format!("since {}, not yet for the hold-down", quiet.readable()))?;
        }
        (None, _) => row("Latest", &incident.last_seen.readable())?,
    }
    let ever = count(incident.vantage_points, "vantage point");
    row("Seen by", &format!("{ever}, {} now", incident.vantage_points_now))?;
    row("Severity", format!("{}. {}", incident.severity, evidence.severity).trim_end())?;
    if !evidence.suspects.is_empty() {
        row("Suspects", &list(&evidence.suspects))?;
    }
    let depth = offence.depth.map(|depth| format!(", depth {depth}")).unwrap_or_default();
    let (scope, confidence) = (incident.scope, incident.confidence);
    row("Kind", &format!("{}{depth}, {scope}; {confidence} confidence", offence.kind))?;
    row("Why", &evidence.reason)?;
    for reason in evidence.reasons.iter().filter(|&reason| !evidence.reason.contains(reason)) {
        row("", reason)?;
    }
    row("Rule", &evidence.rule)?;
    for (index, path) in evidence.sample_paths.iter().enumerate() {
        row(if index == 0 { "Paths" } else { "" }, &path.to_string())?;
    }
    if !evidence.polluted_ases.is_empty() {
        let shown = list(evidence.polluted_ases.iter().take(MAX_ASES_SHOWN));
        let more = if evidence.polluted_ases.len() > MAX_ASES_SHOWN { ", ..." } else { "" };
        row("Polluted", &format!("{}: {shown}{more}", count(evidence.polluted_ases.len(), "AS")))?;
    }
    super::write_handling(out, incident.acknowledged.as_ref(), incident.ignored_until)?;
    if let Some(group) = &incident.group {
        super::row(out, "Group", group)?;
    }
    super::row(out, "Id", &incident.id)?;
    writeln!(out)
}
