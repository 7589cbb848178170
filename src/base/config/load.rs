//! From the text of the file to a valid configuration.

use std::path::Path;

use super::problem::Source;
use super::{
    Config, Problems, client, feed, include, kernel, mitigation, notify, rpki, speaker, state_dir,
};

impl Config {
    pub fn load(file: &Path) -> anyhow::Result<Config> {
        Config::parse(&crate::text::read(file)?, file)
    }

    /// `file` names the text in messages, and relative paths start at its folder.
    pub fn parse(text: &str, file: &Path) -> anyhow::Result<Config> {
        let (mut config, loose): (Config, _) =
            include::parse(text, file, super::syntax::from_toml)?;
        config.anchor_paths(file.parent().unwrap_or(Path::new("")));
        let mut problems = Problems::default();
        let mut sources = vec![Source { file: file.into(), text: text.into(), first_client: 0 }];
        let clients = &mut config.clients;
        sources.extend(include::read(&config.include, (file, loose), clients, &mut problems)?);
        client::reassign(&mut config.clients, &mut problems);
        config.validate(&mut problems);
        config.warnings = problems.finish(&sources)?;
        Ok(config)
    }

    fn anchor_paths(&mut self, folder: &Path) {
        self.state_dir = state_dir::locate(&self.state_dir, folder);
        self.api.anchor_paths(folder);
        self.receivers.iter_mut().for_each(|receiver| receiver.anchor_paths(folder));
        feed::complete(&mut self.feeds, folder);
        self.rpki.iter_mut().for_each(|rpki| rpki.anchor_paths(folder));
        self.openflow.iter_mut().for_each(|openflow| openflow.anchor_paths(folder));
        self.topology.anchor_paths(folder);
        self.cluster.iter_mut().for_each(|cluster| cluster.anchor_paths(folder));
        self.mesh.iter_mut().for_each(|mesh| mesh.anchor_paths(folder));
    }

    fn validate(&self, problems: &mut Problems) {
        if self.clients.is_empty() {
            let message =
                "nothing to protect; add a [[client]] with `name`, `origins` and `prefixes`";
            match (&self.automation, self.include.is_empty()) {
                (None, true) => problems.error(&[], message),
                (None, false) => problems.warning(&[], message),
                (Some(_), _) => {}
            }
        }
        client::validate(&self.clients, problems);
        feed::validate(&self.feeds, problems);
        feed::warn_of_allowance(&self.feeds, &self.clients, problems);
        speaker::validate(self.speaker.as_ref(), &self.neighbors, problems);
        kernel::validate(&self.kernel, self.speaker.is_some(), problems);
        self.mitigation.validate(problems);
        mitigation::validate(self, problems);
        super::leaks::validate(self, problems);
        self.bfd.validate(&self.neighbors, &self.clients, self.forwards(), problems);
        self.limits.validate(problems);
        self.api.validate(problems);
        // With [automation], a receiver may be for a client that is yet to be made.
        let known = self.automation.is_none().then_some(&self.clients[..]);
        notify::validate(&self.receivers, known, problems);
        self.openflow.iter().for_each(|openflow| openflow.validate(known, problems));
        match &self.rpki {
            Some(rpki) => rpki.validate(problems),
            None => rpki::validate_absence(&self.neighbors, &self.clients, problems),
        }
        self.topology.validate(problems);
        self.cluster.iter().for_each(|cluster| cluster.validate(problems));
        self.mesh.iter().for_each(|mesh| mesh.validate(problems));
    }
}
