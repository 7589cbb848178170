//! Outgoing connections: whom to trust, which proxy to pass, and how long to wait.

mod stream;

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use ureq::http::Uri;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Proxy, ProxyProtocol};

use crate::route::Timestamp;

pub use stream::{Stream, connect};

pub const USER_AGENT: &str = concat!("routeward/", env!("CARGO_PKG_VERSION"));
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const SILENCE_TIMEOUT: Duration = Duration::from_secs(60);

/// The cryptography behind all TLS, as client and as server.
///
/// rustls prefers AWS-LC, which adds a post-quantum key exchange but takes minutes to compile.
#[expect(deprecated)]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

/// How to reach a server.
#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// Certificates in PEM to trust instead of the system's.
    pub ca_file: Option<&'a Path>,
    /// `http://[user:password@]host:port`. Without it, `HTTPS_PROXY` and its kin apply.
    pub proxy: Option<&'a str>,
}

/// Checks that `url` has a host and one of `schemes`. Errors do not repeat it: it may hold a secret.
pub fn parse_url(url: &str, schemes: &[&str]) -> anyhow::Result<Uri> {
    let is_usable = |uri: &Uri| {
        let authority = uri.authority().map_or("", |authority| authority.as_str());
        let host = uri.host().unwrap_or_default();
        uri.scheme_str().is_some_and(|scheme| schemes.contains(&scheme))
            && !host.is_empty()
            && (uri.port().is_some() || authority.ends_with(host))
    };
    url.trim().parse().ok().filter(is_usable).ok_or_else(|| {
        let forms: Vec<_> =
            schemes.iter().map(|scheme| format!("{scheme}://HOST[:PORT]/")).collect();
        anyhow!("this is no usable URL; write {}", forms.join(" or "))
    })
}

/// Scheme, host and port: what logs may show of a URL.
pub fn origin(url: &str) -> String {
    let uri: Uri = url.trim().parse().unwrap_or_default();
    let port = uri.port().map(|port| format!(":{port}")).unwrap_or_default();
    format!("{}://{}{port}", uri.scheme_str().unwrap_or("?"), uri.host().unwrap_or("?"))
}

/// A blocking HTTP client for `url` and its neighbours. It gives up on a server that falls silent;
/// a limit on a whole request is for the caller to add.
pub fn agent(url: &str, options: Options) -> anyhow::Result<ureq::Agent> {
    let uri = parse_url(url, &["https", "http"])?;
    // A redirect may lead from HTTP to HTTPS, but a machine without certificates can do without.
    let roots = roots(options).or_else(|error| match is_secure(&uri) {
        true => Err(error),
        false => Ok(Vec::new()),
    })?;
    let roots: Vec<_> = roots.iter().map(|root| Certificate::from_der(root).to_owned()).collect();
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(crypto_provider())
        .root_certs(RootCerts::Specific(Arc::new(roots)));
    let config = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .proxy(proxy_for(&uri, options)?)
        .https_only(is_secure(&uri))
        .max_redirects(3)
        .user_agent(USER_AGENT)
        .timeout_resolve(Some(CONNECT_TIMEOUT))
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_per_read(Some(SILENCE_TIMEOUT))
        .timeout_per_write(Some(SILENCE_TIMEOUT));
    Ok(config.build().new_agent())
}

/// The time in a header such as `date` or `last-modified`.
pub fn header_time<T>(answer: &ureq::http::Response<T>, name: &str) -> Option<Timestamp> {
    let text = answer.headers().get(name)?.as_bytes();
    let time = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?;
    Some(Timestamp::from_seconds(time.as_second()))
}

fn is_secure(uri: &Uri) -> bool {
    matches!(uri.scheme_str(), Some("https" | "wss"))
}

/// Without the brackets of an IPv6 address.
fn bare(host: &str) -> &str {
    host.trim_matches(['[', ']'])
}

fn proxy_for(uri: &Uri, options: Options) -> anyhow::Result<Option<Proxy>> {
    let host = bare(uri.host().unwrap_or_default());
    let is_loopback = host.eq_ignore_ascii_case("localhost")
        || host.parse().is_ok_and(|address: IpAddr| address.to_canonical().is_loopback());
    let proxy = match options.proxy {
        _ if is_loopback => None,
        Some(url) => Some(Proxy::new(url.trim()).map_err(|_| anyhow!("the proxy is no URL"))?),
        None => Proxy::try_from_env().filter(|proxy| !proxy.is_no_proxy(uri)),
    };
    if proxy.as_ref().is_some_and(|proxy| proxy.protocol() != ProxyProtocol::Http) {
        bail!("only a proxy whose URL starts with http:// can be used");
    }
    Ok(proxy)
}

/// The certificates of a `ca_file`.
pub fn read_certificates(file: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let text = crate::text::read(file)?;
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
    (found.ok().filter(|found| !found.is_empty()))
        .with_context(|| format!("{} holds no certificate in PEM", file.display()))
}

fn roots(options: Options) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    if let Some(file) = options.ca_file {
        return read_certificates(file);
    }
    let roots = rustls_native_certs::load_native_certs().certs;
    if roots.is_empty() {
        bail!("this system has no CA certificates; install ca-certificates, or set `ca_file`");
    }
    Ok(roots)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_never_goes_through_a_proxy() {
        let options = Options { proxy: Some("http://proxy.test:3128"), ..Options::default() };
        let is_proxied = |url: &str| proxy_for(&url.parse().unwrap(), options).unwrap().is_some();
        assert!(is_proxied("https://example.test/"));
        for url in ["http://127.0.0.2:80/", "ws://[::1]:80/", "https://LocalHost/"] {
            assert!(!is_proxied(url), "{url}");
        }
    }

    #[test]
    fn secrets_in_a_url_are_not_repeated() {
        assert_eq!(origin("https://me:secret@[::1]:8/secret?secret"), "https://[::1]:8");
        for url in ["ftp://secret/", "secret.test/path", "https://a:99999/secret", "https:///"] {
            assert!(!parse_url(url, &["https"]).unwrap_err().to_string().contains("secret"));
        }
    }
}
