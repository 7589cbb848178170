//! The rules of the source tree. Each returns its violations, as lines that start with a path.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::source::{Names, Source, Target};

/// Each imports only from itself and from those before it.
const LAYERS: [&str; 5] = ["base", "knowledge", "decisions", "edges", "wiring"];

/// What decisions must not name, with all that is inside it.
const IMPURE: &[&str] = &[
    // Sockets and files.
    "base::net",
    "base::text::file",
    "libc",
    "rusqlite",
    "socket2",
    "std::env",
    "std::fs",
    "std::net::TcpListener",
    "std::net::TcpStream",
    "std::net::ToSocketAddrs",
    "std::net::UdpSocket",
    "std::os",
    "std::process",
    "tempfile",
    "ureq",
    // Locks and threads.
    "base::sync",
    "std::sync::Barrier",
    "std::sync::Condvar",
    "std::sync::Mutex",
    "std::sync::RwLock",
    "std::sync::mpsc",
    "std::thread",
    "tokio",
    // Clocks. So is every function named `now`.
    "std::time::Instant",
    "std::time::SystemTime",
    "std::time::UNIX_EPOCH",
    // Logs.
    "eprint",
    "eprintln",
    "print",
    "println",
    "std::io::stderr",
    "std::io::stdout",
    "tracing",
];

/// Where decisions may name one of those after all.
const EXCEPTIONS: &[(&str, &str)] = &[
    // A survey spreads independent attacks over the cores. Its result does not depend on that.
    ("decisions/simulate", "std::thread"),
];

/// A literal with all the words of one row is SQL.
const SQL: &[&[&str]] = &[
    &["ALTER TABLE "],
    &["CREATE ", "INDEX "],
    &["CREATE TABLE "],
    &["DELETE FROM "],
    &["DROP TABLE "],
    &["INSERT ", "INTO "],
    &["PRAGMA "],
    &["SELECT "],
    &["UPDATE ", " SET "],
    &[".sql\""],
];

/// One file's use of a name.
struct Use<'a> {
    file: &'a Names,
    target: Target,
}

impl Use<'_> {
    fn full_name(&self) -> String {
        let module = self.target.module.as_deref().unwrap_or_default();
        [module, &self.target.rest].concat().join("::")
    }

    fn names(&self, outer: &str) -> bool {
        format!("{}::", self.full_name()).starts_with(&format!("{outer}::"))
    }

    fn is_in(&self, folder: &str) -> bool {
        is_within(self.file, folder)
    }
}

fn is_within(file: &[String], folder: &str) -> bool {
    format!("{}/", file.join("/")).starts_with(&format!("{folder}/"))
}

fn uses(source: &Source) -> Vec<Use<'_>> {
    let mut uses = Vec::new();
    for (name, module) in &source.modules {
        let mut add = |target| uses.push(Use { file: &module.file, target });
        for (_, path) in &module.imports {
            // To offer a child's name is not yet to use it, nor is it to import a parent module.
            let target = source.resolve(name, path);
            let is_in_family = target.module.as_ref().is_some_and(|home| {
                home.starts_with(name) || (name.starts_with(home) && target.rest.is_empty())
            });
            if !is_in_family {
                add(target);
            }
        }
        for glob in &module.globs {
            let target = source.resolve(name, glob);
            if !target.module.as_ref().is_some_and(|home| home.starts_with(name)) {
                add(target);
            }
        }
        for path in &module.paths {
            // A variable may have the name of a module.
            let target = source.resolve(name, path);
            if !target.rest.is_empty() {
                add(target);
            }
        }
    }
    uses
}

/// Every pair of files of which the first uses the second.
fn dependencies(source: &Source) -> BTreeSet<(&Names, &Names)> {
    let pairs = uses(source).into_iter().filter_map(|one| {
        let home = &source.modules[one.target.module.as_ref()?];
        Some((one.file, &home.file))
    });
    pairs.filter(|(user, used)| user != used).collect()
}

pub fn imports_from_later_layers(source: &Source) -> BTreeSet<String> {
    let layer = |file: &Names| LAYERS.iter().position(|layer| is_within(file, layer));
    let mut faults = BTreeSet::new();
    for name in source.modules.keys() {
        if name.len() == 1 && layer(name).is_none() {
            faults.insert(format!("{}: is in no layer", name[0]));
        }
    }
    for (user, used) in dependencies(source) {
        if layer(user).is_some() && layer(user) < layer(used) {
            faults.insert(format!("{}: uses {}", user.join("/"), used.join("/")));
        }
    }
    faults
}

/// For each of a folder's files and subfolders, those beside it that it uses.
type Graph<'a> = BTreeMap<&'a str, BTreeSet<&'a str>>;

/// A layer is a folder too, so this also finds the circles among modules.
pub fn circles(source: &Source) -> BTreeSet<String> {
    let mut folders = BTreeMap::<&[String], Graph>::new();
    for (user, used) in dependencies(source) {
        let depth = user.iter().zip(used).take_while(|(one, other)| one == other).count();
        let [from, to] = [user, used].map(|file| file.get(depth).map_or("mod.rs", String::as_str));
        folders.entry(&user[..depth]).or_default().entry(from).or_default().insert(to);
    }
    let mut faults = BTreeSet::new();
    for (folder, graph) in &folders {
        for mut circle in graph.keys().filter_map(|start| shortest_circle(graph, start)) {
            // The same circle is found from each of its files.
            let first = (0..circle.len()).min_by_key(|&index| circle[index]).unwrap();
            circle.rotate_left(first);
            circle.push(circle[0]);
            faults.insert(format!("{}: {}", folder.join("/"), circle.join(" -> ")));
        }
    }
    faults
}

fn shortest_circle<'a>(graph: &Graph<'a>, start: &'a str) -> Option<Vec<&'a str>> {
    let mut reached = BTreeSet::new();
    let mut walks = VecDeque::from([vec![start]]);
    while let Some(walk) = walks.pop_front() {
        for &next in graph.get(walk[walk.len() - 1]).into_iter().flatten() {
            if next == start {
                return Some(walk);
            }
            if reached.insert(next) {
                walks.push_back([&walk[..], &[next]].concat());
            }
        }
    }
    None
}

pub fn io_in_decisions(source: &Source) -> BTreeSet<String> {
    let mut faults = BTreeSet::new();
    for one in uses(source).iter().filter(|one| one.is_in("decisions")) {
        let is_impure = IMPURE.iter().any(|name| one.names(name));
        let reads_clock = one.full_name().ends_with("::now");
        let is_excepted = EXCEPTIONS.iter().any(|(at, name)| one.is_in(at) && one.names(name));
        if (is_impure || reads_clock) && !is_excepted {
            faults.insert(format!("{}: names {}", one.file.join("/"), one.full_name()));
        }
    }
    faults
}

pub fn sql_outside_the_store(source: &Source) -> BTreeSet<String> {
    const STORE: &str = "edges/store";
    let is_sql = |text: &String| SQL.iter().any(|row| row.iter().all(|word| text.contains(word)));
    let mut faults = BTreeSet::new();
    for one in uses(source) {
        if one.names("rusqlite") && !one.is_in(STORE) {
            faults.insert(format!("{}: names rusqlite", one.file.join("/")));
        }
    }
    for module in source.modules.values() {
        if module.literals.iter().any(is_sql) && !is_within(&module.file, STORE) {
            faults.insert(format!("{}: holds SQL", module.file.join("/")));
        }
    }
    faults
}
