//! Incidents and plans, as the commands print them.

mod incident;
mod plan;

use std::io::{self, Write};

pub use incident::write_incident;
pub use plan::{write_measures, write_plan};

use crate::text::printable;

fn row(out: &mut dyn Write, label: &str, text: &str) -> io::Result<()> {
    writeln!(out, "  {label:<9} {}", printable(text))
}
