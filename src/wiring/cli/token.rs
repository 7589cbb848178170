//! `routeward token`

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};

use super::options::{Format, packaged_config, with_api_clients};
use crate::access::{self, Action, Grant};
use crate::config::{ApiAddress, Config};
use crate::route::{Timestamp, parse_duration};
use crate::store::{AccessStore, AuditEntry};
use crate::text::{list, printable};

#[derive(clap::Args)]
pub struct Token {
    #[command(subcommand)]
    verb: Verb,
    /// The configuration file, which names the state folder
    /// [default: /etc/routeward/routeward.toml]
    #[arg(long, short, value_name = "FILE", env = "ROUTEWARD_CONFIG", global = true)]
    config: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Make a token, and print it. It cannot be shown again
    Create(Create),
    /// Show every token, without its secret
    List {
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Revoke an identity's token, and end its open streams
    Revoke { identity: String },
}

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("scope").required(true)))]
struct Create {
    /// Who will use it, as the audit log and the timelines will say
    identity: String,
    /// A client that it covers; repeat for more
    #[arg(long = "client", value_name = "NAME", group = "scope")]
    clients: Vec<String>,
    /// Cover every client, and the appliance itself
    #[arg(long, group = "scope")]
    all_clients: bool,
    /// What it may do, separated by commas; none implies another
    #[arg(long, value_delimiter = ',', default_value = "view")]
    actions: Vec<Action>,
    /// Such as 90d [default: never]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    expires_in: Option<Duration>,
}

impl Token {
    pub fn run(self) -> anyhow::Result<()> {
        let file =
            self.config.or_else(packaged_config).context("name the configuration with --config")?;
        let folder = ApiAddress::load(&file)?.state_dir;
        // A new folder would be root's, and would hide a mistyped `state_dir`.
        ensure!(
            matches!(self.verb, Verb::Create(_)) || folder.try_exists().unwrap_or(true),
            "there is no state folder {}",
            folder.display()
        );
        let store = AccessStore::open(&folder)?;
        let now = Timestamp::now();
        let (action, details) = match self.verb {
            Verb::List { format } => return show(&store, format, now),
            Verb::Create(create) => {
                let config = with_api_clients(Config::load(&file)?);
                let (secret, token) = (access::new_secret()?, create.token(&config, now)?);
                store.create(&secret, &token)?;
                writeln!(std::io::stdout(), "{secret}")?;
                if !token.grant.covers_everything() && config.api.allows_anonymous_reading() {
                    eprintln!(
                        "warning: whoever reaches the API on loopback, also through a proxy or a \
                         tunnel, can read every client without a token; set `require_token = true` \
                         under [api]"
                    );
                }
                (format!("token create {}", token.grant.identity), Some(describe(&token, now)))
            }
            Verb::Revoke { identity } => {
                store.revoke(&identity, now)?;
                (format!("token revoke {identity}"), None)
            }
        };
        let user = ["SUDO_USER", "USER"].iter().find_map(|name| std::env::var(name).ok());
        let identity = format!("unix:{}", user.as_deref().unwrap_or("unknown"));
        let from = "command line".into();
        Ok(store.audit(&AuditEntry { time: now, identity, from, action, details, status: None })?)
    }
}

impl Create {
    fn token(self, config: &Config, now: Timestamp) -> anyhow::Result<access::Token> {
        let Create { identity, clients, all_clients, actions, expires_in } = self;
        let is_plain = |c: char| c.is_alphanumeric() || " .-_@".contains(c);
        ensure!(
            (1..=64).contains(&identity.trim().chars().count()) && identity.chars().all(is_plain),
            "an identity is 1 to 64 letters, digits, spaces or any of .-_@"
        );
        ensure!(
            identity != "anonymous",
            "\"anonymous\" is whoever has no token; choose another name"
        );
        for name in &clients {
            ensure!(
                config.clients.iter().any(|c| c.name == *name),
                "there is no client named {name:?}"
            );
        }
        ensure!(
            all_clients || !actions.contains(&Action::Administer),
            "`administer` concerns the whole appliance, so it needs --all-clients"
        );
        let clients = (!all_clients).then(|| clients.into_iter().collect());
        Ok(access::Token {
            grant: Grant { identity, clients, actions: actions.into_iter().collect() },
            created_at: now,
            expires_at: expires_in.map(|lifetime| now + lifetime),
            revoked_at: None,
        })
    }
}

fn describe(token: &access::Token, now: Timestamp) -> String {
    let clients = token.grant.clients.as_ref().map_or("all clients".into(), list);
    let validity = match (token.revoked_at, token.expires_at) {
        (Some(time), _) => format!("revoked {}", time.readable()),
        (None, Some(time)) if time <= now => format!("expired {}", time.readable()),
        (None, Some(time)) => format!("expires {}", time.readable()),
        (None, None) => "never expires".into(),
    };
    format!("may {} for {clients}; {validity}", list(&token.grant.actions))
}

fn show(store: &AccessStore, format: Format, now: Timestamp) -> anyhow::Result<()> {
    for token in store.tokens()? {
        let line = match format {
            Format::Json => serde_json::to_string(&token)?,
            Format::Text => {
                format!("{}: {}", token.grant.identity, printable(&describe(&token, now)))
            }
        };
        writeln!(std::io::stdout(), "{line}")?;
    }
    Ok(())
}
