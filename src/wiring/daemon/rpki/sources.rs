//! One task for each RPKI source, which reports until it is aborted.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use crate::config::{Rpki, RpkiSource};
use crate::net;
use crate::route::Timestamp;
use crate::rpki::{Report, Table, export, rtr};

const FILE_CHECK: Duration = Duration::from_secs(1);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(30);
const DOWNLOAD_LIMIT: Duration = Duration::from_secs(300);
/// A cache that announces news without pause must not keep us building tables.
const RTR_PAUSE: Duration = Duration::from_millis(500);

pub async fn follow(source: RpkiSource, settings: Rpki, report: impl Fn(Report)) {
    match source {
        RpkiSource::Rtr(address) => follow_cache(address, report).await,
        RpkiSource::File(file) => follow_file(file, report).await,
        RpkiSource::Url(url) => follow_url(url, settings, report).await,
    }
}

fn failed(error: &anyhow::Error) -> Report {
    Report::Failed(crate::text::printable(&format!("{error:#}")).chars().take(500).collect())
}

/// `otherwise` dates an export that does not say when it was made.
fn dated(mut table: Table, otherwise: Timestamp) -> Arc<Table> {
    table.built = Some(table.built.unwrap_or(otherwise).min(Timestamp::now()));
    Arc::new(table)
}

fn loaded(table: Arc<Table>) -> Report {
    Report::Loaded { as_of: table.built.unwrap_or_default(), table, lifetime: None }
}

async fn follow_cache(address: String, report: impl Fn(Report)) {
    let (mut client, mut retry) = (rtr::Client::new(address), FIRST_RETRY);
    loop {
        match client.next().await {
            Ok((table, lifetime)) => {
                report(Report::Loaded { table, as_of: Timestamp::now(), lifetime: Some(lifetime) });
                retry = FIRST_RETRY;
                sleep(RTR_PAUSE).await;
            }
            Err(error) => {
                report(failed(&error));
                sleep(retry).await;
                retry = LAST_RETRY.min(retry * 2);
            }
        }
    }
}

async fn follow_file(file: PathBuf, report: impl Fn(Report)) {
    let mut read_version = None;
    loop {
        let version = file.metadata().and_then(|about| Ok((about.modified()?, about.len()))).ok();
        if read_version.replace(version) != Some(version) {
            let modified =
                version.and_then(|(time, _)| time.duration_since(SystemTime::UNIX_EPOCH).ok());
            let file = file.clone();
            match blocking(move || export::open(&file)).await {
                Ok(table) => {
                    report(loaded(dated(table, Timestamp::EPOCH + modified.unwrap_or_default())))
                }
                Err(error) => {
                    report(failed(&error));
                    // The cause may pass without the file changing, as when its mode is mended.
                    let mut causes = error.chain().filter_map(|it| it.downcast_ref());
                    if causes.any(|cause| std::io::Error::raw_os_error(cause).is_some()) {
                        read_version = None;
                    }
                }
            }
        }
        sleep(FILE_CHECK).await;
    }
}

#[derive(Clone)]
struct Download {
    table: Arc<Table>,
    etag: Option<String>,
}

async fn follow_url(url: String, settings: Rpki, report: impl Fn(Report)) {
    let (mut last, mut retry) = (None, FIRST_RETRY);
    loop {
        let (url, ca_file, known) = (url.clone(), settings.ca_file.clone(), last.clone());
        match blocking(move || download(&url, ca_file, known)).await {
            Ok(fresh) => {
                report(loaded(fresh.table.clone()));
                (last, retry) = (Some(fresh), FIRST_RETRY);
                sleep(settings.refresh).await;
            }
            Err(error) => {
                report(failed(&error));
                sleep(retry).await;
                retry = settings.refresh.min(retry * 2);
            }
        }
    }
}

fn download(
    url: &str,
    ca_file: Option<PathBuf>,
    known: Option<Download>,
) -> anyhow::Result<Download> {
    let agent = net::agent(url, net::Options { ca_file: ca_file.as_deref(), proxy: None })?;
    let mut request = agent.get(url).header("accept-encoding", "gzip");
    if let Some(etag) = known.as_ref().and_then(|known| known.etag.as_ref()) {
        request = request.header("if-none-match", etag);
    }
    let answer = request.config().timeout_global(Some(DOWNLOAD_LIMIT)).build().call()?;
    if answer.status() == 304 {
        return known.context("the server answered 304 unasked");
    }
    let header = |name| Some(answer.headers().get(name)?.to_str().ok()?.to_owned());
    let modified = net::header_time(&answer, "last-modified").unwrap_or_else(Timestamp::now);
    let etag = header("etag");
    let table = export::read(crate::unpack::text(answer.into_body().into_reader())?)?;
    Ok(Download { table: dated(table, modified), etag })
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> anyhow::Result<T> {
    spawn_blocking(work).await?
}
