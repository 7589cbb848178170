//! `routeward groups`

use std::io::{self, Write};

use serde_json::json;

use super::acts::{Allow, Ignore, Target};
use super::query::{Listing, Query};
use super::remote::ApiClient;
use super::report::Printable;
use crate::core::Approvals;
use crate::core::mark::Exception;
use crate::detect::Group;
use crate::noc_report::Report;
use crate::store::Page;
use crate::text::{count, percent_encode, printable};

#[derive(clap::Args)]
pub struct Groups {
    #[command(subcommand)]
    action: Option<Action>,
    /// open, quiet or ended; several with commas [default: all]
    #[arg(long)]
    state: Option<String>,
    /// critical, warning or info; several with commas [default: all]
    #[arg(long)]
    severity: Option<String>,
    #[command(flatten)]
    listing: Listing,
    #[command(flatten)]
    query: Query,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show one group; `incidents --group ID` and `plans --group ID` list what is in it
    Show { id: String },
    /// Say that you have taken it and its open incidents
    Acknowledge(Target),
    /// Raise no alarm for it, or for what joins it, for a while or until its severity rises
    Ignore(Ignore),
    /// Lift its ignore
    Unignore(Target),
    /// Take the routes of its open incidents as legitimate from now on
    Allow(Allow),
    /// Print the evidence for an upstream's NOC, and what to ask for
    Report { id: String },
    /// Carry out its plans that await approval
    Approve { id: String },
}

impl Groups {
    pub fn run(self) -> anyhow::Result<()> {
        let api = self.query.connect()?;
        let path = |id: &str| format!("groups/{}", percent_encode(id));
        let verb = |id: &str, verb: &str| format!("{}/{verb}", path(id));
        let group: Group = match &self.action {
            None => return self.list(&api),
            Some(Action::Approve { id }) => return self.approve(&api, &verb(id, "approve")),
            Some(Action::Allow(allow)) => {
                let made: Page<Exception> = api.post(&verb(&allow.id, "allow"), &allow.body())?;
                return made.items.iter().try_for_each(|it| self.query.print(it));
            }
            Some(Action::Report { id }) => {
                let report: Report = api.get(&verb(id, "report"), &[])?;
                return self.query.print(&report);
            }
            Some(Action::Show { id }) => api.get(&path(id), &[])?,
            Some(Action::Acknowledge(it)) => api.post(&verb(&it.id, "acknowledge"), &it.body())?,
            Some(Action::Ignore(it)) => api.post(&verb(&it.target.id, "ignore"), &it.body())?,
            Some(Action::Unignore(it)) => api.post(&verb(&it.id, "unignore"), &it.body())?,
        };
        self.query.print(&group)
    }

    fn list(&self, api: &ApiClient) -> anyhow::Result<()> {
        let filters = [("state", &self.state), ("severity", &self.severity)];
        self.listing.show(api, "group", &filters, |it: &Group| it.print(self.query.format))
    }

    fn approve(&self, api: &ApiClient, path: &str) -> anyhow::Result<()> {
        let approvals: Approvals = api.post(path, &json!({}))?;
        let Approvals { approved, denied } = &approvals;
        self.query.print(&approvals)?;
        anyhow::ensure!(denied.is_empty(), "{} could not start", count(denied.len(), "plan"));
        anyhow::ensure!(!approved.is_empty(), "no plan of this group awaits approval");
        Ok(())
    }
}

impl Printable for Approvals {
    fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "Approved {}.", count(self.approved.len(), "plan"))?;
        for denial in &self.denied {
            let line = format!("Not {}: {}", denial.plan, denial.error);
            writeln!(out, "{}", printable(&line))?;
        }
        Ok(())
    }
}
