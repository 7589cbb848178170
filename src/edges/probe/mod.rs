//! Finds out whether next hops and canaries answer, with whatever privilege the process has.
//!
//! | Question | Asked of | Needs |
//! |---|---|---|
//! | ICMP echo | All | A group within `net.ipv4.ping_group_range`, or `CAP_NET_RAW` |
//! | ARP or NDP, through the kernel | A next hop that leaves the echo unanswered | `CAP_NET_ADMIN` |
//! | A TCP SYN | A next hop on a link without those; a canary, if we may not ping | Nothing |

mod attempt;
mod echo;
mod neighbor;
mod prober;
mod target;

pub use attempt::{Outcome, attempt};
pub use echo::may_ping;
pub use prober::Prober;
