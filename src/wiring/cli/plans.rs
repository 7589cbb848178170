//! `routeward plans`

use std::io::{self, Write};

use anyhow::bail;
use serde_json::json;

use super::query::{Listing, Query};
use super::remote::ApiClient;
use super::report::Printable;
use crate::daemon::Switch;
use crate::mitigate::{Preview, State};
use crate::route::Prefix;
use crate::simulate::Estimated;
use crate::text::{percent_encode, printable};

#[derive(clap::Args)]
pub struct Plans {
    #[command(subcommand)]
    action: Option<Action>,
    /// Such as proposed or active; several with commas [default: all but ended]
    #[arg(long)]
    state: Option<String>,
    /// Only those of this incident
    #[arg(long, value_name = "ID")]
    incident: Option<String>,
    /// Only those of this group
    #[arg(long, value_name = "ID")]
    group: Option<String>,
    #[command(flatten)]
    listing: Listing,
    #[command(flatten)]
    query: Query,
}

#[derive(clap::Args)]
struct Target {
    /// The prefix to treat as hijacked
    prefix: Prefix,
    /// [default: the client's, or else announce]
    #[arg(long, value_parser = ["redirect", "announce"])]
    mode: Option<String>,
}

#[derive(clap::Args)]
struct Replacement {
    /// An overlapping plan to stop in favour of this one
    #[arg(long, value_name = "ID")]
    replace: Vec<String>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show one plan
    Show { id: String },
    /// Carry a plan out, exactly as shown
    Approve {
        id: String,
        #[command(flatten)]
        replacement: Replacement,
    },
    /// Keep a plan from starting
    Reject { id: String },
    /// Undo a plan
    Stop { id: String },
    /// Show what a plan for a client's prefix would do
    Preview(Target),
    /// Start a plan for a client's prefix; it runs until it is stopped
    Start {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        replacement: Replacement,
    },
    /// Undo every plan, and let none start
    StopAll,
    /// Let plans start again, after `stop-all` or the circuit breaker
    Resume {
        /// Only reset this client's circuit breaker
        #[arg(long, value_name = "NAME")]
        client: Option<String>,
    },
}

impl Plans {
    pub fn run(self) -> anyhow::Result<()> {
        self.check_filters()?;
        let api = self.query.connect()?;
        let act = |id, verb, body| api.post(&format!("plans/{}/{verb}", percent_encode(id)), &body);
        let plan: Estimated = match &self.action {
            None => return self.list(&api),
            Some(Action::Preview(target)) => return self.preview(&api, target),
            Some(Action::StopAll) => return self.switch(&api, "mitigation/stop"),
            Some(Action::Resume { client: None }) => {
                return self.switch(&api, "mitigation/resume");
            }
            Some(Action::Resume { client: Some(name) }) => {
                return self.switch(&api, &format!("clients/{}/resume", percent_encode(name)));
            }
            Some(Action::Show { id }) => api.get(&format!("plans/{}", percent_encode(id)), &[])?,
            Some(Action::Approve { id, replacement }) => {
                act(id, "approve", json!({"replace": replacement.replace}))?
            }
            Some(Action::Reject { id }) => act(id, "reject", json!({}))?,
            Some(Action::Stop { id }) => act(id, "stop", json!({}))?,
            Some(Action::Start { target: Target { prefix, mode }, replacement }) => api.post(
                "plans",
                &json!({"prefix": prefix, "mode": mode, "replace": replacement.replace}),
            )?,
        };
        self.query.print(&plan)
    }

    /// `plans --client acme stop-all` reads as if it spared the other clients.
    fn check_filters(&self) -> anyhow::Result<()> {
        let is_filtered = self.listing.names_a_client()
            || [&self.state, &self.incident, &self.group].iter().any(|it| it.is_some());
        match self.action {
            // Withdrawing waits for nothing, not even for a corrected command.
            Some(Action::StopAll) if is_filtered => {
                eprintln!(
                    "warning: `stop-all` takes no filter, and stops the plans of all clients"
                );
                Ok(())
            }
            Some(Action::Resume { client: None }) if is_filtered => bail!(
                "a filter is only for the list. For one client, run `routeward plans resume \
                 --client NAME`"
            ),
            _ => Ok(()),
        }
    }

    fn list(&self, api: &ApiClient) -> anyhow::Result<()> {
        let live = State::ALL.iter().filter(|&&state| state != State::Ended).map(State::to_string);
        let states = self.state.clone().or_else(|| Some(Vec::from_iter(live).join(",")));
        let filters = [("state", &states), ("incident", &self.incident), ("group", &self.group)];
        self.listing.show(api, "plan", &filters, |it: &Estimated| it.print(self.query.format))?;
        let switch: Switch = api.get("mitigation", &[])?;
        if switch.stopped || switch.dry_run {
            eprintln!("{}", describe(&switch));
        }
        for tripped in &switch.tripped {
            eprintln!("`auto` is stopped for {}. {}", printable(&tripped.client), tripped.reason);
        }
        Ok(())
    }

    fn preview(&self, api: &ApiClient, target: &Target) -> anyhow::Result<()> {
        let query = [
            ("prefix", target.prefix.to_string()),
            ("mode", target.mode.clone().unwrap_or_default()),
        ];
        self.query.print(&api.get::<Preview>("plans/preview", &query)?)
    }

    fn switch(&self, api: &ApiClient, path: &str) -> anyhow::Result<()> {
        let switch: Switch = api.post(path, &json!({}))?;
        self.query.print(&switch)?;
        if !switch.durable {
            eprintln!("This is in force, but not on the disk yet. A restart now would undo it.");
        }
        Ok(())
    }
}

impl Printable for Switch {
    fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{}", describe(self))
    }
}

fn describe(switch: &Switch) -> &'static str {
    match switch {
        Switch { stopped: true, .. } => {
            "All mitigation is stopped, until `routeward plans resume`."
        }
        Switch { dry_run: true, .. } => "No plan acts, since `dry_run` is set.",
        _ => "Plans may act.",
    }
}
