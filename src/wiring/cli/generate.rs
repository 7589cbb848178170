//! `routeward generate`: what a package installs beside the binary.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;

#[derive(clap::Subcommand)]
pub enum Generate {
    /// Write a man page for each command into a folder
    Man { folder: PathBuf },
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
}

impl Generate {
    /// `command` is the whole command line, which is to be described.
    pub fn run(self, mut command: clap::Command) -> anyhow::Result<()> {
        match self {
            Generate::Man { folder } => std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(command, &folder))
                .with_context(|| format!("cannot write to {}", folder.display())),
            Generate::Completions { shell } => {
                // The generator would panic on a closed pipe.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut command, "routeward", &mut script);
                Ok(std::io::stdout().write_all(&script)?)
            }
        }
    }
}
