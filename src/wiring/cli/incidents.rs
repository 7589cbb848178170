//! `routeward incidents`

use std::io::Write;

use serde_json::json;

use super::options::Format;
use super::remote::{ApiClient, Listing, Remote, segment};
use super::report::write_incident;
use crate::core::TimelineEntry;
use crate::store::Page;
use crate::text::printable;

#[derive(clap::Args)]
pub struct Incidents {
    #[command(subcommand)]
    action: Option<Action>,
    /// open, masked or ended; several with commas [default: all]
    #[arg(long)]
    state: Option<String>,
    /// critical, warning or info; several with commas [default: all]
    #[arg(long)]
    severity: Option<String>,
    /// Only this group's
    #[arg(long, value_name = "ID")]
    group: Option<String>,
    /// Only within this prefix
    #[arg(long)]
    prefix: Option<String>,
    /// Only those that had not ended before this time
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    #[command(flatten)]
    listing: Listing,
    #[arg(long, value_enum, default_value_t, global = true)]
    format: Format,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
struct Target {
    id: String,
    /// For the timeline
    #[arg(long)]
    note: Option<String>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show one incident, with its timeline
    Show { id: String },
    /// Say that you have taken it
    Acknowledge(Target),
    /// End it now
    Resolve(Target),
    /// Raise no alarm for it, or for its return, for a while
    Ignore {
        #[command(flatten)]
        target: Target,
        /// Such as 4h or 7d
        #[arg(long = "for", value_name = "DURATION")]
        duration: String,
    },
}

impl Incidents {
    pub fn run(self) -> anyhow::Result<()> {
        let api = self.remote.connect()?;
        let (Target { id, note }, verb, mut body) = match &self.action {
            None => return self.list(&api),
            Some(Action::Show { id }) => return self.show(&api, id),
            Some(Action::Acknowledge(target)) => (target, "acknowledge", json!({})),
            Some(Action::Resolve(target)) => (target, "resolve", json!({})),
            Some(Action::Ignore { target, duration }) => {
                (target, "ignore", json!({"for": duration}))
            }
        };
        body["note"] = json!(note);
        let incident = api.post(&format!("incidents/{}/{verb}", segment(id)), &body)?;
        Ok(write_incident(&mut std::io::stdout(), &incident, self.format)?)
    }

    fn list(&self, api: &ApiClient) -> anyhow::Result<()> {
        let query = [
            ("state", &self.state),
            ("severity", &self.severity),
            ("group", &self.group),
            ("prefix", &self.prefix),
            ("since", &self.since),
        ];
        let query = query.map(|(name, value)| (name, value.clone().unwrap_or_default()));
        api.list("incidents", &query, (&self.listing, "incident"), |incident| {
            write_incident(&mut std::io::stdout().lock(), incident, self.format)
        })
    }

    fn show(&self, api: &ApiClient, id: &str) -> anyhow::Result<()> {
        let (path, mut out) = (format!("incidents/{}", segment(id)), std::io::stdout().lock());
        write_incident(&mut out, &api.get(&path, &[])?, self.format)?;
        if self.format == Format::Text {
            let timeline: Page<TimelineEntry> = api.get(&format!("{path}/timeline"), &[])?;
            for entry in timeline.items {
                let by = entry.by.map(|by| format!(" ({by})")).unwrap_or_default();
                writeln!(out, "  {}  {}", entry.time.readable(), printable(&(entry.text + &by)))?;
            }
        }
        Ok(())
    }
}
