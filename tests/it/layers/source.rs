//! Reads a crate's modules, and finds out where each name that they use is defined.
//!
//! It works on tokens, so it also sees into macros. It does not see method calls. Code under
//! `#[cfg(test)]` is left out.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};

/// The segments of a path. Those of a module start below the crate's root.
pub type Names = Vec<String>;

const ITEMS: [&str; 8] = ["const", "enum", "fn", "impl", "static", "struct", "trait", "type"];

#[derive(Default)]
pub struct Module {
    /// The module whose file this one stands in: itself, unless it is inline.
    pub file: Names,
    /// What `use` brings in, by the name that it then has.
    pub imports: Vec<(String, Names)>,
    /// The paths before each `::*`.
    pub globs: Vec<Names>,
    /// The paths and lone identifiers outside `use`.
    pub paths: BTreeSet<Names>,
    pub literals: Vec<String>,
    items: BTreeSet<String>,
}

/// Where a path leads: to a module of the crate and on by `rest`, or else to another crate.
pub struct Target {
    pub module: Option<Names>,
    pub rest: Names,
}

#[derive(Default)]
pub struct Source {
    pub modules: BTreeMap<Names, Module>,
}

impl Source {
    /// `root` holds `lib.rs`.
    pub fn read(root: &Path) -> Source {
        let mut source = Source::default();
        source.read_file(root, &[], &root.join("lib.rs"));
        source
    }

    fn read_file(&mut self, root: &Path, name: &[String], file: &Path) {
        let text = fs::read_to_string(file).unwrap_or_else(|error| panic!("{file:?}: {error}"));
        self.module(name).file = name.to_vec();
        self.scan(root, name, text.parse().unwrap());
    }

    fn module(&mut self, name: &[String]) -> &mut Module {
        self.modules.entry(name.to_vec()).or_default()
    }

    fn scan(&mut self, root: &Path, name: &[String], stream: TokenStream) {
        use TokenTree::{Group, Ident, Literal, Punct};
        let tokens = Vec::from_iter(stream);
        let mut rest = &tokens[..];
        loop {
            rest = match rest {
                [] => return,
                [Punct(mark), Group(attribute), after @ ..] if mark.as_char() == '#' => {
                    if is_for_tests(attribute) {
                        after_item(after)
                    } else {
                        self.module(name).paths.extend(quoted_paths(attribute));
                        after
                    }
                }
                [Punct(mark), Punct(inner), Group(_), after @ ..]
                    if (mark.as_char(), inner.as_char()) == ('#', '!') =>
                {
                    after
                }
                [Ident(word), Group(scope), after @ ..]
                    if word == "pub" && scope.delimiter() == Delimiter::Parenthesis =>
                {
                    after
                }
                [Ident(word), Ident(child), body, after @ ..] if word == "mod" => {
                    self.scan_child(root, name, child.to_string(), body);
                    after
                }
                // `use<>` is a bound, not an import.
                [Ident(word), after @ ..] if word == "use" && !is(&after[0], '<') => {
                    let end = after.iter().position(|token| is(token, ';')).unwrap();
                    self.module(name).import(Names::new(), &after[..end]);
                    &after[end..]
                }
                [Ident(word), Ident(item), ..] if ITEMS.iter().any(|kind| word == kind) => {
                    self.module(name).items.insert(item.to_string());
                    &rest[1..]
                }
                [Ident(_), ..] => {
                    let (path, after) = take_path(rest);
                    self.module(name).paths.insert(path);
                    after
                }
                [Group(group), after @ ..] => {
                    self.scan(root, name, group.stream());
                    after
                }
                [Literal(literal), after @ ..] => {
                    self.module(name).literals.push(literal.to_string());
                    after
                }
                [Punct(_), after @ ..] => after,
            }
        }
    }

    fn scan_child(&mut self, root: &Path, parent: &[String], child: String, body: &TokenTree) {
        let name = [parent, &[child]].concat();
        if let TokenTree::Group(body) = body {
            self.module(&name).file = self.modules[parent].file.clone();
            return self.scan(root, &name, body.stream());
        }
        let folder = root.join(name.join("/"));
        let beside = folder.with_extension("rs");
        let file = if beside.exists() { beside } else { folder.join("mod.rs") };
        self.read_file(root, &name, &file);
    }

    /// Follows imports and re-exports from the module `from` to the definition.
    pub fn resolve(&self, from: &[String], path: &[String]) -> Target {
        let mut here = from.to_vec();
        for (index, segment) in path.iter().enumerate() {
            let child = [&here[..], std::slice::from_ref(segment)].concat();
            match segment.as_str() {
                "crate" => here.clear(),
                "self" => {}
                "super" => drop(here.pop()),
                _ if self.modules.contains_key(&child) => here = child,
                _ => {
                    let (rest, is_first) = (&path[index..], index == 0);
                    return self.resolve_import(&here, rest).unwrap_or_else(|| Target {
                        module: (!is_first).then_some(here),
                        rest: rest.to_vec(),
                    });
                }
            }
        }
        Target { module: Some(here), rest: Names::new() }
    }

    /// `None` if the module does not import the path's first name.
    fn resolve_import(&self, from: &[String], path: &[String]) -> Option<Target> {
        let (module, name) = (&self.modules[from], &path[0]);
        // `use anyhow::anyhow` would lead back to itself.
        let leads_on = |(alias, full): &&(String, Names)| alias == name && full[0] != *name;
        if let Some((_, full)) = module.imports.iter().find(leads_on) {
            return Some(self.resolve(from, &[full, &path[1..]].concat()));
        }
        let globs = module.globs.iter().filter(|glob| glob[0] != *name);
        let children = globs.map(|glob| [from, glob].concat());
        let mut children = children.filter(|child| self.modules.contains_key(child));
        let home = children.find(|child| self.modules[child].items.contains(name))?;
        Some(Target { module: Some(home), rest: path.to_vec() })
    }
}

impl Module {
    /// Takes in one branch of a `use` tree.
    fn import(&mut self, mut path: Names, branch: &[TokenTree]) {
        let mut alias = None;
        let mut tokens = branch.iter();
        while let Some(token) = tokens.next() {
            match token {
                TokenTree::Ident(word) if word == "as" => {
                    alias = tokens.next().map(ToString::to_string);
                }
                TokenTree::Ident(word) if word == "self" && !path.is_empty() => {}
                TokenTree::Ident(word) => path.push(word.to_string()),
                TokenTree::Group(group) => {
                    let inner = Vec::from_iter(group.stream());
                    let branches = inner.split(|token| is(token, ','));
                    for branch in branches.filter(|branch| !branch.is_empty()) {
                        self.import(path.clone(), branch);
                    }
                    return;
                }
                _ if is(token, '*') => return self.globs.push(path),
                _ => {}
            }
        }
        let alias = alias.unwrap_or_else(|| path.last().unwrap().clone());
        self.imports.push((alias, path));
    }
}

fn is(token: &TokenTree, mark: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == mark)
}

fn take_path(tokens: &[TokenTree]) -> (Names, &[TokenTree]) {
    let (mut path, mut rest) = (vec![tokens[0].to_string()], &tokens[1..]);
    while let [first, second, TokenTree::Ident(segment), after @ ..] = rest
        && is(first, ':')
        && is(second, ':')
    {
        path.push(segment.to_string());
        rest = after;
    }
    (path, rest)
}

fn is_for_tests(attribute: &Group) -> bool {
    let text = attribute.stream().to_string().replace(' ', "");
    ["cfg(test)", "cfg(fuzzing)", "cfg(any(test,fuzzing))"].contains(&text.as_str())
}

/// Serde's attributes name functions in strings.
fn quoted_paths(attribute: &Group) -> Vec<Names> {
    let text = attribute.stream().to_string();
    let is_path = |quoted: &&str| quoted.contains("::") && !quoted.contains(' ');
    let paths = text.split('"').skip(1).step_by(2).filter(is_path);
    paths.map(|path| path.split("::").map(String::from).collect()).collect()
}

/// What follows the item, field or statement that `tokens` starts with.
fn after_item(tokens: &[TokenTree]) -> &[TokenTree] {
    let mut is_item = false;
    for (index, token) in tokens.iter().enumerate() {
        is_item |= ITEMS.contains(&token.to_string().as_str());
        let is_body = matches!(token, TokenTree::Group(it) if it.delimiter() == Delimiter::Brace);
        if is_body || is(token, ';') || (is(token, ',') && !is_item) {
            return &tokens[index + 1..];
        }
    }
    &[]
}
