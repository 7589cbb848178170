//! The modules import each other only in the order that the manual gives, so there is no cycle.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::project;

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        _ if path.file_stem().is_some_and(|name| name == "tests" || name == "fuzzing") => vec![],
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(Some(path.with_extension("rs")).filter(|file| file.exists())),
    }
}

#[test]
fn a_module_imports_only_those_that_come_before_it() {
    let manual = fs::read_to_string(project("docs/architecture.md")).unwrap();
    let cells = manual.lines().filter_map(|line| line.strip_prefix("| `")?.split('|').next());
    let order = Vec::from_iter(cells.flat_map(|cell| cell.split('`').step_by(2)));
    for (place, module) in order.iter().enumerate() {
        let layers = ["base", "knowledge", "decisions", "edges", "wiring"];
        let files = layers.map(|layer| sources(&project("src").join(layer).join(module))).concat();
        assert!(!files.is_empty(), "there is no module {module}");
        for file in files {
            let text = fs::read_to_string(&file).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            let code = code.filter(|line| !line.trim().starts_with("//"));
            for path in code.flat_map(|line| line.split("crate::").skip(1)) {
                let names = path.trim_start_matches('{').split(|c: char| !c.is_alphanumeric());
                let count = if path.starts_with('{') { usize::MAX } else { 1 };
                for name in names.take(count).filter(|name| !name.is_empty()) {
                    assert!(order[..=place].contains(&name), "{} uses {name}", file.display());
                }
            }
        }
    }
}
