//! BGP messages to and from bytes.
//!
//! Decoding borrows from the input, allocates only for what the caller asks to see, and rests on a
//! [`CodecOptions`] that the caller knows. Nothing is guessed from the bytes.

mod attribute;
mod attributes;
mod families;
mod fields;
mod frame;
mod header;
mod nlri;
mod notification;
mod open;
mod options;
mod path;
mod rules;
mod update;
mod write;

pub use attribute::{Attribute, flag};
pub use attributes::Attributes;
pub use families::Families;
pub use fields::{split_counted, two_octets};
pub use frame::frame;
pub use header::{EXTENDED_MAX_LENGTH, HEADER_LENGTH, MAX_LENGTH, MessageType, write_message};
pub use nlri::{Prefixes, family_code, read_prefix, unicast_family};
pub use notification::{ErrorCode, Notification};
pub use open::{AddPath, Capabilities, GracefulRestart, Open};
pub use options::CodecOptions;
pub use path::{WirePath, write_hops};
pub use rules::{ErrorAction, Fault, code};
pub use update::Update;
pub use write::{
    Packer, sort_attributes, write_attribute, write_end_of_rib, write_list, write_path,
    write_route_refresh, write_withdrawals,
};

#[cfg(test)]
pub mod samples;
#[cfg(test)]
mod tests;
