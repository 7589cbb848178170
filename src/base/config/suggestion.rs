//! What was meant by a key or a value that does not exist: another spelling, or another section.
//!
//! The sections and their keys are learned from the parser itself, so no list can go stale.

use super::root::Config;
use crate::text::list;

/// No section lies deeper than `[client.announce]`.
const MAX_DEPTH: usize = 2;

/// Serde's "unknown field `a`, expected one of `b`, `c`", taken apart.
#[derive(Clone, Copy)]
pub struct UnknownName<'a> {
    is_key: bool,
    pub name: &'a str,
    expected: &'a str,
}

pub fn unknown_name(message: &str) -> Option<UnknownName<'_>> {
    let (noun, rest) = message.split_once('`')?;
    let (name, expected) = rest.split_once('`')?;
    let is_key = noun == "unknown field ";
    (is_key || noun == "unknown variant ").then_some(UnknownName { is_key, name, expected })
}

impl UnknownName<'_> {
    fn choices(&self) -> Vec<String> {
        self.expected.split('`').skip(1).step_by(2).map(Into::into).collect()
    }

    /// For a file that is not the configuration, so that no other section can be meant.
    pub fn explain_in_place(&self) -> String {
        self.explain_among(Vec::new)
    }

    pub fn explain(&self) -> String {
        self.explain_among(sections)
    }

    /// For an included file, whose top level has no key but `client`.
    pub fn explain_in_included(&self) -> String {
        let choices = self.choices();
        if choices != ["client"] || nearest(self.name, &choices).is_some() {
            return self.explain();
        }
        format!(
            "`{}` cannot stand here; an included file holds only [[client]] tables, rules and \
             exceptions",
            self.name
        )
    }

    fn explain_among(&self, sections: fn() -> Vec<Section>) -> String {
        let (name, choices) = (self.name, self.choices());
        let all = list(choices.iter().map(|choice| format!("`{choice}`")));
        let here = nearest(name, &choices);
        if !self.is_key {
            return match here {
                Some(value) => format!("unknown value `{name}`; did you mean `{value}`?"),
                None => format!("unknown value `{name}`; choose from {all}"),
            };
        }
        let sections = sections();
        let keys = Vec::from_iter(sections.iter().flat_map(|section| section.keys.clone()));
        let advice = match (here, nearest(name, &keys)) {
            (Some(key), _) => match home_of(name, &sections) {
                Some(home) => format!("did you mean `{key}`? If not, it belongs {home}"),
                None => format!("did you mean `{key}`?"),
            },
            (None, Some(key)) => {
                let home = home_of(key, &sections).unwrap_or_default();
                match key == name {
                    true => format!("it belongs {home}"),
                    false => format!("did you mean `{key}`, which belongs {home}?"),
                }
            }
            (None, None) if choices.is_empty() => "remove it".into(),
            (None, None) => format!("the keys here are {all}"),
        };
        format!("unknown key `{name}`; {advice}")
    }
}

/// The choice that is a slip of the hand away, or the only one that `name` is a whole part of.
pub fn nearest<'a>(name: &str, choices: &'a [String]) -> Option<&'a str> {
    let plain = |text: &str| text.to_lowercase().replace(['-', ' '], "_");
    let name = plain(name);
    let slips = match name.chars().count() {
        ..=2 => 0,
        3..=7 => 1,
        _ => 2,
    };
    let distances = choices.iter().map(|it| (strsim::osa_distance(&name, &plain(it)), it.as_str()));
    let misspelt = distances.min_by_key(|it| it.0).filter(|&(distance, _)| distance <= slips);
    let is_cut_short = |choice: &&String| {
        let choice = plain(choice);
        let is_part =
            choice.starts_with(&format!("{name}_")) || choice.ends_with(&format!("_{name}"));
        is_part && 2 * name.len() >= choice.len()
    };
    match (misspelt, &Vec::from_iter(choices.iter().filter(is_cut_short))[..]) {
        (Some((_, choice)), _) => Some(choice),
        (None, [only]) => Some(only),
        (None, _) => None,
    }
}

struct Section {
    /// `client.announce`, or nothing for the top level.
    path: String,
    header: String,
    /// If its keys depend on its `type`.
    kind: Option<String>,
    keys: Vec<String>,
}

/// Where a key belongs, such as `under [api]`.
fn home_of(key: &str, sections: &[Section]) -> Option<String> {
    if let Some(own) = sections.iter().find(|it| it.path.rsplit('.').next() == Some(key)) {
        return Some(format!("in a header of its own, {}", own.header));
    }
    let mut owners =
        Vec::from_iter(sections.iter().filter(|it| it.keys.iter().any(|it| it == key)));
    let has_kind_without = |path: &str| {
        sections.iter().any(|it| it.path == path && !it.keys.iter().any(|it| it == key))
    };
    owners.sort_by_key(|section| !section.path.is_empty());
    let places = owners.chunk_by(|a, b| a.path == b.path).map(|alike| {
        let Section { path, header, .. } = alike[0];
        let kinds =
            Vec::from_iter(alike.iter().filter_map(|it| Some(format!("{:?}", it.kind.as_ref()?))));
        match path.as_str() {
            "" => "at the top of the file, before the first section".into(),
            _ if has_kind_without(path) => {
                format!("under {header} with type = {}", kinds.join(" or "))
            }
            _ => format!("under {header}"),
        }
    });
    Some(Vec::from_iter(places).join(", or ")).filter(|places| !places.is_empty())
}

fn sections() -> Vec<Section> {
    let keys = expected("\"?\" = 0").unwrap_or_default();
    let mut sections = vec![Section {
        path: String::new(),
        header: String::new(),
        kind: None,
        keys: keys.clone(),
    }];
    keys.iter().for_each(|key| explore("", key, &mut sections));
    sections
}

/// Adds the section at `path` if it is one, and those within it. `parents` are the headers above it.
fn explore(parents: &str, path: &str, sections: &mut Vec<Section>) {
    for header in [format!("[{path}]"), format!("[[{path}]]")] {
        let start = format!("{parents}{header}\n");
        let mut add = |kind: Option<String>, keys: Vec<String>| {
            sections.push(Section { path: path.into(), header: header.clone(), kind, keys });
        };
        if let Some(keys) = expected(&format!("{start}\"?\" = 0")) {
            add(None, keys.clone());
            if path.split('.').count() < MAX_DEPTH {
                keys.iter().for_each(|key| explore(&start, &format!("{path}.{key}"), sections));
            }
            return;
        }
        for kind in expected(&format!("{start}type = \"?\"")).unwrap_or_default() {
            if let Some(keys) = expected(&format!("{start}type = {kind:?}\n\"?\" = 0")) {
                add(Some(kind), keys);
            }
        }
    }
}

/// What the parser would have taken in place of the `?` in this file.
fn expected(text: &str) -> Option<Vec<String>> {
    let error = toml::from_str::<Config>(text).err()?;
    let is_about_a_value = text.ends_with('"');
    let unknown = unknown_name(error.message())?;
    (unknown.name == "?" && unknown.is_key != is_about_a_value).then(|| unknown.choices())
}
