//! The source keeps its shape: layers in order, no circle of imports, and I/O where it belongs.

mod made_up;
mod rules;
mod source;

use std::collections::BTreeSet;

use crate::support::project;
use source::Source;

/// Folders that still have a circle.
const UNMENDED_CIRCLES: &[&str] = &[
    "decisions/detect",
    "edges/kernel",
    "knowledge/rpki/export",
    "wiring/api/endpoints",
    "wiring/cli",
    "wiring/cli/simulate",
    "wiring/daemon",
];
/// Files that still do I/O in a decision, or name SQLite outside the store.
const UNMENDED_FILES: &[&str] = &[
    "decisions/alert",
    "edges/notify/destination",
    "edges/notify/notifier",
    "wiring/api/exchange",
    "wiring/daemon/alarms",
    "wiring/daemon/feeds",
    "wiring/daemon/journal",
];

#[track_caller]
fn hold(rule: fn(&Source) -> BTreeSet<String>, unmended: &[&str]) {
    let mut faults = Vec::from_iter(rule(&Source::read(&project("src"))));
    faults.retain(|fault| !unmended.iter().any(|path| fault.starts_with(&format!("{path}:"))));
    assert!(faults.is_empty(), "in src/\n{}", faults.join("\n"));
}

#[test]
fn a_layer_imports_only_from_itself_and_those_before_it() {
    hold(rules::imports_from_later_layers, &[]);
}

#[test]
fn no_modules_or_files_import_each_other_in_a_circle() {
    hold(rules::circles, UNMENDED_CIRCLES);
}

#[test]
fn decisions_name_no_socket_file_lock_thread_clock_or_log() {
    hold(rules::io_in_decisions, UNMENDED_FILES);
}

#[test]
fn sql_stays_inside_the_store() {
    hold(rules::sql_outside_the_store, UNMENDED_FILES);
}
