//! Groups, incidents and plans, as the commands print them.

mod group;
mod incident;
mod plan;

use std::io::{self, Write};

pub use group::{write_group, write_group_line};
pub use incident::write_incident;
pub use plan::{write_measures, write_plan};

use crate::detect::Acknowledgement;
use crate::route::Timestamp;
use crate::text::printable;

fn row(out: &mut dyn Write, label: &str, text: &str) -> io::Result<()> {
    writeln!(out, "  {label:<9} {}", printable(text))
}

/// What people have done about an incident or a group.
fn write_handling(
    out: &mut dyn Write,
    acknowledged: Option<&Acknowledgement>,
    ignored_until: Option<Timestamp>,
) -> io::Result<()> {
    if let Some(seen) = acknowledged {
        row(out, "Taken by", &format!("{} at {}", seen.by, seen.at.readable()))?;
    }
    if let Some(until) = ignored_until {
        row(out, "Ignored", &format!("until {}", until.readable()))?;
    }
    Ok(())
}
