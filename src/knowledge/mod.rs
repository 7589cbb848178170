//! What is known of the Internet: ROAs and ASPAs, AS relationships and links.

pub mod rpki;
pub mod topology;
