//! Small named values.

use rusqlite::{Connection, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::rows::{Json, select_json};

pub fn get<T: DeserializeOwned>(db: &Connection, name: &str) -> Result<Option<T>> {
    let value = select_json(db, "SELECT json FROM bookmark WHERE name = ?", [name])?.pop();
    // Salvage cannot know a bookmark's type, so damage that leaves it JSON is met here.
    let unreadable = |error: &_| tracing::error!(name, %error, "A stored value is damaged.");
    Ok(value.and_then(|value| serde_json::from_value(value).inspect_err(unreadable).ok()))
}

pub fn set(db: &Connection, name: &str, value: &impl Serialize) -> Result<()> {
    let mut statement = db.prepare_cached("INSERT OR REPLACE INTO bookmark VALUES (?, ?)")?;
    statement.execute((name, Json(value))).map(drop)
}
