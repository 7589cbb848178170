//! Keeps a lease and a watch at one member of etcd, and goes on to the next member when either fails.

use std::convert::Infallible;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use hyper::Uri;
use serde_json::json;
use tokio::sync::{Notify, mpsc};
use tokio::task::JoinHandle;
use tokio::time::sleep;
use tokio_rustls::rustls::ClientConfig;

use super::connection::{Connection, next_bytes, within};
use super::messages::{Refusal, Space, WatchReader, encode};
use crate::config::Cluster;
use crate::core::cluster::{News, Outcome, Transaction};
use crate::net;
use crate::sync::lock;

/// A dead node's keys go after this many seconds, and another node leads.
const LEASE_SECONDS: u64 = 3;
const KEEPALIVE_INTERVAL: Duration = Duration::from_millis(400);
/// Short enough that the lease outlasts a change to another member.
const QUICK_TIMEOUT: Duration = Duration::from_secs(1);
const SLOW_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_DELAY: Duration = Duration::from_millis(100);
/// How long a watch may lag before we ask whether it has missed something.
const LAG_TIME: Duration = Duration::from_secs(2);
const KEYS_PER_PAGE: usize = 1000;

pub struct Etcd {
    transactions: mpsc::Sender<Transaction>,
    news: Mutex<Option<mpsc::Receiver<News>>>,
    stop: Arc<Notify>,
    task: Mutex<Option<JoinHandle<()>>>,
}

impl Etcd {
    /// Fails only if the certificates cannot be read.
    pub fn start(settings: &Cluster) -> anyhow::Result<Etcd> {
        let members = settings.etcd.iter().map(|url| net::parse_url(url, &["https", "http"]));
        let members = members.collect::<anyhow::Result<Vec<Uri>>>()?;
        let (transactions, queue) = mpsc::channel(2);
        let (news_sender, news) = mpsc::channel(16);
        let stop = Arc::new(Notify::new());
        let mut worker = Worker {
            settings: settings.clone(),
            members,
            member: 0,
            lease: String::new(),
            news: news_sender,
        };
        worker
            .members
            .iter()
            .try_for_each(|member| worker.tls(member).map(drop))
            .context("[cluster]")?;
        let asked_to_stop = stop.clone();
        let task = tokio::spawn(async move {
            tokio::select! {
                () = worker.run(queue) => {}
                () = asked_to_stop.notified() => {}
            }
            // Otherwise the lease runs out by itself.
            within(QUICK_TIMEOUT, worker.revoke()).await.ok();
        });
        Ok(Etcd { transactions, news: Some(news).into(), stop, task: Some(task).into() })
    }

    /// For the one reader.
    pub fn take_news(&self) -> Option<mpsc::Receiver<News>> {
        lock(&self.news).take()
    }

    /// The core makes one at a time, and makes it again if it hears nothing.
    pub fn submit(&self, transaction: Transaction) {
        self.transactions.try_send(transaction).ok();
    }

    pub fn has_failed(&self) -> bool {
        lock(&self.task).as_ref().is_some_and(JoinHandle::is_finished)
    }

    /// Gives up the lease, so that another node leads at once.
    pub async fn stop(&self) {
        self.stop.notify_one();
        let task = lock(&self.task).take();
        if let Some(task) = task {
            task.await.ok();
        }
    }
}

struct Worker {
    settings: Cluster,
    members: Vec<Uri>,
    member: usize,
    /// Empty while we have none.
    lease: String,
    news: mpsc::Sender<News>,
}

/// How far the watch has come.
#[derive(Default)]
struct Position {
    revision: AtomicU64,
    keys: AtomicU64,
}

impl Worker {
    /// The files are read for each connection, so renewed certificates need no restart.
    fn tls(&self, member: &Uri) -> anyhow::Result<Option<Arc<ClientConfig>>> {
        let Cluster { ca_file, cert_file, key_file, .. } = &self.settings;
        let identity = cert_file.as_deref().zip(key_file.as_deref());
        let config = || net::mutual_tls_config(ca_file.as_deref(), identity);
        (member.scheme_str() == Some("https")).then(config).transpose()
    }

    async fn connect(&self) -> anyhow::Result<Connection> {
        let member = &self.members[self.member];
        within(QUICK_TIMEOUT, Connection::open(member, self.tls(member)?)).await
    }

    async fn run(&mut self, mut queue: mpsc::Receiver<Transaction>) {
        let mut logged = vec![String::new(); self.members.len()];
        loop {
            let Err(error) = self.session(&mut queue, &mut logged).await;
            let why = format!(
                "etcd at {}: {error:#}",
                net::origin(&self.members[self.member].to_string())
            );
            if logged[self.member] != why {
                tracing::warn!("{why}");
                logged[self.member].clone_from(&why);
            }
            if self.news.send(News::Lost(why)).await.is_err() {
                return;
            }
            self.member = (self.member + 1) % self.members.len();
            sleep(RETRY_DELAY).await;
        }
    }

    async fn session(
        &mut self,
        queue: &mut mpsc::Receiver<Transaction>,
        logged: &mut [String],
    ) -> anyhow::Result<Infallible> {
        let mut keeper = self.connect().await?;
        if self.lease.is_empty() || renew(&mut keeper, &self.lease).await?.is_none() {
            let request = json!({"TTL": LEASE_SECONDS});
            self.lease = within(QUICK_TIMEOUT, keeper.call("lease/grant", &request)).await?.lease;
            ensure!(!self.lease.is_empty(), "it granted no lease");
        }
        let position = Position::default();
        let working = async {
            let (mut writer, mut watcher) = tokio::try_join!(self.connect(), self.connect())?;
            let reader = self.read_all(&mut writer, queue).await?;
            logged.iter_mut().for_each(String::clear);
            tracing::info!(
                "Following etcd at {}.",
                net::origin(&self.members[self.member].to_string())
            );
            tokio::select! {
                ended = self.watch(&mut watcher, reader, &position) => ended,
                ended = self.write(&mut writer, queue) => ended,
            }
        };
        tokio::select! {
            ended = self.keep_alive(&mut keeper, &position) => ended,
            ended = working => ended,
        }
    }

    async fn tell(&self, news: News) -> anyhow::Result<()> {
        self.news.send(news).await.ok().context("the appliance is stopping")
    }

    async fn read_all(
        &self,
        connection: &mut Connection,
        queue: &mut mpsc::Receiver<Transaction>,
    ) -> anyhow::Result<WatchReader> {
        let space = Space::new(&self.settings.name);
        let (mut request, mut keys, mut total, mut revision) = (space.range(), Vec::new(), 0, 0);
        request["limit"] = KEYS_PER_PAGE.into();
        loop {
            let page = within(SLOW_TIMEOUT, connection.call("kv/range", &request)).await?;
            revision = if revision == 0 { page.header.revision } else { revision };
            total += page.kvs.len();
            keys.extend(page.kvs.iter().filter_map(|pair| space.change(pair, false)));
            let Some(last) = page.kvs.last().filter(|_| page.more) else { break };
            request["key"] = encode([&last.key[..], &[0]].concat()).into();
            request["revision"] = revision.to_string().into();
        }
        ensure!(revision > 0, "its answer is not etcd's");
        // Those were made from an older state.
        while queue.try_recv().is_ok() {}
        self.tell(News::Synced { revision, unknown_keys: total - keys.len(), keys }).await?;
        Ok(WatchReader::new(&self.settings.name, revision, total as u64))
    }

    async fn watch(
        &self,
        connection: &mut Connection,
        mut reader: WatchReader,
        position: &Position,
    ) -> anyhow::Result<Infallible> {
        let mut range = Space::new(&self.settings.name).range();
        range["start_revision"] = reader.revision.saturating_add(1).to_string().into();
        let request = json!({"create_request": range});
        let mut body = within(SLOW_TIMEOUT, connection.stream("watch", &request)).await?;
        loop {
            position.revision.store(reader.revision, Ordering::Relaxed);
            position.keys.store(reader.keys, Ordering::Relaxed);
            let changes =
                reader.read(&next_bytes(&mut body).await?.context("it ended our watch")?)?;
            if !changes.is_empty() {
                self.tell(News::Changed(changes)).await?;
            }
            // Only reading all keys counts those.
            ensure!(reader.unknown_changes == 0, "it has a key that this version does not know");
        }
    }

    async fn write(
        &self,
        connection: &mut Connection,
        queue: &mut mpsc::Receiver<Transaction>,
    ) -> anyhow::Result<Infallible> {
        let space = Space::new(&self.settings.name);
        loop {
            let transaction = queue.recv().await.context("the appliance is stopping")?;
            let request = space.transaction(&transaction, &self.lease);
            let outcome = match within(SLOW_TIMEOUT, connection.call("kv/txn", &request)).await {
                Ok(answer) if answer.succeeded => {
                    Outcome::Committed { revision: answer.header.revision }
                }
                Ok(_) => Outcome::Conflict,
                Err(error) if error.downcast_ref().is_some_and(Refusal::is_final) => {
                    Outcome::Refused(format!("etcd takes no write: {error}"))
                }
                Err(error) => return Err(error),
            };
            self.tell(News::Answer { number: transaction.number, outcome }).await?;
        }
    }

    /// Only a member that has quorum can renew a lease, so this also proves the quorum.
    async fn keep_alive(
        &self,
        connection: &mut Connection,
        position: &Position,
    ) -> anyhow::Result<Infallible> {
        let (mut ahead, mut checked) = (None, 0);
        loop {
            sleep(KEEPALIVE_INTERVAL).await;
            let revision = renew(connection, &self.lease).await?.context("our lease has ended")?;
            let watched = position.revision.load(Ordering::Relaxed);
            if watched == 0 || revision <= watched.max(checked) {
                ahead = None;
                continue;
            }
            // Either others use this etcd too, or our watch has fallen silent.
            let (target, since) = *ahead.get_or_insert((revision, tokio::time::Instant::now()));
            if watched >= target {
                ahead = None;
            } else if since.elapsed() >= LAG_TIME {
                let keys = position.keys.load(Ordering::Relaxed);
                let mut request = Space::new(&self.settings.name).range();
                request["revision"] = target.to_string().into();
                request["min_mod_revision"] = watched.saturating_add(1).to_string().into();
                (request["keys_only"], request["limit"]) = (true.into(), 1.into());
                let answer = within(QUICK_TIMEOUT, connection.call("kv/range", &request)).await?;
                if !answer.kvs.is_empty() || answer.count != keys {
                    bail!("our watch has fallen behind");
                }
                (ahead, checked) = (None, target);
            }
        }
    }

    async fn revoke(&self) -> anyhow::Result<()> {
        ensure!(!self.lease.is_empty(), "there is no lease");
        self.connect().await?.call("lease/revoke", &json!({"ID": self.lease})).await.map(drop)
    }
}

/// etcd's revision, or `None` if the lease has ended.
async fn renew(connection: &mut Connection, lease: &str) -> anyhow::Result<Option<u64>> {
    let answer =
        within(QUICK_TIMEOUT, connection.call("lease/keepalive", &json!({"ID": lease}))).await?;
    Ok((!answer.ttl.is_empty()).then_some(answer.header.revision))
}
