//! This node's part in a cluster, on top of etcd. It holds no socket: it is told [`News`] of etcd, and
//! asks for one [`Transaction`] at a time.
//!
//! Every write follows from the difference between this node's state and its mirror of etcd, and is
//! guarded by what the mirror held. So a write that is lost or late does no harm, and is made again.
//!
//! | Job | Files |
//! |---|---|
//! | What etcd holds, and how we talk to it | `record`, `protocol`, `mirror`, `draft` |
//! | What is shared | `latch` (the halt and the breakers), `reports` (incidents), `telling` (alerts), `mesh` |
//! | Who leads, and what the leader does | `leading` |
//! | What people see | `status` |
//! | All of it together | `member`, `reading`, `writing`, `diagnosis` |

mod diagnosis;
mod draft;
mod latch;
mod leading;
mod member;
mod mesh;
mod mirror;
mod protocol;
mod reading;
mod record;
mod reports;
mod status;
mod telling;
mod writing;

pub(super) use member::{Member, Node};
pub use protocol::{Change, News, Outcome, Transaction};
pub use record::{Content, Key, Tokens};
pub use status::{ClusterNode, ClusterStatus, Leadership};
