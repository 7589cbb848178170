//! `routeward import`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;

use crate::config::import::{Tool, import};

#[derive(clap::Args)]
pub struct Import {
    #[arg(value_enum, ignore_case = true)]
    tool: Tool,
    /// That tool's configuration
    file: PathBuf,
}

impl Import {
    pub fn run(self) -> anyhow::Result<()> {
        let imported = import(self.tool, &crate::text::read(&self.file)?)
            .with_context(|| format!("cannot import {}", self.file.display()))?;
        std::io::stdout().write_all(imported.toml.as_bytes())?;
        for note in imported.notes {
            eprintln!("review: {note}");
        }
        Ok(())
    }
}
