//! The rules find what they should, in small trees that break them.

use std::collections::BTreeSet;
use std::fs;

use super::rules;
use super::source::Source;

const SOUND: &[(&str, &str)] = &[
    ("lib.rs", "mod base; mod decisions; mod edges; use base::route; use edges::{feed, store};"),
    ("base/mod.rs", "pub mod route;"),
    ("base/route.rs", "pub struct Timestamp; #[cfg(test)] mod tests { use crate::feed::Feed; }"),
    ("decisions/mod.rs", "pub mod detect; pub mod simulate;"),
    ("decisions/detect/mod.rs", "mod a; mod b; pub use a::A; pub use b::{B as Bee, C};"),
    ("decisions/detect/a.rs", "use super::Bee; use std::net::IpAddr; pub(super) struct A;"),
    ("decisions/detect/b.rs", "/// Unlike [`super::A`], no `std::fs`.\npub struct B; struct C;"),
    ("decisions/simulate.rs", "fn survey(now: crate::route::Timestamp) { std::thread::scope(); }"),
    ("edges/mod.rs", "pub mod feed; pub mod store;"),
    ("edges/feed.rs", "use crate::store::Store; const FAULT: &str = \"a bad UPDATE message\";"),
    ("edges/store.rs", "use rusqlite::Connection; const ALL: &str = \"SELECT * FROM plan\";"),
];

/// What `rule` finds once the sound tree's files have these additions.
fn found(rule: fn(&Source) -> BTreeSet<String>, additions: &[(&str, &str)]) -> Vec<String> {
    let root = tempfile::tempdir().unwrap();
    for (name, text) in SOUND.iter().chain(additions) {
        let file = root.path().join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        let before = fs::read_to_string(&file).unwrap_or_default();
        fs::write(file, format!("{before}\n{text}")).unwrap();
    }
    Vec::from_iter(rule(&Source::read(root.path())))
}

#[test]
fn a_sound_tree_breaks_no_rule() {
    use rules::*;
    for rule in [imports_from_later_layers, circles, io_in_decisions, sql_outside_the_store] {
        assert_eq!(found(rule, &[]), [""; 0]);
    }
}

#[test]
fn an_import_from_a_later_layer_is_found_however_it_is_written() {
    for text in [
        "use crate::{route, feed::{self, Feed}};",
        "pub use crate::edges::feed::*;",
        "fn f() { format!(\"{}\", super::super::feed::name()); }",
        "#[serde(with = \"crate::feed::codec\")] struct S;",
        "#[cfg(test)] fn helper<A, B>() {} mod inline { use crate::feed::Feed; }",
    ] {
        let faults = found(rules::imports_from_later_layers, &[("base/route.rs", text)]);
        assert_eq!(faults, ["base/route: uses edges/feed"], "{text}");
    }
    let stray = [("lib.rs", "mod stray;"), ("stray.rs", "")];
    assert_eq!(found(rules::imports_from_later_layers, &stray), ["stray: is in no layer"]);
}

#[test]
fn a_circle_of_modules_or_files_is_found_through_re_exports() {
    let modules = found(rules::circles, &[("edges/store.rs", "use crate::feed::Feed;")]);
    assert_eq!(modules, ["edges: feed -> store -> feed"]);
    for text in ["use super::A;", "use super::a;", "fn f(a: crate::decisions::detect::A) {}"] {
        let files = found(rules::circles, &[("decisions/detect/b.rs", text)]);
        assert_eq!(files, ["decisions/detect: a -> b -> a"], "{text}");
    }
    let through_a_subfolder = [
        ("decisions/detect/mod.rs", "mod c; pub use c::*;"),
        ("decisions/detect/b.rs", "use super::D;"),
        ("decisions/detect/c/mod.rs", "mod deep; pub struct D;"),
        ("decisions/detect/c/deep.rs", "use super::super::A;"),
    ];
    let faults = found(rules::circles, &through_a_subfolder);
    assert_eq!(faults, ["decisions/detect: a -> b -> c -> a"]);
}

#[test]
fn a_parent_may_serve_its_children_or_use_them_but_not_both() {
    let serves = ("decisions/detect/b.rs", "use super::LIMIT;");
    let defines = ("decisions/detect/mod.rs", "const LIMIT: u8 = 1;");
    let uses = ("decisions/detect/mod.rs", "fn new() -> C {}");
    assert_eq!(found(rules::circles, &[defines, serves]), [""; 0]);
    assert_eq!(found(rules::circles, &[defines, uses]), [""; 0]);
    let both = found(rules::circles, &[defines, serves, uses]);
    assert_eq!(both, ["decisions/detect: b -> mod.rs -> b"]);
}

#[test]
fn io_in_a_decision_is_found_under_any_name() {
    for (text, name) in [
        ("use std::{fmt, fs as disk};", "std::fs"),
        ("use std::net; fn f(socket: net::TcpStream) {}", "std::net::TcpStream"),
        ("use std::sync::{Arc, Mutex};", "std::sync::Mutex"),
        ("fn f() { std::thread::spawn(g); }", "std::thread::spawn"),
        ("use crate::route::Timestamp as T; fn f() { T::now(); }", "base::route::Timestamp::now"),
        ("fn f() { tracing::info!(\"\"); }", "tracing::info"),
        ("fn f() { eprintln!(); }", "eprintln"),
    ] {
        let faults = found(rules::io_in_decisions, &[("decisions/detect/a.rs", text)]);
        assert_eq!(faults, [format!("decisions/detect/a: names {name}")]);
    }
    let beyond_its_exception = [("decisions/simulate.rs", "use std::time::Instant;")];
    assert_eq!(found(rules::io_in_decisions, &beyond_its_exception).len(), 1);
}

#[test]
fn sql_outside_the_store_is_found() {
    for (text, fault) in [
        ("fn f() -> rusqlite::Result<()> {}", "edges/feed: names rusqlite"),
        ("fn f(db: crate::store::Connection) {}", "edges/feed: names rusqlite"),
        ("fn f() { run(\"UPDATE plan SET state = 1\"); }", "edges/feed: holds SQL"),
    ] {
        assert_eq!(found(rules::sql_outside_the_store, &[("edges/feed.rs", text)]), [fault]);
    }
}
