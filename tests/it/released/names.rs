//! Every command, flag, JSON field, route and metric of a release still works.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::releases;
use crate::support::appliance::Appliance;
use crate::support::{routeward, succeed, wait_until};

#[test]
fn commands_and_flags_are_still_offered() {
    let mut helps = BTreeMap::new();
    for line in releases().into_iter().flat_map(|release| release.surface.commands) {
        let (command, flag) = line.split_at(line.find("--").unwrap_or(line.len()));
        let command = command.trim();
        let help = helps.entry(command.to_owned()).or_insert_with(|| help_of(command));
        assert!(flag.is_empty() || offers(help, flag), "`{line}` is gone:\n{help}");
    }
}

fn help_of(command: &str) -> String {
    let help = succeed(routeward().args(command.split_whitespace()).arg("--help")).stdout;
    // A word that is no longer a subcommand might pass as an argument.
    assert!(help.contains(&format!("Usage: routeward {command}")), "`{command}` is gone:\n{help}");
    help
}

/// A mention in the description of another flag does not count.
fn offers(help: &str, flag: &str) -> bool {
    help.lines().any(|line| {
        let mut flags = line.split_whitespace().take_while(|word| word.starts_with('-'));
        flags.any(|word| word.trim_end_matches([',', '.']) == flag)
    })
}

#[test]
fn fields_are_still_in_real_answers() {
    for release in releases() {
        let (appliance, webhook) = release.start();
        // A stored notification would show only what the release wrote, so we cause a new one.
        let incident = &appliance.items("incidents?state=open&kind=origin")[0]["id"];
        let resolve = format!("incidents/{}/resolve", incident.as_str().unwrap());
        let mut found = BTreeSet::new();
        let sources = release.surface.fields.iter().filter(|field| !field.contains('.'));
        for source in sources.filter(|source| *source != "webhook") {
            collect_fields(source, &appliance.get(source), &mut found);
        }
        appliance.post(&resolve, json!({})).ok();
        let is_new = |body: &Value| body["event"] == "ended" && body["incident"]["id"] == *incident;
        collect_fields("webhook", &webhook.wait_for("its end", is_new).json, &mut found);

        let gone = Vec::from_iter(release.surface.fields.iter().filter(|it| !found.contains(*it)));
        assert!(gone.is_empty(), "these fields are gone: {gone:#?}");
    }
}

/// Arrays add nothing to a field's name.
fn collect_fields(name: &str, value: &Value, found: &mut BTreeSet<String>) {
    found.insert(name.into());
    for item in value.as_array().into_iter().flatten() {
        collect_fields(name, item, found);
    }
    for (key, field) in value.as_object().into_iter().flatten() {
        collect_fields(&format!("{name}.{key}"), field, found);
    }
}

#[test]
fn routes_still_answer_and_metrics_are_still_exported() {
    for release in releases() {
        let (appliance, _webhook) = release.start();
        for route in &release.surface.routes {
            check_route(&appliance, route);
        }
        // Some appear only after the first audit, or the first step of a plan.
        let token = appliance.admin_token();
        for metric in &release.surface.metrics {
            let scrape = || appliance.request("GET", "/metrics", Some(&token), "").text;
            wait_until(metric, || scrape().contains(&format!("# TYPE {metric} ")));
        }
    }
}

/// `route` is such as `get /api/v1/plans/{}`.
fn check_route(appliance: &Appliance, route: &str) {
    let (method, template) = route.split_once(' ').unwrap();
    let token = appliance.admin_token();
    if template == "/api/v1/events" {
        // The stream never ends. Opening it checks its status.
        return drop(appliance.events(&token));
    }
    let prefix = appliance.items("incidents")[0]["configured_prefix"].as_str().unwrap().to_owned();
    let (query, body) = match (method, template.trim_start_matches("/api/v1/")) {
        ("get", "explain") => (format!("?prefix={prefix}&path=64511"), String::new()),
        ("get", "plans/preview" | "routes" | "seen") => {
            (format!("?prefix={prefix}"), String::new())
        }
        ("post", "incidents/{}/ignore") => (String::new(), json!({"for": "1h"}).to_string()),
        ("post", "plans") => (String::new(), json!({"prefix": prefix}).to_string()),
        _ => Default::default(),
    };
    let path = fill_in(appliance, template) + &query;
    let answer = appliance.request(&method.to_uppercase(), &path, Some(&token), &body);
    let is_understood = match answer.status {
        200 => true,
        // The state of an incident or plan may forbid the action.
        409 => method == "post",
        // No feed or session is up.
        503 => template == "/readyz",
        404 => template == "/api/v1/routes" && answer.text.contains(&prefix),
        _ => false,
    };
    assert!(is_understood, "{method} {path}: {} {}", answer.status, answer.text);
}

/// Puts the name of something that exists in the place of `{}`.
fn fill_in(appliance: &Appliance, template: &str) -> String {
    let Some((list, _)) = template.split_once("/{}") else { return template.into() };
    let name = match list {
        "/console" => json!("console.css"),
        "/api/v1/clients" => appliance.items(list)[0]["name"].clone(),
        "/api/v1/incidents" => appliance.items("incidents?state=open")[0]["id"].clone(),
        _ => appliance.items(list)[0]["id"].clone(),
    };
    template.replace("{}", name.as_str().unwrap())
}
