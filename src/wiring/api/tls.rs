//! The API's certificate and key.

use std::sync::Arc;

use anyhow::Context;
use ring::digest::{SHA256, digest};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;

use crate::{config, net, text};

pub struct Tls {
    pub(super) acceptor: TlsAcceptor,
    pub(super) fingerprint: String,
}

impl Tls {
    /// `None` if the settings have no TLS.
    pub fn load(settings: &config::Api) -> anyhow::Result<Option<Tls>> {
        let Some((certificate, key)) = settings.tls() else { return Ok(None) };
        let chain = net::read_certificates(certificate)?;
        let fingerprint = chain.first().map(|own| fingerprint(own)).unwrap_or_default();
        let config = ServerConfig::builder_with_provider(net::crypto_provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, net::read_private_key(key)?);
        let config = config.context("`tls_key` does not go with `tls_certificate`")?;
        Ok(Some(Tls { acceptor: Arc::new(config).into(), fingerprint }))
    }
}

/// The SHA-256 of a certificate in DER, in hex.
pub fn fingerprint(certificate: &[u8]) -> String {
    text::hex(digest(&SHA256, certificate).as_ref())
}
