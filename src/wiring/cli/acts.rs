//! The arguments of what can be done to an incident and to a group alike.

use clap::Args;
use serde_json::{Value, json};

#[derive(Args)]
pub struct Target {
    pub id: String,
    /// For the timeline
    #[arg(long)]
    note: Option<String>,
}

impl Target {
    pub fn body(&self) -> Value {
        json!({"note": self.note})
    }
}

#[derive(Args)]
pub struct Ignore {
    #[command(flatten)]
    pub target: Target,
    /// Such as 4h or 7d
    #[arg(long = "for", value_name = "DURATION")]
    duration: String,
}

impl Ignore {
    pub fn body(&self) -> Value {
        json!({"note": self.target.note, "for": self.duration})
    }
}

#[derive(Args)]
pub struct Allow {
    pub id: String,
    /// Why the route is legitimate
    #[arg(long)]
    note: String,
    /// When the exception expires, such as 30d
    #[arg(long = "for", value_name = "DURATION", default_value = "never")]
    duration: String,
}

impl Allow {
    pub fn body(&self) -> Value {
        json!({"note": self.note, "for": self.duration})
    }
}
