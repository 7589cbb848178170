use std::path::Path;

use proptest::prelude::*;

use super::{Graph, Manifest, SignedManifest};
use crate::keys::SecretKey;
use crate::testing::seeded;

fn key(number: usize) -> SecretKey {
    SecretKey::from_seed([number as u8; 32])
}

fn text(nodes: usize, links: &[(usize, usize)]) -> String {
    let mut text = "serial = 1\nfaults = 1\n".to_string();
    for node in 0..nodes {
        text += &format!("[[node]]\nname = 'node{node}'\n");
        text += &format!("key = '{}'\n", key(node).public().to_base64());
        text += &format!("asn = 64500\naddresses = ['192.0.2.{node}:8180']\n");
    }
    for (a, b) in links {
        text += &format!("[[link]]\nbetween = ['node{a}', 'node{b}']\n");
    }
    text
}

fn parse(text: &str) -> anyhow::Result<Manifest> {
    Manifest::parse(text, Path::new("m"))
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let good = text(3, &[(0, 1), (1, 2)]);
    let [first, second] = [0, 1].map(|node| key(node).public().to_base64());
    for (old, new, expected) in [
        ("faults = 1", "faults = 3", "m:2: `faults` must be less than the 3 members"),
        ("faults = 1", "fault = 1", "m:2: unknown key `fault`; did you mean `faults`?"),
        ("serial = 1", "serial = '1'", "m:1: invalid type: text, expected a whole number"),
        ("serial = 1\n", "", "m:1: missing key `serial`"),
        ("asn", "origins", "m:6: unknown key `origins`; the keys here are `name`, `key`"),
        ("= 'node1'", "= 'Node0'", "m:9: there is already a node named \"node0\""),
        ("= 'node1'", "= 'a b'", "m:9: \"a b\" is no usable name"),
        (&second, &first, "m:10: \"node1\" has the key of \"node0\""),
        (&second, "PUBLIC KEY", "m:10: this is no public key"),
        ("192.0.2.1:", "[::ffff:192.0.2.0]:", "m:12: [::ffff:192.0.2.0]:8180 is already an"),
        ("192.0.2.1:8180", "192.0.2.1", "m:12: \"192.0.2.1\" is no IP address with a port"),
        ("192.0.2.1:", "0.0.0.0:", "m:12: the other members cannot connect to 0.0.0.0:8180"),
        ("['192.0.2.1:8180']", "[]", "m:12: \"node1\" needs 1 to 8 `addresses`"),
        ("'node2']", "'node0']", "m:21: there is already a link between \"node1\" and \"node0\""),
        ("'node2']", "'node1']", "m:21: a link cannot join \"node1\" to itself"),
        ("'node2']", "'noed2']", "m:21: there is no node named \"noed2\"; did you mean \"node2\"?"),
        ("'node2']", "'node2', 'node0']", "m:21: a link is `between` two nodes, not 3"),
        ("'node2']", "'node2']\nweight = 0", "m:22: `weight` must be from 1 to 65535"),
    ] {
        let error = parse(&good.replacen(old, new, 1)).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
    assert!(parse(&text(1, &[])).unwrap_err().to_string().contains("at least two"));
    assert!(parse(&text(65, &[])).unwrap_err().to_string().contains("at most 64 nodes"));
    assert!(parse(&"#".repeat(200_000)).unwrap_err().to_string().contains("limit of 128 KiB"));
}

#[test]
fn a_signature_survives_how_the_file_is_saved_but_no_edit() {
    let (text, file, authority) = (text(2, &[(0, 1)]), Path::new("m"), key(99));
    let signed = SignedManifest::sign(&text, file, &authority).unwrap();
    let signature = signed.signature_text().parse().unwrap();
    let open =
        |text: &str, by: &SecretKey| SignedManifest::open(text, file, signature, &by.public());
    let windows = format!("\u{FEFF}{}\r\n", text.replace('\n', " \r\n"));
    for saved in [&text, &windows, text.trim_end()] {
        assert_eq!(open(saved, &authority).unwrap().text(), signed.text());
    }
    assert!(open(&text.replace("faults = 1", "faults = 0"), &authority).is_err());
    assert!(open(&text, &key(0)).is_err());
}

#[test]
fn the_weakest_cut_is_named_and_spares_do_not_count() {
    // Two triangles share node2. Only the spare goes around it.
    let links = [(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (3, 4), (5, 0), (5, 4), (6, 0)];
    let mut text = text(7, &links);
    for spare in ["= 'node5'", "= 'node6'"] {
        text = text.replace(spare, &format!("{spare}\nspare = true"));
    }
    let tolerance = parse(&text).unwrap().tolerance();
    assert_eq!((tolerance.members, tolerance.intruders), (5, Some(0)));
    assert_eq!(tolerance.link_failures, Some(1));
    assert_eq!(tolerance.weak_spares, ["node6".into()]);
    let cut = tolerance.node_cut.unwrap();
    assert_eq!(cut.removed, ["node2".into()]);
    assert_eq!(cut.isolates, ["node0".into(), "node1".into()]);
}

/// Up to seven nodes, and at most 12 links with their costs.
fn graphs() -> impl Strategy<Value = (usize, Vec<(usize, usize)>, Vec<u32>)> {
    (2..=7usize).prop_flat_map(|nodes| {
        let pairs = Vec::from_iter((0..nodes).flat_map(|a| (0..a).map(move |b| (b, a))));
        let most = pairs.len().min(12);
        let links = prop::sample::subsequence(pairs, most / 2..=most);
        (Just(nodes), links, prop::collection::vec(1..9u32, 12))
    })
}

/// Whether the nodes outside `lost` fall apart.
fn is_parted(nodes: usize, links: &[(usize, usize)], lost: u32) -> bool {
    let left = !lost & ((1 << nodes) - 1);
    let mut reached = left & left.wrapping_neg();
    for _ in 0..nodes {
        for ends in links.iter().map(|(a, b)| 1 << a | 1 << b) {
            if ends & lost == 0 && ends & reached != 0 {
                reached |= ends;
            }
        }
    }
    reached != left
}

/// Every simple path from `at` to `to` that avoids `seen`, as its set of relays and its cost.
fn all_paths(graph: &Graph, at: usize, to: usize, seen: u32) -> Vec<(u32, u32)> {
    let mut paths = Vec::new();
    for next in (0..7).filter(|next| seen & 1 << next == 0) {
        let Some(cost) = graph.cost(at, next) else { continue };
        if next == to {
            paths.push((0, cost));
            continue;
        }
        let onward = all_paths(graph, next, to, seen | 1 << next);
        paths.extend(onward.into_iter().map(|(relays, rest)| (relays | 1 << next, cost + rest)));
    }
    paths
}

/// The least cost of `count` of these paths that share no relay.
fn cheapest(paths: &[(u32, u32)], count: usize, taken: u32) -> Option<u32> {
    if count == 0 {
        return Some(0);
    }
    let free = paths.iter().enumerate().filter(|(_, path)| path.0 & taken == 0);
    let with = |(index, path): (usize, &(u32, u32))| {
        Some(path.1 + cheapest(&paths[index + 1..], count - 1, taken | path.0)?)
    };
    free.filter_map(with).min()
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn no_smaller_cut_exists((nodes, links, _) in graphs()) {
        let tolerance = parse(&text(nodes, &links)).unwrap().tolerance();
        let number = |name: &str| name[4..].parse::<usize>().unwrap();
        let node_cuts = (0..1u32 << nodes).filter(|&lost| is_parted(nodes, &links, lost));
        let fewest = node_cuts.map(|lost| lost.count_ones() as usize).min();
        prop_assert_eq!(tolerance.node_cut.as_ref().map(|cut| cut.removed.len()), fewest);
        prop_assert_eq!(tolerance.disjoint_paths, fewest.unwrap_or(nodes - 1));
        if let Some(cut) = &tolerance.node_cut {
            let lost = cut.removed.iter().map(|name| 1 << number(name)).sum();
            prop_assert!(is_parted(nodes, &links, lost) && !cut.isolates.is_empty());
        }
        let crosses = |side: u32, (a, b): (usize, usize)| (side >> a ^ side >> b) & 1 == 1;
        let crossing = |side| links.iter().filter(|link| crosses(side, **link)).count();
        let cut = tolerance.link_cut.unwrap();
        prop_assert_eq!(Some(cut.removed.len()), (1..(1 << nodes) - 1).map(crossing).min());
        let side = cut.isolates.iter().map(|name| 1 << number(name)).sum();
        prop_assert_eq!(crossing(side), cut.removed.len());
        prop_assert!(cut.removed.iter().all(|[a, b]| crosses(side, (number(a), number(b)))));
    }

    #[test]
    fn no_more_or_cheaper_disjoint_paths_exist((nodes, links, costs) in graphs(), k in 1..4usize) {
        let mut graph = Graph::new(nodes);
        links.iter().zip(costs).for_each(|(&(a, b), cost)| graph.join(a, b, cost));
        let (found, all) = (graph.disjoint_paths(0, 1, k), all_paths(&graph, 0, 1, 1));
        let price = |path: Vec<usize>| path.windows(2).flat_map(|it| graph.cost(it[0], it[1])).sum();
        prop_assert_eq!(graph.cheapest_path(0, 1, &[0; 7]).map(price), cheapest(&all, 1, 0));
        let hops = found.iter().flat_map(|path| path.windows(2));
        let cost = hops.map(|hop| graph.cost(hop[0], hop[1]).unwrap()).sum();
        prop_assert_eq!(Some(cost), cheapest(&all, found.len(), 0));
        prop_assert!(found.len() == k || cheapest(&all, found.len() + 1, 0).is_none());
        prop_assert!(found.iter().all(|path| path[0] == 0 && path[path.len() - 1] == 1));
        let relays = Vec::from_iter(found.iter().flat_map(|path| &path[1..path.len() - 1]));
        prop_assert_eq!(std::collections::BTreeSet::from_iter(&relays).len(), relays.len());
    }
}
