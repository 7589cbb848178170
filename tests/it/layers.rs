//! The source keeps its shape: layers in order, no circle of imports, and I/O where it belongs.

mod made_up;
mod rules;
mod source;

use std::collections::BTreeSet;

use crate::support::project;
use source::Source;

#[track_caller]
fn hold(rule: fn(&Source) -> BTreeSet<String>) {
    let faults = Vec::from_iter(rule(&Source::read(&project("src"))));
    assert!(faults.is_empty(), "in src/\n{}", faults.join("\n"));
}

#[test]
fn a_layer_imports_only_from_itself_and_those_before_it() {
    hold(rules::imports_from_later_layers);
}

#[test]
fn no_modules_or_files_import_each_other_in_a_circle() {
    hold(rules::circles);
}

#[test]
fn decisions_name_no_socket_file_lock_thread_clock_or_log() {
    hold(rules::io_in_decisions);
}

#[test]
fn sql_stays_inside_the_store() {
    hold(rules::sql_outside_the_store);
}
