//! Tokens and the audit log. They have a database of their own, which `routeward token` writes
//! whether or not the appliance runs, and which the appliance therefore never holds in memory.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};

use anyhow::{Context, ensure};
use rusqlite::TransactionBehavior::Immediate;
use serde::{Deserialize, Serialize};

use super::{Connection, Json, Page, Result, database, select_json, select_numbered};
use crate::access::{self, Action, Grant, Token};
use crate::route::Timestamp;
use crate::sync::lock;

const MIGRATIONS: &[&str] = &[include_str!("schema/access-1.sql")];
/// For each identity, so that nobody can push out what another did.
const AUDIT_ENTRIES_KEPT: i64 = 100_000;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AuditEntry {
    pub time: Timestamp,
    pub identity: String,
    /// An address, or `command line`.
    pub from: String,
    /// `POST /api/v1/reload`, `token create noc`.
    pub action: String,
    pub details: Option<String>,
    /// The HTTP status, for a request.
    pub status: Option<u16>,
}

pub struct AccessStore {
    db: Mutex<Connection>,
}

impl AccessStore {
    pub fn open(folder: &Path) -> anyhow::Result<AccessStore> {
        database::create_folder(folder)?;
        let path = folder.join("access.db");
        let db = database::open(&path, MIGRATIONS);
        Ok(AccessStore {
            db: db.with_context(|| format!("cannot open {}", path.display()))?.into(),
        })
    }

    /// Knows no token and keeps nothing, for when the real one cannot be opened.
    pub fn empty() -> anyhow::Result<AccessStore> {
        let mut db = Connection::open_in_memory()?;
        database::migrate(&mut db, MIGRATIONS)?;
        Ok(AccessStore { db: db.into() })
    }

    pub fn is_on_disk(&self) -> bool {
        self.db().path().is_some_and(|path| !path.is_empty())
    }

    fn db(&self) -> MutexGuard<'_, Connection> {
        lock(&self.db)
    }

    /// Where the first token's secret is left for the operator.
    pub fn first_token_file(folder: &Path) -> PathBuf {
        folder.join("token")
    }

    /// Makes the identity `admin`, unless there ever was one. True if it did.
    pub fn create_first_token(&self, folder: &Path, now: Timestamp) -> anyhow::Result<bool> {
        if self.tokens()?.iter().any(|token| token.grant.identity == "admin") {
            return Ok(false);
        }
        let (secret, path) = (access::new_secret()?, Self::first_token_file(folder));
        // The file comes first: a token whose secret was lost in a crash would lock everybody out.
        let written = database::private_file(&path).and_then(|mut file| {
            file.set_len(0)?;
            writeln!(file, "{secret}")?;
            file.sync_all()
        });
        written.with_context(|| format!("cannot write {}", path.display()))?;
        let grant = Grant::over_all_clients("admin", &Action::ALL);
        self.create(
            &secret,
            &Token { grant, created_at: now, expires_at: None, revoked_at: None },
        )?;
        Ok(true)
    }

    pub fn create(&self, secret: &str, token: &Token) -> anyhow::Result<()> {
        let mut db = self.db();
        let db = db.transaction_with_behavior(Immediate)?;
        let identity = &token.grant.identity;
        ensure!(
            valid_tokens_of(&db, identity, token.created_at)?.is_empty(),
            "{identity:?} already has a token; revoke that one, or choose another name"
        );
        db.execute(
            "INSERT INTO token (hash, json) VALUES (?, ?)",
            (access::hash(secret), Json(token)),
        )?;
        Ok(db.commit()?)
    }

    pub fn revoke(&self, identity: &str, now: Timestamp) -> anyhow::Result<()> {
        let db = self.db();
        // Expired ones too, or a clock that is set back would revive them.
        let tokens = valid_tokens_of(&db, identity, Timestamp::EPOCH)?;
        ensure!(!tokens.is_empty(), "{identity:?} has no valid token; see `routeward token list`");
        for (seq, token) in tokens {
            let revoked = Token { revoked_at: Some(now), ..token };
            db.execute("UPDATE token SET json = ? WHERE seq = ?", (Json(revoked), seq))?;
        }
        Ok(())
    }

    pub fn tokens(&self) -> Result<Vec<Token>> {
        select_json(&self.db(), "SELECT json FROM token ORDER BY seq", [])
    }

    /// What a secret allows now.
    pub fn grant(&self, secret: &str, now: Timestamp) -> Result<Option<Grant>> {
        let sql = "SELECT json FROM token WHERE hash = ?";
        let token: Option<Token> = select_json(&self.db(), sql, [access::hash(secret)])?.pop();
        Ok(token.filter(|token| token.is_valid(now)).map(|token| token.grant))
    }

    pub fn audit(&self, entry: &AuditEntry) -> Result<()> {
        let mut db = self.db();
        let db = db.transaction_with_behavior(Immediate)?;
        db.execute(
            "INSERT INTO audit (identity, json) VALUES (?, ?)",
            (&entry.identity, Json(entry)),
        )?;
        db.execute(
            "DELETE FROM audit WHERE identity = ?1 AND seq <=
                 (SELECT seq FROM audit WHERE identity = ?1 ORDER BY seq DESC LIMIT 1 OFFSET ?2)",
            (&entry.identity, AUDIT_ENTRIES_KEPT),
        )?;
        db.commit()
    }

    pub fn audit_log(&self, cursor: Option<i64>, limit: u32) -> Result<Page<AuditEntry>> {
        let sql = "SELECT seq, json FROM audit WHERE seq < ? ORDER BY seq DESC LIMIT ?";
        let rows = select_numbered(&self.db(), sql, (cursor.unwrap_or(i64::MAX), limit + 1))?;
        Ok(Page::of(rows, limit))
    }
}

fn valid_tokens_of(db: &Connection, identity: &str, now: Timestamp) -> Result<Vec<(i64, Token)>> {
    let mut tokens: Vec<(i64, Token)> = select_numbered(db, "SELECT seq, json FROM token", [])?;
    tokens.retain(|(_, token)| token.grant.identity == identity && token.is_valid(now));
    Ok(tokens)
}
