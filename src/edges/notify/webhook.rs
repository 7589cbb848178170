//! Signs a webhook.

use ring::hmac;

use crate::route::Timestamp;
use crate::text::hex;

/// The time is signed too, so that a receiver can refuse a replayed request.
pub fn signature_headers(secret: &str, body: &str, now: Timestamp) -> [(&'static str, String); 2] {
    let seconds = now.civil().as_second().to_string();
    let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
    let tag = hmac::sign(&key, format!("{seconds}.{body}").as_bytes());
    let signature = format!("sha256={}", hex(tag.as_ref()));
    [("X-Routeward-Timestamp", seconds), ("X-Routeward-Signature", signature)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_signature_is_what_openssl_computes() {
        // printf '1700000000.{}' | openssl dgst -sha256 -hmac key
        let [(_, time), (_, signature)] = signature_headers("key", "{}", crate::testing::at(0));
        assert_eq!(time, "1700000000");
        assert_eq!(
            signature,
            "sha256=9d713ed406bb7076d4123f0dc2c39d2df5c654ed4b0cd56b52c8b4c940bd63ae"
        );
    }
}
