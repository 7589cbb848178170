//! AS relationships in CAIDA's serial-1 and serial-2 formats, as a compact graph.

use std::fmt;
use std::io::BufRead;
use std::path::Path;

use anyhow::{Context, bail, ensure};

use crate::route::Asn;
use crate::text::{Line, LineReader};

/// CAIDA lists the members of a clique or the exchanges on one line.
const MAX_LINE_BYTES: usize = 64 << 10;
/// Some twenty times the Internet's.
const MAX_LINKS: usize = 10_000_000;

/// What a neighbour is to an AS, in the order in which its routes are preferred.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Customer,
    Peer,
    Provider,
}

impl Role {
    pub const ALL: [Role; 3] = [Role::Customer, Role::Peer, Role::Provider];

    fn opposite(self) -> Role {
        Role::ALL[2 - self as usize]
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(["customer", "peer", "provider"][*self as usize])
    }
}

/// An AS's position in the graph: dense, and in the order of AS numbers.
pub type Node = u32;

#[derive(Default, PartialEq)]
pub struct Relationships {
    /// Sorted.
    ases: Vec<Asn>,
    /// Node `n`'s neighbours in role `r` start at `starts[3 * n + r]`, and end at the next start.
    starts: Vec<u32>,
    neighbors: Vec<Node>,
}

/// Where a path that had begun to descend, or had crossed a peering, does not go on descending.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Valley {
    pub leaker: Asn,
    pub from: Asn,
    /// `None` if that link is not in the file.
    pub from_role: Option<Role>,
    pub to: Asn,
    pub to_role: Role,
}

impl Relationships {
    /// The file may be packed.
    pub fn open(file: &Path) -> anyhow::Result<Relationships> {
        Relationships::read(crate::unpack::open(file)?).with_context(|| file.display().to_string())
    }

    /// Lines are `provider|customer|-1` or `peer|peer|0`; serial-2 adds a source.
    pub fn read(mut input: impl BufRead) -> anyhow::Result<Relationships> {
        let parse = |Line { number, bytes, is_too_long }: Line| {
            ensure!(!is_too_long, "line {number} is longer than 64 KiB");
            parse_line(&String::from_utf8_lossy(bytes)).with_context(|| format!("line {number}"))
        };
        let mut lines = LineReader::new(MAX_LINE_BYTES);
        let mut links = Vec::new();
        while let Some(link) = lines.read(&mut input, parse)? {
            links.extend(link?);
            ensure!(links.len() <= MAX_LINKS, "there are more than {MAX_LINKS} links");
        }
        ensure!(!links.is_empty(), "there are no AS relationships in it");
        Relationships::from_links(links)
    }

    /// Each link is an AS, a neighbour, and what that neighbour is to it.
    pub fn from_links(links: Vec<(Asn, Asn, Role)>) -> anyhow::Result<Relationships> {
        let reversed = links.iter().map(|&(asn, other, role)| (other, asn, role.opposite()));
        let mut arcs: Vec<_> = reversed.chain(links.iter().copied()).collect();
        arcs.sort_unstable();
        arcs.dedup();
        if let Some([(asn, other, first), (.., second)]) =
            arcs.array_windows().find(|[a, b]| (a.0, a.1) == (b.0, b.1))
        {
            bail!("{other} is listed both as a {first} and as a {second} of {asn}");
        }
        let mut graph = Relationships { starts: vec![0], ..Relationships::default() };
        let by_as = || arcs.chunk_by(|a, b| a.0 == b.0);
        graph.ases = by_as().map(|arcs| arcs[0].0).collect();
        for arcs in by_as() {
            for role in Role::ALL {
                let others = arcs.iter().filter(|arc| arc.2 == role);
                let nodes = others.map(|arc| graph.ases.partition_point(|&asn| asn < arc.1));
                graph.neighbors.extend(nodes.map(|node| node as Node));
                graph.starts.push(graph.neighbors.len() as u32);
            }
        }
        Ok(graph)
    }

    /// Indexed by [`Node`].
    pub fn ases(&self) -> &[Asn] {
        &self.ases
    }

    pub fn link_count(&self) -> usize {
        self.neighbors.len() / 2
    }

    pub fn node(&self, asn: Asn) -> Option<Node> {
        self.ases.binary_search(&asn).ok().map(|node| node as Node)
    }

    /// In ascending order.
    pub fn neighbors(&self, node: Node, role: Role) -> &[Node] {
        let slot = 3 * node as usize + role as usize;
        &self.neighbors[self.starts[slot] as usize..self.starts[slot + 1] as usize]
    }

    /// What `other` is to `asn`.
    pub fn role(&self, asn: Asn, other: Asn) -> Option<Role> {
        let (node, other) = (self.node(asn)?, self.node(other)?);
        Role::ALL.into_iter().find(|&role| self.neighbors(node, role).binary_search(&other).is_ok())
    }

    /// The first breach of "uphill, at most one peering, downhill". Unknown links prove nothing.
    pub fn valley(&self, from_origin: &[Asn]) -> Option<Valley> {
        let mut past_summit = false;
        for (i, &[sender, to]) in from_origin.array_windows().enumerate() {
            match self.role(sender, to) {
                Some(to_role @ (Role::Peer | Role::Provider)) if past_summit => {
                    let from = from_origin[i - 1];
                    let from_role = self.role(sender, from);
                    return Some(Valley { leaker: sender, from, from_role, to, to_role });
                }
                Some(Role::Peer | Role::Customer) => past_summit = true,
                _ => {}
            }
        }
        None
    }
}

fn parse_line(line: &str) -> anyhow::Result<Option<(Asn, Asn, Role)>> {
    let line = line
        .split('#')
        .next()
        .unwrap_or_default()
        .trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{1A}'));
    if line.is_empty() {
        return Ok(None);
    }
    let mut fields = line.split('|').map(str::trim);
    let (Some(asn), Some(other), Some(code)) = (fields.next(), fields.next(), fields.next()) else {
        bail!("expected PROVIDER|CUSTOMER|-1 or PEER|PEER|0, as in CAIDA's as-rel files");
    };
    let role = match code {
        "-1" => Role::Customer,
        "0" => Role::Peer,
        _ => bail!("{code:?} is no relationship; write -1 for provider and customer, 0 for peers"),
    };
    let (asn, other) = (asn.parse()?, other.parse()?);
    ensure!(asn != other, "{asn} cannot be its own neighbour");
    Ok(Some((asn, other, role)))
}

impl fmt::Debug for Relationships {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Relationships({} ASes, {} links)", self.ases.len(), self.link_count())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{path, shared_data};

    #[test]
    fn the_as_that_turns_a_descent_around_is_the_leaker() {
        let text =
            "# serial-2\n1|2|0|bgp\r\n2|3|0|mlp\n1|10|-1\n1|30|-1\n2|30|-1\n2|20|-1\n3|40|-1";
        let graph = Relationships::read(text.as_bytes()).unwrap();
        for (text, leaker) in [
            ("20 2 1 10", None),
            ("30 1 10", None),
            ("20 2 99 10", None),
            ("2 30 1 10", Some(30)),
            ("3 2 1 10", Some(2)),
            ("3 40 99 30 1 10", Some(40)),
        ] {
            let from_origin: Vec<Asn> = path(text).asns().rev().collect();
            assert_eq!(graph.valley(&from_origin).map(|it| it.leaker.0), leaker, "{text}");
        }
    }

    #[test]
    fn a_bad_file_is_refused_with_its_cause() {
        for (text, expected) in [
            ("# nothing\n", "no AS relationships"),
            ("1|2|0\n1,3,0", "line 2: expected PROVIDER|CUSTOMER|-1"),
            ("1|2|1", "line 1: \"1\" is no relationship"),
            ("1|2|-1\n2|1|-1", "AS2 is listed both as a customer and as a provider of AS1"),
        ] {
            let error = format!("{:#}", Relationships::read(text.as_bytes()).unwrap_err());
            assert!(error.contains(expected), "{error}");
        }
    }

    #[test]
    fn a_real_file_is_read() {
        let Some(file) = shared_data("as-rel/20161101.as-rel.txt.bz2") else { return };
        let graph = Relationships::open(&file).unwrap();
        assert_eq!(graph.link_count(), 239_064);
        assert_eq!(graph.role(Asn(9931), Asn(1)), Some(Role::Provider));
    }
}
