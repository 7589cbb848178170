//! Racing, blame and quarantine in small meshes.

use std::sync::Arc;

use super::super::Trust;
use super::super::limits::MAX_PAYLOAD;
use super::support::*;
use crate::testing::prefix;

/// The way through node 1 is the faster one.
fn diamond() -> Network {
    let mut network = Network::new(&Plan::new(4, &DIAMOND));
    network.join(2, 3, Quality { delay: 30 * MILLISECOND, ..Quality::default() });
    network.run(SECOND);
    network
}

/// Ten messages a second.
fn stream(network: &mut Network, flow: (usize, usize), numbers: std::ops::Range<u32>) {
    for number in numbers {
        network.send(flow, 0, Routed, numbered(number, 100)).unwrap();
        network.run(100 * MILLISECOND);
    }
}

fn relays(network: &Network) -> Vec<Arc<str>> {
    network.status(0).routes.into_iter().find(|route| route.in_use).unwrap().via
}

fn quarantined(network: &Network) -> Vec<[Arc<str>; 2]> {
    network.status(0).quarantines.into_iter().map(|it| it.between).collect()
}

#[test]
fn the_fastest_route_wins_the_race_and_then_carries_alone() {
    let mut network = diamond();
    let before = network.view(2, 0).messages;
    stream(&mut network, (0, 3), 0..20);
    assert_eq!(network.numbers((0, 3)), Vec::from_iter(0..20));
    assert_eq!(relays(&network), [name(1)]);
    assert_eq!(network.view(2, 0).messages, before + 1);
    assert!(
        network.status(0).routes.iter().all(|it| it.trust == Trust::Verified && it.loss == 0.0)
    );
}

#[test]
fn a_burst_of_long_messages_is_no_failure() {
    let mut network = diamond();
    (0..20).for_each(|it| network.send((0, 3), 0, Routed, numbered(it, MAX_PAYLOAD)).unwrap());
    network.run(3 * SECOND);
    assert_eq!(network.numbers((0, 3)).len(), 20);
    assert!(quarantined(&network).is_empty());
}

#[test]
fn a_neighbour_that_drops_is_avoided_then_named_and_its_quarantine_doubles() {
    let mut network = diamond();
    stream(&mut network, (0, 3), 0..5);
    network.drop_routed(1);
    stream(&mut network, (0, 3), 5..20);
    assert!(network.deliveries((0, 3)).iter().all(|it| it.delay() < 300 * MILLISECOND));
    assert_eq!((relays(&network), quarantined(&network)), (vec![name(2)], vec![[0, 1].map(name)]));
    stream(&mut network, (0, 3), 20..700);
    let quarantine = network.status(0).quarantines.remove(0);
    assert!(quarantine.strikes == 2 && quarantine.until > network.now + 30 * SECOND);
    assert_eq!(network.numbers((0, 3)).len(), 700);
    assert_eq!(network.named_by(0), [(name(1), Misdeed::Dropping)]);
}

#[test]
fn a_far_dropper_is_named_only_on_the_word_of_more_than_f() {
    let ways: [&[_]; 2] = [&[(0, 1), (1, 3), (3, 4)], &[(0, 1), (1, 3), (3, 4), (0, 2), (2, 3)]];
    for (links, named) in ways.into_iter().zip([vec![], vec![(name(3), Misdeed::Dropping)]]) {
        let mut network = Network::new(&Plan::new(5, links));
        network.drop_routed(3);
        network.send((0, 4), 0, Routed, numbered(0, 4)).unwrap();
        network.run(50 * SECOND);
        assert!(quarantined(&network).contains(&[1, 3].map(name)));
        assert!(!quarantined(&network).contains(&[0, 1].map(name)));
        assert_eq!(network.named_by(0), named);
    }
}

#[test]
fn a_relay_that_lies_about_its_next_hop_gets_only_its_own_link_blamed() {
    let mut network = Network::new(&line(4));
    // It drops the messages, and signs that node 2 did not answer.
    network.filter(1, |_, frame| {
        !matches!(Envelope::parse(frame).and_then(|it| it.body()), Ok(Body::Routed { .. }))
    });
    network.send((0, 3), 0, Routed, numbered(0, 4)).unwrap();
    network.run(70 * SECOND);
    assert_eq!(quarantined(&network), [[1, 2].map(name)]);
    assert_eq!(network.status(0).dropped.undelivered, 1);
    network.assert_nobody_is_named();
}

#[test]
fn a_relay_that_hangs_is_avoided_but_not_named() {
    let mut network = diamond();
    stream(&mut network, (0, 3), 0..5);
    network.filter(1, |_, _| false);
    stream(&mut network, (0, 3), 5..100);
    network.filter(1, |_, _| true);
    network.reconnect(1);
    stream(&mut network, (0, 3), 100..200);
    assert_eq!(network.numbers((0, 3)).len(), 200);
    network.assert_nobody_is_named();
}

#[test]
fn a_destination_that_was_frozen_is_not_named_on_the_word_of_its_other_neighbours() {
    let mut network = Network::new(&Plan::complete(4));
    stream(&mut network, (0, 3), 0..5);
    network.filter(3, |_, _| false);
    // Its links are given up after three seconds, which is before the last receipt is overdue.
    stream(&mut network, (0, 3), 5..35);
    network.isolate(3);
    network.run(7 * SECOND);
    network.filter(3, |_, _| true);
    network.reconnect(3);
    network.run(45 * SECOND);
    assert_eq!(network.numbers((0, 3)).len(), 35);
    network.assert_nobody_is_named();
}

#[test]
fn a_neighbour_that_answers_many_seconds_late_is_not_named() {
    let mut network = Network::new(&line(2));
    network.join(0, 1, Quality { delay: 4 * SECOND, ..Quality::default() });
    network.run(10 * SECOND);
    stream(&mut network, (0, 1), 0..5);
    network.run(60 * SECOND);
    assert_eq!(network.numbers((0, 1)).len(), 5);
    network.assert_nobody_is_named();
}

#[test]
fn a_link_in_quarantine_is_still_used_if_it_is_the_only_way() {
    let mut network = Network::new(&line(3));
    network.drop_routed(1);
    stream(&mut network, (0, 2), 0..15);
    network.filter(1, |_, _| true);
    network.run(SECOND);
    assert_eq!(network.numbers((0, 2)).len(), 15);
    assert_eq!(network.status(0).routes[0].trust, Trust::Penalised);
}

#[test]
fn a_link_that_goes_down_is_left_without_a_timeout_and_costs_more_when_it_is_back() {
    let mut network = diamond();
    stream(&mut network, (0, 3), 0..5);
    network.cut(1, 3);
    stream(&mut network, (0, 3), 5..20);
    assert!(network.deliveries((0, 3)).iter().all(|it| it.delay() < 50 * MILLISECOND));
    assert!(!network.status(0).links[1].up && quarantined(&network).is_empty());
    network.reconnect(3);
    network.run(SECOND);
    assert_eq!(network.status(0).links[1].weight, 2);
    network.run(75 * SECOND);
    assert_eq!(network.status(0).links[1].weight, 1);
    network.isolate(3);
    network.run(SECOND);
    assert_eq!([2, 3].map(|member| network.view(0, member).reachable), [true, false]);
}

#[test]
fn a_relay_whose_address_is_under_attack_is_avoided_before_any_loss() {
    let mut network = diamond();
    stream(&mut network, (0, 3), 0..5);
    network.with(0, |overlay, now| overlay.suspect_addresses(&[prefix("192.0.2.1/32")], now));
    assert_eq!(relays(&network), [name(2)]);
    let suspect = Vec::from_iter(network.status(0).links.iter().map(|link| link.suspect));
    assert_eq!(suspect, [true, true, false, false]);
    network.with(0, |overlay, now| overlay.suspect_addresses(&[], now));
    assert_eq!(relays(&network), [name(1)]);
}
