//! Our part in a mesh. The mesh adds evidence, never authority: what other members say goes into
//! incidents, and plans follow from those by our own rules.
//!
//! All work is done one prefix at a time, from the present state alone. So nothing depends on the order
//! in which statements came, or on any of them coming only once.
//!
//! | Job | File |
//! |---|---|
//! | What others say of an attack, and what that weighs | `listening` |
//! | Whether we ask for help | `asking` |
//! | What others do about it | `answers` |
//! | When those whom we have asked withdraw for a probe | `probing` |
//! | What we say | `speaking` |
//! | What an incident shows of all that | `help` |
//! | The alarm that nobody helps | `unanswered` |
//! | Which prefix is looked at when | `agenda` |
//! | All of it together | `partnership` |

mod agenda;
mod answers;
mod asking;
mod help;
mod listening;
mod partnership;
mod parts;
mod probing;
mod speaking;
mod unanswered;

pub(super) use asking::{check_may_ask, mark_of};
pub(super) use help::outdate_stored_words;
pub(super) use partnership::Partnership;
pub(super) use parts::Parts;
