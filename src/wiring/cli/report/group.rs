//! A group: one line that says what is going on, then its figures.

use std::io::{self, Write};

use crate::cli::options::Format;
use crate::detect::Group;
use crate::text::{count, list, printable};

/// `text` follows the group's id, severity and state.
pub fn write_group_line(out: &mut dyn Write, group: &Group, text: &str) -> io::Result<()> {
    writeln!(out, "GROUP {} ({}, {}): {}", group.id, group.severity, group.state, printable(text))
}

pub fn write_group(out: &mut dyn Write, group: &Group, format: Format) -> io::Result<()> {
    if format == Format::Json {
        serde_json::to_writer(&mut *out, group)?;
        return writeln!(out);
    }
    write_group_line(out, group, &group.summary)?;
    let mut row = |label: &str, text: &str| super::row(out, label, text);
    row("Began", &group.first_seen.readable())?;
    match group.quiet_since {
        Some(quiet) => row("Quiet", &format!("since {}", quiet.readable()))?,
        None => row("Latest", &group.last_seen.readable())?,
    }
    row("Incidents", &format!("{}, {} open", group.incidents, group.open_incidents))?;
    row("Seen by", &format!("up to {}", count(group.vantage_points, "vantage point")))?;
    if !group.offenders.is_empty() {
        row("Offenders", &list(&group.offenders))?;
    }
    super::write_handling(out, group.acknowledged.as_ref(), group.ignored_until)?;
    writeln!(out)
}
