//! How far the learning of AS links has come, as `status` and `replay` show it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::route::Timestamp;
use crate::text::count;

/// Whether forged links are being looked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LearningState {
    Off,
    Learning,
    Ready,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Learning {
    pub state: LearningState,
    pub ready_since: Option<Timestamp>,
    /// Learned, or in the relationship file, whichever are more.
    pub links: usize,
    pub links_needed: usize,
    /// Sightings of new links for which there was no room.
    pub links_refused: u64,
}

impl std::fmt::Display for Learning {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let links = count(self.links, "AS link");
        match self.state {
            LearningState::Off => write!(f, "Forged links are not looked for, as `learn` is off."),
            LearningState::Ready => {
                let since = self.ready_since.unwrap_or_default().readable();
                write!(f, "Forged links have been looked for since {since}; {links} known.")
            }
            LearningState::Learning if self.links >= self.links_needed => {
                write!(f, "Still learning, with {links}: forged links are not looked for yet.")
            }
            LearningState::Learning => write!(
                f,
                "Still learning, with {links} of the {} needed: forged links are not \
                 looked for yet. A table dump teaches enough.",
                self.links_needed
            ),
        }
    }
}
