//! Members on different manifests converge on the highest serial.

use std::path::Path;

use super::support::*;
use crate::manifest::SignedManifest;

fn offer(network: &mut Network, node: usize, manifest: SignedManifest) -> anyhow::Result<bool> {
    network.with(node, |overlay, now| overlay.offer_manifest(manifest, now))
}

fn signed(text: &str) -> SignedManifest {
    SignedManifest::sign(text, Path::new("m"), &authority()).unwrap()
}

#[test]
fn a_higher_serial_spreads_and_messages_in_flight_keep_their_meaning() {
    let mut network = Network::new(&line(4));
    // Every node has another place in it, and it takes many fragments.
    let next = Plan { serial: 2, nodes: vec![7, 3, 2, 1, 0], ..line(4) };
    let next = signed(&format!("{}{}", next.text(), "# a comment\n".repeat(9_000)));
    network.send((0, 3), 0, Routed, numbered(1, 4)).unwrap();
    network.send_reliably((0, 3), numbered(2, 4)).unwrap();
    assert!(offer(&mut network, 3, next.clone()).unwrap());
    network.run(SECOND);
    for node in 0..4 {
        let news =
            network.events(node).iter().filter(|it| it.1 == Event::NewManifest(next.clone()));
        assert_eq!(news.count(), 1);
        assert!(network.status(node).members.iter().all(|member| !member.other_manifest));
    }
    // It starts from its old file.
    network.start(0);
    network.send_reliably((0, 3), numbered(3, 4)).unwrap();
    network.run(SECOND);
    assert_eq!((network.status(0).serial, network.numbers((0, 3))), (2, vec![1, 2, 3]));
    network.assert_nobody_is_named();
}

#[test]
fn only_a_higher_serial_of_the_same_authority_is_taken() {
    let mut network = Network::new(&Plan { serial: 5, ..line(2) });
    for serial in [4, 5] {
        assert!(!offer(&mut network, 0, Plan { serial, ..line(2) }.manifest()).unwrap());
    }
    let error = offer(&mut network, 0, Plan { serial: 5, ..line(3) }.manifest()).unwrap_err();
    assert!(error.to_string().contains("`serial` is still 5"));
    let text = Plan { serial: 6, ..line(2) }.text();
    let false_one = SignedManifest::sign(&text, Path::new("m"), &key(0)).unwrap();
    assert!(offer(&mut network, 0, false_one.clone()).is_err());
    let (signature, text) = (false_one.signature(), false_one.text());
    network.inject(0, 1, Frame::Manifest { serial: 6, signature, text }.encode());
    assert_eq!(network.status(1).serial, 5);
    assert_eq!(network.named_by(1), [(name(0), Misdeed::Forgery)]);
}

#[test]
fn two_texts_with_one_serial_are_shown() {
    let mut network = Network::new(&line(3));
    network.manifest = Plan { faults: 0, ..line(3) }.manifest();
    network.start(2);
    network.run(SECOND);
    assert_eq!([1, 2].map(|member| network.view(0, member).other_manifest), [false, true]);
}

#[test]
fn a_manifest_from_a_later_version_is_reported_and_is_nobodys_fault() {
    let mut network = Network::new(&line(2));
    let text = &format!("novelty = 1\n{}", Plan { serial: 2, ..line(2) }.text());
    let signature = authority().sign("mesh manifest 1", text.as_bytes());
    network.inject(0, 1, Frame::Manifest { serial: 2, signature, text }.encode());
    let last = network.events(1).pop().unwrap().1;
    assert!(
        matches!(last, Event::UnreadableManifest { serial: 2, error } if error.contains("novelty"))
    );
    network.run(2 * SECOND);
    network.inject(0, 1, Frame::Manifest { serial: 3, signature, text }.encode());
    assert!(!network.events(1).iter().any(|it| matches!(it.1, Event::UnreadableManifest { .. })));
    network.assert_nobody_is_named();
}

#[test]
fn a_node_that_missed_the_change_of_its_links_catches_up_over_an_unlisted_one() {
    let mut network = Network::new(&line(3));
    network.isolate(2);
    offer(&mut network, 0, Plan { serial: 2, ..Plan::new(3, &[(0, 1), (0, 2)]) }.manifest())
        .unwrap();
    network.run(SECOND);
    assert_eq!((network.overlay(1).neighbors().len(), network.overlay(1).accepted().len()), (1, 2));
    network.join(1, 2, Quality::default());
    network.run(SECOND);
    assert_eq!(network.overlay(2).neighbors()[0].name, name(0));
    network.inject(2, 1, network.sign_flood((2, 2), 0, &numbered(1, 4)));
    assert!(network.numbers((2, 1)).is_empty());
}

#[test]
fn a_node_that_is_dropped_learns_it_is_not_heard_and_can_be_taken_back() {
    for restarts in [false, true] {
        let mut network = Network::new(&line(3));
        network.send_reliably((1, 2), numbered(1, 4)).unwrap();
        network.send_reliably((2, 1), numbered(1, 4)).unwrap();
        network.run(SECOND);
        // A newcomer takes its slot.
        network.manifest = Plan { serial: 2, nodes: vec![0, 1, 5], ..line(2) }.manifest();
        let without = network.manifest.clone();
        offer(&mut network, 0, without).unwrap();
        network.run(SECOND);
        network.inject(2, 1, network.sign_flood((2, 2), 0, &numbered(9, 4)));
        if restarts {
            network.start(2);
        }
        assert!(network.status(2).excluded && network.overlay(2).neighbors().is_empty());
        assert_eq!(network.send_reliably((2, 1), numbered(9, 4)), Err(SendError::Inactive));
        offer(&mut network, 0, Plan { serial: 3, ..line(3) }.manifest()).unwrap();
        network.run(SECOND);
        network.reconnect(2);
        network.run(SECOND);
        for flow in [(1, 2), (2, 1)] {
            network.send_reliably(flow, numbered(2, 4)).unwrap();
            network.run(SECOND);
            assert_eq!(network.numbers(flow), [1, 2]);
        }
        network.assert_nobody_is_named();
    }
}

#[test]
fn a_key_that_was_replaced_is_worthless_and_its_relay_is_not_named() {
    let mut network = Network::new(&line(3));
    let [old, new] = [0, 9].map(|node| key(node).public().to_base64());
    network.send((0, 2), 0, Flood, numbered(1, 4)).unwrap();
    network.run(6 * MILLISECOND);
    offer(&mut network, 2, signed(&Plan { serial: 2, ..line(3) }.text().replace(&old, &new)))
        .unwrap();
    network.run(SECOND);
    assert!(network.numbers((0, 2)).is_empty() && network.status(0).excluded);
    network.assert_nobody_is_named();
}

#[test]
fn a_link_from_a_newcomer_that_came_up_while_we_were_out_works_once_we_are_back() {
    let mut network = Network::new(&line(3));
    offer(&mut network, 2, Plan { serial: 2, nodes: vec![0, 1, 5], ..line(2) }.manifest()).unwrap();
    network.with(2, |overlay, now| overlay.link_up("n5", now));
    let back = Plan { serial: 3, nodes: vec![0, 1, 2, 5], ..Plan::new(0, &[(0, 1), (2, 5)]) };
    offer(&mut network, 2, back.manifest()).unwrap();
    assert!(network.status(2).links[1].up);
}

#[test]
fn two_manifests_in_a_row_take_effect_one_at_a_time() {
    let mut network = Network::new(&line(3));
    let [without, with] = [Plan { serial: 2, ..line(2) }, Plan { serial: 3, ..line(3) }];
    offer(&mut network, 0, with.manifest()).unwrap();
    network.with(1, |overlay, now| {
        for signed in [without.manifest(), with.manifest()] {
            let (serial, signature) = (signed.manifest().serial, signed.signature());
            let frame = Frame::Manifest { serial, signature, text: signed.text() };
            overlay.receive("n0", frame.encode(), now);
        }
        // The link to node 2 has ended here, so the owner must be told to close it.
        assert_eq!(Vec::from_iter(overlay.accepted().into_iter().map(|it| it.name)), [name(0)]);
    });
    network.run(SECOND);
    assert_eq!(network.status(1).serial, 3);
}
