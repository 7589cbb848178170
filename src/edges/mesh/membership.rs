//! What `[mesh]` names, read and checked: our key and the manifest.

use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, bail, ensure};

use super::saved::Saved;
use crate::config::{self, Config};
use crate::keys::SecretKey;
use crate::manifest::{Manifest, SignedManifest};
use crate::text::{self, list};

#[derive(Clone)]
pub struct Membership {
    pub settings: config::Mesh,
    pub key: SecretKey,
    /// The file's, or a later one that came through the mesh.
    pub manifest: SignedManifest,
    /// That of the last run.
    pub last_epoch: u64,
    pub warnings: Vec<String>,
}

/// Also gives a warning, if others may read the file.
pub fn read_key(file: &Path) -> anyhow::Result<(SecretKey, Option<String>)> {
    let key = SecretKey::from_file_text(&text::read(file)?);
    let key = key.with_context(|| file.display().to_string())?;
    let is_exposed = file.metadata().is_ok_and(|it| it.permissions().mode() & 0o004 != 0);
    let warning = is_exposed.then(|| {
        format!("{0} is a secret that any user may read; run `chmod o-r {0}`", file.display())
    });
    Ok((key, warning))
}

fn later(from_file: &SignedManifest, learned: Option<SignedManifest>) -> SignedManifest {
    let learned = learned.filter(|it| it.manifest().serial > from_file.manifest().serial);
    learned.unwrap_or_else(|| from_file.clone())
}

/// The manifest that an appliance on this host would have. It needs no key, and no state folder.
pub fn read_manifest(config: &Config) -> anyhow::Result<Option<Arc<Manifest>>> {
    let Some(config::Mesh { manifest, authority, .. }) = &config.mesh else { return Ok(None) };
    let learned = Saved::read(&config.state_dir).ok().and_then(|saved| saved.manifest(authority));
    Ok(Some(later(&SignedManifest::load(manifest, authority)?, learned).manifest().clone()))
}

impl Membership {
    /// `None` without `[mesh]`.
    pub fn load(config: &Config) -> anyhow::Result<Option<Membership>> {
        config.mesh.as_ref().map(|it| Membership::read(it, &config.state_dir)).transpose()
    }

    fn read(settings: &config::Mesh, state_dir: &Path) -> anyhow::Result<Membership> {
        let (key, exposure) = read_key(&settings.key_file)?;
        let mut warnings = Vec::from_iter(exposure);
        let from_file = SignedManifest::load(&settings.manifest, &settings.authority)?;
        let saved = Saved::read(state_dir).unwrap_or_else(|error| {
            warnings.push(format!("a manifest that came through the mesh is not used: {error:#}"));
            Saved::default()
        });
        // Only the present authority's counts, so a new authority may start again at serial 1.
        let learned = saved.manifest(&settings.authority);
        let serial = from_file.manifest().serial;
        if learned.as_ref().is_some_and(|it| it.manifest().serial == serial && *it != from_file) {
            warnings.push(format!(
                "{} has changed, but its serial is still {serial}, so running members do not take \
                 it; raise `serial`, and sign it again",
                settings.manifest.display()
            ));
        }
        let manifest = later(&from_file, learned);
        let settings = settings.clone();
        let mut membership =
            Membership { settings, key, manifest, last_epoch: saved.epoch, warnings };
        // To be dropped from the mesh by others must not keep the appliance from starting.
        if membership.check_entry(membership.manifest.manifest()).is_err() {
            let file = membership.settings.manifest.display().to_string();
            membership.check_entry(from_file.manifest()).context(file)?;
        }
        membership.warn_of_manifest(&from_file);
        Ok(membership)
    }

    fn warn_of_manifest(&mut self, from_file: &SignedManifest) {
        let (manifest, file) = (self.manifest.manifest(), self.settings.manifest.display());
        if self.manifest != *from_file {
            self.warnings.push(format!(
                "{file} has serial {}; a later manifest, with serial {}, is in force",
                from_file.manifest().serial,
                manifest.serial
            ));
        }
        if let Err(error) = self.check_entry(manifest) {
            self.warnings.push(format!("this appliance is no longer in the mesh: {error}"));
        } else if manifest.neighbors(&self.settings.node).next().is_none() {
            self.warnings.push(format!("{file} has no [[link]] to {:?}", self.settings.node));
        }
    }

    /// Whether `manifest` has our name, with our key.
    pub fn check_entry(&self, manifest: &Manifest) -> anyhow::Result<()> {
        let (name, key_file) = (&self.settings.node, self.settings.key_file.display());
        let holder = manifest.nodes.iter().find(|node| node.key == self.key.public());
        match (manifest.node(name), holder) {
            (_, Some(holder)) => ensure!(
                *holder.name == **name,
                "`node` is {name:?}, but {key_file} holds the key of {:?}",
                holder.name
            ),
            (Some(_), None) => bail!("the key of {name:?} is not the one in {key_file}"),
            (None, None) => bail!(
                "there is no node named {name:?}; the nodes are {}",
                list(manifest.nodes.iter().map(|node| &node.name))
            ),
        }
        Ok(())
    }

    /// Where to listen under `manifest`.
    pub fn addresses(&self, manifest: &Manifest) -> Vec<SocketAddr> {
        match manifest.node(&self.settings.node) {
            Some(node) if self.settings.listen.is_empty() => node.addresses.clone(),
            _ => self.settings.listen.clone(),
        }
    }
}
