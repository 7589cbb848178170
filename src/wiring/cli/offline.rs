//! An engine for the commands that contact nothing: it knows what the configuration's files say.

use std::sync::Arc;

use crate::config::{Config, RpkiSource};
use crate::detect::{Engine, Rulebook};
use crate::rpki::{Snapshot, Table, export};
use crate::topology::Relationships;

pub fn engine(config: Config) -> anyhow::Result<Engine> {
    let relationships = config.topology.relationships.as_deref().map(Relationships::open);
    let table = rpki_table(&config)?;
    let mut engine = Engine::new(Arc::new(Rulebook::new(Arc::new(config))));
    engine.set_relationships(relationships.transpose()?.map(Arc::new));
    engine.set_rpki_at_once(table.map(|mut table| {
        // It is taken to hold throughout, whatever its age, so no ROA is about to expire.
        table.built = None;
        Snapshot { table: Arc::new(table), series: 0 }
    }));
    Ok(engine)
}

/// From the first source that is a file.
pub fn rpki_table(config: &Config) -> anyhow::Result<Option<Table>> {
    let Some(settings) = &config.rpki else { return Ok(None) };
    for source in &settings.sources {
        if let RpkiSource::File(file) = source {
            return export::open(file).map(Some);
        }
    }
    eprintln!("warning: no [rpki] source is a file, and only `run` contacts the others");
    Ok(None)
}
