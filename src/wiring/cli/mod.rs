//! The command line: one file per command.

mod acts;
mod audit;
mod backup;
mod check;
mod clients;
mod cluster;
mod demo;
mod draft_output;
mod dump;
mod exceptions;
mod explain;
mod generate;
mod groups;
mod ignores;
mod import;
mod incidents;
mod init;
mod logging;
mod mesh;
mod neighbors;
mod offline;
mod options;
mod pinned;
mod plans;
mod plugin;
mod query;
mod recordings;
mod reload;
mod remote;
mod replay;
mod report;
mod routes;
mod run;
mod simulate;
mod status;
mod test_alert;
mod token;
mod windows;

use std::io;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// Detects BGP hijacks, wins the traffic back, and undoes that when the attack ends.
#[derive(Parser)]
#[command(name = "routeward", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the appliance in the foreground
    Run(run::Run),
    /// Watch a hijack and approve its plan in the console, with no network and no setup
    Demo(demo::Demo),
    /// Find the incidents in recordings
    Replay(replay::Replay),
    /// Validate a configuration, and show the rules in effect
    Check(check::Check),
    /// Print the routes in recordings, one on each line
    Dump(dump::Dump),
    /// Say what a route would cause, and why or why not
    Explain(explain::Explain),
    /// Say whether the defence of each prefix would work, and what to fix
    Audit(audit::Audit),
    /// Play a hijack and its mitigation through on a graph of ASes
    Simulate(simulate::Simulate),
    /// Find the ASes in which a client's defenders would recover the most, or sites for controllers
    Place(simulate::Place),
    /// Count how far the news of a failed link travels, under BGP or HLP++
    Churn(simulate::Churn),
    /// Print another monitor's configuration as ours
    Import(import::Import),
    /// Draft a configuration from what an AS announces, or propose additions to one
    Init(init::Init),
    /// Ask the appliance whether it is under attack, and able to see
    Status(status::Status),
    /// List the appliance's groups, each one real event, or act on a whole one
    Groups(groups::Groups),
    /// List the appliance's incidents, or act on one
    Incidents(incidents::Incidents),
    /// List the routes that people have allowed, or revoke that
    Exceptions(exceptions::Exceptions),
    /// List what is ignored, or lift an ignore
    Ignores(ignores::Ignores),
    /// List maintenance windows; add or lift one
    Windows(windows::Windows),
    /// List the appliance's clients; add, replace or remove one without editing the file
    Clients(clients::Clients),
    /// List mitigation plans; preview, approve, start or stop one, or stop all
    Plans(plans::Plans),
    /// Show the appliance's BGP sessions, and why each last fell
    Neighbors(neighbors::Neighbors),
    /// Show the appliance's BGP routes to a prefix, and why the best one won
    Routes(routes::Routes),
    /// Show whether the cluster has quorum, who leads it, and its nodes
    Cluster(cluster::Cluster),
    /// Set up the mesh of defenders in other networks, or see how it is doing
    #[command(subcommand)]
    Mesh(mesh::Mesh),
    /// Make the appliance read its configuration again
    Reload(remote::Remote),
    /// Send a test alert through the appliance to every receiver
    TestAlert(remote::Remote),
    /// Make, list and revoke the API's tokens
    Token(token::Token),
    /// Write the whole state to one file, also while the appliance runs
    Backup(backup::Backup),
    /// Replace the whole state with a backup; a running appliance restarts
    Restore(backup::Restore),
    /// Write man pages or shell completions
    #[command(subcommand)]
    Generate(generate::Generate),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        // The usual exit status of a usage error would mean CRITICAL.
        Err(error) if error.use_stderr() && plugin::is_asked_for() => {
            return plugin::unknown(&error);
        }
        Err(error) => error.exit(),
    };
    let outcome = match cli.command {
        Command::Run(command) => command.run(),
        Command::Demo(command) => command.run(),
        Command::Generate(command) => command.run(Cli::command()),
        Command::Replay(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Dump(command) => command.run(),
        Command::Explain(command) => command.run(),
        Command::Audit(command) => command.run(),
        Command::Simulate(command) => command.run(),
        Command::Place(command) => command.run(),
        Command::Churn(command) => command.run(),
        Command::Import(command) => command.run(),
        Command::Init(command) => command.run(),
        Command::Status(command) if command.check => return plugin::check(&command.remote),
        Command::Status(command) => command.run(),
        Command::Plans(command) => command.run(),
        Command::Groups(command) => command.run(),
        Command::Incidents(command) => command.run(),
        Command::Exceptions(command) => command.run(),
        Command::Ignores(command) => command.run(),
        Command::Windows(command) => command.run(),
        Command::Neighbors(command) => command.run(),
        Command::Routes(command) => command.run(),
        Command::Cluster(command) => command.run(),
        Command::Mesh(command) => command.run(),
        Command::Reload(remote) => reload::run(&remote),
        Command::TestAlert(remote) => test_alert::run(&remote),
        Command::Clients(command) => command.run(),
        Command::Backup(command) => command.run(),
        Command::Restore(command) => command.run(),
        Command::Token(command) => command.run(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// `routeward dump … | head` is no failure.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    let io = error.downcast_ref::<io::Error>().map(io::Error::kind);
    let json = error.downcast_ref::<serde_json::Error>().and_then(|error| error.io_error_kind());
    io.or(json) == Some(io::ErrorKind::BrokenPipe)
}
