//! What the commands share that ask the appliance and print its answer.

use std::io;

use serde::de::{DeserializeOwned, IgnoredAny};

use super::options::Format;
use super::remote::{ApiClient, Remote};
use super::report::Printable;
use crate::api::MAX_PAGE_SIZE;
use crate::store::Page;
use crate::text::{count, percent_encode};

#[derive(clap::Args)]
pub struct Query {
    #[arg(long, value_enum, default_value_t, global = true)]
    pub format: Format,
    #[command(flatten)]
    remote: Remote,
}

impl Query {
    pub fn connect(&self) -> anyhow::Result<ApiClient> {
        self.remote.connect()
    }

    pub fn print(&self, answer: &impl Printable) -> anyhow::Result<()> {
        Ok(answer.print(self.format)?)
    }
}

// For a history, which may be long.
#[derive(clap::Args)]
pub struct Listing {
    /// Only this client's
    #[arg(long, value_name = "NAME")]
    client: Option<String>,
    /// How many at most, newest first
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
}

impl Listing {
    pub fn names_a_client(&self) -> bool {
        self.client.is_some()
    }

    /// Shows them page by page, and then counts them. `noun` is their path, in the singular.
    pub fn show<T: DeserializeOwned>(
        &self,
        api: &ApiClient,
        noun: &str,
        filters: &[(&str, &Option<String>)],
        show: impl Fn(&T) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        let (mut shown, mut cursor) = (0, None);
        loop {
            let size = Some((self.limit - shown).min(MAX_PAGE_SIZE).to_string());
            let paging = [("client", &self.client), ("limit", &size), ("cursor", &cursor)];
            let query = filters.iter().chain(&paging);
            let query = query.map(|&(name, value)| (name, value.clone().unwrap_or_default()));
            let page: Page<T> = api.get(&format!("{noun}s"), &Vec::from_iter(query))?;
            page.items.iter().try_for_each(&show)?;
            shown += page.items.len() as u32;
            cursor = page.next;
            if cursor.is_none() || shown >= self.limit {
                let more = if cursor.is_some() { "; raise --limit for more" } else { "" };
                eprintln!("{}{more}.", count(shown as usize, noun));
                if shown == 0 {
                    self.warn_of_unknown_client(api);
                }
                return Ok(());
            }
        }
    }

    /// A misspelt name would otherwise read as "all is quiet".
    fn warn_of_unknown_client(&self, api: &ApiClient) {
        let Some(name) = self.client.as_deref().filter(|name| !name.is_empty()) else { return };
        if let Err(error) = api.get::<IgnoredAny>(&format!("clients/{}", percent_encode(name)), &[])
        {
            eprintln!("warning: --client {name:?}: {error:#}");
        }
    }
}

// For exceptions, ignores and windows. All that are in force are shown.
#[derive(clap::Args)]
pub struct MarkQuery {
    /// Only this client's
    #[arg(long, value_name = "NAME")]
    client: Option<String>,
    #[command(flatten)]
    pub query: Query,
}

impl MarkQuery {
    pub fn list<T: DeserializeOwned + Printable>(&self, noun: &str) -> anyhow::Result<()> {
        self.list_as(noun, |mark: &T| mark.print(self.query.format))
    }

    pub fn list_as<T: DeserializeOwned>(
        &self,
        noun: &str,
        show: impl Fn(&T) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        let all = Listing { client: self.client.clone(), limit: u32::MAX };
        all.show(&self.query.connect()?, noun, &[], show)
    }

    /// `done` says what has become of it, such as `Lifted`.
    pub fn remove<T: DeserializeOwned + Printable>(
        &self,
        noun: &str,
        id: &str,
        done: &str,
    ) -> anyhow::Result<()> {
        let removed: T =
            self.query.connect()?.delete(&format!("{noun}s/{}", percent_encode(id)))?;
        eprintln!("{done}:");
        self.query.print(&removed)
    }
}
