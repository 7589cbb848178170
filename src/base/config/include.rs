//! `include`: clients in further files. Any file may also hold rules and exceptions alone.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue, Deserializer, ValueDeserializer};

use super::problem::{Source, at};
use super::{Client, Exception, Problems, Rule, syntax};

/// How editors and package managers end the name of a copy that they leave beside a file.
const BACKUP_ENDINGS: [&str; 9] =
    ["~", "#", ".bak", ".old", ".orig", ".save", ".swp", ".rpmnew", ".rpmsave"];

/// All that an included file may hold.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Included {
    #[serde(default)]
    client: Vec<Client>,
}

/// The rules and exceptions of a file that has no `[[client]]`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Loose {
    #[serde(default)]
    rule: Vec<Rule>,
    #[serde(default)]
    exception: Vec<Exception>,
}

pub(super) fn parse<T: DeserializeOwned>(
    text: &str,
    file: &Path,
    describe: fn(&toml::de::Error, &str, &Path) -> anyhow::Error,
) -> anyhow::Result<(T, Loose)> {
    let explain = |error| describe(&error, text, file);
    let mut document = DeTable::parse(text).map_err(explain)?;
    // With no `[[client]]` above it, `[[client.rule]]` makes `client` a table and not a list.
    let is_loose = match document.get_ref().get("client").map(|value| value.get_ref()) {
        Some(DeValue::Table(table)) => !table.contains_key("name"),
        _ => false,
    };
    let loose = is_loose.then(|| document.get_mut().remove("client")).flatten();
    let loose = loose.map(|value| Loose::deserialize(ValueDeserializer::from(value)));
    let loose = loose.transpose().map_err(explain)?.unwrap_or_default();
    Ok((T::deserialize(Deserializer::from(document)).map_err(explain)?, loose))
}

/// Adds the clients of the files that the patterns name, and returns those files. `loose` is what
/// the main `file` has left over.
pub(super) fn read(
    patterns: &[String],
    (file, loose): (&Path, Loose),
    clients: &mut Vec<Client>,
    problems: &mut Problems,
) -> anyhow::Result<Vec<Source<'static>>> {
    let mut sources = Vec::new();
    let mut all_loose = vec![(file.to_owned(), loose)];
    let mut seen = HashSet::<PathBuf>::from_iter(file.canonicalize());
    for (index, pattern) in patterns.iter().enumerate() {
        let context = || format!("{}: cannot include {pattern:?}", file.display());
        let files =
            matching(pattern, file.parent().unwrap_or(Path::new(""))).with_context(context)?;
        if files.is_empty() {
            problems.warning(at!["include", index], format!("no file matches {pattern:?}"));
        }
        for file in files {
            // It would bring back a client or a rule that was just removed.
            if is_backup(&file) && !is_backup(Path::new(pattern)) {
                let message = format!("{} looks like a backup, and is left out", file.display());
                problems.warning(at!["include", index], message);
                continue;
            }
            let real =
                file.canonicalize().with_context(|| format!("cannot read {}", file.display()))?;
            if !seen.insert(real) {
                continue;
            }
            let text = crate::text::read(&file)?;
            let (included, loose): (Included, _) = parse(&text, &file, syntax::from_included)?;
            if included.client.is_empty() && loose.rule.is_empty() && loose.exception.is_empty() {
                // A tool that has failed leaves such a file, and its clients would go unwatched.
                let message = format!("{} defines nothing", file.display());
                problems.warning(at!["include", index], message);
            }
            all_loose.push((file.clone(), loose));
            sources.push(Source { file, text: text.into(), first_client: clients.len() });
            clients.extend(included.client);
        }
    }
    for (file, loose) in all_loose {
        loose.hand_over(clients).with_context(|| file.display().to_string())?;
    }
    Ok(sources)
}

/// In the order of their names. A pattern without a wildcard names its file even if that is missing.
fn matching(pattern: &str, folder: &Path) -> anyhow::Result<Vec<PathBuf>> {
    if glob::Pattern::escape(pattern) == pattern {
        return Ok(vec![folder.join(pattern)]);
    }
    let folder = folder.to_str().context("the name of its folder is not UTF-8")?;
    let pattern = Path::new(&glob::Pattern::escape(folder)).join(pattern);
    // Editors and other tools keep their own files beside ours, under names with a leading dot.
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let found: Result<Vec<_>, _> = glob::glob_with(&pattern.to_string_lossy(), options)?.collect();
    Ok(found?.into_iter().filter(|path| !path.is_dir()).collect())
}

fn is_backup(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    BACKUP_ENDINGS.iter().any(|ending| name.ends_with(ending)) || name.contains(".dpkg-")
}

impl Loose {
    fn hand_over(self, clients: &mut [Client]) -> anyhow::Result<()> {
        // They are checked here, since later nothing says which file they came from.
        let faults = self.rule.iter().map(Rule::fault);
        if let Some(fault) =
            faults.chain(self.exception.iter().map(Exception::fault)).flatten().next()
        {
            bail!(fault);
        }
        for rule in self.rule {
            owner(clients, rule.client.as_deref())?.rules.push(rule);
        }
        for exception in self.exception {
            owner(clients, exception.client.as_deref())?.exceptions.push(exception);
        }
        Ok(())
    }
}

fn owner<'a>(clients: &'a mut [Client], name: Option<&str>) -> anyhow::Result<&'a mut Client> {
    let Some(name) = name else {
        bail!("a rule or an exception with no [[client]] above it needs `client = \"NAME\"`");
    };
    let found = clients.iter_mut().find(|client| client.name == name);
    found.with_context(|| {
        format!("a rule or an exception is for {name:?}, but no such client is defined")
    })
}
