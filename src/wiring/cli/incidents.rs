//! `routeward incidents`

use std::io::IsTerminal;

use serde_json::json;

use super::acts::{Allow, Ignore, Target};
use super::options::Format;
use super::query::{Listing, Query};
use super::remote::ApiClient;
use super::report::Printable;
use crate::core::TimelineEntry;
use crate::core::mark::Exception;
use crate::detect::Incident;
use crate::noc_report::Report;
use crate::store::Page;
use crate::text::{count, percent_encode};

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
    #[command(flatten)]
    query: Query,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show one incident, with its timeline
    Show { id: String },
    /// Say that you have taken it
    Acknowledge(Target),
    /// End it now. At a terminal, that is refused while working sources carry the route
    Resolve {
        #[command(flatten)]
        target: Target,
        /// End it even so. Its routes stay in sight
        #[arg(long)]
        force: bool,
        /// Be refused in a script too
        #[arg(long, conflicts_with = "force")]
        no_force: bool,
    },
    /// Take its routes as legitimate from now on
    Allow(Allow),
    /// Lift the ignore of its routes, also after it has ended
    Unignore(Target),
    /// Put a note on its timeline, also after it has ended
    Note { id: String, text: String },
    /// Print the evidence for an upstream's NOC, and what to ask for
    Report { id: String },
    /// Raise no alarm for it, or for its return, for a while
    Ignore(Ignore),
}

impl Incidents {
    pub fn run(self) -> anyhow::Result<()> {
        let api = self.query.connect()?;
        let path = |id: &str, verb: &str| format!("incidents/{}/{verb}", percent_encode(id));
        let (target, verb, body) = match &self.action {
            None => return self.list(&api),
            Some(Action::Show { id }) => return self.show(&api, id),
            Some(Action::Acknowledge(target)) => (target, "acknowledge", target.body()),
            Some(Action::Allow(allow)) => {
                let exception: Exception = api.post(&path(&allow.id, "allow"), &allow.body())?;
                return self.query.print(&exception);
            }
            Some(Action::Note { id, text }) => {
                let entry: TimelineEntry = api.post(&path(id, "notes"), &json!({"note": text}))?;
                return self.query.print(&entry);
            }
            Some(Action::Report { id }) => {
                return self.query.print(&api.get::<Report>(&path(id, "report"), &[])?);
            }
            Some(Action::Resolve { target, force, no_force }) => {
                // Scripts that were written before there was a refusal count on having none.
                let may_be_refused = *no_force || !force && std::io::stdin().is_terminal();
                let mut body = target.body();
                if may_be_refused {
                    body["force"] = json!(false);
                }
                (target, "resolve", body)
            }
            Some(Action::Unignore(target)) => (target, "unignore", target.body()),
            Some(Action::Ignore(ignore)) => (&ignore.target, "ignore", ignore.body()),
        };
        let incident: Incident = api.post(&path(&target.id, verb), &body)?;
        if verb == "resolve" && incident.vantage_points_now > 0 {
            let carriers = count(incident.vantage_points_now, "vantage point");
            eprintln!(
                "warning: the route is still seen at {carriers}; its next announcement opens a new \
                 incident"
            );
        }
        self.query.print(&incident)
    }

    fn list(&self, api: &ApiClient) -> anyhow::Result<()> {
        let filters = [
            ("state", &self.state),
            ("severity", &self.severity),
            ("group", &self.group),
            ("prefix", &self.prefix),
            ("since", &self.since),
        ];
        self.listing.show(api, "incident", &filters, |it: &Incident| it.print(self.query.format))
    }

    fn show(&self, api: &ApiClient, id: &str) -> anyhow::Result<()> {
        let path = format!("incidents/{}", percent_encode(id));
        self.query.print(&api.get::<Incident>(&path, &[])?)?;
        if self.query.format == Format::Text {
            let timeline: Page<TimelineEntry> = api.get(&format!("{path}/timeline"), &[])?;
            timeline.items.iter().try_for_each(|entry| self.query.print(entry))?;
        }
        Ok(())
    }
}
